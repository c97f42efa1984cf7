//! Tools for working on a policy. They build on the core's decisions, and no hook runs them.
//!
//! [`test_runner`], [`replay`] and [`draft`] decide single jobs. [`diff`], [`access`], the [`review`] page and
//! some of [`lint`] ask the [`solver`] about all jobs at once, and have the core confirm its examples.
//!
//! This crate has no network code, and is no public interface.
#![warn(missing_docs, unreachable_pub)]

pub mod access;
pub mod diff;
pub mod draft;
pub mod lint;
pub mod local_pipeline;
pub mod pasted;
pub mod records;
pub mod replay;
pub mod review;
pub mod schema;
pub mod solver;
pub mod synthetic;
pub mod table;
pub mod terms;
pub mod test_runner;
pub mod trace;
