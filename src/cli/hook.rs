//! `hook`: what the agent runs. It reads, decides, records, and then reports.

use std::mem::ManuallyDrop;
use std::path::PathBuf;
use std::sync::atomic::Ordering;

use anyhow::{Error, Result, bail};
use clap::Args;
use jiff::Timestamp;

use super::{PolicyArg, QueueArg, Status, output};
use crate::audit::{self, Record, write};
use crate::decision::{Verdict, decide};
use crate::directory;
use crate::host::{Phase, agent};
use crate::input::Accept;
use crate::job::{self, Job, Origin, Variables};
use crate::policy::{Audit, Invalid, Mode, PolicyFile, Source};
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

struct Outcome {
    /// What the status is when the policy is enforced.
    status: Status,
    rules: Vec<String>,
    explanation: Explanation,
}

/// What is known of the job, and how it is treated.
struct Context<'a> {
    now: Timestamp,
    enforced: bool,
    contact: Option<&'a str>,
    origin: Origin,
    job: Option<&'a Job>,
}

impl Hook {
    pub fn run(&self) -> Status {
        // The process is about to end, so freeing a large policy would only hold the job up.
        let file = &*ManuallyDrop::new(PolicyFile::read(&self.policy.path, Accept::Protected));
        let policy = file.as_ref().ok().map(|file| &file.policy);
        let is_auditing = policy.is_some_and(|policy| policy.mode == Mode::Audit);
        output::AUDITING.store(is_auditing, Ordering::Relaxed);
        let enforced = !is_auditing;
        let (now, contact) = (Timestamp::now(), policy.and_then(|policy| policy.contact.as_deref()));

        let variables = self.variables();
        let origin = Origin::of(variables.as_ref().ok());
        let mut job = variables.and_then(|variables| Job::new(variables, &self.queues.names));
        let mut outcome = match (file, &mut job) {
            (Err(error), _) => Outcome::of_error(error, contact),
            (_, Err(error)) => Outcome::of_error(error, contact),
            (Ok(file), Ok(job)) => {
                Outcome::of(file, job, now).unwrap_or_else(|error| Outcome::of_error(&error, contact))
            }
        };

        let context = Context { now, enforced, contact, origin, job: job.as_ref().ok() };
        let invalid = file.as_ref().err().and_then(Error::downcast_ref::<Invalid>);
        if let Ok(file) = file {
            outcome = self.record(outcome, &context, &file.policy.audit, &file.source);
        } else if let Some(invalid) = invalid {
            outcome = self.record(outcome, &context, &Audit { required: false, ..invalid.audit() }, &invalid.source);
        }
        self.report(&outcome, &context);
        invalid.into_iter().for_each(output::diagnose);
        if enforced { outcome.status } else { Status::Success }
    }

    fn variables(&self) -> Result<Variables> {
        match if self.from_env { None } else { job::from_agent()? } {
            Some(variables) => Ok(variables),
            None if self.phase == Phase::PreBootstrap => bail!(
                "the job has to come from the file that BUILDKITE_ENV_JSON_FILE or BUILDKITE_ENV_FILE names: \
                in pre-bootstrap, the process environment is the agent's own"
            ),
            None => job::from_process(),
        }
    }

    /// Returns the outcome, which becomes an error if it had to be recorded and could not be.
    fn record(&self, outcome: Outcome, context: &Context, audit: &Audit, source: &Source) -> Outcome {
        if self.no_record || !audit.is_on() {
            return outcome;
        }
        let (mut file, mut socket) =
            (audit.file.as_ref().map(|path| source.resolve(path)), audit.syslog.then(|| self.syslog_socket.clone()));
        // A place that has failed is not tried again.
        let mut write = |outcome: &Outcome| {
            let record = self.record_of(outcome, context, source);
            let to_file = file.clone().and_then(|path| write::to_file(&record, path).err()).inspect(|_| file = None);
            let to_syslog =
                socket.clone().and_then(|path| write::to_syslog(&record, path).err()).inspect(|_| socket = None);
            let failures: Vec<_> = to_file.into_iter().chain(to_syslog).collect();
            failures.iter().for_each(|failure| output::warn(&format!("{failure:#}")));
            failures.into_iter().next()
        };
        match write(&outcome) {
            Some(failure) if audit.required && context.enforced => {
                let blocked = Outcome::of_error(
                    &failure.context("the policy requires a record of each decision"),
                    context.contact,
                );
                write(&blocked);
                blocked
            }
            _ => outcome,
        }
    }

    fn record_of<'a>(&self, outcome: &'a Outcome, context: &'a Context, source: &Source) -> Record<'a> {
        Record {
            version: audit::VERSION,
            time: context.now,
            phase: self.phase.name(),
            decision: match outcome.status {
                Status::Success => Verdict::Allow.word(),
                Status::Denied => Verdict::Deny.word(),
                _ => "error",
            },
            enforced: context.enforced,
            rules: &outcome.rules,
            reason: outcome.explanation.summary(),
            policy_sha256: source.sha256(),
            origin: &context.origin,
            job: context.job,
            abridged: None,
            variables: context.job.map(|job| job.variables.joined_names()),
        }
    }

    fn report(&self, outcome: &Outcome, context: &Context) {
        if outcome.status == Status::Success {
            return output::say(&outcome.explanation.text());
        }
        let (title, style) = match context.enforced {
            true => ("buildkite-gate blocked this job", "error"),
            false => ("buildkite-gate would have blocked this job, but is in audit mode", "warning"),
        };
        // The agent's own log, where pre-bootstrap writes, has no sections.
        let section = if self.phase == Phase::PreBootstrap { "" } else { "+++ " };
        output::say(&format!("{section}{title}\n{}", outcome.explanation.text()));

        if !self.no_record {
            let annotation = || Annotation::new(&title.replace("this job", "a job"), &outcome.explanation);
            if let Err(error) = agent::annotate(self.phase, context.job.map(|job| &job.variables), style, annotation) {
                output::warn(&format!("cannot annotate the build: {error:#}"));
            }
        }
    }
}

impl Outcome {
    fn of(file: &PolicyFile, job: &mut Job, now: Timestamp) -> Result<Self> {
        file.check_clock(now)?;
        job.directory = directory::read(file, Accept::Protected, |snapshot| snapshot.listing(job))?;
        let decision = decide(&file.policy, job, now)?;
        let rules = decision.rules().iter().map(|rule| rule.name.clone()).collect();
        Ok(Self { status: decision.verdict().into(), rules, explanation: Explanation::of(&decision) })
    }

    fn of_error(error: &Error, contact: Option<&str>) -> Self {
        Self { status: Status::CannotDecide, rules: Vec::new(), explanation: Explanation::of_error(error, contact) }
    }
}
