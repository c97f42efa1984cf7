//! Sees to it that the agent checks out the commit that is checked, and runs no hook of another.

use anyhow::Result;
use buildkite_gate_core::evidence::PinFailure;
use buildkite_gate_core::job::Job;
use buildkite_gate_core::policy::Refs;

use super::remote::{self, Connection, Remote, Tip};
use super::settings::{self, CloneFlags};
use super::{checkout_hook, pin, stale_hook};

/// Prepares the checkout. Returns shell commands, which the hook's script has to run.
///
/// # Errors
///
/// Fails if an earlier job's `pre-exit` hook cannot be removed.
pub(super) fn prepare_in_environment(job: &Job, head: Option<&Tip>) -> Result<String> {
    if !settings::is_before_checkout() {
        return Ok(String::new());
    }
    let mut commands = pin::commands(job, head);
    // Without plugins, nothing takes the agent into the checkout's folder before `pre-checkout`.
    if !job.plugins.is_empty() && settings::runs_repository_hooks() {
        stale_hook::remove()?;
        commands += stale_hook::AT_END_OF_HOOK;
    }
    Ok(commands)
}

/// As [`prepare_in_environment`], for what the hooks since then have undone.
pub(super) fn prepare_in_pre_checkout(job: &Job, head: Option<&Tip>) -> Result<String> {
    if settings::runs_repository_hooks() {
        stale_hook::remove()?;
        if !settings::forces_checkout() || checkout_hook::find(job).is_some() {
            stale_hook::commit_removal();
        }
    }
    Ok(pin::commands(job, head))
}

/// Why the agent could still run other code, if it could. This is for `pre-checkout`.
///
/// `reviewed` has the branches and tags of the job's rules. `is_enforcing` tells whether
/// [`prepare_in_environment`] was to run.
pub(super) fn failure(
    job: &Job,
    head: Option<&Tip>,
    reviewed: &[Refs],
    is_enforcing: bool,
    connection: &Connection,
) -> Result<Option<PinFailure>> {
    if let Some(failure) = pin::failure(job, head, is_enforcing) {
        return Ok(Some(failure));
    }
    if pin::must_check_clone_branch(job, is_enforcing)
        && !remote::ask(connection, |remote| {
            clone_starts_on_reviewed_branch(job, reviewed, remote)
        })?
    {
        return Ok(Some(PinFailure::CloneFlagLost));
    }
    Ok(None)
}

fn clone_starts_on_reviewed_branch(job: &Job, reviewed: &[Refs], remote: &Remote) -> Result<bool> {
    let is_of_branch = job.tag.is_empty();
    if let Some(branch) = CloneFlags::of_agent().branch {
        return Ok(is_of_branch && branch == job.branch);
    }
    let Some(branch) = remote.default_branch()? else {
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
