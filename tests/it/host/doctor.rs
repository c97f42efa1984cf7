//! `doctor`, on a sound host and on one with each fault.

use buildkite_gate_host::user::is_root;

use crate::support::doctor::{doctor_after, host_after};
use crate::support::*;

#[test]
fn a_sound_host_passes_and_nothing_is_run_or_recorded() {
    let (scratch, ran) = doctor_after("", "");
    assert!(
        ran.exits(0)
            .text
            .lines()
            .all(|line| line.starts_with("ok "))
    );
    assert_eq!(scratch.read("log"), "");
}

/// Each case has a fault, the check that finds it, that check's status, and words of its detail.
fn finds(cases: &[(&str, &str, &str, &str)]) {
    for &(fault, check, status, detail) in cases {
        let json = doctor_after(fault, "--format json")
            .1
            .exits(i32::from(status == "fail"))
            .json();
        let finding = json["checks"]
            .as_array()
            .unwrap()
            .iter()
            .find(|finding| finding["check"] == check)
            .unwrap();
        assert!(
            finding["status"] == status && finding["mend"].is_string(),
            "{fault}: {finding}"
        );
        assert!(
            finding["detail"].as_str().unwrap().contains(detail),
            "{fault}: {finding}"
        );
    }
}

#[test]
fn each_fault_of_the_policy_is_found_and_has_a_fix() {
    finds(&[
        ("echo 'x = ' >>policy.toml", "policy", "fail", "is invalid"),
        ("chmod 600 policy.toml", "policy", "fail", "cannot read"),
        (
            "edit 's/^audit/mode = \"audit\"\\naudit/' policy.toml",
            "mode",
            "fail",
            "blocks nothing",
        ),
        (
            "edit \"s/'deny'/'allow'/\" policy.toml",
            "tests",
            "fail",
            "fails 1 test",
        ),
        ("chmod 644 log", "audit-log", "fail", "cannot write"),
        (
            "edit /audit/d policy.toml",
            "audit-log",
            "warn",
            "not recorded",
        ),
    ]);
}

#[test]
fn each_fault_of_a_hook_is_found_and_has_a_fix() {
    finds(&[
        (
            "rm etc/hooks/pre-bootstrap",
            "hook-pre-bootstrap",
            "fail",
            "is not in",
        ),
        (
            "rm etc/hooks/environment",
            "hook-environment",
            "warn",
            "is not in",
        ),
        (
            "chmod 644 etc/hooks/pre-bootstrap",
            "hook-pre-bootstrap",
            "fail",
            "cannot read or run",
        ),
        (
            "edit '1s/$/\\nexit 0/' etc/hooks/environment",
            "hook-environment",
            "fail",
            "not the first",
        ),
        (
            "edit '2s/^/# /' etc/hooks/environment",
            "hook-environment",
            "fail",
            "not the first",
        ),
        (
            "edit '2s/ || exit/ || true || exit/' etc/hooks/environment",
            "hook-environment",
            "fail",
            "altered",
        ),
        (
            "edit '1s/sh/python/' etc/hooks/environment",
            "hook-environment",
            "fail",
            "not a shell",
        ),
        (
            "edit '1s|/bin|/gone|' etc/hooks/pre-bootstrap",
            "hook-pre-bootstrap",
            "fail",
            "/gone/sh",
        ),
        (
            "rm bin/buildkite-gate",
            "hook-pre-bootstrap",
            "fail",
            "No such file",
        ),
        (
            "echo '#!/bin/sh' >bin/buildkite-gate",
            "hook-pre-bootstrap",
            "fail",
            "decided nothing",
        ),
        (
            "echo hooks-shell=/gone/bash >>etc/buildkite-agent.cfg",
            "hook-pre-bootstrap",
            "fail",
            "/gone/bash",
        ),
        (
            "sed -n 's/policy.toml/old.toml/p' etc/hooks/environment >line; cat line >>etc/hooks/environment",
            "hook-environment",
            "fail",
            "also enforces",
        ),
        (
            "echo 'hooks-shell=\"sh -n\"' >>etc/buildkite-agent.cfg",
            "hook-pre-bootstrap",
            "fail",
            "hooks-shell",
        ),
        (
            "edit '1s/$/ -s/' etc/hooks/pre-bootstrap",
            "hook-pre-bootstrap",
            "fail",
            "not known to run",
        ),
        (
            "edit '1s/$/\\nset -n/' etc/hooks/pre-bootstrap",
            "hook-pre-bootstrap",
            "fail",
            "not the first",
        ),
    ]);
}

#[test]
fn each_fault_of_the_agent_is_found_and_has_a_fix() {
    finds(&[
        (
            "edit /queue/d etc/*.cfg; edit 's/ || exit/ --queue prod&/' etc/hooks/environment",
            "queue",
            "fail",
            "names no queue",
        ),
        (
            "edit s/^queues/unless.queues/ policy.toml",
            "queue",
            "fail",
            "no allow rule covers",
        ),
        ("edit /queue/d etc/*.cfg", "queue", "fail", "names no queue"),
        (
            "edit s/production/production,queue=b/ etc/*.cfg",
            "queue",
            "fail",
            "queues \"b\" and",
        ),
        (
            "edit s/production/other/ etc/*.cfg",
            "queue",
            "fail",
            "no allow rule covers",
        ),
        (
            "edit s/4.0/3.81/ bin/buildkite-agent",
            "agent-version",
            "warn",
            "3.81",
        ),
        (
            "edit s/4.0/3.137/ bin/buildkite-agent",
            "commit-verification",
            "warn",
            "grants by branch",
        ),
        (
            "edit s/4.0/3.127/ bin/buildkite-agent; echo git-commit-verification=strict >>etc/buildkite-agent.cfg",
            "commit-verification",
            "warn",
            "3.128",
        ),
        (
            "echo checkout-override-mode=none >>etc/buildkite-agent.cfg",
            "commit-verification",
            "warn",
            "switch commit verification off",
        ),
        (
            "edit \"/hooks-path/s/$/ # don't change/\" etc/*.cfg",
            "config",
            "fail",
            "comment on line 2",
        ),
        (
            "echo queue=production >>etc/buildkite-agent.cfg",
            "config",
            "fail",
            "stops the agent",
        ),
        (
            "edit 's/path=./&$ROOT/' etc/*.cfg",
            "config",
            "fail",
            "is unknown",
        ),
    ]);
}

#[test]
fn each_file_that_a_job_can_replace_is_found_and_has_a_fix() {
    finds(&[
        ("chmod 777 bin", "binary-protected", "fail", "through"),
        (
            "mkdir -m777 open; cp /bin/sh open; edit \"1s,/bin,$PWD/open,\" etc/hooks/pre-bootstrap",
            "binary-protected",
            "fail",
            "open/sh",
        ),
        (
            "mkdir -m777 open; mv policy.toml open; ln -s open/policy.toml .",
            "policy-protected",
            "fail",
            "/open",
        ),
        ("chmod 777 .", "policy-protected", "fail", "through"),
        (
            "touch etc/hooks/pre-exit; chmod 666 etc/hooks/pre-exit",
            "hooks-protected",
            "fail",
            "pre-exit",
        ),
        (
            "chmod 666 etc/*.cfg",
            "config-protected",
            "fail",
            "can replace",
        ),
    ]);
}

#[test]
fn a_fix_keeps_the_policy_and_the_queue() {
    let fault =
        "edit 's/ || echo/ --queue production&/' etc/hooks/environment; rm etc/hooks/pre-bootstrap";
    doctor_after(fault, "")
        .1
        .exits(1)
        .says("/policy.toml --queue production --hook pre-bootstrap`");
}

#[test]
fn a_missing_file_is_not_protected_where_a_job_can_create_it() {
    let pulls = "chmod 1777 .; echo {} >policy.toml.pull";
    doctor_after(pulls, "")
        .1
        .says("ok    policy-protected")
        .says("FAIL  pull-protected")
        .says("can create")
        .says("outside the shared")
        .omits("chmod");
    let all_exist = format!("{pulls}; echo {{}} >policy.toml.state; touch policy.toml.lock");
    doctor_after(&all_exist, "").1.says("ok    pull-protected");

    for (policy, verdict) in [
        ("shared/missing/policy.toml", "FAIL"),
        ("link/policy.toml", "FAIL"),
        ("shared/private/policy.toml", "ok  "),
    ] {
        let fault = "mkdir -m1777 shared; mkdir shared/private; ln -s shared/missing link";
        doctor_after(fault, &format!("--policy {policy}"))
            .1
            .says(&format!("{verdict}  policy-protected"));
    }
}

#[test]
fn a_gate_in_additional_hooks_paths_is_sent_to_hooks_path() {
    let moved = "mv etc/hooks etc/more; mkdir etc/hooks
        echo \"additional-hooks-paths=/none, $PWD/etc/more\" >>etc/buildkite-agent.cfg";
    for (flags, diagnosis) in [
        ("", "never runs pre-bootstrap from additional-hooks-paths"),
        ("", "whose hook the agent runs later"),
        ("--hooks-dir etc/more", "only in additional-hooks-paths"),
    ] {
        let (scratch, ran) = doctor_after(moved, flags);
        ran.exits(1)
            .says(diagnosis)
            .says(&format!(
                "install --hooks-dir {} --policy {}",
                scratch.path("etc/hooks").display(),
                scratch.path("policy.toml").display()
            ))
            .omits("ok    hook-pre-bootstrap");
    }
    doctor_after(&format!("{moved}; edit /^hooks-path/d etc/*.cfg"), "")
        .1
        .exits(1)
        .says("never runs pre-bootstrap");
    doctor_after(&format!("{moved}; cp -p etc/more/* etc/hooks"), "")
        .1
        .exits(0);
}

#[test]
fn syslog_has_to_be_listening() {
    let folder = Scratch::new();
    let path = folder.path("syslog");
    set_mode(&folder.path(""), 0o755);
    let socket = std::os::unix::net::UnixDatagram::bind(&path).unwrap();
    set_mode(&path, 0o666);
    let setup = format!(
        "edit 's/^audit.*/audit.syslog = true/' policy.toml; edit 's, || exit, --syslog-socket {}&,' etc/hooks/pre-bootstrap",
        path.display()
    );
    doctor_after(&setup, "")
        .1
        .exits(0)
        .says("ok    audit-syslog");
    socket.set_nonblocking(true).unwrap();
    assert!(socket.recv(&mut [0]).is_err(), "nothing is recorded");
    drop(socket);
    doctor_after(&setup, "")
        .1
        .exits(1)
        .says("FAIL  audit-syslog");
}

#[test]
fn harmless_changes_to_a_hook_pass() {
    for change in [
        r"edit '1s/$/\nset -euo pipefail\nset -o errexit # NixOS/' etc/hooks/*p",
        "ln -s environment etc/hooks/pre-command",
        "edit 1d etc/hooks/pre-bootstrap; chmod 644 etc/hooks/pre-bootstrap",
    ] {
        doctor_after(change, "").1.exits(0).omits("warn");
    }
}

#[test]
fn a_hidden_powershell_hook_is_a_warning() {
    doctor_after("touch etc/hooks/pre-bootstrap.ps1", "")
        .1
        .exits(0)
        .says("which does not run");
}

#[test]
#[ignore = "needs root"]
fn as_root_an_agent_with_sudo_is_a_warning() {
    assert!(is_root());
    let fault = "echo 'echo \"(ALL) NOPASSWD: ALL\"' >>bin/sudo";
    doctor_after(fault, "").1.exits(0).says("warn  agent-root");
}

#[test]
fn the_configuration_that_counts_is_the_one_that_the_agent_prefers() {
    let flags = "--hooks-dir etc/hooks --agent-user nobody";
    host_after("echo hooks-path=/elsewhere >bin/buildkite-agent.cfg", flags)
        .1
        .exits(1)
        .says("but those in /elsewhere");
    // The user does not exist, so its home is taken from HOME.
    let in_home = "mkdir .buildkite-agent; cp etc/*.cfg .buildkite-agent; export HOME=$PWD";
    host_after(in_home, "--agent-user no-such-user")
        .1
        .says("ok    config ");
}

#[test]
#[cfg(target_os = "linux")]
fn a_running_agent_is_found_but_not_that_of_another_test() {
    let doctor = "PATH= $GATE doctor --hooks-dir hooks";
    let flags = "--hooks-path /elsewhere";
    Scratch::new()
        .shell_beside_agent("", flags, doctor)
        .says("the running agent (process")
        .says("but those in /elsewhere");
    Scratch::new()
        .shell_beside_agent("", flags, &format!("mkdir other; {SCOPE}=other {doctor}"))
        .says("found no buildkite-agent.cfg")
        .omits("the running agent");
}

/// Runs `doctor` beside a process of the user `daemon` that looks like an agent with these flags.
fn doctor_beside_agent(before: &str, flags: &str, after: &str) -> Ran {
    let fault = format!(
        r#"{before}
        cp /bin/sh bin/buildkite-agent; echo 'echo >ready; read -r _ <stop' >start; mkfifo -m666 ready stop
        BUILDKITE_AGENT_TOKEN=hunter2 setpriv --reuid daemon --regid daemon --clear-groups \
            bin/buildkite-agent start --token hunter2 {flags} >/dev/null 2>&1 &
        trap 'kill $!; wait' EXIT; read -r _ <ready
        {after}"#
    );
    host_after(&fault, "--agent-user daemon").1
}

#[test]
#[ignore = "needs root, on Linux"]
fn as_root_a_running_agent_is_judged_by_its_own_flags_and_variables() {
    assert!(is_root());
    let config = "--config etc/buildkite-agent.cfg";
    doctor_beside_agent(
        "export ROOT=etc; edit 's,path=.*,path=$ROOT/hooks,' etc/*.cfg",
        config,
        "unset ROOT",
    )
    .exits(0)
    .says("the running agent (process");
    doctor_beside_agent("", &format!("{config} --hooks-path /elsewhere"), "")
        .exits(1)
        .says("the gate is not in /elsewhere");
    doctor_beside_agent(
        "export BUILDKITE_AGENT_TAGS=queue=other",
        config,
        "unset BUILDKITE_AGENT_TAGS",
    )
    .exits(1)
    .says("queue \"other\"");
    doctor_beside_agent("", config, "touch -d '+1 hour' etc/*.cfg")
        .exits(1)
        .says("changed after the running agent");
    doctor_beside_agent(
        "cp etc/*.cfg older",
        config,
        "sleep 1.2; mv older etc/buildkite-agent.cfg",
    )
    .says("was replaced");
    let in_home = "mkdir .buildkite-agent; cp etc/*.cfg .buildkite-agent; export HOME=$PWD";
    doctor_beside_agent(in_home, "", "")
        .exits(0)
        .omits("config-first");
    doctor_beside_agent(in_home, "", "chmod 777 bin").says("warn  config-first");
}

#[test]
fn what_is_examined_has_to_be_what_the_agent_uses() {
    doctor_after("cp policy.toml other.toml", "--policy other.toml")
        .1
        .exits(1)
        .says("a hook enforces");
    doctor_after("cp -R etc/hooks etc/other", "--hooks-dir etc/other")
        .1
        .exits(1)
        .says("does not have the agent run");
    doctor_after("edit /hooks-path/d etc/*.cfg", "")
        .1
        .exits(1)
        .says("runs no hooks");
}
