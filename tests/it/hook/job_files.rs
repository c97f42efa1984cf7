//! The forms in which a job arrives.

use buildkite_gate_analysis::pasted;
use buildkite_gate_core::job::{Variables, env_file};

use crate::support::*;

const JSON: &str = include_str!("../../data/job.json");
const V3: &str = include_str!("../../data/v3.env");
const V4: &str = include_str!("../../data/v4.env");

#[test]
fn the_files_of_real_agents_hold_the_same_job() {
    let job = Variables::from_json(JSON).unwrap();
    assert_eq!(job.value("BUILDKITE_BUILD_CREATOR_TEAMS"), "everyone:dev");
    assert_eq!(job.value("COLOUR"), "\x1b[31mred\x07");
    for file in [V3, V4] {
        assert_eq!(env_file::parse(file).unwrap(), job);
        assert_eq!(pasted::parse_lines(file).unwrap(), job);
    }
}

#[test]
fn check_takes_every_form_however_it_was_saved() {
    let scratch = Scratch::with(
        "[[allow]] | teams = 'dev' | env.BUILDKITE_BUILD_CREATOR = \"Zoë O'Example\"",
        "",
    );
    let pasted = "# copied\n BUILDKITE_PIPELINE_SLUG = web\nexport BUILDKITE_SOURCE=ui\n\nBUILDKITE_BUILD_CREATOR_TEAMS=\"dev\"\n\
        BUILDKITE_BUILD_CREATOR=Zoë O'Example\nBUILDKITE_SHELL\n";
    for form in [JSON, V3, V4, &format!("{{\"env\": {JSON}}}"), pasted] {
        for bytes in as_saved(form) {
            scratch
                .gate("check --policy policy.toml --job -")
                .write_stdin(bytes)
                .ran()
                .exits(0);
        }
    }
}

#[test]
fn a_malformed_job_file_blocks_with_its_cause() {
    let scratch = Scratch::with("[[allow]] | anyone = true", "");
    for (variable, contents, cause) in [
        ("JSON_FILE", "", "not a JSON object"),
        ("JSON_FILE", r#"{"A": "1""#, "malformed JSON"),
        ("JSON_FILE", r#"{"A": "1"} x"#, "malformed JSON"),
        ("JSON_FILE", r#"{"A": 1}"#, "not a JSON string"),
        (
            "JSON_FILE",
            r#"{"env": {"BUILDKITE_PIPELINE_SLUG": "web"}}"#,
            "not a JSON string",
        ),
        (
            "JSON_FILE",
            r#"{"A": "1", "B": "", "\u0041": "1"}"#,
            "\"A\" twice",
        ),
        (
            "JSON_FILE",
            r#"{"BASH_ENV=x": ""}"#,
            "\"BASH_ENV\" goes on with `=`",
        ),
        (
            "JSON_FILE",
            r#"{"BUILDKITE_PIPELINE_SLUG": " "}"#,
            "BUILDKITE_PIPELINE_SLUG is missing",
        ),
        (
            "JSON_FILE",
            r#"{"BUILDKITE_PIPELINE_SLUG": "a", "BUILDKITE_PLUGINS": "[1]"}"#,
            "BUILDKITE_PLUGINS",
        ),
        (
            "JSON_FILE",
            r#"{"BUILDKITE_PIPELINE_SLUG": "a", "BUILDKITE_PLUGINS": "{}"}"#,
            "BUILDKITE_PLUGINS",
        ),
        ("FILE", "A=\"1\"\nA=\"1\"", "\"A\" twice"),
        (
            "FILE",
            "\nA=1",
            "line 2 is malformed: the value is not in double quotes",
        ),
        ("FILE", "A=\"1", "no closing quote"),
        ("FILE", "A=\"1\" B=\"2\"", "text after"),
        ("FILE", " A=\"1\"", "space around the name"),
        ("FILE", "A=\"\\q\"", "invalid `\\` escape"),
        ("FILE", "A=\"\\x+1\"", "invalid `\\` escape"),
        ("FILE", "A=\"\\ud800\"", "invalid `\\` escape"),
        ("FILE", "A=\"1\"\rB=\"2\"", "carriage return"),
        ("FILE", "touch ran", "not NAME="),
    ] {
        scratch.write("job", contents);
        let mut hook = scratch.gate("hook pre-bootstrap --policy policy.toml");
        hook.env(format!("BUILDKITE_ENV_{variable}"), "job")
            .ran()
            .exits(78)
            .says(cause);
    }
}

#[test]
fn a_pasted_value_of_several_lines_is_not_cut_short() {
    let scratch = Scratch::with("[[allow]] | anyone = true | commands = 'make'", "");
    for second_line in ["id", "# a comment"] {
        scratch.write(
            "job.json",
            format!("BUILDKITE_PIPELINE_SLUG=web\nBUILDKITE_COMMAND=make\n{second_line}\n"),
        );
        scratch
            .check("")
            .exits(78)
            .says("line 3")
            .says("several lines");
    }
}

#[test]
fn every_escape_of_go_is_read() {
    let job = env_file::parse(r#"A="\a\b\f\n\r\t\v\\\"\x1b\xc3\xa9\u200b\U000e0001""#).unwrap();
    assert_eq!(
        job.value("A"),
        "\x07\x08\x0c\n\r\t\x0b\\\"\x1bé\u{200b}\u{e0001}"
    );
}
