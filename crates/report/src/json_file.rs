//! Reads the JSON files that the gate keeps for itself. No decision rests on one.

use std::path::Path;

use anyhow::{Result, anyhow};
use buildkite_gate_core::decode;
use buildkite_gate_enforce::input::{self, Accept, Limit};
use serde::de::DeserializeOwned;

/// The limit for each of the files that signed updates keep.
pub const UPDATE_STATE: Limit = Limit::new("a pull's settings or state", 1);

/// Reads a JSON file of our own, which not every user may be able to write.
pub fn read<T: DeserializeOwned>(path: &Path, limit: Limit) -> Result<T> {
    let contents = input::read(path, limit, Accept::Protected)?;
    // Serde's own message could quote the file.
    serde_json::from_str(&decode(&contents.bytes)?).map_err(|error| {
        anyhow!(
            "it is corrupt at line {}, column {}",
            error.line(),
            error.column()
        )
    })
}
