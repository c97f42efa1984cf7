//! The reasons, besides its signature, for which a host refuses a new policy or snapshot.

use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use buildkite_gate_analysis::test_runner;
use buildkite_gate_core::decode;
use buildkite_gate_core::policy::Policy;
use buildkite_gate_core::snapshot::{CLOCK_SKEW, Part, Snapshot, is_fresh};
use buildkite_gate_enforce::input::{Accept, PolicyFile, snapshot};
use buildkite_gate_report::policy_loader::{self, InvalidPolicy};
use buildkite_gate_report::text::{self, count, quoted};
use jiff::Timestamp;

use super::checked::Checked;
use super::settings::Settings;
use super::state::State;

/// Loads a new policy as if it stood at `destination`, and runs its tests.
///
/// A signed policy is tested as of its signing, so that a rule's expiry cannot keep it off new hosts.
pub fn check_policy(checked: &Checked, destination: &Path) -> Result<PolicyFile> {
    let file =
        policy_loader::parse(checked.bytes.clone(), destination).map_err(|error| {
            match error.downcast_ref::<InvalidPolicy>() {
                Some(invalid) => anyhow::anyhow!(why_invalid(invalid)),
                None => error,
            }
        })?;
    let signed_at = checked.signed.as_ref().map(|signed| signed.time);
    let run = test_runner::run(&file.policy, signed_at.unwrap_or_else(Timestamp::now));
    let mut failed = run.results.iter().filter(|(_, failure)| failure.is_some());
    if let Some((test, _)) = failed.next() {
        bail!(
            "it fails {}, starting with {}; see `buildkite-gate test`",
            count(run.failures(), "test"),
            quoted(&test.name)
        );
    }
    Ok(file)
}

fn why_invalid(invalid: &InvalidPolicy) -> String {
    let mut why = format!("it is invalid{}", invalid.first_error());
    if invalid.has_unknown_key {
        let version = env!("CARGO_PKG_VERSION");
        why += &format!(" (if the key is new, first upgrade this host's gate, which is {version})");
    }
    why
}

/// Fails if `path`, however it is spelt, is the policy or one of the files that updates keep beside it.
pub fn check_is_not_ours(path: &Path, policy: &Path) -> Result<()> {
    let (path, policy) = (with_real_folder(path)?, with_real_folder(policy)?);
    let ours = [
        Settings::path(&policy),
        State::path(&policy),
        State::lock_path(&policy),
        policy,
    ];
    ensure!(
        !ours.contains(&path),
        "{} is one of the gate's own files",
        text::path(&path)
    );
    Ok(())
}

/// Without links, `.` or `..` on the way, also where some of its folders have yet to be created.
fn with_real_folder(path: &Path) -> Result<PathBuf> {
    let mut real = PathBuf::new();
    for part in std::path::absolute(path)?.components() {
        real = real.canonicalize().unwrap_or(real);
        match part {
            Component::ParentDir => drop(real.pop()),
            part => real.push(part),
        }
    }
    Ok(real)
}

/// `old` is what the file at `path` holds. A policy's `file` can name any file by mistake.
pub(crate) fn may_replace(
    path: &Path,
    old: &[u8],
    new: &Snapshot,
    policy_path: &Path,
    state: &State,
) -> Result<()> {
    check_is_not_ours(path, policy_path).context("the policy's [directory] is wrong")?;
    let now = Timestamp::now();
    let is_from_future = |time: Timestamp| time.duration_since(now) > CLOCK_SKEW;
    ensure!(
        !is_from_future(new.taken_at),
        "it was taken at {:.0}, in this host's future; correct the clock that is wrong",
        new.taken_at
    );
    let text = decode(old).unwrap_or_default();
    match serde_json::from_str::<Snapshot>(&text) {
        Ok(old) => ensure!(
            old.taken_at <= new.taken_at || is_from_future(old.taken_at),
            "it was taken at {:.0}, so it is older than the installed one; sync again",
            new.taken_at
        ),
        Err(_) => ensure!(
            !path.exists()
                || state
                    .directory
                    .as_ref()
                    .is_some_and(|ours| ours.path == path),
            "{} exists and is no snapshot; remove it, or correct the policy's [directory]",
            text::path(path)
        ),
    }
    Ok(())
}

/// A policy must not arrive before the snapshot that it needs.
pub(crate) fn snapshot_suits(
    new: &PolicyFile,
    old: Option<&PolicyFile>,
    ends_hold: bool,
) -> Result<()> {
    let is_fresh = is_snapshot_fresh(new)
        .context("it would block jobs, for want of a snapshot; sync or pull that first")?;
    // If the snapshot is stale already, that is no reason to keep a new deny rule out.
    let was_stale = old.is_some_and(|old| !is_snapshot_fresh(old).unwrap_or(false));
    ensure!(
        is_fresh || was_stale || ends_hold,
        "it would block jobs, because the snapshot is older than its `max_age`; sync or pull a fresh one first"
    );
    Ok(())
}

/// True for a policy that needs no snapshot. It is an error if the policy cannot use its snapshot.
pub(crate) fn is_snapshot_fresh(file: &PolicyFile) -> Result<bool> {
    let Some(directory) = &file.policy.directory else {
        return Ok(true);
    };
    let examine = |snapshot: &Snapshot| {
        has_levels(snapshot, &file.policy)?;
        Ok(is_fresh(
            snapshot.taken_at,
            directory.max_age,
            Timestamp::now(),
        ))
    };
    snapshot::read(file, Accept::Protected, examine)?.unwrap_or(Ok(true))
}

pub(crate) fn has_levels(snapshot: &Snapshot, policy: &Policy) -> Result<()> {
    ensure!(
        !policy.needs_access_levels() || snapshot.covers.contains(&Part::AccessLevels),
        "the snapshot has no access levels, which the policy asks about; sync with --access-levels"
    );
    Ok(())
}
