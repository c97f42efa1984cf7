//! The first half of a pull, which fetches and checks the files. It changes nothing and takes no lock,
//! so a store that hangs cannot hold up an `apply`.

use std::path::{self, Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use buildkite_gate_enforce::input::{Accept, Limit, PolicyFile, snapshot};
use buildkite_gate_host::fleet::signature::{self, Key};
use buildkite_gate_host::fleet::state::{Accepted, State};
use buildkite_gate_host::fleet::{self, Checked};
use buildkite_gate_network::store::Store;
use buildkite_gate_report::policy_loader;
use jiff::Timestamp;

/// Where a file comes from, and who may have signed it.
pub struct Source {
    pub store: Store,
    pub keys: Vec<Key>,
    limit: Limit,
}

/// Each is `None` if there is nothing new.
pub struct Fetched {
    pub policy: Result<Option<(Checked, PolicyFile)>>,
    pub snapshot: Result<Option<Checked>>,
}

struct Host {
    policy_path: PathBuf,
    state: State,
}

pub fn both(policy_path: &Path, policy: &Source, directory: Option<&Source>) -> Result<Fetched> {
    let host = Host {
        policy_path: path::absolute(policy_path)?,
        state: State::read(policy_path)?,
    };
    let policy = host.fetch_policy(policy);
    let new = policy
        .as_ref()
        .ok()
        .and_then(Option::as_ref)
        .map(|(_, file)| file);
    let snapshot = directory.map_or(Ok(None), |source| host.fetch_snapshot(source, new));
    Ok(Fetched { policy, snapshot })
}

impl Source {
    pub fn new(url: &str, keys: &[String], limit: Limit, timeout: Duration) -> Result<Self> {
        Ok(Self {
            store: Store::new(url, timeout).context("its address cannot be used")?,
            keys: Key::find_all(keys)?,
            limit,
        })
    }

    pub fn has_key(&self, text: &str) -> bool {
        self.keys.iter().any(|key| key.text == text)
    }

    /// Returns `None` if the store has what was `accepted`, and that is still installed.
    fn fetch(&self, accepted: Option<&Accepted>) -> Result<Option<Checked>> {
        let known = accepted
            .filter(|accepted| self.has_key(&accepted.signed.key) && accepted.is_in_place())
            .and_then(|accepted| accepted.edition.as_ref());
        let Some(fetched) = self.store.fetch(known, self.limit)? else {
            return Ok(None);
        };
        let (file, name) = (&fetched.file.bytes, &self.store.name);
        let signed = signature::verify(
            file,
            &fetched.signature.bytes,
            name,
            &self.keys,
            Timestamp::now(),
        )?;
        Ok(Some(Checked {
            signed: Some(signed),
            edition: Some(self.store.edition_of(&fetched)),
            bytes: fetched.file.bytes,
        }))
    }
}

impl Host {
    fn fetch_policy(&self, source: &Source) -> Result<Option<(Checked, PolicyFile)>> {
        let path = &self.policy_path;
        // A held policy may be the store's own, and is put in again to take the hold off it.
        let state = &self.state;
        let accepted = state.policy.as_ref().filter(|_| state.hold.is_none());
        let Some(checked) = source.fetch(accepted.filter(|accepted| accepted.path == *path))?
        else {
            return Ok(None);
        };
        checked.check_is_not_older(self.state.policy.as_ref())?;
        let file = fleet::check_policy(&checked, path)?;
        Ok(Some((checked, file)))
    }

    fn fetch_snapshot(&self, source: &Source, new: Option<&PolicyFile>) -> Result<Option<Checked>> {
        let accepted = self.state.directory.as_ref();
        // The usual case, in which the policy need not even be loaded.
        if new.is_none() && accepted.is_some_and(|accepted| accepted.edition.is_some()) {
            return source.fetch(accepted);
        }
        let installed = policy_loader::read(&self.policy_path, Accept::Protected).ok();
        let paths: Vec<_> = installed
            .iter()
            .chain(new)
            .filter_map(snapshot::path)
            .collect();
        if paths.is_empty() {
            return Ok(None);
        }
        source.fetch(accepted.filter(|accepted| paths.iter().all(|path| *path == accepted.path)))
    }
}
