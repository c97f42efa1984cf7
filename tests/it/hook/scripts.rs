//! `hook`, and the scripts that call it, without an agent.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use predicates::str::contains;

use crate::support::*;

#[test]
fn the_hook_scripts_block_whether_run_or_sourced() {
    for phase in ["pre-bootstrap", "environment", "pre-command"] {
        for (changes, status) in [("", 0), (DEVELOPER, 77), ("-PIPELINE_SLUG", 78)] {
            let scratch = Scratch::with(OPS_ONLY, changes);
            place_hook(&scratch, phase);
            scratch.shell(&format!("hooks/{phase}")).exits(status);
            let sourced = scratch
                .shell(&format!(". hooks/{phase}; echo went on"))
                .exits(status);
            assert_eq!(sourced.text.contains("went on"), status == 0);
        }
    }
}

#[test]
fn the_job_comes_from_the_json_file_then_the_other_then_the_process() {
    let scratch = Scratch::with(OPS_ONLY, "PIPELINE_SLUG=from-json");
    scratch.write("job.env", "BUILDKITE_PIPELINE_SLUG=\"from-file\"\n");
    let hook = |arguments: &str, json: &str, file: &str| {
        let files = [
            ("BUILDKITE_ENV_JSON_FILE", json),
            ("BUILDKITE_ENV_FILE", file),
        ];
        scratch
            .gate(&format!("hook {arguments} --policy policy.toml"))
            .envs(job("PIPELINE_SLUG=from-process"))
            .envs(files)
            .assert()
    };
    hook("environment", "job.json", "job.env").stderr(contains("from-json"));
    hook("pre-bootstrap", "", "job.env").stderr(contains("from-file"));
    hook("pre-command", "", "")
        .code(0)
        .stderr(contains("from-process"));
    hook("environment --from-env", "gone", "gone")
        .code(0)
        .stderr(contains("from-process"));
    hook("environment", "gone", "job.env")
        .code(78)
        .stderr(contains("job file gone"));
    hook("environment", "", "gone")
        .code(78)
        .stderr(contains("job file gone"));
    hook("pre-bootstrap", "", "")
        .code(78)
        .stderr(contains("BUILDKITE_ENV_JSON_FILE"));
    hook("pre-bootstrap --from-env", "job.json", "").code(78);
}

#[test]
fn the_process_environment_need_not_be_utf8() {
    let scratch = Scratch::with("[[allow]] | anyone = true | [[deny]] | env.A = 'x*'", "");
    for (value, status) in [(b"x\xff", 77), (b"\xffx", 0)] {
        let mut hook = scratch.gate("hook environment --policy policy.toml");
        hook.envs(job(""))
            .env("A", OsStr::from_bytes(value))
            .env(OsStr::from_bytes(b"\xfe"), "1")
            .ran()
            .exits(status);
    }
}

#[test]
fn audit_mode_blocks_nothing_once_its_policy_has_loaded() {
    let scratch = Scratch::with("mode = 'audit'", "");
    scratch
        .hook("environment")
        .exits(0)
        .says("would have blocked")
        .says("no allow rule");
    scratch.check("").exits(77);
    scratch.write("job.json", "{");
    scratch.hook("environment").exits(0).says("malformed");
    scratch.write("policy.toml", toml("mode = 'audit' | nonsense = 1"));
    scratch.hook("environment").exits(78).says("nonsense");
}

#[test]
fn a_missing_or_world_writable_policy_blocks() {
    let scratch = Scratch::with("mode = 'audit' | [[allow]] | anyone = true", "");
    set_mode(&scratch.path("policy.toml"), 0o646);
    scratch.hook("environment").exits(78).says("world-writable");
    scratch.check("").exits(0);
    std::fs::remove_file(scratch.path("policy.toml")).unwrap();
    scratch
        .hook("environment")
        .exits(78)
        .says("policy.toml: No such file")
        .says("+++ ");
}

#[test]
fn broken_output_never_changes_a_hooks_answer() {
    for (changes, status) in [("", 0), (DEVELOPER, 77)] {
        let scratch = Scratch::with(OPS_ONLY, changes);
        let full_disk = if cfg!(target_os = "linux") {
            ">/dev/full 2>&1"
        } else {
            ""
        };
        for redirection in [">&- 2>&-", full_disk] {
            scratch
                .shell(&format!(
                    "$GATE hook environment --policy policy.toml {redirection}"
                ))
                .exits(status);
        }
        for command in ["hook environment", "check"] {
            let (reader, writer) = std::io::pipe().unwrap();
            drop(reader);
            let mut gate = std::process::Command::new(GATE);
            gate.args(command.split(' '))
                .arg("--policy")
                .arg(scratch.path("policy.toml"));
            gate.env("BUILDKITE_ENV_JSON_FILE", scratch.path("job.json"))
                .env("PATH", "");
            assert_eq!(
                gate.stderr(writer.try_clone().unwrap())
                    .stdout(writer)
                    .status()
                    .unwrap()
                    .code(),
                Some(status)
            );
        }
    }
}
