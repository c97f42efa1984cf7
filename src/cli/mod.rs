//! The command line: its arguments, and one file for each command.

mod access;
#[cfg(feature = "admission")]
pub mod admission;
mod apply;
mod check;
mod diff;
mod doctor;
#[cfg(feature = "admission")]
mod helm_hooks;
mod hook;
mod init;
mod install;
mod job_flags;
mod logs;
mod output;
mod replay;
pub mod sync;
mod test;
mod uninstall;
mod validate;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use buildkite_gate_analysis::schema;
use buildkite_gate_enforce::input::{Accept, DEFAULT_POLICY, PolicyFile};
use buildkite_gate_enforce::{Phase, Status, panic};
use buildkite_gate_report::policy_loader;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, CommandFactory, Parser, Subcommand, ValueEnum};
use jiff::Timestamp;

/// Checks each Buildkite job against a policy before an agent runs it
#[derive(Parser)]
#[command(name = "buildkite-gate", version, after_help = STATUSES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const STATUSES: &str = "Exit statuses: 0 allowed, valid or no findings; 1 findings; 2 wrong usage; 77 denied; 78 cannot decide";

// Deferred, so that a hook does not pay for building the other commands' arguments.
#[derive(Subcommand)]
#[command(defer = true)]
enum Command {
    /// Decide the agent's current job, and exit non-zero to block it
    Hook(hook::Hook),
    /// Decide a job with no side effects, whatever the policy's mode
    Check(Box<check::Check>),
    /// Print or write a starter policy, or draft one from audit logs
    Init(init::Init),
    /// Report a policy's errors and warnings
    Validate(validate::Validate),
    /// Run a policy's [[test]] tables
    Test(test::Test),
    /// Show who may run what, where, and on which conditions
    Access(access::Access),
    /// Show which recorded jobs a policy decides differently
    Replay(replay::Replay),
    /// Show whether a change of policy lets in, or shuts out, any job at all
    Diff(diff::Diff),
    /// Check a new policy, and make it this host's
    Apply(apply::Apply),
    /// Put the gate into the agent's hooks
    Install(install::Install),
    /// Take the gate out of the agent's hooks
    Uninstall(uninstall::Uninstall),
    /// Check that this host can be relied on
    Doctor(doctor::Doctor),
    /// Print the policy's JSON Schema, for editors
    Schema,
    /// Print a shell's completions
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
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
    panic::exit_on_panic();
    let result = match Cli::parse().command {
        Command::Hook(command) => Ok(command.run()),
        Command::Check(command) => command.run(),
        Command::Validate(command) => command.run(),
        Command::Init(command) => command.run(),
        Command::Test(command) => command.run(),
        Command::Access(command) => command.run(),
        Command::Replay(command) => command.run(),
        Command::Diff(command) => command.run(),
        Command::Schema => output::print_json(&schema::schema()).map(|()| Status::Success),
        Command::Apply(command) => command.run(),
        Command::Install(command) => command.run(),
        Command::Uninstall(command) => command.run(),
        Command::Doctor(command) => command.run(),
        Command::Completions { shell } => completions(definition(), shell),
    };
    exit(result)
}

fn exit(result: Result<Status>) -> ExitCode {
    ExitCode::from(
        result
            .inspect_err(output::error)
            .unwrap_or(Status::CannotDecide) as u8,
    )
}

/// Every command and flag, for completions and man pages.
pub fn definition() -> clap::Command {
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    command
}

fn completions(mut command: clap::Command, shell: clap_complete::Shell) -> Result<Status> {
    let (name, mut script) = (command.get_name().to_owned(), Vec::new());
    clap_complete::generate(shell, &mut command, name, &mut script);
    output::print(&String::from_utf8(script)?).map(|()| Status::Success)
}

impl PolicyArg {
    fn read(&self) -> Result<PolicyFile> {
        policy_loader::read(&self.path, Accept::Stream)
    }
}

fn phase() -> impl TypedValueParser<Value = Phase> {
    PossibleValuesParser::new(Phase::ALL.map(Phase::name)).try_map(|name| {
        let phase = Phase::ALL.into_iter().find(|phase| phase.name() == name);
        phase.ok_or("there is no such hook")
    })
}

/// An empty `--queue "$UNSET"` must not quietly leave the queue to the job.
fn queue(text: &str) -> Result<String, &'static str> {
    let is_named = text.split(',').all(|name| !name.trim().is_empty());
    is_named
        .then(|| text.to_owned())
        .ok_or("a queue's name cannot be empty")
}

fn time(text: &str) -> Result<Timestamp, &'static str> {
    let text = text.trim();
    if text.eq_ignore_ascii_case("now") {
        return Ok(Timestamp::now());
    }
    let parsed = text.parse().or_else(|_| format!("{text}T00:00Z").parse());
    parsed
        .map_err(|_| "expected a date (2030-01-31) or a time with an offset (2030-01-31T09:00:00Z)")
}
