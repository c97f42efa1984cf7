//! `audit_queues`. The webhook's part is in `network/admission.rs`.

use serde_json::json;

use crate::support::doctor::doctor_after;
use crate::support::*;

const AUDITED: &str = "groups.trial = ['ci-*'] | audit_queues = ['@trial', 'staging']";

fn hook(scratch: &Scratch, flags: &str) -> Ran {
    scratch.shell(&format!(
        "$GATE hook pre-bootstrap --policy policy.toml {flags}"
    ))
}

#[test]
fn a_job_is_audited_only_if_all_of_the_hosts_queues_match() {
    for (mode, flags, is_enforced) in [
        ("enforce", "--queue staging", false),
        ("enforce", "--queue CI-1 --queue staging", false),
        ("enforce", "--queue ci-1,ci-2", false),
        ("enforce", "--queue production", true),
        ("enforce", "--queue ci-1 --queue production", true),
        ("enforce", "--queue ci-1,production", true),
        ("audit", "--queue production", false),
        ("audit", "", false),
    ] {
        let policy = format!("mode = '{mode}' | audit.file = 'log' | {AUDITED} | {OPS_ONLY}");
        let scratch = Scratch::with(&policy, DEVELOPER);
        match is_enforced {
            true => hook(&scratch, flags).exits(77).omits("audit mode"),
            false => hook(&scratch, flags).exits(0).says("would have blocked"),
        };
        let record = &scratch.records("log")[0];
        assert_eq!(
            (&record["decision"], &record["enforced"]),
            (&json!("deny"), &json!(is_enforced)),
            "{flags}"
        );
    }
}

#[test]
fn a_job_cannot_name_an_audited_queue_for_itself() {
    for queue in ["AGENT_META_DATA_QUEUE=staging", "-AGENT_META_DATA_QUEUE"] {
        hook(&Scratch::with("audit_queues = '*'", queue), "").exits(77);
        hook(&Scratch::with(AUDITED, queue), "--queue production").exits(77);
    }
}

#[test]
fn a_failure_blocks_unless_the_hosts_queues_are_audited() {
    let unreadable = Scratch::with(AUDITED, "");
    unreadable.write("job.json", "{");
    let unrecorded = Scratch::with(
        &format!("audit = {{ file = 'gone/log', required = true }} | {AUDITED} | {OPS_ONLY}"),
        "AGENT_META_DATA_QUEUE=staging",
    );
    for scratch in [unreadable, unrecorded] {
        hook(&scratch, "--queue staging").exits(0);
        hook(&scratch, "--queue production").exits(78);
        hook(&scratch, "").exits(78);
    }
    hook(
        &Scratch::with("audit_queues = ['staging', 'a b']", ""),
        "--queue staging",
    )
    .exits(78);
}

#[test]
fn a_list_that_passes_the_work_limit_is_enforced() {
    let patterns: String = (0..100).map(|number| format!("'*x{number}*', ")).collect();
    let policy = load(&toml(&format!("audit_queues = [{patterns}'*']")));
    assert!(!policy.is_enforced_on(&["a".into()]));
    assert!(policy.is_enforced_on(&["a".repeat(1 << 20)]));
}

#[test]
fn diff_compares_the_queues_that_are_audited() {
    let lines = |side: &str| {
        let (mode, queues) = side.split_once(' ').unwrap();
        toml(&format!(
            "mode = '{mode}' | audit_queues = [{queues}] | {OPS_ONLY}"
        ))
    };
    for (old, new, verdict, loosens) in [
        ("enforce ", "enforce 'a'", "wider", Some(true)),
        ("enforce 'a'", "enforce 'a*'", "wider", Some(true)),
        ("enforce 'a', 'b'", "enforce 'a'", "narrower", Some(false)),
        ("enforce 'a'", "enforce ", "narrower", Some(false)),
        ("enforce 'a'", "enforce 'b'", "both", Some(true)),
        ("enforce 'a', 'b'", "enforce 'B', 'a'", "equivalent", None),
        ("enforce 'a', 'b'", "enforce '{a,b}'", "equivalent", None),
        ("audit 'a'", "audit 'b'", "equivalent", Some(false)),
        ("audit ", "enforce '*'", "narrower", Some(false)),
        ("enforce 'a'", "audit ", "wider", Some(false)),
    ] {
        let scratch = Scratch::new();
        scratch.write("old.toml", lines(old));
        scratch.write("new.toml", lines(new));
        let diff = scratch
            .run("diff old.toml new.toml --format json --fail-on wider")
            .exits(["wider", "both"].contains(&verdict).into())
            .json();
        let mut settings = diff["settings"].as_array().unwrap().iter();
        let setting = settings.find(|setting| setting["key"] == "audit_queues");
        assert_eq!(
            (
                &diff["verdict"],
                setting.map(|setting| setting["loosens"] == true)
            ),
            (&json!(verdict), loosens),
            "{old} to {new}"
        );
    }
}

#[test]
fn the_summaries_name_the_queues_and_their_spelling_is_checked() {
    let scratch = Scratch::with(&format!("{AUDITED} | {OPS_ONLY}"), "");
    let named = "in audit mode on queues \"ci-*\" and \"staging\"";
    scratch
        .run("validate --strict --policy policy.toml")
        .exits(0)
        .says(named);
    scratch
        .run("access --format html --policy policy.toml")
        .exits(0)
        .says("Enforced, but in audit mode on queues");
    scratch
        .run("apply policy.toml --policy live.toml")
        .exits(0)
        .says(named);
    scratch.write(
        "policy.toml",
        toml(&format!("audit_queues = 'ci-.*' | {OPS_ONLY}")),
    );
    scratch
        .run("validate --strict --policy policy.toml")
        .exits(1)
        .says("regex");
    scratch
        .run("apply policy.toml --policy live.toml")
        .exits(0)
        .says("audit_queues is now [\"ci-.*\"]");
}

#[test]
fn doctor_and_install_go_by_this_hosts_queues() {
    for (audited, flags, status, warning) in [
        (
            "prod*",
            "--queue production",
            "fail",
            Some("blocks nothing here yet"),
        ),
        ("prod*", "", "warn", Some("goes only by --queue")),
        ("staging", "--queue production", "ok", None),
    ] {
        let change = format!(
            "edit 's/^audit/audit_queues = \"{audited}\"\\naudit/' policy.toml
            buildkite-gate install --agent-config etc/buildkite-agent.cfg --agent-user nobody \
            --policy policy.toml {flags} >installed 2>&1"
        );
        let (scratch, ran) = doctor_after(&change, "");
        let line = ran
            .text
            .lines()
            .find(|line| line.split_whitespace().nth(1) == Some("mode"));
        assert!(
            line.unwrap().to_lowercase().starts_with(status),
            "{}",
            ran.text
        );
        let installed = scratch.read("installed");
        match warning {
            Some(warning) => assert!(installed.contains(warning), "{installed}"),
            None => assert!(!installed.contains("audit"), "{installed}"),
        }
    }
}
