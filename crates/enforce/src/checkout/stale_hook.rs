//! Removes the `pre-exit` hook that an earlier job left in the checkout's folder.
//!
//! The agent runs that hook however a job ends, also if a plugin or the fetch fails before the job's
//! own commit is there. The checkout brings the hook back, if that commit has one.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::agent::on_path;
use crate::{deadline, text};

/// The names under which the agent looks for it.
const PATHS: [&str; 2] = [".buildkite/hooks/pre-exit", ".buildkite/hooks/pre-exit.ps1"];

/// The rest of the `environment` hook may choose another folder, so the shell looks again at its end.
pub(super) const AT_END_OF_HOOK: &str = "trap '[ -z \"${BUILDKITE_BUILD_CHECKOUT_PATH-}\" ] || \
    command -p rm -f -- \"$BUILDKITE_BUILD_CHECKOUT_PATH\"/.buildkite/hooks/pre-exit \
    \"$BUILDKITE_BUILD_CHECKOUT_PATH\"/.buildkite/hooks/pre-exit.ps1 || :' EXIT\n";

/// Removes the hook from the checkout's `folder`, if it has one.
pub(super) fn remove(folder: &Path) -> Result<()> {
    for path in PATHS {
        remove_within(folder, Path::new(path)).with_context(|| {
            let path = text::path(&folder.join(path));
            format!("cannot remove {path}, which an earlier job left and the agent could run")
        })?;
    }
    Ok(())
}

fn remove_within(folder: &Path, path: &Path) -> std::io::Result<()> {
    let hook = folder.join(path);
    if !hook.is_file() {
        return Ok(());
    }
    // The agent follows no link that leads out of the checkout, and what lies there is not ours.
    let parent = hook.parent().unwrap_or(folder).canonicalize()?;
    if !parent.starts_with(folder.canonicalize()?) {
        return Ok(());
    }
    match fs::remove_file(hook) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        result => result,
    }
}

/// Commits the removal in the checkout, for a host that checks out without `--force`. Git would
/// otherwise keep it as a local change, and the job's own hook would not run.
pub(super) fn commit_removal(folder: &Path) {
    let Some(git) = on_path("git") else {
        return;
    };
    if !folder.join(".git").exists() {
        return;
    }
    let mut command = Command::new(git);
    for setting in [
        "commit.gpgSign=false",
        "core.hooksPath=/dev/null",
        "gc.auto=0",
        "maintenance.auto=false",
        "user.email=buildkite-gate@localhost",
        "user.name=buildkite-gate",
    ] {
        command.args(["-c", setting]);
    }
    command
        .args([
            "commit",
            "--quiet",
            "--message=Remove an earlier job's pre-exit hook",
        ])
        .args(["--", ".buildkite/hooks/pre-exit*"])
        .current_dir(folder);
    // It fails if there was no such hook, and then nothing has to be done.
    let _ = deadline::output(&mut command, String::new(), Duration::from_secs(30));
}
