//! `hook`: what the agent runs.

use std::sync::atomic::Ordering;

use anyhow::{Result, bail};
use clap::{Args, ValueEnum};
use jiff::Timestamp;

use super::{PolicyArg, QueueArg, Status, output};
use crate::decision::{Verdict, decide};
use crate::input::Accept;
use crate::job::{self, Job};
use crate::policy::{Invalid, Mode, PolicyFile};
use crate::report::Explanation;

#[derive(Args)]
pub struct Hook {
    /// The agent's hook that this runs in
    phase: Phase,
    #[command(flatten)]
    policy: PolicyArg,
    #[command(flatten)]
    queues: QueueArg,
    /// Read the job from the process environment, not from the agent's files
    #[arg(long)]
    from_env: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Phase {
    PreBootstrap,
    Environment,
    PreCommand,
}

impl Hook {
    pub fn run(&self) -> Status {
        let file = match PolicyFile::read(&self.policy.path, Accept::Protected) {
            Ok(file) => file,
            Err(error) => {
                let status = self.conclude(Status::CannotDecide, &Explanation::of_error(&error, None), Mode::Enforce);
                return if error.is::<Invalid>() { output::fail(&error) } else { status };
            }
        };
        let policy = &file.policy;
        output::AUDITING.store(policy.mode == Mode::Audit, Ordering::Relaxed);

        match self.job() {
            Ok(job) => {
                let decision = decide(policy, &job, Timestamp::now());
                self.conclude(decision.verdict().into(), &Explanation::of(&decision), policy.mode)
            }
            Err(error) => self.conclude(
                Status::CannotDecide,
                &Explanation::of_error(&error, policy.contact.as_deref()),
                policy.mode,
            ),
        }
    }

    fn job(&self) -> Result<Job> {
        let variables = match if self.from_env { None } else { job::from_agent()? } {
            Some(variables) => variables,
            None if self.phase == Phase::PreBootstrap => bail!(
                "the job has to come from the file that BUILDKITE_ENV_JSON_FILE or BUILDKITE_ENV_FILE names: \
                in pre-bootstrap, the process environment is the agent's own"
            ),
            None => job::from_process()?,
        };
        Job::new(variables, &self.queues.names)
    }

    /// Tells the outcome and applies the mode.
    fn conclude(&self, status: Status, explanation: &Explanation, mode: Mode) -> Status {
        if status == Status::Success {
            output::say(&explanation.text());
            return status;
        }
        // The agent's own log, where pre-bootstrap writes, has no sections.
        let section = if self.phase == Phase::PreBootstrap { "" } else { "+++ " };
        let (title, status) = match mode {
            Mode::Enforce => ("buildkite-gate blocked this job", status),
            Mode::Audit => ("buildkite-gate would have blocked this job, but is in audit mode", Status::Success),
        };
        output::say(&format!("{section}{title}\n{}", explanation.text()));
        status
    }
}

impl From<Verdict> for Status {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Allow => Self::Success,
            Verdict::Deny => Self::Denied,
        }
    }
}
