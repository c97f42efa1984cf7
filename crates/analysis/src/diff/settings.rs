//! Changes to a policy outside its rules.

use std::collections::BTreeSet;

use buildkite_gate_core::job::settings;
use buildkite_gate_core::policy::{Mode, Policy};
use buildkite_gate_report::text;
use serde::Serialize;

use crate::terms;

/// A setting whose value differs between the two policies.
#[derive(Serialize)]
pub struct Setting {
    /// Its dotted path in the policy, such as `audit.file`.
    pub key: &'static str,
    /// The old policy's value for display, or `not set`.
    pub old: String,
    /// The same for the new policy.
    pub new: String,
    /// Whether less is enforced or recorded than before.
    pub loosens: bool,
}

pub(crate) fn changes(old: &Policy, new: &Policy) -> Vec<Setting> {
    let pairs = values(old)
        .into_iter()
        .zip(values(new))
        .filter(|(old, new)| old.1 != new.1);
    pairs
        .map(|((key, old, was_guard), (_, new, _))| Setting {
            key,
            old,
            new,
            loosens: was_guard,
        })
        .chain(listed_names(old, new))
        .collect()
}

/// Each key and value, and whether any change from that value loosens something. What the directory's
/// settings let in is shown job by job instead.
fn values(policy: &Policy) -> [(&'static str, String, bool); 8] {
    let or_unset = |value: Option<String>| value.unwrap_or("not set".into());
    let (audit, directory, is_enforced) = (
        &policy.audit,
        policy.directory.as_ref(),
        policy.mode == Mode::Enforce,
    );
    [
        (
            "mode",
            if is_enforced { "enforce" } else { "audit" }.into(),
            is_enforced,
        ),
        (
            "audit.file",
            or_unset(audit.file.as_deref().map(text::path)),
            audit.file.is_some(),
        ),
        ("allow.mode", or_unset(trials(policy)), false),
        ("audit.syslog", audit.syslog.to_string(), audit.syslog),
        ("audit.required", audit.required.to_string(), audit.required),
        (
            "directory.file",
            or_unset(directory.map(|directory| text::path(&directory.file))),
            false,
        ),
        (
            "directory.max_age",
            or_unset(
                directory
                    .map(|directory| humantime::format_duration(directory.max_age).to_string()),
            ),
            false,
        ),
        (
            "directory.require_member",
            or_unset(directory.map(|directory| directory.require_member.to_string())),
            false,
        ),
    ]
}

/// A rule that verifies admits the same jobs whether or not it lists a name `BUILDKITE_*`, so no job
/// shows that change. But only a listed one keeps its value.
fn listed_names(old: &Policy, new: &Policy) -> Option<Setting> {
    let (old, new) = (names_kept(old), names_kept(new));
    if old == new {
        return None;
    }
    Some(Setting {
        key: "allow.env_only",
        loosens: !new.is_subset(&old),
        old: describe_kept(old),
        new: describe_kept(new),
    })
}

fn names_kept(policy: &Policy) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for rule in &policy.rules {
        for pattern in rule.listed().into_iter().flat_map(|listed| &listed.names) {
            let name = pattern.text();
            if name.contains(settings::PREFIX) && !settings::is_setting(name) {
                names.insert(format!(
                    "{} in {}",
                    text::plain(name),
                    text::plain(&rule.name)
                ));
            }
        }
    }
    names
}

fn describe_kept(names: BTreeSet<String>) -> String {
    if names.is_empty() {
        "none of Buildkite's names".to_owned()
    } else {
        text::list(names, "and")
    }
}

/// The rules in audit mode, which admit nothing and so show in no job.
fn trials(policy: &Policy) -> Option<String> {
    if policy.trials.is_empty() {
        return None;
    }
    let rules = policy.trials.iter().map(terms::summary);
    Some(format!("audit for {}", text::list(rules, "and")))
}
