//! Finds programs: the agent, and git.

use std::env;
use std::path::PathBuf;

use crate::Phase;

/// The file name of the agent's executable.
pub const PROGRAM: &str = "buildkite-agent";

/// The first file of this name in an absolute folder of `PATH`.
///
/// Call it only where `PATH` is the operator's or the agent's, and not a job's.
pub fn on_path(program: &str) -> Option<PathBuf> {
    among(env::split_paths(&env::var_os("PATH")?), program)
}

/// The first file of this name in one of these folders that is absolute.
pub(crate) fn among(folders: impl IntoIterator<Item = PathBuf>, program: &str) -> Option<PathBuf> {
    folders
        .into_iter()
        .map(|folder| folder.join(program))
        .find(|path| path.is_absolute() && path.is_file())
}

/// The agent's program. Only in `pre-bootstrap` is `PATH` the agent's own.
pub fn find(phase: Phase) -> Option<PathBuf> {
    if phase == Phase::PreBootstrap
        && let Some(program) = on_path(PROGRAM)
    {
        return Some(program);
    }
    among(env::var_os("BUILDKITE_BIN_PATH").map(Into::into), PROGRAM)
}
