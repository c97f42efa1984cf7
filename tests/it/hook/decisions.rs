//! Decisions as `check` and a hook give them. The core's own tests say what each condition means.

use serde_json::json;

use crate::support::*;

#[test]
fn the_recorded_cases_decide_alike_in_check_and_in_a_hook() {
    let scratch = Scratch::new();
    for case in ["decisions.json", "job-reading.json", "policy-meaning.json"]
        .into_iter()
        .flat_map(recorded_cases)
    {
        scratch.write("policy.toml", case["policy"].as_str().unwrap());
        scratch.write("job.json", case["job"].to_string());
        let status = [("allow", 0), ("deny", 77), ("error", 78)]
            .iter()
            .find(|pair| case["expect"] == pair.0)
            .unwrap()
            .1;
        let check = scratch.check("--format json");
        assert_eq!(
            (&check.json()["decision"], check.code),
            (&case["expect"], Some(status)),
            "{}",
            case["name"]
        );
        assert_eq!(
            scratch.hook("pre-bootstrap").code,
            Some(status),
            "{}",
            case["name"]
        );
    }
}

#[test]
fn check_takes_several_queues() {
    let two_rules =
        "[[allow]] | anyone = true | queues = 'a' | [[allow]] | anyone = true | queues = 'b'";
    let scratch = Scratch::with(two_rules, "");
    assert_eq!(
        scratch
            .check("--queue b --queue a --format json")
            .exits(0)
            .json()["rules"],
        json!(["allow #1", "allow #2"])
    );
    scratch
        .check("--queue a,c")
        .exits(77)
        .says("several queues");
    scratch.check("--queue=").exits(2);
}

#[test]
fn json_lists_the_rules_that_decided_in_file_order() {
    let policy = "[[deny]] | name = 'z' | branches = 'x*' | [[allow]] | teams = 'ops' | [[deny]] | branches = '*y' | \
        [[allow]] | users = 'kim@*'";
    for (changes, rules) in [
        ("", json!(["allow #1", "allow #2"])),
        ("AGENT_META_DATA_QUEUE=a,b", json!(["allow #1", "allow #2"])),
        ("BRANCH=xy", json!(["z", "deny #2"])),
        ("SOURCE=webhook", json!([])),
    ] {
        assert_eq!(
            Scratch::with(policy, changes).check("--format json").json()["rules"],
            rules
        );
    }
}

#[test]
fn job_flags_describe_a_job() {
    let policy = "mode = 'audit' | organization = 'acme' | [[allow]] | teams = 'ops' | approved_by.teams = 'sre' | tags = 'v*' | env.A = 'b=c'";
    let scratch = Scratch::with(policy, "");
    let check = "check --policy policy.toml --pipeline web --team a --team ops --tag v1 --approver l@x --approver-team sre --env A=b=c";
    scratch.run(check).exits(0).says("assuming --source ui");
    scratch
        .run(&format!("{check} --source API"))
        .exits(0)
        .omits("assuming");
    scratch
        .run(&format!("{check} --env BUILDKITE_SOURCE=webhook"))
        .exits(77)
        .omits("assuming");
    scratch.run(&format!("{check} --user l@x")).exits(77);
    scratch.run(&format!("{check} --fork")).exits(77);
    scratch
        .run(&format!("{check} --env BUILDKITE_ORGANIZATION_SLUG=other"))
        .exits(77);
    scratch
        .run(&format!("{check} --env BUILDKITE_TAG=v2"))
        .exits(78)
        .says("twice");
    scratch.run(&format!("{check} --job job.json")).exits(2);
    scratch
        .run("check --policy policy.toml --team ops")
        .exits(78)
        .says("names no pipeline");
    scratch
        .run("check --policy policy.toml --queue a")
        .exits(78)
        .says("found no job");
    scratch
        .shell("$GATE check --policy policy.toml --queue a")
        .exits(77)
        .says("kim@example.com");
}
