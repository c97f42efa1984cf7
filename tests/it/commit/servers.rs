//! Servers that fail, stall or want a login, and gits that are old or set up in other ways.

use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process_group};

use crate::support::git_server::{Answer, CREDENTIALS, GitServer};
use crate::support::host::Host;
use crate::support::processes::{is_running, wait_until};
use crate::support::*;

const RETRYING: &str = "unset BUILDKITE_CHECKOUT_ATTEMPTS";

fn old_commit_from(server: &GitServer) -> String {
    format!("REPO={}; COMMIT=<old>", server.address())
}

#[test]
fn a_failure_of_any_one_request_is_retried() {
    for failing in 0..5 {
        let host = Host::new("");
        let server = host.serve(move |number, _| {
            if number == failing {
                Answer::Status(503)
            } else {
                Answer::Serve
            }
        });
        host.pre_checkout(RETRYING, &old_commit_from(&server))
            .exits(0);
    }
    let host = Host::new("");
    let server = host.serve(|_, _| Answer::Status(503));
    host.pre_checkout(
        "export BUILDKITE_CHECKOUT_ATTEMPTS=2",
        &old_commit_from(&server),
    )
    .exits(78)
    .says("trying again in 1s")
    .says("gave up after 2 attempts")
    .says("503");
}

#[test]
#[ignore = "waits for two timeouts"]
fn a_server_that_stalls_is_asked_again() {
    std::thread::scope(|scope| {
        for request in ["command=ls-refs", "command=fetch"] {
            scope.spawn(move || {
                let host = Host::new("");
                let once = std::sync::Once::new();
                let server = host.serve(move |_, body| {
                    let mut answer = Answer::Serve;
                    if body.contains(request) {
                        once.call_once(|| answer = Answer::Stall);
                    }
                    answer
                });
                host.pre_checkout(RETRYING, &old_commit_from(&server))
                    .exits(0);
                assert!(server.has_stalled());
                assert!(!is_running(&server.address()));
            });
        }
    });
}

#[test]
fn credentials_reach_git_from_wherever_the_checkout_gets_them() {
    let host = Host::new("");
    let server = host.serve(|_, _| Answer::ServeMember);
    let job = old_commit_from(&server);
    host.pre_checkout(RETRYING, &job)
        .exits(78)
        .says("git could not log in")
        .says("a `pre-checkout` hook sets up come too late");

    let header = format!("Authorization: {CREDENTIALS}");
    host.scratch
        .write("login", format!("[http]\nextraHeader = {header}\n"));
    let home = "export HOME=$PWD BUILDKITE_BUILD_CHECKOUT_PATH=$PWD/builds/a/acme/web";
    for (condition, status) in [
        ("hasconfig:remote.*.url:http://127.0.0.1:*/**", 0),
        ("gitdir:~/builds/", 0),
        ("gitdir:~/builds/*/acme/web/", 0),
        ("gitdir:~/builds/*/acme/other/", 78),
    ] {
        host.scratch.write(
            ".gitconfig",
            format!("[includeIf \"{condition}\"]\npath = login\n"),
        );
        host.pre_checkout(home, &job).exits(status);
    }
    let folder = std::fs::read_dir(host.scratch.path("builds/a/acme/web"));
    assert_eq!(folder.unwrap().count(), 0);
    for flag in ["-c", "-vc ", "--config="] {
        let flags =
            format!("export BUILDKITE_GIT_CLONE_FLAGS=\"{flag}'http.extraHeader={header}'\"");
        host.pre_checkout(&flags, &job).exits(0).omits(CREDENTIALS);
    }
}

/// Older commits pass and others do not, over each kind of connection, after `setup`.
fn history_is_searched(setup: &str) {
    // The stand-in can leave one of several connections that come at once waiting.
    let setup = &format!("export GIT_HTTP_MAX_REQUESTS=1; {setup}");
    let host = Host::new("");
    host.git("-C web.git update-server-info");
    let smart = host.serve(|_, _| Answer::Serve);
    let dumb = host.serve(|_, _| Answer::ServeFiles);
    for address in [host.address(), smart.address(), dumb.address()] {
        host.set_policy("", &address, "");
        for (commit, status) in [("<tip>", 0), ("<old>", 0), ("<inside>", 77)] {
            host.pre_checkout(setup, &format!("REPO={address}; COMMIT={commit}"))
                .exits(status);
        }
    }
}

#[test]
fn history_is_searched_whatever_the_default_hash() {
    history_is_searched("");
    history_is_searched("export GIT_DEFAULT_HASH=sha256");
}

#[test]
#[ignore = "needs OTHER_GITS, a list of folders with : between them"]
fn history_is_searched_by_other_versions_of_git() {
    for folder in std::env::var("OTHER_GITS").unwrap().split(':') {
        assert!(
            std::path::Path::new(folder).join("git").exists(),
            "{folder}"
        );
        let path = format!("PATH={folder}:$PATH");
        history_is_searched(&path);
        history_is_searched(&format!(
            "{path}; export HOME=$PWD; git config --global init.defaultObjectFormat sha256"
        ));

        let host = Host::new("");
        let traced = format!("{path}; export GIT_TRACE_PACKFILE=$PWD/pack");
        host.pre_checkout(&traced, "COMMIT=<old>").exits(0);
        let pack = std::fs::read(host.scratch.path("pack")).unwrap();
        assert_eq!(
            pack[8..12],
            [0, 0, 0, 4],
            "{folder} fetched more than commits"
        );
    }
}

#[test]
fn no_signal_leaves_the_key_or_git_behind() {
    for signal in [Signal::TERM, Signal::INT, Signal::HUP, Signal::KILL] {
        let host = Host::new("");
        let server = host.serve(|_, _| Answer::Stall);
        host.scratch.write_job(&host.job(&old_commit_from(&server)));
        let folder = host.scratch.path("checkout");
        // Under `nohup` or in a background job, the gate would inherit that these are ignored.
        let mut gate = Command::new("/usr/bin/env")
            .args(["--default-signal=HUP,INT,TERM", GATE])
            .args(["hook", "pre-checkout", "--policy", "policy.toml"])
            .current_dir(host.scratch.path(""))
            .env_clear()
            .env("PATH", "/usr/bin:/bin")
            .env("BUILDKITE_ENV_JSON_FILE", "job.json")
            .env("BUILDKITE_BUILD_CHECKOUT_PATH", &folder)
            .env("BUILDKITE_GIT_SSH_KEY", "secret")
            .stderr(Stdio::null())
            .process_group(0)
            .spawn()
            .unwrap();
        wait_until(|| server.has_stalled());
        host.scratch.shell("grep -r secret checkout").exits(0);
        assert!(is_running(&server.address()));

        kill_process_group(Pid::from_child(&gate), signal).unwrap();
        assert_eq!(gate.wait().unwrap().signal(), Some(signal.as_raw()));
        wait_until(|| std::fs::read_dir(&folder).unwrap().count() == 0);
        wait_until(|| !is_running(&server.address()));
    }
}
