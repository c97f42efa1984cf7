//! What a hook's line asks for.

use std::path::PathBuf;

use crate::Phase;

/// One run of a hook, as its command line asks for it.
pub struct Hook {
    /// The agent's hook that this runs in.
    pub phase: Phase,
    /// The policy's file.
    pub policy: PathBuf,
    /// The agent's queues. If there are none, the job's own word is taken, except by `audit_queues`.
    pub queues: Vec<String>,
    /// Whether to read the job from the process environment, and not from the agent's files.
    pub from_env: bool,
}
