//! What a denial says, and what it never does.

use crate::support::*;

fn denial(policy: &str, changes: &str) -> Ran {
    Scratch::with(policy, changes).hook("environment").exits(77)
}

#[test]
fn a_denial_names_the_closest_rule_and_what_would_work() {
    let policy = "contact = 'Ask in #platform' | [[allow]] | anyone = true | queues = 'default' | \
        [[allow]] | name = 'production' | teams = ['ops', 'sre'] | queues = 'production' | message = 'Ops deploy.'";
    let expected = r#"+++ buildkite-gate blocked this job
buildkite-gate: denied: no rule allows this job
  Creator:    "kim@example.com", in team "dev" (verified: source "ui")
  Job:        pipeline "deploy-web" on queue "production"
  Closest:    rule "production"
  Why:        It needs a creator who is in team "ops" or "sre" (`teams`).
  Would work: Have someone who is in team "ops" or "sre" start the build.
  Message:    Ops deploy.
  Contact:    Ask in #platform
"#;
    assert_eq!(denial(policy, "BUILD_CREATOR_TEAMS=dev").text, expected);
}

#[test]
fn a_deny_rule_says_why_it_applies_and_how_to_be_excepted() {
    let policy = "[[allow]] | anyone = true | [[deny]] | name = 'freeze' | queues = 'prod*' | unless.teams = 'sre' | expires = 2999-01-01";
    let expected = r#"buildkite-gate blocked this job
buildkite-gate: denied by rule "freeze"
  Creator:    "kim@example.com", in teams "everyone" and "ops" (verified: source "ui")
  Job:        pipeline "deploy-web" on queue "production"
  Why:        Rule "freeze" applies because it covers this queue (`queues`).
  Why:        Its exception needs a creator who is in team "sre" (`teams`).
  Would work: Have someone who is in team "sre" start the build, or use another queue, or wait until the rule expires at 2999-01-01T00:00:00Z.
"#;
    assert_eq!(
        Scratch::with(policy, "")
            .hook("pre-bootstrap")
            .exits(77)
            .text,
        expected
    );
}

#[test]
fn each_surprise_has_its_own_sentence() {
    let cases = [
        ("teams = 'ops'", "SOURCE=webhook", "the commit's author"),
        (
            "teams = 'ops'",
            "SOURCE=trigger_job",
            "A triggered build inherits",
        ),
        (
            "teams = 'ops'",
            "BUILD_CREATOR_TEAMS=",
            "team list is empty. Secret teams never appear",
        ),
        (
            "teams = 'ops'",
            "SOURCE=schedule; -BUILD_CREATOR_TEAMS; -BUILD_CREATOR_EMAIL",
            "A schedule has no creator",
        ),
        ("teams = 'ops'", "-SOURCE", "BUILDKITE_SOURCE is not set"),
        ("teams = 'ops'", "PULL_REQUEST=7", "This is a fork build"),
        (
            "anyone = true | branches = 'main'",
            "TAG=main",
            "a tag that is named like a branch",
        ),
        (
            "anyone = true | branches = 'main'",
            "REFSPEC=x",
            "has a refspec",
        ),
        (
            "approved_by.teams = 'ops'",
            "UNBLOCKER_EMAIL=kim@example.com; UNBLOCKER_TEAMS=ops",
            "Approving one's own build",
        ),
        (
            "anyone = true | expires = 2020-01-01",
            "",
            "expired at 2020-01-01T00:00:00Z",
        ),
        (
            "anyone = true | starts = 2999-01-01",
            "",
            "not in force yet",
        ),
        (
            "anyone = true | queues = 'a'",
            "-AGENT_META_DATA_QUEUE",
            "Pass `--queue`",
        ),
        (
            "anyone = true | [[deny]] | queues = 'a'",
            "-AGENT_META_DATA_QUEUE",
            "Pass `--queue`",
        ),
        (
            "anyone = true | unless.branches = 'main'",
            "",
            "makes an exception",
        ),
    ];
    for (rule, changes, sentence) in cases {
        let policy = format!("[[allow]] | teams = 'x' | pipelines = 'y' | [[allow]] | {rule}");
        let mut ran = denial(&policy, changes).says(sentence).says("Would work:");
        for (_, _, other) in cases.iter().filter(|case| case.2 != sentence) {
            ran = ran.omits(other);
        }
    }
    denial("", "").says("no allow rule");
    denial("organization = 'other' | [[allow]] | anyone = true", "")
        .says(r#"is for organization "other", but the job is from "acme""#);
}

#[test]
fn an_allowed_job_gets_one_line() {
    let ran = Scratch::with("[[allow]] | name = 'ci' | anyone = true", "")
        .hook("environment")
        .exits(0);
    assert_eq!(
        ran.text,
        "buildkite-gate: allowed by rule \"ci\": pipeline \"deploy-web\" on queue \"production\"\n"
    );
}

const EVERY_CONDITION: &str = "teams = 'x' | approved_by.users = 'x' | pipelines = 'x' | pipeline_ids = 'x' | \
    pipeline_teams = 'x' | queues = 'x' | clusters = 'x' | sources = 'api' | triggered_from = 'x' | branches = 'x' | \
    repositories = 'h.test/x' | plugins = 'x' | commands = 'hunter2-in-policy' | env.TOKEN = 'hunter2-in-policy' | env_set = 'x'";

#[test]
fn text_from_a_job_cannot_restyle_or_forge_a_line() {
    let evil = "\n+++ forged\r--- x\n~~~ y\x1b[31m\u{9b}0m\u{202e}\u{2028}\x07";
    let mut vars = job("");
    let names = "BRANCH TAG PIPELINE_SLUG PIPELINE_ID PIPELINE_TEAMS SOURCE CLUSTER_NAME AGENT_META_DATA_QUEUE REPO \
        BUILD_CREATOR_EMAIL BUILD_CREATOR_TEAMS UNBLOCKER_EMAIL UNBLOCKER_TEAMS ORGANIZATION_SLUG";
    vars.extend(names.split(' ').map(|name| {
        (
            format!("BUILDKITE_{name}"),
            format!("--- {evil}{}", "x".repeat(100_000)),
        )
    }));
    vars.insert(
        "BUILDKITE_PLUGINS".into(),
        serde_json::json!([format!("a#{evil}")]).to_string(),
    );
    vars.insert(format!("LD_{evil}"), String::new());
    for policy in [
        &format!("[[allow]] | {EVERY_CONDITION}"),
        "[[deny]] | env_set = 'LD_*' | message = \"a\\n+++ b\"",
        "organization = 'a'",
    ] {
        let scratch = Scratch::with(policy, "");
        scratch.write_job(&vars);
        for text in [
            scratch.hook("pre-bootstrap").exits(77).text,
            scratch.check("--explain").exits(77).text,
        ] {
            assert!(text.len() < 20_000, "long values are cut short");
            assert!(
                !text.contains(
                    |c: char| c != '\n' && (c.is_control() || "\u{202e}\u{2028}".contains(c))
                ),
                "{text}"
            );
            assert!(
                text.lines()
                    .all(|line| !line.trim_start().starts_with(['-', '+', '~', '^'])),
                "{text}"
            );
        }
    }
}

#[test]
fn no_secret_is_printed() {
    let secrets = r#"$TOKEN=hunter2; COMMAND=deploy hunter2; REPO=https://u:hunter2@h.test/web; PULL_REQUEST_REPO=https://hunter2@h.test/a;
        PLUGINS=[{"https://u:hunter2@h.test/p#v1":{"key":"hunter2"}}, "https://u:a#hunter2@h.test/p", "u:hunter2@h.test/p", "https://u:1/hunter2@h.test/p"]"#;
    let matching =
        "env.TOKEN = 'hunter2' | commands = 'deploy hunter2' | repositories = '*' | plugins = '*'";
    for policy in [
        format!("[[allow]] | {EVERY_CONDITION}"),
        format!("[[deny]] | {matching}"),
    ] {
        let scratch = Scratch::with(&policy, secrets);
        for ran in [
            scratch.hook("environment"),
            scratch.check("--explain"),
            scratch.check("--explain --format json"),
        ] {
            ran.exits(77)
                .says("TOKEN")
                .says("BUILDKITE_COMMAND")
                .says("h.test/web")
                .omits("hunter2");
        }
    }
    let scratch = Scratch::with("", r#"PLUGINS="hunter2""#);
    scratch
        .hook("environment")
        .exits(78)
        .says("BUILDKITE_PLUGINS")
        .omits("hunter2");
    for broken in [
        r#""hunter2""#,
        r#"{"A": ["hunter2"]}"#,
        "A=\"hunter2",
        "hunter2 x",
        r#"{"A=hunter2": ""}"#,
    ] {
        scratch.write("job.json", broken);
        scratch.hook("environment").exits(78).omits("hunter2");
        scratch.check("").exits(78).omits("hunter2");
    }
}

#[test]
fn explain_traces_every_rule() {
    let scratch = Scratch::with(
        "[[allow]] | teams = 'ops' | unless.tags = '*' | [[deny]] | queues = 'a' | expires = 2020-01-01",
        "",
    );
    let expected = r#"allow rule "allow #1" matches
  yes teams: the creator is "kim@example.com", in teams "everyone" and "ops"
  no  unless.tags: the branch is "main"; it looks for tag "*"
deny rule "deny #1" does not match
  no  expires: the rule expired at 2020-01-01T00:00:00Z
  no  queues: the queue is "production"; it looks for queue "a"
"#;
    scratch.check("--explain").exits(0).says(expected);
}

#[test]
fn the_closest_rule_is_the_one_for_this_person_or_for_an_approval() {
    let policy = "[[allow]] | name = 'by-hand' | teams = 'ops' | pipelines = 'deploy-web' \
        | [[allow]] | name = 'merges' | approved_by.teams = 'ops' | sources = 'webhook' | pipelines = 'deploy-*'";
    for (changes, rule) in [
        ("SOURCE=webhook", "merges"),
        ("PIPELINE_SLUG=deploy-api", "by-hand"),
    ] {
        Scratch::with(policy, changes)
            .check("")
            .exits(77)
            .says(&format!("Closest:    rule \"{rule}\""));
    }
}
