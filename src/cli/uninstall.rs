//! `uninstall`: takes the gate out of the agent's hooks.

use anyhow::{Result, ensure};
use clap::Args;

use super::install::removed_lines;
use super::{Status, output};
use crate::host::hook_file::HookFile;
use crate::host::{AgentFlags, Host, Phase, line};
use crate::input::Accept;
use crate::text;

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
                Ok(None) => {}
                Ok(Some(change)) => {
                    was_there = true;
                    output::print(&format!(
                        "{name}: {}{change}\n",
                        if self.dry_run { "would be " } else { "" }
                    ))?;
                }
                Err(error) => {
                    is_partial = true;
                    output::say(&format!(
                        "{name}: left alone: {error:#}; take any call of the gate out by hand\n"
                    ));
                }
            }
        }
        if !was_there && !is_partial {
            output::print(&format!(
                "The gate is not in the hooks in {}.\n",
                text::path(&hooks)
            ))?;
        }
        Ok(Status::findings_if(is_partial))
    }

    fn uninstall(&self, hooks: &std::path::Path, phase: Phase) -> Result<Option<String>> {
        // A link to a script without the gate in it is none of our concern.
        let is_dangling = !hooks.join(phase.name()).try_exists()?;
        if is_dangling
            || HookFile::read(hooks, phase, Accept::Regular)?
                .gate_lines()
                .next()
                .is_none()
        {
            return Ok(None);
        }
        let file = HookFile::read(hooks, phase, Accept::NoLink)?;
        let script = file.script().and_then(line::take_out);
        if !self.dry_run {
            file.write(script.as_deref())?;
        }
        Ok(Some(format!(
            "{}{}",
            if script.is_some() {
                "restored"
            } else {
                "removed"
            },
            removed_lines(&file)
        )))
    }
}
