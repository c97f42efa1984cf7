//! Decides one Job: it asks Buildkite, decides, records, and then answers.
//!
//! A Job is admitted only if its job is allowed, or under a policy in audit mode.

use std::io::{self, Write};

use anyhow::{Context, Error, Result};
use buildkite_gate_core::job::Job;
use buildkite_gate_core::policy::Mode;
use jiff::Timestamp;

use super::files::{Files, Rules};
use super::log;
use super::protocol::{Answer, Request};
use crate::audit::JobLink;
use crate::outcome::{Circumstances, Outcome};
use crate::remote::stacks::{Fault, JobId, Stacks};
use crate::text;

const PHASE: &str = "admission";

pub struct Reviewer {
    pub files: Files,
    pub stacks: Stacks,
    /// The queues whose jobs run in the namespace. A job has to be allowed on each.
    pub queues: Vec<String>,
}

impl Reviewer {
    /// This blocks while Buildkite is asked.
    pub(super) fn review(&self, request: &Request) -> Answer {
        let id = request.job_id();
        let job_id = id.as_ref().map(JobId::to_string).unwrap_or_default();
        let mut job = id.map_err(Fault::Lasting).and_then(|id| self.fetch(&id));

        let (rules, now) = (self.files.rules(), Timestamp::now());
        let policy = &rules.file.policy;
        let decided = job.as_mut().map(|job| decide(&rules, job, now));
        let outcome_of = |fault: &Fault| match fault {
            Fault::Passing(error) => (Outcome::of_error(error, policy.contact.as_deref()), true),
            Fault::Lasting(error) => (Outcome::of_error(error, policy.contact.as_deref()), false),
        };
        let (outcome, may_pass) = match decided {
            Ok(Ok(outcome)) => (outcome, false),
            Ok(Err(fault)) => outcome_of(&fault),
            Err(fault) => outcome_of(fault),
        };

        let job = job.as_ref().ok();
        let circumstances = Circumstances {
            phase: PHASE,
            now,
            is_enforced: policy.mode == Mode::Enforce,
            link: JobLink {
                job_id,
                ..JobLink::of(job.map(|job| &job.variables))
            },
            job,
        };
        if may_pass && circumstances.is_enforced {
            // The job comes back, and `replay` would take a record of this for its decision.
            return later(&circumstances.link.job_id, &outcome.explanation.summary());
        }
        if !request.is_dry_run()
            && let Err(error) = record(&outcome, &circumstances, &rules)
        {
            if policy.audit.required && circumstances.is_enforced {
                return later(
                    &circumstances.link.job_id,
                    &format!("{error:#}, and the policy requires one"),
                );
            }
            log(&format!("warning: {error:#}"));
        }

        let explained = || format!("{}\n{}", circumstances.title(), outcome.explanation.text());
        if outcome.is_allowed() {
            Answer::Admit
        } else if circumstances.is_enforced {
            Answer::Refuse(explained())
        } else {
            Answer::Warn(explained())
        }
    }

    /// The answer to a request that could not be reviewed in time.
    pub(super) fn give_up(&self, cause: &str) -> Answer {
        match self.files.rules().file.policy.mode {
            Mode::Enforce => later("", cause),
            Mode::Audit => Answer::Warn(format!(
                "buildkite-gate is in audit mode, and cannot decide: {cause}"
            )),
        }
    }

    fn fetch(&self, id: &JobId) -> Result<Job, Fault> {
        let found = self.stacks.job(id, &self.files.token())?;
        let variables = found.complete_variables().map_err(Fault::Lasting)?;
        Job::new(variables, &self.queues).map_err(|error| Fault::Lasting(error.into()))
    }
}

fn decide(rules: &Rules, job: &mut Job, now: Timestamp) -> Result<Outcome, Fault> {
    rules.file.check_clock(now).map_err(Fault::Passing)?;
    let snapshot = rules
        .snapshot
        .as_ref()
        .map_err(|why| Fault::Passing(Error::msg(why.clone())))?;
    job.directory = snapshot.as_ref().map(|snapshot| snapshot.look_up(job));
    Outcome::decide(&rules.file.policy, job, now).map_err(Fault::Lasting)
}

fn record(outcome: &Outcome, circumstances: &Circumstances, rules: &Rules) -> Result<()> {
    let line = text::json_line(&outcome.record(circumstances, rules.sha256.clone()))? + "\n";
    io::stdout()
        .write_all(line.as_bytes())
        .context("cannot write the record to standard output")
}

fn later(job_id: &str, cause: &str) -> Answer {
    let message = format!("buildkite-gate has put this job off, and it will come back: {cause}");
    log(format!("{job_id} {message}").trim());
    Answer::Later(message)
}
