//! `uninstall`: takes the gate out of the agent's hooks.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use buildkite_gate_enforce::agent::hook_file::HookFile;
use buildkite_gate_enforce::input::Accept;
use buildkite_gate_enforce::{Phase, Status};
use buildkite_gate_host::script;
use buildkite_gate_host::{AgentFlags, Host, aside, drop_in, hook_file};
use buildkite_gate_report::text;
use clap::Args;

use super::install::{moved_lines, removed_lines};
use crate::cli::output;

#[derive(Args)]
pub struct Uninstall {
    #[command(flatten)]
    agent_flags: AgentFlags,
    /// Show what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
}

impl Uninstall {
    pub fn run(&self) -> Result<Status> {
        let hooks = Host::find(&self.agent_flags)?.hooks;
        ensure!(
            hooks.is_dir(),
            "there is no directory {}",
            text::path(&hooks)
        );
        let (mut was_there, mut is_partial) = (false, false);
        for phase in Phase::ALL {
            let name = text::path(&hooks.join(phase.name()));
            match self.uninstall(&hooks, phase) {
                Ok(false) => {}
                Ok(true) => was_there = true,
                Err(error) => {
                    is_partial = true;
                    output::say(&format!("{name}: the gate is still in it: {error:#}\n"));
                }
            }
        }
        if !was_there && !is_partial {
            output::done(&format!(
                "The gate is not in the hooks in {}.\n",
                text::path(&hooks)
            ));
        }
        self.remove_drop_ins(&hooks)?;
        Ok(Status::findings_if(is_partial))
    }

    /// Says whether the gate was in this hook.
    fn uninstall(&self, hooks: &Path, phase: Phase) -> Result<bool> {
        let by_hand = "take any call of the gate out by hand";
        // A link to a script without the gate in it is none of our concern.
        if !hooks.join(phase.name()).try_exists()? {
            return Ok(false);
        }
        let target = HookFile::read(hooks, phase, Accept::Regular).context(by_hand)?;
        if target.gate_lines().next().is_none() {
            return Ok(false);
        }
        let file = HookFile::read(hooks, phase, Accept::NoLink).context(by_hand)?;
        let old = file.script().unwrap_or_default();
        let new = script::take_out(old);
        if new != old {
            let moved = aside::path(&file.path);
            let is_bare = new == script::SHEBANG || aside::is_only_called_by(&new);
            let is_moved_back = aside::is_only_called_by(&new) && moved.symlink_metadata().is_ok();
            let is_removed = script::was_created(old) && is_bare && !is_moved_back;
            if aside::is_called_by(&new) && !is_bare {
                output::warn(&format!(
                    "{} has been edited, so it stays, and goes on running {}",
                    file.path.display(),
                    moved.display()
                ));
            }
            if self.dry_run {
                // Nothing changes.
            } else if is_moved_back {
                aside::restore(&file.path)?;
            } else if is_removed {
                hook_file::write(&file, None)?;
            } else {
                hook_file::write(&file, Some(&new))?;
            }
            let change = if is_removed { "removed" } else { "restored" };
            self.tell(&file.path, &format!("{change}{}", removed_lines(&file)));
        }
        if let Some(number) = script::line_written_by_hand(&new) {
            bail!("line {number} was not written by `install`; take it out by hand");
        }
        match moved_lines(&new) {
            Some(left) => Err(anyhow::anyhow!(left)),
            None => Ok(true),
        }
    }

    fn remove_drop_ins(&self, hooks: &Path) -> Result<()> {
        for path in drop_in::written_for(Path::new("/"), hooks) {
            if !self.dry_run {
                drop_in::remove(&path)
                    .with_context(|| format!("cannot remove {}", text::path(&path)))?;
                drop_in::reload()?;
            }
            self.tell(&path, "removed");
        }
        Ok(())
    }

    fn tell(&self, path: &Path, change: &str) {
        let would_be = if self.dry_run { "would be " } else { "" };
        output::done(&format!("{}: {would_be}{change}\n", text::path(path)));
    }
}
