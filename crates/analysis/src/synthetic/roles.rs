//! Roles, which stand in for the directory's snapshot.

use anyhow::{Result, bail, ensure};
use buildkite_gate_core::evidence::{AccessLevel, DirectoryFacts, Membership};
use buildkite_gate_core::job::Job;
use buildkite_gate_core::policy::{Role, Roles};
use jiff::Timestamp;

/// What a snapshot would say at the time `now` about this job's people, if they had these roles.
pub fn directory_facts(roles: &Roles, job: &Job, now: Timestamp) -> Result<DirectoryFacts> {
    let mut creator = membership(&roles.creator)?;
    if !job.has_verified_email() {
        creator.possible_teams.clear();
    }
    let mut facts = DirectoryFacts {
        taken_at: now,
        access: Some(if creator.admin {
            AccessLevel::Manage
        } else {
            AccessLevel::None
        }),
        creator,
        approver: Membership {
            possible_teams: Vec::new(),
            ..membership(&roles.approver)?
        },
    };
    for role in &roles.creator {
        match role {
            Role::Access(level) => facts.access = facts.access.zip(*level).map(|(a, b)| a.max(b)),
            Role::Age(age) => facts.taken_at = now.checked_sub(*age).unwrap_or(Timestamp::MIN),
            _ => {}
        }
    }
    if let Some(role) = roles
        .approver
        .iter()
        .find(|role| matches!(role, Role::Access(_) | Role::Age(_)))
    {
        bail!("the role {} is for the creator only", word(role));
    }
    Ok(facts)
}

fn membership(roles: &[Role]) -> Result<Membership> {
    let mut membership = Membership {
        member: !roles.contains(&Role::NonMember),
        ..Membership::default()
    };
    for role in roles {
        let fits_anyone = matches!(
            role,
            Role::NonMember | Role::Secret(_) | Role::Access(None) | Role::Age(_)
        );
        ensure!(
            membership.member || fits_anyone,
            "a non-member cannot have the role {}",
            word(role)
        );
        membership.admin |= *role == Role::Admin;
        if let Role::Secret(team) | Role::Maintainer(team) = role {
            if membership.member {
                membership.secret_teams.push(team.clone());
            } else {
                membership.possible_teams.push(team.clone());
            }
        }
        if let Role::Maintainer(team) | Role::LapsedMaintainer(team) = role {
            membership.maintains.push(team.clone());
        }
    }
    Ok(membership)
}

/// The role as it is written in a test, or after `--role`.
pub fn word(role: &Role) -> String {
    match role {
        Role::Member => "member".to_owned(),
        Role::NonMember => "non-member".to_owned(),
        Role::Admin => "admin".to_owned(),
        Role::Secret(team) => format!("secret:{team}"),
        Role::Maintainer(team) => format!("maintainer:{team}"),
        Role::LapsedMaintainer(team) => format!("lapsed-maintainer:{team}"),
        Role::Access(level) => format!("access:{}", level.map_or("unknown", AccessLevel::word)),
        Role::Age(age) => format!("age:{}", humantime::format_duration(*age)).replace(' ', ""),
    }
}
