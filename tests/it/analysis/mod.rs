//! The commands that reason about a policy, or about past jobs.

mod access;
mod diff;
mod drafts;
mod page;
mod proofs;
mod replay;
