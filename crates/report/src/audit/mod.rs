//! The audit log: one line of JSON for each decision.

mod facts;
mod line;
mod log;
pub mod write;

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use buildkite_gate_core::Error;
use buildkite_gate_core::job::{Variables, var};
pub use buildkite_gate_enforce::CheckResult;
use buildkite_gate_enforce::ForReport;
pub use buildkite_gate_enforce::input::job::JobLink;
use buildkite_gate_enforce::ruling::Ruling;
pub use facts::{Facts, Unrecorded};
use jiff::Timestamp;
pub(crate) use log::AuditLog;
use serde::Serialize;

use crate::trial::Trial;
use crate::{Checks, Explanation, text};

/// The `version` of the records that this release writes.
pub const VERSION: u32 = 1;
/// The `phase` of a record that was made from Buildkite's list of builds.
pub const HISTORY: &str = "history";
/// The `phase` of a record of the Kubernetes webhook.
pub const ADMISSION: &str = "admission";

/// Holds the facts that the policy format names, and the names of variables. It never holds another
/// value, nor the command.
#[derive(Clone, Serialize)]
pub struct Record<'a> {
    /// First, so that a reader can find a record's start behind a prefix or a torn line.
    pub version: u32,
    /// When the job was decided, or for a past build, when it ran.
    pub time: Timestamp,
    /// The name of the hook, the webhook's own word, or [`HISTORY`].
    pub phase: &'a str,
    /// `allow`, `deny`, or `error` for a job that could not be decided.
    pub decision: &'a str,
    /// Whether a refusal would have stopped the job: not in audit mode, nor for a past build.
    pub enforced: bool,
    /// The names of the rules that decided. Empty if none did.
    pub rules: Cow<'a, [String]>,
    /// The explanation on one line.
    pub reason: String,
    /// The digest of the policy's file, as `sha256sum` prints it. Empty for a past build.
    pub policy_sha256: String,
    /// When the hold on that policy ends, if it has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub held_until: Option<Timestamp>,
    /// The system's name for the host that decided. Empty for a past build.
    pub host: String,
    /// Written as its own keys.
    #[serde(flatten)]
    pub link: Cow<'a, JobLink>,
    /// As the job names it, or else the id that `HEAD` was found to be.
    pub commit: String,
    /// Written as its own keys.
    #[serde(flatten)]
    pub checks: Checks,
    /// What each rule in audit mode made of the job.
    #[serde(skip_serializing_if = "<[Trial]>::is_empty")]
    pub trials: &'a [Trial],
    /// `None` when the job could not be read.
    pub job: Option<Facts>,
    /// One string, since a list of a hundred names would double the time of a replay.
    pub variables: Option<String>,
    /// In place of a `job` that is too long.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abridged: Option<serde_json::Value>,
}

impl<'a> Record<'a> {
    /// The record of a ruling. Its `reason` is the `explanation` as it stands now.
    pub fn of(
        ruling: &Ruling,
        report: &'a ForReport,
        explanation: &Explanation,
        policy_sha256: String,
    ) -> Self {
        let job = report.job;
        let (decision, rules) = match ruling.outcome() {
            Ok(decision) => (decision.verdict().word(), decision.rules()),
            Err(_) => ("error", Vec::new()),
        };
        Self {
            version: VERSION,
            time: report.now,
            phase: report.phase,
            decision,
            enforced: ruling.is_enforced(),
            rules: rules.iter().map(|rule| rule.name.clone()).collect(),
            reason: explanation.summary(),
            policy_sha256,
            held_until: None,
            host: host_name(),
            link: Cow::Borrowed(&report.link),
            commit: commit(report),
            checks: Checks::new(report.commit_check, &report.evidence.step),
            trials: &[],
            job: job.map(|job| Facts::of(job, report.evidence)),
            abridged: None,
            variables: job.map(|job| join_names(&job.variables)),
        }
    }
}

fn commit(report: &ForReport) -> String {
    const MAX_BYTES: usize = 64;
    let commit = match (&report.head, report.job) {
        (Some(head), _) => head,
        (None, Some(job)) => job.variables.value(var::COMMIT),
        (None, None) => "",
    };
    text::truncate(commit, MAX_BYTES).to_owned()
}

/// From the kernel, so that no variable of a job can change it.
pub(crate) fn host_name() -> String {
    rustix::system::uname()
        .nodename()
        .to_string_lossy()
        .into_owned()
}

/// The names with spaces between them. A space within a name becomes `=`, which no name has.
pub(crate) fn join_names(variables: &Variables) -> String {
    let names: Vec<_> = variables
        .names()
        .map(|name| name.replace(' ', "="))
        .collect();
    names.join(" ")
}

/// Undoes `join_names`. Every value is empty.
pub fn split_names(names: &str) -> Result<Variables, Error> {
    let pairs = names
        .split(' ')
        .map(|name| (name.replace('=', " "), String::new()));
    Variables::new(pairs.collect())
}

/// Whether this is a regular file that starts with a record from Buildkite's list of builds.
pub fn is_history(path: &Path) -> bool {
    const START: u64 = 100;
    let mut start = Vec::new();
    if path.is_file()
        && let Ok(file) = File::open(path)
    {
        let _ = file.take(START).read_to_end(&mut start);
    }
    String::from_utf8_lossy(&start).contains(&format!(r#""phase":"{HISTORY}""#))
}
