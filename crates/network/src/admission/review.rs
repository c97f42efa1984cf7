//! Decides one Job: it asks Buildkite, decides, records, and then answers.
//!
//! A Job is admitted only if its job is allowed, or under a policy in audit mode on the webhook's queues.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::{Context, Error, Result, anyhow, ensure};
use buildkite_gate_core::decision::{RuleResult, Verdict};
use buildkite_gate_core::evidence::{CommitCheck, Evidence, StepCheck};
use buildkite_gate_core::job::{Job, Person, source};
use buildkite_gate_core::policy::pattern::WORK_LIMIT;
use buildkite_gate_core::policy::{Condition, Policy, Rule, Safeguard};
use buildkite_gate_enforce::ForReport;
use buildkite_gate_enforce::Status;
use buildkite_gate_enforce::ruling::{self, Ruling, Unverified};
use buildkite_gate_report::audit::{self, CheckResult, JobLink, Record};
use buildkite_gate_report::{Explanation, title};
use jiff::Timestamp;
use tokio::sync::OwnedSemaphorePermit;

use super::body::{Body, Place};
use super::buildkite::Buildkite;
use super::deciders::LastWord;
use super::files::{Files, Rules};
use super::log;
use super::protocol::{Answer, Request};
use crate::stacks::{self, Fault};

/// About a millisecond's work for a policy of 1,000 rules.
const USUAL_STEPS: usize = 100_000;
const USUAL_STEPS_A_CONDITION: usize = 300;
/// A job that has waited longer for its turn is not told what would work, so that those behind it get an answer.
const MAX_WAIT_WITH_ADVICE: Duration = Duration::from_secs(1);
const SHARED_NAMESPACE: &str = "  Note:       On Kubernetes, these queues share a namespace. To part them, give each its own.\n";

/// All that a review needs. One is shared by every connection.
pub struct Reviewer {
    /// Kept up to date for as long as [`serve`](super::serve) runs.
    pub files: Files,
    /// The only source of a job's facts: a request gives just the id.
    pub buildkite: Buildkite,
    /// The queues whose jobs run in the namespace. A job has to be allowed on each.
    pub queues: Vec<String>,
}

/// What Buildkite said of the job behind a Job.
pub(crate) struct Lookup {
    /// Empty if the Job names none.
    job_id: String,
    reply: Result<Body, Fault>,
    /// When the reply was there.
    came_at: Instant,
    is_dry_run: bool,
    /// Counts the review until its job has left the deciders, even if it was given up before.
    permit: OwnedSemaphorePermit,
}

/// A job that has been read, and waits to be decided.
pub(crate) struct Pending {
    job_id: String,
    job: Result<Job, Fault>,
    is_dry_run: bool,
    came_at: Instant,
    /// The review and its reply count against their limits until this is dropped.
    _permits: (OwnedSemaphorePermit, Option<Place>),
}

/// How one try at deciding a job ended.
pub(super) enum Attempt {
    Answered(Answer),
    /// The server took the last word first, and nothing was recorded.
    TooLate,
    /// The job takes many times the usual work, and is for the slow thread. Only [`Effort::Usual`]
    /// ends in this way.
    NeedsFullEffort(Box<Pending>),
}

/// How much work a decision may take. It only chooses the thread, and never the verdict.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Effort {
    Usual,
    Full,
}

impl Effort {
    fn work_limit(self, policy: &Policy, job: &Job) -> usize {
        match self {
            Self::Usual => WORK_LIMIT
                .min(USUAL_STEPS + USUAL_STEPS_A_CONDITION * policy.size() * job.queues.len()),
            Self::Full => WORK_LIMIT,
        }
    }
}

impl Lookup {
    pub(super) fn is_large(&self) -> bool {
        matches!(
            &self.reply,
            Ok(Body {
                place: Place::Large { .. },
                ..
            })
        )
    }
}

impl Reviewer {
    pub(super) async fn look_up(&self, request: Request, permit: OwnedSemaphorePermit) -> Lookup {
        let (job_id, reply) = match request.job_id {
            Ok(id) => (
                id.to_string(),
                self.buildkite.ask(&id, &self.files.token()).await,
            ),
            Err(error) => (String::new(), Err(Fault::Permanent(error))),
        };
        Lookup {
            job_id,
            reply,
            came_at: Instant::now(),
            is_dry_run: request.is_dry_run,
            permit,
        }
    }

    pub(super) fn read(&self, lookup: Lookup) -> Box<Pending> {
        let (job, place) = match lookup.reply {
            Ok(Body { bytes, place }) => (self.read_job(bytes, &lookup.job_id), Some(place)),
            Err(fault) => (Err(fault), None),
        };
        Box::new(Pending {
            job_id: lookup.job_id,
            job,
            is_dry_run: lookup.is_dry_run,
            came_at: lookup.came_at,
            _permits: (lookup.permit, place),
        })
    }

    /// Decides, records and answers, if that can be done with this `effort` and in time.
    pub(super) fn attempt(
        &self,
        pending: Box<Pending>,
        effort: Effort,
        last_word: &LastWord,
    ) -> Attempt {
        if last_word.is_taken() {
            return Attempt::TooLate;
        }
        let rules = self.files.rules();
        let policy = &rules.file.policy;
        let now = Timestamp::now();
        let is_enforced = policy.is_enforced_on(&self.queues);

        let mut evidence = Evidence::default();
        let completed = match &pending.job {
            Ok(job) => gather(&rules, job, now).and_then(|gathered| {
                evidence = gathered;
                check_has_creator(policy, job).map_err(Fault::Permanent)
            }),
            Err(Fault::Transient(error)) => Err(Fault::Transient(anyhow!("{error:#}"))),
            Err(Fault::Permanent(error)) => Err(Fault::Permanent(anyhow!("{error:#}"))),
        };
        let job = pending.job.as_ref().ok();
        let outcome = match (completed, job) {
            // The job comes back, and `replay` would take a record of this for its decision.
            (Err(Fault::Transient(error)), _) if is_enforced => {
                return Attempt::Answered(later(&pending.job_id, &format!("{error:#}")));
            }
            (Err(Fault::Transient(error) | Fault::Permanent(error)), _) => Err(error),
            (Ok(()), None) => Err(Error::msg("the job is missing")),
            (Ok(()), Some(job)) => {
                match ruling::decide(policy, job, &evidence, now, effort.work_limit(policy, job)) {
                    Ok(decision) => Ok(decision),
                    Err(_) if effort == Effort::Usual => return Attempt::NeedsFullEffort(pending),
                    Err(limit) => Err(limit.into()),
                }
            }
        };
        let ruling = Ruling::new(outcome, Unverified::Blocks, is_enforced);
        let report = ForReport {
            phase: audit::ADMISSION,
            now,
            file: Some(&rules.file),
            link: JobLink {
                job_id: pending.job_id.clone(),
                ..JobLink::of(job.map(|job| &job.variables))
            },
            job,
            evidence: &evidence,
            commit_check: lacks_only_a_check(&ruling).then_some(CheckResult::Error),
            head: None,
            trials: Vec::new(),
        };
        conclude(&ruling, &report, &rules, &pending, last_word)
    }

    /// The answer to a request that could not be reviewed in time.
    pub(super) fn give_up(&self, cause: &str) -> Answer {
        if self.files.rules().file.policy.is_enforced_on(&self.queues) {
            later("", cause)
        } else {
            Answer::Warn(format!(
                "buildkite-gate is in audit mode, and cannot decide: {cause}"
            ))
        }
    }

    fn read_job(&self, reply: Vec<u8>, id: &str) -> Result<Job, Fault> {
        let found = stacks::parse(&reply, id)?;
        drop(reply);
        let variables = found.complete_variables().map_err(Fault::Permanent)?;
        Job::new(variables, &self.queues).map_err(|error| Fault::Permanent(error.into()))
    }
}

/// What the snapshot says of the job. The webhook has no repository to ask.
fn gather(rules: &Rules, job: &Job, now: Timestamp) -> Result<Evidence, Fault> {
    rules.file.check_clock(now).map_err(Fault::Transient)?;
    let snapshot = rules
        .snapshot
        .as_ref()
        .map_err(|why| Fault::Transient(Error::msg(why.clone())))?;
    Ok(Evidence {
        directory: snapshot.as_ref().map(|snapshot| snapshot.look_up(job)),
        commit: CommitCheck::Impossible,
        step: StepCheck::Unchecked,
    })
}

/// Records the ruling, and gives the answer, unless the server took the last word first.
fn conclude(
    ruling: &Ruling,
    report: &ForReport,
    rules: &Rules,
    pending: &Pending,
    last_word: &LastWord,
) -> Attempt {
    let mut explanation = Explanation::of_ruling(ruling, report);
    let line = Record::of(ruling, report, &explanation, rules.sha256.clone()).line();
    // While another record is stuck on its way out, this review can still be given up.
    let mut out = io::stdout().lock();
    if !last_word.take() {
        return Attempt::TooLate;
    }
    if !pending.is_dry_run
        && let Err(error) = line.and_then(|line| write_record(line, &mut out))
    {
        if rules.file.policy.audit.required && ruling.is_enforced() {
            return Attempt::Answered(later(
                &pending.job_id,
                &format!("{error:#}, and the policy requires one"),
            ));
        }
        log(&format!("warning: {error:#}"));
    }
    drop(out);

    if ruling.status() == Status::Success {
        return Attempt::Answered(Answer::Admit);
    }
    if let Ok(decision) = ruling.outcome()
        && pending.came_at.elapsed() <= MAX_WAIT_WITH_ADVICE
    {
        explanation.add_advice(decision, &rules.file.source.name());
    }
    let mut text = format!("{}\n{}", title(ruling, "this job"), explanation.text());
    if report.job.is_some_and(|job| job.queues.len() > 1) {
        text += SHARED_NAMESPACE;
    }
    Attempt::Answered(if ruling.is_enforced() {
        Answer::Refuse(text)
    } else {
        Answer::Warn(text)
    })
}

/// Whether the job is denied, and some rule would admit it if only its commit had been found good.
fn lacks_only_a_check(ruling: &Ruling) -> bool {
    match ruling.outcome() {
        Ok(decision) if decision.verdict() == Verdict::Deny => decision
            .queues
            .iter()
            .flat_map(|queue| &queue.rules)
            .any(fails_only_on_commit),
        _ => false,
    }
}

fn fails_only_on_commit(result: &RuleResult) -> bool {
    let mut failed = result.conditions.iter().filter(|check| !check.holds());
    result.rule.switches.verify_commit
        && failed.all(|check| *check.condition == Condition::Safeguard(Safeguard::Commit))
}

/// Every build from the UI has a creator. If the reply leaves them out, no deny rule would see them.
fn check_has_creator(policy: &Policy, job: &Job) -> Result<()> {
    let refuses_by_creator = || {
        policy
            .rules
            .iter()
            .flat_map(Rule::refusing)
            .any(Condition::names_creator)
    };
    ensure!(
        job.source != source::UI || job.creator != Person::default() || !refuses_by_creator(),
        "Buildkite's stacks API does not tell who started this build, and the policy refuses some \
        people; run `buildkite-gate-sync probe` to see what it gives"
    );
    Ok(())
}

fn write_record(line: String, out: &mut impl Write) -> Result<()> {
    out.write_all((line + "\n").as_bytes())
        .context("cannot write the record to standard output")
}

fn later(job_id: &str, cause: &str) -> Answer {
    let message = format!("buildkite-gate has put this job off, and it will come back: {cause}");
    log(format!("{job_id} {message}").trim());
    Answer::Later(message)
}
