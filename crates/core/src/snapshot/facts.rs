//! What a snapshot says about one job.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use super::{Part, Snapshot, Team, Text};
use crate::evidence::{AccessLevel, DirectoryFacts, Membership};
use crate::job::{Job, var};

/// How far apart the clocks of two hosts may be.
pub const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(5);

/// Whether a snapshot is recent enough to admit a job at the time `now`.
///
/// One that is dated further ahead than [`CLOCK_SKEW`] is not, since it would stay so for too long.
pub fn is_fresh(taken_at: Timestamp, max_age: Duration, now: Timestamp) -> bool {
    let age = now.duration_since(taken_at);
    if age.is_negative() {
        age.abs() <= CLOCK_SKEW
    } else {
        age.unsigned_abs() <= max_age
    }
}

impl Snapshot<'_> {
    /// Looks up the job's creator, approver and pipeline.
    pub fn look_up(&self, job: &Job) -> DirectoryFacts {
        let creator = self.member_by_email(&job.creator.email);
        let approver = match job.variables.value(var::APPROVER_ID) {
            "" => self.member_by_email(&job.approver.email),
            // An id that is not listed is a stranger's, whoever has that email now.
            id => index_of(id, self.members.iter().map(|member| &member.id)),
        };

        let knows_access = self.covers.contains(&Part::AccessLevels) && !job.pipeline_id.is_empty();
        let access = match creator {
            _ if !knows_access => None,
            Some(member) => Some(self.access(member, &job.pipeline_id)),
            None => Some(AccessLevel::None),
        };
        DirectoryFacts {
            taken_at: self.taken_at,
            creator: match creator {
                Some(member) => self.membership(member),
                None if job.has_verified_email() => self.unlisted(),
                None => Membership::default(),
            },
            approver: match approver {
                Some(member) => self.membership(member),
                None => Membership::default(),
            },
            access,
        }
    }

    fn member_by_email(&self, email: &str) -> Option<u32> {
        index_of(email, self.members.iter().map(|member| &member.email))
    }

    /// The teams of the member with this index.
    pub fn teams_of(&self, member: u32) -> impl Iterator<Item = &Team> {
        self.teams
            .iter()
            .filter(move |team| team.members.contains(&member))
    }

    /// The place in the organization of the member with this index.
    pub fn membership(&self, member: u32) -> Membership {
        let mut membership = Membership {
            member: true,
            admin: self.is_admin(member),
            ..Membership::default()
        };
        for team in self.teams_of(member) {
            if team.secret {
                membership.secret_teams.push(team.slug.clone());
            }
            if team.maintainers.contains(&member) {
                membership.maintains.push(team.slug.clone());
            }
        }
        membership
    }

    fn unlisted(&self) -> Membership {
        let secret = self.teams.iter().filter(|team| team.secret);
        Membership {
            possible_teams: secret.map(|team| team.slug.clone()).collect(),
            ..Membership::default()
        }
    }

    fn is_admin(&self, member: u32) -> bool {
        self.members
            .get(member as usize)
            .is_some_and(|member| member.admin)
    }

    /// The highest level that any of the member's teams has. An administrator manages everything.
    fn access(&self, member: u32, pipeline_id: &str) -> AccessLevel {
        if self.is_admin(member) {
            return AccessLevel::Manage;
        }
        let Some(pipeline) = index_of(pipeline_id, self.pipelines.iter()) else {
            return AccessLevel::None;
        };
        let levels = self
            .teams_of(member)
            .map(|team| team_access(team, pipeline));
        levels.max().unwrap_or(AccessLevel::None)
    }
}

fn team_access(team: &Team, pipeline: u32) -> AccessLevel {
    if team.manage.contains(&pipeline) {
        AccessLevel::Manage
    } else if team.build.contains(&pipeline) {
        AccessLevel::Build
    } else if team.read.contains(&pipeline) {
        AccessLevel::Read
    } else {
        AccessLevel::None
    }
}

/// Finds `wanted` in any ASCII letter case. The empty text is never found.
fn index_of<'a>(wanted: &str, mut texts: impl Iterator<Item = &'a Text<'a>>) -> Option<u32> {
    if wanted.is_empty() {
        return None;
    }
    let index = texts.position(|text| text.0.eq_ignore_ascii_case(wanted))?;
    u32::try_from(index).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::job::Variables;
    use crate::snapshot::tests::SNAPSHOT;

    #[test]
    fn the_creator_is_found_by_email_and_the_approver_by_id() {
        let json = r#"{
            "BUILDKITE_PIPELINE_SLUG": "web", "BUILDKITE_PIPELINE_ID": "p1",
            "BUILDKITE_BUILD_CREATOR_EMAIL": "KIM@example.com",
            "BUILDKITE_UNBLOCKER_EMAIL": "kim@example.com", "BUILDKITE_UNBLOCKER_ID": "u2"
        }"#;
        let job = Job::new(Variables::from_json(json).unwrap(), &[]).unwrap();
        let facts = Snapshot::parse(SNAPSHOT, "acme").unwrap().look_up(&job);
        assert_eq!(facts.creator.secret_teams, ["vault"]);
        assert_eq!(facts.access, Some(AccessLevel::Build));
        assert_eq!(facts.approver, Membership::default());
    }
}
