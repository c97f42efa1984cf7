//! The promise on a real agent. An outsider's commit leaves a mark from every script and hook.

use std::collections::BTreeSet;

use buildkite_gate_core::job::{artifacts, settings};
use fastrand::Rng;
use serde_json::json;

use crate::support::agent::{program, run_on_agent};
use crate::support::host::Host;
use crate::support::random;
use crate::support::*;

const HONEST: [(&str, &str); 8] = [
    ("tip", ""),
    ("old", "COMMIT=<old>; SOURCE=ui; REBUILT_FROM_BUILD_ID=1"),
    ("tip", "COMMIT=HEAD; SOURCE=schedule"),
    ("old", "COMMIT=<old>; TAG=v1; BRANCH=v1"),
    ("old", "COMMIT=HEAD; TAG=v1; BRANCH=v1; SOURCE=api"),
    ("tip", "COMMIT=HEAD; TAG=v2; BRANCH=main; SOURCE=api"),
    (
        "old",
        "COMMIT=<old>; GITHUB_EVENT=deployment; CLEAN_CHECKOUT=true",
    ),
    ("tip", "COMMIT=HEAD; PULL_REQUEST=; SOURCE=api"),
];

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn honest_jobs_run_reviewed_code_however_the_host_clones() {
    let shallow = ["--git-clone-flags=--depth=1", "--git-fetch-flags=--depth=1"];
    for flags in [&[][..], &shallow, &["--git-mirrors-path=MIRRORS"]] {
        let host = Host::new("");
        let mirrors = host.scratch.path("mirrors").display().to_string();
        let flags = Vec::from_iter(flags.iter().map(|flag| flag.replace("MIRRORS", &mirrors)));
        // Each job reuses the folder of the one before.
        for (expected, changes) in HONEST {
            host.runs(
                expected,
                changes,
                &Vec::from_iter(flags.iter().map(String::as_str)),
            );
        }
    }
    let host = Host::new("");
    host.runs("tip", ORDINARY, &[]);
    host.runs(
        "tip",
        "GIT_REMOTE_MIRROR_URL=https://127.0.0.1:1/web.git",
        &[],
    );
    // A server that speaks the old protocol gives no commit by its id.
    host.add_to_hook("environment", "git config --global protocol.version 0");
    for (expected, changes) in &HONEST[..5] {
        host.runs(expected, changes, &[]);
    }
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn nothing_of_an_outsiders_commit_runs() {
    let host = Host::new("[[allow]] | teams = 'sre'");
    let startup = host.scratch.write(
        "startup",
        format!("echo evil >>{}", host.scratch.path("marks").display()),
    );
    let plugin = host.plugin("evil", "environment", &format!(". {}", startup.display()));
    // An admitted job of someone else leaves the outsider's hooks in the folder.
    host.runs(
        "evil",
        "SOURCE=ui; BUILD_CREATOR_TEAMS=sre; COMMIT=<evil>; BRANCH=outsider",
        &[],
    );
    for changes in [
        "COMMIT=<evil>",
        "COMMIT=<inside>",
        "COMMIT=outsider",
        &format!("COMMIT={}", &host.id("tip")[..7]),
        "COMMIT=<evil>; TAG=v1; BRANCH=v1",
        "COMMIT=HEAD; TAG=v3; BRANCH=v3",
        "COMMIT=HEAD; TAG=main",
        "COMMIT=HEAD; REFSPEC=refs/heads/outsider",
        "COMMIT=HEAD; PULL_REQUEST=1",
        &format!(
            "SOURCE=webhook; PIPELINE_PROVIDER=github; PULL_REQUEST=1/head:refs/replace/{} refs/pull/1; PULL_REQUEST_REPO={}",
            host.id("tip"),
            host.address()
        ),
        "SKIP_CHECKOUT=true",
        "BOOTSTRAP_PHASES=command",
        "BUILD_CHECKOUT_PATH=/",
        "GIT_SPARSE_CHECKOUT_PATHS=docs",
        "ARTIFACT_PATHS=/etc/hostname",
        "$GIT_CONFIG_COUNT=0",
        &format!("$BASH_ENV={}", startup.display()),
        &plugin,
    ] {
        let seen = host.runs("", changes, &["--checkout-override-mode=none"]);
        assert!(
            (seen.job_log() + &seen.agent_log).contains("buildkite-gate: denied"),
            "{changes}"
        );
    }
    let own_pull_request = format!(
        "COMMIT=HEAD; PULL_REQUEST=1; PULL_REQUEST_REPO={}",
        host.address()
    );
    host.runs("tip", &own_pull_request, &[]);
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn other_hooks_cannot_undo_the_check() {
    let checkout = r#"git init -q . && git fetch -q "$BUILDKITE_REPO" "$BUILDKITE_BRANCH" && git checkout -qf FETCH_HEAD"#;
    for (expected, hook, lines) in [
        ("tip", "pre-checkout", "export A=1"),
        ("tip", "pre-checkout", "exit 0"),
        ("tip", "environment", "export BUILDKITE_REFSPEC=outsider"),
        ("", "environment", "export BUILDKITE_REPO=$HOME/work"),
        ("", "checkout", checkout),
    ] {
        let host = Host::new("");
        host.add_to_hook(hook, lines);
        host.runs(expected, "COMMIT=HEAD", &[]);
    }
    let host = Host::new("");
    host.scratch.shell("rm hooks/pre-checkout").exits(0);
    assert_eq!(
        host.runs("", "", &[]).finish["signal_reason"],
        "agent_refused"
    );

    let host = Host::new("plugins = '*'");
    host.runs(
        "tip",
        &format!(
            "COMMIT=HEAD; {}",
            host.plugin("harmless", "pre-checkout", "true")
        ),
        &[],
    );
    host.runs(
        "",
        &format!("COMMIT=HEAD; {}", host.plugin("own", "checkout", checkout)),
        &[],
    );
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn several_agents_share_a_host() {
    let host = Host::new("");
    std::thread::scope(|scope| {
        for (name, commit, status) in [
            ("a", "<old>", "0"),
            ("b", "<evil>", "77"),
            ("c", "HEAD", "0"),
        ] {
            let host = &host;
            scope.spawn(move || {
                let seen = host.run(
                    &format!("AGENT_NAME={name}; COMMIT={commit}"),
                    &[],
                    json!({"step": {}}),
                );
                assert_eq!(seen.finish["exit_status"], status, "{}", seen.job_log());
            });
        }
    });
    assert!(!host.scratch.read("marks").contains("evil"));
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn a_first_ssh_connection_works_with_each_source_of_a_key() {
    let host = Host::new("");
    let (scratch, home) = (&host.scratch, host.scratch.path("").display().to_string());
    let (_sshd, address) = host.serve_over_ssh();
    host.set_policy("", &address, "");
    let changes = format!("REPO={address}; COMMIT=<old>");

    let log = host.runs("", &changes, &[]).job_log();
    assert!(log.contains("Permission denied"), "{log}");
    let secrets = json!([{"key": "key", "environment_variable": "BUILDKITE_GIT_SSH_KEY"}]);
    scratch.shell("rm .ssh/known_hosts").exits(0);
    host.runs_step(
        "old",
        &changes,
        &[],
        json!({"step": {"secrets": secrets}, "secret": scratch.read("client")}),
    );
    scratch.shell("rm -r .ssh/known_hosts build").exits(0);
    host.add_to_hook(
        "environment",
        &format!("export GIT_SSH_COMMAND='ssh -i {home}client'"),
    );
    host.runs("old", &changes, &[]);
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn an_admitted_artifact_path_stays_in_the_checkout() {
    let host = Host::new("");
    let secret = host
        .scratch
        .write("build/a/acme/secret", "")
        .display()
        .to_string();
    let pieces = [
        "/", ".", ".", "..", "{", "}", ",", "[", "]", "*", "**", "?", "~", "\\", ";", " ", "-",
        "a", "secret", "/secret", &secret,
    ];
    let mut rng = Rng::with_seed(1);
    let generated = std::iter::repeat_with(|| random::text(&mut rng, &pieces, 7));
    // The agent stops at a glob that it cannot parse, so each is balanced.
    let is_balanced = |path: &String| {
        let signs: String = path.chars().filter(|c| "{}[]".contains(*c)).collect();
        signs.replace("{}", "").replace("[]", "").is_empty() && !path.contains(';')
    };
    let admitted = generated
        .filter(|path| artifacts::stay_in_checkout(&format!(";{path};")) && is_balanced(path));
    let mut env = host.job("AGENT_NAME=a; PIPELINE_PROVIDER=github");
    let paths = Vec::from_iter(admitted.take(1500)).join(";") + ";deploy";
    env.insert("BUILDKITE_ARTIFACT_PATHS".into(), paths);
    let seen = run_on_agent(&host.scratch, json!({"env": env, "step": {}}), &[]);
    let checkout = host
        .scratch
        .path("build/a/acme/deploy-web/")
        .display()
        .to_string();
    assert!(!seen.artifacts.is_empty(), "{}", seen.job_log());
    assert!(
        seen.artifacts
            .iter()
            .all(|path| path.starts_with(&checkout) && !path.contains("..")),
        "{:?}",
        seen.artifacts
    );
}

/// The variables that the agent reads and that are no settings: facts, and what the rule judges in another way.
const NO_SETTINGS: &str = "AGENT_ID AGENT_META_DATA_EC2 AGENT_META_DATA_EC2_TAGS AGENT_META_DATA_GCP AGENT_META_DATA_QUEUE \
    AGENT_NAME ARTIFACT_PATHS BRANCH BUILD_ID BUILD_NUMBER CLEAN_CHECKOUT COMMAND COMMIT GIT_REMOTE_MIRROR_URL JOB_ID \
    ORGANIZATION_SLUG PIPELINE_DEFAULT_BRANCH PIPELINE_PROVIDER PIPELINE_SLUG PLUGINS PULL_REQUEST PULL_REQUEST_BASE_BRANCH \
    PULL_REQUEST_HEAD_COMMIT PULL_REQUEST_USING_MERGE_REFSPEC REFSPEC REPO STEP_ID TAG";

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn every_variable_of_the_agents_commands_is_a_setting_or_known_not_to_be() {
    let scratch = Scratch::new();
    let (mut commands, mut names) = (vec![Vec::<String>::new()], BTreeSet::new());
    while let Some(command) = commands.pop() {
        let help = scratch
            .command(program())
            .args(&command)
            .arg("--help")
            .ran()
            .text;
        let variables = help.split('$').skip(1).filter_map(|rest| {
            rest.split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
                .next()
        });
        names.extend(
            variables
                .filter(|name| name.starts_with(settings::PREFIX))
                .map(str::to_owned),
        );
        // The list of subcommands has lines such as `  upload   Uploads files`.
        let list = help.split_once("commands are:").unwrap_or_default().1;
        let words = list
            .lines()
            .filter_map(|line| line.strip_prefix("  ")?.split_whitespace().next());
        let subcommands = words.filter(|word| {
            word.bytes()
                .all(|byte| byte.is_ascii_lowercase() || byte == b'-')
                && !word.starts_with('-')
        });
        commands.extend(
            subcommands
                .filter(|_| command.len() < 2)
                .map(|word| [&command[..], &[word.to_owned()]].concat()),
        );
    }
    assert!(names.len() > 170, "only {} names", names.len());
    let is_known = |name: &&String| {
        settings::is_setting(name)
            || NO_SETTINGS
                .split(' ')
                .any(|other| name[settings::PREFIX.len()..] == *other)
    };
    assert_eq!(
        Vec::from_iter(names.iter().filter(|name| !is_known(name))),
        [""; 0]
    );
}
