//! `command_patterns`, held against real shells.

use fastrand::Rng;

use crate::support::random::text;
use crate::support::tables::holds;
use crate::support::*;

#[test]
fn either_key_is_enough() {
    holds(
        "commands = 'make *' | command_patterns = './deploy envs/*.yml'",
        &[
            ("COMMAND=make *", true, true),
            ("COMMAND=make all", false, false),
            ("COMMAND= ./deploy envs/eu-1.yml\n", true, true),
            ("COMMAND=./deploy envs/a\nid >b.yml", false, false),
            ("COMMAND=./deploy envs/../a.yml", false, false),
        ],
    );
}

#[test]
fn a_shell_passes_an_admitted_word_on_as_it_is_and_runs_nothing_else() {
    let mut pieces = vec!["a", "Z9", "..", "é", "\u{a0}", "\u{85}", "\n", "\r", "\t"];
    let punctuation: Vec<String> = (' '..='~')
        .filter(|c| !c.is_alphanumeric())
        .map(String::from)
        .collect();
    pieces.extend(punctuation.iter().map(String::as_str));
    pieces.extend(["a", "b", ".", "/", "-"].repeat(6));

    let (mut rng, mut script, mut expected) = (Rng::with_seed(23), String::new(), String::new());
    for (before, after) in [
        ("", ""),
        ("envs/", ".yml"),
        ("\"", "\""),
        ("'", "'"),
        ("--to=", ""),
        ("{", "}"),
        (".", "/"),
    ] {
        let pattern = serde_json::json!(format!("show {before}*{after} end"));
        let policy = load(&toml(&format!(
            "[[allow]] | anyone = true | command_patterns = {pattern}"
        )));
        for word in (0..rounds(1500)).map(|_| text(&mut rng, &pieces, 4)) {
            let (mut job, command) = (job(""), format!("show {before}{word}{after} end"));
            job.insert("BUILDKITE_COMMAND".into(), command.clone());
            if allows(&policy, &job, NOW.parse().unwrap()) {
                let argument = format!("{before}{word}{after}");
                assert!(
                    !word.starts_with('-') && !argument.contains(".."),
                    "{command}"
                );
                script += &format!("{command}\n");
                expected += &format!("[{}][end]\n", argument.trim_matches(['"', '\'']));
            }
        }
    }
    assert!(expected.lines().count() > 500);

    let scratch = Scratch::new();
    scratch.write("a", "");
    scratch.write(
        "script",
        format!("show() {{ printf '[%s]' \"$@\"; echo; }}\n{script}"),
    );
    // The first two are on every machine, and CI has the others too.
    for shell in ["sh", "bash", "zsh", "busybox sh"] {
        if scratch.shell(&format!("{shell} -c true")).code == Some(0)
            || shell == "sh"
            || shell == "bash"
        {
            assert_eq!(
                scratch.shell(&format!("{shell} script")).exits(0).text,
                expected,
                "{shell}"
            );
        }
    }
}

#[test]
fn the_empty_command_stands_for_a_step_with_none() {
    for (rules, command, status) in [
        ("[[allow]] | anyone = true | commands = ''", "", 0),
        ("[[allow]] | anyone = true | commands = ''", " \n", 0),
        ("[[allow]] | anyone = true | commands = ''", "a", 77),
        ("[[allow]] | anyone = true | commands = 'a'", "", 77),
        (
            "[[allow]] | anyone = true | [[deny]] | commands = ''",
            "",
            77,
        ),
    ] {
        Scratch::with(rules, &format!("COMMAND={command}"))
            .check("")
            .exits(status);
    }
}

#[test]
fn only_the_white_space_that_a_shell_skips_may_stand_around_an_admitted_command() {
    for rule in [
        "commands = 'show --dry-run'",
        "command_patterns = 'show --*'",
    ] {
        let policy = load(&toml(&format!("[[allow]] | anyone = true | {rule}")));
        for space in ['\t', '\n', '\x0b', '\x0c', '\r', ' ', '\u{85}', '\u{a0}'] {
            for command in [
                format!("show --dry-run{space}"),
                format!("{space}show --dry-run"),
            ] {
                let scratch = Scratch::new();
                scratch.write(
                    "script",
                    format!("show() {{ printf '[%s]' \"$@\"; }}\n{command}"),
                );
                let is_same = scratch.shell("bash script").stdout == "[--dry-run]";
                let job = job(&format!("COMMAND={command}"));
                assert_eq!(
                    allows(&policy, &job, NOW.parse().unwrap()),
                    is_same,
                    "{command:?}"
                );
            }
        }
        holds(
            rule,
            &[
                ("COMMAND=show --dry-run\r\n", false, true),
                ("COMMAND=\x0cshow --dry-run", false, true),
            ],
        );
    }
    Scratch::with("[[allow]] | anyone = true | commands = 'a'", "COMMAND=a\r")
        .check("")
        .exits(77)
        .says("carriage return");
}
