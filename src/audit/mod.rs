//! The audit log: one line of JSON for each decision.

mod facts;
pub mod read;
pub mod write;

use jiff::Timestamp;
use serde::Serialize;

use crate::job::{Job, Origin};

pub const VERSION: u32 = 1;

/// Holds the facts that the policy format names, and the names of variables. Never another value,
/// nor the command.
#[derive(Clone, Serialize)]
pub struct Record<'a> {
    /// First, so that a reader can find a record's start behind a prefix or a torn line.
    pub version: u32,
    pub time: Timestamp,
    pub phase: &'a str,
    pub decision: &'a str,
    pub enforced: bool,
    pub rules: &'a [String],
    pub reason: String,
    pub policy_sha256: String,
    #[serde(flatten)]
    pub origin: &'a Origin,
    /// `None` when the job could not be read.
    #[serde(serialize_with = "facts::serialize")]
    pub job: Option<&'a Job>,
    /// One string, since a list of a hundred names would double the time of a replay.
    pub variables: Option<String>,
    /// In place of a `job` that is too long for syslog.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abridged: Option<serde_json::Value>,
}
