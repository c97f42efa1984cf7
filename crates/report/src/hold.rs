//! A hold, with which an operator keeps a local policy in place of the pulled one.
//!
//! A hook reads it only for the record. It has no part in any decision.

use std::path::{Path, PathBuf};
use std::time::Duration;

use buildkite_gate_core::snapshot::CLOCK_SKEW;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::json_file;

/// The longest hold.
pub const MAX_LENGTH: Duration = Duration::from_secs(24 * 60 * 60);

/// The key `hold` of the updates' state. The field names are a stored format.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Hold {
    /// From then on, a pull restores the store's policy.
    pub until: Timestamp,
    /// The digest of the held policy. The hold is for no other.
    pub sha256: String,
}

impl Hold {
    /// Whether pulls still have to wait. One that would last too long, as after a wrong clock, does not.
    pub fn lasts_at(&self, now: Timestamp) -> bool {
        let left = self.until.duration_since(now);
        left.is_positive() && left.unsigned_abs() <= MAX_LENGTH + CLOCK_SKEW.unsigned_abs()
    }
}

/// The file beside `policy` in which updates keep their state.
pub fn state_path(policy: &Path) -> PathBuf {
    let mut path = policy.as_os_str().to_owned();
    path.push(".state");
    path.into()
}

/// The end of the hold on the policy with this digest, even if that is past. `None` after any error.
pub(crate) fn until(policy: &Path, sha256: &str) -> Option<Timestamp> {
    #[derive(Deserialize)]
    struct State {
        hold: Option<Hold>,
    }

    let state: State = json_file::read(&state_path(policy), json_file::UPDATE_STATE).ok()?;
    let hold = state.hold.filter(|hold| hold.sha256 == sha256)?;
    Some(hold.until)
}
