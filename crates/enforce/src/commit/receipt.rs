//! Tells a job's later hooks that `pre-bootstrap` has found its step.
//!
//! The receipt is an extended attribute of the agent's file of the job. So no job can bring one with
//! it, and it goes when the agent removes that file. Where the file system has no such attributes,
//! there is no receipt, and each hook checks again.

use std::path::Path;

use buildkite_gate_core::evidence::{FoundStep, StepResult};
use buildkite_gate_core::job::Job;
use buildkite_gate_core::policy::ReviewedSteps;
use rustix::fs::{XattrFlags, getxattr, setxattr};
use serde::{Deserialize, Serialize};

use super::remote::Tip;
use crate::text;

const ATTRIBUTE: &str = "user.buildkite-gate";
const MAX_BYTES: usize = 4000;

#[derive(Serialize, Deserialize)]
pub(super) struct Receipt {
    /// From [`subject`].
    subject: String,
    /// For each list of steps, the one that the job is.
    steps: Vec<Option<FoundStep>>,
    /// What `HEAD` stood for, if the job names that.
    pub head: Option<Tip>,
}

/// A digest of all that the search for a step goes by, besides the repository. A receipt for another
/// job, or from before a change to the rule, does not count.
pub(super) fn subject(job: &Job, lists: &[ReviewedSteps]) -> String {
    let variables: Vec<_> = job.variables.iter().collect();
    text::sha256(format!("{variables:?} {:?} {lists:?}", job.queues).as_bytes())
}

impl Receipt {
    pub(super) fn new(subject: String, results: &[StepResult], head: Option<Tip>) -> Self {
        let mut steps = Vec::new();
        for result in results {
            steps.push(match result {
                StepResult::Found(step) => Some(step.clone()),
                StepResult::NotFound { .. } => None,
            });
        }
        Self {
            subject,
            steps,
            head,
        }
    }

    /// The receipt on `job_file`, if there is one for this `subject`.
    pub(super) fn read(job_file: &Path, subject: &str) -> Option<Self> {
        let mut buffer = [0; MAX_BYTES];
        let length = getxattr(job_file, ATTRIBUTE, &mut buffer).ok()?;
        let receipt: Self = serde_json::from_slice(buffer.get(..length)?).ok()?;
        if receipt.subject == subject {
            Some(receipt)
        } else {
            None
        }
    }

    /// Whether it holds for the job's secrets too, which `pre-bootstrap` did not see.
    pub(super) fn covers_secrets_of(&self, job: &Job) -> bool {
        self.steps
            .iter()
            .flatten()
            .all(|step| step.covers(&job.secrets))
    }

    /// A failure only costs the later hooks time.
    pub(super) fn write(&self, job_file: &Path) {
        if let Ok(json) = serde_json::to_vec(self) {
            let _ = setxattr(job_file, ATTRIBUTE, &json, XattrFlags::empty());
        }
    }

    /// One result for each list of steps.
    pub(super) fn results(&self) -> Vec<StepResult> {
        let mut results = Vec::new();
        for step in &self.steps {
            results.push(match step {
                Some(step) => StepResult::Found(step.clone()),
                None => StepResult::NotFound {
                    nearest: None,
                    passed_over: Vec::new(),
                },
            });
        }
        results
    }
}
