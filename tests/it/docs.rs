//! The README and docs/ against the product. In each page, in order:
//!
//! - a `toml` block is a policy, or the part of one after `version = 1`, that validates and passes its tests;
//! - a block marked `file=NAME` is saved under that name, or has to equal the repository's file of that name;
//! - a `console` block's commands are run, and have to print what the page shows;
//! - in an `sh` block, which needs a real host, each call of the gate has to be valid usage.
//!
//! `BLESS=1 cargo test docs::` rewrites the output of `console` blocks.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::*;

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
}

fn run_console(scratch: &Scratch, block: &str) -> String {
    let mut lines = block.lines();
    let mut transcript = String::new();
    while let Some(line) = lines.next() {
        let Some(mut command) = line.strip_prefix("$ ").map(str::to_owned) else {
            continue;
        };
        while command.ends_with('\\') {
            command = format!("{command}\n{}", lines.next().unwrap());
        }
        let folder = Path::new(GATE).parent().unwrap().display();
        let line = command.replace("cargo run -q --", "buildkite-gate");
        let ran = scratch.shell(&format!(
            "unset BUILDKITE_ENV_JSON_FILE; PATH='{folder}':$PATH; exec 2>&1; {line}"
        ));
        transcript += &format!("$ {command}\n{}", ran.stdout);
    }
    transcript
}

fn check_usage(scratch: &Scratch, block: &str) {
    for line in block.replace("\\\n", "").lines() {
        let line = line
            .trim()
            .trim_start_matches("sudo ")
            .trim_start_matches("/usr/bin/");
        if let Some(arguments) = line.strip_prefix("buildkite-gate ") {
            // clap reports an unknown command or flag before it acts on a later `--help`.
            let arguments = arguments.split(['|', '>', '#']).next().unwrap();
            scratch.run(&format!("{arguments} --help")).exits(0);
        }
    }
}

#[test]
fn every_policy_and_command_in_the_docs_is_as_shown() {
    for page in pages() {
        let scratch = Scratch::new();
        scratch
            .shell(&format!("cp -R '{ROOT}/examples' ."))
            .exits(0);
        let text = fs::read_to_string(&page).unwrap();
        let mut parts: Vec<_> = text.split("\n```").map(str::to_owned).collect();
        for part in parts.iter_mut().skip(1).step_by(2) {
            let (info, block) = part
                .split_once('\n')
                .map(|(info, block)| (info, format!("{block}\n")))
                .unwrap();
            if let Some((_, name)) = info.split_once("file=") {
                if let Ok(real) = fs::read_to_string(Path::new(ROOT).join(name)) {
                    assert!(
                        real.starts_with(&block),
                        "{} is out of step with {name}",
                        page.display()
                    );
                } else {
                    scratch.write(name, &block);
                }
            }
            match info.split(' ').next().unwrap() {
                "toml" if !info.contains("mistaken") => check_policy(&scratch, &block),
                "sh" => check_usage(&scratch, &block),
                "console" => {
                    *part = format!("{info}\n{}", run_console(&scratch, &block).trim_end())
                }
                _ => {}
            }
        }
        let actual = parts.join("\n```");
        if std::env::var_os("BLESS").is_some() {
            fs::write(&page, &actual).unwrap();
        } else if let Some((shown, printed)) =
            text.lines().zip(actual.lines()).find(|(a, b)| a != b)
        {
            panic!(
                "{} shows\n{shown}\nbut the command prints\n{printed}",
                page.display()
            );
        } else {
            assert_eq!(text, actual);
        }
    }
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
                fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && anchor(line) == fragment)
            };
            assert!(
                target.exists() && (fragment.is_empty() || has_heading()),
                "{}: {link}",
                page.display()
            );
        }
    }
}
