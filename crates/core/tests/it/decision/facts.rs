//! Which variables are Buildkite's facts, and the form that each has to have.

use buildkite_gate_core::job::standard;

use crate::support::*;

/// Each of these `names` is a fact, which can have the `good` values and none of the `bad`.
#[track_caller]
fn have_form(names: &str, good: &[&str], bad: &[&str]) {
    for name in names.split_whitespace() {
        let name = match name.strip_prefix('$') {
            Some(name) => name.to_owned(),
            None => format!("BUILDKITE_{name}"),
        };
        assert!(standard::is_fact(&name), "{name}");
        for value in good.iter().chain(&[""]) {
            assert!(!standard::is_malformed(&name, value), "{name}={value}");
        }
        for value in bad {
            assert!(standard::is_malformed(&name, value), "{name}={value}");
        }
    }
}

#[test]
fn numbers_and_switches_have_nothing_for_a_shell_to_evaluate() {
    have_form(
        "BUILD_NUMBER REBUILT_FROM_BUILD_NUMBER TRIGGERED_FROM_BUILD_NUMBER GITHUB_COMMENT_ID \
        GITHUB_REVIEW_ID GITHUB_DEPLOYMENT_ID PARALLEL_JOB PARALLEL_JOB_COUNT RETRY_COUNT",
        &["0", "12"],
        &["a", "-1", "false"],
    );
    have_form("TIMEOUT", &["10", "false"], &["true", "a"]);
    have_form(
        "$BUILDKITE $CI PULL_REQUEST_USING_MERGE_REFSPEC PULL_REQUEST_DRAFT GITHUB_RELEASE_DRAFT \
        GITHUB_RELEASE_PRERELEASE CLEAN_CHECKOUT COMMIT_RESOLVED",
        &["true", "T", "1", "false", "FALSE", "0"],
        &["yes", "2"],
    );
}

#[test]
fn ids_addresses_and_refs_are_one_word() {
    have_form(
        "BUILD_ID REBUILT_FROM_BUILD_ID SOURCE TRIGGERED_FROM_BUILD_ID TRIGGERED_FROM_BUILD_PIPELINE_SLUG \
        UNBLOCKER_ID CLUSTER_ID ORGANIZATION_ID ORGANIZATION_SLUG PIPELINE_ID PIPELINE_PROVIDER \
        PIPELINE_SLUG PROJECT_PROVIDER GITHUB_REVIEW_STATE PULL_REQUEST_HEAD_COMMIT GITHUB_ACTION \
        GITHUB_CHECK_RUN_CONCLUSION GITHUB_DEPLOYMENT_STATUS_STATE GITHUB_EVENT MERGE_QUEUE_BASE_COMMIT \
        GROUP_ID STEP_ID AGENT_ID COMPUTE_TYPE JOB_ID",
        &["a-1_b.c"],
        &["a b", "a/b", "a:b"],
    );
    have_form(
        "BUILD_CREATOR_TEAMS UNBLOCKER_TEAMS PIPELINE_TEAMS",
        &["a-1:b"],
        &["a b", "a/b"],
    );
    have_form(
        "BUILD_URL PROJECT_SLUG",
        &["https://h.test/a-1"],
        &["a b", "a@b"],
    );
    have_form("REPO_SSH_HOST", &["git@h.test:22"], &["a b", "a/b"]);
    have_form(
        "PULL_REQUEST_BASE_BRANCH GITHUB_RELEASE_TAG MERGE_QUEUE_BASE_BRANCH",
        &["fix/é-(1)!"],
        &["-f", "a b", "a\tb", "a\x7f"],
    );
}

#[test]
fn only_free_text_has_several_lines() {
    have_form(
        "BRANCH COMMIT PULL_REQUEST TAG BUILD_AUTHOR_EMAIL BUILD_CREATOR_EMAIL UNBLOCKER_EMAIL \
        CLUSTER_NAME PIPELINE_DEFAULT_BRANCH REPO PULL_REQUEST_REPO GITHUB_DEPLOYMENT_ENVIRONMENT \
        GITHUB_DEPLOYMENT_STATUS_ENVIRONMENT GITHUB_DEPLOYMENT_TASK GROUP_KEY STEP_IDENTIFIER STEP_KEY \
        AGENT_NAME GIT_REMOTE_MIRROR_URL REFSPEC AGENT_META_DATA_QUEUE AGENT_META_DATA_OS",
        &["a (b)"],
        &["a\nb", "a\rb"],
    );
    have_form(
        "MESSAGE BUILD_AUTHOR BUILD_CREATOR UNBLOCKER PIPELINE_NAME PULL_REQUEST_LABELS \
        GITHUB_CHECK_RUN_NAME GITHUB_DEPLOYMENT_PAYLOAD ARTIFACT_PATHS COMMAND GROUP_LABEL LABEL \
        PLUGINS SCRIPT_PATH",
        &["a (b)\nc"],
        &[],
    );
}

#[test]
fn any_other_name_is_no_fact_and_has_no_form() {
    for (name, can_be_emptied) in [
        ("BUILDKITE_SOMETHING_NEW", true),
        ("BUILDKITE_SHELL", false),
        ("BUILDKITE_AGENT_META_DATA_A B", false),
        ("APP", false),
    ] {
        assert!(
            !standard::is_fact(name) && !job("").has_fact(name),
            "{name}"
        );
        assert!(!standard::is_malformed(name, "a\nb"), "{name}");
        assert_eq!(standard::can_be_emptied(name), can_be_emptied, "{name}");
    }
}

#[test]
fn a_build_has_a_fact_only_if_buildkite_could_have_given_it() {
    let release = "SOURCE=webhook; GITHUB_EVENT=release";
    for (variable, build, is_fact) in [
        ("MESSAGE=hi", "", true),
        ("LABEL=a", "", true),
        ("CLEAN_CHECKOUT=true", "", true),
        ("CLEAN_CHECKOUT=false", "", false),
        ("PULL_REQUEST_BASE_BRANCH=a", PULL_REQUEST, true),
        ("PULL_REQUEST_BASE_BRANCH=a", "", false),
        ("PULL_REQUEST_BASE_BRANCH=false", "", false),
        ("PULL_REQUEST_BASE_BRANCH=", "", true),
        ("PULL_REQUEST_DRAFT=false", "", true),
        ("PULL_REQUEST_DRAFT=true", "", false),
        ("GITHUB_RELEASE_TAG=v1", release, true),
        ("GITHUB_RELEASE_TAG=v1", "", false),
        ("GITHUB_RELEASE_TAG=", "", true),
        ("GITHUB_CHECK_RUN_NAME=a", release, false),
    ] {
        let (name, _) = variable.split_once('=').unwrap();
        let job = job(&format!("{build}; {variable}"));
        assert_eq!(
            job.has_fact(&format!("BUILDKITE_{name}")),
            is_fact,
            "{variable}; {build}"
        );
    }
}
