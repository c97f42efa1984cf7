//! What the snapshot of the directory adds to a job.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// What a snapshot adds to a job's facts. The names of the fields are keys of the audit record.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DirectoryFacts {
    /// When the snapshot was taken.
    pub taken_at: Timestamp,
    /// The creator's place in the organization.
    pub creator: Membership,
    /// The approver's place in the organization.
    pub approver: Membership,
    /// The creator's access to the job's pipeline, or `None` if that is unknown.
    pub access: Option<AccessLevel>,
}

/// A person's place in the organization. The default is that of a stranger.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Membership {
    /// Whether the snapshot lists them.
    pub member: bool,
    /// Whether they are an administrator.
    pub admin: bool,
    /// The secret teams that they are in. Visible teams come from the job, which is more recent.
    pub secret_teams: Vec<String>,
    /// The teams that they maintain.
    pub maintains: Vec<String>,
    /// For a verified creator whom the snapshot does not list: all its secret
    /// teams. They may be new, or listed under another email, and so may be in any of those.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub possible_teams: Vec<String>,
}

/// A person's access to a pipeline. Each level includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AccessLevel {
    /// No access.
    None,
    /// They can see it.
    Read,
    /// They can start builds.
    Build,
    /// They can change it.
    Manage,
}

impl AccessLevel {
    /// The levels that a rule can ask for.
    pub const GRANTED: [Self; 3] = [Self::Read, Self::Build, Self::Manage];

    /// The level's name in a policy.
    pub fn word(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Read => "read",
            Self::Build => "build",
            Self::Manage => "manage",
        }
    }
}
