//! All that can make a hook admit a job, besides [`buildkite_gate_core`], which decides it.
//!
//! # Reading order
//!
//! 1. `run` is one run of a hook, from reading the policy to the exit status.
//! 2. [`ruling`] turns a decision into that status. `check` and the webhook use it too.
//! 3. [`input`] finds and opens the policy, the job and the snapshot.
//! 4. `plan` says what to check, export or block for, under `verify_commit` and `verify_steps`. It does no I/O.
//! 5. `gather` follows that plan. `verify` puts the questions to the repository, through `git`, and
//!    `checkout` keeps the agent to the answer.
//! 6. [`agent`] reads the host's state and its hook files, and has the line of shell that calls the gate.
//! 7. [`panic`](mod@panic) gives the status after a bug.
//!
//! Words and records are left to a [`Reporter`]. It is told the status once that is fixed, and all
//! that it can do about it is to block the job.
//!
//! This crate has no HTTP client and no solver, and is no public interface.
#![warn(missing_docs, unreachable_pub)]

pub mod agent;
mod arguments;
mod checkout;
pub mod deadline;
mod gather;
mod git;
pub mod input;
pub mod panic;
mod phase;
mod plan;
mod reporter;
pub mod ruling;
mod run;
mod scratch;
mod status;
pub mod stderr;
pub mod text;
mod verify;

pub use arguments::Hook;
pub use phase::Phase;
pub use reporter::{CheckResult, ForReport, Reporter};
pub use status::Status;
