//! The inside of `buildkite-gate`. A job flows one way: [`job`] and [`policy`] read, [`decision`]
//! decides, [`report`] explains.
//!
//! This library is not a public interface and may change in any release. The command line, the
//! exit statuses and the file formats are.

pub mod analysis;
pub mod atomic;
pub mod audit;
pub mod cli;
pub mod deadline;
pub mod decision;
pub mod directory;
pub mod host;
pub mod input;
pub mod job;
pub mod policy;
pub mod report;
pub mod text;
