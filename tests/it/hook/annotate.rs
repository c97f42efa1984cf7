//! The annotation that tells a job's owner why.

use crate::support::*;

/// Puts a `buildkite-agent` into a folder, where it keeps what it was given.
fn agent(scratch: &Scratch, folder: &str, then: &str) -> String {
    let keep = r#"cd "${0%/*}"; echo "$@" >arguments; /bin/cat >body; /usr/bin/env >variables"#;
    scratch.write_script(
        &format!("{folder}/buildkite-agent"),
        &format!("#!/bin/sh\n{keep}\n{then}\n"),
    );
    scratch.path(folder).display().to_string()
}

fn hook(scratch: &Scratch, phase: &str, variables: &[(&str, &str)]) -> Ran {
    let mut hook = scratch.gate(&format!("hook {phase} --policy policy.toml"));
    hook.env("BUILDKITE_ENV_JSON_FILE", "job.json")
        .envs(variables.iter().copied())
        .ran()
}

#[test]
fn jobs_refused_for_one_reason_share_one_annotation() {
    let arguments = |policy: &str, changes: &str| {
        let scratch = Scratch::with(policy, changes);
        hook(
            &scratch,
            "pre-bootstrap",
            &[("PATH", &agent(&scratch, "bin", ""))],
        );
        std::fs::read_to_string(scratch.path("bin/arguments")).ok()
    };
    let first = arguments(OPS_ONLY, &format!("{DEVELOPER}; JOB_ID=1; PARALLEL_JOB=0")).unwrap();
    assert!(
        first.starts_with("annotate --style error --context buildkite-gate-"),
        "{first}"
    );
    assert_eq!(
        arguments(OPS_ONLY, &format!("{DEVELOPER}; JOB_ID=2; PARALLEL_JOB=1")).unwrap(),
        first
    );
    assert_ne!(arguments(OPS_ONLY, "SOURCE=webhook").unwrap(), first);
    assert!(
        arguments("mode = 'audit'", "")
            .unwrap()
            .contains("--style warning")
    );
    assert!(
        arguments("nonsense = 1", "")
            .unwrap()
            .contains("--style error")
    );
    assert_eq!(arguments(OPS_ONLY, ""), None);
}

#[test]
fn job_text_stays_text_in_the_markdown() {
    let scratch = Scratch::with(
        "[[allow]] | anyone = true | branches = 'main'",
        "BRANCH=<img src=x>![a](http://e.test) `b` **c**\n# d",
    );
    hook(
        &scratch,
        "pre-bootstrap",
        &[("PATH", &agent(&scratch, "bin", ""))],
    )
    .exits(77);
    let body = scratch.read("bin/body");
    let page = std::fs::read_to_string(format!("{ROOT}/docs/blocked.md")).unwrap();
    let title = page.lines().next().unwrap().trim_start_matches("# ");
    assert!(body.contains(title) && body.contains("docs/blocked.md"));
    assert!(
        body.contains(r"&lt;img src=x&gt;!\[a\]\(http\://e.test) \`b\` \*\*c\*\*\\n# d"),
        "{body}"
    );
}

#[test]
fn a_later_hook_takes_neither_the_agent_nor_its_proxy_from_the_job() {
    let scratch = Scratch::with(
        OPS_ONLY,
        &format!("{DEVELOPER}; $HTTPS_PROXY=evil; JOB_ID=1"),
    );
    let (decoy, real) = (agent(&scratch, "decoy", ""), agent(&scratch, "real", ""));
    let variables = [
        ("PATH", &*decoy),
        ("HTTPS_PROXY", "evil"),
        ("NO_PROXY", "hosts"),
        ("BUILDKITE_JOB_ID", "1"),
        ("BUILDKITE_BIN_PATH", &real),
    ];
    hook(&scratch, "environment", &variables[..4])
        .exits(77)
        .says("was not found");
    hook(&scratch, "environment", &variables)
        .exits(77)
        .omits("warning");
    hook(&scratch, "pre-bootstrap", &[("PATH", "decoy")]).exits(77);
    assert!(!scratch.path("decoy/body").exists());
    let passed = scratch.read("real/variables");
    assert!(
        !passed.contains("evil")
            && passed.contains("NO_PROXY=hosts")
            && passed.contains("JOB_ID=1"),
        "{passed}"
    );
}

#[test]
fn a_failing_or_hung_agent_never_changes_the_decision() {
    for (mode, then, status, warning) in [
        ("enforce", "exec /bin/sleep 600", 77, "did not answer"),
        ("audit", "echo hunter2 >&2; exit 3", 0, "status: 3"),
    ] {
        let scratch = Scratch::with(&format!("mode = '{mode}'"), "");
        hook(
            &scratch,
            "pre-bootstrap",
            &[("PATH", &agent(&scratch, "bin", then))],
        )
        .exits(status)
        .says(warning)
        .omits("hunter2");
    }
}
