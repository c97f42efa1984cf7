//! Each condition, where it grants and where it refuses.

use buildkite_gate_core::decision::Verdict::{Allow, Deny};

use crate::support::*;

/// Whether a condition holds for each job when granting, and when refusing. There are two ways to
/// write each of those.
#[track_caller]
fn holds(condition: &str, cases: &[(&str, bool, bool)]) {
    let mut granting = Vec::new();
    let mut refusing = Vec::new();
    for &(changes, grants, refuses) in cases {
        granting.push((changes, if grants { Allow } else { Deny }));
        refusing.push((changes, if refuses { Deny } else { Allow }));
    }
    let open = "[[allow]] | anyone = true | allow_forks = true";
    let names_creator = condition.starts_with("teams") || condition.starts_with("users");
    let allow = if names_creator {
        "[[allow]] | allow_forks = true"
    } else {
        open
    };
    decides(&format!("{allow} | {condition}"), &granting);
    decides(
        &format!("{open} | [[deny]] | [deny.unless] | {condition}"),
        &granting,
    );
    decides(&format!("{open} | [[deny]] | {condition}"), &refusing);
    decides(&format!("{open} | [allow.unless] | {condition}"), &refusing);
}

#[test]
fn a_creator_grants_only_when_verified_and_always_refuses() {
    for condition in ["teams = 'OPS'", "users = '*@Example.com'"] {
        holds(
            condition,
            &[
                ("", true, true),
                ("SOURCE=api; BUILD_CREATOR_TEAMS= Ops :x", true, true),
                ("SOURCE=webhook", false, true),
                ("SOURCE=trigger_job", false, true),
                ("SOURCE=something-new", false, true),
                ("-SOURCE", false, true),
                ("BUILD_CREATOR_TEAMS=:; BUILD_CREATOR_EMAIL=", false, false),
            ],
        );
    }
    let exempting =
        "[[allow]] | anyone = true | [[deny]] | allow_unverified = true | unless.teams = 'ops'";
    decides(exempting, &[("SOURCE=webhook", Allow)]);
    let overriding = "[defaults] | allow_unverified = true | [[allow]] | teams = 'ops' | allow_unverified = false";
    decides(overriding, &[("SOURCE=webhook", Deny), ("", Allow)]);
}

#[test]
fn an_approver_grants_only_as_a_second_person_with_an_email() {
    let own = "UNBLOCKER_EMAIL=KIM@example.com; UNBLOCKER_TEAMS=sre";
    holds(
        "approved_by = { teams = 'sre', users = 'boss@*' }",
        &[
            (
                "UNBLOCKER_EMAIL=lee@example.com; UNBLOCKER_TEAMS=sre; SOURCE=webhook",
                true,
                true,
            ),
            ("UNBLOCKER_EMAIL=boss@example.com", true, true),
            (
                "UNBLOCKER_EMAIL=lee@example.com; UNBLOCKER_TEAMS=dev",
                false,
                false,
            ),
            ("UNBLOCKER_TEAMS=sre", false, true),
            (own, false, true),
        ],
    );
    let lenient = "[[allow]] | approved_by.teams = 'sre' | allow_self_approval = true";
    decides(lenient, &[(own, Allow), ("UNBLOCKER_TEAMS=sre", Deny)]);
}

#[test]
fn a_branch_or_tag_grants_only_if_it_is_what_gets_checked_out() {
    let pull_request = "PULL_REQUEST=7; PULL_REQUEST_REPO=https://github.com/acme/web";
    holds(
        "branches = 'main' | tags = 'v*'",
        &[
            ("REFSPEC=", true, true),
            ("BRANCH=v1; TAG=v1", true, true),
            ("BRANCH=other", false, false),
            ("TAG=main", false, true),
            ("BRANCH=v1; TAG=v1; REFSPEC=x", false, true),
            (pull_request, false, true),
            (&format!("{pull_request}; SOURCE=webhook"), true, true),
            ("PULL_REQUEST=7; SOURCE=webhook", false, true),
        ],
    );
}

#[test]
fn a_pull_request_is_a_fork_unless_both_repositories_are_known_and_the_same() {
    decides(
        "[[allow]] | anyone = true",
        &[
            ("PULL_REQUEST=; PULL_REQUEST_REPO=", Allow),
            (
                "PULL_REQUEST=7; PULL_REQUEST_REPO=ssh://git@GitHub.com:22/acme/w%65b/",
                Allow,
            ),
            (
                "PULL_REQUEST=7; PULL_REQUEST_REPO=https://github.com@evil.test/acme/web",
                Deny,
            ),
            (
                "PULL_REQUEST=7/head:refs/heads/a refs/pull/7; PULL_REQUEST_REPO=git@github.com:acme/web.git",
                Deny,
            ),
            ("PULL_REQUEST=7; REPO=; PULL_REQUEST_REPO=", Deny),
            (
                "PULL_REQUEST=7; REPO=https://h.test/a?; PULL_REQUEST_REPO=https://h.test/a?",
                Deny,
            ),
        ],
    );
}

#[test]
fn a_repository_has_one_name_and_an_unclear_one_counts_against_the_job() {
    let spellings = [
        "git@github.com:Acme/web.git",
        "git://github.com/acme/web.git",
        "ssh://git@github.com:22/acme/web/",
        "https://user:p%40ss@github.com/acme/%77eb.GIT/",
        "HTTPS://github.com./acme/web/.git",
        "github.com:/acme/web",
    ];
    let jobs = spellings.map(|repository| format!("REPO={repository}"));
    for pattern in spellings {
        holds(
            &format!("repositories = '{pattern}'"),
            &jobs.each_ref().map(|job| (job.as_str(), true, true)),
        );
    }
    let unclear = [
        "https://github.com/acme/%2e%2e/x",
        "https://github.com/acme/%252e%252e/x",
        "https://github.com/acme/x%3f",
        "https://github.com/acme/%ff",
        "https://github.com/./acme/x",
        "https://github.com//acme/x",
        "https://evil.test#@github.com/acme/x",
        "https://evil.test?@github.com/acme/x",
        "https://evil.test\\@github.com/acme/x",
        "https://user:pass/word@github.com/acme/x",
        "evil.test:x@github.com/acme/x",
        "ssh://evil.test%2f@github.com/acme/x",
        "ssh://[evil.test]x@github.com/acme/x",
        "https::https://github.com/acme/x",
        "ext::x",
        "https://",
    ];
    let jobs = unclear.map(|repository| format!("REPO={repository}"));
    holds(
        "repositories = 'github.com/acme/*'",
        &jobs.each_ref().map(|job| (job.as_str(), false, true)),
    );
    holds(
        "repositories = '*'",
        &[
            ("-REPO", false, false),
            ("REPO=/srv/git/web", true, true),
            ("REPO=ssh://[::1]:22/web", true, true),
        ],
    );
    holds("repositories = []", &[("REPO=x/../y", false, false)]);
    holds(
        "repositories = 'h.test/a%2Ab'",
        &[
            ("REPO=https://h.test/a*b", true, true),
            ("REPO=https://h.test/axb", false, false),
        ],
    );
    holds(
        "repositories = 'https://*.test/{a,b}?.git'",
        &[("REPO=git@h.test:b1", true, true)],
    );
}

#[test]
fn plugins_grant_if_all_are_listed_and_refuse_if_any_is() {
    holds(
        "plugins = ['Docker', 'acme/deploy#v1.*', './local', 'git.test/x', '*/y']",
        &[
            ("PLUGINS=", true, false),
            ("PLUGINS=[]", true, false),
            (
                r#"PLUGINS=["https://github.com/buildkite-plugins/docker-buildkite-plugin.git#v2"]"#,
                true,
                true,
            ),
            (
                r#"PLUGINS=[{"github.com/acme/deploy-buildkite-plugin#v1.2":null}, "./local"]"#,
                true,
                true,
            ),
            (
                r#"PLUGINS=["ssh://git@git.test/x", "a.test/y"]"#,
                true,
                true,
            ),
            (
                r#"PLUGINS=["github.com/acme/deploy-buildkite-plugin#V1.2"]"#,
                false,
                false,
            ),
            (
                r#"PLUGINS=["github.com/acme/deploy-buildkite-plugin"]"#,
                false,
                false,
            ),
            (r#"PLUGINS=[{"docker":{}, "other":{}}]"#, false, true),
            (r#"PLUGINS=["other", "docker"]"#, false, true),
            (
                r#"PLUGINS=["github.com/acme/deploy-buildkite-plugin#%761.2"]"#,
                false,
                true,
            ),
            (r#"PLUGINS=["git.test/a/../x"]"#, false, true),
        ],
    );
    holds(
        "plugins = []",
        &[
            ("", true, false),
            (r#"PLUGINS=["docker"]"#, false, false),
            (r#"PLUGINS=["../x/y"]"#, false, false),
        ],
    );
}

#[test]
fn each_fact_is_read_from_its_own_variable() {
    for (condition, yes, no) in [
        ("pipelines = 'deploy-???'", "", "PIPELINE_SLUG=deploy-site"),
        (
            "pipeline_ids = 'AB-12'",
            "PIPELINE_ID=ab-12",
            "PIPELINE_SLUG=ab-12",
        ),
        ("pipeline_teams = 'ops'", "PIPELINE_TEAMS=a:ops", ""),
        ("clusters = 'Main cluster'", "CLUSTER_NAME=main cluster", ""),
        (
            "clusters = 'c-1'",
            "CLUSTER_ID=c-1; CLUSTER_NAME=x",
            "CLUSTER_ID=c-2",
        ),
        ("sources = [' API ']", "SOURCE=api", "SOURCE=apis"),
        (
            "triggered_from = 'ci'",
            "SOURCE=trigger_job; TRIGGERED_FROM_BUILD_PIPELINE_SLUG=ci",
            "TRIGGERED_FROM_BUILD_PIPELINE_SLUG=ci",
        ),
        ("pull_request = true", "PULL_REQUEST=7", ""),
        ("pull_request = false", "-PULL_REQUEST", "PULL_REQUEST=7"),
        ("commands = 'make *'", "COMMAND= make *\n", "COMMAND=make x"),
        (
            "commands = '! grep x'",
            "COMMAND=! grep x",
            "COMMAND=! GREP x",
        ),
        ("env = { A = 'x*', B = '*' }", "$A=x\ny; $B=1", "$A=x; $B="),
        ("env = { A = ' x' }", "$A= x", "$A=x"),
        ("env_set = 'LD_*'", "$LD_X=", "$ld_x=1"),
        ("branches = ' main '", "", "BRANCH=main2"),
    ] {
        holds(condition, &[(yes, true, true), (no, false, false)]);
    }
}

#[test]
fn the_job_has_to_be_allowed_on_every_queue_of_the_agent() {
    holds(
        "queues = '*'",
        &[
            ("-AGENT_META_DATA_QUEUE", false, true),
            ("AGENT_META_DATA_QUEUE= , ", false, true),
        ],
    );
    let two_rules =
        "[[allow]] | anyone = true | queues = 'a' | [[allow]] | anyone = true | queues = 'b'";
    decides(
        two_rules,
        &[
            ("AGENT_META_DATA_QUEUE=a, B", Allow),
            ("AGENT_META_DATA_QUEUE=a,c", Deny),
        ],
    );
}

#[test]
fn the_default_branch_is_unknown_unless_the_job_names_it() {
    holds(
        "default_branch = true",
        &[
            ("PIPELINE_DEFAULT_BRANCH=main", true, true),
            ("PIPELINE_DEFAULT_BRANCH=main; TAG=main", false, true),
            ("PIPELINE_DEFAULT_BRANCH=trunk", false, false),
            ("", false, true),
            ("-BRANCH", false, true),
        ],
    );
    holds(
        "branches = 'next'",
        &[("PIPELINE_DEFAULT_BRANCH=main", false, false)],
    );
}

#[test]
fn a_branch_does_not_grant_after_an_event_whose_maker_chose_the_commit() {
    holds(
        "branches = 'main'",
        &[
            ("SOURCE=webhook; GITHUB_EVENT=push", true, true),
            ("SOURCE=webhook; GITHUB_EVENT=deployment", false, true),
        ],
    );
}

#[test]
fn labels_and_a_forks_repository_grant_only_if_a_webhook_reported_them() {
    let labelled = format!("{PULL_REQUEST}; PULL_REQUEST_LABELS=a,gpu");
    holds(
        "labels = 'gpu'",
        &[
            (&labelled, true, true),
            (&format!("{labelled}; SOURCE=api"), false, true),
            (PULL_REQUEST, false, false),
        ],
    );
    let from = |address: &str| format!("{PULL_REQUEST}; PULL_REQUEST_REPO={address}");
    let partner = from("https://github.com/partner/web");
    holds(
        "fork_repositories = 'github.com/partner/*'",
        &[
            (&partner, true, true),
            (&format!("{partner}; SOURCE=api"), false, true),
            (&from("https://github.com/other/web"), false, false),
            (&from(""), false, true),
            (PULL_REQUEST, false, false),
        ],
    );
}

#[test]
fn a_plugin_is_pinned_by_a_commits_full_id() {
    holds(
        "pinned_plugins = true",
        &[
            ("", true, true),
            (&format!("PLUGINS=['docker#{COMMIT}']"), true, true),
            (
                &format!("PLUGINS=['docker#{COMMIT}', 'cache#v1']"),
                false,
                false,
            ),
            ("PLUGINS=['git.test/a/../x']", false, true),
        ],
    );
}

#[test]
fn a_command_is_read_as_a_shell_does_when_granting_and_as_a_person_does_when_refusing() {
    holds(
        "commands = 'make'",
        &[("COMMAND=make\r", false, true), ("COMMAND=", false, false)],
    );
    holds(
        "commands = ''",
        &[("COMMAND= ", true, true), ("", false, false)],
    );
}

#[test]
fn env_only_has_to_list_every_variable() {
    holds(
        "env_only = ['BUILDKITE*', 'APP_*']",
        &[("$APP_A=1", true, true), ("$APP_A=1; $B=", false, false)],
    );
}
