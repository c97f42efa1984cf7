//! Whose a variable is: the build's, Buildkite's, or the agent's.

use crate::job::settings;

/// Whether Buildkite may give a job this variable by itself. A name that is not known passes, so
/// that a new fact does not stop every job.
pub(super) fn is_buildkites_own(name: &str) -> bool {
    (name == "CI" || name == "BUILDKITE" || name.starts_with(settings::PREFIX))
        && !settings::is_setting(name)
}

/// Whether this variable would change what the agent's own process does, or runs.
pub(super) fn is_agents_own(name: &str) -> bool {
    settings::is_setting(name)
        || name == "PATH"
        || name.starts_with("LD_")
        || name.starts_with("DYLD_")
}
