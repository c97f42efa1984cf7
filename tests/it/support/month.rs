//! A made-up month of an organization with 200 pipelines, 30 teams, 12 queues and 300 people.
//! Each build depends only on its number, so any number of them can be served.

use fastrand::Rng;
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::support::api::{Api, Builds};

const TEAMS: &str = "sre release security accounts ads analytics billing cart catalog checkout data email fraud growth \
    identity inventory ledger maps media ml mobile orders payments pricing reviews search shipping support tax web";
const QUEUES: &str =
    "default docker large arm64 macos windows gpu staging production terraform signing public";
const PARTS: [&str; 8] = [
    "api", "ui", "worker", "lib", "cron", "docs", "deploy", "infra",
];
/// The first three teams own no pipelines of the usual kind.
const PLATFORM_TEAMS: usize = 3;

fn team(number: usize) -> &'static str {
    TEAMS.split_whitespace().nth(number).unwrap()
}

fn person(rng: &mut Rng, team_number: usize) -> Value {
    let name = format!(
        "{}{}",
        team(team_number),
        rng.usize(..10).min(rng.usize(..10))
    );
    json!({"id": format!("id-{name}"), "email": format!("{name}@example.com")})
}

pub fn api(count: usize) -> Api {
    let api = Api::new();
    let people = |number| {
        (0..10)
            .map(|place| format!("{}{place} ", team(number)))
            .collect::<String>()
    };
    let everyone: String = (0..30).map(people).collect();
    api.members(&everyone)
        .team("all", "everyone", "visible", &everyone, "");
    for number in 0..30 {
        let privacy = if team(number) == "security" {
            "secret"
        } else {
            "visible"
        };
        api.team(team(number), team(number), privacy, &people(number), "");
    }
    let (now, step) = (
        Timestamp::now(),
        SignedDuration::from_hours(29 * 24) / count as i32,
    );
    let times: Vec<_> = (1..=count as i32)
        .map(|number| {
            (now - step * number)
                .round(jiff::Unit::Millisecond)
                .unwrap()
        })
        .collect();
    api.clusters(QUEUES).state().builds = Builds::new(times, Box::new(build));
    api
}

fn build(number: usize, time: Timestamp) -> Value {
    let rng = &mut Rng::with_seed(number as u64);
    let pipeline = rng.usize(..200);
    let (owner, part) = (PLATFORM_TEAMS + pipeline % 27, PARTS[pipeline / 27]);
    let slug = format!("{}-{part}", team(owner));
    let default_branch = if pipeline.is_multiple_of(9) {
        "master"
    } else {
        "main"
    };
    let mut build = json!({
        "id": format!("build-{number}"), "created_at": time, "source": "webhook", "branch": default_branch,
        "web_url": format!("https://buildkite.com/acme/{slug}/builds/{number}"), "env": {"KEY": "hunter2"},
        "creator": person(rng, owner), "pull_request": {}, "rebuilt_from": null,
        "pipeline": {"id": format!("p{pipeline}"), "slug": slug, "default_branch": default_branch,
            "repository": format!("https://bot:hunter2@github.com/acme/{slug}.git")},
    });
    let mut steps = vec!["default"];
    let mut approver = Value::Null;
    let by_hand = |build: &mut Value, rng: &mut Rng, team| {
        (build["source"], build["creator"]) = ("ui".into(), person(rng, team));
    };
    match (part, rng.usize(..100)) {
        ("deploy", 0..60) => steps.extend(["staging", "production"]),
        ("deploy", 60..75) => {
            build["source"] = "trigger_job".into();
            build["triggered_from"] =
                json!({"build_pipeline_slug": format!("{}-api", team(owner))});
            steps.push("staging");
        }
        ("deploy", 75..92) => {
            by_hand(&mut build, rng, owner);
            steps.push("staging");
        }
        ("deploy", _) => {
            by_hand(&mut build, rng, 0);
            steps.push("production");
        }
        ("infra", 0..85) => {
            approver = person(rng, 0);
            steps.extend(["block", "terraform"]);
        }
        ("infra", _) => {
            by_hand(&mut build, rng, 2);
            steps.push("terraform");
        }
        ("cron", 0..50) => {
            (build["source"], build["creator"]) = ("schedule".into(), Value::Null);
            steps.extend(owner.is_multiple_of(4).then_some("production"));
        }
        ("lib", 0..10) if owner.is_multiple_of(3) => {
            (build["branch"], build["tag"]) =
                (format!("v1.{number}").into(), format!("v1.{number}").into());
            approver = person(rng, 1);
            steps.extend(["block", "signing"]);
        }
        ("lib", 10..25) if owner.is_multiple_of(5) => {
            (build["creator"], build["branch"]) =
                (Value::Null, format!("stranger:fix-{number}").into());
            build["pull_request"] =
                json!({"id": "7", "repository": "https://github.com/stranger/fork.git"});
            steps = vec!["public"];
        }
        (_, share) => {
            match share {
                0..30 => {}
                30..38 => by_hand(&mut build, rng, owner),
                38..40 => {
                    (build["source"], build["author"]) =
                        ("api".into(), json!({"email": "bot@example.com"}))
                }
                40..52 => {
                    (build["creator"], build["branch"]) =
                        (Value::Null, format!("renovate/{number}").into())
                }
                _ => build["branch"] = format!("change-{number}").into(),
            }
            steps.extend(match (team(owner), part) {
                ("mobile", _) => Some("macos"),
                ("ml" | "fraud", "worker" | "lib") => Some("gpu"),
                ("support", "ui") => Some("windows"),
                (_, "api") => Some("docker"),
                (_, "ui") if owner.is_multiple_of(3) => Some("large"),
                (_, "worker") if owner.is_multiple_of(4) => Some("arm64"),
                _ => None,
            });
        }
    }
    build["jobs"] = jobs(&steps, number, time, &approver);
    build
}

/// A job on each of the queues in `steps`, or for `block` a block step that `approver` unblocked.
pub fn jobs(steps: &[&str], number: usize, time: Timestamp, approver: &Value) -> Value {
    let job = |(place, step): (usize, &&str)| {
        let (id, at) = (
            format!("job-{number}-{place}"),
            time + SignedDuration::from_secs(place as i64),
        );
        match *step {
            "block" => {
                json!({"id": id, "type": "manual", "unblocked_at": at, "unblocked_by": approver})
            }
            queue => {
                json!({"id": id, "type": "script", "started_at": at, "command": "echo hunter2",
                "cluster_id": "c1", "cluster_queue_id": format!("id-{queue}")})
            }
        }
    };
    steps.iter().enumerate().map(job).collect()
}
