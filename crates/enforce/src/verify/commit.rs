//! `verify_commit`: is the job's commit on its branch or tag?

use anyhow::{Result, ensure};
use buildkite_gate_core::evidence::{CommitCheck, StepCheck};
use buildkite_gate_core::job::commit::is_full_id;
use buildkite_gate_core::job::{Job, Repository, var};

use crate::agent::settings::Settings;
use crate::git::{self, Connection, Remote, Tip};

/// What the repository says of a job.
#[derive(Clone, Debug)]
pub(crate) struct Answer {
    pub commit: CommitCheck,
    /// It is unchecked if the commit is no good, or only the commit was asked about.
    pub step: StepCheck,
    /// What `HEAD` stands for, if the job names that and the commit is good.
    pub head: Option<Tip>,
}

/// Where a job's commit is.
pub(super) enum Place {
    /// On its branch or tag, which has this tip.
    OnRef(Tip),
    /// Not there, for this reason.
    Elsewhere(CommitCheck),
}

pub(crate) fn check(job: &Job, connection: &Connection) -> Result<Answer> {
    Ok(match git::ask(connection, |remote| look_up(job, remote))? {
        Place::OnRef(tip) => Answer::good(job, tip, StepCheck::Unchecked),
        Place::Elsewhere(reason) => Answer::bad(reason),
    })
}

pub(super) fn look_up(job: &Job, remote: &Remote) -> Result<Place> {
    let commit = job.variables.value(var::COMMIT);
    if !job.is_at_head() && !is_full_id(commit) {
        return Ok(Place::Elsewhere(CommitCheck::Malformed));
    }
    let Some(tip) = remote.tip(&job.full_ref())? else {
        return Ok(Place::Elsewhere(CommitCheck::NoSuchRef));
    };
    let is_tip = job.is_at_head() || commit == tip.id || commit == tip.commit;
    if is_tip || (job.tag.is_empty() && remote.has_first_parent(&tip.id, commit)?) {
        Ok(Place::OnRef(tip))
    } else {
        Ok(Place::Elsewhere(CommitCheck::Failed))
    }
}

impl Answer {
    pub(super) fn good(job: &Job, tip: Tip, step: StepCheck) -> Self {
        Self {
            commit: CommitCheck::Passed,
            step,
            head: job.is_at_head().then_some(tip),
        }
    }

    pub(super) fn bad(reason: CommitCheck) -> Self {
        Self {
            commit: reason,
            step: StepCheck::Unchecked,
            head: None,
        }
    }
}

/// The address that the agent will clone. An earlier hook may have put credentials into it.
///
/// # Errors
///
/// Fails if that is another repository than the job's.
pub(crate) fn address(job: &Job, settings: &Settings) -> Result<String> {
    let address = match settings.get(var::REPO) {
        Some(address) => address.to_string_lossy().into_owned(),
        None => job.variables.value(var::REPO).to_owned(),
    };
    let is_same = match (&job.repository, Repository::parse(&address)) {
        (Some(asked), Some(cloned)) => asked.is_same_as(&cloned) || cloned.is_same_as(asked),
        _ => false,
    };
    ensure!(
        is_same,
        "an earlier hook has changed {} to another repository than the policy admitted; to clone \
        from elsewhere, use git's `url.<base>.insteadOf`",
        var::REPO
    );
    Ok(address)
}
