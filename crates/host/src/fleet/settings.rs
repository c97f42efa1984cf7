//! The settings of the packaged timer's pulls, in a JSON file beside the policy.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use buildkite_gate_report::{json_file, text};
use serde::{Deserialize, Serialize};

use crate::atomic;

/// The flags that `pull --enable` saved. The field names are a stored format.
#[derive(Serialize, Deserialize)]
pub struct Settings {
    /// The policy's `https://`, `s3://` or `gs://` address.
    pub from: String,
    /// Each is a public key, or the path of one.
    pub keys: Vec<String>,
    /// The snapshot's address, or `None` if only the policy is pulled.
    pub directory_from: Option<String>,
    /// Like `keys`, for the snapshot. A pull refuses a key that is in both lists.
    #[serde(default)]
    pub directory_keys: Vec<String>,
    /// The absolute path at which each pull leaves its metrics, if any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub metrics_file: Option<PathBuf>,
}

impl Settings {
    /// The file beside `policy` that holds them. It exists while the timer is enabled.
    pub fn path(policy: &Path) -> PathBuf {
        atomic::with_suffix(policy, ".pull")
    }

    /// Fails if none were saved for `policy`, or if they cannot be parsed.
    pub fn read(policy: &Path) -> Result<Self> {
        let path = Self::path(policy);
        json_file::read(&path, json_file::UPDATE_STATE)
            .with_context(|| format!("cannot read the pull's settings {}", text::path(&path)))
    }

    /// Replaces the saved settings in one step. Every user can read them.
    pub fn write(&self, policy: &Path) -> Result<()> {
        super::write_json(&Self::path(policy), self)
    }
}
