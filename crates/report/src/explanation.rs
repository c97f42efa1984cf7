//! A decision in words, for a log, a person or a script.

use buildkite_gate_core::decision::{Decision, Verdict};
use buildkite_gate_core::evidence::CommitCheck;
use buildkite_gate_core::policy::Rule;
use buildkite_gate_enforce::ruling::Ruling;
use buildkite_gate_enforce::{CheckResult, ForReport};
use serde_json::{Value, json};

use crate::label::{Label, Line, free_text};
use crate::policy_loader::InvalidPolicy;
use crate::text;
use crate::wording::rule_names;
use crate::{advice, chosen, denial, steps, wording};

/// Why a job was allowed or not. All of its text is already free of control characters.
#[derive(Clone)]
pub struct Explanation {
    /// The verdict in a few words, with no full stop, such as `denied: no rule allows this job`.
    pub headline: String,
    /// What the job was taken to be.
    pub(crate) facts: Vec<Line>,
    /// Why, and what would work.
    pub reasons: Vec<Line>,
    /// Where among the reasons of a denial its advice goes, for as long as it has none.
    pub(crate) advice_index: Option<usize>,
}

impl Explanation {
    /// The whole explanation. `policy_file` is the name of the policy, fit to print.
    pub fn of(decision: &Decision, policy_file: &str) -> Self {
        let mut explanation = Self::without_advice(decision);
        explanation.add_advice(decision, policy_file);
        explanation
    }

    /// The explanation without its line on what would work, which takes further decisions.
    pub fn without_advice(decision: &Decision) -> Self {
        Self::in_mode(decision, true)
    }

    fn in_mode(decision: &Decision, is_enforced: bool) -> Self {
        match decision.verdict() {
            Verdict::Deny => Self::of_denial(decision),
            Verdict::Allow | Verdict::AllowIfVerified => {
                let job = decision.job;
                let mut headline = format!(
                    "allowed by {}: {}",
                    rule_names(&decision.rules()),
                    wording::place(job)
                );
                if decision.verdict() == Verdict::AllowIfVerified
                    || decision.evidence.commit == CommitCheck::Passed
                {
                    headline += &format!("; {}", steps::what_was_checked(decision));
                }
                Self {
                    headline,
                    facts: Vec::new(),
                    reasons: Vec::from_iter(
                        chosen::emptied(decision, is_enforced).map(|note| (Label::Note, note)),
                    ),
                    advice_index: None,
                }
            }
        }
    }

    fn of_denial(decision: &Decision) -> Self {
        let denial = denial::explain(decision);
        let mut reasons = denial.causes;
        let advice_index = Some(reasons.len());
        reasons.extend(denial.from_policy);
        Self {
            headline: denial.headline,
            facts: denial::facts(decision.job),
            reasons,
            advice_index,
        }
    }

    /// As [`Self::without_advice`], for a ruling, which may be an error.
    pub fn of_ruling(ruling: &Ruling, report: &ForReport) -> Self {
        let contact = report.file.and_then(|file| file.policy.contact.as_deref());
        let mut explanation = match ruling.outcome() {
            Ok(decision) => Self::in_mode(decision, ruling.is_enforced()),
            Err(error) => return Self::of_error(error, contact),
        };
        if report.commit_check == Some(CheckResult::Deferred) {
            explanation.headline += ", which pre-checkout checks";
        }
        explanation
    }

    /// Adds what would work, if this explains a denial and does not say so yet.
    pub fn add_advice(&mut self, decision: &Decision, policy_file: &str) {
        if let Some(index) = self.advice_index.take() {
            self.reasons.insert(
                index,
                (Label::WouldWork, advice::words(decision, policy_file)),
            );
        }
    }

    /// What a rule in audit mode makes of a job that other rules admit.
    pub(crate) fn of_trial(rule: &Rule, decision: &Decision) -> Self {
        let mut explanation = Self::in_mode(decision, false);
        let outcome = if decision.verdict() == Verdict::Deny {
            "would not admit this job".to_owned()
        } else {
            format!(
                "would admit this job; {}",
                steps::what_was_checked(decision)
            )
        };
        explanation.headline = format!("{}, in audit mode, {outcome}", rule_names(&[rule]));
        explanation
            .reasons
            .retain(|(label, _)| *label != Label::Closest);
        explanation.advice_index = None;
        explanation
    }

    pub(crate) fn of_failed_trial(rule: &Rule, error: &anyhow::Error) -> Self {
        Self {
            headline: format!(
                "{}, in audit mode, could not decide this job",
                rule_names(&[rule])
            ),
            ..Self::of_error(error, None)
        }
    }

    pub(crate) fn of_error(error: &anyhow::Error, contact: Option<&str>) -> Self {
        let cause = match error.downcast_ref() {
            Some(mistakes) => InvalidPolicy::of(mistakes).to_string(),
            None => format!("{error:#}"),
        };
        let mut reasons = vec![
            (Label::Why, text::plain(&cause)),
            (
                Label::WouldWork,
                "Fix that cause, or ask whoever runs the gate to.".to_owned(),
            ),
        ];
        reasons.extend(free_text(Label::Contact, contact));
        Self {
            headline: "cannot decide".to_owned(),
            facts: Vec::new(),
            reasons,
            advice_index: None,
        }
    }

    /// Every line starts with text of ours, so none can open a section of a Buildkite log.
    pub fn text(&self) -> String {
        format!("buildkite-gate: {}\n{}", self.headline, self.details())
    }

    pub(crate) fn details(&self) -> String {
        let line = |(label, text): &Line| format!("  {:<12}{text}\n", format!("{label}:"));
        self.facts.iter().chain(&self.reasons).map(line).collect()
    }

    /// The headline and the reasons on one line.
    pub fn summary(&self) -> String {
        let reasons: String = self
            .reasons
            .iter()
            .map(|(label, text)| format!(" {label}: {text}"))
            .collect();
        if reasons.is_empty() {
            self.headline.clone()
        } else {
            format!("{}.{reasons}", self.headline)
        }
    }

    /// What `check --format json` prints.
    pub fn json(&self, decision: &Decision) -> Value {
        json!({
            "decision": decision.verdict().word(),
            "rules": decision.rules().iter().map(|rule| &rule.name).collect::<Vec<_>>(),
            "reason": self.summary(),
        })
    }
}

/// What stands above the explanation of a job that is not allowed. `job` is what to call it.
pub fn title(ruling: &Ruling, job: &str) -> String {
    if ruling.is_enforced() {
        format!("buildkite-gate blocked {job}")
    } else {
        format!("buildkite-gate would have blocked {job}, but is in audit mode")
    }
}
