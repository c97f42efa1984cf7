//! The plugins that `BUILDKITE_PLUGINS` lists.

use std::borrow::Cow;
use std::collections::BTreeMap;

use anyhow::{Context, Result};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Location, var};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Plugin {
    pub location: Location,
    /// Empty when the job names none.
    pub version: String,
}

impl Plugin {
    pub fn parse(reference: &str) -> Self {
        let (address, version) = reference.split_once('#').unwrap_or((reference, ""));
        let location = Location::parse(&expand(address.trim_ascii()));
        // The agent percent-decodes a version, which would give it a second spelling. And what
        // follows the `#` of an unclear address may be the rest of a password.
        if location.known().is_none() || version.contains(['%', '#']) {
            return Self { location: Location::UNKNOWN, version: String::new() };
        }
        Self { location, version: version.to_owned() }
    }
}

/// Spells out the shorthands `docker` and `acme/deploy`.
pub fn expand(address: &str) -> Cow<'_, str> {
    if address.starts_with(['/', '.', '*']) || address.contains(':') {
        return address.into();
    }
    match address.split_once('/') {
        None => format!("github.com/buildkite-plugins/{address}-buildkite-plugin").into(),
        Some((owner, name)) if owner.contains('.') || name.contains('/') => address.into(),
        Some(_) => format!("github.com/{address}-buildkite-plugin").into(),
    }
}

pub fn parse_list(json: &str) -> Result<Vec<Plugin>> {
    if json.is_empty() {
        return Ok(Vec::new());
    }
    // A plugin's settings may hold secrets, so serde's message, which could quote them, is dropped.
    let references = references(json).with_context(|| format!("{} is not a JSON list of plugins", var::PLUGINS))?;
    Ok(references.iter().map(|reference| Plugin::parse(reference)).collect())
}

fn references(json: &str) -> Option<Vec<String>> {
    let mut references = Vec::new();
    for item in serde_json::from_str::<Vec<&RawValue>>(json).ok()? {
        match serde_json::from_str::<BTreeMap<String, IgnoredAny>>(item.get()) {
            Ok(with_settings) => references.extend(with_settings.into_keys()),
            Err(_) => references.push(serde_json::from_str(item.get()).ok()?),
        }
    }
    Some(references)
}
