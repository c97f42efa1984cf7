//! The places and size limits of a host's files that no hook reads.

use buildkite_gate_enforce::input::Limit;

/// Where the packaged sync takes its API token from.
pub const DEFAULT_TOKEN: &str = "/etc/buildkite-gate/api-token";

/// The limit for a file that configures or starts the agent.
pub(crate) const AGENT_CONFIG: Limit = Limit::new("the agent's configuration", 1);
/// The limit for a signature or a public key.
pub const SIGNATURE: Limit = Limit::new("a signature or key", 1);
