//! The command line: its arguments, and one file for each command.

mod check;
mod hook;
mod output;
mod validate;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Args, Parser, Subcommand, ValueEnum};
use jiff::Timestamp;

use crate::input::Accept;
use crate::policy::PolicyFile;

pub const DEFAULT_POLICY: &str = "/etc/buildkite-gate/policy.toml";

#[must_use]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Success = 0,
    Findings = 1,
    Usage = 2,
    Denied = 77,
    CannotDecide = 78,
}

/// Holds each Buildkite job against a policy before an agent runs it
#[derive(Parser)]
#[command(name = "buildkite-gate", version, after_help = STATUSES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const STATUSES: &str =
    "Exit statuses: 0 allowed, valid or no findings; 1 findings; 2 wrong usage; 77 denied; 78 cannot decide";

// Deferred, so that a hook does not pay for building the other commands' arguments.
#[derive(Subcommand)]
#[command(defer = true)]
enum Command {
    /// Decide the agent's current job, and exit non-zero to block it
    Hook(hook::Hook),
    /// Decide a job with no side effects, whatever the policy's mode
    Check(Box<check::Check>),
    /// Report a policy's errors and warnings
    Validate(validate::Validate),
}

#[derive(Args)]
struct PolicyArg {
    /// The policy file
    #[arg(long = "policy", value_name = "FILE", default_value = DEFAULT_POLICY)]
    path: PathBuf,
}

#[derive(Args)]
struct QueueArg {
    /// The agent's queue, in place of what the job says (repeatable)
    #[arg(long = "queue", value_name = "QUEUE", value_parser = queue)]
    names: Vec<String>,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
enum Format {
    #[default]
    Text,
    Json,
}

pub fn main() -> ExitCode {
    output::exit_cleanly_on_panic();
    let result = match Cli::parse().command {
        Command::Hook(command) => Ok(command.run()),
        Command::Check(command) => command.run(),
        Command::Validate(command) => command.run(),
    };
    ExitCode::from(result.unwrap_or_else(|error| output::fail(&error)) as u8)
}

impl Status {
    fn findings_if(found: bool) -> Self {
        if found { Self::Findings } else { Self::Success }
    }
}

impl PolicyArg {
    fn read(&self) -> Result<PolicyFile> {
        PolicyFile::read(&self.path, Accept::Stream)
    }
}

/// An empty `--queue "$UNSET"` must not quietly leave the queue to the job.
fn queue(text: &str) -> Result<String, &'static str> {
    let is_named = text.split(',').all(|name| !name.trim().is_empty());
    is_named.then(|| text.to_owned()).ok_or("a queue's name cannot be empty")
}

fn time(text: &str) -> Result<Timestamp, &'static str> {
    let text = text.trim();
    let parsed = text.parse().or_else(|_| format!("{text}T00:00Z").parse());
    parsed.map_err(|_| "expected a date (2030-01-31) or a time with an offset (2030-01-31T09:00:00Z)")
}
