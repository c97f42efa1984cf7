//! The README and docs/ against the product. Each page gets a scratch folder, and its code blocks are checked in order:
//!
//! - A block marked `file=NAME` is saved under that name. If the repository has such a file, the block has to be the
//!   start of it instead. A block marked `append=NAME` is added to the end of a file that was saved earlier.
//! - A `toml` block is a policy, or the part of one after `version = 1`. It has to validate and pass its tests, unless
//!   it is marked `invalid`. If it mentions production, it has to keep an outsider out of there.
//! - In a `console` block, each `$ ` command runs in its own bash with `pipefail`, and has to print what the page
//!   shows. It has to exit with 0, unless its output in the page ends with a line like `[exit status 77]`.
//! - A table of conditions and jobs, with "yes" or "no" for an `allow` and a `deny` rule, is run through `check`.
//! - An `sh` block needs a real host, so it is not run. Each call of the gate in it has to be valid usage.
//!
//! `BLESS=1 cargo test docs::` rewrites the output in `console` blocks. It never changes an exit status: a command with
//! the wrong status fails the test, and its page is left as it was.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::*;

/// What the pages show in place of the scratch folder and of the gate's path, which differ on every machine.
const SHOWN_FOLDER: &str = "/home/kim/demo";
const SHOWN_GATE: &str = "/home/kim/buildkite-gate/target/debug/buildkite-gate";

const FENCE: &str = "\n```";

/// One command of a `console` block.
struct Example {
    command: String,
    /// The status that the page shows, if it shows one.
    status: Option<i32>,
}

fn pages() -> Vec<PathBuf> {
    let in_folder = |folder: &str| {
        fs::read_dir(Path::new(ROOT).join(folder))
            .unwrap()
            .map(|entry| entry.unwrap().path())
    };
    in_folder("")
        .chain(in_folder("docs"))
        .filter(|path| path.extension().is_some_and(|end| end == "md"))
        .collect()
}

/// Checks a page. With `bless`, output that differs is written into the page instead of being an error.
fn check_page(page: &Path, bless: bool) -> Result<(), String> {
    let shown = fs::read_to_string(page).unwrap();
    let actual = run_page(&shown)?;
    if actual == shown {
        return Ok(());
    }
    if bless {
        fs::write(page, actual).unwrap();
        return Ok(());
    }
    match shown
        .lines()
        .zip(actual.lines())
        .find(|(shown, printed)| shown != printed)
    {
        Some((shown, printed)) => Err(format!(
            "the page shows\n{shown}\nbut the command prints\n{printed}"
        )),
        None => Err("the page and the commands' output differ in their line ends".into()),
    }
}

/// An agent that posts no annotation. It has the real one read a pipeline, if `BUILDKITE_AGENT_BIN`
/// names that. Otherwise it can read only the tutorial's.
fn agent_script() -> String {
    const TUTORIAL_PIPELINE: &str = r#"{"steps": [
        {"label": "Test", "command": "./test", "agents": {"queue": "default"}}, "wait",
        {"label": "Deploy", "command": "./deploy", "agents": {"queue": "production"}}]}"#;
    let upload = match std::env::var("BUILDKITE_AGENT_BIN") {
        Ok(agent) => format!("exec '{agent}' \"$@\""),
        Err(_) => format!("echo '{TUTORIAL_PIPELINE}'"),
    };
    format!("#!/bin/sh\n[ \"$1\" != pipeline ] || {upload}\n/bin/cat >/dev/null\n")
}

/// Checks each block of a page, and returns the page with the output that its commands really print.
fn run_page(text: &str) -> Result<String, String> {
    let scratch = Scratch::new();
    scratch
        .shell(&format!(
            "cp -R '{ROOT}/examples' '{ROOT}/examples/tutorial/'* ."
        ))
        .exits(0);
    scratch.write_script(".bin/buildkite-agent", &agent_script());

    // Prose and code blocks alternate between the fences.
    let mut parts: Vec<String> = text.split(FENCE).map(str::to_owned).collect();
    for part in parts.iter_mut().skip(1).step_by(2) {
        let (info, body) = part.split_once('\n').unwrap();
        let words: Vec<&str> = info.split_whitespace().collect();
        let contents = save_block(&scratch, &words, &format!("{body}\n"))?;
        match words.first().copied() {
            Some("toml") if !words.contains(&"invalid") => check_policy(&scratch, &contents),
            Some("sh") => check_usage(&scratch, body),
            Some("console") => *part = format!("{info}\n{}", run_console(&scratch, body)?),
            _ => {}
        }
    }
    Ok(parts.join(FENCE))
}

/// Acts on `file=` or `append=` among the words after a block's fence. Returns the block, or after `append=` the whole
/// file.
fn save_block(scratch: &Scratch, words: &[&str], block: &str) -> Result<String, String> {
    for word in words {
        if let Some(name) = word.strip_prefix("append=") {
            let contents = format!("{}\n{block}", scratch.read(name));
            scratch.write(name, &contents);
            return Ok(contents);
        }
        if let Some(name) = word.strip_prefix("file=") {
            match fs::read_to_string(Path::new(ROOT).join(name)) {
                Ok(real) if real.starts_with(block) => {}
                Ok(_) => return Err(format!("the page is out of step with {name}")),
                Err(_) => {
                    scratch.write(name, block);
                }
            }
        }
    }
    Ok(block.to_owned())
}

fn check_policy(scratch: &Scratch, text: &str) {
    scratch.write(
        "block.toml",
        if text.contains("version = 1") {
            text.to_owned()
        } else {
            toml(text)
        },
    );
    scratch
        .run("validate --strict --policy block.toml")
        .exits(0);
    if text.contains("[[test]]") {
        scratch.run("test --policy block.toml").exits(0);
    }
    refuses_an_outsider(&scratch.read("block.toml"));
}

/// An outsider is in no team that a policy names. They can create a pipeline and a repository, start
/// its builds in any way, and name anyone as the author of a commit.
fn refuses_an_outsider(text: &str) {
    if !text.contains("production") {
        return;
    }
    let policy = load(text);
    let own = "PIPELINE_SLUG=deploy-mine; REPO=git@github.com:acme/mine.git; PIPELINE_DEFAULT_BRANCH=main; \
        BUILD_CREATOR_EMAIL=outsider@example.com; BUILD_CREATOR_TEAMS=everyone";
    for changes in [
        "",
        "SOURCE=api",
        "SOURCE=schedule",
        "SOURCE=webhook; BUILD_CREATOR_TEAMS=everyone:ops",
        "SOURCE=webhook; BRANCH=v1.0; TAG=v1.0",
        "SOURCE=webhook; REPO=git@github.com:acme/web.git",
        "SOURCE=trigger_job; TRIGGERED_FROM_BUILD_PIPELINE_SLUG=release",
        "PIPELINE_SLUG=deploy-web; REPO=git@github.com:acme/web.git; SOURCE=webhook; BRANCH=topic",
    ] {
        let job = job(&format!("{own}; {changes}"));
        assert!(
            denies(&policy, &job, NOW.parse().unwrap()),
            "{text}\nadmits {job:#?}"
        );
    }
}

#[test]
fn no_example_lets_an_outsider_into_production() {
    for example in fs::read_dir(format!("{ROOT}/examples")).unwrap() {
        let path = example.unwrap().path();
        if path.is_dir() {
            continue;
        }
        let text = fs::read_to_string(path).unwrap();
        assert!(text.contains("name = \"an outsider"), "{text}");
        refuses_an_outsider(&text);
    }
}

fn check_usage(scratch: &Scratch, block: &str) {
    for line in block.replace("\\\n", "").lines() {
        let line = line
            .trim()
            .trim_start_matches("sudo ")
            .trim_start_matches("/usr/bin/");
        let (name, arguments) = line.split_once(' ').unwrap_or((line, ""));
        let programs = [
            ("buildkite-gate", GATE),
            ("buildkite-gate-sync", crate::support::api::SYNC),
        ];
        if let Some((_, program)) = programs.iter().find(|(known, _)| *known == name) {
            // clap reports an unknown command or flag before it acts on a later `--help`.
            let arguments = arguments.split(['|', '>', '#']).next().unwrap();
            let mut command = scratch.command(program);
            command
                .args(arguments.split_whitespace())
                .arg("--help")
                .ran()
                .exits(0);
        }
    }
}

/// Runs the commands of a `console` block, and returns the block with their real output. The statuses are copied from
/// the page, never from a command, so blessing cannot change them.
fn run_console(scratch: &Scratch, block: &str) -> Result<String, String> {
    let mut lines = Vec::new();
    for Example { command, status } in examples(block) {
        let (output, code) = run_command(scratch, &command);
        let expected = status.unwrap_or(0);
        if code != expected {
            return Err(format!(
                "`{command}` exits with {code}, but the page expects {expected}:\n{output}"
            ));
        }
        if output.lines().any(|line| shown_status(line).is_some()) {
            return Err(format!(
                "`{command}` prints a line that would be read as its expected status"
            ));
        }
        lines.push(format!("$ {command}"));
        lines.extend(output.trim_end().lines().map(str::to_owned));
        if let Some(status) = status {
            lines.push(format!("[exit status {status}]"));
        }
    }
    Ok(lines.join("\n"))
}

/// A command starts with `$ `, and goes on while its lines end in a backslash. The lines after it are its output.
fn examples(block: &str) -> Vec<Example> {
    let mut examples: Vec<Example> = Vec::new();
    for line in block.lines() {
        if let Some(command) = line.strip_prefix("$ ") {
            examples.push(Example {
                command: command.to_owned(),
                status: None,
            });
            continue;
        }
        let example = examples
            .last_mut()
            .expect("a console block starts with a command");
        if example.command.ends_with('\\') {
            example.command += &format!("\n{line}");
        } else {
            assert!(
                example.status.is_none(),
                "the status of `{}` has to be its last line",
                example.command
            );
            example.status = shown_status(line);
        }
    }
    examples
}

fn shown_status(line: &str) -> Option<i32> {
    line.strip_prefix("[exit status ")?
        .strip_suffix(']')?
        .parse()
        .ok()
}

/// Returns what a terminal would show, and the exit status.
fn run_command(scratch: &Scratch, command: &str) -> (String, i32) {
    let gate = fs::canonicalize(GATE).unwrap();
    let folder = fs::canonicalize(scratch.path("")).unwrap();
    let path = format!(
        "{}:{}/.bin",
        gate.parent().unwrap().display(),
        folder.display()
    );
    let command = command.replace("cargo run -q --", "buildkite-gate");
    let setup =
        format!("set -o pipefail; unset BUILDKITE_ENV_JSON_FILE; PATH='{path}':$PATH; exec 2>&1");
    let ran = scratch.shell(&format!("{setup}; {command}"));
    let output = ran
        .stdout
        .replace(gate.to_str().unwrap(), SHOWN_GATE)
        .replace(folder.to_str().unwrap(), SHOWN_FOLDER);
    (output, ran.code.expect("the command was ended by a signal"))
}

#[test]
fn every_policy_and_command_in_the_docs_is_as_shown() {
    let bless = std::env::var_os("BLESS").is_some();
    let mut failures = Vec::new();
    for page in pages() {
        if let Err(error) = check_page(&page, bless) {
            failures.push(format!("{}: {error}", page.display()));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

/// Such a row has a condition, a job's flags, and whether an `allow` and a `deny` rule match that job.
#[test]
fn every_example_of_granting_and_refusing_is_as_shown() {
    let mut rows = 0;
    for page in pages() {
        for line in fs::read_to_string(page).unwrap().lines() {
            let cells: Vec<_> = line
                .split('|')
                .map(|cell| cell.trim_matches([' ', '`']))
                .collect();
            let ["", condition, flags, admits @ ("yes" | "no"), refuses, ""] = cells[..] else {
                continue;
            };
            let names_people = condition.contains("teams");
            let who = if names_people { "" } else { "anyone = true" };
            let allow = format!("[[allow]] | {who} | {condition}");
            let deny =
                format!("[[allow]] | anyone = true | allow_forks = true | [[deny]] | {condition}");
            for (policy, is_allowed) in [(allow, admits == "yes"), (deny, refuses == "no")] {
                let check = format!("check --policy policy.toml --pipeline web {flags}");
                let ran = Scratch::with(&policy, "").run(&check);
                let status = if is_allowed { 0 } else { 77 };
                assert_eq!(ran.code, Some(status), "{line}\n{policy}\n{}", ran.text);
            }
            rows += 1;
        }
    }
    assert!(rows > 30);
}

fn console_page(block: &str) -> String {
    format!("# A page\n\n```console\n{block}\n```\n")
}

#[test]
fn a_wrong_exit_status_fails_even_when_blessing() {
    let cases = [
        ("$ exit 77", "exits with 77, but the page expects 0"),
        (
            "$ true\n[exit status 77]",
            "exits with 0, but the page expects 77",
        ),
        (
            "$ exit 78\n[exit status 77]",
            "exits with 78, but the page expects 77",
        ),
        ("$ false | cat", "exits with 1, but the page expects 0"),
        (
            "$ echo new\nold\n$ false\n$ true",
            "exits with 1, but the page expects 0",
        ),
        (
            "$ echo '[exit status 77]'",
            "would be read as its expected status",
        ),
    ];
    let scratch = Scratch::new();
    for (block, expected_error) in cases {
        for bless in [false, true] {
            let page = scratch.write("page.md", console_page(block));
            let error = check_page(&page, bless).unwrap_err();
            assert!(error.contains(expected_error), "{block}: {error}");
            assert_eq!(scratch.read("page.md"), console_page(block));
        }
    }
}

#[test]
fn blessing_rewrites_the_output_and_keeps_the_status() {
    let scratch = Scratch::new();
    let page = scratch.write(
        "page.md",
        console_page("$ echo new; exit 77\nold\n[exit status 77]"),
    );
    assert_eq!(
        check_page(&page, false).unwrap_err(),
        "the page shows\nold\nbut the command prints\nnew"
    );

    check_page(&page, true).unwrap();
    assert_eq!(
        scratch.read("page.md"),
        console_page("$ echo new; exit 77\nnew\n[exit status 77]")
    );
    check_page(&page, false).unwrap();
}

#[test]
fn every_link_between_pages_leads_somewhere() {
    let anchor = |heading: &str| {
        let kept = heading
            .trim_start_matches(['#', ' '])
            .replace(|c: char| !c.is_alphanumeric() && !" -_".contains(c), "");
        kept.to_lowercase().replace(' ', "-")
    };
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        for link in text
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
            .filter(|link| !link.contains("://"))
        {
            let (file, fragment) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };
            let has_heading = || {
                fs::read_to_string(&target).unwrap().lines().any(|line| {
                    let is_heading = line.starts_with('#') && anchor(line) == fragment;
                    is_heading || line.contains(&format!("<a id=\"{fragment}\">"))
                })
            };
            assert!(
                target.exists() && (fragment.is_empty() || has_heading()),
                "{}: {link}",
                page.display()
            );
        }
    }
}
