//! Rules in audit mode: would they have admitted a job that other rules do? They change no verdict.

use buildkite_gate_core::decision::{Verdict, decide_trial};
use buildkite_gate_core::evidence::{CommitCheck, Evidence, StepCheck};
use buildkite_gate_core::job::Job;
use buildkite_gate_core::policy::{Policy, Rule};
use buildkite_gate_enforce::CheckResult;
use jiff::Timestamp;
use serde::Serialize;

use crate::{Checks, Explanation};

/// What one rule in audit mode makes of a job. The names of the fields are keys of a record.
#[derive(Clone, Serialize)]
pub struct Trial {
    /// The rule's name.
    pub rule: String,
    /// `allow`, `deny`, or `error` if the gate could not decide.
    pub decision: &'static str,
    /// The explanation on one line.
    pub reason: String,
    /// Written as its own keys.
    #[serde(flatten)]
    pub checks: Checks,
    /// The words for it.
    #[serde(skip)]
    pub explanation: Explanation,
}

impl Trial {
    /// Tries `rule` on a job that is admitted, with what is known of its commit and step. `None` if
    /// the rule is for another pipeline or queue.
    pub fn of(
        policy: &Policy,
        rule: &Rule,
        job: &Job,
        evidence: &Evidence,
        now: Timestamp,
    ) -> Option<Self> {
        let decision = match decide_trial(policy, rule, job, evidence, now) {
            Ok(decision) => decision?,
            Err(limit) => return Some(Self::of_error(rule, &limit.into())),
        };
        let explanation = Explanation::of_trial(rule, &decision);
        let commit_check = match evidence.commit_of(job) {
            CommitCheck::Unchecked => None,
            CommitCheck::Passed => Some(CheckResult::Passed),
            _ => Some(CheckResult::Failed),
        };
        Some(Self {
            rule: rule.name.clone(),
            decision: decision.verdict().word(),
            reason: explanation.summary(),
            checks: Checks::new(commit_check, &evidence.step),
            explanation,
        })
    }

    pub(crate) fn of_error(rule: &Rule, error: &anyhow::Error) -> Self {
        let explanation = Explanation::of_failed_trial(rule, error);
        Self {
            rule: rule.name.clone(),
            decision: "error",
            reason: explanation.summary(),
            checks: Checks::new(Some(CheckResult::Error), &StepCheck::Unchecked),
            explanation,
        }
    }

    /// Whether the rule would have admitted the job.
    pub fn would_admit(&self) -> bool {
        self.decision == Verdict::Allow.word()
    }
}
