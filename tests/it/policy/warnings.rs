//! The codes of warnings, accepting one, and whether its fix is any good.

use std::collections::BTreeSet;

use buildkite_gate_analysis::lint::{CODES, lint};
use buildkite_gate_report::diagnostic::Diagnostic;
use buildkite_gate_report::policy_loader;
use fastrand::Rng;

use crate::support::random::{self, LISTS, pick};
use crate::support::*;

fn warnings(text: &str) -> Vec<Diagnostic> {
    let file = policy_loader::parse(text.into(), "policy.toml".as_ref()).expect(text);
    lint(&file, "2029-01-01T00:00Z".parse().unwrap()).warnings
}

fn codes(text: &str) -> Vec<&'static str> {
    warnings(text)
        .iter()
        .map(|warning| warning.code.unwrap())
        .collect()
}

#[test]
fn a_rule_accepts_its_own_warnings_and_no_others() {
    let rule = "[[allow]] | anyone = true | commands = 'rm a/*' | branches = 'main'";
    let accepting =
        |codes: &str| self::codes(&toml(&format!("{rule} | accept_warnings = {codes}")));
    assert_eq!(accepting("[]"), ["claimed-ref", "star-in-command"]);
    assert_eq!(accepting("' Claimed-Ref'"), ["star-in-command"]);
    assert_eq!(accepting("['claimed-ref', 'star-in-command']"), [""; 0]);
    assert_eq!(
        accepting("['claimed-ref', 'star-in-comand', 'regex', 'unknown-code']"),
        [
            "star-in-command",
            "unknown-code",
            "unused-code",
            "unused-code"
        ]
    );
    let two = "[[deny]] | commands = 'a *' | accept_warnings = 'star-in-command' | [deny.unless] | commands = 'b *' | \
        [[deny]] | commands = 'c *'";
    assert_eq!(codes(&toml(two)), ["star-in-command"]);
}

#[test]
fn validate_shows_the_code_and_strict_passes_once_it_is_accepted() {
    let rule = "[[allow]] | anyone = true | allow_forks = true";
    let validate = |policy: &str, flags: &str| {
        Scratch::with(policy, "").run(&format!("validate --strict --policy policy.toml {flags}"))
    };
    validate(rule, "")
        .exits(1)
        .says("to forks [forks-everywhere]");
    assert_eq!(
        validate(rule, "--format json").json()["diagnostics"][0]["code"],
        "forks-everywhere"
    );
    validate(
        &format!("{rule} | accept_warnings = 'forks-everywhere'"),
        "",
    )
    .exits(0);
}

#[test]
fn forks_beside_a_branch_are_suspect_only_where_the_rule_says_so() {
    let rule = "[[allow]] | teams = 'ops' | queues = 'ci' | tags = 'v*'";
    assert_eq!(
        codes(&toml(&format!("{rule} | allow_forks = true"))),
        ["forks-beside-ref"]
    );
    assert_eq!(
        codes(&toml(&format!("defaults.allow_forks = true | {rule}"))),
        [""; 0]
    );
}

#[test]
fn pinning_is_suspect_beside_a_plugin_that_has_no_id_or_where_it_refuses() {
    let with_id = format!("'docker#{}'", "a1".repeat(20));
    for (plugins, expected) in [
        ("'docker#v5.*'", &["impossible-value"][..]),
        ("['docker', 'acme/a#{v1,main}']", &["impossible-value"]),
        ("'docker#a1a1a1a'", &["impossible-value"]),
        ("'./.buildkite/a'", &["impossible-value"]),
        ("['docker', 'acme/*#*']", &[]),
        (&with_id, &[]),
    ] {
        for rule in ["[[allow]] | anyone = true", "[[deny]] | [deny.unless]"] {
            let policy = toml(&format!(
                "{rule} | pinned_plugins = true | plugins = {plugins}"
            ));
            assert_eq!(codes(&policy), expected, "{policy}");
        }
    }
    for (rule, expected) in [
        (
            "[[deny]] | plugins = 'docker#v5' | unless.pinned_plugins = true",
            &[][..],
        ),
        ("[[deny]] | pinned_plugins = true", &["refuses-pinned"]),
        (
            "[[allow]] | anyone = true | unless.pinned_plugins = true",
            &["refuses-pinned"],
        ),
    ] {
        assert_eq!(codes(&toml(rule)), expected, "{rule}");
    }
}

#[test]
fn an_organization_that_is_nearly_a_uuid_is_suspect() {
    const ID: &str = "0190abcd-0000-4000-8000-00000000aaaa";
    let codes = |name: &str| codes(&toml(&format!("organization = '{name}'")));
    for slip in [
        &ID[1..],
        &ID.replace('-', ""),
        &ID.replace('-', "_"),
        &ID.replacen('0', "O", 1),
    ] {
        assert_eq!(codes(slip), ["impossible-value"], "{slip}");
    }
    for name in [ID, "acme", "cafe-1234", "acme-trial-0190abcd000040008000"] {
        assert_eq!(codes(name), [""; 0], "{name}");
    }
    Scratch::with(&format!("organization = '{{{ID}}}'"), "")
        .run("validate --policy policy.toml")
        .says("the bare UUID");
}

/// The codes for a rule that admits `pattern`.
fn codes_for(key: &str, pattern: &str) -> Vec<&'static str> {
    codes(&format!(
        "version = 1\n[[allow]]\nanyone = true\n{key} = {pattern:?}"
    ))
}

#[test]
fn a_command_pattern_is_read_as_a_shell_would() {
    for (expected, patterns) in [
        (
            &["open-command"][..],
            &[
                "*",
                "a; *",
                "\"*\" a",
                "./* a",
                "sudo -E *",
                "A=1 *",
                "if a; then *; fi",
                "echo \"$(a; *)\"",
                "echo `*`",
                "sh -c 'a; *'",
                "eval \"*\"",
                "echo 'a'; *",
                "echo ${*}",
            ][..],
        ),
        (
            &["star-in-command"],
            &["a {eu,us}", "a v?", "a v[0-9] *", "a *{40}", "a b/**/*.yml"],
        ),
        (&["regex"], &["a .*", "a eu-.+", "^a *$"]),
        (
            &[],
            &[
                "echo \"a; *\"",
                "echo 'a | * (*)'",
                r"echo a\; *",
                "a \\\n  *",
                "echo `date` *",
                "echo \"$(date); *\"",
                "bash scripts/*.sh",
                "sudo make *",
                "A=* make",
                "[ -f * ] && echo $? ${A[0]}",
                "jq '.[0]?' *",
                "curl https://h.test/?a=*",
                r"find * -exec rm {} \;",
                "git checkout v1.*",
            ],
        ),
    ] {
        for pattern in patterns {
            assert_eq!(
                codes_for("command_patterns", pattern),
                expected,
                "{pattern}"
            );
        }
    }
}

#[test]
fn a_slip_is_found_in_its_other_spellings_and_not_in_its_lookalikes() {
    for (key, pattern, expected) in [
        ("env.A", "[0-9a-f]{7,40}", &["counted-repeat"][..]),
        ("env.A", "[0-9]{2,}", &["counted-repeat"]),
        ("env.A", "[0-9]{,3}", &["counted-repeat"]),
        ("env.A", "?{7, 40}", &["counted-repeat"]),
        ("plugins", "docker#.{7,40}", &["counted-repeat"]),
        ("env.A", "v1.{2,3}", &[]),
        ("env.A", "python{3,}", &[]),
        ("env.A", "*[skip ci]*", &["brackets"]),
        ("labels", "[WIP]*", &["brackets"]),
        ("env.A", "*[Bot]", &["brackets"]),
        ("env.A", r"[abc][yYtT][kmg]\[skip ci]", &[]),
        ("env_set", "BUILDKITE_PULL_REQUEST_REPO", &["fact-in-env"]),
        ("env.BUILDKITE_COMMAND", "make ??????", &["open-command"]),
        ("env.BUILDKITE_BRANCH", "partner:*", &["fact-in-env"]),
        ("env.buildkite_pull_request_labels", "a", &["env-name"]),
        ("env.BUILDKITE_COMMAND", "rm a/[*]", &[]),
    ] {
        assert_eq!(codes_for(key, pattern), expected, "{key} = {pattern}");
    }
}

#[test]
fn the_manual_lists_every_code() {
    let manual = std::fs::read_to_string(format!("{ROOT}/docs/warnings.md")).unwrap();
    for code in CODES {
        assert!(manual.contains(&format!("`{code}`")), "{code}");
    }
}

/// The rule after each of the ways that the fix's own words offer.
fn fixed(rule: &str, fix: &str) -> Vec<String> {
    let set = |rule: &str, line: &str| {
        let key = line.split(' ').next().unwrap();
        let others = rule
            .lines()
            .filter(|other| other.split(' ').next() != Some(key));
        format!("{}\n{line}\n", Vec::from_iter(others).join("\n"))
    };
    let follow = |way: &str| {
        let prefix = if rule.starts_with("[[deny]]") {
            "unless."
        } else {
            ""
        };
        let named = way.split('`').nth(1).unwrap_or_default();
        Some(match named {
            _ if way.starts_with("add \"ui\"") => set(rule, &format!("{prefix}sources = 'ui'")),
            "queues" => set(rule, "queues = 'a'"),
            "commands" => set(rule, "commands = 'a'"),
            "verify_commit = true" => {
                let rule = set(&set(rule, named), "env_only = '*'");
                if rule.contains("\nrepositories") {
                    rule
                } else {
                    set(&rule, "repositories = 'h.test/a'")
                }
            }
            "sources = \"webhook\"" => set(rule, &format!("{prefix}{named}")),
            "approved_by" => set(rule, "unless.approved_by.teams = 'a'"),
            _ if named.contains(" = ") => set(rule, named),
            _ => return None,
        })
    };
    let without_forks = if fix.starts_with("remove `allow_forks`") {
        rule.replace("allow_forks = true\n", "")
    } else {
        String::new()
    };
    if without_forks.is_empty() {
        fix.split(", or ").filter_map(follow).collect()
    } else {
        vec![without_forks]
    }
}

#[test]
fn a_rule_can_still_match_after_each_suggested_fix() {
    let usual = [
        "triggered_from",
        "sources",
        "branches",
        "tags",
        "teams",
        "labels",
        "fork_repositories",
        "env_set",
    ];
    let keys: Vec<_> = LISTS
        .iter()
        .copied()
        .filter(|(key, _)| usual.contains(key))
        .collect();
    let (mut rng, mut tried) = (Rng::with_seed(5), BTreeSet::new());
    let mut rules = vec![
        "[[allow]]\nanyone = true\ntriggered_from = 'a'\nbranches = 'main'\n".to_owned(),
        "[[allow]]\nanyone = true\nsources = 'ui'\nbranches = 'main'\n".to_owned(),
        "[[deny]]\nunless.teams = 'a'\nunless.sources = 'trigger_job'\nunless.triggered_from = 'a'\n".to_owned(),
"[[deny]]\nunless.teams = 'a'\nunless.sources = 'webhook'\n".to_owned(),
        "[[deny]]\nqueues = 'a'\nunless.triggered_from = 'a'\nunless.branches = 'main'\n".to_owned(),
    ];
    rules.extend((0..rounds(300)).map(|_| {
        let effect = pick(&mut rng, &["allow", "allow", "deny"]);
        random::rule_of(&mut rng, &keys, effect)
    }));
    for rule in rules {
        let others = if rule.starts_with("[[deny]]") {
            "[[allow]]\nanyone = true\n"
        } else {
            ""
        };
        let policy = |rule: &str| toml(&format!("{others}{rule}"));
        let before = codes(&policy(&rule));
        for warning in warnings(&policy(&rule))
            .iter()
            .filter(|_| !before.contains(&"never-matches"))
        {
            for new in fixed(&rule, &warning.fix) {
                let (code, after) = (warning.code.unwrap(), codes(&policy(&new)));
                assert!(
                    !after.contains(&code) && !after.contains(&"never-matches"),
                    "{rule}{}\n{new}{after:?}",
                    warning.fix
                );
                tried.insert(code);
            }
        }
    }
    let expected = [
        "any-command",
        "claimed-ref",
        "forks-beside-ref",
        "forks-everywhere",
        "never-verified",
    ];
    assert_eq!(Vec::from_iter(tried), expected);
}

#[test]
fn a_pattern_that_is_written_as_its_warning_says_has_no_warning() {
    for (key, pattern) in [
        ("env.A", "renovate[bot]"),
        ("env.BUILDKITE_PLUGINS", r#"[{"docker#v5":{"a":1,"b":2}}]"#),
        ("env.A", "*[skip ci]*[bot][0-9]"),
        ("env_set", "^LD_.*$"),
        ("queues", "(prod|dev)-eu"),
        ("tags", r"v\d+\..*"),
        ("branches", "**/release"),
        ("branches", "refs/heads/main"),
        ("branches", "v[[:digit:]]"),
        ("repositories", "github.com/acme"),
        ("fork_repositories", "https://github.com/acme/web/tree/main"),
        ("plugins", "github.com/buildkite-plugins/docker"),
    ] {
        let fix = warnings(&toml(&format!("[[deny]] | {key} = '{pattern}'")))
            .remove(0)
            .fix;
        let written = fix.strip_prefix("write ").unwrap();
        assert_eq!(
            codes(&toml(&format!("[[deny]] | {key} = {written}"))),
            [""; 0],
            "{fix}"
        );
    }
}

#[test]
fn a_policy_that_only_looks_tight_gets_a_warning() {
    let rule = "[[allow]] | anyone = true | repositories = '*' | branches = 'main' | verify_commit = true | commands = ''";
    let with = |keys: &str| codes(&toml(&format!("{rule} | {keys}")));
    let plugins = |image: &str| {
        with(&format!(
            r#"plugins = 'docker' | env.BUILDKITE_PLUGINS = '\[\{{"docker":\{{"image":"{image}"\}}\}}\]'"#
        ))
    };
    assert_eq!(plugins(r"tools:\*"), [""; 0]);
    assert_eq!(plugins("tools:*"), ["open-plugin-settings"]);
    for keys in [
        "env_only = 'NODE_OPTIONS'",
        "env_only = 'NODE_*'",
        "env_only = 'DYLD_*'",
        "env_only = 'DYLD_FRAMEWORK_PATH'",
        "env_only = 'npm_config_script_shell'",
        "env.JAVA_TOOL_OPTIONS = '-Xmx*'",
    ] {
        assert_eq!(with(keys), ["code-variable"], "{keys}");
    }
    assert_eq!(
        with("env_only = ['NODE_ENV', 'CARGO_TARGET_DIR'] | env.NODE_OPTIONS = '--no-warnings'"),
        [""; 0]
    );

    let pasted = r#"env.BUILDKITE_PLUGINS = '[{"github.com/buildkite-plugins/docker-buildkite-plugin#v5":{}}]'"#;
    Scratch::with(&format!("{rule} | {pasted}"), "")
        .run("validate --policy policy.toml")
        .exits(78)
        .says("`verify_steps`");
}

#[test]
fn a_test_that_time_will_break_gets_a_warning() {
    let with = |rules: &str, at: &str| {
        let test = format!(
            "[[test]] | expect = 'allow' | job = {{ pipeline = 'a', teams = 'ops', source = 'ui'{at} }}"
        );
        codes(&toml(&format!("{rules} | {test}")))
    };
    let grant = "[[allow]] | teams = 'ops' | expires = 2030-01-01";
    assert_eq!(with(grant, ""), ["test-expires"]);
    assert_eq!(with(grant, ", at = 2029-06-01"), [""; 0]);
    assert_eq!(
        with(
            &format!("{grant} | [[allow]] | anyone = true | pipelines = 'a'"),
            ""
        ),
        [""; 0]
    );
    let freeze = "[[allow]] | teams = 'ops' | [[deny]] | anyone = true | starts = 2030-01-01 | expires = 2030-01-08";
    assert_eq!(with(freeze, ""), ["test-expires"]);
}

const VERIFYING: &str = "[[allow]] | anyone = true | repositories = 'github.com/acme/web' | queues = 'production' | verify_steps = 'a.yml'";

#[test]
fn a_rule_that_verifies_names_protected_branches() {
    for (branches, is_open) in [
        ("'*'", true),
        ("['main', '?*']", true),
        ("'{main,*/*}'", true),
        ("'[a-z]*'", true),
        ("['main', 'release/*', 'v[0-9]*', '*-stable']", false),
    ] {
        let codes = codes(&toml(&format!("{VERIFYING} | branches = {branches}")));
        assert_eq!(codes.contains(&"any-branch"), is_open, "{branches}");
    }
}

#[test]
fn a_rule_without_queues_is_told_which_verified_one_it_opens() {
    let by_commit = "branches = 'main' | repositories = 'github.com/acme/api' | commands = 'a'";
    for (more, opens) in [
        ("", true),
        ("pipelines = 'other'", true),
        (&format!("{by_commit} | verify_commit = true"), true),
        (&format!("{by_commit} | verify_steps = 'b.yml'"), false),
        ("queues = 'production'", false),
        ("unless.queues = 'production'", false),
        ("[[deny]] | teams = 'dev' | queues = 'prod*'", false),
    ] {
        let policy =
            format!("{VERIFYING} | branches = 'main' | [[allow]] | teams = 'dev' | {more}");
        assert_eq!(
            codes(&toml(&policy)).contains(&"opens-verified-queue"),
            opens,
            "{more}"
        );
    }
}
