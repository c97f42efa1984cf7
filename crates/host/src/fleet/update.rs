//! Replaces a host's policy or snapshot, unless that would be unsafe.
//!
//! Each file is first written under another name. Then the state is saved, and then the file is
//! renamed. So whenever this is stopped, the installed file is whole, and never newer than the
//! state knows.

use std::fs::{File, OpenOptions, TryLockError};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{self, Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use buildkite_gate_core::decode;
use buildkite_gate_core::snapshot::Snapshot;
use buildkite_gate_enforce::input::{self, Accept, PolicyFile, snapshot};
use buildkite_gate_report::hold::Hold;
use buildkite_gate_report::policy_loader;
use buildkite_gate_report::text::{self, count};
use jiff::Timestamp;
use rustix::fs::OFlags;

use super::checked::Checked;
use super::state::State;
use super::{checks, needs, summary};
use crate::atomic::{self, create_folder};

const MAX_WAIT: Duration = Duration::from_secs(120);

/// The sole right to change one host's policy and snapshot, for as long as it is held.
pub struct Update {
    /// Absolute. There may be no policy there yet.
    pub policy_path: PathBuf,
    /// As it is on disk. Change it only through [`Update::save`].
    pub state: State,
    _lock: File,
}

impl Update {
    /// Waits for any other update of this policy to end.
    pub fn begin(policy_path: &Path) -> Result<Self> {
        let policy_path = path::absolute(policy_path)?;
        let lock_path = State::lock_path(&policy_path);
        let lock =
            lock(&lock_path).with_context(|| format!("cannot lock {}", text::path(&lock_path)))?;
        Ok(Self {
            state: State::read(&policy_path)?,
            policy_path,
            _lock: lock,
        })
    }

    /// `None` if there is none that loads.
    pub fn installed_policy(&self) -> Option<PolicyFile> {
        policy_loader::read(&self.policy_path, Accept::Protected).ok()
    }

    /// The end of the hold that keeps the installed policy in place, while there is one.
    pub fn held_until(&self, now: Timestamp) -> Option<Timestamp> {
        let hold = self.state.hold.as_ref().filter(|hold| hold.lasts_at(now))?;
        (super::sha256_of(&self.policy_path)? == hold.sha256).then_some(hold.until)
    }

    /// Lets pulls replace a held policy from now on.
    pub fn end_hold(&mut self, now: Timestamp) -> Result<()> {
        let mut state = self.state.clone();
        if let Some(hold) = &mut state.hold {
            hold.until = hold.until.min(now);
        }
        self.save(state)
    }

    /// Installs what [`super::check_policy`] made of `checked`. Says what changed, if anything did.
    ///
    /// This replaces any hold. A held policy's signature is neither compared with the accepted one
    /// nor remembered, so that the store's policy can come back.
    pub fn put_policy(
        &mut self,
        checked: &Checked,
        new: &PolicyFile,
        hold_until: Option<Timestamp>,
    ) -> Result<Option<String>> {
        let mut state = self.state.clone();
        state.hold = hold_until.map(|until| Hold {
            until,
            sha256: new.source.sha256(),
        });
        if state.hold.is_none() {
            checked.check_is_not_older(state.policy.as_ref())?;
            state.policy = checked.accepted_at(&self.policy_path).or(state.policy);
        }
        let old = self.installed_policy();
        let is_same = old
            .as_ref()
            .is_some_and(|old| old.source.sha256() == new.source.sha256());
        // A hold may hide a fault of the host, such as a stale snapshot. That must not make it last.
        let ends_hold = self.state.hold.is_some() && hold_until.is_none();
        let accepted = self.state.policy.as_ref();
        let is_back =
            ends_hold && accepted.is_some_and(|accepted| accepted.sha256 == new.source.sha256());
        if !is_same && !is_back {
            checks::snapshot_suits(new, old.as_ref(), ends_hold)?;
            needs::are_met(new, old.as_ref(), &self.policy_path, &self.state)?;
        }
        if new.policy.directory.is_none()
            && let Some(snapshot) = &mut state.directory
        {
            // No pull has to keep it up to date any more.
            snapshot.edition = None;
        }
        let path = self.policy_path.clone();
        self.commit(state, &path, (!is_same).then_some(&checked.bytes))?;

        let old = old.as_ref().map(|old| &old.policy);
        Ok((!is_same).then(|| summary::of_change(old, &new.policy, Timestamp::now())))
    }

    /// Installs a snapshot where this policy looks for it. Says what it holds, if it is new.
    pub fn put_snapshot(&mut self, checked: &Checked, file: &PolicyFile) -> Result<Option<String>> {
        let (Some(path), Some(organization)) = (snapshot::path(file), &file.policy.organization)
        else {
            return Ok(None);
        };
        checked.check_is_not_older(self.state.directory.as_ref())?;
        let text = decode(&checked.bytes)?;
        let snapshot = Snapshot::parse(&text, organization)?;
        checks::has_levels(&snapshot, &file.policy)?;

        let old = input::read(&path, input::DIRECTORY, Accept::Protected);
        let is_same = old.as_ref().is_ok_and(|old| old.bytes == checked.bytes);
        if !is_same {
            let old = old.as_ref().map_or(&[][..], |old| &old.bytes);
            checks::may_replace(&path, old, &snapshot, &self.policy_path, &self.state)?;
        }
        let mut state = self.state.clone();
        state.directory = checked.accepted_at(&path);
        self.commit(state, &path, (!is_same).then_some(&checked.bytes))?;
        Ok((!is_same).then(|| {
            format!(
                "{} and {}, as of {:.0}",
                count(snapshot.members.len(), "member"),
                count(snapshot.teams.len(), "team"),
                snapshot.taken_at
            )
        }))
    }

    /// Whether the installed policy has a snapshot that it can use, at the path that `new` names.
    pub fn shares_working_snapshot(installed: &PolicyFile, new: &PolicyFile) -> bool {
        snapshot::path(installed) == snapshot::path(new)
            && checks::is_snapshot_fresh(installed).is_ok()
    }

    /// Writes `state` in one step, if it differs. After an error, `self.state` is as it was.
    pub fn save(&mut self, state: State) -> Result<()> {
        if state != self.state {
            state.write(&self.policy_path)?;
            self.state = state;
        }
        Ok(())
    }

    /// Makes this a host that does not pull, so that `doctor` stops waiting for pulls.
    pub fn forget_pulls(&mut self) -> Result<()> {
        let mut state = self.state.clone();
        state.pull = None;
        self.save(state)
    }

    fn commit(&mut self, state: State, path: &Path, bytes: Option<&Vec<u8>>) -> Result<()> {
        let Some(bytes) = bytes else {
            return self.save(state);
        };
        let unwritable = || format!("cannot write {}", text::path(path));
        create_folder(atomic::folder_of(path)).with_context(unwritable)?;
        atomic::remove_leftovers(path);
        // The old file's owner and mode stay, unless the hook would refuse them.
        let old = input::open(path, Accept::Protected).ok();
        let old = old.as_ref().map(|(file, _)| file);
        let staged = atomic::stage(path, bytes, old, 0o644).with_context(unwritable)?;
        self.save(state)?;
        staged.commit().with_context(unwritable)
    }
}

/// Only its owner can open the lock's file, or a job could hold it and keep a new policy out.
fn lock(path: &Path) -> Result<File> {
    create_folder(atomic::folder_of(path))?;
    let file = OpenOptions::new()
        .append(true)
        .create(true)
        .mode(0o600)
        .custom_flags(OFlags::NOFOLLOW.bits().cast_signed())
        .open(path)?;
    let start = Instant::now();
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::Error(error)) => return Err(error.into()),
            Err(TryLockError::WouldBlock) => {
                ensure!(
                    start.elapsed() < MAX_WAIT,
                    "another update has locked it for two minutes"
                );
                sleep(Duration::from_millis(50));
            }
        }
    }
}
