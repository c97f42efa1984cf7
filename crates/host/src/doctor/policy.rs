//! Is the policy sound, enforced and recorded?

use std::path::{self, Path};

use anyhow::Result;
use buildkite_gate_analysis::lint::lint;
use buildkite_gate_analysis::test_runner;
use buildkite_gate_core::policy::{Mode, Policy};
use buildkite_gate_enforce::input::PolicyFile;
use buildkite_gate_report::audit::write::{self, SYSLOG_SOCKET};
use buildkite_gate_report::diagnostic::Lines;
use buildkite_gate_report::text::count;
use buildkite_gate_report::wording;

use super::{Doctor, Grade, shell};
use crate::atomic::folder_of;
use crate::config::Config;
use crate::user::{READ, RUN, WRITE};

impl Doctor<'_> {
    pub(super) fn policy(&mut self, path: &Path, file: &Result<PolicyFile>, token: &Path) {
        let (name, word) = (path.display(), shell(path));
        let other = self
            .lines
            .iter()
            .map(|line| line.policy())
            .find(|&named| path::absolute(path).is_ok_and(|path| path != named));
        match (file, &self.host.user, other.map(Path::to_owned)) {
            (Err(error), ..) => self.fail(
                "policy",
                format!("{error:#}"),
                format!("run `buildkite-gate validate --policy {word}`"),
            ),
            (_, _, Some(other)) => self.fail(
                "policy",
                format!("a hook enforces {}, not {name}", other.display()),
                format!("run `{}`", self.install),
            ),
            (_, Ok(user), _) if !user.can(READ, path) => self.fail(
                "policy",
                format!("{} cannot read {name}", user.name),
                format!("run `chmod a+r {word}`, and `chmod a+x` on each directory above it"),
            ),
            _ => self.pass("policy", format!("{name} is valid")),
        }
        self.protected("policy-protected", &[path.to_owned()], false);

        let Ok(file) = file else { return };
        match file.policy.mode {
            Mode::Enforce => self.audit_queues(&file.policy, path),
            Mode::Audit => self.fail(
                "mode",
                "the policy is in audit mode, so it blocks nothing",
                format!("set `mode = \"enforce\"` in {name}"),
            ),
        }
        self.warnings(file);
        self.tests(file, &word);
        self.audit(file);
        self.directory(file, token);
    }

    /// The check `mode`, for a policy whose own mode is to enforce.
    fn audit_queues(&mut self, policy: &Policy, path: &Path) {
        let pinned: Vec<Vec<String>> = self
            .lines
            .iter()
            .map(|line| line.values("--queue").map(str::to_owned).collect())
            .collect();
        let is_listed = |config: &Config| !policy.is_enforced_on(&config.queues);
        if let Some(queues) = pinned.iter().find(|queues| !policy.is_enforced_on(queues)) {
            self.fail(
                "mode",
                format!(
                    "the policy is in audit mode on {}, so it blocks nothing here",
                    wording::queues(queues)
                ),
                format!("take that out of `audit_queues` in {}", path.display()),
            );
        } else if pinned.iter().any(Vec::is_empty) && self.host.config.as_ref().is_ok_and(is_listed)
        {
            self.find(
                Grade::Warn,
                "mode",
                "the policy is enforced, although `audit_queues` has the agent's queue, because the hooks do not name it",
                format!("to audit here, run `{}` with --queue NAME", self.install),
            );
        } else {
            self.pass("mode", "the policy is enforced");
        }
    }

    fn warnings(&mut self, file: &PolicyFile) {
        let lines = Lines::of(&file.source.text());
        for warning in lint(file, self.now).warnings {
            let detail = format!(
                "line {}: {}",
                lines.at(warning.span.start),
                warning.headline()
            );
            self.find(Grade::Warn, "policy-warning", detail, warning.fix);
        }
    }

    fn tests(&mut self, file: &PolicyFile, word: &str) {
        let run = test_runner::run(&file.policy, self.now);
        match (run.results.len(), run.failures()) {
            (0, _) => self.find(
                Grade::Warn,
                "tests",
                "the policy has no tests",
                "add a [[test]] for each rule",
            ),
            (all, 0) => self.pass("tests", format!("the policy passes {}", count(all, "test"))),
            (_, failed) => self.fail(
                "tests",
                format!("the policy fails {}", count(failed, "test")),
                format!("run `buildkite-gate test --policy {word}`"),
            ),
        }
    }

    fn audit(&mut self, file: &PolicyFile) {
        let audit = &file.policy.audit;
        if !audit.is_on() {
            self.find(
                Grade::Warn,
                "audit-log",
                "decisions are not recorded",
                "add `[audit]` with `syslog = true` or a `file`",
            );
        }
        let Ok(user) = &self.host.user else { return };
        if let Some(log) = file.audit_log() {
            let can_create = !log.exists() && user.can(WRITE | RUN, folder_of(&log));
            if can_create || (log.is_file() && user.can(WRITE, &log)) {
                self.pass(
                    "audit-log",
                    format!("{} can write {}", user.name, log.display()),
                );
            } else {
                let fix = format!(
                    "run `mkdir -p {} && touch {1} && chown {2} {1} && chmod 640 {1}`",
                    shell(folder_of(&log)),
                    shell(&log),
                    user.uid
                );
                self.fail(
                    "audit-log",
                    format!("{} cannot write {}", user.name, log.display()),
                    fix,
                );
            }
        }
        if audit.syslog {
            let socket = self
                .lines
                .iter()
                .find_map(|line| line.values("--syslog-socket").next())
                .unwrap_or(SYSLOG_SOCKET)
                .to_owned();
            if write::is_listening(socket.clone().into()) && user.can(WRITE, socket.as_ref()) {
                self.pass(
                    "audit-syslog",
                    format!("{} can write to {socket}", user.name),
                );
            } else {
                self.fail(
                    "audit-syslog",
                    format!("{} has no socket to write to at {socket}", user.name),
                    "start journald or a syslog daemon",
                );
            }
        }
    }
}
