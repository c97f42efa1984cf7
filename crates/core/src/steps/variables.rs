//! The variables that the agent is never given to interpolate.

use crate::job::settings;

/// Whether this variable would change what the agent's own process does, or runs.
pub(super) fn is_agents_own(name: &str) -> bool {
    settings::is_setting(name)
        || name == "PATH"
        || name.starts_with("LD_")
        || name.starts_with("DYLD_")
}
