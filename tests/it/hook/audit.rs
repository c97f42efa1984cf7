//! The audit log.

use std::os::unix::net::{UnixDatagram, UnixListener};

use serde_json::{Value, json};

use crate::support::*;

fn audited(settings: &str, changes: &str) -> Scratch {
    Scratch::with(&format!("{settings} | {OPS_ONLY}"), changes)
}

fn hook_with_syslog(scratch: &Scratch) -> Ran {
    scratch.hook("pre-bootstrap --syslog-socket syslog")
}

#[test]
fn a_record_holds_the_decision_and_the_facts_but_no_secret() {
    let changes = r#"JOB_ID=j1; BUILD_URL=https://b.test/1; $TOKEN=hunter2; COMMAND=hunter2; REPO=https://u:hunter2@h.test/web;
        PLUGINS=[{"docker#v1": {"key": "hunter2"}}]"#;
    let scratch = audited("audit.file = 'log'", changes);
    scratch.hook("pre-bootstrap").exits(0);
    assert!(!scratch.read("log").contains("hunter2"));
    let record = &scratch.records("log")[0];
    let digest = scratch
        .shell("sha256sum policy.toml || shasum -a 256 policy.toml")
        .stdout;
    let expected = json!({"version": 1, "phase": "pre-bootstrap", "decision": "allow", "enforced": true, "rules": ["allow #1"],
        "policy_sha256": digest[..64], "job_id": "j1", "build_url": "https://b.test/1"});
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&record[key], value, "{key}");
    }
    assert_eq!(record["job"]["repository"], "h.test/web");
    assert_eq!(
        record["job"]["creator"]["teams"],
        json!(["everyone", "ops"])
    );
    assert!(
        record["variables"]
            .as_str()
            .unwrap()
            .ends_with(" BUILDKITE_SOURCE TOKEN")
    );
}

#[test]
fn denials_and_errors_are_recorded_too_and_check_records_nothing() {
    let scratch = audited("mode = 'audit' | audit.file = 'log'", DEVELOPER);
    scratch.hook("environment").exits(0);
    scratch.check("").exits(77);
    scratch.hook("environment --no-record").exits(0);
    scratch.write("job.json", "{");
    scratch.hook("environment").exits(0);
    scratch.write(
        "policy.toml",
        toml("audit.file = 'log' | [[allow]] | team = "),
    );
    scratch.hook("environment").exits(78);
    let summary: Vec<_> = scratch
        .records("log")
        .iter()
        .map(|record| json!([record["decision"], record["enforced"]]))
        .collect();
    assert_eq!(
        summary,
        [
            json!(["deny", false]),
            json!(["error", false]),
            json!(["error", true])
        ]
    );
}

#[test]
fn a_relative_log_is_beside_the_policy_wherever_the_job_runs() {
    let scratch = audited("audit.file = 'log'", "");
    scratch
        .shell("mkdir job; cp job.json job; cd job; $GATE hook environment --policy ../policy.toml")
        .exits(0);
    assert_eq!(scratch.records("log").len(), 1);
}

#[test]
fn many_hooks_at_once_lose_and_mix_nothing() {
    let scratch = audited(
        "audit.file = 'log'",
        &format!("BRANCH={}", "b".repeat(20_000)),
    );
    scratch
        .shell("for n in $(seq 64); do BUILDKITE_JOB_ID=$n $GATE hook environment --policy policy.toml & done; wait")
        .exits(0);
    let mut ids: Vec<u32> = scratch
        .records("log")
        .iter()
        .map(|record| record["job_id"].as_str().unwrap().parse().unwrap())
        .collect();
    ids.sort();
    assert_eq!(ids, Vec::from_iter(1..=64));
}

#[test]
fn a_torn_line_does_not_swallow_the_next_record() {
    let scratch = audited("audit.file = 'log'", "");
    scratch.write("log", r#"{"version":1,"ti"#);
    scratch.hook("environment").exits(0);
    let record: Value = serde_json::from_str(scratch.read("log").lines().nth(1).unwrap()).unwrap();
    assert_eq!(record["decision"], "allow");
}

#[test]
fn a_log_that_cannot_be_written_warns_or_with_required_blocks() {
    for (place, cause) in [
        ("gone/log", "No such file"),
        ("fifo", "pipe"),
        (".", "directory"),
        ("/dev/null", "device"),
    ] {
        for (settings, changes, status) in [
            ("", "", 0),
            ("", DEVELOPER, 77),
            ("audit.required = true", "", 78),
            ("audit.required = true", DEVELOPER, 78),
            ("audit.required = true | mode = 'audit'", "", 0),
        ] {
            let scratch = audited(&format!("{settings} | audit.file = '{place}'"), changes);
            scratch.shell("mkfifo fifo").exits(0);
            scratch
                .hook("environment")
                .exits(status)
                .says("cannot write the audit log")
                .says(cause);
        }
    }
    audited("audit.required = true", "")
        .hook("environment")
        .exits(78)
        .says("nowhere to go");
    audited("audit.file = '~/log'", "")
        .hook("environment")
        .exits(78)
        .says("not expanded");
}

#[test]
fn syslog_gets_the_same_record_and_a_job_cannot_pad_its_way_out() {
    let padding: String = (0..30_000)
        .map(|number| format!("$PADDING_{number}=;"))
        .collect();
    for (changes, has_names, has_job) in [
        ("", true, true),
        (&padding, false, true),
        (&format!("BRANCH={}", "b".repeat(300_000)), false, false),
    ] {
        let scratch = audited(
            "audit = { file = 'log', syslog = true, required = true }",
            changes,
        );
        let socket = UnixDatagram::bind(scratch.path("syslog")).unwrap();
        hook_with_syslog(&scratch).exits(0);
        let mut buffer = [0; 8192];
        let length = socket.recv(&mut buffer).unwrap();
        let (header, json) = str::from_utf8(&buffer[..length])
            .unwrap()
            .split_once(": ")
            .unwrap();
        assert!(header.starts_with("<86>buildkite-gate["), "{header}");
        let record: Value = serde_json::from_str(json).unwrap();
        assert_eq!(
            (record["variables"].is_string(), record["job"].is_object()),
            (has_names, has_job)
        );
        assert_eq!(record["abridged"]["creator"] == "kim@example.com", !has_job);
        assert_eq!(record, scratch.records("log")[0]);
    }
}

#[test]
fn a_stream_socket_serves_as_syslog_too() {
    let scratch = audited("audit.syslog = true", DEVELOPER);
    let listener = UnixListener::bind(scratch.path("syslog")).unwrap();
    hook_with_syslog(&scratch).exits(77).omits("warning");
    assert!(
        std::io::read_to_string(listener.accept().unwrap().0)
            .unwrap()
            .contains(r#""decision":"deny""#)
    );
}

#[test]
fn a_stuck_syslog_cannot_hang_a_job_and_the_file_tells_of_the_block() {
    let scratch = audited(
        "audit = { file = 'log', syslog = true, required = true }",
        "",
    );
    let _socket = UnixDatagram::bind(scratch.path("syslog")).unwrap();
    let send = || {
        let sender = UnixDatagram::unbound().unwrap();
        sender
            .set_nonblocking(true)
            .and_then(|()| sender.send_to(b"x", scratch.path("syslog")))
    };
    while send().is_ok() {}
    hook_with_syslog(&scratch).exits(78).says("syslog");
    assert_eq!(scratch.records("log").last().unwrap()["decision"], "error");
}
