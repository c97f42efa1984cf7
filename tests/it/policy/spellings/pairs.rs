//! Whenever two spellings fetch the same code, a deny rule for one refuses the other.

use std::collections::BTreeMap;

use buildkite_gate_core::job::{Plugin, Repository};
use buildkite_gate_core::policy;
use fastrand::Rng;
use serde_json::json;

use super::wanted;
use crate::support::spellings::agent::Agent;
use crate::support::spellings::generate;
use crate::support::spellings::git::{Git, Reached};
use crate::support::*;

/// Spellings, by the code that they fetch.
type Groups = BTreeMap<String, Vec<String>>;

/// The place, on a host with the SSH alias that Buildkite advises, by the names that GitHub documents.
fn place(reached: &Reached) -> String {
    match reached.name.split_once('/') {
        Some(("github.com-web", path)) if reached.is_ssh => format!("github.com/{path}"),
        Some(("ssh.github.com", path)) => format!("github.com/{path}"),
        _ => reached.name.clone(),
    }
}

/// Checks each pair within a group, and returns how many there were.
fn refuse_each_other(key: &str, groups: &Groups) -> usize {
    let mut pairs = 0;
    for spellings in groups.values() {
        for denied in spellings {
            // A rule that does not load lets no job through.
            let rules = format!(
                "[[allow]] | anyone = true | [[deny]] | {key} = {}",
                json!(denied)
            );
            let Ok(loaded) = policy::load(&toml(&rules)) else {
                continue;
            };
            for other in spellings.iter().take(60) {
                let mut job = job("");
                match key {
                    "plugins" => job.insert("BUILDKITE_PLUGINS".into(), json!([other]).to_string()),
                    _ => job.insert("BUILDKITE_REPO".into(), other.clone()),
                };
                let is_denied = denies(&loaded.policy, &job, NOW.parse().unwrap());
                assert!(is_denied, "a rule for {denied:?} misses {other:?}");
                pairs += 1;
            }
        }
    }
    pairs
}

#[test]
fn of_repositories() {
    let (agent, git, mut groups) = (Agent::from_environment(), Git::new(), Groups::new());
    let spellings = generate::spellings(Rng::with_seed(3), false);
    for spelling in spellings
        .filter(|text| Repository::parse(text).is_some())
        .take(wanted(&agent))
    {
        let address = agent.repository_address(&spelling);
        if let Some(reached) = address.and_then(|address| git.reach(&address)) {
            groups.entry(place(&reached)).or_default().push(spelling);
        }
    }
    assert!(refuse_each_other("repositories", &groups) > 500);
}

#[test]
fn of_plugins() {
    let (agent, git, mut groups) = (Agent::from_environment(), Git::new(), Groups::new());
    let spellings = generate::spellings(Rng::with_seed(4), true);
    for spelling in spellings
        .filter(|text| Plugin::parse(text).is_some())
        .take(wanted(&agent))
    {
        if let Some(source) = agent.plugin_source(&spelling)
            && let Some(reached) = git.reach(&source.address)
        {
            let code = format!("{} {} {}", place(&reached), source.folder, source.version);
            groups.entry(code).or_default().push(spelling);
        }
    }
    assert!(refuse_each_other("plugins", &groups) > 300);
}

#[test]
fn of_vendored_plugins() {
    let (agent, mut groups) = (Agent::from_environment(), Groups::new());
    for spelling in generate::vendored()
        .into_iter()
        .filter(|text| Plugin::parse(text).is_some())
    {
        if let Some(folder) = agent.vendored_folder(&spelling) {
            groups.entry(folder).or_default().push(spelling);
        }
    }
    assert_eq!(Vec::from_iter(groups.keys()), ["", ".ci/x", "ci/x"]);
    assert!(refuse_each_other("plugins", &groups) > 50);
}

#[test]
fn of_versions() {
    let starts = "|refs/|tags/|heads/|origin/|remotes/|refs/tags/|refs/heads/|remotes/origin/|refs/remotes/origin/";
    let versions =
        ["v1", "topic"].map(|name| starts.split('|').map(move |start| format!("{start}{name}")));
    let versions: Vec<String> = versions.into_iter().flatten().collect();
    let commits = Git::new().in_a_clone(
        &["v1"],
        &["topic"],
        &Vec::from_iter(versions.iter().map(String::as_str)),
    );
    let mut groups = Groups::new();
    for (version, commit) in versions.iter().zip(commits) {
        if let Some(commit) = commit {
            groups
                .entry(commit)
                .or_default()
                .push(format!("h.test/a#{version}"));
        }
    }
    assert_eq!(refuse_each_other("plugins", &groups), 3 * 3 + 6 * 6);
}
