//! From a job to its status. A hook, `check` and the webhook all go this way.

use anyhow::{Error, Result};
use buildkite_gate_core::decision::{Decision, Evaluator, Verdict};
use buildkite_gate_core::evidence::Evidence;
use buildkite_gate_core::job::Job;
use buildkite_gate_core::policy::Policy;
use buildkite_gate_core::policy::pattern::WorkLimit;
use jiff::Timestamp;

use crate::Status;

/// What a verdict counts as if it still rests on a commit or a step that nobody has checked.
#[derive(Clone, Copy, PartialEq)]
pub enum Unverified {
    /// The job is blocked.
    Blocks,
    /// It passes here, because a later hook is known to check it, or because no real job is at stake.
    Passes,
}

/// A job's decision, or the error that kept it from having one, with the status that follows.
///
/// Once it is made, it can only change from passing to blocking.
pub struct Ruling<'a> {
    outcome: Result<Decision<'a>>,
    status: Status,
    is_enforced: bool,
}

/// Decides a job. Any `work_limit` that is enough gives the same decision.
pub fn decide<'a>(
    policy: &'a Policy,
    job: &'a Job,
    evidence: &'a Evidence,
    at: Timestamp,
    work_limit: usize,
) -> Result<Decision<'a>, WorkLimit> {
    Evaluator::new(job, evidence, at, policy.directory.as_ref())
        .with_work_limit(work_limit)
        .decide(policy)
}

impl<'a> Ruling<'a> {
    /// `is_enforced` may be false only by [`Policy::is_enforced_on`].
    pub fn new(outcome: Result<Decision<'a>>, unverified: Unverified, is_enforced: bool) -> Self {
        let status = match &outcome {
            Ok(decision) => status_of(decision, unverified),
            Err(_) => Status::CannotDecide,
        };
        Self {
            outcome,
            status,
            is_enforced,
        }
    }

    /// The decision, or why there is none.
    pub fn outcome(&self) -> Result<&Decision<'a>, &Error> {
        self.outcome.as_ref()
    }

    /// The status that the job gets where the policy is enforced.
    pub fn status(&self) -> Status {
        self.status
    }

    /// It is false only under a policy that has loaded, and is in audit mode on the host's queues.
    pub fn is_enforced(&self) -> bool {
        self.is_enforced
    }

    /// Puts an error in the place of the outcome.
    pub fn block(&mut self, error: Error) {
        self.outcome = Err(error);
        self.status = Status::CannotDecide;
    }
}

/// The status of a job under an enforced policy.
pub fn status_of(decision: &Decision, unverified: Unverified) -> Status {
    match (decision.verdict(), unverified) {
        (Verdict::Allow, _) => Status::Success,
        (Verdict::AllowIfVerified, Unverified::Passes) => Status::Success,
        (Verdict::AllowIfVerified, Unverified::Blocks) => Status::CannotDecide,
        (Verdict::Deny, _) => Status::Denied,
    }
}

#[cfg(test)]
mod tests {
    use buildkite_gate_core::job::Variables;
    use buildkite_gate_core::policy::load;

    use super::*;

    const VERIFYING: &str = "repositories = '*'\nbranches = 'main'\nverify_commit = true";

    /// The status, and whether it is enforced, under a rule with these lines. `None` stands for an error.
    fn rule_on(
        lines: Option<&str>,
        unverified: Unverified,
        is_enforced: bool,
        is_blocked: bool,
    ) -> (Status, bool) {
        let text = format!(
            "version = 1\n[[allow]]\nanyone = true\n{}",
            lines.unwrap_or("")
        );
        let policy = load(&text).unwrap().policy;
        let json = r#"{"BUILDKITE_PIPELINE_SLUG": "web", "BUILDKITE_REPO": "/web", "BUILDKITE_BRANCH": "main"}"#;
        let job = Job::new(Variables::from_json(json).unwrap(), &[]).unwrap();
        let outcome = match lines {
            Some(_) => Ok(decide(
                &policy,
                &job,
                Evidence::NONE,
                Timestamp::UNIX_EPOCH,
                1_000_000,
            )
            .unwrap()),
            None => Err(Error::msg("no policy")),
        };
        let mut ruling = Ruling::new(outcome, unverified, is_enforced);
        if is_blocked {
            ruling.block(Error::msg("no record"));
        }
        assert_eq!(ruling.outcome().is_ok(), lines.is_some() && !is_blocked);
        (ruling.status(), ruling.is_enforced())
    }

    #[test]
    fn only_an_allowed_job_or_one_that_is_left_to_a_later_check_passes() {
        for (lines, if_blocks, if_passes) in [
            (Some(""), Status::Success, Status::Success),
            (Some(VERIFYING), Status::CannotDecide, Status::Success),
            (Some("pipelines = 'other'"), Status::Denied, Status::Denied),
            (None, Status::CannotDecide, Status::CannotDecide),
        ] {
            for is_enforced in [true, false] {
                assert_eq!(
                    rule_on(lines, Unverified::Blocks, is_enforced, false),
                    (if_blocks, is_enforced)
                );
                assert_eq!(
                    rule_on(lines, Unverified::Passes, is_enforced, false),
                    (if_passes, is_enforced)
                );
                assert_eq!(
                    rule_on(lines, Unverified::Passes, is_enforced, true),
                    (Status::CannotDecide, is_enforced)
                );
            }
        }
    }
}
