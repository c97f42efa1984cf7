//! Changing a host's policy and snapshot safely, wherever the new files come from.
//!
//! A file is first checked against its [`signature`]. Then an [`Update`] decides whether the host
//! can take it, and replaces the installed one. Nothing here uses the network.

mod checked;
mod checks;
pub mod metrics;
mod needs;
pub mod settings;
pub mod signature;
pub mod state;
mod summary;
mod update;

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, Result};
use buildkite_gate_report::text;
use sha2::{Digest, Sha256};

pub use checked::Checked;
pub use checks::{check_is_not_ours, check_policy};
pub use update::Update;

/// Replaces a file in one step, and lets every user read it.
fn write_json(path: &Path, value: &impl serde::Serialize) -> Result<()> {
    let json = serde_json::to_string_pretty(value)? + "\n";
    crate::atomic::replace(path, json.as_bytes(), None, 0o644)
        .with_context(|| format!("cannot write {}", text::path(path)))
}

/// As [`text::sha256`], for a file that need not fit in memory. `None` if it cannot be read.
fn sha256_of(path: &Path) -> Option<String> {
    let mut file = BufReader::new(File::open(path).ok()?);
    let mut hasher = Sha256::new();
    loop {
        let piece = file.fill_buf().ok()?;
        let length = piece.len();
        if length == 0 {
            break;
        }
        hasher.update(piece);
        file.consume(length);
    }
    let digest = hasher.finalize();
    Some(digest.iter().map(|byte| format!("{byte:02x}")).collect())
}
