//! Phrases that the words for conditions, commits and steps have in common.

use buildkite_gate_core::job::{Job, var};
use buildkite_gate_core::policy::Pattern;

use crate::text::{list, quoted};

pub(crate) fn any_of(patterns: &[Pattern]) -> String {
    if patterns.is_empty() {
        "from an empty list".into()
    } else {
        list(patterns.iter().map(|pattern| quoted(pattern.text())), "or")
    }
}

/// `commit "abc"`, or `its commit` for a synthetic job that names none.
pub(crate) fn commit(job: &Job) -> String {
    match job.variables.value(var::COMMIT) {
        "" => "its commit".into(),
        commit => quoted_noun("commit", commit),
    }
}

/// The branch or tag that `verify_commit` goes by.
pub(crate) fn reference(job: &Job) -> String {
    match job.tag.as_str() {
        "" => quoted_noun("branch", &job.branch),
        tag => quoted_noun("tag", tag),
    }
}

pub(crate) fn quoted_noun(noun: &str, value: &str) -> String {
    format!("{noun} {}", quoted(value))
}
