//! Runs a policy's `[[test]]` tables.

use std::collections::HashSet;

use anyhow::Result;
use buildkite_gate_core::decision::{Verdict, decide};
use buildkite_gate_core::job::{Job, source};
use buildkite_gate_core::policy::{Effect, Policy, Rule, Test};
use buildkite_gate_report::Explanation;
use buildkite_gate_report::text::{self, nearest, quoted};
use jiff::Timestamp;

use crate::synthetic;

/// The outcome of all of a policy's tests.
pub struct Run<'a> {
    /// Each test in the policy's order, with `None` if it passed.
    pub results: Vec<(&'a Test, Option<Failure>)>,
    /// The rules that decide no test's job.
    pub unexercised: Vec<&'a Rule>,
    /// Whether some test's job is allowed only because its commit is taken to be good.
    pub assumes_commit: bool,
    /// The same for its step.
    pub assumes_step: bool,
}

/// What the tests so far have reached.
#[derive(Default)]
struct Seen {
    rules: HashSet<String>,
    assumes_step: bool,
    assumes_commit: bool,
}

/// Why a test failed. Both texts are already escaped.
pub struct Failure {
    /// One line on what differs from the test's expectation.
    pub summary: String,
    /// The decision in full. Empty if there was none, or the test names a rule that does not exist.
    pub explanation: String,
}

/// Runs every test, at `now` unless it has its own time. A job that cannot be decided fails its test.
pub fn run(policy: &Policy, now: Timestamp) -> Run<'_> {
    let mut seen = Seen::default();
    let results = policy
        .tests
        .iter()
        .map(|test| (test, failure(policy, test, now, &mut seen)))
        .collect();
    Run {
        results,
        assumes_commit: seen.assumes_commit,
        assumes_step: seen.assumes_step,
        unexercised: policy
            .rules
            .iter()
            .filter(|rule| !seen.rules.contains(&rule.name))
            .collect(),
    }
}

/// Whether one test passes, at `now` unless it has its own time.
pub(crate) fn passes(policy: &Policy, test: &Test, now: Timestamp) -> bool {
    failure(policy, test, now, &mut Seen::default()).is_none()
}

fn failure(policy: &Policy, test: &Test, now: Timestamp, seen: &mut Seen) -> Option<Failure> {
    // With no source named, a test must not pass while every push is decided otherwise.
    let sources: &[_] = if synthetic::job::names_source(&test.job) {
        &[source::UI]
    } else {
        &[source::UI, source::WEBHOOK]
    };
    let mut first_failure = None;
    // Every source is tried, also after a failure, so that its rules count as seen.
    for source in sources {
        let failure = match attempt(policy, test, source, now, seen) {
            Ok(failure) => failure,
            Err(error) => Some(Failure {
                summary: text::plain(&format!("cannot decide the job: {error:#}")),
                explanation: String::new(),
            }),
        };
        first_failure = first_failure.or(failure);
    }
    first_failure
}

impl Run<'_> {
    /// How many tests failed. A rule that no test exercises is no failure.
    pub fn failures(&self) -> usize {
        self.results
            .iter()
            .filter(|result| result.1.is_some())
            .count()
    }
}

fn attempt(
    policy: &Policy,
    test: &Test,
    source: &str,
    now: Timestamp,
    seen: &mut Seen,
) -> Result<Option<Failure>> {
    let at = test.at.unwrap_or(now);
    let job = Job::new(
        synthetic::job::variables(&test.job, policy.organization.as_deref(), source)?,
        &test.queues,
    )?;
    let facts = synthetic::roles::directory_facts(&test.roles, &job, at)?;
    let directory = policy.directory.is_some().then_some(facts);
    let evidence = synthetic::job::assumed(directory, test.bad_commit, test.step_file.as_deref());
    let decision = decide(policy, &job, &evidence, at)?;
    seen.assumes_commit |= decision.verdict() == Verdict::AllowIfVerified;
    seen.assumes_step |= decision.verdict() == Verdict::AllowIfVerified
        && test.step_file.is_none()
        && !decision.rests_on().steps().is_empty();
    let (verdict, rules) = (decision.verdict(), decision.rules());
    seen.rules
        .extend(rules.iter().map(|rule| rule.name.clone()));

    let expected = test.expect;
    let decided = match verdict {
        Verdict::Allow | Verdict::AllowIfVerified => Effect::Allow,
        Verdict::Deny => Effect::Deny,
    };
    let names = || policy.rules.iter().map(|rule| rule.name.as_str());
    let mut summary = match &test.rule {
        _ if decided != expected => format!(
            "expected {}, but the decision is {}",
            expected.word(),
            decided.word()
        ),
        Some(name) if !names().any(|known| known == name) => {
            let hint =
                nearest(name, names()).map(|meant| format!("; did you mean {}?", quoted(meant)));
            return Ok(Some(Failure {
                summary: format!(
                    "there is no rule {}{}",
                    quoted(name),
                    hint.unwrap_or_default()
                ),
                explanation: String::new(),
            }));
        }
        Some(name) if rules.iter().all(|rule| rule.name != *name) => {
            format!("rule {} is not among those that decide", quoted(name))
        }
        _ => return Ok(None),
    };
    if !synthetic::job::names_source(&test.job) {
        summary += &format!(
            " for source {source} (a test with no `source` has to pass for both ui and webhook)"
        );
    }
    Ok(Some(Failure {
        summary,
        explanation: Explanation::of(&decision, "this policy").text(),
    }))
}
