//! Takes a snapshot through Buildkite's REST API.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, ensure};
use buildkite_gate_core::snapshot::{Member, Part, Snapshot, Team, Text, VERSION};
use jiff::Timestamp;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;

use super::Api;
use crate::text::count;

const NOT_IN_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

#[derive(Deserialize)]
struct ApiMember {
    id: String,
    email: Option<String>,
    role: String,
}

#[derive(Deserialize)]
struct ApiTeam {
    id: String,
    slug: String,
    privacy: Privacy,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
enum Privacy {
    Visible,
    Secret,
}

#[derive(Deserialize)]
struct ApiMembership {
    user_id: String,
    role: String,
}

#[derive(Deserialize)]
struct TeamPipeline {
    pipeline_id: String,
    access_level: ApiLevel,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum ApiLevel {
    ReadOnly,
    BuildAndRead,
    ManageBuildAndRead,
}

/// Any request that fails in the end fails the whole: a part would look like people who had left.
pub fn fetch(api: &mut Api, organization: &str, with_levels: bool) -> Result<Snapshot<'static>> {
    let taken_at = Timestamp::now();
    let base = format!("organizations/{organization}");
    // By id, because an entry comes twice if the list shifts between two pages.
    let members: BTreeMap<_, _> = api
        .list::<ApiMember>(&format!("{base}/members"))?
        .into_iter()
        .map(|member| (member.id.clone(), member))
        .collect();
    let listed: BTreeMap<_, _> = api
        .list::<ApiTeam>(&format!("{base}/teams"))?
        .into_iter()
        .map(|team| (team.id.clone(), team))
        .collect();
    api.tell(&format!(
        "found {} and {}",
        count(members.len(), "member"),
        count(listed.len(), "team")
    ));

    let has_emails = members
        .values()
        .any(|member| member.email.as_ref().is_some_and(|email| !email.is_empty()));
    let places: HashMap<_, _> = members.keys().zip(0..).collect();
    let (mut teams, mut pipelines, mut pipeline_places) = (Vec::new(), Vec::new(), HashMap::new());
    for (id, found) in &listed {
        let base = format!("{base}/teams/{}", utf8_percent_encode(id, NOT_IN_SEGMENT));
        let mut team = Team {
            slug: found.slug.clone(),
            secret: found.privacy == Privacy::Secret,
            ..Team::default()
        };
        for membership in api.list::<ApiMembership>(&format!("{base}/members"))? {
            // Deny rules for secret teams would stop applying.
            ensure!(
                has_emails,
                "the API lists people in teams, but no member with an email"
            );
            // Someone who is invited, and not yet a member, is in no team.
            let Some(&place) = places.get(&membership.user_id) else {
                continue;
            };
            team.members.push(place);
            team.maintainers
                .extend((membership.role == "maintainer").then_some(place));
        }
        for pipeline in if with_levels {
            api.list::<TeamPipeline>(&format!("{base}/pipelines"))?
        } else {
            Vec::new()
        } {
            let next = u32::try_from(pipelines.len())?;
            let place = *pipeline_places
                .entry(pipeline.pipeline_id)
                .or_insert_with_key(|id| {
                    pipelines.push(Text(id.clone().into()));
                    next
                });
            match pipeline.access_level {
                ApiLevel::ReadOnly => team.read.push(place),
                ApiLevel::BuildAndRead => team.build.push(place),
                ApiLevel::ManageBuildAndRead => team.manage.push(place),
            }
        }
        teams.push(team);
        if teams.len().is_multiple_of(25) {
            api.tell(&format!("read {} of {} teams", teams.len(), listed.len()));
        }
    }

    let member = |member: ApiMember| Member {
        id: Text(member.id.into()),
        email: Text(member.email.unwrap_or_default().into()),
        admin: member.role == "admin",
    };
    Ok(Snapshot {
        version: VERSION,
        organization: organization.to_owned(),
        taken_at,
        covers: [Part::Members, Part::Teams]
            .into_iter()
            .chain(with_levels.then_some(Part::AccessLevels))
            .collect(),
        members: members.into_values().map(member).collect(),
        pipelines,
        teams,
    })
}
