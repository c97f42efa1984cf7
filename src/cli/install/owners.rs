//! Gives root the agent's files, and the agent its log.

use std::path::Path;

use anyhow::{Result, anyhow};

use super::Install;
use crate::atomic::folder_of;
use crate::cli::output;
use crate::host::{Host, lock};
use crate::input::PolicyFile;
use crate::text;

impl Install {
    /// Says whether everything could be locked.
    pub(super) fn lock(&self, host: &Host) -> Result<bool> {
        let Ok(user) = &host.user else {
            return Ok(false);
        };
        let mut errors = Vec::new();
        let mut paths = vec![host.hooks.as_path()];
        match &host.config {
            Ok(config) if host.uses_hooks(config) || self.agent_flags.agent_config.is_some() => {
                let folder = folder_of(&config.path);
                let is_open = user.way_to_replace(folder).is_some_and(|way| way == folder);
                paths.splice(
                    ..0,
                    is_open
                        .then_some(folder)
                        .into_iter()
                        .chain([config.path.as_path()]),
                );
            }
            Ok(config) => errors.push(anyhow!(
                "{} is for other hooks; pass --agent-config",
                text::path(&config.path)
            )),
            Err(error) => errors.push(anyhow!("cannot lock the agent's configuration: {error:#}")),
        }
        for path in paths {
            let failures = match (self.dry_run, path == host.hooks) {
                (true, _) => Vec::new(),
                (_, true) => lock::lock_all(path, user),
                (_, false) => lock::lock(path, user).err().into_iter().collect(),
            };
            if failures.is_empty() {
                output::print(&format!(
                    "{}: {}locked: root's, and readable by {}\n",
                    text::path(path),
                    self.would_be(),
                    user.name
                ))?;
            }
            errors.extend(failures);
        }
        errors.iter().for_each(output::error);
        Ok(errors.is_empty())
    }

    /// The packages cannot do this: they may be installed before the agent's user exists.
    pub(super) fn create_log(&self, host: &Host, file: &PolicyFile, policy: &Path) -> Result<()> {
        let (Some(log), Ok(user), false) = (&file.policy.audit.file, &host.user, self.dry_run)
        else {
            return Ok(());
        };
        // Or a job could have root hand it any file that does not exist yet.
        if user.way_to_replace(policy).is_some() {
            return Ok(());
        }
        let log = file.source.resolve(log);
        match lock::create_log(&log, user) {
            Ok(true) => output::print(&format!(
                "{}: created for {}\n",
                text::path(&log),
                user.name
            ))?,
            Ok(false) => {}
            Err(error) => output::warn(&format!(
                "cannot create the audit log {}: {error}",
                log.display()
            )),
        }
        Ok(())
    }
}
