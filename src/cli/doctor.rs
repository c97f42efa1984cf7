//! `doctor`: can this host be relied on?

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use buildkite_gate_enforce::Status;
use buildkite_gate_host::doctor::{self, Finding, Grade};
use buildkite_gate_host::{AgentFlags, Host};
use clap::Args;
use jiff::Timestamp;

use super::Format;
use crate::cli::output;

#[derive(Args)]
pub struct Doctor {
    #[command(flatten)]
    agent_flags: AgentFlags,
    /// The policy file [default: the one that the hooks name]
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    /// The API token of buildkite-gate-sync, which the agent's user must not be able to read
    #[arg(long, value_name = "FILE", default_value = buildkite_gate_host::files::DEFAULT_TOKEN)]
    token_file: PathBuf,
    /// How long ago a pull may last have succeeded
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = humantime::parse_duration)]
    max_pull_age: Duration,
    /// The form of the output
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

impl Doctor {
    pub fn run(&self) -> Result<Status> {
        let findings = match Host::find_running(&self.agent_flags) {
            Ok(host) => doctor::examine(
                &host,
                self.policy.as_deref(),
                &self.token_file,
                self.max_pull_age,
                Timestamp::now(),
            ),
            Err(error) => vec![doctor::no_host(&error)],
        };
        let has_failed = findings.iter().any(|finding| finding.status == Grade::Fail);
        match self.format {
            Format::Text => output::print(&findings.iter().map(line).collect::<String>())?,
            Format::Json => {
                output::print_json(&serde_json::json!({"ok": !has_failed, "checks": findings}))?
            }
        }
        Ok(Status::findings_if(has_failed))
    }
}

fn line(finding: &Finding) -> String {
    let grade = match finding.status {
        Grade::Ok => "ok",
        Grade::Warn => "warn",
        Grade::Fail => "FAIL",
    };
    let fix = finding
        .fix
        .as_ref()
        .map(|fix| format!(". Fix: {fix}"))
        .unwrap_or_default();
    format!("{grade:<5} {:<20} {}{fix}\n", finding.check, finding.detail)
}
