//! A step's `secrets`. The agent turns them into variables only after `pre-bootstrap`.

use serde::{Deserialize, Serialize};

/// The variable in which the agent lists them for the later hooks, as JSON.
pub const VARIABLE: &str = "BUILDKITE_SECRETS_CONFIG";

/// Which secret a job gets, and as which variable. Its value is never read.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Secret {
    /// Its name in the cluster.
    pub key: String,
    /// It is empty if the secret is only kept out of the log.
    #[serde(rename = "environment_variable", default)]
    pub variable: String,
}

/// Reads the agent's list. If that is in no known form, it has one secret, which is unknown.
pub fn parse_list(text: &str) -> Vec<Option<Secret>> {
    if text.is_empty() {
        return Vec::new();
    }
    match serde_json::from_str::<Vec<Secret>>(text) {
        Ok(secrets) => secrets.into_iter().map(Some).collect(),
        Err(_) => vec![None],
    }
}
