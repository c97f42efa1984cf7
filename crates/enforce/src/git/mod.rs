//! A client of the job's repository, through the host's `git`. It knows nothing of hooks or verdicts.

pub(crate) mod files;
mod process;
mod remote;

pub(crate) use remote::{Connection, Remote, Tip, ask};
