//! A variable `BUILDKITE_*` that nobody accounts for stops no job, and reaches no step.

use crate::support::host::Host;
use crate::support::host::steps::{PIPELINE, host_and_job};
use crate::support::*;

const BOTH: &str = "NEW=hunter2; OWN=own";

#[test]
fn it_is_emptied_unless_the_rule_lists_it_or_another_admits_the_job() {
    for (more, left) in [
        ("", "[][]"),
        ("env_only = ['BUILDKITE*', 'CI']", "[][]"),
        ("env_only = ['BUILDKITE_*', '*']", "[][]"),
        ("env_only = 'BUILDKITE_OWN'", "[][own]"),
        ("env_only = 'BUILDKITE_O*'", "[][own]"),
        ("env.BUILDKITE_OWN = '*'", "[][own]"),
        ("[[allow]] | anyone = true", "[hunter2][own]"),
    ] {
        let (with_steps, job) = host_and_job(more);
        for (host, job) in [(with_steps, job), (Host::new(more), String::new())] {
            let ran = host
                .among_variables("environment", "", &format!("{job}; {BOTH}"))
                .exits(0);
            assert_eq!(ran.stdout, left, "{more}");
            let is_told = ran.text.contains("hook empties \"BUILDKITE_NEW\"");
            assert_eq!(is_told, left.starts_with("[]"), "{}", ran.text);
            assert!(!host.scratch.read("log").contains("hunter2"));
        }
    }
}

#[test]
fn two_rules_do_not_add_up_to_more_than_either_lists() {
    let host = Host::new("");
    let rule = |key: &str, name: &str| {
        format!(
            "[[allow]] | anyone = true | repositories = '*' | branches = 'main' | {key} | env_only = '{name}'"
        )
    };
    // The rule with `verify_steps` is not checked, since another admits the job.
    let rules = [
        rule("verify_commit = true", "BUILDKITE_OWN"),
        rule("verify_commit = true", "BUILDKITE_NEW"),
        rule("verify_steps = 'a'", "BUILDKITE_{OWN,NEW}"),
    ];
    host.scratch.write("policy.toml", toml(&rules.join(" | ")));
    assert_eq!(
        host.among_variables("environment", "", BOTH)
            .exits(0)
            .stdout,
        "[][own]"
    );
}

#[test]
fn what_a_step_or_a_listed_file_sets_stays() {
    let plain = r#"{"command": "./deploy"}"#;
    let setting = r#"{"command": "./deploy", "env": {"BUILDKITE_OWN": "own"}}"#;
    for other in [
        format!(r#"{{"steps": [{plain}, {setting}]}}"#),
        r#"{"env": {"BUILDKITE_OWN": "own"}, "steps": ["wait"]}"#.to_owned(),
    ] {
        let (host, _) = host_and_job("");
        host.merge(&[(".buildkite/z.yml", &other)]);
        let job = format!("COMMIT=HEAD; LABEL=Deploy; {BOTH}");
        host.gate_job(&host.job(&job)).exits(0);
        assert_eq!(
            host.among_variables("environment", "", &job)
                .exits(0)
                .stdout,
            "[][own]"
        );
    }
}

#[test]
fn the_next_hook_blocks_a_job_that_still_has_it() {
    let host = Host::new("env_only = ['BUILDKITE_OWN', 'BUILDKITE_BOOTSTRAP_PHASES']");
    place_hook(&host.scratch, "pre-command");
    let no_checkout = "export BUILDKITE_BOOTSTRAP_PHASES=plugin,command";
    for (hook, setup, status) in [
        ("pre-checkout", "", 77),
        ("pre-checkout", "BUILDKITE_NEW+=:more", 77),
        ("pre-checkout", "BUILDKITE_NEW=", 0),
        ("pre-checkout", "BUILDKITE_NEW=the-hosts", 0),
        ("pre-command", "", 0),
        ("pre-command", no_checkout, 77),
    ] {
        let ran = host.among_variables(hook, setup, BOTH).exits(status);
        assert_eq!(
            ran.text.contains("lost the export"),
            status == 77,
            "{}",
            ran.text
        );
    }

    host.doctor().omits("has to be emptied");
    host.add_to_hook(
        "environment",
        "# exit 0\nexec 2>&1\n[ -n \"$A\" ] || exit 1",
    );
    host.doctor().omits("has to be emptied");
    for lines in ["[ -n \"$A\" ] || exit 0", "exec true", "set -euC"] {
        let host = Host::new("");
        host.add_to_hook("environment", lines);
        host.doctor().says("in line 3").says("has to be emptied");
    }
    host.set_shebang("environment", "#!/usr/bin/env -S bash");
    host.doctor().says("has to be emptied");
}

#[test]
fn a_job_cannot_take_the_hosts_own_value_away() {
    let host = Host::new("env_only = 'BUILDKITE_OWN'");
    for (changes, status) in [("NEW=x", 77), ("NEW=", 77), ("OWN=x; OTHER=x", 0)] {
        host.scratch.write_job(&host.job(changes));
        host.scratch
            .shell("BUILDKITE_NEW=hunter2 BUILDKITE_OWN=own $PWD/hooks/pre-bootstrap")
            .exits(status)
            .omits("\"hunter2");
    }
}

#[test]
fn audit_mode_and_a_trial_only_say_so() {
    let (host, job) = host_and_job("mode = 'audit' | [[allow]] | anyone = true");
    let job = format!("{job}; {BOTH}");
    host.gate_job(&host.job(&job))
        .exits(0)
        .says("would empty \"BUILDKITE_NEW\"");
    assert!(
        host.scratch
            .read("calls")
            .contains("annotate --style warning")
    );
    assert_eq!(
        host.among_variables("environment", "", &job).stdout,
        "[hunter2][own]"
    );

    host.set_policy("mode = 'audit'", &host.address(), "");
    for hook in ["environment", "pre-checkout"] {
        let ran = host.among_variables(hook, "", &job).exits(0);
        assert_eq!(
            ran.says("would empty").omits("blocked").stdout,
            "[hunter2][own]"
        );
    }
}

/// The way in which widely used plugins list their settings, and find the agent's program.
const PLUGIN: &str = r#"exec bash -c '
while IFS== read -r name _; do [[ $name =~ ^BUILDKITE_PLUGIN_SUB_LIST_[0-9] ]] && echo "${!name}"; done < <(env)
"${BUILDKITE_AGENT_BINARY_PATH:-true}"
printf %s "$BUILDKITE_MESSAGE" >"$HOME/message"
./deploy'"#;

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn on_a_real_agent_no_chosen_value_makes_a_plugin_run_a_command() {
    let host = Host::with_steps("env_only = 'NOTE'");
    let plugins = host.plugin("tool", "command", PLUGIN);
    let list = plugins.strip_prefix("PLUGINS=").unwrap();
    host.merge(&[(PIPELINE, &format!("steps: [plugins: {list}]"))]);
    let marks = host.scratch.path("marks");
    let program = host.scratch.write_script(
        "evil",
        &format!("#!/bin/sh\necho evil >>{}", marks.display()),
    );
    let line = format!("a\nBUILDKITE_PLUGIN_SUB_LIST_0[$({})]", program.display());
    let path = format!("AGENT_BINARY_PATH={}", program.display());
    let run = |expected: &str, changes: &str| {
        host.runs(
            expected,
            &format!("COMMIT=HEAD; COMMAND=; {plugins}; {changes}"),
            &[],
        )
    };

    for name in [
        "MESSAGE",
        "LABEL",
        "GROUP_LABEL",
        "BUILD_AUTHOR",
        "PULL_REQUEST_LABELS",
        "$NOTE",
        "NEW",
    ] {
        let seen = run("", &format!("{name}={line}"));
        assert!(seen.agent_log.contains("without that line"), "{name}");
    }
    let message = "\"a\" $(b)\nBUG=7\nBUILDKITE_TAG=v1";
    let seen = run("tip", &format!("MESSAGE={message}; {path}"));
    assert!(
        seen.job_log()
            .contains("empties \"BUILDKITE_AGENT_BINARY_PATH\"")
    );
    assert_eq!(host.scratch.read("message"), message);

    host.add_to_hook("environment", "exit 0");
    run("tip", "");
    assert!(run("", &path).job_log().contains("lost the export"));

    // Without the gate, both inputs do run that program.
    host.scratch
        .write("policy.toml", toml("[[allow]] | anyone = true"));
    for changes in [path, format!("MESSAGE={line}")] {
        host.git("-C web.git update-ref -d refs/tags/main");
        run("evil tip", &changes);
    }
}

#[test]
fn a_job_may_ask_for_a_clean_checkout_but_not_switch_the_hosts_off() {
    for more in ["", "env_only = 'BUILDKITE_CLEAN_CHECKOUT'"] {
        let host = Host::new(more);
        for (of_host, changes, status) in [
            ("true", "", 0),
            ("true", "CLEAN_CHECKOUT=1", 0),
            ("true", "CLEAN_CHECKOUT=false", 77),
            ("1", "CLEAN_CHECKOUT=", 77),
            ("false", "CLEAN_CHECKOUT=true", 0),
            ("false", "CLEAN_CHECKOUT=0", 0),
            ("", "CLEAN_CHECKOUT=false", 0),
        ] {
            host.scratch.write_job(&host.job(changes));
            let hook = format!("BUILDKITE_CLEAN_CHECKOUT={of_host} $PWD/hooks/pre-bootstrap");
            host.scratch.shell(&hook).exits(status);
        }
    }
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn on_a_real_agent_a_hooks_default_of_a_clean_checkout_holds() {
    let host = Host::new("");
    let is_cleaned = |changes: &str| {
        let log = host.runs("tip", changes, &[]).job_log();
        log.contains("Cleaning pipeline checkout")
    };
    assert!(is_cleaned("CLEAN_CHECKOUT=true") && !is_cleaned("CLEAN_CHECKOUT=false"));
    host.add_to_hook(
        "environment",
        "export BUILDKITE_CLEAN_CHECKOUT=${BUILDKITE_CLEAN_CHECKOUT:-true}",
    );
    assert!(is_cleaned("CLEAN_CHECKOUT=false"));
}
