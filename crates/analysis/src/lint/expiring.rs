//! Tests that pass today, and will fail once a rule starts or expires.

use std::collections::BTreeSet;

use buildkite_gate_core::policy::Policy;
use buildkite_gate_report::diagnostic::Diagnostic;
use jiff::Timestamp;

use super::Warning;
use crate::test_runner;

/// Bounds the number of rules that are evaluated, over all tests and times.
const MAX_WORK: usize = 5_000_000;

pub(crate) fn warnings(policy: &Policy, now: Timestamp) -> Vec<Diagnostic> {
    let ends = policy
        .rules
        .iter()
        .flat_map(|rule| [rule.starts, rule.expires]);
    // People write the last date for "never".
    let times: BTreeSet<Timestamp> = ends
        .flatten()
        .filter(|&time| now < time && time < Timestamp::MAX)
        .collect();
    if times.is_empty() {
        return Vec::new();
    }
    let most_times = MAX_WORK / (policy.size() * policy.tests.len()).max(1);

    let mut warnings = Vec::new();
    for test in &policy.tests {
        if test.at.is_none() && test_runner::passes(policy, test, now) {
            let mut tried = times.iter().take(most_times);
            let failing = tried.find(|&&time| !test_runner::passes(policy, test, time));
            warnings.extend(failing.map(|&time| Warning::TestWillFail(time).at(test.span.clone())));
        }
    }
    warnings
}
