//! A sound host, for `doctor` to examine after a change.

use crate::support::*;

const FLAGS: &str = "--agent-config etc/buildkite-agent.cfg --agent-user nobody";

/// A host that passes every check, after `fault` has run in a shell.
pub fn doctor_after(fault: &str, flags: &str) -> (Scratch, Ran) {
    host_after(fault, &format!("{FLAGS} {flags}"))
}

pub fn host_after(fault: &str, flags: &str) -> (Scratch, Ran) {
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
    // The real one would write to this machine's syslog.
    scratch.write_script("bin/sudo", "#!/bin/sh\n");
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
        "$GATE" doctor {flags}"#
    ));
    (scratch, ran.omits("hunter2"))
}
