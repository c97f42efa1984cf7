//! `verify_commit` in words.

use buildkite_gate_core::evidence::{CommitCheck, Evidence};
use buildkite_gate_core::job::Job;

use crate::{phrase, pin};

/// What is known of the job's commit.
pub(crate) fn actual(job: &Job, evidence: &Evidence) -> String {
    let commit = phrase::commit(job);
    let reference = phrase::reference(job);
    match evidence.commit_of(job) {
        CommitCheck::Unchecked => format!("{commit} is assumed to be on {reference}"),
        CommitCheck::Passed => format!("{commit} is on {reference}"),
        CommitCheck::Failed => format!("{commit} is not on {reference}"),
        CommitCheck::Malformed => format!("{commit} is neither HEAD nor a full id in lower case"),
        CommitCheck::NoSuchRef => format!("the repository has no {reference}"),
        CommitCheck::Unpinnable(failure) => pin::cause(failure, job),
        CommitCheck::Impossible => "the admission webhook cannot check a commit".into(),
    }
}
