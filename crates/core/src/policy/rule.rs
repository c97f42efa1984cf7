//! Rules and their conditions. What each condition means is in [`crate::decision`].

use crate::evidence::AccessLevel;
use jiff::Timestamp;

use super::{Fact, Listed, Mode, Pattern, PluginPattern, Position, RepositoryPattern, Span};

/// An `[[allow]]` or a `[[deny]]` table.
///
/// A rule matches a job if all of its conditions hold and its `unless` does not. Several keys
/// can make up one [`Condition`]. A rule that says `anyone = true` simply has no
/// [`Condition::Creator`].
#[derive(Debug, Default)]
pub struct Rule {
    /// Whether it allows or denies.
    pub effect: Effect,
    /// Its `name`, or else its kind and number, as in `allow #2`. No two rules have the same.
    pub name: String,
    /// Only a rule among the [`trials`](super::Policy::trials) is in audit mode.
    pub mode: Mode,
    /// Text for a denial that the rule is behind.
    pub message: Option<String>,
    /// The first moment at which it is in force.
    pub starts: Option<Timestamp>,
    /// The first moment at which it is no longer in force.
    pub expires: Option<Timestamp>,
    /// Which unproven claims it accepts.
    pub switches: Switches,
    /// Its own conditions.
    pub conditions: Vec<Condition>,
    /// The conditions of its exception. The list is empty if it has no `unless`.
    pub unless: Vec<Condition>,
    /// Where its header stands in the file.
    pub span: Span,
}

/// What a rule does to a job that it matches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Effect {
    /// The job runs, unless a deny rule matches it too.
    Allow,
    /// The job does not run.
    #[default]
    Deny,
}

/// Each of these makes a rule accept something that it would otherwise not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Switches {
    /// The rule's granting conditions believe a creator who is not verified.
    pub allow_unverified: bool,
    /// This allow rule can match a fork build. A deny rule always can. A fork's branch or tag
    /// still never grants.
    pub allow_forks: bool,
    /// The rule's granting conditions accept an approval by the build's own creator.
    pub allow_self_approval: bool,
    /// This allow rule has the [`Safeguard`]s, so it accepts a commit that somebody chose.
    pub verify_commit: bool,
}

/// One thing that a rule asks about a job. A list holds if any pattern in it matches.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Condition {
    /// `teams`, `users`, `maintainers` and `org_admins`: the creator is among these people.
    Creator(People),
    /// `approved_by`: the approver is among these people.
    Approver(People),
    /// `pipeline_access`: the creator has at least this access to the pipeline.
    Access(AccessLevel),
    /// One of the keys that hold a fact against a list of patterns.
    Fact(Fact, Vec<Pattern>),
    /// `branches`, `tags` and `default_branch`, which are one condition.
    Ref(Refs),
    /// `pull_request`: the build is, or is not, of a pull request.
    PullRequest(bool),
    /// `repositories`: the pipeline's repository matches.
    Repositories(Vec<RepositoryPattern>),
    /// `fork_repositories`: the job is a fork build, and its origin matches.
    ForkRepositories(Vec<RepositoryPattern>),
    /// `plugins`: every plugin matches when granting, and any one does when refusing.
    Plugins(Vec<PluginPattern>),
    /// `pinned_plugins`: every plugin's version is a commit's full id, in either position.
    PinnedPlugins,
    /// One entry of `env`: the variable of this name has a value that matches.
    Env(String, Vec<Pattern>),
    /// `env_only`: the name of every variable of the job matches, in either position.
    EnvOnly(Vec<Pattern>),
    /// A part of `verify_commit`, which also gives its rule a `Plugins` and an `EnvOnly`.
    Safeguard(Safeguard),
}

/// What it takes for a job to run only the code of its branch or tag.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Safeguard {
    /// The commit is on that branch or tag.
    Commit,
    /// The job of a tag gives as its branch that tag, the pipeline's default branch, or one of these.
    BranchOfTag(Vec<Pattern>),
    /// Each of Buildkite's facts is in the form that Buildkite gives it.
    Forms,
    /// No fact, and no variable that the rule lists, has a line that could pass for a plugin's setting,
    /// unless the rule spells that value out.
    Lines {
        /// What the rule lists.
        listed: Box<Listed>,
        /// Whether the job's other variables are left to the check of its step, which may have set them.
        has_steps: bool,
    },
    /// The step uploads nothing from outside its checkout.
    Artifacts,
    /// The job has none of the agent's settings, except those with these exact names.
    Settings(Vec<Pattern>),
    /// The job is one of these steps. With `verify_steps`, this stands in place of the two above, and
    /// of the `Plugins` and the `EnvOnly`.
    Step(Box<ReviewedSteps>),
}

/// What `verify_steps` admits.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ReviewedSteps {
    /// The paths of the pipeline files.
    pub files: Vec<Pattern>,
    /// The variables that a build may add to a step.
    pub listed: Listed,
    /// Those of them that are the exact name of one of the agent's settings.
    pub settings: Vec<Pattern>,
    /// All those names, and the names of Buildkite's own.
    pub with_buildkites_own: Vec<Pattern>,
}

/// A set of branches and tags. Being in any one part of it is enough.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Refs {
    /// The branches whose name matches.
    pub branches: Vec<Pattern>,
    /// The tags whose name matches.
    pub tags: Vec<Pattern>,
    /// Whether the default branch of the job's own pipeline is in the set.
    pub default_branch: bool,
}

/// A set of people. Being in any one part of it is enough.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct People {
    /// Those in a team whose slug matches.
    pub teams: Vec<Pattern>,
    /// Those whose email matches.
    pub users: Vec<Pattern>,
    /// Those who maintain a team whose slug matches.
    pub maintainers: Vec<Pattern>,
    /// Whether the organization's administrators are in the set.
    pub org_admins: bool,
}

impl ReviewedSteps {
    /// Whether the file at `path` is one of the pipeline files.
    pub fn lists_file(&self, path: &str) -> bool {
        self.files.iter().any(|pattern| pattern.matches(path))
    }
}

impl Effect {
    /// `allow` or `deny`.
    pub fn word(self) -> &'static str {
        match self {
            Self::Allow => "allow",
            Self::Deny => "deny",
        }
    }

    /// The position of a rule's own conditions.
    pub fn position(self) -> Position {
        match self {
            Self::Allow => Position::Granting,
            Self::Deny => Position::Refusing,
        }
    }

    /// The position of the conditions in a rule's `unless`.
    pub fn unless_position(self) -> Position {
        match self {
            Self::Allow => Position::Refusing,
            Self::Deny => Position::Granting,
        }
    }
}

impl Condition {
    /// Whether it asks something of the creator.
    pub fn names_creator(&self) -> bool {
        matches!(self, Self::Creator(_) | Self::Access(_))
    }

    /// Whether it is about the pipeline, the queue or the cluster.
    pub fn names_place(&self) -> bool {
        use Fact::{Cluster, Pipeline, PipelineId, PipelineTeam, Queue};
        matches!(
            self,
            Self::Fact(Pipeline | PipelineId | PipelineTeam | Queue | Cluster, _)
        )
    }

    /// Whether it asks something of the creator or of the approver.
    pub fn names_people(&self) -> bool {
        self.names_creator() || matches!(self, Self::Approver(_))
    }
}

impl Rule {
    /// The conditions that are in a granting position.
    pub fn granting(&self) -> &[Condition] {
        match self.effect {
            Effect::Allow => &self.conditions,
            Effect::Deny => &self.unless,
        }
    }

    /// The conditions that are in a refusing position.
    pub fn refusing(&self) -> &[Condition] {
        match self.effect {
            Effect::Allow => &self.unless,
            Effect::Deny => &self.conditions,
        }
    }

    /// Its own conditions, and then those of its `unless`.
    pub fn every_condition(&self) -> impl Iterator<Item = &Condition> {
        self.conditions.iter().chain(&self.unless)
    }

    /// The patterns for `wanted`, if one of the rule's own conditions is about that fact.
    pub fn patterns(&self, wanted: Fact) -> Option<&Vec<Pattern>> {
        self.conditions
            .iter()
            .find_map(|condition| match condition {
                Condition::Fact(fact, patterns) if *fact == wanted => Some(patterns),
                _ => None,
            })
    }

    /// What its `verify_steps` admits, if it has that key.
    pub fn reviewed_steps(&self) -> Option<&ReviewedSteps> {
        self.conditions
            .iter()
            .find_map(|condition| match condition {
                Condition::Safeguard(Safeguard::Step(steps)) => Some(&**steps),
                _ => None,
            })
    }

    /// What it lists in `env_only` and `env`, if it has `verify_commit` or `verify_steps`.
    pub fn listed(&self) -> Option<&Listed> {
        self.conditions
            .iter()
            .find_map(|condition| match condition {
                Condition::Safeguard(Safeguard::Lines { listed, .. }) => Some(&**listed),
                _ => None,
            })
    }

    /// The people that the creator has to be among, if the rule's own conditions name any.
    pub fn creator(&self) -> Option<&People> {
        self.conditions
            .iter()
            .find_map(|condition| match condition {
                Condition::Creator(people) => Some(people),
                _ => None,
            })
    }
}
