//! A new policy or snapshot, once its signature has been checked.

use std::path::Path;

use anyhow::{Result, ensure};
use buildkite_gate_report::text;

use super::signature::Signed;
use super::state::{Accepted, Edition};

/// A file whose signature, if one was asked for, has been checked.
pub struct Checked {
    /// Exactly what was checked, and what gets installed.
    pub bytes: Vec<u8>,
    /// `None` if no key was given, so that no signature was checked.
    pub signed: Option<Signed>,
    /// `None` unless it came from a store.
    pub edition: Option<Edition>,
}

impl Checked {
    /// Fails unless this is the `accepted` file, or was signed after it. An unsigned one passes.
    pub fn check_is_not_older(&self, accepted: Option<&Accepted>) -> Result<()> {
        let (Some(new), Some(accepted)) = (&self.signed, accepted) else {
            return Ok(());
        };
        let old = &accepted.signed;
        ensure!(
            new.time >= old.time,
            "it was signed at {}, so it is older than the installed one, signed at {}; to go back to it, sign it again",
            new.time,
            old.time
        );
        ensure!(
            new.time > old.time || text::sha256(&self.bytes) == accepted.sha256,
            "it was signed in the same second as the installed one, so it may be the older; sign it again"
        );
        Ok(())
    }

    pub(super) fn accepted_at(&self, path: &Path) -> Option<Accepted> {
        Some(Accepted {
            signed: self.signed.clone()?,
            path: path.to_owned(),
            sha256: text::sha256(&self.bytes),
            edition: self.edition.clone(),
        })
    }
}
