//! A policy's `[[test]]` tables, as data. They are here only because a malformed one makes the
//! policy invalid. Nothing in this crate runs them, and no decision depends on them.

use crate::evidence::AccessLevel;
use std::str::FromStr;
use std::time::Duration;

use jiff::Timestamp;

use super::{Effect, JobDescription, Span};

/// A job, and the decision that it has to get.
#[derive(Debug, Default)]
pub struct Test {
    /// Its `name`, or else its number.
    pub name: String,
    /// The job.
    pub job: JobDescription,
    /// The agent's queues.
    pub queues: Vec<String>,
    /// Whether its commit is not on its branch or tag.
    pub bad_commit: bool,
    /// The one pipeline file that it is a step of.
    pub step_file: Option<String>,
    /// What stands in for the snapshot.
    pub roles: Roles,
    /// The time of the decision.
    pub at: Option<Timestamp>,
    /// The decision that is expected.
    pub expect: Effect,
    /// The name of a rule that has to be among those that decide.
    pub rule: Option<String>,
    /// Where its header stands in the file.
    pub span: Span,
}

/// What a snapshot would say about a job's people.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Roles {
    /// About the creator.
    pub creator: Vec<Role>,
    /// About the approver.
    pub approver: Vec<Role>,
}

/// One thing that a snapshot would say about a person.
#[derive(Clone, Debug, PartialEq)]
pub enum Role {
    /// They are in the organization.
    Member,
    /// They are not.
    NonMember,
    /// They are an administrator.
    Admin,
    /// They are in this secret team.
    Secret(String),
    /// They are in this team, and maintain it.
    Maintainer(String),
    /// They maintain this team in the snapshot, although the job does not list them in it. That
    /// meets `maintainers`, but not `teams`.
    LapsedMaintainer(String),
    /// They have this access to the pipeline. `None` means that it is unknown.
    Access(Option<AccessLevel>),
    /// The snapshot is this old.
    Age(Duration),
}

impl FromStr for Role {
    /// How to write a role.
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const USAGE: &str = "write member, admin, maintainer:TEAM, secret:TEAM, \
            access:read|build|manage or non-member";
        let text = text.to_ascii_lowercase();
        let (name, value) = text.split_once(':').unwrap_or((&text, ""));
        match (name.trim_ascii(), value.trim_ascii()) {
            ("member", "") => Ok(Self::Member),
            ("non-member", "") => Ok(Self::NonMember),
            ("admin", "") => Ok(Self::Admin),
            (_, "") => Err(USAGE),
            ("secret", team) => Ok(Self::Secret(team.to_owned())),
            ("maintainer", team) => Ok(Self::Maintainer(team.to_owned())),
            ("lapsed-maintainer", team) => Ok(Self::LapsedMaintainer(team.to_owned())),
            ("access", "unknown") => Ok(Self::Access(None)),
            ("access", "read") => Ok(Self::Access(Some(AccessLevel::Read))),
            ("access", "build") => Ok(Self::Access(Some(AccessLevel::Build))),
            ("access", "manage") => Ok(Self::Access(Some(AccessLevel::Manage))),
            ("age", age) => match humantime::parse_duration(age) {
                Ok(age) => Ok(Self::Age(age)),
                Err(_) => Err("write an age such as age:3h"),
            },
            _ => Err(USAGE),
        }
    }
}
