//! `install`: puts the gate into the agent's hooks.

use std::env;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
use jiff::Timestamp;

use super::{QueueArg, Status, output, test};
use crate::analysis::tests;
use crate::atomic::folder_of;
use crate::directory;
use crate::host::hook_file::{self, HookFile};
use crate::host::line::Line;
use crate::host::user::{self, READ, RUN};
use crate::host::{Host, Phase, Whereabouts, lock};
use crate::input::Accept;
use crate::policy::{DEFAULT_PATH, Mode, PolicyFile};
use crate::text;

#[derive(Args)]
pub struct Install {
    #[command(flatten)]
    whereabouts: Whereabouts,
    /// A hook to put the gate into (repeatable)
    #[arg(long = "hook", value_name = "HOOK", value_delimiter = ',', default_values = ["pre-bootstrap", "environment"])]
    phases: Vec<Phase>,
    /// The policy file [default: /etc/buildkite-gate/policy.toml]
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    #[command(flatten)]
    queues: QueueArg,
    /// Make the hooks, the agent's configuration and their directory root's, so that no job can change them
    #[arg(long)]
    lock: bool,
    /// Show what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
}

impl Install {
    pub fn run(&self) -> Result<Status> {
        let host = Host::find(&self.whereabouts)?;
        let policy_path = self.policy_path(&host)?;
        let file = PolicyFile::read(&policy_path, Accept::Protected)?;
        let run = tests::run(&file.policy, Timestamp::now());
        if run.failures() > 0 {
            output::say(
                &(test::failures(&run, &file.source) + "Nothing was installed, because the policy fails its tests.\n"),
            );
            return Ok(Status::Findings);
        }
        let binary = own_path()?;
        if self.lock {
            ensure!(self.dry_run || user::is_root(), "--lock gives files to root, so it has to run as root");
            host.user.as_ref().map_err(|error| anyhow!("--lock needs the agent's user: {error}"))?;
        }
        if !self.dry_run {
            lock::create_folder(&host.hooks).with_context(|| format!("cannot create {}", text::path(&host.hooks)))?;
        }

        let mut is_partial = false;
        for phase in Phase::ALL.into_iter().filter(|phase| self.phases.contains(phase)) {
            let line = Line::new(&binary, phase, &policy_path, &self.queues.names)?;
            let name = text::path(&host.hooks.join(phase.name()));
            match self.install(&host.hooks, phase, &line) {
                Ok(change) => output::print(&format!("{name}: {change}\n"))?,
                Err(error) => {
                    is_partial = true;
                    output::say(&format!(
                        "{name}: left alone, so the gate is NOT in it: {error:#}\n  \
                        Make this hook a shell script that runs the present one, with this as its first command:\n  {}\n",
                        line.text()
                    ));
                }
            }
        }
        if self.lock {
            is_partial |= !self.lock(&host)?;
        }
        is_partial |= self.are_hidden(&host);
        self.create_log(&host, &file, &policy_path)?;
        self.warn(&host, &file, &binary, &policy_path);
        output::print(match (is_partial, self.dry_run) {
            (true, _) => "The install is incomplete: see above.\n",
            (_, true) => "Nothing was changed (--dry-run).\n",
            _ => "The gate is installed, from the next job on. Run `buildkite-gate doctor` to check this host.\n",
        })?;
        Ok(Status::findings_if(is_partial))
    }

    /// The default may be a starter that blocks nothing, so it never replaces another policy unasked.
    /// Nor is the hooks' word taken for the policy: a job may have rewritten them.
    fn policy_path(&self, host: &Host) -> Result<PathBuf> {
        let other =
            || hook_file::lines_in(&host.hooks).into_iter().find(|line| line.policy() != Path::new(DEFAULT_PATH));
        match (&self.policy, other()) {
            (Some(path), _) => Ok(path::absolute(path)?),
            (None, Some(line)) => {
                bail!("the hooks enforce {} now; say with --policy which one they are to", text::path(line.policy()))
            }
            (None, None) => Ok(DEFAULT_PATH.into()),
        }
    }

    /// The agent passes over a hook that it cannot see, and runs the job. Says whether that is so.
    fn are_hidden(&self, host: &Host) -> bool {
        let (Ok(user), false) = (&host.user, self.dry_run) else { return false };
        let is_hidden = |path: &Path, rights| path.metadata().is_ok_and(|metadata| !user.has(rights, &metadata));
        let files = self.phases.iter().map(|phase| (host.hooks.join(phase.name()), READ));
        let hidden =
            [(host.hooks.clone(), RUN)].into_iter().chain(files).find(|(path, rights)| is_hidden(path, *rights));
        if let Some((path, _)) = &hidden {
            output::error(&anyhow!("{} cannot read {}, so the gate does NOT run; let it", user.name, path.display()));
        } else if !user.can(RUN, &host.hooks) {
            output::warn(&format!("{} cannot enter a directory above the hooks, so the gate does NOT run", user.name));
        }
        hidden.is_some()
    }

    fn install(&self, hooks: &Path, phase: Phase, line: &Line) -> Result<String> {
        let file = HookFile::read(hooks, phase, Accept::NoLink)?;
        file.check_is_shell()?;
        let script = line.put_into(file.script());
        if file.script() == Some(&script) {
            return Ok("has the gate already".into());
        }
        if !self.dry_run {
            file.write(Some(&script))?;
        }
        let change = if file.script().is_some() { "changed" } else { "created" };
        Ok(format!("{}{change}{}\n  + {}", self.would_be(), removed_lines(&file), line.text()))
    }

    fn would_be(&self) -> &'static str {
        if self.dry_run { "would be " } else { "" }
    }

    /// Says whether everything could be locked.
    fn lock(&self, host: &Host) -> Result<bool> {
        let Ok(user) = &host.user else { return Ok(false) };
        let mut errors = Vec::new();
        let mut paths = vec![host.hooks.as_path()];
        match &host.config {
            Ok(config) if host.uses_hooks(config) || self.whereabouts.agent_config.is_some() => {
                let folder = folder_of(&config.path);
                let is_open = user.way_to_replace(folder).is_some_and(|way| way == folder);
                paths.splice(..0, is_open.then_some(folder).into_iter().chain([config.path.as_path()]));
            }
            Ok(config) => errors.push(anyhow!("{} is for other hooks; pass --agent-config", text::path(&config.path))),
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
    fn create_log(&self, host: &Host, file: &PolicyFile, policy: &Path) -> Result<()> {
        let (Some(log), Ok(user), false) = (&file.policy.audit.file, &host.user, self.dry_run) else { return Ok(()) };
        // Or a job could have root hand it any file that does not exist yet.
        if user.way_to_replace(policy).is_some() {
            return Ok(());
        }
        let log = file.source.resolve(log);
        match lock::create_log(&log, user) {
            Ok(true) => output::print(&format!("{}: created for {}\n", text::path(&log), user.name))?,
            Ok(false) => {}
            Err(error) => output::warn(&format!("cannot create the audit log {}: {error}", log.display())),
        }
        Ok(())
    }

    fn warn(&self, host: &Host, file: &PolicyFile, binary: &Path, policy: &Path) {
        if self.queues.names.is_empty() && host.config.as_ref().map_or(true, |config| config.queues.is_empty()) {
            output::warn(
                "the agent's configuration names no queue, so no rule can allow a job by its queue; pass --queue",
            );
        }
        match &host.config {
            Ok(config) if host.uses_hooks(config) => {}
            Ok(config) => {
                output::warn(&format!("hooks-path in {} does not lead the agent to these hooks", config.path.display()))
            }
            Err(error) => output::warn(&format!("{error:#}")),
        }
        if let Ok(user) = &host.user {
            for (_, path) in
                [(RUN, binary), (READ, policy)].into_iter().filter(|&(rights, path)| !user.can(rights, path))
            {
                output::warn(&format!("{} cannot use {}, so every job will be blocked", user.name, path.display()));
            }
        }
        if let Err(error) = directory::read(file, Accept::Protected, |_| ()) {
            output::warn(&format!("{error:#}; until that is mended, no job can be decided"));
        }
        if !self.phases.contains(&Phase::PreBootstrap) {
            output::warn("only pre-bootstrap runs before a job can act; a job can get around the other hooks");
        }
        if file.policy.mode == Mode::Audit {
            output::warn("the policy is in audit mode, so it blocks nothing yet");
        }
    }
}

/// The gate's present lines in a file, as a diff shows lines that go.
pub fn removed_lines(file: &HookFile) -> String {
    file.gate_lines().map(|line| format!("\n  - {}", text::plain(&String::from_utf8_lossy(line)))).collect()
}

fn own_path() -> Result<PathBuf> {
    // While an image is being built, there may be no /proc to ask.
    let as_called = || env::args_os().next().map(PathBuf::from).filter(|path| path.is_absolute());
    env::current_exe()
        .ok()
        .or_else(as_called)
        .context("cannot tell where this program is; call it by its absolute path")
}
