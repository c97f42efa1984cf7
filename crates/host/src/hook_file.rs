//! Finds the gate in the agent's hook files, and changes one.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use buildkite_gate_enforce::Phase;
use buildkite_gate_enforce::agent::hook_file::HookFile;
use buildkite_gate_enforce::agent::line::Line;
use buildkite_gate_enforce::input::Accept;

use crate::atomic;

/// Replaces the hook's script in one step, or with `None` removes it.
pub fn write(hook: &HookFile, script: Option<&[u8]>) -> Result<()> {
    match script {
        Some(script) => atomic::replace(&hook.path, script, hook.file(), 0o755),
        None => fs::remove_file(&hook.path),
    }
    .context("it cannot be written")
}

/// The gate's lines in a folder's hooks, wherever in them they stand.
pub fn lines_in(hooks: &Path) -> Vec<Line> {
    let mut lines = Vec::new();
    for phase in Phase::ALL {
        if let Ok(file) = HookFile::read(hooks, phase, Accept::Regular) {
            lines.extend(file.gate_lines().filter_map(Line::parse));
        }
    }
    lines
}
