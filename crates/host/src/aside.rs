//! A `pre-bootstrap` that cannot take the gate's line is moved aside, and runs after the gate.
//!
//! The other hooks are sourced and can export variables, so this would change what they do.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use buildkite_gate_enforce::agent::hook_file::Runner;
use buildkite_gate_enforce::agent::line::Line;
use buildkite_gate_report::text;

use crate::atomic;
use crate::script;

const SUFFIX: &str = ".before-gate";
const COMMENT: &str = "# the hook that was here before buildkite-gate";

/// Where `hook` stands once it is moved aside, whether or not it has been.
pub fn path(hook: &Path) -> PathBuf {
    atomic::with_suffix(hook, SUFFIX)
}

/// Fails if another file has the name that the hook is to get.
pub fn check_is_free(hook: &Path) -> Result<()> {
    let aside = path(hook);
    let identity = |path: &Path| fs::symlink_metadata(path).map(|file| (file.dev(), file.ino()));
    // An earlier run may have been stopped halfway.
    let is_free = !identity(&aside).is_ok_and(|other| identity(hook).ok() != Some(other));
    ensure!(
        is_free,
        "it has to be moved to {}, which exists; remove that",
        text::path(&aside)
    );
    Ok(())
}

/// There is a hook at every moment: the old one gets a second name before it is replaced.
pub fn move_aside(hook: &Path, line: &Line, runner: Runner) -> Result<()> {
    match fs::hard_link(hook, path(hook)) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
        result => result.context("it cannot be moved aside")?,
    }
    let script = [script::new(line), last_line(runner).into_bytes()].concat();
    atomic::replace(hook, &script, None, 0o755).context("it cannot be written")
}

/// Whether this script, which has lost the gate's line, only runs the hook that was moved aside.
pub fn is_only_called_by(script: &[u8]) -> bool {
    [Runner::Itself, Runner::Bash]
        .into_iter()
        .any(|runner| script == [script::SHEBANG, last_line(runner).as_bytes()].concat())
}

/// Whether this script runs the hook that was moved aside, whatever else it does.
pub fn is_called_by(script: &[u8]) -> bool {
    let mut lines = script.split(|&byte| byte == b'\n');
    lines.any(|line| line.starts_with(b"exec ") && line.ends_with(COMMENT.as_bytes()))
}

/// Moves the hook back in one step, over the gate's script. Fails if none was moved aside.
pub fn restore(hook: &Path) -> Result<()> {
    let aside = path(hook);
    fs::rename(&aside, hook).with_context(|| format!("cannot move {} back", text::path(&aside)))
}

fn last_line(runner: Runner) -> String {
    let program = match runner {
        Runner::Itself => "",
        Runner::Bash => "bash ",
    };
    format!("exec {program}\"$0{SUFFIX}\" {COMMENT}\n")
}
