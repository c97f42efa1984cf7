//! Warnings about what is valid in a policy, but probably not meant. The hook looks for none.

pub mod idle;
pub mod rules;
pub mod teams;
mod warning;

use warning::Warning;
