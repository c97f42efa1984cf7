//! Keeps a test from finding the agent of the machine that it runs on, or another test's.
//!
//! A test names its scratch folder in [`VARIABLE`]. Only the agents that work in that folder are then
//! found, and only the services and configurations that are in it. A release build ignores the variable.

use std::env;
use std::path::{Path, PathBuf};

const VARIABLE: &str = "GATE_TEST_SCOPE";

fn folder() -> Option<PathBuf> {
    if !cfg!(debug_assertions) {
        return None;
    }
    env::var_os(VARIABLE).map(PathBuf::from)
}

/// True, except in a test.
pub(crate) fn is_whole_machine() -> bool {
    folder().is_none()
}

/// Whether to look at `path`. Outside a test, always.
pub(crate) fn includes(path: &Path) -> bool {
    let Some(folder) = folder() else {
        return true;
    };
    match (path.canonicalize(), folder.canonicalize()) {
        (Ok(path), Ok(folder)) => path.starts_with(folder),
        _ => false,
    }
}
