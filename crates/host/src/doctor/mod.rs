//! Whether a host can be relied on: one finding for each check, with its fix.

mod agent;
mod commit;
mod config;
mod directory;
mod hooks;
mod policy;
mod updates;
mod user;
mod version;

use std::path::{Path, PathBuf};
use std::time::Duration;

use buildkite_gate_enforce::agent::line::Line;
use buildkite_gate_enforce::input::{Accept, DEFAULT_POLICY};
use buildkite_gate_report::{policy_loader, text};
use jiff::Timestamp;
use serde::Serialize;

use crate::Host;
use crate::config::Config;
use crate::hook_file;
use crate::user::is_sticky;

/// One result of a check. The fields are keys of `doctor --format json`, so they must not change.
#[derive(Serialize)]
pub struct Finding {
    /// The check's id, such as `hook-environment`. Several findings can share one.
    pub check: String,
    /// One [`Grade::Fail`] among the findings fails the host.
    pub status: Grade,
    /// What was found, escaped for a terminal.
    pub detail: String,
    /// What to do about it, escaped likewise. `None` only for [`Grade::Ok`].
    #[serde(rename = "mend")]
    pub fix: Option<String>,
}

/// How much a finding matters.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Grade {
    /// Nothing needs doing.
    Ok,
    /// A risk, or something that could not be checked. It leaves the exit status alone.
    Warn,
    /// The host cannot be relied on.
    Fail,
}

struct Doctor<'a> {
    host: &'a Host,
    now: Timestamp,
    /// The gate's line in each hook that has it first.
    lines: Vec<Line>,
    /// The gates that those lines call, and the shells that run them.
    programs: Vec<PathBuf>,
    /// The `install` command that keeps the present policy and queue.
    install: String,
    findings: Vec<Finding>,
}

/// Without a `policy`, the one that the hooks name is examined.
pub fn examine(
    host: &Host,
    policy: Option<&Path>,
    token: &Path,
    max_pull_age: Duration,
    now: Timestamp,
) -> Vec<Finding> {
    let mut present = hook_file::lines_in(&host.hooks);
    if present.is_empty() {
        present.extend(
            host.additional_hooks()
                .iter()
                .flat_map(|folder| hook_file::lines_in(folder)),
        );
    }
    let hooks_for_install = match host.config.as_ref().map(Config::hooks) {
        Ok(Ok(hooks)) if host.are_hooks_only_additional() => hooks,
        _ => &host.hooks,
    };
    let path: PathBuf = policy
        .or(present.first().map(Line::policy))
        .unwrap_or(DEFAULT_POLICY.as_ref())
        .into();
    let queues = present
        .iter()
        .take(1)
        .flat_map(|line| line.values("--queue"))
        .flat_map(|queue| ["--queue", queue]);
    let install = format!(
        "buildkite-gate install --hooks-dir {} --policy {} {}",
        shell(hooks_for_install),
        shell(&path),
        text::shell(queues)
    );
    let mut doctor = Doctor {
        host,
        now,
        lines: Vec::new(),
        programs: Vec::new(),
        install: install.trim_end().into(),
        findings: Vec::new(),
    };
    doctor.user();
    doctor.config();
    doctor.agents();
    doctor.hooks();
    let file = policy_loader::read(&path, Accept::Protected);
    doctor.policy(&path, &file, token);
    doctor.updates(&path, file.as_ref().ok(), max_pull_age);
    doctor.agent(file.as_ref().ok().map(|file| &file.policy));
    doctor.findings
}

/// The only finding when not even the hooks can be found.
pub fn no_host(error: &anyhow::Error) -> Finding {
    let fix = Some("fix that, or pass --agent-config or --hooks-dir".to_owned());
    Finding {
        check: "config".into(),
        status: Grade::Fail,
        detail: text::plain(&format!("{error:#}")),
        fix,
    }
}

impl Doctor<'_> {
    fn pass(&mut self, check: &str, detail: impl AsRef<str>) {
        self.findings.push(Finding {
            check: check.into(),
            status: Grade::Ok,
            detail: text::plain(detail.as_ref()),
            fix: None,
        });
    }

    fn find(&mut self, status: Grade, check: &str, detail: impl AsRef<str>, fix: impl AsRef<str>) {
        let (detail, fix) = (
            text::plain(detail.as_ref()),
            Some(text::plain(fix.as_ref())),
        );
        self.findings.push(Finding {
            check: check.into(),
            status,
            detail,
            fix,
        });
    }

    fn fail(&mut self, check: &str, detail: impl AsRef<str>, fix: impl AsRef<str>) {
        self.find(Grade::Fail, check, detail, fix);
    }

    /// Checks that no job can replace any of these files.
    fn protected(&mut self, check: &str, paths: &[PathBuf], is_lockable: bool) {
        let (Ok(user), Some(first)) = (&self.host.user, paths.first()) else {
            return;
        };
        let Some((path, way)) = paths
            .iter()
            .find_map(|path| Some((path, user.way_to_replace(path)?)))
        else {
            return self.pass(
                check,
                format!("{} cannot replace {}", user.name, first.display()),
            );
        };
        let through = if way == *path {
            String::new()
        } else {
            format!(" through {}", way.display())
        };
        let shortcut = if is_lockable {
            format!("`{} --lock`, or ", self.install)
        } else {
            String::new()
        };
        let is_shared = way.metadata().is_ok_and(|metadata| is_sticky(&metadata));
        let way = shell(&way);
        let fix = match user.uid {
            0 => "run the agent as a user other than root".to_owned(),
            // Others rely on writing in a folder such as /tmp.
            _ if is_shared => format!("use a folder of root's, outside the shared {way}"),
            _ => format!(
                "run {shortcut}`chown root:{} {way} && chmod g+rX,go-w {way}`",
                user.gid
            ),
        };
        let verb = if path.exists() { "replace" } else { "create" };
        self.fail(
            check,
            format!(
                "{}, and so any job, can {verb} {}{through}",
                user.name,
                path.display()
            ),
            fix,
        );
    }
}

fn shell(path: &Path) -> String {
    text::shell([path.to_string_lossy()])
}
