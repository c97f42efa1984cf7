//! What a host remembers of its updates, in a JSON file beside the policy. No decision rests on it.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use buildkite_gate_report::hold::{self, Hold};
use buildkite_gate_report::{json_file, text};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::signature::Signed;
use crate::atomic;

/// The default is a host that has had no signed update. The field names are a stored format.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct State {
    /// The newest signed policy that was accepted. No older one will be.
    pub policy: Option<Accepted>,
    /// The same for the snapshot.
    pub directory: Option<Accepted>,
    /// `None` on a host that does not pull.
    pub pull: Option<LastPull>,
    /// It stays after its end, until another policy is installed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hold: Option<Hold>,
}

/// A signed file that this host installed. It may have been changed since.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Accepted {
    /// What its signature said. A file that was signed earlier is refused.
    pub signed: Signed,
    /// Where it was installed.
    pub path: PathBuf,
    pub(crate) sha256: String,
    /// How to ask its store whether it has changed.
    pub edition: Option<Edition>,
}

/// Marks by which a store can tell that a file and its signature are the ones that we have.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Edition {
    /// The file's address. The marks mean nothing at any other.
    pub url: String,
    /// The mark that came with the file.
    pub file: Mark,
    /// The mark that came with its `.minisig`.
    pub signature: Mark,
}

/// Something that a store gave with a file, and that changes when the file does.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mark {
    /// There is none to rely on, so the file is fetched each time.
    None,
    /// An `ETag` header, to send back as `If-None-Match`.
    Etag(String),
    /// A `Last-Modified` header, to send back as `If-Modified-Since`.
    LastModified(String),
    /// The digest of the contents in hexadecimal, for a bucket.
    Sha256(String),
}

/// How this host's pulls have gone, for `doctor`.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct LastPull {
    /// When a pull last ended without an error, or `None` if none has.
    pub succeeded_at: Option<Timestamp>,
    /// Why the latest pull failed, if it did.
    pub error: Option<String>,
    /// The files that it took its keys from.
    pub key_files: Vec<PathBuf>,
    /// How many seconds old a cache's reply to it was, if that was over a minute.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cache_age: Option<u64>,
}

impl LastPull {
    /// What to do about a `cache_age`.
    pub const CACHE_FIX: &str = "upload with `Cache-Control: no-cache`, and have the cache obey that, or a new policy has to wait for it";
}

impl State {
    pub(crate) fn path(policy: &Path) -> PathBuf {
        hold::state_path(policy)
    }

    /// The file that an update holds a lock on.
    pub(crate) fn lock_path(policy: &Path) -> PathBuf {
        atomic::with_suffix(policy, ".lock")
    }

    /// A state that cannot be read is an error, because it is all that stops an old policy's return.
    pub fn read(policy: &Path) -> Result<Self> {
        let path = Self::path(policy);
        if path
            .symlink_metadata()
            .is_err_and(|error| error.kind() == ErrorKind::NotFound)
        {
            return Ok(Self::default());
        }
        json_file::read(&path, json_file::UPDATE_STATE).with_context(|| {
            format!(
                "cannot read {}; if you delete it, this host forgets how new its policy is",
                text::path(&path)
            )
        })
    }

    pub(crate) fn write(&self, policy: &Path) -> Result<()> {
        let path = Self::path(policy);
        atomic::remove_leftovers(&path);
        super::write_json(&path, self)
    }
}

impl Accepted {
    /// Whether the installed file is still this one.
    pub fn is_in_place(&self) -> bool {
        super::sha256_of(&self.path).as_ref() == Some(&self.sha256)
    }
}
