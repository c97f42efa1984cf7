//! The core on its own. Each case reads as policy, job, answer.
//!
//! Mutation testing builds and runs this binary once for each mutant, so it has to stay fast at both.
#![cfg(test)]

mod decision;
mod steps;
mod support;
