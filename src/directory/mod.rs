//! The snapshot of an organization's members and teams. The gate only reads it.

pub mod sync;

use std::borrow::Cow;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::input::{self, Accept};
use crate::job::{Job, Level, Listing, Standing, var};
use crate::policy::PolicyFile;
use crate::text::{self, quoted};

pub const VERSION: u32 = 1;
/// Where the packaged service takes its API token from.
pub const TOKEN_PATH: &str = "/etc/buildkite-gate/api-token";

/// Jobs can read it, so it has no names and no more than decisions need. Teams refer to members
/// and pipelines by their place in those lists.
#[derive(Serialize, Deserialize)]
pub struct Snapshot<'a> {
    pub version: u32,
    pub organization: String,
    /// When the first request for it was made.
    pub taken_at: Timestamp,
    pub covers: Vec<Part>,
    #[serde(borrow)]
    pub members: Vec<Member<'a>>,
    #[serde(borrow)]
    pub pipelines: Vec<Text<'a>>,
    pub teams: Vec<Team>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    Members,
    Teams,
    AccessLevels,
}

/// Borrowed from the file where it can be: a large snapshot has tens of thousands.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

#[derive(Serialize, Deserialize)]
pub struct Member<'a> {
    #[serde(borrow)]
    pub id: Text<'a>,
    #[serde(borrow)]
    pub email: Text<'a>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub admin: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Team {
    pub slug: String,
    pub secret: bool,
    /// With the maintainers among them.
    pub members: Vec<u32>,
    pub maintainers: Vec<u32>,
    pub read: Vec<u32>,
    pub build: Vec<u32>,
    pub manage: Vec<u32>,
}

/// Where a policy's snapshot is, if it has one.
pub fn path(file: &PolicyFile) -> Option<PathBuf> {
    file.policy.directory.as_ref().map(|directory| file.source.resolve(&directory.file))
}

/// Reads the policy's snapshot, if it has one, and hands it to `then`.
pub fn read<T>(file: &PolicyFile, accept: Accept, then: impl FnOnce(&Snapshot) -> T) -> Result<Option<T>> {
    let (Some(path), Some(organization)) = (path(file), &file.policy.organization) else { return Ok(None) };
    let unreadable =
        || format!("cannot read the directory snapshot {}, which buildkite-gate-sync writes", text::path(&path));
    let bytes = input::read(&path, input::DIRECTORY, accept).with_context(unreadable)?.bytes;
    let text = input::decode(&bytes).with_context(unreadable)?;
    Ok(Some(then(&Snapshot::parse(&text, organization).with_context(unreadable)?)))
}

impl<'a> Snapshot<'a> {
    fn parse(text: &'a str, organization: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }

        let parsed = serde_json::from_str::<Self>(text);
        let version = parsed.as_ref().map(|snapshot| snapshot.version).ok();
        if version.or_else(|| Some(serde_json::from_str::<Versioned>(text).ok()?.version)) > Some(VERSION) {
            bail!("it is of a newer format than version {VERSION}; upgrade buildkite-gate");
        }
        // serde's own message could quote any file that the policy was pointed at.
        let snapshot = parsed
            .map_err(|error| anyhow::anyhow!("it is corrupt at line {}, column {}", error.line(), error.column()))?;
        let are_below =
            |lists: &[&Vec<u32>], count| lists.iter().copied().flatten().all(|&place| (place as usize) < count);
        let is_whole = |team: &Team| {
            are_below(&[&team.members, &team.maintainers], snapshot.members.len())
                && are_below(&[&team.read, &team.build, &team.manage], snapshot.pipelines.len())
        };
        let covers_all = [Part::Members, Part::Teams].iter().all(|part| snapshot.covers.contains(part));
        ensure!(
            snapshot.version == VERSION && covers_all && snapshot.teams.iter().all(is_whole),
            "it is corrupt: a part is missing"
        );
        ensure!(
            snapshot.organization.eq_ignore_ascii_case(organization),
            "it is of the organization {}, not {}",
            quoted(&snapshot.organization),
            quoted(organization)
        );
        Ok(snapshot)
    }

    pub fn listing(&self, job: &Job) -> Listing {
        let by_email = |email| place(self.members.iter().map(|member| &member.email), email);
        let creator = by_email(&job.creator.email);
        let approver = match job.variables.value(var::APPROVER_ID) {
            "" => by_email(&job.approver.email),
            // An id that is not listed is a stranger's, whoever has that email now.
            id => place(self.members.iter().map(|member| &member.id), id),
        };
        let has_levels = self.covers.contains(&Part::AccessLevels) && !job.pipeline_id.is_empty();
        Listing {
            taken_at: self.taken_at,
            creator: self.standing(creator),
            approver: self.standing(approver),
            access: has_levels.then(|| creator.map_or(Level::None, |member| self.level(member, &job.pipeline_id))),
        }
    }

    pub fn teams_of(&self, member: u32) -> impl Iterator<Item = &Team> {
        self.teams.iter().filter(move |team| team.members.contains(&member))
    }

    pub fn standing(&self, member: Option<u32>) -> Standing {
        let Some(member) = member else { return Standing::default() };
        let slugs = |wanted: &dyn Fn(&Team) -> bool| {
            self.teams_of(member).filter(|team| wanted(team)).map(|team| team.slug.clone()).collect()
        };
        Standing {
            member: true,
            admin: self.is_admin(member),
            secret_teams: slugs(&|team| team.secret),
            maintains: slugs(&|team| team.maintainers.contains(&member)),
        }
    }

    fn is_admin(&self, member: u32) -> bool {
        self.members.get(member as usize).is_some_and(|member| member.admin)
    }

    fn level(&self, member: u32, pipeline_id: &str) -> Level {
        let pipeline = place(self.pipelines.iter(), pipeline_id);
        let of_team = |team: &Team| {
            let levels = [(&team.manage, Level::Manage), (&team.build, Level::Build), (&team.read, Level::Read)];
            levels
                .into_iter()
                .find(|(pipelines, _)| pipeline.is_some_and(|place| pipelines.contains(&place)))
                .map(|found| found.1)
        };
        self.teams_of(member)
            .filter_map(of_team)
            .chain(self.is_admin(member).then_some(Level::Manage))
            .max()
            .unwrap_or(Level::None)
    }
}

fn place<'a>(texts: impl Iterator<Item = &'a Text<'a>>, wanted: &str) -> Option<u32> {
    texts.zip(0..).find(|(text, _)| !wanted.is_empty() && text.0.eq_ignore_ascii_case(wanted)).map(|found| found.1)
}
