//! Would a fresh clone start on a branch that is reviewed?

use anyhow::Result;
use buildkite_gate_core::job::Job;
use buildkite_gate_core::policy::Refs;

use crate::git::{self, Connection};

/// `reviewed` has the branches of the job's rules. The job's own branch counts too.
pub(crate) fn starts_on_reviewed_branch(
    job: &Job,
    reviewed: &[&Refs],
    connection: &Connection,
) -> Result<bool> {
    let is_of_branch = job.tag.is_empty();
    if let Some(branch) = connection.settings.clone_flags().branch {
        return Ok(is_of_branch && branch == job.branch);
    }
    let Some(branch) = git::ask(connection, |remote| remote.default_branch())? else {
        return Ok(false);
    };
    if is_of_branch && branch == job.branch {
        return Ok(true);
    }
    Ok(reviewed.iter().any(|refs| {
        let is_listed = refs.branches.iter().any(|pattern| pattern.matches(&branch));
        is_listed || (refs.default_branch && branch == job.default_branch)
    }))
}
