//! All that can make a hook admit a job, besides [`buildkite_gate_core`], which decides it.
//!
//! # Reading order
//!
//! 1. [`hook`] is one run of a hook, from reading the policy to the exit status.
//! 2. [`ruling`] turns a decision into that status. `check` and the webhook use it too.
//! 3. [`input`] finds and opens the policy, the job and the snapshot.
//! 4. [`commit`] asks the repository, for `verify_commit` and `verify_steps`.
//! 5. [`hooks`] has the line of shell that calls the gate, and reads the scripts that hold it.
//! 6. [`panic`](mod@panic) gives the status after a bug.
//!
//! Words and records are left to a [`Reporter`](hook::Reporter). It is told the status once that is
//! fixed, and all that it can do about it is to block the job.
//!
//! This crate has no HTTP client and no solver, and is no public interface.
#![warn(missing_docs, unreachable_pub)]

pub mod agent;
pub mod commit;
pub mod deadline;
pub mod input;
pub mod panic;
mod phase;
pub mod ruling;
mod run;
mod status;
pub mod stderr;
pub mod text;

pub use phase::Phase;
pub use run::{ForReport, Hook, Reporter};
pub use status::Status;
