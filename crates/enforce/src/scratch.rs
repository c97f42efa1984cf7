//! A folder to run programs in, which leaves nothing behind however the gate ends.
//!
//! The agent cancels a job with a signal, which may be one that no program can catch. So the
//! clearing up is left to a small shell of its own, which acts once the gate is gone.

use std::io;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::time::Duration;

use tempfile::TempDir;

use crate::deadline;

/// `read` returns when the gate closes the pipe, or dies. The shell leads the process group of all
/// that runs in the folder, and `kill 0` signals that group.
const CLEAN_UP: &str = r#"trap '' HUP INT TERM
read -r _
kill -s TERM 0
command -p rm -rf -- "$1" || { command -p sleep 1; command -p rm -rf -- "$1"; }
kill -s KILL 0"#;

pub(crate) struct Scratch {
    cleaner: Child,
    folder: TempDir,
}

impl Scratch {
    /// Makes the folder in `parent`. Only the agent's user can enter it.
    pub(crate) fn new_in(parent: &Path) -> io::Result<Self> {
        let folder = tempfile::Builder::new()
            .prefix(".buildkite-gate-")
            .permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700))
            .tempdir_in(parent)?;
        let cleaner = Command::new("/bin/sh")
            .args(["-c", CLEAN_UP, "buildkite-gate-clean-up"])
            .arg(folder.path())
            .env_clear()
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?;
        Ok(Self { cleaner, folder })
    }

    pub(crate) fn path(&self) -> &Path {
        self.folder.path()
    }

    /// Runs a program in the folder. One that is late is killed when the folder is dropped.
    pub(crate) fn run(
        &self,
        command: &mut Command,
        input: &[u8],
        timeout: Duration,
        max_output_bytes: u64,
    ) -> io::Result<Output> {
        let group = i32::try_from(self.cleaner.id()).map_err(io::Error::other)?;
        let child = deadline::spawn(command.current_dir(self.path()).process_group(group))?;
        deadline::wait_for(child, input.to_vec(), timeout, max_output_bytes)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // Waiting closes the pipe first, which sets the shell to work.
        let _ = self.cleaner.wait();
    }
}
