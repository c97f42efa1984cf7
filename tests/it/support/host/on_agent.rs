//! Runs jobs on the host with a real agent.

use std::collections::BTreeSet;

use fastrand::Rng;
use serde_json::{Value, json};

use super::Host;
use crate::support::agent::{Seen, program, run_on_agent};
use crate::support::random::pick;

/// First lines, and whether the agent takes over the exports of a hook that starts so.
const SHEBANGS: [(&str, bool); 5] = [
    ("#!/bin/sh", true),
    ("#!/bin/bash", true),
    ("#!/usr/bin/env bash", true),
    ("#!/bin/bash -eu", true),
    ("#!/usr/bin/env -S bash", false),
];

/// What hooks usually do, and whether their exports survive it.
const BODIES: [(&str, bool); 12] = [
    ("", true),
    ("", true),
    ("export A=1", true),
    (". /dev/null", true),
    ("echo 'Fetching (source tree)'", true),
    ("trap 'echo done' EXIT", true),
    ("exec 2>&1", true),
    (
        "export BUILDKITE_GIT_CLONE_FLAGS=\"-v --branch=$BUILDKITE_BRANCH\"",
        true,
    ),
    ("[ -n \"${NOTHING-}\" ] || exit 0", false),
    ("trap 'echo done' EXIT; exit 0", false),
    ("exec 2>&1 true", false),
    ("set -C", false),
];

impl Host {
    pub fn run(&self, changes: &str, flags: &[&str], mut job: Value) -> Seen {
        job["env"] = json!(self.job(&format!(
            "AGENT_NAME=a; PIPELINE_PROVIDER=github; {changes}"
        )));
        run_on_agent(&self.scratch, job, flags)
    }

    /// Runs a job, and checks that all of the commit `expected` ran and nothing else. `""` is none.
    #[track_caller]
    pub fn runs(&self, expected: &str, changes: &str, flags: &[&str]) -> Seen {
        self.runs_step(expected, changes, flags, json!({"step": {}}))
    }

    #[track_caller]
    pub fn runs_step(&self, expected: &str, changes: &str, flags: &[&str], job: Value) -> Seen {
        self.scratch.write("marks", "");
        let seen = self.run(changes, flags, job);
        let marks = self.scratch.read("marks");
        let context = format!(
            "{changes} {flags:?}\n{marks}\n{}\n{}",
            seen.agent_log,
            seen.job_log()
        );
        let commits: BTreeSet<_> = marks
            .lines()
            .filter_map(|line| line.split(' ').next())
            .collect();
        assert_eq!(Vec::from_iter(commits).join(" "), expected, "{context}");
        let has_deployed = marks.contains("deploy") && seen.finish["exit_status"] == "0";
        assert_eq!(has_deployed, !expected.is_empty(), "{context}");
        seen
    }

    /// Makes a plugin with one hook, and returns its address.
    pub fn plugin(&self, name: &str, hook: &str, lines: &str) -> String {
        self.scratch.write_script(
            &format!("{name}.git/Sub/hooks/{hook}"),
            &format!("#!/bin/sh\n{lines}\n"),
        );
        self.git(&format!(
            "-C {name}.git init -q && git -C {name}.git add . && git -C {name}.git commit -q -m a"
        ));
        format!(
            r#"PLUGINS=["{}/Sub"]"#,
            self.scratch.path(&format!("{name}.git")).display()
        )
    }

    pub fn use_real_agent(&self) {
        std::fs::create_dir_all(self.scratch.path("bin")).unwrap();
        std::os::unix::fs::symlink(program(), self.scratch.path("bin/buildkite-agent")).unwrap();
    }

    /// Gives a hook a random first line and body. Returns whether its exports arrive, and whether it
    /// holds only the gate's line.
    pub fn generate_hook(&self, hook: &str, rng: &mut Rng) -> (bool, bool) {
        let (shebang, is_wrapped) = pick(rng, &SHEBANGS);
        let (body, keeps_exports) = pick(rng, &BODIES);
        self.set_shebang(hook, shebang);
        self.add_to_hook(hook, body);
        (is_wrapped && keeps_exports, is_wrapped && body.is_empty())
    }

    /// Runs a job whose git hangs at `command`, and cancels it there. Returns the marks.
    pub fn cancel_at(&self, command: &str, changes: &str, flags: &[&str]) -> String {
        let sign = self.scratch.path("hanging");
        let git = format!(
            "#!/bin/sh\n[ \"$1\" != {command} ] || {{ touch {}; exec sleep 60; }}\nexec /usr/bin/git \"$@\"\n",
            sign.display()
        );
        self.scratch.write_script("bin/git", &git);
        self.scratch.write("marks", "");
        let seen = self.run(
            changes,
            flags,
            json!({"step": {}, "cancel_once_there_is": sign}),
        );
        assert!(sign.exists(), "{}", seen.job_log());
        self.scratch.shell("rm bin/git hanging").exits(0);
        self.scratch.read("marks")
    }

    /// Leaves the outsider's commit in the checkout's folder, through a rule for team sre.
    pub fn run_outsiders_commit(&self) {
        let changes = "SOURCE=ui; BUILD_CREATOR_TEAMS=sre; COMMIT=<evil>; BRANCH=outsider";
        self.runs("evil", changes, &[]);
    }
}
