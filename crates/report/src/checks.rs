//! What came of the checks of a commit and a step, as a record and each of its trials has it.

use buildkite_gate_core::evidence::{StepCheck, StepName};
use buildkite_gate_enforce::CheckResult;
use serde::Serialize;

/// The names of the fields are keys of a record.
#[derive(Clone, Default, Serialize)]
pub struct Checks {
    /// Only where the commit had a say.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commit_check: Option<CheckResult>,
    /// Only where `verify_steps` had a say.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step_check: Option<CheckResult>,
    /// The step that the job was found to be.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step: Option<StepName>,
}

impl Checks {
    pub(crate) fn new(commit_check: Option<CheckResult>, step: &StepCheck) -> Self {
        let step_check = match step {
            StepCheck::Checked(_) if step.found().is_some() => Some(CheckResult::Passed),
            StepCheck::Checked(_) | StepCheck::Failed => Some(CheckResult::Failed),
            StepCheck::Unchecked | StepCheck::Described(_) => None,
        };
        Self {
            commit_check,
            step_check,
            step: step.found().cloned(),
        }
    }
}
