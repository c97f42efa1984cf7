//! Generated addresses, read by the gate and by the programs that act on them.
//!
//! An address that the gate calls unknown never admits a job, so it cannot be wrong about it. For
//! every other, it has to name the very repository that git would reach.

mod pairs;

use buildkite_gate_core::job::{Plugin, Repository};
use fastrand::Rng;

use crate::support::spellings::agent::Agent;
use crate::support::spellings::generate;
use crate::support::spellings::git::{Git, Reached};

/// How many spellings have to be compared. A real agent is worth the longer run.
fn wanted(agent: &Agent) -> usize {
    if agent.is_real() { 2000 } else { 300 }
}

#[track_caller]
fn assert_same_place(repository: &Repository, reached: &Reached, spelling: &str) {
    // Git ignores the host of a `file://` address, which is what the alias says.
    let is_file = repository.scheme.as_deref() == Some("file");
    let name = repository
        .aliases
        .last()
        .filter(|_| is_file)
        .unwrap_or(&repository.name);
    assert_eq!(name, &reached.name, "{spelling:?}");
    let is_built_in = is_file || reached.is_ssh;
    let helper = repository.scheme.as_ref().filter(|_| !is_built_in);
    assert_eq!(helper, reached.helper.as_ref(), "{spelling:?}");
}

#[test]
fn a_known_repository_is_the_one_that_git_reaches() {
    let (agent, git) = (Agent::from_environment(), Git::new());
    let (mut known, mut unknown, mut reached_count) = (0, 0, 0);
    for spelling in generate::spellings(Rng::with_seed(1), false) {
        let Some(repository) = Repository::parse(&spelling) else {
            unknown += 1;
            continue;
        };
        if let Some(reached) = agent
            .repository_address(&spelling)
            .and_then(|address| git.reach(&address))
        {
            assert_same_place(&repository, &reached, &spelling);
            reached_count += 1;
        }
        known += 1;
        if known == wanted(&agent) {
            break;
        }
    }
    assert!(
        reached_count > known * 2 / 3 && unknown > known,
        "{reached_count} of {known}, and {unknown} unknown"
    );
}

#[test]
fn a_known_plugin_is_the_one_that_the_agent_runs() {
    let (agent, git) = (Agent::from_environment(), Git::new());
    let (mut known, mut unknown, mut reached_count) = (0, 0, 0);
    for spelling in generate::spellings(Rng::with_seed(2), true) {
        let Some(plugin) = Plugin::parse(&spelling) else {
            unknown += 1;
            continue;
        };
        match agent.plugin_source(&spelling) {
            // Nothing is cloned for a vendored plugin, nor for a reference that the agent refuses.
            None => {}
            Some(source) => {
                assert!(
                    !plugin.name().starts_with('.'),
                    "{spelling:?} is not vendored"
                );
                assert_eq!(
                    (&plugin.folder, &plugin.version),
                    (&source.folder, &source.version),
                    "{spelling:?}"
                );
                if let Some(reached) = git.reach(&source.address) {
                    assert_same_place(&plugin.repository, &reached, &spelling);
                    reached_count += 1;
                }
            }
        }
        known += 1;
        if known == wanted(&agent) {
            break;
        }
    }
    assert!(
        reached_count > known * 2 / 3 && unknown > known,
        "{reached_count} of {known}, and {unknown} unknown"
    );
}

#[test]
fn every_ordinary_spelling_has_the_same_name() {
    let starts = [
        "https://github.com/",
        "http://GitHub.com:80/",
        "https://x-access-token:ghs_0a%2Fb%40c=@github.com:443/",
        "ssh://git@github.com:22/",
        "ssh://kim@example.com@github.com/",
        "git+ssh://git@github.com/",
        "git://github.com./",
    ];
    for start in starts {
        for end in ["acme/web", "Acme/web.git", "acme/w%65b.git/"] {
            let address = format!("{start}{end}");
            let repository = Repository {
                name: "github.com/acme/web".into(),
                scheme: None,
                aliases: Vec::new(),
            };
            assert_eq!(
                Repository::parse(&address),
                Some(repository.clone()),
                "{address}"
            );
            let plugin = Plugin::new(repository, String::new(), "v1.2.0".into());
            assert_eq!(
                Plugin::parse(&format!("{address}#v1.2.0")),
                Some(plugin),
                "{address}"
            );
        }
    }
}

/// `docker#v5.*` must not admit a version that merely starts like a tag.
#[test]
fn a_known_version_is_never_more_than_a_name_to_git() {
    let git = Git::new();
    let other_commit = git.repository_with_tag("v5.1");
    let mut refused = 0;
    for end in [
        "", "~0", "^{}", "^0", "-gSHA", "-1-gSHA", "-gshort", "...HEAD", "@{0}", ":", "-GSHA",
        "/../x",
    ] {
        let version = format!("v5.1{end}")
            .replace("SHA", &other_commit[..7])
            .replace("short", &other_commit[..4]);
        match Plugin::parse(&format!("github.com/acme/web#{version}")) {
            Some(_) => assert_eq!(git.resolves(&version), version == "v5.1", "{version}"),
            None => refused += usize::from(git.resolves(&version)),
        }
    }
    assert!(refused >= 6, "git took only {refused} of the odd versions");
}
