//! Roles, which stand in for the directory's snapshot in `check`, in tests and in examples of `diff`.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::Args;
use jiff::Timestamp;

use super::{Level, Listing, Standing};

#[derive(Args, Clone, Debug, Default, PartialEq)]
#[command(next_help_heading = "In place of the directory's snapshot")]
pub struct Roles {
    /// A role of the creator: member, admin, maintainer:TEAM, secret:TEAM, access:read|build|manage or non-member (repeatable)
    #[arg(long = "role", value_name = "ROLE", value_delimiter = ',')]
    pub creator: Vec<Role>,
    /// A role of the approver (repeatable)
    #[arg(id = "approver_role", long = "approver-role", value_name = "ROLE", value_delimiter = ',')]
    pub approver: Vec<Role>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Role {
    Member,
    NonMember,
    Admin,
    Secret(String),
    Maintainer(String),
    /// The snapshot still has them as the maintainer of a visible team that they have since left.
    LapsedMaintainer(String),
    /// `None` is unknown.
    Access(Option<Level>),
    /// Of the snapshot.
    Age(Duration),
}

impl Roles {
    pub fn listing(&self, now: Timestamp) -> Result<Listing> {
        let creator = standing(&self.creator)?;
        let mut listing = Listing {
            taken_at: now,
            access: Some(if creator.admin { Level::Manage } else { Level::None }),
            creator,
            approver: standing(&self.approver)?,
        };
        for role in &self.creator {
            match role {
                Role::Access(level) => listing.access = listing.access.zip(*level).map(|(a, b)| a.max(b)),
                Role::Age(age) => listing.taken_at = now.checked_sub(*age).unwrap_or(Timestamp::MIN),
                _ => {}
            }
        }
        if let Some(role) = self.approver.iter().find(|role| matches!(role, Role::Access(_) | Role::Age(_))) {
            bail!("the role {role} is for the creator only");
        }
        Ok(listing)
    }
}

fn standing(roles: &[Role]) -> Result<Standing> {
    let mut standing = Standing { member: !roles.contains(&Role::NonMember), ..Standing::default() };
    for role in roles {
        let fits_anyone = matches!(role, Role::NonMember | Role::Access(None) | Role::Age(_));
        ensure!(standing.member || fits_anyone, "a non-member cannot have the role {role}");
        standing.admin |= *role == Role::Admin;
        if let Role::Secret(team) | Role::Maintainer(team) = role {
            standing.secret_teams.push(team.clone());
        }
        if let Role::Maintainer(team) | Role::LapsedMaintainer(team) = role {
            standing.maintains.push(team.clone());
        }
    }
    Ok(standing)
}

impl FromStr for Role {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const USAGE: &str = "write member, admin, maintainer:TEAM, secret:TEAM, access:read|build|manage or non-member";
        let text = text.to_ascii_lowercase();
        let (name, value) = text.split_once(':').unwrap_or((&text, ""));
        Ok(match (name.trim_ascii(), value.trim_ascii()) {
            ("member", "") => Self::Member,
            ("non-member", "") => Self::NonMember,
            ("admin", "") => Self::Admin,
            (_, "") => return Err(USAGE),
            ("secret", team) => Self::Secret(team.to_owned()),
            ("maintainer", team) => Self::Maintainer(team.to_owned()),
            ("lapsed-maintainer", team) => Self::LapsedMaintainer(team.to_owned()),
            ("access", "unknown") => Self::Access(None),
            ("access", word) => {
                Self::Access(Some(Level::GRANTED.into_iter().find(|level| level.word() == word).ok_or(USAGE)?))
            }
            ("age", age) => Self::Age(humantime::parse_duration(age).map_err(|_| "write an age such as age:3h")?),
            _ => return Err(USAGE),
        })
    }
}

impl fmt::Display for Role {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Member => write!(formatter, "member"),
            Self::NonMember => write!(formatter, "non-member"),
            Self::Admin => write!(formatter, "admin"),
            Self::Secret(team) => write!(formatter, "secret:{team}"),
            Self::Maintainer(team) => write!(formatter, "maintainer:{team}"),
            Self::LapsedMaintainer(team) => write!(formatter, "lapsed-maintainer:{team}"),
            Self::Access(level) => write!(formatter, "access:{}", level.map_or("unknown", Level::word)),
            Self::Age(age) => {
                write!(formatter, "age:{}", humantime::format_duration(*age).to_string().replace(' ', ""))
            }
        }
    }
}
