//! A step's `secrets`, which no hook sees before `environment`.

use serde_json::{Value, json};

use crate::support::host::Host;
use crate::support::host::steps::{IN_JOB, PIPELINE};

fn list(secrets: &[(&str, &str)]) -> Value {
    let secrets = secrets.iter();
    Value::from_iter(
        secrets.map(|(key, variable)| json!({"key": key, "environment_variable": variable})),
    )
}

fn host(more: &str) -> Host {
    let host = Host::with_steps(more);
    let steps = json!([
        {"command": "./deploy", "env": {"TARGET": "staging"}, "secrets": {"TOKEN": "deploy_token"}},
        {"command": "./deploy", "env": {"TARGET": "staging"}, "secrets": ["TWIN"]},
        {"command": "./other", "secrets": ["OTHER"], "checkout": {"ssh_secret": "git_key"}},
    ]);
    host.merge(&[
        (
            PIPELINE,
            &json!({"secrets": ["TOP"], "steps": steps}).to_string(),
        ),
        (
            ".buildkite/parent.yml",
            &json!({"secrets": ["PARENT"], "steps": ["wait"]}).to_string(),
        ),
    ]);
    host
}

const DEPLOY: &str = "COMMIT=HEAD; $TARGET=staging";

const CASES: [(&[(&str, &str)], bool); 9] = [
    (&[], true),
    (&[("deploy_token", "TOKEN"), ("TOP", "TOP")], true),
    (&[("TWIN", "TWIN"), ("PARENT", "PARENT")], true),
    (&[("any", "FREE")], true),
    (&[("any", "FREE_TOO")], false),
    (&[("deploy_token", "TARGET")], false),
    (&[("root_token", "TOKEN")], false),
    (&[("OTHER", "OTHER")], false),
    (&[("deploy_token", "TOKEN"), ("TWIN", "TWIN")], false),
];

fn with(secrets: &Value) -> String {
    format!("{IN_JOB} BUILDKITE_SECRETS_CONFIG='{secrets}'")
}

#[test]
fn each_is_the_steps_or_at_the_top_of_a_file_or_listed_by_its_variable() {
    let host = host("env_only = ['FREE', 'FREE*']");
    host.use_stand_in_agent();
    host.gate_job(&host.job(DEPLOY)).exits(0);
    for (secrets, is_admitted) in CASES {
        let ran = host.wrapped("environment", &with(&list(secrets)), DEPLOY);
        assert_eq!(
            ran.code,
            Some(if is_admitted { 0 } else { 77 }),
            "{secrets:?}: {}",
            ran.text
        );
        assert_eq!(ran.text.contains("the job has the secret"), !is_admitted);
    }
    host.wrapped("environment", &with(&json!({"a": 1})), DEPLOY)
        .exits(77);
    let key = with(&list(&[("git_key", "BUILDKITE_GIT_SSH_KEY")]));
    host.wrapped("environment", &key, DEPLOY).exits(77);
    host.wrapped("environment", &key, "COMMIT=HEAD; COMMAND=./other")
        .exits(0);

    // A secret that is not reviewed does not reach git either.
    let misleading = with(&list(&[("any", "GIT_CONFIG_COUNT")])) + " GIT_CONFIG_COUNT=x";
    host.wrapped("environment", &misleading, DEPLOY).exits(77);
}

#[test]
fn a_trial_looks_at_them_too() {
    let host = host("mode = 'audit' | [[allow]] | anyone = true");
    host.use_stand_in_agent();
    host.wrapped("environment", IN_JOB, DEPLOY)
        .omits("audit mode");
    host.wrapped("environment", &with(&list(&[("a", "TARGET")])), DEPLOY)
        .exits(0)
        .says("would not admit");
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn on_a_real_agent_a_step_runs_with_no_others() {
    let host = host("env_only = ['FREE', 'FREE*']");
    for (secrets, is_admitted) in CASES {
        let job = json!({"step": {"secrets": list(secrets)}, "secret": "long-enough"});
        host.runs_step(if is_admitted { "tip" } else { "" }, DEPLOY, &[], job);
    }
}
