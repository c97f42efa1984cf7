//! The smallest statements about a job, and how they hold for an ordinary one.

use std::time::Duration;

use buildkite_gate_core::evidence::AccessLevel;
use buildkite_gate_core::job::{source, var};
use buildkite_gate_core::policy::pattern::LetterCase;
use jiff::Timestamp;

use super::address;
use super::language::Language;
use buildkite_gate_core::policy::description::SOME_BUILD_ID;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Atom<'a> {
    /// The subject's value, or one of its values, is in the language.
    Is(Subject<'a>, Language<'a>),
    /// The decision is at or after this time.
    From(Timestamp),
    SnapshotOlderThan(Duration),
    QueueUnknown,
    RepositoryUnknown,
    PluginUnknown,
    Fork,
    /// The commit is not on its branch or tag.
    BadCommit,
    /// `BUILDKITE_PULL_REQUEST_REPO` is the job's own repository.
    OwnRepository,
    /// The creator and the approver have the same email.
    OwnApproval,
    /// The branch is the pipeline's default branch.
    OnDefaultBranch,
    /// The job has a tag, and gives that as its branch.
    BranchIsTag,
    Member(Who),
    Admin(Who),
    AccessKnown,
    Access(AccessLevel),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Who {
    Creator,
    Approver,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Subject<'a> {
    // These have one value, which may be empty.
    Variable(&'a str),
    Queue,
    Repository,
    /// What `BUILDKITE_PULL_REQUEST_REPO` names, if that is known and is not the job's own repository.
    Origin,
    /// The one pipeline file that the job is a step of. Without one, it is a step of any that is asked for.
    StepFile,
    // These have any number.
    Labels,
    Teams(Who),
    SecretTeams(Who),
    Maintains(Who),
    LapsedMaintains(Who),
    PipelineTeams,
    Plugins,
    VariableNames,
    /// No part of a job: a value that this regex matches, for questions about one pattern.
    Matching(&'static str),
}

impl Who {
    pub(crate) fn email(self) -> Subject<'static> {
        Subject::Variable(if self == Self::Creator {
            var::CREATOR_EMAIL
        } else {
            var::APPROVER_EMAIL
        })
    }
}

impl<'a> Subject<'a> {
    pub(crate) const PIPELINE: Self = Self::Variable(var::PIPELINE);

    pub(crate) fn is_single(self) -> bool {
        matches!(
            self,
            Self::Variable(_) | Self::Queue | Self::Repository | Self::Origin | Self::StepFile
        )
    }

    /// The variable that this is read from.
    pub(crate) fn origin(self) -> Option<&'static str> {
        match self {
            Self::Repository => Some(var::REPO),
            Self::Teams(Who::Creator) => Some(var::CREATOR_TEAMS),
            Self::Teams(Who::Approver) => Some(var::APPROVER_TEAMS),
            Self::PipelineTeams => Some(var::PIPELINE_TEAMS),
            Self::Plugins => Some(var::PLUGINS),
            Self::Labels => Some(var::LABELS),
            _ => None,
        }
    }

    /// A regex for every value but the empty one. Too narrow, and a difference could be missed.
    pub(crate) fn domain(self) -> String {
        const SPACE: &str = r"\t\n\x0c\r ";
        let item =
            |separator| format!("[^{separator}{SPACE}](?:[^{separator}]*[^{separator}{SPACE}])?");
        match self {
            Self::PIPELINE => format!("(?s:.*[^{SPACE}].*)"),
            Self::Variable(_) => "(?s:.+)".into(),
            Self::StepFile => "(?s:.+)".into(),
            Self::VariableNames => r"[^=\x00]+".into(),
            Self::Queue | Self::Labels => item(','),
            Self::Matching(regex) => regex.into(),
            Self::Repository | Self::Origin => address::repository_domain(),
            Self::Plugins => address::plugin_domain(),
            Self::Teams(_)
            | Self::SecretTeams(_)
            | Self::Maintains(_)
            | Self::LapsedMaintains(_)
            | Self::PipelineTeams => item(':'),
        }
    }

    /// A regex for the values in [`Self::domain`] that no job can have after all.
    pub(crate) fn impossible_values(self) -> Option<String> {
        match self {
            Self::Repository | Self::Origin => Some(address::impossible_repositories()),
            Self::Plugins => Some(address::impossible_plugins()),
            _ => None,
        }
    }

    /// Whether the value of an ordinary job is in `language`.
    fn is_usually_in(self, language: Language) -> bool {
        self.usual()
            .first()
            .is_some_and(|value| language.holds(value))
    }

    /// Plausible values. For a single value, the first is that of an ordinary job.
    pub(crate) fn usual(self) -> &'static [&'static str] {
        match self {
            Self::PIPELINE => &["my-pipeline", "other-pipeline"],
            Self::Variable(var::SOURCE) => &[
                source::UI,
                source::WEBHOOK,
                source::API,
                source::SCHEDULE,
                source::TRIGGER,
            ],
            Self::Variable(var::CREATOR_EMAIL) => &["someone@example.com", "", "other@example.org"],
            Self::Variable(var::APPROVER_EMAIL) => {
                &["", "approver@example.com", "reviewer@example.org"]
            }
            Self::Variable(var::ORGANIZATION) => &["other-organization"],
            Self::Variable(var::BRANCH | var::DEFAULT_BRANCH) => &["main", "my-branch"],
            Self::Variable(var::PULL_REQUEST) => &["", "1"],
            Self::Variable(var::REFSPEC) => &["", "refs/heads/other"],
            Self::Variable(var::EVENT) => &["", "push", "deployment"],
            Self::Variable(var::COMMIT) => &["", "HEAD"],
            Self::Variable(var::TEST_MERGE) => &["", "true"],
            Self::Variable(var::AUTHOR_EMAIL) => &["", "author@example.com"],
            Self::Variable(var::REBUILT_FROM) => &["", SOME_BUILD_ID],
            Self::Variable(var::PIPELINE_ID) => &["", "0190abcd-0000-4000-8000-000000000001"],
            Self::Variable(_) => &["", "example"],
            Self::Queue => &["default", "other-queue"],
            Self::Repository => &["", "?github.com/example/repository"],
            Self::Origin => &["", "?github.com/stranger/fork"],
            Self::Labels => &["my-label"],
            Self::StepFile => &["", "unreviewed.yml"],
            Self::Plugins => &["?github.com/example/other-buildkite-plugin#v1.0.0"],
            Self::VariableNames | Self::Matching(_) => &[],
            _ => &["my-team"],
        }
    }
}

impl<'a> Atom<'a> {
    pub(crate) fn has(name: &'a str) -> Self {
        Self::Is(Subject::Variable(name), Language::Filled)
    }

    /// What is so in every job for which this holds.
    pub(crate) fn consequences(self) -> Vec<(Self, bool)> {
        let holding = |atoms: &[Self]| atoms.iter().map(|&atom| (atom, true)).collect();
        match self {
            Self::Is(Subject::Variable(name), Language::Filled) => holding(&[Self::Is(
                Subject::VariableNames,
                Language::Word(name, LetterCase::Sensitive),
            )]),
            Self::Is(Subject::Variable(name), _) => holding(&[Self::has(name)]),
            Self::Is(Subject::Queue, _) => vec![(Self::QueueUnknown, false)],
            Self::Is(Subject::Repository, _) => vec![
                (Self::RepositoryUnknown, false),
                (Self::has(var::REPO), true),
            ],
            Self::Is(Subject::Origin, Language::Filled) => vec![
                (Self::OwnRepository, false),
                (Self::has(var::PULL_REQUEST_REPO), true),
            ],
            Self::Is(Subject::StepFile, Language::Filled) => Vec::new(),
            Self::Is(Subject::StepFile, _) => {
                holding(&[Self::Is(Subject::StepFile, Language::Filled)])
            }
            Self::Is(Subject::Origin, _) => holding(&[Self::Is(Subject::Origin, Language::Filled)]),
            Self::Is(Subject::Maintains(who) | Subject::LapsedMaintains(who), _)
            | Self::Admin(who) => holding(&[Self::Member(who)]),
            Self::Is(subject, _) => subject
                .origin()
                .map(|name| (Self::has(name), true))
                .into_iter()
                .collect(),
            Self::RepositoryUnknown => holding(&[Self::has(var::REPO)]),
            Self::PluginUnknown => holding(&[Self::has(var::PLUGINS)]),
            Self::OwnRepository => holding(&[
                Self::Is(Subject::Repository, Language::Filled),
                Self::has(var::PULL_REQUEST_REPO),
            ]),
            Self::OwnApproval => holding(&[
                Self::has(var::CREATOR_EMAIL),
                Self::has(var::APPROVER_EMAIL),
            ]),
            Self::OnDefaultBranch => {
                holding(&[Self::has(var::BRANCH), Self::has(var::DEFAULT_BRANCH)])
            }
            Self::BranchIsTag => holding(&[Self::has(var::BRANCH), Self::has(var::TAG)]),
            Self::Member(Who::Creator) => holding(&[Self::has(var::CREATOR_EMAIL)]),
            Self::AccessKnown => holding(&[Self::has(var::PIPELINE_ID)]),
            Self::Access(AccessLevel::Manage) => holding(&[Self::Access(AccessLevel::Build)]),
            Self::Access(AccessLevel::Build) => holding(&[Self::Access(AccessLevel::Read)]),
            Self::Access(_) => holding(&[Self::AccessKnown, Self::Member(Who::Creator)]),
            Self::From(_)
            | Self::SnapshotOlderThan(_)
            | Self::QueueUnknown
            | Self::Fork
            | Self::BadCommit
            | Self::Member(Who::Approver) => Vec::new(),
        }
    }

    /// Its truth for an ordinary job, and a rank: the higher, the sooner an example departs from it.
    pub(crate) fn preference(self, now: Timestamp) -> (u8, bool) {
        match self {
            Self::From(time) => (0, now >= time),
            Self::QueueUnknown
            | Self::RepositoryUnknown
            | Self::PluginUnknown
            | Self::SnapshotOlderThan(_) => (1, false),
            // A fork build is rare, but one whose origin is unknown is rarer.
            Self::Is(Subject::Origin, Language::Filled) => (3, true),
            Self::Is(Subject::LapsedMaintains(_), _) => (1, false),
            Self::AccessKnown | Self::Member(_) => (1, true),
            Self::Fork | Self::OwnApproval | Self::Admin(_) => (2, false),
            Self::Is(_, Language::ForeignBranch | Language::PullRequestRefspec) => (2, false),
            Self::Is(Subject::SecretTeams(_) | Subject::Maintains(_), _) => (2, false),
            Self::Is(
                subject @ Subject::Variable(
                    var::TAG
                    | var::REFSPEC
                    | var::PULL_REQUEST
                    | var::SOURCE
                    | var::TEST_MERGE
                    | var::EVENT
                    | var::DEPLOYMENT_ID
                    | var::COMMENT_ID
                    | var::REVIEW_ID
                    | var::PULL_REQUEST_REPO
                    | var::AUTHOR_EMAIL
                    | var::REBUILT_FROM,
                ),
                language,
            ) => (3, subject.is_usually_in(language)),
            Self::OwnRepository | Self::OnDefaultBranch | Self::Access(_) => (4, false),
            Self::BranchIsTag => (4, true),
            // What `verify_commit` is for makes the best example of its absence.
            Self::BadCommit => (6, false),
            Self::Is(Subject::VariableNames, Language::Word(..)) => (5, false),
            Self::Is(subject, language) => {
                (4, subject.is_single() && subject.is_usually_in(language))
            }
        }
    }
}
