//! `install` and `uninstall` on the hooks that people have, held against real shells.

use std::fs;
use std::os::unix::fs::symlink;

use buildkite_gate_enforce::agent::shell;
use buildkite_gate_host::script;
use fastrand::Rng;

use crate::support::*;

#[test]
fn a_hook_that_may_not_run_the_line_is_left_alone_with_instructions() {
    for (script, mode, cause) in [
        ("#!/bin/sh\r\ntrue\r\n", 0o755, "CRLF"),
        ("\u{feff}#!/bin/sh\n", 0o755, "byte-order mark"),
        ("t\0r\0", 0o755, "UTF-16"),
        ("#!/bin/sh\n", 0o644, "not executable"),
        ("#!/usr/bin/python3\n", 0o644, "not executable"),
        ("#!/bin/bash -en\n", 0o755, "not known to run"),
        ("#!/bin/sh -s\n", 0o755, "not known to run"),
        ("#!/bin/bash -t\n", 0o755, "not known to run"),
        ("#!/bin/bash -l\n", 0o755, "not known to run"),
        (
            "#!/usr/bin/env -S bash -o noexec\n",
            0o755,
            "not known to run",
        ),
        (
            "#!/usr/bin/env -S BASH_ENV=x bash\n",
            0o755,
            "not known to run",
        ),
    ] {
        let scratch = Scratch::with(OPS_ONLY, "");
        set_mode(&scratch.write("hooks/pre-bootstrap", script), mode);
        scratch
            .run(INSTALL)
            .exits(1)
            .says(cause)
            .says("hook pre-bootstrap --policy")
            .says("incomplete");
        assert_eq!(scratch.read("hooks/pre-bootstrap"), script);
    }
}

#[test]
fn every_first_line_that_is_accepted_runs_the_script_to_its_end() {
    let scratch = Scratch::new();
    let mut options = vec![
        String::new(),
        "-o pipefail".into(),
        "-o noexec".into(),
        "-o onecmd".into(),
        "-e -u".into(),
        "--".into(),
        "--version".into(),
        "x".into(),
    ];
    options.extend(
        ('a'..='z')
            .chain('A'..='Z')
            .map(|letter| format!("-{letter}")),
    );
    let mut accepted = 0;
    for start in [
        "/bin/bash",
        " /bin/bash",
        "/usr/bin/env bash",
        "/usr/bin/env -S bash",
        "bash",
    ] {
        for option in &options {
            let shebang = format!("{start} {option}");
            if shell::of_shebang(&shebang).is_ok() {
                let write =
                    format!("printf '#!%s\\ntrue\\nexit 77\\n' '{shebang}' >hook; chmod +x hook");
                let ran = scratch.shell(&format!("{write}; ./hook"));
                assert_eq!(ran.code, Some(77), "{shebang}: {}", ran.text);
                accepted += 1;
            }
        }
    }
    assert!(accepted > 30, "{accepted}");
}

#[test]
fn a_powershell_hook_is_not_hidden() {
    let scratch = Scratch::with(OPS_ONLY, "");
    scratch.write("hooks/pre-bootstrap.ps1", "exit 1");
    scratch
        .run(INSTALL)
        .exits(1)
        .says("would hide")
        .says("pre-bootstrap.ps1");
    assert!(!scratch.path("hooks/pre-bootstrap").exists());
}

#[test]
fn a_pre_bootstrap_with_no_shebang_is_joined() {
    let scratch = Scratch::with(OPS_ONLY, DEVELOPER);
    scratch.write("hooks/pre-bootstrap", "echo theirs\n");
    scratch.run(INSTALL).exits(0);
    scratch
        .shell("bash hooks/pre-bootstrap")
        .exits(77)
        .omits("theirs");
    scratch.run(UNINSTALL).exits(0);
    assert_eq!(scratch.read("hooks/pre-bootstrap"), "echo theirs\n");
}

#[test]
fn any_other_pre_bootstrap_runs_after_the_gate_and_comes_back() {
    for (make, status) in [
        (
            "printf '#!/usr/bin/env -S awk -f\\nBEGIN { exit 9 }\\n' >$h; chmod 750 $h",
            9,
        ),
        ("cp /bin/false $h", 1),
        (
            "printf '#!/bin/sh\\nexit 9\\n' >script; chmod +x script; ln -s ../script $h",
            9,
        ),
        ("echo '[[ a ]] && exit 9' >script; ln -s ../script $h", 9),
    ] {
        let scratch = Scratch::with(OPS_ONLY, "");
        scratch
            .shell(&format!("mkdir hooks; h=hooks/pre-bootstrap; {make}"))
            .exits(0);
        let state = || {
            scratch
                .shell("stat -c '%n %i %A %h' hooks/*; cksum hooks/*")
                .text
        };
        let before = state();

        scratch
            .run(&format!("{INSTALL} --dry-run"))
            .exits(0)
            .says("would be moved");
        assert_eq!(state(), before);
        scratch
            .run(&format!("{INSTALL} --queue old"))
            .exits(0)
            .says("pre-bootstrap.before-gate");
        scratch.run(INSTALL).exits(0).omits("moved");
        scratch
            .shell("hooks/pre-bootstrap")
            .exits(status)
            .says("allowed");
        scratch.write_job(&job(DEVELOPER));
        scratch.shell("hooks/pre-bootstrap").exits(77);
        scratch
            .run(UNINSTALL)
            .exits(0)
            .says("pre-bootstrap: restored");
        assert_eq!(state(), before, "{make}");
    }
}

#[test]
fn the_gate_comes_out_even_if_the_hook_that_was_moved_is_gone() {
    let scratch = Scratch::with(OPS_ONLY, "");
    scratch.write_script("hooks/pre-bootstrap", "#!/usr/bin/python3\n");
    scratch.run(INSTALL).exits(0);
    scratch.shell("rm hooks/*.before-gate").exits(0);
    scratch
        .run("doctor --hooks-dir hooks")
        .exits(1)
        .says("which is gone");
    scratch
        .run(UNINSTALL)
        .exits(0)
        .says("pre-bootstrap: removed");
}

#[test]
fn nothing_is_overwritten_to_make_room() {
    let scratch = Scratch::with(OPS_ONLY, "");
    scratch.write_script("hooks/pre-bootstrap", "#!/usr/bin/python3\n");
    scratch.write("hooks/pre-bootstrap.before-gate", "older");
    scratch.run(INSTALL).exits(1).says("which exists");
    assert_eq!(scratch.read("hooks/pre-bootstrap.before-gate"), "older");
}

#[test]
fn a_sourced_hook_that_is_a_link_or_a_program_is_left_alone() {
    for (target, cause) in [
        ("../script", "symbolic link"),
        ("../gone", "leads to no script"),
    ] {
        let scratch = Scratch::with(OPS_ONLY, "");
        scratch.write_script("script", "#!/bin/sh\n");
        fs::create_dir(scratch.path("hooks")).unwrap();
        symlink(target, scratch.path("hooks/environment")).unwrap();
        scratch.run(INSTALL).exits(1).says(cause);
        scratch.run(UNINSTALL).exits(0);
        assert!(scratch.path("hooks/environment").is_symlink());
        assert_eq!(scratch.read("script"), "#!/bin/sh\n");
    }
    let scratch = Scratch::with(OPS_ONLY, "");
    scratch.write_script("hooks/environment", "#!/usr/bin/python3\n");
    scratch.run(INSTALL).exits(1).says("not a shell script");
}

#[test]
fn every_installed_hook_follows_a_new_policy() {
    let scratch = Scratch::with(OPS_ONLY, "");
    scratch.write("other.toml", toml(""));
    scratch
        .run(&format!("{INSTALL} --hook pre-command"))
        .exits(0);
    scratch
        .run("install --hooks-dir hooks --policy other.toml")
        .exits(0);
    scratch.shell("hooks/pre-command").exits(77);
    scratch.shell("grep -r policy.toml hooks").exits(1);
}

const LINE: &str = "/bin/echo hook environment || exit $? # added by buildkite-gate";

#[test]
fn a_line_inside_a_longer_command_stays_and_is_named() {
    for (before, after) in [("if true; then", "fi"), ("cat <<END", "END")] {
        let scratch = Scratch::with(OPS_ONLY, DEVELOPER);
        let script = format!("#!/bin/sh\n{before}\n{LINE}\n{after}\n");
        scratch.write_script("hooks/environment", &script);
        scratch
            .run(INSTALL)
            .exits(1)
            .says("left on line 4")
            .says("still enforces");
        scratch.shell("hooks/environment").exits(77);
        scratch.run(UNINSTALL).exits(1).says("left on line 3");
        assert_eq!(scratch.read("hooks/environment"), script);
    }
}

/// Whatever is taken out is a command of its own, so the shell does all else as it did before.
#[test]
fn taking_the_line_out_of_a_generated_script_changes_nothing_else() {
    let pieces = [
        ("echo a", ""),
        ("set -u", ""),
        ("# it's", ""),
        ("export A=\"${B} c\"", ""),
        ("", ""),
        ("if true; then", "fi"),
        ("if", "then echo b; fi"),
        ("cat <<END", "END"),
        ("echo \"a", "\""),
        ("echo 'a", "'"),
        ("echo a \\", ""),
        ("false &&", "echo c"),
        ("f() {", "}; f"),
        ("{", "}"),
        ("echo ${B:-", "}"),
        ("echo $(", ")"),
        ("echo `", "`"),
        ("for a in 1\ndo", "done"),
        ("A=1 echo a |", "echo d"),
        ("set -u #\\", ""),
        ("echo a#'", "'"),
    ];
    let scratch = Scratch::new();
    let mut removed = 0;
    for seed in 0..rounds(150) {
        let mut rng = Rng::with_seed(seed);
        let mut text = LINE.to_owned();
        for _ in 0..rng.u8(1..3) {
            let most = if rng.bool() { 5 } else { pieces.len() };
            let (before, after) = pieces[rng.usize(..most)];
            text = format!("{before}\n{text}\n{after}");
        }
        let without = script::take_out(text.as_bytes());
        if without != text.as_bytes() {
            scratch.write("old", text.replace(LINE, "echo gate") + "\necho end");
            scratch.write("new", [&without[..], b"\necho end"].concat());
            let [old, new] =
                ["old", "new"].map(|name| scratch.shell(&format!("B=b bash {name}")).exits(0).text);
            assert_eq!(old.replace("gate\n", ""), new, "{text}");
            removed += 1;
        }
    }
    assert!(removed > 30, "{removed}");
}

#[test]
fn what_a_plugin_appends_to_the_job_file_does_not_change_the_decision() {
    let scratch = Scratch::with("[[allow]] | anyone = true | env_only = 'BUILDKITE*'", "");
    scratch.write(
        "job.env",
        "BUILDKITE_PIPELINE_SLUG=\"web\"\nexport X=y\nexport BUILDKITE_PIPELINE_SLUG=\"z\"\n",
    );
    let hook = |phase| {
        let mut hook = scratch.gate(&format!("hook {phase} --policy policy.toml"));
        hook.env("BUILDKITE_ENV_FILE", "job.env").ran()
    };
    hook("pre-command").exits(0).says("\"web\"");
    hook("pre-bootstrap").exits(78).says("line 2");
}
