//! A policy, in types that cannot hold an invalid one.

pub mod diagnostic;
mod file;
pub mod keys;
pub mod lint;
mod load;
pub mod pattern;
pub mod problem;
pub mod schema;

use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use jiff::Timestamp;

pub use file::{Invalid, PolicyFile, Source};
pub use load::{load, load_in_parts, load_whole, patterns};
pub use pattern::{Pattern, PluginPattern, RepositoryPattern};

use crate::job::{Level, Roles, Sketch};

pub const DEFAULT_PATH: &str = "/etc/buildkite-gate/policy.toml";

/// A stretch of the policy's text, in bytes.
pub type Span = Range<usize>;

/// A list of patterns, with its groups expanded.
pub type Patterns = Vec<Pattern>;

#[derive(Debug, Default)]
pub struct Policy {
    pub mode: Mode,
    pub organization: Option<String>,
    pub contact: Option<String>,
    /// Allow and deny rules, in file order.
    pub rules: Vec<Rule>,
    pub audit: Audit,
    pub directory: Option<Directory>,
    pub tests: Vec<Test>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Directory {
    pub file: PathBuf,
    pub max_age: Duration,
    pub require_member: bool,
}

#[derive(Debug, Default)]
pub struct Test {
    pub name: String,
    pub sketch: Sketch,
    pub queues: Vec<String>,
    pub roles: Roles,
    pub at: Option<Timestamp>,
    pub expect: Effect,
    pub rule: Option<String>,
    pub span: Span,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Audit {
    pub file: Option<PathBuf>,
    pub syslog: bool,
    pub required: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Enforce,
    Audit,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Effect {
    Allow,
    #[default]
    Deny,
}

#[derive(Debug, Default)]
pub struct Rule {
    pub effect: Effect,
    /// Its `name`, or else its kind and number: `allow #2`.
    pub name: String,
    pub message: Option<String>,
    pub starts: Option<Timestamp>,
    pub expires: Option<Timestamp>,
    pub switches: Switches,
    pub conditions: Vec<Condition>,
    /// Empty when the rule has no `unless`.
    pub unless: Vec<Condition>,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Switches {
    pub allow_unverified: bool,
    pub allow_forks: bool,
    pub allow_self_approval: bool,
}

/// Where a condition stands, which decides how a doubtful fact is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Position {
    /// Holding helps the job, so a forgeable claim does not count.
    Granting,
    /// Holding counts against the job, and so does whatever it claims.
    Refusing,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Condition {
    Creator(People),
    Approver(People),
    Access(Level),
    Fact(Fact, Patterns),
    /// `branches` and `tags` are one condition: either is enough.
    Ref {
        branches: Patterns,
        tags: Patterns,
    },
    PullRequest(bool),
    Repositories(Vec<RepositoryPattern>),
    Plugins(Vec<PluginPattern>),
    Env(String, Patterns),
}

/// The facts that are held against one list of patterns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fact {
    Pipeline,
    PipelineId,
    PipelineTeam,
    Queue,
    Cluster,
    Source,
    TriggeredFrom,
    Command,
    VariableName,
}

/// One set of people: being in any part of it is enough.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct People {
    pub teams: Patterns,
    pub users: Patterns,
    pub maintainers: Patterns,
    pub org_admins: bool,
}

/// Whether `organization` can be this.
pub fn has_only_slug_characters(slug: &str) -> bool {
    slug.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

impl Policy {
    pub fn has_times(&self) -> bool {
        self.rules.iter().any(|rule| rule.starts.or(rule.expires).is_some())
    }

    pub fn needs_access_levels(&self) -> bool {
        self.has_condition(|condition| matches!(condition, Condition::Access(_)))
    }

    pub fn has_condition(&self, test: impl Fn(&Condition) -> bool) -> bool {
        self.rules.iter().flat_map(Rule::every_condition).any(test)
    }

    pub fn rules_that(&self, effect: Effect) -> impl Iterator<Item = &Rule> {
        self.rules.iter().filter(move |rule| rule.effect == effect)
    }
}

impl Audit {
    pub fn is_on(&self) -> bool {
        self.file.is_some() || self.syslog
    }
}

impl Effect {
    pub fn word(self) -> &'static str {
        match self {
            Self::Allow => "allow",
            Self::Deny => "deny",
        }
    }

    /// The position of a rule's own conditions, and that of its `unless`.
    pub fn positions(self) -> (Position, Position) {
        match self {
            Self::Allow => (Position::Granting, Position::Refusing),
            Self::Deny => (Position::Refusing, Position::Granting),
        }
    }
}

impl Condition {
    /// Whether it asks something of the creator or the approver.
    pub fn names_people(&self) -> bool {
        self.names_creator() || matches!(self, Self::Approver(_))
    }

    pub fn names_creator(&self) -> bool {
        matches!(self, Self::Creator(_) | Self::Access(_))
    }
}

impl Rule {
    /// The conditions in its granting position.
    pub fn granting(&self) -> &[Condition] {
        if self.effect == Effect::Allow { &self.conditions } else { &self.unless }
    }

    /// Its own conditions, and those of its `unless`.
    pub fn every_condition(&self) -> impl Iterator<Item = &Condition> {
        self.conditions.iter().chain(&self.unless)
    }

    /// The rule's own patterns for a fact, if it has that condition.
    pub fn patterns(&self, wanted: Fact) -> Option<&Patterns> {
        self.conditions.iter().find_map(|condition| match condition {
            Condition::Fact(fact, patterns) if *fact == wanted => Some(patterns),
            _ => None,
        })
    }

    pub fn creator(&self) -> Option<&People> {
        self.conditions.iter().find_map(|condition| match condition {
            Condition::Creator(people) => Some(people),
            _ => None,
        })
    }
}
