//! A policy: its rules and settings, and [`load`], which reads them from TOML.

pub mod description;
mod fact;
pub mod keys;
mod listed;
mod load;
pub mod pattern;
pub mod places;
mod position;
mod problem;
mod rule;
mod test;

use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

pub use description::JobDescription;
pub use fact::Fact;
pub use listed::Listed;
pub use load::{Loaded, UNLISTED_NAMES, load, load_audit_alone, load_patterns, load_with_places};
#[doc(hidden)]
pub use load::{load_in_parts, load_whole};
pub use pattern::{Pattern, PluginPattern, RepositoryPattern};
pub use places::Places;
pub use position::Position;
pub use problem::{Mistake, Problem};
pub use rule::{Condition, Effect, People, Refs, ReviewedSteps, Rule, Safeguard, Switches};
pub use test::{Role, Roles, Test};

use crate::job;
use crate::text::is_made_of;
use pattern::{Matcher, WORK_LIMIT};

/// A stretch of the policy's text, in bytes.
pub type Span = Range<usize>;

/// A whole policy, with its groups expanded.
#[derive(Debug, Default)]
pub struct Policy {
    /// The mode of the whole file. To act on a denial, ask [`Self::is_enforced_on`].
    pub mode: Mode,
    /// The queues that are in audit mode even if `mode` is not.
    pub audit_queues: Vec<Pattern>,
    /// The slug or id of the only organization whose jobs can be admitted, in lower case.
    pub organization: Option<String>,
    /// Text that ends every denial.
    pub contact: Option<String>,
    /// The allow and deny rules, in the order of the file. The order never changes a verdict.
    pub rules: Vec<Rule>,
    /// The allow rules that are in audit mode. They are not among `rules`, so they admit nothing.
    pub trials: Vec<Rule>,
    /// Where the caller is to record decisions.
    pub audit: Audit,
    /// The snapshot to use, if any. A policy that has one also has an `organization`.
    pub directory: Option<Directory>,
    /// The policy's own tests. They play no part in a decision.
    pub tests: Vec<Test>,
}

/// Whether a denial blocks the job.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// It does.
    #[default]
    Enforce,
    /// It is only reported.
    Audit,
}

/// The table `[audit]`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Audit {
    /// The file to append records to.
    pub file: Option<PathBuf>,
    /// Whether to send records to syslog.
    pub syslog: bool,
    /// Whether a job is blocked if its decision cannot be recorded.
    pub required: bool,
}

/// The table `[directory]`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Directory {
    /// The snapshot's file.
    pub file: PathBuf,
    /// How old a snapshot may be and still admit a job. An older one still refuses jobs.
    pub max_age: Duration,
    /// Whether a person has to be in a fresh snapshot for any rule to admit them by name or team.
    pub require_member: bool,
}

impl Policy {
    /// Whether a job that is not allowed is to be blocked, on a host with these queues.
    ///
    /// It is, unless `mode` is audit, or there is a queue and `audit_queues` matches every one within
    /// the work limit. `pinned_queues` are the host's own, as for [`job::Job::new`]. Never pass those
    /// that a job reports: where the agent has no queue tag, a step may be able to name any.
    pub fn is_enforced_on(&self, pinned_queues: &[String]) -> bool {
        if self.mode == Mode::Audit {
            return false;
        }
        let queues = job::queues("", pinned_queues);
        if queues.is_empty() {
            return true;
        }
        let mut matcher = Matcher::new(WORK_LIMIT);
        for queue in &queues {
            match matcher.any(&self.audit_queues, queue) {
                Ok(true) => {}
                Ok(false) | Err(_) => return true,
            }
        }
        false
    }

    /// The allow rules, or the deny rules.
    pub fn rules_that(&self, effect: Effect) -> impl Iterator<Item = &Rule> {
        self.rules.iter().filter(move |rule| rule.effect == effect)
    }

    /// Whether any condition of any rule, or of its `unless`, passes `test`.
    pub fn has_condition(&self, test: impl Fn(&Condition) -> bool) -> bool {
        let rules = self.rules.iter().chain(&self.trials);
        rules.flat_map(Rule::every_condition).any(test)
    }

    /// The number of its rules and their conditions.
    pub fn size(&self) -> usize {
        self.rules
            .iter()
            .map(|rule| 1 + rule.conditions.len() + rule.unless.len())
            .sum()
    }

    /// Whether any rule has `verify_commit`, or `verify_steps`, which implies it.
    pub fn verifies_commits(&self) -> bool {
        self.rules.iter().any(|rule| rule.switches.verify_commit)
    }

    /// Whether any rule has `verify_steps`.
    pub fn verifies_steps(&self) -> bool {
        self.rules
            .iter()
            .any(|rule| rule.reviewed_steps().is_some())
    }

    /// Whether any rule starts or expires.
    pub fn has_times(&self) -> bool {
        self.rules
            .iter()
            .any(|rule| rule.starts.is_some() || rule.expires.is_some())
    }

    /// Whether the snapshot has to cover access levels.
    pub fn needs_access_levels(&self) -> bool {
        self.has_condition(|condition| matches!(condition, Condition::Access(_)))
    }
}

impl Audit {
    /// Whether records go anywhere.
    pub fn is_on(&self) -> bool {
        self.file.is_some() || self.syslog
    }
}

/// Whether `text` has only the characters that an organization's slug may have.
pub fn has_only_slug_characters(text: &str) -> bool {
    is_made_of(text, "-_")
}
