//! The one place that opens input files, and bounds how much of them is read.

pub mod job;
mod policy;
pub mod snapshot;

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};
pub use policy::{DEFAULT_POLICY, Mistakes, PolicyFile, PolicySource};
use rustix::fs::{Mode, OFlags};

/// What a file is called in messages, and its size limit.
#[derive(Clone, Copy)]
pub struct Limit {
    what: &'static str,
    mebibytes: u64,
}

/// The limit for a policy, from a file or a download.
pub const POLICY: Limit = Limit {
    what: "a policy",
    mebibytes: 8,
};
/// The limit for a job's variables, in any of their forms.
pub const JOB: Limit = Limit {
    what: "a job file",
    mebibytes: 16,
};
/// The limit for the snapshot that `[directory]` names.
pub const DIRECTORY: Limit = Limit {
    what: "a directory snapshot",
    mebibytes: 64,
};
pub(crate) const HOOK: Limit = Limit {
    what: "a hook",
    mebibytes: 256,
};

impl Limit {
    /// The limit for a file that no hook's decision needs. `what` follows "the limit for".
    pub const fn new(what: &'static str, mebibytes: u64) -> Self {
        Self { what, mebibytes }
    }

    /// The largest size that is accepted.
    pub fn bytes(self) -> u64 {
        self.mebibytes << 20
    }

    /// The error for something that is over the limit.
    pub fn error(self) -> anyhow::Error {
        anyhow!(
            "it is larger than {} MiB, the limit for {}",
            self.mebibytes,
            self.what
        )
    }

    /// Reads all of a stream, unless it is over the limit.
    pub fn read(self, stream: impl Read) -> Result<Vec<u8>> {
        self.read_expecting(stream, 0)
    }

    fn read_expecting(self, stream: impl Read, length: u64) -> Result<Vec<u8>> {
        ensure!(length <= self.bytes(), self.error());
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(usize::try_from(length)? + 1)?;
        stream.take(self.bytes() + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() as u64 <= self.bytes(), self.error());
        Ok(bytes)
    }
}

/// What a path may lead to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Accept {
    /// A regular file that not every user can write: the rules that a hook enforces.
    Protected,
    /// A regular file. Anything else could stall a hook.
    Regular,
    /// A regular file, and no link to one: what root rewrites in a directory that jobs can write.
    NoLink,
    /// Also a pipe, or `-` for standard input: what a person names on the command line.
    Stream,
}

/// A file that was read to its end.
pub struct Contents {
    /// All of it, not decoded.
    pub bytes: Vec<u8>,
    /// Of the file that was read, not of whatever has its name by now.
    pub metadata: Metadata,
    pub(crate) file: File,
}

/// Reads a whole file.
///
/// Fails as [`open`] does, if the file is over the limit, or if a pipe gives nothing. The error does
/// not name the path.
pub fn read(path: &Path, limit: Limit, accept: Accept) -> Result<Contents> {
    let (file, metadata) = open(path, accept)?;
    let bytes = limit.read_expecting(&file, metadata.len())?;
    ensure!(
        !bytes.is_empty() || metadata.is_file(),
        "it is a pipe (FIFO) or terminal, and nothing came through it"
    );
    Ok(Contents {
        bytes,
        metadata,
        file,
    })
}

/// Opens a file to read, without waiting for a pipe's writer.
///
/// Fails if it cannot be opened, or is not what `accept` allows. The error does not name the path.
pub fn open(path: &Path, accept: Accept) -> Result<(File, Metadata)> {
    if accept == Accept::Stream && path == Path::new("-") {
        let file = File::from(io::stdin().as_fd().try_clone_to_owned()?);
        let metadata = file.metadata()?;
        return Ok((file, metadata));
    }
    // Without NONBLOCK, opening a FIFO waits for a writer that may never come.
    let mut flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
    if accept == Accept::NoLink {
        ensure!(!path.is_symlink(), "it is a symbolic link");
        flags |= OFlags::NOFOLLOW;
    }
    let file = File::from(rustix::fs::open(path, flags, Mode::empty()).map_err(io::Error::from)?);
    let metadata = file.metadata()?;
    let kind = metadata.file_type();
    if kind.is_fifo() && accept == Accept::Stream {
        rustix::fs::fcntl_setfl(&file, OFlags::empty())?;
    } else if kind.is_fifo() {
        bail!("it is a pipe (FIFO), not a regular file");
    } else if kind.is_dir() {
        bail!("it is a directory, not a regular file");
    } else if !kind.is_file() {
        bail!("it is a device, not a regular file");
    }
    ensure!(
        accept != Accept::Protected || metadata.mode() & 0o002 == 0,
        "it is world-writable, so any job could change it; run `chmod o-w` on it"
    );
    Ok((file, metadata))
}
