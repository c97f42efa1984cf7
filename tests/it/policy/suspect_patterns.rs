//! Patterns that load, but cannot be what was meant.

use buildkite_gate_analysis::lint::about_patterns;
use buildkite_gate_core::policy;
use fastrand::Rng;

use crate::support::random::{pick, text};
use crate::support::*;

fn warnings(policy: &str) -> Vec<String> {
    let lints = about_patterns(
        &policy::load_with_places(policy).expect(policy).places,
        NOW.parse().unwrap(),
    );
    assert_eq!(lints.undecided, None, "{policy}");
    lints
        .warnings
        .iter()
        .map(|warning| format!("{}; {}", warning.title, warning.fix))
        .collect()
}

#[test]
fn a_suspect_policy_loads_and_is_warned_of_by_validate_install_and_doctor() {
    let scratch = Scratch::new();
    for case in recorded_cases("suspect-policies.json") {
        let text = case["policy"].as_str().unwrap();
        let warning = warnings(text)
            .pop()
            .unwrap_or_else(|| panic!("no warning for {}", case["name"]));
        let title = warning.split("; ").next().unwrap();
        scratch.write("policy.toml", text);
        scratch
            .run("validate --policy policy.toml")
            .exits(0)
            .says(title);
        scratch
            .run("validate --strict --policy policy.toml")
            .exits(1);
        let host = "--hooks-dir hooks --agent-config /dev/null --policy policy.toml";
        scratch
            .run(&format!("install --dry-run {host}"))
            .says(title);
        scratch.run(&format!("doctor {host}")).says(title);
    }
}

#[test]
fn env_only_without_buildkites_own_variables_is_warned_of() {
    for list in ["'APP_*'", "['BUILDKITE_*', 'CI']", "'BUILDKITE*'"] {
        let scratch = Scratch::with(
            &format!("[[allow]] | anyone = true | env_only = {list}"),
            "",
        );
        scratch
            .run("validate --strict --policy policy.toml")
            .exits(1)
            .says("matches no job");
    }
}

/// Each generated pattern that loads either gets a warning, or refuses some job that could exist.
#[test]
fn a_pattern_with_no_warning_can_match_a_real_job() {
    let slug = |value: &str| {
        value
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    let scratch = Scratch::new();
    let is_branch = |value: &str| {
        let name = value.rsplit(':').next().unwrap();
        scratch
            .command("git")
            .args(["check-ref-format", &format!("refs/heads/{name}")])
            .ran()
            .code
            == Some(0)
    };
    type IsReal<'a> = &'a dyn Fn(&str) -> bool;
    let kinds: [(&str, &str, IsReal); 5] = [
        ("teams", "BUILD_CREATOR_TEAMS=", &slug),
        ("pipelines", "PIPELINE_SLUG=", &slug),
        ("users", "BUILD_CREATOR_EMAIL=", &|value| {
            value.contains('@')
        }),
        ("branches", "BRANCH=", &is_branch),
        ("repositories", "REPO=https://", &|_| true),
    ];
    let pieces = [
        "a", "a", "b", "h.test/", "/", "*", "*", "?", ".", "-", "@", "^", "$", "+", "(", "|", "~",
        "%", "é", ".git",
    ];
    let mut rng = Rng::with_seed(5);
    let (mut warned, mut matched) = (0, 0);
    for _ in 0..rounds(1500) {
        let (pattern, (key, variable, is_real)) =
            (text(&mut rng, &pieces, 4), pick(&mut rng, &kinds));
        let text = toml(&format!(
            "[[allow]] | anyone = true | [[deny]] | {key} = '{pattern}'"
        ));
        // This is a folder of the checkout, which no sample below is made into.
        if pattern.contains("@.") {
            continue;
        }
        let Ok(loaded) = policy::load(&text) else {
            continue;
        };
        if !warnings(&text).is_empty() {
            warned += 1;
            continue;
        }
        let fillers = [
            ("x", "x"),
            ("x@x", "x"),
            ("x", "@"),
            ("x@x", "@"),
            ("x.test/x", "x"),
            ("@x", "x"),
        ];
        let values = fillers.map(|(any, one)| {
            pattern
                .replace('*', any)
                .replacen('?', one, 1)
                .replace('?', "x")
        });
        let is_refused = |value: &String| {
            let job = job(&format!("{variable}{value}")
                .replace("https:///", "/")
                .replace("https://.", "."));
            read_job(&job).repository.is_some()
                && denies(&loaded.policy, &job, NOW.parse().unwrap())
                && is_real(value)
        };
        let second_is_at = pattern
            .replace('*', "x")
            .replacen('?', "x", 1)
            .replacen('?', "@", 1)
            .replace('?', "x");
        assert!(
            values.iter().chain([&second_is_at]).any(is_refused),
            "{key} = '{pattern}'"
        );
        matched += 1;
    }
    assert!(warned > 200 && matched > 100, "{warned} and {matched}");
}
