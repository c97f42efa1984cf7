//! What the directory adds to a job's facts.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

/// How far two hosts' clocks may be apart.
pub const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(5);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listing {
    pub taken_at: Timestamp,
    pub creator: Standing,
    pub approver: Standing,
    /// The creator's level on the job's pipeline, or `None` if that is unknown.
    pub access: Option<Level>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Standing {
    pub member: bool,
    pub admin: bool,
    pub secret_teams: Vec<String>,
    pub maintains: Vec<String>,
}

/// Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    None,
    Read,
    Build,
    Manage,
}

/// A snapshot from the future is not fresh either: it would otherwise stay so for too long.
pub fn is_fresh(taken_at: Timestamp, max_age: Duration, now: Timestamp) -> bool {
    let age = now.duration_since(taken_at);
    if age.is_negative() { age.abs() <= CLOCK_SKEW } else { age.unsigned_abs() <= max_age }
}

impl Level {
    /// Those that a rule can ask for.
    pub const GRANTED: [Self; 3] = [Self::Read, Self::Build, Self::Manage];

    pub fn word(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Read => "read",
            Self::Build => "build",
            Self::Manage => "manage",
        }
    }
}
