//! `buildkite-gate-admission`, the third program.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use buildkite_gate_enforce::{Status, panic};
use buildkite_gate_network::admission::{self, Buildkite, Files, Paths, Reviewer};
use buildkite_gate_network::stacks;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use super::PolicyArg;
use super::helm_hooks::Step;

/// Refuses a Kubernetes Job unless the policy allows its Buildkite job
#[derive(Parser)]
#[command(name = "buildkite-gate-admission", version)]
struct Admission {
    #[command(flatten)]
    policy: PolicyArg,
    /// A queue whose jobs run in the namespace. A job has to be allowed on each (repeatable)
    #[arg(long = "queue", value_name = "QUEUE", required = true, value_parser = super::queue)]
    queues: Vec<String>,
    /// The key under which the controller registers its stack, which is its `id`
    #[arg(long, value_name = "KEY")]
    stack_key: String,
    /// A file with an agent token of the stack's cluster
    #[arg(long, value_name = "FILE")]
    token_file: PathBuf,
    /// Buildkite's Agent API
    #[arg(long, value_name = "URL", default_value = stacks::DEFAULT_URL)]
    api_url: String,
    /// The IP address and port to serve HTTPS on
    #[arg(long, value_name = "ADDRESS", default_value = "0.0.0.0:8443")]
    listen: SocketAddr,
    /// The server's certificate chain, as PEM
    #[arg(long, value_name = "FILE")]
    tls_cert: PathBuf,
    /// Its private key, as PEM
    #[arg(long, value_name = "FILE")]
    tls_key: PathBuf,
}

pub fn main() -> ExitCode {
    panic::exit_on_panic();
    super::sync::refuse_token_as_argument().unwrap_or_else(|| super::exit(run()))
}

fn run() -> Result<Status> {
    let matches = Step::augment_subcommands(Admission::command())
        .args_conflicts_with_subcommands(true)
        .subcommand_negates_reqs(true)
        .disable_help_subcommand(true)
        .get_matches();
    match matches.subcommand() {
        Some(_) => Step::from_arg_matches(&matches)?.run(),
        None => Admission::from_arg_matches(&matches)?.run(),
    }
}

impl Admission {
    fn run(self) -> Result<Status> {
        let reviewer = Reviewer {
            buildkite: Buildkite::new(&self.api_url, &self.stack_key)?,
            queues: self.queues,
            files: Files::read(Paths {
                policy: self.policy.path,
                token: self.token_file,
                certificate: self.tls_cert,
                key: self.tls_key,
            })?,
        };
        admission::serve(self.listen, reviewer).map(|()| Status::Success)
    }
}
