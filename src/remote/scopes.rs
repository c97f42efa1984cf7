//! What the token can do, and for how long.

use anyhow::{Result, ensure};
use jiff::{SignedDuration, Timestamp};
use serde::Deserialize;

use super::Api;
use crate::text::list;

/// Buildkite's docs have two names for the second.
const NEEDED: [&[&str]; 2] = [&["read_organizations"], &["read_teams", "view_teams"]];
const NOTICE: SignedDuration = SignedDuration::from_hours(14 * 24);

#[derive(Deserialize)]
struct Details {
    scopes: Vec<String>,
    expires_at: Option<String>,
}

pub fn check_token(api: &mut Api, now: Timestamp) -> Result<()> {
    let Details { scopes, expires_at } = api.one("access-token")?;
    let missing: Vec<_> = NEEDED
        .iter()
        .filter(|names| !scopes.iter().any(|scope| names.contains(&scope.as_str())))
        .map(|names| names[0].to_owned())
        .collect();
    ensure!(
        missing.is_empty(),
        "the token lacks the scope {}; add it on Buildkite's API Access Tokens page",
        list(missing, "and")
    );

    let needless: Vec<_> = scopes
        .into_iter()
        .filter(|scope| !scope.starts_with("read_") && !scope.starts_with("view_"))
        .collect();
    if !needless.is_empty() {
        api.tell(&format!(
            "warning: the token has {}, which this does not need; use a read-only token",
            list(needless, "and")
        ));
    }
    match expires_at.map(|time| time.replace(" UTC", "Z").parse::<Timestamp>()) {
        Some(Ok(time)) if time.duration_since(now) <= NOTICE => api.tell(&format!(
            "warning: the token expires at {time}; replace it before then"
        )),
        Some(Err(_)) => api.tell("warning: cannot tell when the token expires"),
        _ => {}
    }
    Ok(())
}
