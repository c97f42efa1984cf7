//! `hook`: what the agent runs. It reads, decides, records, and then reports.
//!
//! It ends with status 0 in exactly three cases:
//!
//! 1. The policy allows the job. If that rests on a commit or a step, the hook has checked those, or
//!    has read the receipt that `pre-bootstrap` wrote when it did.
//! 2. The policy allows the job if its commit is good, and the `pre-checkout` hook beside this one
//!    starts with the gate's line, which checks that. `pre-command` assumes that it has.
//! 3. The policy has loaded, and is in audit mode on this host's queues. Then even a
//!    [`panic`](mod@panic) gives 0.
//!
//! The later hooks run among the job's variables. They can be trusted only because `pre-bootstrap`
//! has refused those that skip the checkout or mislead git. That nobody but root can change the policy
//! and the hooks is for `install --lock` and `doctor` to see to.
//!
//! Standard output has nothing but the shell commands that the hook's script is to run.

use std::io::{self, IsTerminal, Write};
use std::mem::ManuallyDrop;
use std::path::PathBuf;

use anyhow::{Error, Result, bail};
use buildkite_gate_core::decision::{Decision, Evaluator, Needs, Verdict};
use buildkite_gate_core::evidence::{CommitCheck, Evidence};
use buildkite_gate_core::job::{Job, Variables};
use buildkite_gate_core::policy::pattern::WORK_LIMIT;
use buildkite_gate_core::policy::{Policy, Rule};
use jiff::Timestamp;

use crate::commit::{CheckResult, Purpose, Verified, Verifier, strays};
use crate::input::job::JobLink;
use crate::input::{self, Accept, PolicyFile};
use crate::ruling::{self, Ruling, Unverified};
use crate::{Phase, Status, panic, stderr};

/// One run of a hook, as its command line asks for it.
pub struct Hook {
    /// The agent's hook that this runs in.
    pub phase: Phase,
    /// The policy's file.
    pub policy: PathBuf,
    /// The agent's queues. If there are none, the job's own word is taken, except by `audit_queues`.
    pub queues: Vec<String>,
    /// Whether to read the job from the process environment, and not from the agent's files.
    pub from_env: bool,
}

/// Records a ruling, and puts it into words. It gets the ruling only to read.
pub trait Reporter {
    /// Writes the record.
    ///
    /// # Errors
    ///
    /// Fails if the policy wants a record, and it could not be written.
    fn record(&mut self, ruling: &Ruling, report: &ForReport) -> Result<()>;

    /// Tells the agent's log or the job's, and the build's page.
    fn tell(&mut self, ruling: &Ruling, report: &ForReport);
}

/// What a record or a report needs besides the ruling. None of it has a say in the status.
pub struct ForReport<'a> {
    /// The name of the hook, or the webhook's own word.
    pub phase: &'static str,
    /// The time at which the job was decided.
    pub now: Timestamp,
    /// `None` if the policy did not load.
    pub file: Option<&'a PolicyFile>,
    /// Where to find the job, even one that could not be read.
    pub link: JobLink,
    /// `None` if the job could not be read.
    pub job: Option<&'a Job>,
    /// What was known of it in the end.
    pub evidence: &'a Evidence,
    /// `None` if the decision did not rest on the commit.
    pub commit_check: Option<CheckResult>,
    /// The commit that `HEAD` was found to be, if the job names that.
    pub head: Option<String>,
    /// Each rule in audit mode that this hook has tried, with the evidence that was gathered for it.
    pub trials: Vec<(&'a Rule, Result<Evidence>)>,
}

/// What is read before anything is decided.
struct Inputs {
    file: Option<PolicyFile>,
    link: JobLink,
    job: Option<Job>,
    evidence: Evidence,
}

/// What came of asking the repository.
#[derive(Default)]
struct Verification {
    /// For the record. `None` if no decision rested on the repository.
    result: Option<CheckResult>,
    verified: Verified,
}

impl Hook {
    /// Decides the job, and has that recorded and reported. Any error blocks the job.
    pub fn run(&self, reporter: &mut dyn Reporter) -> Status {
        let now = Timestamp::now();
        let (inputs, read) = self.read(now);
        // The process is about to end, so freeing a large policy would only hold the job up.
        let inputs = ManuallyDrop::new(inputs);

        let mut gathered = None;
        let mut verification = Verification::default();
        let outcome =
            read.and_then(|()| self.decide(&inputs, now, &mut gathered, &mut verification));
        // Only a check that is left to `pre-checkout` lets a job pass that is not verified yet.
        let unverified = if verification.verified.is_deferred {
            Unverified::Passes
        } else {
            Unverified::Blocks
        };
        let mut ruling = Ruling::new(outcome, unverified, self.is_enforced(inputs.file.as_ref()));

        // The status is fixed. From here on, it can only change to one that blocks.
        let report = ForReport {
            phase: self.phase.name(),
            now,
            file: inputs.file.as_ref(),
            link: inputs.link.clone(),
            job: match ruling.outcome() {
                Ok(decision) => Some(decision.job),
                Err(_) => inputs.job.as_ref(),
            },
            evidence: match ruling.outcome() {
                Ok(decision) => decision.evidence,
                Err(_) => &inputs.evidence,
            },
            commit_check: verification.result,
            head: verification.verified.head,
            trials: self.try_rules(&ruling),
        };
        let is_record_required = match &inputs.file {
            Some(file) => file.policy.audit.required,
            None => false,
        };
        record(reporter, &mut ruling, &report, is_record_required);
        reporter.tell(&ruling, &report);
        finish(&ruling, &verification.verified.commands)
    }

    /// A policy that does not load has no mode, and so blocks the job.
    fn is_enforced(&self, file: Option<&PolicyFile>) -> bool {
        match file {
            Some(file) => file.policy.is_enforced_on(&self.queues),
            None => true,
        }
    }

    /// Returns all that could be read, and the first error. A record wants the job even if the policy
    /// is invalid, and the policy even if the job is.
    fn read(&self, now: Timestamp) -> (Inputs, Result<()>) {
        let file = PolicyFile::read(&self.policy, Accept::Protected);
        if !self.is_enforced(file.as_ref().ok()) {
            panic::let_job_run();
        }
        let variables = self.read_variables();
        let link = JobLink::of(variables.as_ref().ok());
        let job = variables.and_then(|variables| {
            let job = Job::new(variables, &self.queues)?;
            Ok(job.with_secrets(&input::job::secrets(self.phase)))
        });

        let mut inputs = Inputs {
            file: None,
            link,
            job: None,
            evidence: Evidence::default(),
        };
        let mut errors = Vec::new();
        match file {
            Ok(file) => inputs.file = Some(file),
            Err(error) => errors.push(error),
        }
        match job {
            Ok(job) => inputs.job = Some(job),
            Err(error) => errors.push(error),
        }
        if let (Some(file), Some(job)) = (&inputs.file, &inputs.job) {
            errors.extend(complete(file, job, &mut inputs.evidence, now).err());
        }
        (inputs, first_of(errors))
    }

    fn read_variables(&self) -> Result<Variables> {
        let has_started = self.phase != Phase::PreBootstrap;
        if !self.from_env
            && let Some(variables) = input::job::from_agent(has_started)?
        {
            return Ok(variables);
        }
        if !has_started {
            bail!(
                "the job has to come from the file that BUILDKITE_ENV_JSON_FILE or \
                BUILDKITE_ENV_FILE names: in pre-bootstrap, the process environment is the \
                agent's own"
            );
        }
        input::job::from_process()
    }

    /// Decides the job. If the verdict rests on the repository, asks that, and decides by its answer.
    /// That answer is kept in `gathered`, since the decision refers to it.
    fn decide<'a>(
        &self,
        inputs: &'a Inputs,
        now: Timestamp,
        gathered: &'a mut Option<Evidence>,
        verification: &mut Verification,
    ) -> Result<Decision<'a>> {
        let (Some(file), Some(job)) = (&inputs.file, &inputs.job) else {
            bail!("the policy or the job is missing");
        };
        let decision = ruling::decide(&file.policy, job, &inputs.evidence, now, WORK_LIMIT)?;
        if decision.verdict() != Verdict::AllowIfVerified {
            return Ok(decision);
        }

        let purpose = if self.is_enforced(Some(file)) {
            Purpose::Enforcing
        } else {
            Purpose::Auditing
        };
        let evidence = gathered.insert(inputs.evidence.clone());
        // This stands if the next line fails.
        verification.result = Some(CheckResult::Error);
        verification.verified = self.verify(job, evidence, &decision.rests_on(), purpose)?;
        let strays = decision.rests_on().strays(job, &evidence.step);
        if let Some(failure) =
            strays::failure(self.phase, job, &strays, purpose == Purpose::Enforcing)
        {
            evidence.commit = CommitCheck::Unpinnable(failure);
        } else if self.phase == Phase::Environment {
            verification.verified.commands += &strays::commands(job, &strays);
        }
        verification.result = Some(match evidence.commit {
            CommitCheck::Unchecked if verification.verified.is_deferred => CheckResult::Deferred,
            CommitCheck::Passed => CheckResult::Passed,
            _ => CheckResult::Failed,
        });
        Ok(ruling::decide(
            &file.policy,
            job,
            evidence,
            now,
            WORK_LIMIT,
        )?)
    }

    fn verify(
        &self,
        job: &Job,
        evidence: &mut Evidence,
        needs: &Needs,
        purpose: Purpose,
    ) -> Result<Verified> {
        let job_file = if self.from_env {
            None
        } else {
            input::job::agents_file()
        };
        let verifier = Verifier {
            phase: self.phase,
            policy: &self.policy,
            queues: &self.queues,
            job_file: job_file.as_deref(),
            purpose,
        };
        verifier.verify(job, evidence, needs)
    }

    /// Tries each rule in audit mode on a job that other rules admit, in the hook that would check it
    /// if it were in force. This is only for the report.
    fn try_rules<'a>(&self, ruling: &Ruling<'a>) -> Vec<(&'a Rule, Result<Evidence>)> {
        let mut trials = Vec::new();
        let Ok(decision) = ruling.outcome() else {
            return trials;
        };
        for rule in &decision.policy.trials {
            let is_due = match self.phase {
                Phase::PreBootstrap => rule.reviewed_steps().is_some(),
                // This is the first hook that sees a step's secrets.
                Phase::Environment => {
                    rule.reviewed_steps().is_some() && !decision.job.secrets.is_empty()
                }
                Phase::PreCheckout => rule.reviewed_steps().is_none(),
                Phase::PreCommand => false,
            };
            if is_due && decision.verdict() != Verdict::Deny {
                trials.push((
                    rule,
                    self.check_for_trial(
                        decision.policy,
                        rule,
                        decision.job,
                        decision.evidence,
                        decision.at,
                    ),
                ));
            }
        }
        trials
    }

    fn check_for_trial(
        &self,
        policy: &Policy,
        rule: &Rule,
        job: &Job,
        evidence: &Evidence,
        now: Timestamp,
    ) -> Result<Evidence> {
        let mut checked = evidence.clone();
        let evaluator = Evaluator::new(job, evidence, now, policy.directory.as_ref());
        if let Some(decision) = evaluator.decide_trial(policy, rule)?
            && decision.verdict() == Verdict::AllowIfVerified
        {
            self.verify(job, &mut checked, &decision.rests_on(), Purpose::Trial)?;
        }
        Ok(checked)
    }
}

/// Adds what the policy's snapshot says of the job, if it has one.
fn complete(file: &PolicyFile, job: &Job, evidence: &mut Evidence, now: Timestamp) -> Result<()> {
    file.check_clock(now)?;
    evidence.directory =
        input::snapshot::read(file, Accept::Protected, |snapshot| snapshot.look_up(job))?;
    Ok(())
}

fn first_of(errors: Vec<Error>) -> Result<()> {
    match errors.into_iter().next() {
        Some(error) => Err(error),
        None => Ok(()),
    }
}

/// Has the ruling recorded. If that fails and the policy requires it, the job is blocked.
fn record(reporter: &mut dyn Reporter, ruling: &mut Ruling, report: &ForReport, is_required: bool) {
    if let Err(error) = reporter.record(ruling, report)
        && is_required
        && ruling.is_enforced()
    {
        ruling.block(error.context("the policy requires a record of each decision"));
        // The places that still work have the first ruling, which no longer holds.
        let _ = reporter.record(ruling, report);
    }
}

/// The exit status. For an admitted job, this first prints the `commands` that keep it to its commit.
fn finish(ruling: &Ruling, commands: &str) -> Status {
    if !ruling.is_enforced() {
        return Status::Success;
    }
    if ruling.status() == Status::Success && print_commands(commands).is_err() {
        stderr::say("buildkite-gate: cannot pass on the commit that was checked\n");
        return Status::CannotDecide;
    }
    ruling.status()
}

fn print_commands(commands: &str) -> io::Result<()> {
    let mut out = io::stdout();
    // A bare call of the gate writes to the job's terminal, where nothing would run the commands.
    if commands.is_empty() || out.is_terminal() {
        return Ok(());
    }
    out.write_all(commands.as_bytes())?;
    out.flush()
}
