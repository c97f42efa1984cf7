//! Puts the gate into one hook.

use anyhow::{Context, Result, bail, ensure};
use buildkite_gate_enforce::Phase;
use buildkite_gate_enforce::agent::hook_file::{HookFile, Kind};
use buildkite_gate_enforce::agent::line::Line;
use buildkite_gate_enforce::agent::script::first_line;
use buildkite_gate_enforce::agent::shell;
use buildkite_gate_enforce::input::Accept;
use buildkite_gate_host::script;
use buildkite_gate_host::{Host, aside, hook_file};
use buildkite_gate_report::text;

use super::{Install, moved_lines, removed_lines};
use crate::cli::output;

const UNCHANGED: &str = "has the gate already";

impl Install {
    /// Says what changed. After an error, the hook is as it was.
    pub(super) fn install(&self, host: &Host, phase: Phase, line: &Line) -> Result<String> {
        if let Some(command) = host.hooks_shell() {
            shell::check_hooks_shell(command)?;
        }
        let is_link = host.hooks.join(phase.name()).is_symlink();
        let file = if is_link {
            HookFile::read(&host.hooks, phase, Accept::Regular)
                .context("it is a symbolic link that leads to no script")?
        } else {
            HookFile::read(&host.hooks, phase, Accept::NoLink)?
        };
        let is_shell = file.kind()? != Kind::Program;
        let first_line = file.script().and_then(first_line);

        if is_shell && !is_link {
            self.join(&file, line)
        } else if is_shell && first_line.as_ref() == Some(line) {
            Ok(UNCHANGED.into())
        } else if phase == Phase::PreBootstrap {
            self.move_aside(&file, line)
        } else if is_link {
            bail!("it is a symbolic link")
        } else {
            bail!("it is not a shell script")
        }
    }

    fn join(&self, file: &HookFile, line: &Line) -> Result<String> {
        let (script, change) = match (file.script(), file.powershell_twin()) {
            (Some(script), _) => (script::put_in(script, line), "changed"),
            (None, None) => (script::new(line), "created"),
            (None, Some(twin)) => bail!("a new hook would hide {}", text::path(&twin)),
        };
        if let Some(left) = moved_lines(&script) {
            output::warn(&format!("{}: {left}", file.path.display()));
        }
        if file.script() == Some(&script) {
            return Ok(UNCHANGED.into());
        }
        if !self.dry_run {
            hook_file::write(file, Some(&script))?;
        }
        let (would_be, removed) = (self.would_be(), removed_lines(file));
        Ok(format!("{would_be}{change}{removed}\n  + {}", line.text()))
    }

    fn move_aside(&self, file: &HookFile, line: &Line) -> Result<String> {
        ensure!(
            file.gate_lines().next().is_none(),
            "it calls the gate in another way, and cannot be changed from here"
        );
        aside::check_is_free(&file.path)?;
        if !self.dry_run {
            aside::move_aside(&file.path, line, file.runner())?;
        }
        Ok(format!(
            "{}moved to {}, where it runs after the gate. If it goes by its own name, check it.\n  + {}",
            self.would_be(),
            text::path(&aside::path(&file.path)),
            line.text()
        ))
    }
}
