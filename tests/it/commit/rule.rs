//! What a rule with `verify_commit` admits, and how the tools show it.

use buildkite_gate_core::decision::{Verdict, decide};
use buildkite_gate_core::evidence::{CommitCheck, Evidence};

use crate::support::*;

const RULE: &str = "[[allow]] | name = 'reviewed' | anyone = true | repositories = 'github.com/acme/web' | \
    branches = 'main' | commands = 'make deploy' | verify_commit = true";

const IF_VERIFIED: Verdict = Verdict::AllowIfVerified;
const DENY: Verdict = Verdict::Deny;

#[track_caller]
fn decides(policy: &str, cases: &[(&str, Verdict)]) {
    let loaded = load(&toml(policy));
    for &(changes, expected) in cases {
        let verdict = verdict_of(&loaded, &job(changes), NOW.parse().unwrap());
        assert_eq!(verdict, expected, "{policy}\njob: {changes}");
    }
}

#[test]
fn it_admits_an_ordinary_job_and_nothing_that_changes_the_code() {
    decides(
        RULE,
        &[
            (ORDINARY, IF_VERIFIED),
            ("ARTIFACT_PATHS=logs/**/*", IF_VERIFIED),
            ("SOURCE=webhook; GITHUB_EVENT=deployment", IF_VERIFIED),
            ("$APP_MODE=1", DENY),
            ("SKIP_CHECKOUT=", DENY),
            ("GIT_SPARSE_CHECKOUT_PATHS=a", DENY),
            ("PLUGIN_DOCKER_IMAGE=a", DENY),
            (r#"PLUGINS=["docker#v1"]"#, DENY),
            ("ARTIFACT_PATHS=../x", DENY),
            ("REFSPEC=x", DENY),
            ("COMMIT=abc1234", DENY),
        ],
    );
}

#[test]
fn a_tags_job_names_its_tag_or_a_known_branch() {
    let rule = RULE.replace("'main'", "['main', 'release/*'] | tags = 'v*'");
    let default_is = |name: &str| format!("TAG=v1; BRANCH={name}; PIPELINE_DEFAULT_BRANCH={name}");
    decides(
        &rule,
        &[
            ("TAG=v1; BRANCH=v1", IF_VERIFIED),
            ("TAG=v1; BRANCH=release/1.x", IF_VERIFIED),
            (&default_is("develop"), IF_VERIFIED),
            ("TAG=v1; BRANCH=topic", DENY),
            ("TAG=v1; BRANCH=v2", DENY),
            ("TAG=v1; BRANCH=release/1 --branch=FETCH_HEAD", DENY),
            (&default_is("FETCH_HEAD"), DENY),
            (&default_is("FETCH_'HEAD'"), DENY),
            (&default_is(&"a".repeat(40)), DENY),
        ],
    );
    Scratch::with(&rule, "TAG=v1; BRANCH=FETCH_HEAD")
        .check("")
        .exits(77)
        .says("with its tag as its branch");
}

#[test]
fn an_unchecked_commit_is_not_allowed_yet() {
    let policy = load(&toml(&format!("{RULE} | [[allow]] | teams = 'sre'")));
    let verdict = |changes, commit| {
        let evidence = Evidence {
            commit,
            ..Evidence::default()
        };
        decide(
            &policy,
            &read_job(&job(changes)),
            &evidence,
            NOW.parse().unwrap(),
        )
        .unwrap()
        .verdict()
    };
    assert_eq!(
        verdict("", CommitCheck::default()),
        Verdict::AllowIfVerified
    );
    assert_eq!(verdict("", CommitCheck::Passed), Verdict::Allow);
    assert_eq!(verdict("", CommitCheck::Impossible), Verdict::Deny);
    assert_eq!(
        verdict("BUILD_CREATOR_TEAMS=sre", CommitCheck::default()),
        Verdict::Allow
    );
}

#[test]
fn replay_does_not_call_a_refusal_of_the_webhook_newly_allowed() {
    let rule = RULE.replace("commands = 'make deploy' | ", "");
    let scratch = Scratch::with("audit.file = 'log'", "");
    scratch.hook("environment").exits(77);
    scratch.write("policy.toml", toml(&rule));
    let replay = "replay --policy policy.toml --log log";
    scratch.run(replay).says("1 newly allowed");
    scratch.write(
        "log",
        scratch.read("log").replace("environment", "admission"),
    );
    scratch.run(replay).exits(0).says("1 unchanged");
}

#[test]
fn a_setting_is_admitted_only_by_its_exact_name() {
    decides(
        &format!(
            "{RULE} | env_only = ['APP_*', 'BUILDKITE_GIT_*', 'BUILDKITE_GIT_LFS_ENABLED'] | env.BUILDKITE_S3_ACL = 'private'"
        ),
        &[
            (
                "S3_ACL=private; $APP_MODE=1; GIT_LFS_ENABLED=true",
                IF_VERIFIED,
            ),
            ("S3_ACL=private; GIT_SUBMODULES=false", DENY),
            ("S3_ACL=private; $OTHER=1", DENY),
        ],
    );
    decides(
        &format!("{RULE} | env_only = '*'"),
        &[("$A=1", IF_VERIFIED), ("SKIP_CHECKOUT=1", DENY)],
    );
    let scratch = Scratch::with(RULE, "$LD_PRELOAD=secret; SKIP_CHECKOUT=secret");
    scratch
        .check("")
        .exits(77)
        .says("\"LD_PRELOAD\"")
        .says("Remove \"LD_PRELOAD\"")
        .says("\"BUILDKITE_SKIP_CHECKOUT\"")
        .omits("secret");
}

#[test]
fn the_key_belongs_in_an_allow_rule_with_a_repository_and_a_ref() {
    for policy in [
        RULE.replace("allow", "deny"),
        RULE.replace("branches", "queues"),
        RULE.replace("repositories", "unless.repositories"),
        RULE.replace("verify_commit", "unless.verify_commit"),
        "defaults.verify_commit = true".to_owned(),
    ] {
        Scratch::with(&policy, "")
            .check("")
            .exits(78)
            .says("[[allow]] rule");
    }
    decides(
        &RULE.replace("verify_commit = true", "verify_commit = false"),
        &[("$A=1", Verdict::Allow)],
    );
}

#[test]
fn it_warns_of_what_still_lets_other_code_run() {
    let validate =
        |policy: &str| Scratch::with(policy, "").run("validate --strict --policy policy.toml");
    validate(RULE).exits(0);
    validate(&RULE.replace("branches = 'main'", "default_branch = true")).exits(0);
    validate(&format!(
        "{RULE} | plugins = 'docker' | env.BUILDKITE_PLUGINS = '\\[\"docker\"\\]'"
    ))
    .exits(0);
    validate(&format!("{RULE} | plugins = 'docker'"))
        .exits(1)
        .says("env.BUILDKITE_PLUGINS");
    validate(
        &RULE
            .replace("commands", "pipelines")
            .replace("make deploy", "a"),
    )
    .exits(1)
    .says("list the `commands`");
    validate(&format!("{RULE} | env_only = '*'"))
        .exits(1)
        .says("BASH_ENV");
}

#[test]
fn the_tools_assume_a_good_commit_and_show_the_key() {
    let job = "pipeline = 'a', branch = 'main', repository = 'git@github.com:acme/web', env.BUILDKITE_COMMAND = 'make deploy'";
    let tests = format!(
        "[[test]] | expect = 'allow' | job = {{ {job} }} | [[test]] | expect = 'deny' | job = {{ {job}, bad_commit = true }}"
    );
    let scratch = Scratch::with(&format!("{RULE} | {tests}"), "");
    scratch
        .check("")
        .exits(0)
        .says("assumed to be on branch \"main\"");
    scratch
        .check("--bad-commit")
        .exits(77)
        .says("Merge its commit into branch \"main\"");
    scratch
        .run("test --policy policy.toml")
        .exits(0)
        .says("assumed")
        .says("2 tests passed");
    for format in ["text", "json", "html"] {
        scratch
            .run(&format!("access --policy policy.toml --format {format}"))
            .exits(0)
            .says("verify_commit");
    }
    scratch.write("new.toml", toml(&RULE.replace("verify_commit = true", "")));
    let diff = scratch
        .run("diff policy.toml new.toml --format json")
        .exits(1)
        .json();
    assert!(
        diff["wider"][0]["summary"]
            .as_str()
            .unwrap()
            .contains("lost [verify_commit]"),
        "{diff}"
    );
    scratch.confirm_wider_example(&diff);
}
