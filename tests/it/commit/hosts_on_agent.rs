//! A real agent on hosts as people keep them: with hooks of their own, and with jobs that end early.

use fastrand::Rng;
use serde_json::json;

use crate::support::git_server::Answer;
use crate::support::host::Host;
use crate::support::processes::is_running;
use crate::support::*;

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn on_generated_hooks_head_runs_if_and_only_if_a_pin_arrives() {
    let mut outcomes = Vec::new();
    for seed in 0..rounds(24) {
        let mut rng = Rng::with_seed(seed);
        let host = Host::new("");
        let (mut environment_exports, _) = host.generate_hook("environment", &mut rng);
        let (_, is_only_gate) = host.generate_hook("pre-checkout", &mut rng);
        if rng.u8(..4) == 0 {
            host.use_bare_environment_line();
            environment_exports = false;
        }
        let expected = if environment_exports || is_only_gate {
            "tip"
        } else {
            ""
        };
        host.runs(expected, "COMMIT=HEAD; SOURCE=schedule", &[]);
        host.runs("old", "COMMIT=<old>", &[]);
        outcomes.push(expected);
    }
    assert!(outcomes.contains(&"tip") && outcomes.contains(&""));
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn a_tags_job_cannot_choose_the_branch_that_is_cloned() {
    let host = Host::new("");
    let flags = "export BUILDKITE_GIT_CLONE_FLAGS=\"-v --branch=$BUILDKITE_BRANCH\"";
    host.add_to_hook("environment", flags);
    for (expected, changes) in [
        ("", "COMMIT=HEAD; BRANCH=FETCH_HEAD"),
        (
            "",
            "COMMIT=HEAD; BRANCH=FETCH_HEAD; PIPELINE_DEFAULT_BRANCH=FETCH_HEAD",
        ),
        ("", "COMMIT=<old>; BRANCH=<old>"),
        ("old", "COMMIT=HEAD; BRANCH=v1"),
        ("old", "COMMIT=HEAD; BRANCH=main"),
    ] {
        host.runs(
            expected,
            &format!("TAG=v1; CLEAN_CHECKOUT=true; {changes}"),
            &[],
        );
    }
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn a_cancelled_checkout_runs_no_pre_exit_of_another_commit() {
    let own_flags = "export BUILDKITE_GIT_CLONE_FLAGS=-v";
    for (hook, lines) in [("pre-checkout", "exit 0"), ("environment", own_flags)] {
        let host = Host::new("[[allow]] | teams = 'sre'");
        host.git("-C web.git symbolic-ref HEAD refs/heads/outsider");
        host.add_to_hook(hook, lines);
        assert_eq!(host.cancel_at("fetch", "", &[]), "");
        host.run_outsiders_commit();
        assert_eq!(host.cancel_at("fetch", "", &[]), "");
        host.runs("tip", "", &[]);
        assert!(host.scratch.read("marks").contains("tip pre-exit"));
    }
    let host = Host::new("");
    let strict = "--checkout-override-mode=strict";
    host.runs("tip", "COMMIT=HEAD", &[strict]);
    host.git("-C web.git symbolic-ref HEAD refs/heads/outsider");
    host.runs("", "CLEAN_CHECKOUT=true", &[strict]);
    let flags = [strict, "--git-clone-flags=-v --no-checkout"];
    assert_eq!(host.cancel_at("fetch", "CLEAN_CHECKOUT=true", &flags), "");
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn a_failing_plugin_runs_no_pre_exit_of_an_earlier_job() {
    let moved = "export BUILDKITE_BUILD_CHECKOUT_PATH=$HOME/moved";
    for (lines, is_bare) in [("", false), ("", true), ("exit 0", false), (moved, false)] {
        let host = Host::new("plugins = '*' | [[allow]] | teams = 'sre'");
        host.add_to_hook("environment", lines);
        host.add_to_hook("pre-exit", "touch $HOME/host-cleaned-up");
        if is_bare {
            host.use_bare_environment_line();
        }
        host.run_outsiders_commit();
        host.scratch.shell("rm host-cleaned-up").exits(0);
        host.runs("", &host.plugin("failing", "environment", "exit 1"), &[]);
        assert!(host.scratch.path("host-cleaned-up").exists());
        host.runs("tip", &host.plugin("working", "environment", "true"), &[]);
        assert!(host.scratch.read("marks").contains("tip pre-exit"));
    }
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn the_jobs_own_pre_exit_runs_where_the_checkout_is_not_forced() {
    let checkout = r#"[ -d .git ] || git clone -q "$BUILDKITE_REPO" .; git checkout -q --detach "$BUILDKITE_COMMIT^{commit}""#;
    for (hook, flag) in [("checkout", "-f"), ("", "-q")] {
        let host = Host::new("");
        if !hook.is_empty() {
            host.add_to_hook(hook, checkout);
        }
        for _ in 0..2 {
            host.runs("tip", "", &[&format!("--git-checkout-flags={flag}")]);
            assert!(host.scratch.read("marks").contains("tip pre-exit"));
        }
    }
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn the_pin_keeps_origin_and_the_mirror_current() {
    for changes in [
        "COMMIT=HEAD",
        "GIT_REMOTE_MIRROR_URL=https://127.0.0.1:1/web.git",
    ] {
        let host = Host::new("");
        let mirrors = format!(
            "--git-mirrors-path={}",
            host.scratch.path("mirrors").display()
        );
        host.runs("tip", changes, &[&mirrors]);
        host.commit("newer");
        let newer = host.id("newer");
        host.git("-C web.git fetch -q ../work refs/heads/main:refs/heads/main");
        host.runs("newer", &format!("COMMIT={newer}; {changes}"), &[&mirrors]);
        let checkout = "build/a/acme/deploy-web";
        assert_eq!(
            host.git(&format!("-C {checkout} rev-parse origin/main")),
            newer
        );
        assert_eq!(host.git("-C mirrors/*git rev-parse refs/heads/main"), newer);
    }
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn a_failing_server_is_retried_and_a_cancelled_check_leaves_nothing() {
    let host = Host::new("");
    let server = host.serve(|number, _| {
        if number < 2 {
            Answer::Status(503)
        } else {
            Answer::Serve
        }
    });
    host.runs(
        "old",
        &format!("REPO={}; COMMIT=<old>", server.address()),
        &[],
    );

    let sign = host.scratch.path("asked");
    let job = json!({
        "step": {"secrets": [{"key": "key", "environment_variable": "BUILDKITE_GIT_SSH_KEY"}]},
        "secret": "the-deploy-key",
        "cancel_once_there_is": sign,
    });
    let server = host.serve(move |_, _| {
        std::fs::write(&sign, "").unwrap();
        Answer::Stall
    });
    host.runs_step("", &format!("REPO={}", server.address()), &[], job);
    assert!(server.has_stalled() && !is_running(&server.address()));
    host.scratch
        .shell("grep -rl the-deploy-key build tmp")
        .exits(1);
}
