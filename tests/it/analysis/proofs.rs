//! `diff` against brute force, on small random policies. `ROUNDS=100000` makes a longer search of it.

use buildkite_gate_analysis::diff::{Diff, Options, Verdict, diff};
use buildkite_gate_analysis::solver::WORK_LIMIT;
use buildkite_gate_analysis::synthetic::roles::directory_facts;
use buildkite_gate_core::decision::{self, decide};
use buildkite_gate_core::evidence::Evidence;
use buildkite_gate_core::job::Job;
use buildkite_gate_core::policy::{Policy, Role, Roles};
use fastrand::Rng;
use jiff::Timestamp;

use crate::support::random::{self, Keys, LISTS, VALUES, pick};
use crate::support::*;

const DIRECTORY_KEYS: Keys = &[
    ("maintainers", &["a", "*"]),
    ("org_admins", &["true"]),
    ("approved_by.maintainers", &["a", "b"]),
    ("approved_by.org_admins", &["true"]),
    ("pipeline_access", &["'read'", "'build'", "'manage'"]),
    ("teams", &["a", "b", "*"]),
    ("users", &["a", "*"]),
    ("approved_by.teams", &["a", "*"]),
];
const DIRECTORIES: &[&str] = &["", ", max_age = '1h'", ", require_member = true"];

/// Things that a job can vary in, besides its variables.
const OTHERS: &[(&str, &[&str])] = &[
    (
        "at",
        &[
            "2029-01-01T00:00Z",
            "2030-01-01T00:00Z",
            "2031-01-01T00:00Z",
        ],
    ),
    (
        "roles",
        &[
            "member",
            "non-member",
            "admin",
            "secret:a",
            "non-member secret:a",
            "maintainer:a",
            "lapsed-maintainer:a",
            "maintainer:b",
        ],
    ),
    (
        "approver_roles",
        &[
            "member",
            "non-member",
            "admin",
            "secret:a",
            "maintainer:a",
            "lapsed-maintainer:b",
        ],
    ),
    (
        "access",
        &[
            "member",
            "access:unknown",
            "access:read",
            "access:build",
            "access:manage",
        ],
    ),
    ("age", &["age:1m", "age:90m", "age:3h"]),
];

/// A text that a policy may have, and what its decisions can then depend on.
const DEPENDENCIES: &[(&str, &str)] = &[
    (
        "\nteams|unless.teams",
        "BUILD_CREATOR_TEAMS SOURCE BUILD_AUTHOR_EMAIL REBUILT_FROM_BUILD_ID",
    ),
    (
        "\nusers|unless.users",
        "BUILD_CREATOR_EMAIL SOURCE BUILD_AUTHOR_EMAIL",
    ),
    (
        "approved_by",
        "UNBLOCKER_EMAIL UNBLOCKER_TEAMS BUILD_CREATOR_EMAIL",
    ),
    ("pipelines", "PIPELINE_SLUG"),
    ("pipeline_ids", "PIPELINE_ID"),
    ("pipeline_teams", "PIPELINE_TEAMS"),
    ("queues", "AGENT_META_DATA_QUEUE"),
    ("clusters", "CLUSTER_NAME CLUSTER_ID"),
    (
        "triggered_from",
        "TRIGGERED_FROM_BUILD_PIPELINE_SLUG SOURCE",
    ),
    (
        "branches|tags|BRANCH|default_branch",
        "BRANCH TAG REFSPEC SOURCE PULL_REQUEST PULL_REQUEST_REPO PULL_REQUEST_USING_MERGE_REFSPEC GITHUB_EVENT",
    ),
    ("default_branch", "PIPELINE_DEFAULT_BRANCH"),
    ("verify_commit", "COMMIT ARTIFACT_PATHS SHELL PLUGINS $A"),
    ("sources", "SOURCE"),
    ("repositories", "REPO"),
    ("plugins", "PLUGINS"),
    ("command", "COMMAND"),
    ("labels", "PULL_REQUEST_LABELS PULL_REQUEST SOURCE"),
    (
        "fork_repositories",
        "PULL_REQUEST PULL_REQUEST_REPO SOURCE BRANCH",
    ),
    ("env", "$A $AB TAG"),
    (
        "pull_request|allow_forks",
        "PULL_REQUEST PULL_REQUEST_REPO BRANCH REFSPEC GITHUB_EVENT",
    ),
    ("starts|expires", "at"),
    ("organization", "ORGANIZATION_SLUG ORGANIZATION_ID"),
    ("directory", "roles age SOURCE"),
    (
        "by.maintainers|by.org_admins|require_member",
        "approver_roles",
    ),
    ("pipeline_access", "access"),
];

fn compare(old: &Policy, new: &Policy) -> Diff {
    diff(
        old,
        new,
        &Options {
            now: NOW.parse().unwrap(),
            since: None,
            work_limit: WORK_LIMIT,
            path: "new.toml",
            snapshots_differ: false,
        },
    )
}

/// Every combination of what the policies can tell apart, or a sample of them if they are many.
fn jobs(rng: &mut Rng, texts: &str) -> Vec<((Job, Evidence), Timestamp)> {
    const MAX_COUNT: usize = 400;
    let relevant = DEPENDENCIES
        .iter()
        .filter(|(signs, _)| signs.split('|').any(|sign| texts.contains(sign)));
    let names: Vec<_> = relevant.flat_map(|(_, names)| names.split(' ')).collect();
    let axes: Vec<_> = VALUES
        .iter()
        .chain(OTHERS)
        .filter(|(name, _)| names.contains(name))
        .collect();
    let count: usize = axes.iter().map(|(_, values)| values.len()).product();
    let make = |mut number: usize| {
        let (mut changes, mut roles, mut at) = (
            "REPO=https://h.test/a;PIPELINE_ID=c;".to_owned(),
            Roles::default(),
            NOW,
        );
        for (name, values) in &axes {
            let value = values[number % values.len()];
            number /= values.len();
            match *name {
                "at" => at = value,
                "approver_roles" => roles.approver.push(value.parse().unwrap()),
                "roles" | "access" | "age" => roles
                    .creator
                    .extend(value.split(' ').map(|role| role.parse::<Role>().unwrap())),
                _ if value.is_empty() => changes += &format!("-{name};"),
                _ => changes += &format!("{name}={value};"),
            }
        }
        let (job, at) = (read_job(&job(&changes)), at.parse().unwrap());
        // As with a snapshot, which finds the creator by email.
        roles
            .creator
            .extend(job.creator.email.is_empty().then_some(Role::NonMember));
        roles.creator.retain(|role| *role != Role::Member);
        let evidence = Evidence::of_directory(Some(directory_facts(&roles, &job, at).ok()?));
        Some(((job, evidence), at))
    };
    (0..count.min(MAX_COUNT))
        .map(|number| {
            if count <= MAX_COUNT {
                number
            } else {
                rng.usize(..count)
            }
        })
        .filter_map(make)
        .collect()
}

#[test]
fn whatever_enumeration_finds_diff_finds_too() {
    let mut verdicts = Vec::new();
    for seed in 0..rounds(500) {
        let rng = &mut Rng::with_seed(seed);
        let has_directory = seed % 4 == 0;
        let keys = rng.choose_multiple(
            if has_directory { DIRECTORY_KEYS } else { LISTS }
                .iter()
                .copied(),
            2,
        );
        let rule = |rng: &mut Rng| {
            let effect = pick(rng, &["allow", "allow", "deny"]);
            random::rule_of(rng, &keys, effect)
        };
        let mut rules: Vec<_> = (0..rng.usize(1..=4)).map(|_| rule(rng)).collect();
        let text = |rng: &mut Rng, rules: &[String]| match has_directory {
            true => toml(&format!(
                "organization = 'acme' | directory = {{ file = 'd'{} }} | {}",
                pick(rng, DIRECTORIES),
                rules.concat()
            )),
            false => toml(&format!(
                "{} | {}",
                pick(
                    rng,
                    &[
                        "",
                        "",
                        "",
                        "",
                        "",
                        "",
                        "",
                        "organization = 'acme'",
                        "organization = '0190abcd-0000-4000-8000-00000000aaaa'"
                    ]
                ),
                rules.concat()
            )),
        };
        let old = text(rng, &rules);
        rules.truncate(rules.len() - rng.usize(..=1));
        rules.extend((0..rng.usize(..=2)).map(|_| rule(rng)));
        let new = text(rng, &rules);

        let policies = [load(&old), load(&new)];
        let diff = compare(&policies[0], &policies[1]);
        let answers = |(job, evidence): &(Job, Evidence), at| {
            policies.each_ref().map(|policy| {
                decide(policy, job, evidence, at).unwrap().verdict() != decision::Verdict::Deny
            })
        };
        let context = format!(
            "seed {seed}: {:?} {:?}\n{old}\n{new}",
            diff.verdict, diff.doubt
        );
        assert!(diff.doubt.is_none(), "{context}");
        let found: Vec<_> = jobs(rng, &(old + &new))
            .iter()
            .map(|(job, at)| answers(job, *at))
            .collect();
        for (differences, change) in [
            (&diff.wider, [false, true]),
            (&diff.narrower, [true, false]),
        ] {
            assert!(
                !found.contains(&change) || !differences.is_empty(),
                "missed {change:?}, {context}"
            );
            assert!(
                differences
                    .iter()
                    .all(
                        |found| answers(&found.example.job().unwrap(), found.example.at) == change
                    ),
                "{context}"
            );
        }
        verdicts.push(diff.verdict);
    }
    for verdict in [
        Verdict::Equivalent,
        Verdict::Wider,
        Verdict::Narrower,
        Verdict::Both,
    ] {
        assert!(
            verdicts.iter().filter(|&&found| found == verdict).count() > 20,
            "{verdict:?} is too rare"
        );
    }
}

#[test]
fn reordering_regrouping_or_splitting_rules_is_equivalent() {
    // `plugins` and `env_only` are left out: a job needs all of its items in one list.
    let two_patterns = |line: &&str| {
        line.contains("\", \"")
            && !line.starts_with("unless")
            && !line.starts_with("plugins")
            && !line.starts_with("env_only")
    };
    let mut splits = 0;
    for seed in 0..rounds(300) {
        let rng = &mut Rng::with_seed(seed);
        let rules = random::rules(rng);
        let (mut groups, mut rewritten) = (String::new(), Vec::new());
        for (number, rule) in rules.iter().enumerate() {
            let Some((line, (key, list))) = rule
                .lines()
                .find(two_patterns)
                .and_then(|line| Some((line, line.split_once(" = ")?)))
            else {
                rewritten.push(rule.clone());
                continue;
            };
            let (first, second) = list.split_once("\", \"").unwrap();
            groups += &format!("g{number} = {first}\"]\n");
            rewritten.extend(
                [format!("'@g{number}'"), format!("[\"{second}")]
                    .map(|half| rule.replacen(line, &format!("{key} = {half}"), 1)),
            );
            splits += 1;
        }
        rng.shuffle(&mut rewritten);
        let (old, new) = (
            toml(&rules.concat()),
            toml(&format!("[groups]\n{groups}{}", rewritten.concat())),
        );
        assert_eq!(
            compare(&load(&old), &load(&new)).verdict,
            Verdict::Equivalent,
            "seed {seed}\n{old}\n{new}"
        );
    }
    assert!(splits > 100);
}
