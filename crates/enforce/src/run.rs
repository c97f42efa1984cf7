//! One run of a hook: read, decide, gather what that decision needs, decide again, and finish.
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
//! That rests on things which no hook can check:
//!
//! - Nobody but root can change the policy and the hooks. `install --lock` and `doctor` see to that.
//! - The later hooks run among the job's variables. They can be trusted only because `pre-bootstrap`
//!   has refused those that skip the checkout or mislead git. It does not see a step's secrets.
//! - The agent runs `pre-checkout`. It does not if the host or a listed variable skips the checkout,
//!   and then it checks out no code either.
//! - Each hook reads the policy and the snapshot anew. `pre-command` takes it that the rule which
//!   admits the job then is one that `pre-checkout` has checked.
//! - Any process of the agent's user can write a receipt, so none that is hostile may be left running.
//!
//! Standard output has nothing but the shell commands that the hook's script is to run. They are not
//! printed to a terminal.

use std::io::{self, IsTerminal, Write};

use anyhow::{Result, bail};
use buildkite_gate_core::decision::{self, Decision, Verdict};
use buildkite_gate_core::evidence::Evidence;
use buildkite_gate_core::job::{Job, Variables};
use buildkite_gate_core::policy::Rule;
use jiff::Timestamp;

use crate::arguments::Hook;
use crate::gather::{Gathered, Gatherer, Purpose};
use crate::input::job::JobLink;
use crate::input::{self, Accept, PolicyFile};
use crate::reporter::{CheckResult, ForReport, Reporter};
use crate::ruling::{Ruling, Unverified};
use crate::{Phase, Status, panic, stderr};

impl Hook {
    /// Decides the job, and has that recorded and reported. Any error blocks the job.
    pub fn run(&self, reporter: &mut dyn Reporter) -> Status {
        let now = Timestamp::now();

        // Read. A record wants the job even if the policy is invalid, and the policy even if the job is.
        let file = self.read_policy();
        if !self.is_enforced(file.as_ref().ok().copied()) {
            panic::let_job_run();
        }
        let variables = self.read_variables();
        let mut report = ForReport {
            phase: self.phase.name(),
            now,
            file: file.as_ref().ok().copied(),
            link: JobLink::of(variables.as_ref().ok()),
            job: None,
            evidence: Evidence::NONE,
            commit_check: None,
            head: None,
            trials: Vec::new(),
        };
        let job = variables.and_then(|variables| self.read_job(variables));
        let (file, job) = match (file, job) {
            (Ok(file), Ok(job)) => (file, job),
            (Ok(_), Err(error)) => return self.finish(Err(error), None, &report, reporter),
            (Err(error), job) => {
                report.job = job.as_ref().ok();
                return self.finish(Err(error), None, &report, reporter);
            }
        };
        report.job = Some(&job);
        let known = match read_snapshot(file, &job, now) {
            Ok(known) => known,
            Err(error) => return self.finish(Err(error), None, &report, reporter),
        };
        report.evidence = &known;

        // Decide by what is known without the repository.
        let first = match decision::decide(&file.policy, &job, &known, now) {
            Ok(decision) => decision,
            Err(limit) => return self.finish(Err(limit.into()), None, &report, reporter),
        };

        // Gather what that decision needs.
        let gatherer = Gatherer::new(self, file, &job);
        let gathered = match first.needs() {
            None => None,
            Some(needs) => match gatherer.gather(&needs, &known, self.purpose(file)) {
                Ok(gathered) => Some(gathered),
                Err(error) => {
                    report.commit_check = Some(CheckResult::Error);
                    return self.finish(Err(error), None, &report, reporter);
                }
            },
        };

        // Decide again, if there is more to go by.
        let outcome = match &gathered {
            None => Ok(first),
            Some(gathered) => {
                report.evidence = &gathered.evidence;
                report.commit_check = Some(gathered.result());
                report.head = gathered.head.clone();
                decision::decide(&file.policy, &job, &gathered.evidence, now)
            }
        };

        if let Ok(decision) = &outcome {
            report.trials = self.gather_for_trials(decision, &gatherer);
        }
        self.finish(
            outcome.map_err(Into::into),
            gathered.as_ref(),
            &report,
            reporter,
        )
    }

    /// Fixes the status, has it recorded and told, and prints the commands for an admitted job. Every
    /// run ends here, unless it panics.
    fn finish(
        &self,
        outcome: Result<Decision>,
        gathered: Option<&Gathered>,
        report: &ForReport,
        reporter: &mut dyn Reporter,
    ) -> Status {
        // Only a check that is left to `pre-checkout` lets a job pass that is not verified yet.
        let unverified = match gathered {
            Some(gathered) if gathered.is_deferred => Unverified::Passes,
            _ => Unverified::Blocks,
        };
        let mut ruling = Ruling::new(outcome, unverified, self.is_enforced(report.file));

        // From here on, the status can only change to one that blocks.
        let is_record_required = report.file.is_some_and(|file| file.policy.audit.required);
        if let Err(error) = reporter.record(&ruling, report)
            && is_record_required
            && ruling.is_enforced()
        {
            ruling.block(error.context("the policy requires a record of each decision"));
            // The places that still work have the first ruling, which no longer holds.
            let _ = reporter.record(&ruling, report);
        }
        reporter.tell(&ruling, report);

        if !ruling.is_enforced() {
            return Status::Success;
        }
        if ruling.status() == Status::Success
            && let Some(gathered) = gathered
            && print_commands(&gathered.commands).is_err()
        {
            stderr::say("buildkite-gate: cannot pass on the commit that was checked\n");
            return Status::CannotDecide;
        }
        ruling.status()
    }

    /// The policy is never freed. The process is about to end, and freeing a large one would hold the job up.
    fn read_policy(&self) -> Result<&'static PolicyFile> {
        let file = PolicyFile::read(&self.policy, Accept::Protected)?;
        Ok(Box::leak(Box::new(file)))
    }

    /// A policy that does not load has no mode, and so blocks the job.
    fn is_enforced(&self, file: Option<&PolicyFile>) -> bool {
        match file {
            Some(file) => file.policy.is_enforced_on(&self.queues),
            None => true,
        }
    }

    fn purpose(&self, file: &PolicyFile) -> Purpose {
        if self.is_enforced(Some(file)) {
            Purpose::Enforcing
        } else {
            Purpose::Auditing
        }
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

    fn read_job(&self, variables: Variables) -> Result<Job> {
        let job = Job::new(variables, &self.queues)?;
        Ok(job.with_secrets(&input::job::secrets(self.phase)))
    }

    /// The evidence for each rule in audit mode that this hook would check if it were in force. Only a
    /// job that other rules admit is tried, and only for the report.
    fn gather_for_trials<'a>(
        &self,
        decision: &Decision<'a>,
        gatherer: &Gatherer,
    ) -> Vec<(&'a Rule, Result<Evidence>)> {
        let mut trials = Vec::new();
        for rule in &decision.policy.trials {
            let has_steps = rule.reviewed_steps().is_some();
            let is_due = match self.phase {
                Phase::PreBootstrap => has_steps,
                // This is the first hook that sees a step's secrets.
                Phase::Environment => has_steps && !decision.job.secrets.is_empty(),
                Phase::PreCheckout => !has_steps,
                Phase::PreCommand => false,
            };
            if is_due && decision.verdict() != Verdict::Deny {
                trials.push((rule, gather_for_trial(rule, decision, gatherer)));
            }
        }
        trials
    }
}

/// Decides by `rule` alone, and gathers what that needs. The reporter decides again.
fn gather_for_trial(rule: &Rule, admitted: &Decision, gatherer: &Gatherer) -> Result<Evidence> {
    let Decision {
        policy,
        job,
        evidence,
        at,
        ..
    } = *admitted;
    let first = decision::decide_trial(policy, rule, job, evidence, at)?;
    match first.as_ref().and_then(Decision::needs) {
        Some(needs) => Ok(gatherer.gather(&needs, evidence, Purpose::Trial)?.evidence),
        None => Ok(evidence.clone()),
    }
}

/// What the policy's snapshot says of the job, if it has one. That, like a rule's times, needs a clock that is right.
fn read_snapshot(file: &PolicyFile, job: &Job, now: Timestamp) -> Result<Evidence> {
    file.check_clock(now)?;
    let directory =
        input::snapshot::read(file, Accept::Protected, |snapshot| snapshot.look_up(job))?;
    Ok(Evidence::of_directory(directory))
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
