//! `verify_commit`: only reviewed code runs, whoever starts the build.

mod hooks;
mod hosts_on_agent;
mod on_agent;
mod rule;
mod servers;
