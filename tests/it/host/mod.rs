//! Setting an agent's host up, and checking it.

mod agent_config;
mod doctor;
mod hook_files;
mod install;
