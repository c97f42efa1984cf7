//! Tables of jobs, each with the verdict that it has to get.

use super::{NOW, allows, denies, job, load, toml};

pub const ALLOW: bool = true;
pub const DENY: bool = false;

#[track_caller]
pub fn decides(policy: &str, cases: &[(&str, bool)]) {
    let loaded = load(&toml(policy));
    for &(changes, expected) in cases {
        let decides_so = if expected == ALLOW { allows } else { denies };
        assert!(
            decides_so(&loaded, &job(changes), NOW.parse().unwrap()),
            "{policy}\njob: {changes}\nexpected to be allowed: {expected}"
        );
    }
}

/// Whether a condition holds when granting and when refusing, in each of the two ways to write those.
#[track_caller]
pub fn holds(condition: &str, cases: &[(&str, bool, bool)]) {
    let open = "[[allow]] | anyone = true | allow_forks = true";
    for &(changes, granting, refusing) in cases {
        decides(
            &format!("{open} | [[deny]] | [deny.unless] | {condition}"),
            &[(changes, granting)],
        );
        decides(
            &format!("{open} | [[deny]] | {condition}"),
            &[(changes, !refusing)],
        );
        decides(
            &format!("{open} | [allow.unless] | {condition}"),
            &[(changes, !refusing)],
        );
        let anyone = if condition.starts_with("teams") || condition.starts_with("users") {
            ""
        } else {
            "anyone = true"
        };
        decides(
            &format!("[[allow]] | allow_forks = true | {anyone} | {condition}"),
            &[(changes, granting)],
        );
    }
}
