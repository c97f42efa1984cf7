//! What a hook hands to the code that records and explains its ruling.

use anyhow::Result;
use buildkite_gate_core::evidence::Evidence;
use buildkite_gate_core::job::Job;
use buildkite_gate_core::policy::Rule;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::input::PolicyFile;
use crate::input::job::JobLink;
use crate::ruling::Ruling;

/// Records a ruling, and puts it into words. It gets the ruling only to read.
pub trait Reporter {
    /// Writes the record.
    ///
    /// # Errors
    ///
    /// Fails if the policy wants a record, and it could not be written.
    fn record(&mut self, ruling: &Ruling, report: &ForReport) -> Result<()>;

    /// Tells the agent's log or the job's, and the build's page.
    fn tell(&mut self, ruling: &Ruling, report: &ForReport);
}

/// What a record or a report needs besides the ruling. A reporter can only read it.
pub struct ForReport<'a> {
    /// The name of the hook, or the webhook's own word.
    pub phase: &'static str,
    /// The time at which the job was decided.
    pub now: Timestamp,
    /// `None` if the policy did not load.
    pub file: Option<&'a PolicyFile>,
    /// Where to find the job, even one that could not be read.
    pub link: JobLink,
    /// `None` if the job could not be read.
    pub job: Option<&'a Job>,
    /// What was known of it in the end.
    pub evidence: &'a Evidence,
    /// `None` if the decision did not rest on the commit.
    pub commit_check: Option<CheckResult>,
    /// The commit that `HEAD` was found to be, if the job names that.
    pub head: Option<String>,
    /// Each rule in audit mode that this hook has tried, with the evidence that was gathered for it.
    pub trials: Vec<(&'a Rule, Result<Evidence>)>,
}

/// What came of checking a commit or a step, as a record has it.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CheckResult {
    /// Left to the `pre-checkout` hook.
    Deferred,
    /// The commit is on the job's branch or tag, or the job is a listed step.
    Passed,
    /// It is not. Or the commit is not named by a full id, or the agent could check out another.
    Failed,
    /// It could not be checked.
    Error,
}
