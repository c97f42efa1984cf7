//! `diff`, as a reviewer meets it.

use crate::support::*;

fn change(old: &str, new: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("old.toml", toml(old));
    scratch.write("new.toml", toml(new));
    scratch
}

/// Also checks that each example is decided as claimed, both by its command and as a job's file.
#[track_caller]
fn assert_verdict(old: &str, new: &str, verdict: &str) {
    let scratch = change(old, new);
    let json = scratch.run("diff old.toml new.toml --format json").json();
    assert_eq!(json["verdict"], verdict, "{old}\n{new}\n{json:#}");
    for (direction, statuses) in [("wider", [77, 0]), ("narrower", [0, 77])] {
        for difference in json[direction].as_array().unwrap() {
            scratch.write("job.json", difference["job"].to_string());
            for (policy, status) in ["old.toml", "new.toml"].into_iter().zip(statuses) {
                let command = difference["command"]
                    .as_str()
                    .unwrap()
                    .replace("new.toml", policy);
                scratch
                    .shell(&command.replace("buildkite-gate check", "$GATE check"))
                    .exits(status);
                if !command.contains("--role") && !old.contains("QUEUE") {
                    scratch
                        .run(&format!(
                            "check --policy {policy} --job job.json --at {}",
                            difference["at"].as_str().unwrap()
                        ))
                        .exits(status);
                }
            }
        }
    }
}

/// Each case has a rule's old and new conditions, and the verdict. It is also tried the other way round.
fn judges_conditions(cases: &[(&str, &str, &str)]) {
    let opposite = |verdict| match verdict {
        "wider" => "narrower",
        "narrower" => "wider",
        other => other,
    };
    for &(old, new, verdict) in cases {
        let [old, new] = [old, new].map(|lines| format!("[[allow]] | anyone = true | {lines}"));
        assert_verdict(&old, &new, verdict);
        assert_verdict(&new, &old, opposite(verdict));
    }
}

#[test]
fn a_change_to_queues_pipelines_or_refs_is_judged_exactly() {
    judges_conditions(&[
        (
            "queues = 'prod{,-*}'",
            "queues = ['prod-*', 'PROD']",
            "equivalent",
        ),
        ("queues = '*'", "", "wider"),
        ("pipelines = '*'", "", "equivalent"),
        ("pipelines = 'a*b*'", "pipelines = 'a*b'", "narrower"),
        (
            "pipelines = ['a*', '*b']",
            "pipelines = ['a*', '[!a]*b', 'b']",
            "equivalent",
        ),
        ("pipelines = 'deploy-*'", "pipelines = '*-prod'", "both"),
        ("branches = 'main'", "branches = '[mM]ain'", "wider"),
        ("branches = '?'", "branches = ['?', 'é']", "wider"),
        ("branches = '**/a'", "branches = ['a', '*/a']", "equivalent"),
        (
            "branches = 'main'",
            "branches = 'main' | tags = 'main'",
            "wider",
        ),
        (
            "branches = 'main'",
            "branches = 'main' | unless.tags = '*'",
            "equivalent",
        ),
        (
            "branches = 'main'",
            "branches = 'main' | allow_forks = true",
            "equivalent",
        ),
        ("branches = '-x'", "branches = \"it's\"", "both"),
        ("", "allow_forks = true", "wider"),
        (
            "branches = 'main'",
            "branches = ['main', '*:*', 'pull/1/head']",
            "wider",
        ),
    ]);
}

#[test]
fn a_change_to_who_or_when_is_judged_exactly() {
    judges_conditions(&[
        (
            "unless.teams = 'a'",
            "unless.teams = ['a', 'b']",
            "narrower",
        ),
        (
            "approved_by.users = 'a'",
            "approved_by.users = 'a' | allow_self_approval = true",
            "wider",
        ),
        (
            "approved_by.users = 'a'",
            "approved_by.users = 'a' | unless.users = 'a'",
            "equivalent",
        ),
        (
            "sources = ['ui', 'api', 'webhook', 'schedule', 'trigger_job']",
            "",
            "wider",
        ),
        (
            "triggered_from = 'a'",
            "triggered_from = 'a' | sources = 'trigger_job'",
            "equivalent",
        ),
        (
            "pipelines = '???*' | [[allow]] | users = '*'",
            "pipelines = '*[bot]*' | [[allow]] | users = '*[bot]*'",
            "both",
        ),
        (
            "pipelines = 'x[12]' | unless.users = 'x[12]'",
            "pipelines = 'x{1,2}' | unless.users = 'x[12]'",
            "equivalent",
        ),
        (
            "expires = 2030-01-01",
            "expires = 2030-01-01T00:00:01Z",
            "wider",
        ),
        (
            "expires = 2020-01-01 | [[allow]] | anyone = true | starts = 2020-01-01",
            "",
            "equivalent",
        ),
    ]);
}

#[test]
fn a_change_to_repositories_or_plugins_is_judged_exactly() {
    judges_conditions(&[
        (
            "repositories = 'h.test/a/*'",
            "repositories = 'https://h.test/a/?*'",
            "equivalent",
        ),
        (
            "repositories = '*'",
            "unless.repositories = 'h.test/a'",
            "both",
        ),
        (
            "repositories = '*'",
            "repositories = 'https://*'",
            "narrower",
        ),
        (
            "repositories = '/srv/*'",
            "repositories = 'file:///srv/*'",
            "wider",
        ),
        (
            "plugins = 'acme/*'",
            "plugins = 'github.com/acme/*-buildkite-plugin'",
            "wider",
        ),
        (
            "plugins = 'h.test/a.git/b'",
            "plugins = 'h.test/a/b'",
            "wider",
        ),
        (
            "plugins = 'github.com/a/b/c'",
            "plugins = ['github.com/a/b/c', 'github.com/a/b.git/c']",
            "equivalent",
        ),
        (
            "unless.plugins = 'github.com/a/b/c'",
            "unless.plugins = 'github.com/a/b'",
            "narrower",
        ),
        (
            "unless.plugins = 'github.com/a/b'",
            "unless.plugins = ['github.com/a/b', 'github.com/a/b/*']",
            "equivalent",
        ),
        (
            "unless.plugins = 'h.test/a'",
            "unless.plugins = ['h.test/a', 'h.test/a/*']",
            "narrower",
        ),
        (
            "unless.repositories = 'h.test/a'",
            "unless.repositories = ['h.test/a', 'h.test-x/a']",
            "narrower",
        ),
        ("plugins = []", "unless.plugins = '*'", "equivalent"),
        ("plugins = 'docker#*'", "plugins = 'docker'", "wider"),
        (
            "plugins = 'a' | [[allow]] | anyone = true | plugins = 'b'",
            "plugins = ['a', 'b']",
            "wider",
        ),
    ]);
}

#[test]
fn a_change_to_variables_or_commands_is_judged_exactly() {
    judges_conditions(&[
        (
            "commands = 'make'",
            "env.BUILDKITE_COMMAND = 'make'",
            "narrower",
        ),
        ("commands = \"a\\nb\"", "commands = '$(b)'", "both"),
        ("env.A = '*'", "env_set = 'A'", "wider"),
        (
            "unless.env_set = 'LD_*'",
            "unless.env_set = 'LD_PRELOAD'",
            "wider",
        ),
        ("env_set = 'BUILDKITE_*'", "", "equivalent"),
        (
            "unless.env_set = 'BUILDKITE_SOURCE'",
            "sources = 'ui'",
            "both",
        ),
        ("unless.env.BUILDKITE_PLUGINS = '*privileged*'", "", "wider"),
        (
            "env.BUILDKITE_BUILD_CREATOR_TEAMS = '*ops*'",
            "env.BUILDKITE_BUILD_CREATOR_TEAMS = '*op*'",
            "wider",
        ),
        (
            "env.BUILDKITE_AGENT_META_DATA_QUEUE = 'a'",
            "env.BUILDKITE_AGENT_META_DATA_QUEUE = ['a', 'b']",
            "wider",
        ),
        (
            "",
            r#"[[deny]] | env.BUILDKITE_PLUGINS = '*"privileged":true*'"#,
            "narrower",
        ),
    ]);
}

#[test]
fn people_organizations_and_the_directory_are_judged_exactly() {
    let with = |settings: &str, rule: &str| {
        format!("organization = 'a' | directory = {{ file = 'd'{settings} }} | [[allow]] | {rule}")
    };
    for (old, new, verdict) in [
        (
            "[[allow]] | teams = 'a' | [[deny]] | teams = 'b'".into(),
            "[[allow]] | teams = 'a'".into(),
            "wider",
        ),
        (
            "[[allow]] | teams = 'a'".into(),
            "defaults.allow_unverified = true | [[allow]] | teams = 'a'".into(),
            "wider",
        ),
        (
            "organization = 'a' | [[allow]] | teams = 'a'".into(),
            "[[allow]] | teams = 'a'".into(),
            "wider",
        ),
        (
            "organization = 'a' | [[allow]] | teams = 'a'".into(),
            "organization = 'b' | [[allow]] | teams = 'a'".into(),
            "both",
        ),
        (
            "organization = 'a'".into(),
            "organization = 'b'".into(),
            "equivalent",
        ),
        (
            "organization = 'a' | [[allow]] | teams = 'a'".into(),
            with("", "teams = 'a'"),
            "wider",
        ),
        (
            with("", "teams = 'a'"),
            with(", max_age = '1h'", "teams = 'a'"),
            "narrower",
        ),
        (
            with("", "users = 'a'"),
            with(", require_member = true", "users = 'a'"),
            "narrower",
        ),
        (
            with("", "pipeline_access = 'manage'"),
            with("", "pipeline_access = 'build'"),
            "wider",
        ),
        (
            with("", "approved_by.org_admins = true"),
            with("", "approved_by.maintainers = 'a'"),
            "both",
        ),
        (
            with("", "teams = 'a'"),
            with("", "teams = 'a'").replace("'d'", "'e'"),
            "unknown",
        ),
    ] {
        assert_verdict(&old, &new, verdict);
    }
}

#[test]
fn each_difference_is_told_in_the_policys_words() {
    let rule = |teams, queues| {
        format!(
            "[[allow]] | name = 'hotfix' | teams = {teams} | pipelines = 'deploy-*' | queues = {queues}"
        )
    };
    let scratch = change(
        &rule("'ops'", "'production'"),
        &rule("['ops', 'dev']", "['production', 'a*<b>']"),
    );
    scratch
        .run("diff old.toml new.toml")
        .exits(1)
        .says("team dev can now run deploy-* on production, a*<b>, through rule hotfix")
        .says("team ops, dev can now run deploy-* on a*<b>, through rule hotfix");
    scratch
        .run("diff new.toml old.toml")
        .exits(1)
        .says("team dev can no longer run deploy-*");
    scratch
        .run("diff old.toml new.toml --format markdown")
        .exits(1)
        .says(r"deploy-\* on a\*&lt;b&gt;")
        .says("```sh");
}

#[test]
fn a_sentence_claims_no_more_than_has_changed() {
    const ANYONE: &str = "[[allow]] | anyone = true";
    let deny = |lines: &str| format!("{ANYONE} | [[deny]] | name = 'd' | {lines}");
    let staging = "[[allow]] | teams = 'dev' | queues = 'staging'";
    for (old, new, sentences) in [
        (
            deny("teams = ['a', 'b'] | queues = ['p', 'q']"),
            deny("teams = 'a' | queues = 'p'"),
            &[
                "team b can now run any pipeline on q,",
                "team a, b can now run any pipeline on q,",
                "team b can now run any pipeline on p, q,",
            ][..],
        ),
        (
            deny("unless.teams = 'a'"),
            deny("unless.teams = ['a', 'b']"),
            &[
                "in some cases, anyone",
                "[unless team a] became [unless team a, b]",
            ],
        ),
        (
            deny("unless.teams = 'a'"),
            deny("unless.teams = 'a' | allow_unverified = true"),
            &["[verified only] became [unverified too]"],
        ),
        (
            format!("{staging} | [[deny]] | teams = 'c' | queues = ['staging', 'p']"),
            staging.into(),
            &[
                "team c can now run any pipeline on staging, through rule allow #1 (team dev; verified only): rule deny #1 is gone",
            ],
        ),
        (
            ANYONE.into(),
            format!("{ANYONE} | expires = 2030-01-01"),
            &["in some cases", "gained [expires 2030-01-01]"],
        ),
        (
            format!("{ANYONE} | queues = 'p*'"),
            format!("{ANYONE} | queues = 'p'"),
            &["in some cases", "[queue p*] became [queue p]"],
        ),
    ] {
        sentences.iter().fold(
            change(&old, &new).run("diff old.toml new.toml").exits(1),
            |ran, sentence| ran.says(sentence),
        );
    }
}

#[test]
fn a_sentence_is_true_of_a_rule_that_is_renamed_or_overlapped() {
    let tells = |old: &str, new: &str, sentence: &str| {
        change(old, new)
            .run("diff old.toml new.toml")
            .says(&format!("\n- {sentence}"))
    };
    let rule = |name: &str, keys: &str| {
        format!("[[allow]] | name = '{name}' | queues = 'production' | {keys}")
    };
    let ops = rule("old", "teams = 'ops'");
    tells(
        &ops,
        &rule("new", "teams = 'ops' | pipelines = 'web'"),
        "in some cases, team ops can no longer",
    )
    .says("rule old (now new) gained [pipeline web]");
    tells(
        &rule("old", "teams = ['ops', 'sre']"),
        &rule("new", "teams = 'ops'"),
        "team sre can no longer",
    );
    tells(
        &rule("old", "anyone = true"),
        &rule("old", "anyone = true | fork_repositories = 'h.test/a'"),
        "in some cases, anyone can no longer",
    );
    let other = rule("other", "anyone = true | pipelines = 'web'");
    tells(
        &format!("{ops} | {other}"),
        &other,
        "in some cases, team ops can no longer",
    );
    tells(
        &ops,
        &rule("new", "teams = 'sre'"),
        "team ops can no longer",
    );
}

#[test]
fn a_sentence_names_only_those_for_whom_something_changed() {
    for (key, gained) in [
        ("queues", "anyone can now run any pipeline on p, through"),
        ("pipelines", "anyone can now run p on any queue, through"),
        ("teams", "team p can now run"),
    ] {
        let who = if key == "teams" { "" } else { "anyone = true" };
        let old = format!("[[allow]] | name = 'old' | {who} | {key} = 'q'");
        let new = format!("[[allow]] | name = 'new' | {who} | {key} = ['q', 'p'] | tags = 'v*'");
        change(&old, &new)
            .run("diff old.toml new.toml")
            .says(&format!("+ {gained}"));
        change(&new, &old)
            .run("diff old.toml new.toml")
            .says(&format!("- {}", gained.replace("now", "no longer")));
    }
}

#[test]
fn a_slug_and_an_id_may_name_one_organization() {
    const ID: &str = "0190abcd-0000-4000-8000-00000000aaaa";
    let [slug, id] =
        ["acme", ID].map(|name| format!("organization = '{name}' | [[allow]] | anyone = true"));
    assert_verdict(&slug, &id, "both");
    change(&slug, &id)
        .run("diff old.toml new.toml")
        .says(&format!(
            "with the id {ID} can now run, unless its slug is acme"
        ))
        .says(&format!(
            "with the slug acme can no longer run, unless its id is {ID}"
        ));
}

#[test]
fn the_status_follows_the_verdict_the_settings_and_fail_on() {
    const RULE: &str = "[[allow]] | teams = 'a'";
    for (old, new, any, wider, says) in [
        (
            RULE,
            "contact = 'x' | [[allow]] | teams = 'A' | name = 'n'",
            0,
            0,
            "equivalent",
        ),
        (RULE, "", 1, 0, "narrower"),
        ("", RULE, 1, 1, "wider"),
        (
            "",
            "mode = 'audit'",
            1,
            1,
            "mode changes from enforce to audit",
        ),
        ("mode = 'audit'", "", 1, 0, "narrower"),
        (
            "",
            "audit.syslog = true",
            1,
            0,
            "audit.syslog changes from false to true",
        ),
        (
            "audit.file = 'a'",
            "",
            1,
            1,
            "audit.file changes from a to not set",
        ),
        ("", "nonsense = 1", 78, 78, "new.toml"),
    ] {
        let scratch = change(old, new);
        scratch.run("diff old.toml new.toml").exits(any).says(says);
        scratch
            .run("diff old.toml new.toml --fail-on wider")
            .exits(wider);
    }
    let scratch = change(
        &format!("{RULE} | [[deny]] | anyone = true | expires = 2020-01-01"),
        RULE,
    );
    scratch
        .run("diff old.toml new.toml")
        .exits(1)
        .says("--at 2019-12-31");
    scratch.run("diff old.toml new.toml --since now").exits(0);
}

#[test]
fn what_cannot_be_shown_is_unknown_and_fails() {
    let scratch = change(
        "[[allow]] | teams = ['a', 'b']",
        "[[allow]] | teams = '{a,b}'",
    );
    scratch.run("diff old.toml new.toml").exits(0);
    scratch
        .run("diff old.toml new.toml --work-limit 50 --fail-on wider")
        .exits(1)
        .says("unknown")
        .says("work limit");
    let any = "?".repeat(40);
    let scratch = change(
        &format!("[[allow]] | teams = '*a{any}'"),
        &format!("[[allow]] | teams = '*[a]{any}'"),
    );
    scratch
        .run("diff old.toml new.toml --work-limit 100000")
        .exits(1)
        .says("unknown");
    let scratch = change(
        "[[allow]] | teams = 'a'",
        "[[allow]] | teams = 'a' | env.BUILDKITE_BUILD_CREATOR_TEAMS = '*[aA]*'",
    );
    scratch
        .run("diff old.toml new.toml")
        .exits(1)
        .says("unknown")
        .says("`env` condition");
}
