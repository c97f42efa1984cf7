//! `hook`: what the agent runs. These are only its arguments; the rest is [`buildkite_gate_enforce::Hook`].

use std::path::PathBuf;

use buildkite_gate_enforce::{Phase, Status};
use buildkite_gate_report::audit::write;
use buildkite_gate_report::hook::HookReporter;
use clap::Args;

use super::{PolicyArg, QueueArg};

#[derive(Args)]
pub struct Hook {
    /// The agent's hook that this runs in
    #[arg(value_parser = super::phase())]
    phase: Phase,
    #[command(flatten)]
    policy: PolicyArg,
    #[command(flatten)]
    queues: QueueArg,
    /// Read the job from the process environment, not from the agent's files
    #[arg(long)]
    from_env: bool,
    /// Decide as usual, but write no audit record and post no annotation
    #[arg(long)]
    no_record: bool,
    /// Where syslog listens
    #[arg(long, value_name = "PATH", default_value = write::SYSLOG_SOCKET)]
    syslog_socket: PathBuf,
}

impl Hook {
    pub fn run(self) -> Status {
        let hook = buildkite_gate_enforce::Hook {
            phase: self.phase,
            policy: self.policy.path,
            queues: self.queues.names,
            from_env: self.from_env,
        };
        hook.run(&mut HookReporter::new(
            &hook,
            self.no_record,
            self.syslog_socket,
        ))
    }
}
