//! Tells a job's later hooks that `pre-bootstrap` has found its step.
//!
//! The receipt is an extended attribute of the agent's file of the job. So no job can bring one with
//! it, and it goes when the agent removes that file. Where the file system has no such attributes,
//! there is no receipt, and each hook checks again.

use std::path::Path;

use buildkite_gate_core::decision::Needs;
use buildkite_gate_core::evidence::{CommitCheck, FoundStep, StepCheck, StepResult};
use buildkite_gate_core::job::Job;
use rustix::fs::{XattrFlags, getxattr, setxattr};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::commit::Answer;
use crate::git::Tip;
use crate::text;

const ATTRIBUTE: &str = "user.buildkite-gate";
const MAX_BYTES: usize = 4000;

/// The place for one job's receipt.
pub(crate) struct Receipt<'a> {
    job_file: &'a Path,
    job: &'a Job,
    needs: &'a Needs<'a>,
    /// A digest of all that the search for a step goes by, besides the repository and the secrets. So a
    /// receipt for another job, or from before a change to the policy, does not count.
    subject: String,
}

#[derive(Serialize, Deserialize)]
struct Contents {
    subject: String,
    /// For each of [`Needs::steps`], the one that the job is.
    steps: Vec<Option<FoundStep>>,
    head: Option<Tip>,
}

impl<'a> Receipt<'a> {
    pub(crate) fn new(
        job_file: &'a Path,
        job: &'a Job,
        needs: &'a Needs,
        policy_sha256: &str,
    ) -> Self {
        let variables: Vec<_> = job.variables.iter().collect();
        let subject = json!([policy_sha256, needs.rule_names(), job.queues, variables]);
        Self {
            job_file,
            job,
            needs,
            subject: text::sha256(subject.to_string().as_bytes()),
        }
    }

    /// The answer that `pre-bootstrap` got. `None` if there is none, or if the job has turned out to
    /// have a secret that its step does not account for.
    pub(crate) fn read(&self) -> Option<Answer> {
        let mut buffer = [0; MAX_BYTES];
        let length = getxattr(self.job_file, ATTRIBUTE, &mut buffer).ok()?;
        let contents: Contents = serde_json::from_slice(buffer.get(..length)?).ok()?;
        if contents.subject != self.subject {
            return None;
        }
        let mut results = Vec::new();
        for (wanted, step) in self.needs.steps().into_iter().zip(contents.steps) {
            let result = match step {
                Some(step) if step.covers(&self.job.secrets) => StepResult::Found(step),
                Some(_) => return None,
                None => StepResult::NotFound {
                    nearest: None,
                    passed_over: Vec::new(),
                },
            };
            results.push((wanted.clone(), result));
        }
        Some(Answer {
            commit: CommitCheck::Passed,
            step: StepCheck::Checked(results),
            head: contents.head,
        })
    }

    /// Keeps `answer`, if it has found a step. A failure only costs the later hooks time.
    pub(crate) fn write(self, answer: &Answer) {
        if answer.step.found().is_none() {
            return;
        }
        let mut steps = Vec::new();
        for wanted in self.needs.steps() {
            steps.push(match answer.step.result_for(wanted) {
                Some(StepResult::Found(step)) => Some(step.clone()),
                Some(StepResult::NotFound { .. }) | None => None,
            });
        }
        let contents = Contents {
            subject: self.subject,
            steps,
            head: answer.head.clone(),
        };
        if let Ok(json) = serde_json::to_vec(&contents) {
            let _ = setxattr(self.job_file, ATTRIBUTE, &json, XattrFlags::empty());
        }
    }
}
