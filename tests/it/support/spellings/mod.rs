//! Spellings of addresses, and the programs that act on them.

pub mod agent;
pub mod generate;
pub mod git;
