//! Warnings about what is valid in a policy, but probably not meant. The hook looks for none.

mod accepted;
mod claimed_ref;
mod code;
mod code_variables;
mod every_job;
mod expiring;
mod idle;
mod pinning;
mod regex;
mod rules;
mod shell;
mod spelling;
pub mod teams;
mod unreal;
mod verified_queues;
mod warning;

use std::collections::HashSet;

use buildkite_gate_core::job::var;
use buildkite_gate_core::policy::{Places, Policy};
use buildkite_gate_enforce::input::PolicyFile;
use buildkite_gate_report::diagnostic::{self, Diagnostic};
use buildkite_gate_report::problem;
pub(crate) use code::ADDS_NOTHING;
pub use code::CODES;
use jiff::Timestamp;
use warning::Warning;

use crate::solver::{Solver, Undecided, WORK_LIMIT};

/// A longer list would not be read.
const MAX_WARNINGS: usize = 1000;

/// The warnings about one policy. They may be incomplete if `undecided` is set.
pub struct Lints {
    /// From [`lint`], they are in the order of the file.
    pub warnings: Vec<Diagnostic>,
    /// Why some rules or patterns could not be examined, if any could not.
    pub undecided: Option<Undecided>,
}

/// Every warning that needs no snapshot, and that no rule accepts.
pub fn lint(file: &PolicyFile, now: Timestamp) -> Lints {
    lint_with(file, now, Vec::new())
}

/// The same, together with the `others` that the caller has found.
pub fn lint_with(file: &PolicyFile, now: Timestamp, others: Vec<Diagnostic>) -> Lints {
    let policy = &file.policy;
    let places = &file.places;
    let (idle, rules_undecided) = idle::idle_rules(policy, now);
    let patterns = about_patterns(places, now);
    let undecided = rules_undecided.or(patterns.undecided);

    let mut warnings = [
        problem::diagnostics(file.warnings.clone()),
        idle,
        patterns.warnings,
    ]
    .concat();
    warnings.extend(claimed_ref::warnings(policy, now));
    warnings.extend(rules::warnings(policy, now));
    warnings.extend(verified_queues::warnings(policy, now));
    warnings.extend(pinning::warnings(policy, now));
    warnings.extend(expiring::warnings(policy, now));
    warnings.extend(others);
    warnings
        .extend(about_organization(policy).map(|warning| warning.at(places.organization.clone())));
    accepted::apply(places, &mut warnings, undecided.is_none());
    // What else is wrong with a rule that has expired no longer matters.
    let expired = policy
        .rules
        .iter()
        .filter(|rule| rule.expires.is_some_and(|end| end <= now));
    let expired: HashSet<_> = expired.map(|rule| &rule.span).collect();
    warnings.retain(|warning| comes_with_time(warning) || !expired.contains(&warning.span));
    diagnostic::sort(&mut warnings);
    // A group's entry is examined once for each key that uses the group.
    warnings.dedup();
    warnings.truncate(MAX_WARNINGS);
    Lints {
        warnings,
        undecided,
    }
}

/// Whether a policy that had no such warning can get it by the passing of time alone.
pub fn comes_with_time(warning: &Diagnostic) -> bool {
    warning.code == Some(code::EXPIRED)
}

fn about_organization(policy: &Policy) -> Option<Warning> {
    let organization = policy.organization.as_deref()?;
    if var::of_organization(organization) == var::ORGANIZATION_ID {
        policy.directory.is_some().then_some(Warning::DirectoryById)
    } else {
        spelling::is_nearly_a_uuid(organization).then_some(Warning::NearlyAnId)
    }
}

/// At most one warning for each pattern of a policy.
pub fn about_patterns(places: &Places, now: Timestamp) -> Lints {
    let mut warnings = Vec::new();
    for span in &places.forks_beside_refs {
        warnings.push(Warning::ForksBesideRef.at(span.clone()));
    }
    for (name, span) in &places.variables {
        warnings.extend(spelling::typo_in_name(name).map(|typo| typo.at(span.clone())));
    }
    let mut well_spelt = Vec::new();
    for written in &places.patterns {
        match spelling::typo(written) {
            Some(typo) => warnings.push(typo.at(written.span.clone())),
            None => well_spelt.push(written),
        }
    }

    let (solver, mut undecided) = (Solver::new(now, WORK_LIMIT / 5), None);
    // A solver keeps its automata for as long as the patterns live, so it gets them in batches.
    'batches: for batch in well_spelt.chunks(1000) {
        let alternatives: Vec<_> = batch
            .iter()
            .map(|written| unreal::alternatives(written))
            .collect();
        let mut solver = solver.apart();
        for (written, alternatives) in batch.iter().zip(&alternatives) {
            let mut typos = alternatives
                .iter()
                .map(|(text, alternative)| unreal::typo(written, text, alternative, &mut solver));
            match typos.find_map(Result::transpose) {
                None => {}
                Some(Ok(typo)) => warnings.push(typo.at(written.span.clone())),
                Some(Err(why)) => undecided = Some(why),
            }
            if undecided == Some(Undecided::WorkLimit) {
                break 'batches;
            }
        }
    }
    Lints {
        warnings,
        undecided,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The warnings about a policy, which has to be valid.
    fn warnings(policy: &str) -> Vec<String> {
        let loaded = buildkite_gate_core::policy::load_with_places(policy).expect(policy);
        let lints = about_patterns(&loaded.places, Timestamp::UNIX_EPOCH);
        assert_eq!(lints.undecided, None, "{policy}");
        let words = |warning: &Diagnostic| format!("{}; {}", warning.title, warning.fix);
        lints.warnings.iter().map(words).collect()
    }

    #[test]
    fn each_typo_gets_the_right_spelling() {
        for (condition, advice) in [
            ("env_set = '^LD_.*$'", "write \"LD_*\""),
            ("env_set = '^LD_'", "write \"LD_*\""),
            ("env_set = 'LD_.+'", "write \"LD_?*\""),
            ("env_set = '$TOKEN'", "write \"TOKEN\""),
            ("pipelines = 'deploy.*'", "write \"deploy*\""),
            ("queues = '(prod|dev)-eu'", "write \"{prod,dev}-eu\""),
            (r"tags = 'v\d+\..*'", "write \"v[0-9]*.*\""),
            ("users = '.*@example.com'", "write \"*@example.com\""),
            (
                "repositories = '^git@github.com:acme/.*'",
                "write \"git@github.com:acme/*\"",
            ),
            (
                "repositories = '{acme/web,acme/api}'",
                "\"github.com/acme/web\"",
            ),
            (
                "repositories = 'github.com/acme'",
                "write \"github.com/acme/*\"",
            ),
            (
                "repositories = 'https://github.com/acme/web/tree/main'",
                "write \"github.com/acme/web\"",
            ),
            (
                "repositories = 'github.com/acme/web.git*'",
                "write \"github.com/acme/web\"",
            ),
            ("repositories = 'gíthub.com/acme/web'", "ASCII host"),
            (
                "unless.repositories = '*.acme.com/*'",
                "also admits \"other.example/x.acme.com/x\"",
            ),
            (
                "plugins = 'acme/tools/deploy'",
                "write \"github.com/acme/tools/deploy\"",
            ),
            (
                "plugins = 'github.com/buildkite-plugins/docker'",
                "write \"docker\"",
            ),
            ("plugins = 'docker#~5'", "a plain branch, tag or commit"),
            (
                "branches = '${BUILDKITE_PIPELINE_DEFAULT_BRANCH}'",
                "`default_branch = true`",
            ),
            ("branches = 'v[[:digit:]]'", "write \"v[0-9]\""),
            ("branches = 'v[:digit:]'", "write \"v[0-9]\""),
            ("branches = '**/release'", "write \"{,*/}release\""),
            ("branches = 'release/**'", "write \"release/*\""),
            ("branches = '{main,refs/heads/trunk}'", "write \"trunk\""),
            ("branches = 'release/'", "git allows"),
            ("teams = 'acme/ops'", "slug alone"),
            ("approved_by.users = 'kim'", "write an email"),
            ("pipeline_ids = 'deploy-web'", "UUID"),
            ("queues = 'queue=production'", "write \"production\""),
            (
                "unless.commands = './deploy envs/*.yml'",
                "`command_patterns`",
            ),
            ("commands = 'rm *'", "`env.BUILDKITE_COMMAND`"),
            ("command_patterns = '*curl*'", "`env.BUILDKITE_COMMAND`"),
            (
                "unless.env.BUILDKITE_COMMAND = './deploy *'",
                "second command",
            ),
            ("unless.command_patterns = 'a && * b'", "choose a program"),
            ("env.A = 'renovate[bot]'", r"write 'renovate\[bot]'"),
            ("plugins = '*#[0-9a-f]{40}'", "`pinned_plugins = true`"),
            ("tags = 'v[0-9]{1,3}'", "repeats nothing"),
            ("env.BUILDKITE_PULL_REQUEST_LABELS = 'hold'", "`labels`"),
            (
                "env.BUILDKITE_PULL_REQUEST_REPO = '*/partner/*'",
                "`fork_repositories`",
            ),
            (
                "fork_repositories = 'github.com/partner'",
                "write \"github.com/partner/*\"",
            ),
            ("commands = '*curl*'", "no wildcard"),
            ("commands = \"make\\u00a0deploy\"", "U+00A0"),
            ("env.SKIP = '{,false}'", "unless.env"),
            ("env_set = 'BUILDKITE_*'", "always matches"),
            ("unless.env_set = ['CI', 'APP_*']", "`env_only`"),
            (
                "teams = '@g'\n[groups]\ng = '@h'\nh = 'ops.*'",
                "write \"ops*\"",
            ),
        ] {
            let policy = format!("version = 1\n[[deny]]\n{condition}\n");
            let found = warnings(&policy);
            assert!(
                matches!(&found[..], [one] if one.contains(advice)),
                "{condition}: {found:?}"
            );
        }
    }

    #[test]
    fn honest_patterns_get_no_warning() {
        let conditions = r#"teams = ['*', 'ops', 'team_?', '{dev,qa}-*', 'Platform-EU']
            users = ['*', '*@example.com', 'kim.*@example.com', 'dependabot[bot]@*', 'a+b@example.com']
            pipeline_ids = ['0190abcd-0000-4000-8000-000000000001', '0190*']
            queues = ['prod{,-*}', 'linux.*', 'a/b']
            branches = ['main', 'release/*', 'release-1.*', 'gh-readonly-queue/*', '*:*', 'größe', 'c++']
            tags = ['v1.*', 'v*.*.*', 'v[0-9]*', '*.*', 'v1.0+build']
            repositories = ['*', 'github.com/acme/*', 'github.com/acme/web.*', 'git@{a,b}.test:x/{y,z}.git', '/srv/git/*',
                'gitlab.com/a/b/c', 'https://git/acme/web', 'codecommit://web', 'dev.azure.com/acme/Web Shop/*']
            plugins = ['*', 'docker#v5.*', 'acme/*', '{acme/a,other/b}', './.buildkite/*', 'github.com/acme/tools/*',
                'https://github.com/acme/tools.git/deploy#v1', 'file:///srv/p']
            commands = ['echo $HOME | grep "^/"', "a\n\tb"]
            command_patterns = ['./deploy envs/*.yml', 'a $B | c * *']
            labels = ['ready to test', 'size/{1,2}']
            env = { A = ['5$ off', '*$(*', 'a | b', '{true,1}', '1.*'] }
            unless.env.BUILDKITE_PLUGINS = '*privileged*'
            env_set = ['LD_*', 'BUILDKITE_GIT_*']
            env_only = ['BUILDKITE*', 'CI']"#;
        let policy = format!("version = 1\n[[allow]]\n{conditions}\n");
        assert_eq!(warnings(&policy), [""; 0]);
    }
}
