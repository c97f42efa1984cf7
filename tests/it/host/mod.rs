//! Setting an agent's host up, and checking it.

mod agent_config;
pub mod doctor;
mod hook_files;
pub mod install;
