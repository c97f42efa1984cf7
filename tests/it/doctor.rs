//! `doctor`, on a sound host and on one with each fault.

use buildkite_gate::host::Host;
use buildkite_gate::host::config::Config;
use buildkite_gate::host::doctor::examine;
use buildkite_gate::host::user::User;

use crate::support::*;

const FLAGS: &str = "--agent-config etc/buildkite-agent.cfg --agent-user nobody";

/// A host that passes every check, after `fault` has run in a shell.
pub fn doctor_after(fault: &str, flags: &str) -> (Scratch, Ran) {
    let policy = "audit.file = 'log' | [[allow]] | teams = 'ops' | queues = 'prod*' | branches = 'main' | \
        [[test]] | job = { pipeline = 'web' } | expect = 'deny'";
    let scratch = Scratch::with(policy, "");
    let hooks = scratch.path("etc/hooks").display().to_string();
    scratch.write(
        "etc/buildkite-agent.cfg",
        format!("token=\"hunter2\"\nhooks-path=\"{hooks}\"\ntags=\"queue=production\"\n"),
    );
    scratch.write_script(
        "bin/buildkite-agent",
        "#!/bin/sh\necho 'buildkite-agent version 4.0.0+1.abc'\n",
    );
    scratch.write(
        "etc/hooks/environment",
        format!(
            "#!/bin/sh\necho ran >>'{}'\n",
            scratch.path("log").display()
        ),
    );
    let ran = scratch.shell(&format!(
        r#"umask 022; cp "$GATE" bin; chmod -R u=rwX,go=rX .; touch log; chmod 666 log; PATH=$PWD/bin:$PATH
        edit() {{ sed "$1" "$2" >edited; cat edited >"$2"; }}
        buildkite-gate install {FLAGS} --policy policy.toml >/dev/null 2>&1
        {fault}
        "$GATE" doctor {FLAGS} {flags}"#
    ));
    (scratch, ran.omits("hunter2"))
}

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

#[test]
fn each_fault_is_found_by_its_check_and_has_a_fix() {
    for (fault, check, status, detail) in [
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
        ("chmod 777 bin", "binary-protected", "fail", "through"),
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
    ] {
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
fn a_fix_keeps_the_policy_and_the_queue() {
    let fault =
        "edit 's/ || exit/ --queue production&/' etc/hooks/environment; rm etc/hooks/pre-bootstrap";
    doctor_after(fault, "")
        .1
        .exits(1)
        .says("/policy.toml --queue production --hook pre-bootstrap`");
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
fn a_configuration_that_a_job_could_put_first_is_a_warning() {
    let scratch = Scratch::with("", "");
    scratch.write_script("bin/buildkite-agent", "#!/bin/sh\n");
    let config = Config {
        outranked_by: vec![scratch.path("bin/buildkite-agent.cfg")],
        ..Config::default()
    };
    let host = Host {
        user: User::find(Some("nobody")),
        hooks: scratch.path("hooks"),
        config: Ok(config),
    };
    for (mode, is_warned) in [(0o755, false), (0o777, true)] {
        set_mode(&scratch.path("bin"), mode);
        let findings = examine(
            &host,
            Some(&scratch.path("policy.toml")),
            "token".as_ref(),
            NOW.parse().unwrap(),
        );
        assert_eq!(
            findings
                .iter()
                .any(|finding| finding.check == "config-first"),
            is_warned
        );
    }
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
