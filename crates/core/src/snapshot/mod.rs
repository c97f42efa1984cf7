//! The snapshot of an organization's members and teams, which a policy calls its directory.
//!
//! A job does not tell of secret teams, roles or access levels. Another program fetches those from
//! Buildkite and stores them as JSON. Jobs can read that file, so it holds no more than decisions
//! need.

mod facts;

use std::borrow::Cow;

pub use facts::{CLOCK_SKEW, is_fresh};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Error;

use crate::text::quoted;

/// The version of the snapshot's format.
pub const VERSION: u32 = 1;

/// An organization at one moment. The names of the fields are the keys of the file.
#[derive(Serialize, Deserialize)]
pub struct Snapshot<'a> {
    /// Always [`VERSION`].
    pub version: u32,
    /// The organization's slug.
    pub organization: String,
    /// When the first request for the snapshot was made.
    pub taken_at: Timestamp,
    /// The parts that were fetched.
    pub covers: Vec<Part>,
    /// Everyone in the organization.
    #[serde(borrow)]
    pub members: Vec<Member<'a>>,
    /// The ids of the pipelines that some team has access to.
    #[serde(borrow)]
    pub pipelines: Vec<Text<'a>>,
    /// Every team.
    pub teams: Vec<Team>,
}

/// A part of what a snapshot can hold.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    /// The members. It is required.
    Members,
    /// The teams, and who is in them. It is required.
    Teams,
    /// The teams' access to pipelines. It is optional.
    AccessLevels,
}

/// A string that is borrowed from the file if it can be. A large snapshot has tens of thousands.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

/// A member of the organization.
#[derive(Serialize, Deserialize)]
pub struct Member<'a> {
    /// Their id.
    #[serde(borrow)]
    pub id: Text<'a>,
    /// Their email.
    #[serde(borrow)]
    pub email: Text<'a>,
    /// Whether they are an administrator of the organization.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub admin: bool,
}

/// A team. It refers to people and pipelines by their index in the snapshot's lists.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Team {
    /// Its slug.
    pub slug: String,
    /// Whether it is secret, so that Buildkite leaves it out of a job's variables.
    pub secret: bool,
    /// Everyone in it, maintainers included.
    pub members: Vec<u32>,
    /// Its maintainers.
    pub maintainers: Vec<u32>,
    /// The pipelines that it may only read.
    pub read: Vec<u32>,
    /// The pipelines that it may also build.
    pub build: Vec<u32>,
    /// The pipelines that it may also manage.
    pub manage: Vec<u32>,
}

impl<'a> Snapshot<'a> {
    /// Reads the snapshot of `organization`.
    ///
    /// # Errors
    ///
    /// Fails if the text is of a newer format, corrupt, or of another organization.
    pub fn parse(text: &'a str, organization: &str) -> Result<Self, Error> {
        let parsed = serde_json::from_str::<Self>(text);
        let version = match &parsed {
            Ok(snapshot) => Some(snapshot.version),
            Err(_) => version_alone(text),
        };
        if version.is_some_and(|version| version > VERSION) {
            return Err(Error::new(format!(
                "it is of a newer format than version {VERSION}; upgrade buildkite-gate"
            )));
        }
        // Serde's own message could quote any file that the policy was pointed at.
        let snapshot = parsed.map_err(|error| {
            Error::new(format!(
                "it is corrupt at line {}, column {}",
                error.line(),
                error.column()
            ))
        })?;
        if !snapshot.is_whole() {
            return Err(Error::new("it is corrupt: a part is missing"));
        }
        if !snapshot.organization.eq_ignore_ascii_case(organization) {
            let found = quoted(&snapshot.organization);
            let wanted = quoted(organization);
            return Err(Error::new(format!(
                "it is of the organization {found}, not {wanted}"
            )));
        }
        Ok(snapshot)
    }

    /// Whether it has the required parts, and every index in it leads somewhere.
    fn is_whole(&self) -> bool {
        self.version == VERSION
            && self.covers.contains(&Part::Members)
            && self.covers.contains(&Part::Teams)
            && self.teams.iter().all(|team| self.has_all_of(team))
    }

    fn has_all_of(&self, team: &Team) -> bool {
        let mut people = team.members.iter().chain(&team.maintainers);
        let mut pipelines = team.read.iter().chain(&team.build).chain(&team.manage);
        people.all(|&index| (index as usize) < self.members.len())
            && pipelines.all(|&index| (index as usize) < self.pipelines.len())
    }
}

/// The version of a snapshot whose other keys cannot be read.
fn version_alone(text: &str) -> Option<u32> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    Some(serde_json::from_str::<Versioned>(text).ok()?.version)
}

#[cfg(test)]
mod tests {
    use super::*;

    pub const SNAPSHOT: &str = r#"{
        "version": 1, "organization": "acme", "taken_at": "2030-01-01T00:00:00Z",
        "covers": ["members", "teams", "access_levels"],
        "members": [{"id": "u1", "email": "kim@example.com"}],
        "pipelines": ["p1"],
        "teams": [{"slug": "vault", "secret": true, "members": [0], "maintainers": [],
                   "read": [], "build": [0], "manage": []}]
    }"#;

    #[test]
    fn a_snapshot_that_cannot_be_relied_on_is_refused() {
        assert!(Snapshot::parse(SNAPSHOT, "ACME").is_ok());
        for (from, to, cause) in [
            ("\"version\": 1", "\"version\": 2", "newer format"),
            ("\"members\": [0]", "\"members\": [1]", "a part is missing"),
            ("\"teams\", ", "", "a part is missing"),
            ("acme", "other", "of the organization \"other\""),
            ("true", "1", "corrupt at line 6"),
        ] {
            let error = Snapshot::parse(&SNAPSHOT.replace(from, to), "acme")
                .err()
                .unwrap();
            assert!(error.to_string().contains(cause), "{error}");
        }
    }
}
