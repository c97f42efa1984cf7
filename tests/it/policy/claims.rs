//! What a job says of its creator and its code, and how far that is believed.

use serde_json::json;

use crate::support::tables::{ALLOW, DENY, decides, holds};
use crate::support::*;

const AUTHOR: &str = "BUILD_AUTHOR_EMAIL=kim@example.com";

#[test]
fn a_named_author_does_not_prove_a_creator() {
    holds(
        "teams = 'ops'",
        &[
            (&format!("{AUTHOR}; SOURCE=api"), false, true),
            (&format!("{AUTHOR}; REBUILT_FROM_BUILD_ID=b1"), false, true),
            (&format!("{AUTHOR}; REBUILT_FROM_BUILD_ID="), true, true),
            (
                "SOURCE=api; BUILD_AUTHOR=Kim; BUILD_AUTHOR_EMAIL=",
                true,
                true,
            ),
            ("SOURCE=api; REBUILT_FROM_BUILD_ID=b1", true, true),
        ],
    );
    decides(
        "[[allow]] | teams = 'ops' | allow_unverified = true | sources = ['ui', 'api']",
        &[
            (&format!("{AUTHOR}; SOURCE=api"), ALLOW),
            (&format!("{AUTHOR}; SOURCE=webhook"), DENY),
        ],
    );
}

#[test]
fn the_denial_of_a_named_author_says_what_would_work() {
    let scratch = Scratch::with("[[allow]] | teams = 'ops'", "");
    let check = "check --policy policy.toml --pipeline web --team ops --author kim@example.com";
    scratch.run(check).exits(0);
    scratch
        .run(&format!("{check} --source api"))
        .exits(77)
        .says("leave `author` out");
    scratch
        .run(&format!("{check} --rebuild"))
        .exits(77)
        .says("a new build");
}

#[test]
fn a_test_merge_is_not_its_branch() {
    let own = "SOURCE=webhook; PULL_REQUEST=7; PULL_REQUEST_REPO=https://github.com/acme/web";
    for (value, is_merge) in [
        ("true", true),
        ("1", true),
        ("T", true),
        ("false", false),
        ("0", false),
        ("", false),
    ] {
        holds(
            "branches = 'main'",
            &[(
                &format!("{own}; PULL_REQUEST_USING_MERGE_REFSPEC={value}"),
                !is_merge,
                true,
            )],
        );
    }
}

#[test]
fn a_pull_requests_ref_is_a_fork_unless_the_job_shows_otherwise() {
    let own = "PULL_REQUEST=12; PULL_REQUEST_REPO=https://github.com/acme/web";
    for claim in [
        "BRANCH=pull/12/head",
        "BRANCH=refs/pull/12/merge",
        "BRANCH=refs/merge-requests/12/head",
        "BRANCH=pull-requests/12/from",
        "BRANCH=stranger:topic",
        "BRANCH=+pull/12/head",
        "BRANCH=pu\"ll\"/12/he\\ad main",
        "REFSPEC=+refs/pull/12/head:refs/remotes/origin/pr",
    ] {
        decides(
            "[[allow]] | anyone = true",
            &[(claim, DENY), (&format!("{claim}; {own}"), ALLOW)],
        );
        decides(
            "[[allow]] | anyone = true | allow_forks = true",
            &[(claim, ALLOW)],
        );
    }
    for claim in [
        "BRANCH=pull/fix/head",
        "BRANCH=pull/12",
        "BRANCH=my/pull/12/head",
        "REFSPEC=+refs/heads/*:refs/x/*",
    ] {
        decides("[[allow]] | anyone = true", &[(claim, ALLOW)]);
    }
    Scratch::with("[[allow]] | anyone = true", "BRANCH=pull/12/head")
        .check("")
        .exits(77)
        .says("names a pull request");
}

#[test]
fn the_agents_own_empty_variable_is_not_the_jobs() {
    holds(
        "env_set = 'BUILDKITE_GIT_*'",
        &[
            ("GIT_REMOTE_MIRROR_URL=", false, false),
            ("GIT_REMOTE_MIRROR_URL=x", true, true),
            ("GIT_CLONE_FLAGS=", true, true),
        ],
    );
}

#[test]
fn tests_can_state_each_claim() {
    let test = |job, expect| {
        format!(
            "[[test]] | expect = '{expect}' | job = {{ pipeline = 'a', teams = 'ops', branch = 'main', {job} }}"
        )
    };
    let tests = [
        test("source = 'ui', author = 'a@example.com'", "allow"),
        test("source = 'api', author = 'a@example.com'", "deny"),
        test(
            "source = 'ui', author = 'a@example.com', rebuild = true",
            "deny",
        ),
        test("source = 'ui', test_merge = true", "deny"),
    ];
    let scratch = Scratch::with(
        &format!(
            "[[allow]] | teams = 'ops' | branches = 'main' | {}",
            tests.join(" | ")
        ),
        "",
    );
    scratch
        .run("test --policy policy.toml")
        .exits(0)
        .says("4 tests passed");
}

#[test]
fn each_fact_reaches_the_record_a_replay_and_a_draft() {
    let rules = "[[allow]] | teams = 'ops' | branches = '*' | repositories = 'github.com/*' | \
        [[deny]] | plugins = 'github.com/acme/banned' | [[deny]] | env_set = 'BUILDKITE_GIT_*'";
    let scratch = Scratch::with(&format!("audit.file = 'audit.jsonl' | {rules}"), "");
    let jobs = [
        ("GIT_REMOTE_MIRROR_URL=", 0, "/names_author", json!(false)),
        (
            &format!("{AUTHOR}; SOURCE=api"),
            77,
            "/names_author",
            json!(true),
        ),
        (
            &format!("{AUTHOR}; REBUILT_FROM_BUILD_ID=1"),
            77,
            "/rebuild",
            json!(true),
        ),
        (
            "PULL_REQUEST_USING_MERGE_REFSPEC=true",
            77,
            "/test_merge",
            json!(true),
        ),
        ("BRANCH=pull/1/head", 77, "/fork", json!(true)),
        (
            "REPO=file://github.com/acme/web",
            77,
            "/repository_scheme",
            json!("file"),
        ),
        (
            r#"PLUGINS=["github.com/acme/banned.git/sub"]"#,
            77,
            "/plugins/0/folder",
            json!("sub"),
        ),
        (
            r#"PLUGINS=["www.github.com/acme/banned"]"#,
            77,
            "/plugins/0/alias",
            json!("github.com/acme/banned"),
        ),
    ];
    for (changes, status, key, value) in &jobs {
        scratch.write_job(&job(changes));
        scratch.hook("pre-bootstrap").exits(*status);
        assert_eq!(
            scratch.records("audit.jsonl").last().unwrap()["job"].pointer(key),
            Some(value),
            "{changes}"
        );
    }
    scratch
        .run("replay --policy policy.toml --log audit.jsonl")
        .exits(0)
        .says("8 unchanged");

    scratch
        .run("init --from-log audit.jsonl --policy draft.toml")
        .exits(0);
    assert!(scratch.read("draft.toml").contains("named an author"));
    scratch
        .run("replay --policy draft.toml --log audit.jsonl")
        .says("1 unchanged, 0 newly denied, 7 newly allowed");
}

#[test]
fn diff_knows_that_a_named_author_is_unverified() {
    let scratch = Scratch::with("[[allow]] | teams = 'ops' | sources = 'api'", "");
    scratch.write(
        "new.toml",
        toml("[[allow]] | teams = 'ops' | sources = 'api' | allow_unverified = true"),
    );
    scratch
        .run("diff policy.toml new.toml")
        .exits(1)
        .says("wider")
        .says("--author");
}

#[test]
fn only_an_event_whose_commit_nobody_chose_proves_a_branch() {
    for (event, is_proven) in [
        ("GITHUB_EVENT=push", true),
        ("GITHUB_EVENT=create", true),
        ("GITHUB_EVENT=merge_group", true),
        ("GITHUB_EVENT=deployment", false),
        ("GITHUB_EVENT=Deployment_Status", false),
        ("GITHUB_EVENT=check_run", false),
        ("GITHUB_EVENT=release", false),
        ("GITHUB_EVENT=one_of_next_year", false),
        ("GITHUB_EVENT=push; GITHUB_DEPLOYMENT_ID=1", false),
    ] {
        holds(
            "branches = 'main'",
            &[(&format!("SOURCE=webhook; {event}"), is_proven, true)],
        );
    }
    let rule = "[[allow]] | anyone = true | sources = 'webhook' | branches = 'main'";
    let scratch = Scratch::with(
        &format!("audit.file = 'log' | {rule}"),
        "SOURCE=webhook; GITHUB_EVENT=deployment",
    );
    scratch
        .hook("pre-bootstrap")
        .exits(77)
        .says("such as a deployment")
        .says("from a push");
    scratch
        .run("replay --policy policy.toml --log log")
        .exits(0)
        .says("1 unchanged");
}

#[test]
fn a_job_that_contradicts_itself_is_a_fork_build() {
    let own = "PULL_REQUEST_REPO=https://github.com/acme/web";
    for (changes, cause) in [
        (
            "PULL_REQUEST_REPO=https://github.com/stranger/web",
            "stranger/web",
        ),
        ("PULL_REQUEST_REPO=?", "unknown form"),
        ("GITHUB_EVENT=pull_request", "a pull request's event"),
        (
            &format!("{own}; GITHUB_EVENT=issue_comment"),
            "a pull request's event",
        ),
        ("GITHUB_REVIEW_ID=1", "a pull request's event"),
    ] {
        let scratch = Scratch::with("[[allow]] | anyone = true", changes);
        scratch
            .check("")
            .exits(77)
            .says("fork build")
            .says(cause)
            .says("Have a maintainer push");
    }
    Scratch::with("[[allow]] | anyone = true", own)
        .check("")
        .exits(0);
}
