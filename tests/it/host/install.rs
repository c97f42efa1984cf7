//! `install` and `uninstall`.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;

use buildkite_gate_host::user::is_root;

use crate::support::*;

#[test]
fn install_creates_its_hooks_and_uninstall_removes_them() {
    let scratch = Scratch::with(OPS_ONLY, DEVELOPER);
    scratch
        .run(&format!("{INSTALL} --dry-run"))
        .exits(0)
        .says("would be created")
        .says("hook pre-bootstrap");
    assert!(!scratch.path("hooks").exists());
    scratch.run(INSTALL).exits(0).says("names no queue");
    scratch
        .shell("ls -A hooks | xargs")
        .says("environment pre-bootstrap pre-checkout\n");
    scratch.shell("hooks/pre-bootstrap").exits(77);
    scratch
        .run(&format!("{UNINSTALL} --dry-run"))
        .exits(0)
        .says("would be removed");
    scratch.run(UNINSTALL).exits(0).says("removed");
    assert_eq!(fs::read_dir(scratch.path("hooks")).unwrap().count(), 0);
    scratch.run(UNINSTALL).exits(0).says("is not in the hooks");
}

#[test]
fn the_line_goes_first_in_a_shell_hook_which_comes_back_byte_for_byte() {
    hooks_come_back(None, None);
}

#[test]
#[ignore = "needs root"]
fn as_root_a_hook_keeps_its_owner() {
    hooks_come_back(Some(1234), Some(5678));
}

/// Installs into shell hooks that were first given to this owner and group, and uninstalls.
fn hooks_come_back(owner: Option<u32>, group: Option<u32>) {
    let scripts: [&[u8]; 7] = [
        b"#!/bin/bash\nset -eu\necho secret\n",
        b"#!/usr/bin/env bash\n# caf\xe9\necho secret",
        b"#! /bin/sh -e\n\n\necho secret\n\n",
        b"echo secret\n",
        b"#!/bin/sh\n",
        b"#!/bin/sh",
        b"",
    ];
    for script in scripts {
        let scratch = Scratch::with(OPS_ONLY, DEVELOPER);
        let hook = scratch.write("hooks/environment", script);
        set_mode(&hook, 0o640);
        chown(&hook, owner, group).unwrap();
        let state = || {
            (
                fs::read(&hook).unwrap(),
                fs::metadata(&hook)
                    .map(|file| (file.mode(), file.uid(), file.gid()))
                    .unwrap(),
            )
        };
        let before = state();

        scratch.run(&format!("{INSTALL} --queue old")).exits(0);
        scratch.run(INSTALL).exits(0).says("  - ").says("  + ");
        let (installed, inode) = (state(), fs::metadata(&hook).unwrap().ino());
        assert_eq!(installed.1, before.1);
        scratch
            .shell(". hooks/environment")
            .exits(77)
            .omits("secret")
            .omits("\"old\"");
        scratch.run(INSTALL).exits(0).says("has the gate already");
        assert_eq!(
            (state(), fs::metadata(&hook).unwrap().ino()),
            (installed, inode)
        );
        scratch.run(UNINSTALL).exits(0).says("restored");
        assert_eq!(state(), before);
    }
}

#[test]
fn lines_added_to_a_created_hook_outlive_the_gate() {
    let scratch = Scratch::with(OPS_ONLY, "");
    scratch.run(INSTALL).exits(0);
    scratch.shell("echo 'export A=1' >>hooks/environment");
    scratch.run(UNINSTALL).exits(0);
    assert_eq!(scratch.read("hooks/environment"), "#!/bin/sh\nexport A=1\n");
}

#[test]
fn odd_paths_and_queues_stay_words_in_the_line() {
    let scratch = Scratch::with(OPS_ONLY, DEVELOPER);
    let script = r#"d="it's a \"\$(touch ran)\" #"; mkdir "$d"; cp "$GATE" policy.toml "$d"
        "./$d/buildkite-gate" install --hooks-dir "$d/hooks" --policy "$d/policy.toml" --hook pre-command --queue 'a b;c' >/dev/null
        "./$d/hooks/pre-command""#;
    scratch
        .shell(script)
        .exits(77)
        .says("queue \"a b;c\"")
        .says("only pre-bootstrap runs before");
    assert!(!scratch.path("ran").exists());
    scratch
        .gate(INSTALL)
        .args(["--queue", "a\nb"])
        .ran()
        .exits(78)
        .says("control character");
}

#[test]
fn install_refuses_a_policy_that_is_invalid_or_fails_its_tests() {
    let scratch = Scratch::with("[[allow]] | team = 'a'", "");
    scratch.run(INSTALL).exits(78).says("did you mean `teams`");
    scratch.write(
        "policy.toml",
        toml("[[test]] | job.pipeline = 'web' | expect = 'allow'"),
    );
    scratch
        .run(INSTALL)
        .exits(1)
        .says("policy.toml:2: test")
        .says("Nothing was installed");
    assert!(!scratch.path("hooks").exists());
}

#[test]
fn install_never_quietly_leaves_the_gate_idle() {
    let scratch = Scratch::with(OPS_ONLY, "");
    let install = "$GATE install --agent-user nobody --hooks-dir a/hooks";
    scratch
        .shell(&format!(
            "chmod 755 .; umask 077; {install} --policy policy.toml"
        ))
        .exits(0)
        .omits("does NOT run");
    scratch
        .shell(&format!("{install} --dry-run"))
        .exits(78)
        .says("to use with --policy");
    scratch
        .shell(&format!("chmod 700 a; {install} --policy policy.toml"))
        .says("does NOT run");
    scratch
        .shell(&format!(
            "chmod 750 a/hooks; {install} --policy policy.toml"
        ))
        .exits(1)
        .says("does NOT run");
}

#[test]
fn the_hooks_are_found_through_the_agents_configuration() {
    let scratch = Scratch::with(OPS_ONLY, "");
    scratch.write_script("agent/buildkite-agent", "#!/bin/sh\n");
    scratch.write(
        ".buildkite-agent/buildkite-agent.cfg",
        "hooks-path: ~/in-home\nqueue: a\n",
    );
    let install = || {
        let mut install = scratch.gate("install --policy policy.toml --agent-user no-such-user");
        install
            .env("HOME", scratch.path(""))
            .env("BUILDKITE_AGENT_CONFIG", "")
            .env("PATH", scratch.path("agent"))
            .ran()
    };
    install()
        .exits(0)
        .says("in-home/pre-bootstrap: created")
        .omits("warning");
    scratch.write(
        "agent/buildkite-agent.cfg",
        format!("hooks-path=\"{}\"", scratch.path("beside").display()),
    );
    install()
        .exits(0)
        .says("beside/pre-bootstrap: created")
        .says("names no queue");
    scratch.write("agent/buildkite-agent.cfg", "token=hunter2");
    install()
        .exits(78)
        .says("sets no hooks-path")
        .omits("hunter2");
}

#[test]
#[ignore = "needs root"]
fn as_root_lock_leaves_the_agent_the_folders_that_it_writes_in() {
    assert!(is_root());
    let scratch = Scratch::with(OPS_ONLY, "");
    let etc = scratch.path("etc").display().to_string();
    let config =
        format!("hooks-path={etc}/hooks\nplugins-path={etc}/plugins\nbuild-path={etc}/a/b");
    scratch.write("etc/buildkite-agent.cfg", config);
    let lock = "chown -R nobody etc; $GATE install --lock --agent-user nobody --policy policy.toml \
        --agent-config etc/buildkite-agent.cfg >/dev/null 2>&1 && stat -c %U etc etc/{hooks,plugins,a,a/b} | xargs";
    assert_eq!(
        scratch.shell(lock).exits(0).text,
        "root root nobody nobody nobody\n"
    );

    // A job can have put a link on the way.
    scratch
        .shell("rm -r etc/a; mkdir elsewhere; ln -s ../elsewhere etc/a")
        .exits(0);
    scratch.shell(lock).exits(1);
    assert!(!scratch.path("elsewhere/b").exists());
}

#[test]
fn lock_needs_root() {
    let scratch = Scratch::with(OPS_ONLY, "");
    scratch
        .shell("cp \"$GATE\" gate; chmod 755 . gate")
        .exits(0);
    let mut gate = std::process::Command::new(scratch.path("gate"));
    if is_root() {
        gate.uid(65534);
    }
    scratch
        .prepare(gate)
        .args(INSTALL.split(' '))
        .args(["--lock", "--agent-user", "nobody"])
        .ran()
        .exits(78)
        .says("has to run as root");
    assert!(!scratch.path("hooks").exists());
}

#[test]
#[ignore = "needs root"]
fn as_root_lock_gives_the_agents_files_to_root() {
    assert!(is_root());
    let scratch = Scratch::with(OPS_ONLY, "");
    let config = scratch.write(
        "etc/buildkite-agent.cfg",
        format!("hooks-path={}", scratch.path("etc/hooks").display()),
    );
    set_mode(&config, 0o600);
    scratch.write_script("etc/hooks/lib/more", "");
    let lock = || {
        scratch.run("install --lock --agent-user nobody --agent-config etc/buildkite-agent.cfg --policy policy.toml")
    };
    scratch
        .shell("chown -R nobody etc; chmod 775 etc etc/hooks")
        .exits(0);
    lock().exits(0).says("locked");
    assert_eq!(
        scratch
            .shell("find etc ! -user root -o -perm -020 -o ! -perm -040")
            .exits(0)
            .text,
        ""
    );
    let group = scratch.shell("id -g nobody").stdout.trim().parse().unwrap();
    assert_eq!(
        fs::metadata(&config)
            .map(|file| (file.gid(), file.mode() & 0o777))
            .unwrap(),
        (group, 0o640)
    );

    scratch
        .shell("install -m 600 -g $(id -g nobody) /dev/null etc/hooks/key")
        .exits(0);
    scratch.shell("touch private open; chmod 600 private; chown nobody open; ln -s ../../open etc/hooks/a; ln private etc/hooks/b").exits(0);
    lock().exits(1).says("symbolic link").says("hard link");
    assert_eq!(
        ["private", "etc/hooks/key"]
            .map(|name| fs::metadata(scratch.path(name)).unwrap().mode() & 0o777),
        [0o600; 2]
    );
}
