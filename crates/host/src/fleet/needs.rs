//! What a hook needs besides its policy, and whether the agent's user has that on this host.
//!
//! It goes by the files' modes, since the pull's service can neither become that user nor write there.

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use buildkite_gate_core::policy::Mode;
use buildkite_gate_enforce::Phase;
use buildkite_gate_enforce::agent::line::Line;
use buildkite_gate_enforce::agent::second_hook;
use buildkite_gate_enforce::input::{PolicyFile, snapshot};
use buildkite_gate_report::audit::write::SYSLOG_SOCKET;
use buildkite_gate_report::text;

use super::state::State;
use crate::atomic::folder_of;
use crate::config::Config;
use crate::hook_file;
use crate::launch::service;
use crate::user::{self, READ, RUN, User, WRITE};

/// Where the agent's packages keep its hooks.
const PACKAGED_HOOKS: &str = "/etc/buildkite-agent/hooks";

/// The agent that enforces one policy, as far as it can be found.
struct Agent {
    user: Option<User>,
    hooks: PathBuf,
    /// The gate's line in `pre-bootstrap`, if that is for this policy.
    line: Option<Line>,
    /// On a new host, `install` comes next and creates the log.
    is_in_use: bool,
}

/// Fails if a hook would lack something under `new`. What it lacks under `old` as well is no reason
/// to keep a policy out, which may have a new `deny` rule.
pub(super) fn are_met(
    new: &PolicyFile,
    old: Option<&PolicyFile>,
    policy_path: &Path,
    state: &State,
) -> Result<()> {
    let agent = Agent::find(old, policy_path, state);
    // Any change to this list may end the host's audit mode.
    let old = old.filter(|old| {
        old.policy.audit_queues.is_empty() || old.policy.audit_queues == new.policy.audit_queues
    });
    let known = old.map(|old| agent.lacks(old)).unwrap_or_default();
    match agent.lacks(new).iter().find(|lack| !known.contains(lack)) {
        Some(lack) => bail!("it would block jobs, because {lack}"),
        None => Ok(()),
    }
}

impl Agent {
    fn find(old: Option<&PolicyFile>, policy_path: &Path, state: &State) -> Self {
        let service = service::all(Path::new("/")).into_iter().next();
        // The pull's service cannot read the configuration, which has the agent's token.
        let config = service.as_ref().and_then(|launch| Config::of(launch).ok());
        let hooks = config.as_ref().and_then(|config| config.hooks().ok());
        let hooks = hooks.unwrap_or(Path::new(PACKAGED_HOOKS)).to_owned();
        let line = hook_file::lines_in(&hooks)
            .into_iter()
            .find(|line| line.phase() == Some(Phase::PreBootstrap) && line.policy() == policy_path);

        let log = old
            .and_then(PolicyFile::audit_log)
            .and_then(|log| fs::metadata(log).ok());
        // `install` gives the log to the agent's user.
        let owner = log.as_ref().map(MetadataExt::uid).filter(|&uid| uid != 0);
        let names = [
            service.and_then(|launch| launch.user),
            owner.map(|uid| uid.to_string()),
        ];
        let named = names.iter().flatten().map(|name| User::find(Some(name)));
        let user = named
            .chain([User::find(None)])
            .flatten()
            .find(|user| user.can(RUN, folder_of(policy_path)));
        Self {
            is_in_use: state.policy.is_some() || log.is_some() || line.is_some(),
            user,
            hooks,
            line,
        }
    }

    /// Each thing that would block jobs under this policy, with its fix.
    fn lacks(&self, file: &PolicyFile) -> Vec<String> {
        let policy = &file.policy;
        let queues = self.line.iter().flat_map(|line| line.values("--queue"));
        let queues = Vec::from_iter(queues.map(str::to_owned));
        if policy.mode == Mode::Audit || !policy.is_enforced_on(&queues) {
            return Vec::new();
        }
        let mut lacks = Vec::new();
        if policy.audit.required {
            lacks.extend(file.audit_log().and_then(|log| self.lack_of_log(&log)));
            lacks.extend(self.lack_of_syslog().filter(|_| policy.audit.syslog));
        }
        if let Some(path) = snapshot::path(file)
            && let Some(name) = self.user_without(READ, &path)
        {
            let path = text::path(&path);
            lacks.push(format!(
                "{name} cannot read the snapshot {path}; first let every user read it"
            ));
        }
        if let Some(line) = self.line.as_ref().filter(|_| policy.verifies_commits())
            && (!line.is_complete || second_hook::is_in(&self.hooks, line).is_err())
        {
            lacks.push("it has `verify_commit`, and no hook here checks commits; first run `buildkite-gate install`".into());
        }
        lacks
    }

    fn lack_of_log(&self, log: &Path) -> Option<String> {
        let problem = match fs::metadata(log) {
            Err(_)
                if !self.is_in_use
                    && log
                        .symlink_metadata()
                        .is_err_and(|error| error.kind() == std::io::ErrorKind::NotFound) =>
            {
                return None;
            }
            Err(_) => "; first create that for the agent's user".to_owned(),
            Ok(metadata) if !metadata.is_file() => {
                ", which is not a regular file; name one that is".to_owned()
            }
            Ok(_) => format!(
                ", which {} cannot write; first give it to that user",
                self.user_without(WRITE, log)?
            ),
        };
        Some(format!(
            "it requires the audit log {}{problem}",
            text::path(log)
        ))
    }

    fn lack_of_syslog(&self) -> Option<String> {
        let named = self
            .line
            .as_ref()
            .and_then(|line| line.values("--syslog-socket").next());
        let socket = Path::new(named.unwrap_or(SYSLOG_SOCKET));
        let is_socket = fs::metadata(socket).is_ok_and(|metadata| metadata.file_type().is_socket());
        let is_usable = is_socket && self.user_without(WRITE, socket).is_none();
        (self.is_in_use && !is_usable).then(|| {
            let socket = text::path(socket);
            format!("it requires syslog, and there is no socket to write to at {socket}; first start journald or a syslog daemon")
        })
    }

    /// The user's name, if they are known to lack this right. An access list may grant it.
    fn user_without(&self, right: u32, path: &Path) -> Option<&str> {
        let user = self.user.as_ref()?;
        let may_have = user.can(right, path) || user::list_may_grant(right, path);
        (!may_have).then_some(&user.name)
    }
}
