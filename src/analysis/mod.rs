//! Tools for working on a policy. They build on the evaluator, and the hook runs none of them.

pub mod access;
pub mod diff;
pub mod draft;
pub mod lint;
pub mod replay;
pub mod review;
pub mod solver;
pub mod tests;
