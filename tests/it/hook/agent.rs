//! Jobs on a real buildkite-agent, which talks to a stand-in for the Agent API on loopback.
//! Run them with `BUILDKITE_AGENT_BIN=/path/to/buildkite-agent cargo test -- --ignored agent::`.

use serde_json::json;

use crate::support::agent::{JOB_ID, Seen, run_on_agent};
use crate::support::*;

/// Runs one job, whose command creates the file `ran`, with the hooks in the scratch folder.
fn run_job(scratch: &Scratch, changes: &str) -> Seen {
    run_job_with(scratch, job(changes))
}

fn run_job_with(scratch: &Scratch, mut env: Vars) -> Seen {
    let command = format!("touch '{}'", scratch.path("ran").display());
    let settings = [
        ("AGENT_NAME", "a"),
        ("PIPELINE_PROVIDER", "github"),
        ("COMMIT", "HEAD"),
        ("SKIP_CHECKOUT", "true"),
        ("COMMAND", &command),
    ];
    env.extend(settings.map(|(name, value)| (format!("BUILDKITE_{name}"), value.to_owned())));
    // Should a job get further than it may, git still reaches no host.
    scratch.write_script("bin/git", "#!/bin/sh\nexit 1\n");
    run_on_agent(scratch, json!({"env": env, "step": {}}), &[])
}

fn gated(policy: &str, phases: &[&str]) -> Scratch {
    let scratch = Scratch::with(policy, "");
    for phase in phases {
        place_hook(&scratch, phase);
    }
    scratch
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn an_allowed_job_runs_through_all_three_hooks() {
    let scratch = gated(OPS_ONLY, &["pre-bootstrap", "environment", "pre-command"]);
    let seen = run_job(
        &scratch,
        "MESSAGE=\"$(false)\"\nBUILDKITE_SOURCE=\"webhook\" \x1b🚀",
    );
    assert_eq!(seen.finish["exit_status"], "0", "{seen:#?}");
    assert!(scratch.path("ran").exists());
    assert!(
        seen.agent_log.contains("buildkite-gate: allowed"),
        "{seen:#?}"
    );
    assert_eq!(seen.job_log().matches("buildkite-gate: allowed").count(), 2);
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn pre_bootstrap_refuses_before_the_jobs_variables_can_act() {
    let scratch = gated(OPS_ONLY, &["pre-bootstrap", "environment"]);
    let startup = scratch.write(
        "startup.sh",
        format!("touch '{}'", scratch.path("ran").display()),
    );
    let decoy = scratch.path("job.json");
    let seen = run_job(
        &scratch,
        &format!(
            "{DEVELOPER}; $BASH_ENV={}; ENV_JSON_FILE={}",
            startup.display(),
            decoy.display()
        ),
    );
    assert_eq!(seen.finish["signal_reason"], "agent_refused", "{seen:#?}");
    assert!(
        seen.agent_log.contains("no rule allows this job"),
        "{seen:#?}"
    );
    assert!(!scratch.path("ran").exists());
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn the_later_hooks_explain_a_denial_in_the_jobs_log() {
    for phase in ["environment", "pre-command"] {
        let scratch = gated(OPS_ONLY, &[phase]);
        let seen = run_job(
            &scratch,
            &format!(
                "{DEVELOPER}; ENV_JSON_FILE={}",
                scratch.path("job.json").display()
            ),
        );
        assert_eq!(seen.finish["exit_status"], "77", "{seen:#?}");
        assert!(
            seen.job_log()
                .contains("+++ buildkite-gate blocked this job"),
            "{seen:#?}"
        );
        assert_eq!(seen.annotations.len(), 1, "{seen:#?}");
        assert!(!scratch.path("ran").exists());
    }
}

/// `BUILDKITE_GATE_BIN` names a packaged gate to try in place of the one just built.
fn install(scratch: &Scratch) {
    let mut gate = scratch.command(std::env::var("BUILDKITE_GATE_BIN").unwrap_or(GATE.into()));
    gate.args(["install", "--hooks-dir", "hooks", "--policy", "policy.toml"])
        .ran()
        .exits(0);
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn an_installed_gate_sees_through_odd_spellings_and_claims() {
    for case in recorded_cases("job-reading.json") {
        let (env, runs): (Vars, _) = (
            serde_json::from_value(case["job"].clone()).unwrap(),
            case["expect"] == "allow",
        );
        // An admitted plugin would have to be cloned.
        if runs && env.contains_key("BUILDKITE_PLUGINS") {
            continue;
        }
        let scratch = Scratch::new();
        scratch.write("policy.toml", case["policy"].as_str().unwrap());
        install(&scratch);
        let seen = run_job_with(&scratch, env);
        assert_eq!(
            scratch.path("ran").exists(),
            runs,
            "{}: {seen:#?}",
            case["name"]
        );
        assert_eq!(
            seen.agent_log.contains("buildkite-gate: denied"),
            !runs,
            "{}: {seen:#?}",
            case["name"]
        );
        assert_eq!(
            seen.finish["signal_reason"] == "agent_refused",
            !runs,
            "{}: {seen:#?}",
            case["name"]
        );
    }
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn install_gates_an_agent_that_has_an_environment_hook() {
    for (changes, runs) in [("", true), (DEVELOPER, false)] {
        let scratch = Scratch::with(&format!("audit.file = 'audit.jsonl' | {OPS_ONLY}"), "");
        let hook = format!(
            "#!/bin/bash\nset -eu\ntouch '{}'\n",
            scratch.path("secrets-exported").display()
        );
        scratch.write_script("hooks/environment", &hook);
        install(&scratch);

        let seen = run_job(&scratch, changes);
        assert_eq!(
            [
                scratch.path("ran").exists(),
                scratch.path("secrets-exported").exists()
            ],
            [runs; 2],
            "{seen:#?}"
        );
        let records = scratch.records("audit.jsonl");
        assert_eq!(
            (records.len(), &records[0]["job_id"]),
            (if runs { 3 } else { 1 }, &JOB_ID.into())
        );
        assert_eq!(records[0]["decision"], if runs { "allow" } else { "deny" });
        assert_eq!(seen.annotations.len(), usize::from(!runs), "{seen:#?}");
        for annotation in seen.annotations {
            assert_eq!(annotation["style"], "error");
            assert!(
                annotation["body"]
                    .as_str()
                    .unwrap()
                    .contains(r#"in team "ops""#),
                "{annotation}"
            );
        }
    }
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn a_broken_policy_refuses_and_audit_mode_does_not() {
    for (policy, runs) in [
        ("[[allow]] | anyone = true | queue = 'a'", false),
        ("mode = 'audit'", true),
    ] {
        let scratch = gated(policy, &["pre-bootstrap", "environment"]);
        let seen = run_job(&scratch, "");
        assert_eq!(
            (
                scratch.path("ran").exists(),
                seen.finish["exit_status"] == "0"
            ),
            (runs, runs),
            "{seen:#?}"
        );
    }
}
