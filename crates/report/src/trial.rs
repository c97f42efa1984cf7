//! Rules in audit mode: would they have admitted a job that other rules do? They change no verdict.

use buildkite_gate_core::decision::{Verdict, decide_trial};
use buildkite_gate_core::evidence::{CommitCheck, Evidence, StepName};
use buildkite_gate_core::job::Job;
use buildkite_gate_core::policy::{Policy, Rule};
use jiff::Timestamp;
use serde::Serialize;

use crate::Explanation;
use crate::audit::{CheckResult, check_of_step};

/// What one rule in audit mode makes of a job. The names of the fields are keys of a record.
#[derive(Clone, Serialize)]
pub struct Trial {
    /// The rule's name.
    pub rule: String,
    /// `allow`, `deny`, or `error` if the gate could not decide.
    pub decision: &'static str,
    /// The explanation on one line.
    pub reason: String,
    /// Only where the commit was checked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commit_check: Option<CheckResult>,
    /// Only where `verify_steps` had a say.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step_check: Option<CheckResult>,
    /// The step that the job was found to be.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step: Option<StepName>,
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
        Some(Self {
            rule: rule.name.clone(),
            decision: decision.verdict().word(),
            reason: explanation.summary(),
            commit_check: match evidence.commit_of(job) {
                CommitCheck::Unchecked => None,
                CommitCheck::Passed => Some(CheckResult::Passed),
                _ => Some(CheckResult::Failed),
            },
            step_check: check_of_step(&evidence.step),
            step: evidence.step.found().cloned(),
            explanation,
        })
    }

    pub(crate) fn of_error(rule: &Rule, error: &anyhow::Error) -> Self {
        let explanation = Explanation::of_failed_trial(rule, error);
        Self {
            rule: rule.name.clone(),
            decision: "error",
            reason: explanation.summary(),
            commit_check: Some(CheckResult::Error),
            step_check: None,
            step: None,
            explanation,
        }
    }

    /// Whether the rule would have admitted the job.
    pub fn would_admit(&self) -> bool {
        self.decision == Verdict::Allow.word()
    }
}
