//! `test`, the examples, `init` and `schema`.

use std::fs;

use crate::support::*;

fn test(lines: &str, flags: &str) -> Ran {
    let rules =
        "[[allow]] | name = 'ops' | teams = 'ops' | [[deny]] | name = 'unused' | tags = '*'";
    Scratch::with(&format!("{rules} | [[test]] | {lines}"), "")
        .run(&format!("test --policy policy.toml {flags}"))
}

#[test]
fn a_failure_shows_its_line_and_the_explanation() {
    const JOB: &str = "job = { teams = 'ops', pipeline = 'web', source = 'api' }";
    test(&format!("{JOB} | expect = 'allow' | rule = 'ops'"), "")
        .exits(0)
        .says("1 test passed")
        .says(r#"No test exercises rule "unused""#)
        .omits("\"ops\"");
    test(&format!("{JOB} | expect = 'deny'"), "")
        .exits(1)
        .says(r#"policy.toml:8: test "test #1" failed: expected deny"#)
        .says("allowed by rule");
    test(&format!("{JOB} | expect = 'allow' | rule = 'unused'"), "")
        .exits(1)
        .says("not among those that decide");
    test(&format!("{JOB} | expect = 'allow' | rule = 'opps'"), "")
        .exits(1)
        .says(r#"did you mean "ops"?"#);
    test("job.teams = 'ops' | expect = 'deny'", "")
        .exits(1)
        .says("names no pipeline");
}

#[test]
fn a_test_with_no_source_has_to_hold_for_pushes_too() {
    test(
        "job = { teams = 'ops', pipeline = 'web' } | expect = 'allow'",
        "",
    )
    .exits(1)
    .says("for source webhook")
    .says("the commit's author");
    test(
        "job = { teams = 'ops', pipeline = 'web' } | expect = 'deny'",
        "",
    )
    .exits(1)
    .says("for source ui");
    test(
        "job = { teams = 'ops', pipeline = 'web', env.BUILDKITE_SOURCE = 'ui' } | expect = 'allow'",
        "",
    )
    .exits(0);
}

#[test]
fn results_come_as_json_and_junit() {
    let lines = r#"name = "a <b> & \"c\"\u0007" | job.pipeline = 'web' | expect = 'allow'"#;
    let json = test(lines, "--format json").exits(1).json();
    assert_eq!(
        (
            &json["failed"],
            &json["tests"][0]["line"],
            &json["unexercised"][0]
        ),
        (&1.into(), &8.into(), &"ops".into())
    );
    test(lines, "--format junit")
        .exits(1)
        .says(r#"name="a &lt;b&gt; &amp; &quot;c&quot;\u{7}""#)
        .says("<failure message=")
        .says(r#"failures="1""#);
}

#[test]
fn a_policy_with_no_tests_fails_and_the_hook_runs_none() {
    for format in ["text", "json", "junit"] {
        Scratch::with("", "")
            .run(&format!("test --policy policy.toml --format {format}"))
            .exits(1)
            .says("has no tests");
    }
    Scratch::with(
        "[[allow]] | anyone = true | [[test]] | job.pipeline = 'a' | expect = 'deny'",
        "",
    )
    .hook("environment")
    .exits(0);
}

#[test]
fn every_example_is_strictly_valid_and_tests_each_of_its_rules() {
    let scratch = Scratch::new();
    for example in fs::read_dir(format!("{ROOT}/examples"))
        .unwrap()
        .filter(|entry| entry.as_ref().unwrap().path().is_file())
    {
        let path = example.unwrap().path();
        scratch
            .gate("validate --strict --policy")
            .arg(&path)
            .ran()
            .exits(0);
        scratch
            .gate("test --policy")
            .arg(&path)
            .ran()
            .exits(0)
            .omits("No test exercises");
    }
}

#[test]
fn init_writes_the_starter_and_never_overwrites() {
    let scratch = Scratch::new();
    scratch.run("init --policy policy.toml").exits(0);
    assert_eq!(
        scratch.run("init").exits(0).stdout,
        scratch.read("policy.toml")
    );
    scratch
        .run("validate --strict --policy policy.toml")
        .exits(0)
        .says("in audit mode");
    scratch.write("policy.toml", "mine");
    scratch
        .run("init --output policy.toml")
        .exits(78)
        .says("never overwrites");
    assert_eq!(scratch.read("policy.toml"), "mine");
}

#[test]
fn the_shipped_schema_is_current() {
    let schema = Scratch::new().run("schema").exits(0);
    let shipped = fs::read_to_string(format!("{ROOT}/policy.schema.json")).unwrap();
    assert!(
        schema.stdout == shipped,
        "run `cargo run -- schema > policy.schema.json`"
    );
    assert!(
        schema.json()["definitions"]["rule"]["properties"]["unless"]["properties"]["queues"]["description"].is_string()
    );
}

#[test]
fn a_reader_that_leaves_early_is_no_error() {
    let scratch = Scratch::with(
        "[[allow]] | anyone = true | [[test]] | job.pipeline = 'a' | expect = 'allow'",
        "",
    );
    scratch.write(
        "log",
        include_str!("../../data/audit-v1.jsonl")
            .lines()
            .next()
            .unwrap(),
    );
    for command in [
        "schema",
        "init",
        "completions zsh",
        "diff policy.toml policy.toml",
        "test --policy policy.toml",
        "access --policy policy.toml",
        "replay --log log --policy policy.toml",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = std::process::Command::new(GATE)
            .args(command.split(' '))
            .current_dir(scratch.path(""))
            .stdout(writer)
            .output()
            .unwrap();
        assert_eq!(
            (output.status.code(), output.stderr),
            (Some(0), Vec::new()),
            "{command}"
        );
    }
}
