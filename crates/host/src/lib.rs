//! Setting an agent's host up, checking it, and keeping its policy up to date. No hook runs this.
//!
//! [`Host`] is what can be found of the agent: its [`launch`], [`config`] and [`user`]. [`doctor`]
//! checks those, and [`fleet`] replaces the host's policy and snapshot.
//!
//! This crate has no network code, and is no public interface.
#![warn(missing_docs, unreachable_pub)]

pub mod aside;
pub mod atomic;
pub mod config;
pub mod doctor;
pub mod drop_in;
pub mod files;
mod find;
pub mod fleet;
pub mod hook_file;
pub mod launch;
pub mod lock;
pub mod script;
mod setting;
pub mod user;

pub use find::{AgentFlags, Host, reads};
