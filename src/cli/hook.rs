//! `hook`: what the agent runs. It reads, decides, records, and then reports.
//!
//! The status is 0 only for an allowed job, or under a policy that has loaded and is in audit mode.

use std::mem::ManuallyDrop;
use std::path::PathBuf;
use std::sync::atomic::Ordering;

use anyhow::{Error, Result, bail};
use buildkite_gate_core::decision::decide;
use buildkite_gate_core::job::{Job, Variables};
use buildkite_gate_core::policy::{Audit, Mode};
use clap::Args;
use jiff::Timestamp;

use super::{PolicyArg, QueueArg, Status, output};
use crate::audit::{self, AuditLog, Facts, JobLink, Record, write};
use crate::host::{Phase, agent};
use crate::input::{self, Accept, InvalidPolicy, PolicyFile, PolicySource};
use crate::report::{Annotation, Explanation};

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
    /// Decide as usual, but write no audit record and post no annotation
    #[arg(long)]
    no_record: bool,
    /// Where syslog listens
    #[arg(long, value_name = "PATH", default_value = write::SYSLOG_SOCKET)]
    syslog_socket: PathBuf,
}

/// A decision, or the failure to make one.
struct Outcome {
    /// What the status is if the policy is enforced.
    status: Status,
    /// The names of the rules that decided.
    rules: Vec<String>,
    explanation: Explanation,
}

/// What a record or a report needs besides the outcome.
struct Context<'a> {
    now: Timestamp,
    is_enforced: bool,
    contact: Option<&'a str>,
    link: JobLink,
    /// `None` if the job could not be read.
    job: Option<&'a Job>,
}

impl Hook {
    pub fn run(&self) -> Status {
        // The process is about to end, so freeing a large policy would only hold the job up.
        let file = ManuallyDrop::new(PolicyFile::read(&self.policy.path, Accept::Protected));
        // A policy that does not load has no mode, and so blocks the job.
        let (is_enforced, contact) = match &*file {
            Ok(PolicyFile { policy, .. }) => {
                (policy.mode == Mode::Enforce, policy.contact.as_deref())
            }
            Err(_) => (true, None),
        };
        output::AUDITING.store(!is_enforced, Ordering::Relaxed);
        let now = Timestamp::now();

        let variables = self.read_variables();
        let link = JobLink::of(variables.as_ref().ok());
        let mut job = variables.and_then(|variables| Ok(Job::new(variables, &self.queues.names)?));

        let mut outcome = match (&*file, &mut job) {
            (Err(error), _) => Outcome::of_error(error, contact),
            (_, Err(error)) => Outcome::of_error(error, contact),
            (Ok(file), Ok(job)) => match Outcome::decide(file, job, now) {
                Ok(outcome) => outcome,
                Err(error) => Outcome::of_error(&error, contact),
            },
        };

        let context = Context {
            now,
            is_enforced,
            contact,
            link,
            job: job.as_ref().ok(),
        };
        let invalid_policy = match &*file {
            Ok(file) => {
                outcome = self.record(outcome, &context, &file.policy.audit, &file.source);
                None
            }
            Err(error) => error.downcast_ref::<InvalidPolicy>(),
        };
        if let Some(invalid) = invalid_policy {
            outcome = self.record(outcome, &context, &invalid.audit(), &invalid.source);
        }

        self.report(&outcome, &context);
        if let Some(invalid) = invalid_policy {
            output::diagnose(invalid);
        }
        if is_enforced {
            outcome.status
        } else {
            Status::Success
        }
    }

    fn read_variables(&self) -> Result<Variables> {
        if !self.from_env
            && let Some(variables) = input::job::from_agent(self.phase != Phase::PreBootstrap)?
        {
            return Ok(variables);
        }
        if self.phase == Phase::PreBootstrap {
            bail!(
                "the job has to come from the file that BUILDKITE_ENV_JSON_FILE or \
                BUILDKITE_ENV_FILE names: in pre-bootstrap, the process environment is the \
                agent's own"
            );
        }
        input::job::from_process()
    }

    /// Records the outcome and returns it, or an error in its place if a required record failed.
    fn record(
        &self,
        outcome: Outcome,
        context: &Context,
        audit: &Audit,
        source: &PolicySource,
    ) -> Outcome {
        if self.no_record || !audit.is_on() {
            return outcome;
        }
        let mut log = AuditLog::new(audit, source, &self.syslog_socket);
        let failures = log.write(&self.record_of(&outcome, context, source));
        warn_of(&failures);

        let is_required = audit.required && context.is_enforced;
        match failures.into_iter().next() {
            Some(failure) if is_required => {
                let error = failure.context("the policy requires a record of each decision");
                let blocked = Outcome::of_error(&error, context.contact);
                // The places that still work have the first outcome, which no longer holds.
                warn_of(&log.write(&self.record_of(&blocked, context, source)));
                blocked
            }
            _ => outcome,
        }
    }

    fn record_of<'a>(
        &self,
        outcome: &'a Outcome,
        context: &'a Context,
        source: &PolicySource,
    ) -> Record<'a> {
        Record {
            version: audit::VERSION,
            time: context.now,
            phase: self.phase.name(),
            decision: match outcome.status {
                Status::Success => "allow",
                Status::Denied => "deny",
                _ => "error",
            },
            enforced: context.is_enforced,
            rules: &outcome.rules,
            reason: outcome.explanation.summary(),
            policy_sha256: source.sha256(),
            link: &context.link,
            job: context.job.map(Facts::from),
            abridged: None,
            variables: context.job.map(|job| audit::join_names(&job.variables)),
        }
    }

    /// Tells the agent's log or the job's, and the build's page. No failure here changes the status.
    fn report(&self, outcome: &Outcome, context: &Context) {
        let explanation = &outcome.explanation;
        if outcome.status == Status::Success {
            output::say(&explanation.text());
            return;
        }
        let (title, style) = if context.is_enforced {
            ("buildkite-gate blocked this job", "error")
        } else {
            (
                "buildkite-gate would have blocked this job, but is in audit mode",
                "warning",
            )
        };
        // `+++` opens a section of a job's log. The agent's own log has no sections.
        let section = if self.phase == Phase::PreBootstrap {
            ""
        } else {
            "+++ "
        };
        output::say(&format!("{section}{title}\n{}", explanation.text()));

        if self.no_record {
            return;
        }
        let annotation = || Annotation::new(&title.replace("this job", "a job"), explanation);
        let variables = context.job.map(|job| &job.variables);
        if let Err(error) = agent::annotate(self.phase, variables, style, annotation) {
            output::warn(&format!("cannot annotate the build: {error:#}"));
        }
    }
}

impl Outcome {
    /// Completes the job from the policy's snapshot, if it has one, and decides it.
    fn decide(file: &PolicyFile, job: &mut Job, now: Timestamp) -> Result<Self> {
        file.check_clock(now)?;
        job.directory =
            input::snapshot::read(file, Accept::Protected, |snapshot| snapshot.look_up(job))?;
        let decision = decide(&file.policy, job, now)?;
        Ok(Self {
            status: decision.verdict().into(),
            rules: decision
                .rules()
                .iter()
                .map(|rule| rule.name.clone())
                .collect(),
            explanation: Explanation::of(&decision),
        })
    }

    fn of_error(error: &Error, contact: Option<&str>) -> Self {
        Self {
            status: Status::CannotDecide,
            rules: Vec::new(),
            explanation: Explanation::of_error(error, contact),
        }
    }
}

fn warn_of(failures: &[Error]) {
    for failure in failures {
        output::warn(&format!("{failure:#}"));
    }
}
