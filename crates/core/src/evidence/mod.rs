//! What the host has found out about a job, beyond what the job says.

mod commit;
mod directory;
mod step;

pub use commit::{CommitCheck, PinFailure};
pub use directory::{AccessLevel, DirectoryFacts, Membership};
pub use step::{Change, Difference, FoundStep, StepCheck, StepName, StepResult, Withheld};

use crate::job::Job;

/// All of that. The default is that nobody has looked at anything.
///
/// It holds only for the job that it was gathered for.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Evidence {
    /// What the snapshot says of the job's people, if the policy has a directory.
    pub directory: Option<DirectoryFacts>,
    /// Whether the job's commit is on its branch or tag, and will be checked out.
    pub commit: CommitCheck,
    /// Whether the job is a reviewed step.
    pub step: StepCheck,
}

impl Evidence {
    /// Nobody has looked at anything.
    pub const NONE: &Self = &Self {
        directory: None,
        commit: CommitCheck::Unchecked,
        step: StepCheck::Unchecked,
    };

    /// What is known before any repository is asked.
    pub fn of_directory(directory: Option<DirectoryFacts>) -> Self {
        Self {
            directory,
            ..Self::default()
        }
    }

    /// What is known of the commit of `job`. Its text alone can show that it is no good.
    pub fn commit_of(&self, job: &Job) -> &CommitCheck {
        match &self.commit {
            CommitCheck::Unchecked if job.odd_commit => &CommitCheck::Malformed,
            check => check,
        }
    }
}
