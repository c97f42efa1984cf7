//! `buildkite-gate-sync builds`, and what `replay` and `init` make of its records.

use std::collections::BTreeSet;

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::support::api::{Api, Builds, Fault, SYNC, TOKEN};
use crate::support::history::{fetch, fetch_arguments, totals};
use crate::support::month;
use crate::support::*;

fn yesterday() -> Timestamp {
    Timestamp::from_second(Timestamp::now().as_second() - 86_400).unwrap()
}

/// A build of `web` by kim, with one job on production, whose fields are then changed.
fn build(number: usize, time: Timestamp, changes: &Value) -> Value {
    let mut build = json!({
        "id": number.to_string(), "created_at": time, "source": "ui", "branch": "main", "pull_request": null,
        "creator": {"id": "id-kim", "email": "kim@example.com"}, "env": {"A": "hunter2"},
        "pipeline": {"slug": "web", "id": "p1", "default_branch": "main", "repository": "https://a:hunter2@github.com/acme/web"},
        "jobs": [{"id": format!("job-{number}"), "type": "script", "started_at": time, "command": "hunter2",
            "cluster_id": "c1", "cluster_queue_id": "id-production"}],
    });
    build
        .as_object_mut()
        .unwrap()
        .extend(changes.as_object().unwrap().clone());
    build
}

fn api_with(times: Vec<Timestamp>, changes: Value) -> Api {
    let api = Api::new();
    api.members("kim lee")
        .team("1", "ops", "visible", "kim lee", "")
        .team("2", "vault", "secret", "kim", "");
    api.clusters("production").state().builds = Builds::new(
        times,
        Box::new(move |number, time| build(number, time, &changes)),
    );
    api
}

/// How a policy decides the jobs of that build: `allow`, `deny` or `unknown`, or `none` if none ran.
fn verdict(changes: Value, lines: &str) -> &'static str {
    let scratch = Scratch::with(
        &format!("organization = 'acme' | directory.file = 'none' | {lines}"),
        "",
    );
    fetch(&api_with(vec![yesterday()], changes), &scratch, "").exits(0);
    assert!(!scratch.read("log").contains("hunter2"));
    let json = scratch
        .run("replay --policy policy.toml --log log --format json")
        .json();
    let counts = [
        ("unchanged", "allow"),
        ("newly_denied", "deny"),
        ("unknown", "unknown"),
    ];
    counts
        .iter()
        .find(|(key, _)| json[key] == 1)
        .map_or("none", |(_, word)| word)
}

/// Each case has changes to the usual build, a rule's conditions, and the [`verdict`].
fn decides_builds(cases: &[(&Value, &str, &str)]) {
    for &(changes, conditions, expected) in cases {
        assert_eq!(
            verdict(changes.clone(), &format!("[[allow]] | {conditions}")),
            expected,
            "{changes} under {conditions}"
        );
    }
}

#[test]
fn what_the_list_gives_decides_and_what_it_lacks_is_unknown() {
    let (usual, approved) = (json!({}), "anyone = true | approved_by.teams = 'ops'");
    decides_builds(&[
        (
            &usual,
            "teams = 'ops' | queues = 'production' | clusters = 'Main' | repositories = 'github.com/acme/web'",
            "allow",
        ),
        (&usual, "teams = 'vault'", "allow"),
        (&usual, "teams = 'dev'", "deny"),
        (&usual, "anyone = true | branches = 'other'", "deny"),
        (&usual, "anyone = true | branches = 'main'", "allow"),
        (&usual, "anyone = true | unless.branches = 'main'", "deny"),
        (&usual, "anyone = true | plugins = []", "unknown"),
        (
            &usual,
            "anyone = true | unless.plugins = 'docker'",
            "unknown",
        ),
        (
            &usual,
            "anyone = true | unless.env_set = 'BASH_ENV'",
            "unknown",
        ),
        (&usual, "anyone = true | commands = 'make'", "unknown"),
        (&usual, "anyone = true | pipeline_teams = 'ops'", "unknown"),
        (
            &usual,
            "anyone = true | pipeline_access = 'read'",
            "unknown",
        ),
        (&usual, "teams = 'dev' | plugins = []", "deny"),
        (&usual, approved, "deny"),
    ]);
}

#[test]
fn how_a_build_started_is_read_from_the_list() {
    decides_builds(&[
        (&json!({"source": "webhook"}), "teams = 'ops'", "deny"),
        (
            &json!({"source": "api", "author": {"email": "a@example.com"}}),
            "teams = 'ops'",
            "deny",
        ),
        (
            &json!({"rebuilt_from": {"id": "1"}, "author": {"email": "a@example.com"}}),
            "teams = 'ops'",
            "deny",
        ),
        (
            &json!({"source": "schedule", "creator": null}),
            "anyone = true | sources = 'schedule'",
            "allow",
        ),
        (
            &json!({"pull_request": {}}),
            "anyone = true | pull_request = false",
            "allow",
        ),
        (
            &json!({"pull_request": {"id": "1", "repository": "git@github.com:acme/web.git"}}),
            "anyone = true",
            "allow",
        ),
        (
            &json!({"pull_request": {"id": 1, "repository": "git@github.com:evil/web.git"}}),
            "anyone = true",
            "deny",
        ),
        (
            &json!({"source": "trigger_job", "triggered_from": {"build_pipeline_slug": "a"}}),
            "anyone = true | triggered_from = 'a'",
            "allow",
        ),
        (
            &json!({"source": "trigger_job"}),
            "anyone = true | triggered_from = 'a'",
            "unknown",
        ),
    ]);
}

#[test]
fn a_builds_jobs_give_their_queues_and_approvals() {
    let at = |seconds| yesterday() + SignedDuration::from_secs(seconds);
    let ran = |more: Value| {
        let mut job = json!({"id": "j", "type": "script", "started_at": at(100)});
        job.as_object_mut()
            .unwrap()
            .extend(more.as_object().unwrap().clone());
        job
    };
    let block = |seconds| json!({"type": "manual", "unblocked_at": at(seconds), "unblocked_by": {"id": "id-lee"}});
    let approved = "anyone = true | approved_by.teams = 'ops'";
    decides_builds(&[
        (
            &json!({"jobs": [ran(json!({"agent_query_rules": ["os=a", "queue=q"]}))]}),
            "anyone = true | queues = 'q'",
            "allow",
        ),
        (
            &json!({"jobs": [ran(json!({"cluster_queue_id": "deleted"}))]}),
            "anyone = true | queues = 'q'",
            "unknown",
        ),
        (
            &json!({"jobs": [block(50), ran(json!({}))]}),
            approved,
            "allow",
        ),
        (
            &json!({"jobs": [ran(json!({})), block(150)]}),
            approved,
            "deny",
        ),
        (
            &json!({"jobs": [ran(json!({"runnable_at": at(0)})), block(50)]}),
            approved,
            "unknown",
        ),
        (
            &json!({"jobs": [ran(json!({"started_at": null})), ran(json!({"type": "trigger"}))]}),
            "anyone = true",
            "none",
        ),
    ]);
}

#[test]
fn a_refspec_or_test_merge_comes_from_the_build_and_then_the_pipeline() {
    let (refspec, merge) = (
        "BUILDKITE_REFSPEC",
        "BUILDKITE_PULL_REQUEST_USING_MERGE_REFSPEC",
    );
    let pipeline = |env: Value, merges: bool| {
        json!({"slug": "web", "repository": "git@github.com:acme/web.git", "env": env,
            "provider": {"settings": {"build_pull_request_merge_commits": merges}}})
    };
    let request = json!({"id": "1", "repository": "git@github.com:acme/web.git"});
    for (changes, expected) in [
        (json!({"env": {refspec: "hunter2"}}), "deny"),
        (
            json!({"pipeline": pipeline(json!({refspec: "hunter2"}), false)}),
            "deny",
        ),
        (
            json!({"env": {refspec: ""}, "pipeline": pipeline(json!({refspec: "a"}), false)}),
            "allow",
        ),
        (
            json!({"source": "webhook", "pull_request": request}),
            "allow",
        ),
        (
            json!({"source": "webhook", "pull_request": request, "env": {merge: true}}),
            "deny",
        ),
        (
            json!({"source": "webhook", "pull_request": request, "pipeline": pipeline(json!({merge: "true"}), false)}),
            "deny",
        ),
        (
            json!({"source": "webhook", "pull_request": request, "env": {merge: false}, "pipeline": pipeline(json!({merge: "true"}), false)}),
            "allow",
        ),
        (
            json!({"source": "webhook", "pull_request": request, "pipeline": pipeline(Value::Null, true)}),
            "deny",
        ),
        (json!({"pipeline": pipeline(Value::Null, true)}), "allow"),
    ] {
        let policy = "[[allow]] | anyone = true | branches = 'main'";
        assert_eq!(verdict(changes.clone(), policy), expected, "{changes}");
    }
    let fetches_a_fork = json!({"env": {refspec: "refs/pull/1/head"}});
    assert_eq!(verdict(fetches_a_fork, "[[allow]] | anyone = true"), "deny");
}

#[test]
fn a_record_that_lacks_a_refspec_is_taken_to_have_none_and_that_is_said_once() {
    let scratch = Scratch::with("[[allow]] | anyone = true | branches = 'main'", "");
    fetch(&api_with(vec![yesterday(); 2], json!({})), &scratch, "").exits(0);
    let log = scratch.read("log");
    assert!(log.contains(r#""refspec"]"#), "{log}");
    scratch.write(
        "log",
        log.replace(r#""refspec"]"#, r#""refspec","test_merge"]"#),
    );
    for command in ["replay", "access --format html"] {
        let ran = scratch
            .run(&format!("{command} --policy policy.toml --log log"))
            .exits(0);
        assert_eq!(ran.stdout.matches("assumed to have no refspec").count(), 1);
    }
    let ran = scratch.run("replay --policy policy.toml --log log --format json");
    assert_eq!(totals(&ran), json!([2, 0, 0, 0]));
    assert_eq!(ran.json()["assumes_no_refspec"], true);
}

#[test]
fn a_job_that_its_agent_refused_did_not_run() {
    for (reason, expected) in [
        ("agent_refused", "none"),
        ("signature_rejected", "none"),
        ("cancel", "allow"),
    ] {
        let job = json!({"type": "script", "started_at": yesterday(), "signal_reason": reason});
        assert_eq!(
            verdict(json!({"jobs": [job]}), "[[allow]] | anyone = true"),
            expected
        );
    }
}

#[test]
fn odd_shapes_are_read() {
    let job = json!({"id": 1, "type": "script", "started_at": yesterday(), "agent_query_rules": [null], "agent": {"meta_data": null}});
    for (changes, expected) in [
        (json!({"source": "api", "author": "a@example.com"}), "deny"),
        (json!({"source": "api", "author": {"email": null}}), "allow"),
        (
            json!({"env": {"A": 1, "B": ["hunter2"], "BUILDKITE_REFSPEC": null}}),
            "allow",
        ),
        (json!({"env": "A=hunter2"}), "allow"),
        (
            json!({"env": null, "pipeline": {"slug": "web", "id": 1, "env": [], "provider": null}}),
            "allow",
        ),
        (
            json!({"id": 1, "creator": {"id": 2, "email": "kim@example.com"}, "jobs": [null, job]}),
            "allow",
        ),
        (json!({"jobs": null}), "none"),
    ] {
        assert_eq!(
            verdict(changes.clone(), "[[allow]] | teams = 'ops'"),
            expected,
            "{changes}"
        );
    }
}

#[test]
fn a_build_that_cannot_be_read_is_reported_and_the_rest_still_come() {
    let times =
        Vec::from_iter((0..450).map(|number| yesterday() - SignedDuration::from_mins(number)));
    let (api, scratch) = (api_with(Vec::new(), json!({})), Scratch::new());
    let make = |number, time| {
        let changes = match number {
            5 => json!({"id": null}),
            6 => json!({"pipeline": null}),
            // The last of the first page, and then more than a whole page.
            99 => json!({"created_at": "hunter2"}),
            150..250 => json!({"jobs": "hunter2"}),
            250..300 => json!({"jobs": [{}, {"agent": {"meta_data": "hunter2"}}]}),
            _ => json!({}),
        };
        build(number, time, &changes)
    };
    api.state().builds = Builds::new(times.clone(), Box::new(make));
    let ran = fetch(&api, &scratch, "")
        .exits(0)
        .says("297 jobs of 297 builds")
        .says("Left out 153 builds")
        .says("left out 1 build: the field `id`")
        .says("left out 1 build, such as \"6\": the field `pipeline`")
        .says("left out 1 build, such as \"99\": the field `created_at`")
        .says("left out 100 builds, such as \"150\": the field `jobs` is")
        .says("left out 50 builds, such as \"250\": the field `jobs.agent.meta_data`")
        .omits("hunter2");
    assert_eq!(ran.text.matches("warning: left out").count(), 5);
    assert_each_once(&scratch, 297);

    fetch(
        &api_with(times, json!({"created_at": 1})),
        &Scratch::new(),
        "",
    )
    .exits(78)
    .says("no build has an id and a time");
}

#[track_caller]
fn assert_each_once(scratch: &Scratch, count: usize) {
    let records = scratch.records("log");
    let ids: BTreeSet<_> = records
        .iter()
        .map(|record| record["job_id"].as_str().unwrap())
        .collect();
    assert_eq!((records.len(), ids.len()), (count, count));
}

#[test]
fn every_build_comes_once_however_close_their_times() {
    for (milliseconds, is_coarse, most_requests) in [
        (1000, false, 12),
        (7, false, 12),
        (70, true, 13),
        (700, true, 12),
    ] {
        // 150 of them were created at the same moment, as schedules are.
        let times = (0..850).map(|number: i64| {
            yesterday()
                - SignedDuration::from_millis(
                    milliseconds * (number.min(300) + (number - 450).max(0)),
                )
        });
        let mut times: Vec<_> = times.collect();
        times.sort_by(|a, b| b.cmp(a));
        times.push(yesterday() - SignedDuration::from_hours(30 * 24));
        let (api, scratch) = (api_with(times, json!({})), Scratch::new());
        api.state().builds.is_coarse = is_coarse;
        fetch(&api, &scratch, "")
            .exits(0)
            .says("850 jobs of 850 builds");
        assert_each_once(&scratch, 850);
        let requests = api.state().builds.requests;
        assert!(
            requests <= most_requests,
            "{requests} requests at {milliseconds} ms"
        );
    }
    let api = api_with(vec![yesterday(); 400], json!({}));
    fetch(&api, &Scratch::new(), "")
        .exits(78)
        .says("too many builds")
        .says("--pipeline");
}

#[test]
fn an_interrupted_run_goes_on_and_only_a_whole_log_appears() {
    let times = (0..450)
        .map(|number| yesterday() - SignedDuration::from_mins(number))
        .collect();
    let (api, scratch) = (api_with(times, json!({})), Scratch::new());
    api.fail([10], Fault::Reply(403, Vec::new(), String::new()));
    fetch(&api, &scratch, "")
        .exits(78)
        .says("the same command goes on");
    assert!(!scratch.path("log").exists());
    fetch(&api, &scratch, "--pipeline web")
        .exits(78)
        .says("other flags");

    // As if it had been killed in the middle of a write.
    scratch
        .shell("printf '{\"version\":1,' >>log.partial/records")
        .exits(0);
    api.fail([], Fault::Stall);
    fetch(&api, &scratch, "")
        .exits(0)
        .says("going on after 298 builds")
        .says("450 jobs of 450 builds, in 5 requests");
    assert_each_once(&scratch, 450);
    scratch
        .shell("ls | xargs; stat -c %a log")
        .says("log\n600\n")
        .omits("partial");
    fetch(&api, &scratch, "--pipeline WEB")
        .exits(0)
        .says("450 jobs");
}

#[test]
fn each_mistake_is_named_before_any_long_wait() {
    let (api, scratch) = (api_with(Vec::new(), json!({})), Scratch::new());
    fetch(&api, &scratch, "--pipeline gone")
        .exits(78)
        .says("no such pipeline");
    fetch(&api, &scratch, "").exits(0).says("0 jobs");
    scratch.write("log", include_str!("../../data/audit-v1.jsonl"));
    fetch(&api, &scratch, "")
        .exits(78)
        .says("was not written by this command");
    api.fail([], Fault::Stall).state().token =
        json!({"scopes": ["read_organizations", "read_teams"]});
    fetch(&api, &Scratch::new(), "")
        .exits(78)
        .says("read_builds and read_clusters");
    assert_eq!(api.state().requests, 1);
}

#[test]
fn a_page_of_over_ten_megabytes_is_read() {
    let api = api_with(vec![yesterday()], json!({"message": "x".repeat(11 << 20)}));
    fetch(&api, &Scratch::new(), "")
        .exits(0)
        .says("1 job of 1 build");
}

#[test]
fn a_hooks_record_of_a_job_counts_in_place_of_the_lists() {
    let policy = "audit.file = 'real' | [[allow]] | name = 'used' | anyone = true | plugins = [] | [[allow]] | name = 'idle' | teams = 'dev'";
    let scratch = Scratch::with(policy, "JOB_ID=job-0");
    scratch.hook("pre-bootstrap").exits(0);
    fetch(&api_with(vec![yesterday(); 2], json!({})), &scratch, "").exits(0);
    let replay = "replay --policy policy.toml --log log real";
    scratch
        .run(replay)
        .exits(1)
        .says("No job used rule \"idle\".")
        .omits("rule \"used\".")
        .says("2 jobs: 1 unchanged");
    assert_eq!(
        scratch.run(&format!("{replay} --format json")).json()["unused"],
        json!(["idle"])
    );
}

#[test]
#[ignore = "a measurement, which needs GNU time"]
#[allow(clippy::print_stdout, reason = "the figures are its result")]
fn measure_a_hundred_thousand_builds() {
    let (api, scratch) = (month::api(100_000), Scratch::new());
    api.state().builds.padding = 30_000;
    let mut command = scratch.command("/usr/bin/time");
    command
        .args(["--format", "%M", "--output", "peak", SYNC])
        .args(fetch_arguments(&api).split(' '));
    command.timeout(std::time::Duration::from_secs(900));
    command
        .env("BUILDKITE_API_TOKEN", TOKEN)
        .ran()
        .exits(0)
        .says("of 100000 builds");
    let (requests, kilobytes) = (api.state().builds.requests, scratch.read("peak"));
    println!(
        "{requests} requests for builds, and {} kB at the peak",
        kilobytes.trim()
    );
    assert!(requests <= 1200);
}
