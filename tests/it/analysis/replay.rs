//! `replay`, on logs that the hook wrote.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::history::{OPEN, recorded, replay, totals};
use crate::support::random;
use crate::support::*;

#[test]
fn changes_are_grouped_by_cause_and_each_job_counts_once() {
    let policy = "[[allow]] | anyone = true | queues = 'production'";
    let jobs = [
        "",
        "SOURCE=webhook",
        "SOURCE=webhook",
        "BUILD_CREATOR_TEAMS=dev",
        "AGENT_META_DATA_QUEUE=b",
        "TAG=v1",
    ];
    let scratch = recorded(policy, jobs.map(job));
    replay(&scratch, policy, "")
        .exits(0)
        .says("6 jobs: 6 unchanged");
    let expected = r#"2 jobs newly denied: the closest rule, "ops", fails on `teams` (the creator is unverified)
  by kim@example.com (2)
  such as pipeline "deploy-web" on queue "production" https://b.test/2
1 job newly denied: by rule "deny #1"
  by kim@example.com (1)
  such as pipeline "deploy-web" on queue "production" https://b.test/6
1 job newly denied: the closest rule, "ops", fails on `teams`
  by kim@example.com (1)
  such as pipeline "deploy-web" on queue "production" https://b.test/4
1 job newly allowed: by rule "ops"
  by kim@example.com (1)
  such as pipeline "deploy-web" on queue "b" https://b.test/5
6 jobs: 1 unchanged, 4 newly denied, 1 newly allowed, 0 unknown
"#;
    assert_eq!(
        replay(
            &scratch,
            "[[allow]] | name = 'ops' | teams = 'ops' | [[deny]] | tags = '*'",
            ""
        )
        .exits(1)
        .text,
        expected
    );
}

#[test]
fn a_job_that_was_denied_in_audit_mode_has_run() {
    let jobs = || ["", DEVELOPER, DEVELOPER].map(job);
    let audited = format!("mode = 'audit' | {OPS_ONLY}");
    for (recorder, candidate, status, expected) in [
        (audited.as_str(), OPS_ONLY, 1, [1, 2, 0, 0]),
        (&audited, &audited, 1, [1, 2, 0, 0]),
        (&audited, OPEN, 0, [3, 0, 0, 0]),
        (OPS_ONLY, OPS_ONLY, 0, [3, 0, 0, 0]),
        (OPS_ONLY, OPEN, 1, [1, 0, 2, 0]),
    ] {
        let ran = replay(&recorded(recorder, jobs()), candidate, "--format json").exits(status);
        assert_eq!(
            totals(&ran),
            json!(expected),
            "{recorder}, then {candidate}"
        );
    }
}

#[test]
fn a_cause_names_those_with_the_most_jobs_and_counts_the_rest() {
    let jobs = ["a", "b", "c", "d", "z\u{1b}", "Z\u{1b}", ""]
        .map(|name| job(&format!("BUILD_CREATOR_EMAIL={name}")));
    let scratch = recorded(OPEN, jobs);
    replay(&scratch, "", "")
        .says("\n  by z")
        .says(" (2), a (1), b (1) and 2 others; 1 job with no creator\n")
        .omits("\u{1b}");
    let json = replay(&scratch, "", "--format json").json();
    assert_eq!(
        json["groups"][0]["people"],
        json!({"a": 1, "b": 1, "c": 1, "d": 1, "z\u{1b}": 2})
    );
    assert_eq!(json["assumes_no_refspec"], false);
}

#[test]
fn a_fact_that_was_not_recorded_is_never_guessed() {
    let scratch = recorded(OPEN, [job("$A=1; PIPELINE_ID=p1"), job("$A B=1")]);
    let directory = "organization = 'acme' | directory.file = 'gone'";
    for (candidate, expected) in [
        (format!("{OPEN} | [[deny]] | env.A = '2'"), [1, 0, 0, 1]),
        (format!("{OPEN} | env.A = '1'"), [0, 1, 0, 1]),
        (format!("{OPEN} | unless.commands = 'x'"), [0, 0, 0, 2]),
        (format!("{OPEN} | [[deny]] | env_set = 'A'"), [1, 1, 0, 0]),
        (format!("{OPEN} | commands = 'x' | {OPEN}"), [2, 0, 0, 0]),
        (
            format!("{OPEN} | commands = 'x' | [[deny]] | teams = 'ops'"),
            [0, 2, 0, 0],
        ),
        (
            format!("{directory} | [[allow]] | teams = 'ops'"),
            [2, 0, 0, 0],
        ),
        (
            format!("{directory} | directory.require_member = true | [[allow]] | teams = 'ops'"),
            [0, 0, 0, 2],
        ),
        (
            format!("{directory} | [[allow]] | org_admins = true"),
            [0, 0, 0, 2],
        ),
        (
            format!("{directory} | {OPEN} | [[deny]] | teams = 'secret'"),
            [0, 0, 0, 2],
        ),
        (
            format!("{directory} | [[allow]] | pipeline_access = 'read'"),
            [0, 1, 0, 1],
        ),
        (
            format!("{directory} | [[allow]] | users = 'other'"),
            [0, 2, 0, 0],
        ),
    ] {
        let ran = replay(&scratch, &candidate, "--format json").exits(i32::from(expected[0] != 2));
        assert_eq!(totals(&ran), json!(expected), "{candidate}");
        // The first job is the one with a variable and a pipeline id.
        assert!(
            expected[3] == 0
                || ran.json()["groups"].as_array().unwrap().last().unwrap()["build_url"]
                    == "https://b.test/1"
        );
    }
    scratch.write(
        "log",
        scratch
            .records("log")
            .iter_mut()
            .map(|record| {
                record["variables"] = Value::Null;
                format!("{record}\n")
            })
            .collect::<String>(),
    );
    replay(&scratch, &format!("{OPEN} | [[deny]] | env_set = 'A'"), "")
        .says("2 jobs unknown: the record cannot answer `env_set`");
}

#[test]
fn what_replay_is_sure_of_is_what_the_hook_would_decide() {
    let rng = &mut Rng::with_seed(4);
    let jobs: Vec<_> = (0..40).map(|_| random::any_job(rng).0).collect();
    let scratch = recorded("", jobs.clone());
    let (mut certain, at) = (
        0,
        scratch.records("log")[0]["time"]
            .as_str()
            .unwrap()
            .parse()
            .unwrap(),
    );
    for _ in 0..60 {
        let candidate = random::rules(rng).concat();
        let not_denied = jobs
            .iter()
            .filter(|job| !denies(&load(&toml(&candidate)), job, at))
            .count() as u64;
        let json = replay(&scratch, &candidate, "--format json").json();
        let [sure, unknown] = ["newly_allowed", "unknown"].map(|key| json[key].as_u64().unwrap());
        assert!((sure..=sure + unknown).contains(&not_denied), "{candidate}");
        assert!(
            unknown == 0 || candidate.contains("env.") || candidate.contains("command"),
            "{candidate}"
        );
        certain += sure;
    }
    assert!(certain > 80);
}

#[test]
fn logs_come_gzipped_piped_prefixed_or_torn() {
    let scratch = recorded(OPEN, [job(""), job(""), job("")]);
    let log = scratch.read("log");
    let lines: Vec<_> = log.lines().collect();
    scratch.write(
        "a",
        format!(
            "\u{feff}{}\r\n\n{}{}\n",
            lines[0],
            &lines[1][..99],
            lines[2]
        ),
    );
    scratch.write(
        "b",
        format!(
            "Jan 1 00:00:00 host buildkite-gate[1]: {}\n{}",
            lines[4],
            &lines[5][..99]
        ),
    );
    scratch
        .shell("gzip <a >a.gz; head -c 20 a.gz >cut.gz")
        .exits(0);
    let replay = |logs: &str| {
        scratch.shell(&format!(
            "gzip <b | $GATE replay --policy policy.toml --log {logs}"
        ))
    };
    replay("a.gz - --log a")
        .exits(0)
        .says("-: line 2 is torn")
        .says("3 jobs: 3 unchanged")
        .says("a.gz: line 3 is torn")
        .says("3 lines skipped");
    replay("a cut.gz").exits(0).says("cut.gz: line 1 is torn");
    replay("policy.toml")
        .exits(78)
        .says("no line of the log is an audit record");
    for name in ["deploy-web", "production", "ops"] {
        scratch.write("edited", lines[0].replace(&format!("\"{name}\""), "\"\""));
        replay("edited").exits(78).says("not an audit record");
    }
    scratch.write("empty", "");
    replay("empty").exits(0).says("the log is empty");
    replay("gone").exits(78).says("No such file");
    scratch.write("c", as_saved(&log).remove(6));
    replay("c").exits(78).says("UTF-16");
    scratch.write(
        "c",
        lines[0]
            .replace(r#"{"version":1"#, r#"{"version":2"#)
            .replace("\"job\":{", "\"job\":{\"pipeline\":0,"),
    );
    replay("c").exits(78).says("upgrade buildkite-gate");
}

/// The file is format version 1, which every later release has to read. Never write it anew.
#[test]
fn a_stored_log_is_judged_at_its_recorded_times() {
    let scratch = Scratch::new();
    scratch.write("log", include_str!("../../data/audit-v1.jsonl"));
    let policy = "organization = 'acme' | directory.file = 'gone' | [[allow]] | maintainers = 'vault' | plugins = 'docker' | expires = 2026-12-22";
    replay(&scratch, policy, "")
        .exits(0)
        .says("3 jobs: 2 unchanged")
        .says("1 that the hook could not read");
}

#[test]
fn a_job_that_ran_after_an_error_can_be_newly_denied() {
    let policy = "mode = 'audit' | organization = 'acme' | directory.file = 'gone'";
    let scratch = recorded(policy, [job("")]);
    replay(&scratch, "", "").exits(1).says("1 newly denied");
    replay(&scratch, OPEN, "").exits(0);
}

#[test]
fn a_group_is_of_one_queue_and_names_that_queues_rule() {
    let jobs = [
        "",
        "",
        "AGENT_META_DATA_QUEUE=gpu",
        "AGENT_META_DATA_QUEUE=arm",
    ];
    let scratch = recorded(OPEN, jobs.map(job));
    let policy = "[[allow]] | name = 'ci' | anyone = true | queues = 'ci' | [[allow]] | name = 'deploys' | \
        teams = 'sre' | pipelines = 'infra' | branches = 'release' | queues = 'production'";
    let groups = replay(&scratch, policy, "--format json").json()["groups"].clone();
    assert_eq!(groups.as_array().unwrap().len(), 3);
    assert_eq!(groups[0]["count"], 2);
    assert!(
        groups[0]["cause"].as_str().unwrap().contains("\"deploys\""),
        "{groups}"
    );
}
