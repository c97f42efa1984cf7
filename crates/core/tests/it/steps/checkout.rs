//! The variables that a step's `checkout` keys give.

use buildkite_gate_core::evidence::Change::{Added, Changed, LeftOut};
use buildkite_gate_core::evidence::Difference::UnlistedSetting;
use buildkite_gate_core::steps::checkout_key_for;

use super::{files, step, steps, variable};

#[test]
fn checkout_keys_are_compared_as_variables() {
    let file = "{'checkout': {'submodules': false, 'depth': 1}, \
        'steps': [{'command': 'a', 'checkout': {'depth': 5, 'sparse': {'paths': ['a', 'b']}, 'skip': false}}]}";
    let honest = "GIT_CLONE_FLAGS=--depth=5; GIT_FETCH_FLAGS= --depth=5; GIT_SPARSE_CHECKOUT_PATHS=a,b; \
        SKIP_CHECKOUT=false; GIT_SUBMODULES=false";
    let with = |more: &str| format!("{honest}; {more}");
    files(&[file], "")
        .admit(honest)
        .admit(&with("GIT_CLONE_FLAGS= --depth=5"))
        .refuse(
            &with("GIT_CLONE_FLAGS=--depth=5 -u hunter2"),
            variable(Changed, "BUILDKITE_GIT_CLONE_FLAGS"),
        )
        .refuse(
            &with("SKIP_CHECKOUT=true"),
            variable(Changed, "BUILDKITE_SKIP_CHECKOUT"),
        )
        .refuse(
            &with("-GIT_SUBMODULES"),
            variable(LeftOut, "BUILDKITE_GIT_SUBMODULES"),
        );
    assert_eq!(
        checkout_key_for("BUILDKITE_GIT_CLONE_FLAGS"),
        Some("flags.clone")
    );
    assert_eq!(checkout_key_for("BUILDKITE_SHELL"), None);
}

#[test]
fn skipping_the_checkout_and_flags_for_git_have_to_be_listed() {
    let listing = "env_only = ['BUILDKITE_SKIP_CHECKOUT', 'BUILDKITE_GIT_CLEAN_FLAGS', 'BUILDKITE_BOOTSTRAP_PHASES']";
    for (file, name, value) in [
        (
            "{'steps': [{'command': 'a', 'checkout': {'skip': true}}]}",
            "SKIP_CHECKOUT",
            "true",
        ),
        (
            "{'checkout': {'skip': true}, 'steps': [{'command': 'a'}]}",
            "SKIP_CHECKOUT",
            "true",
        ),
        (
            "{'env': {'BUILDKITE_SKIP_CHECKOUT': '1'}, 'steps': [{'command': 'a'}]}",
            "SKIP_CHECKOUT",
            "1",
        ),
        (
            "{'steps': [{'command': 'a', 'env': {'BUILDKITE_BOOTSTRAP_PHASES': 'command'}}]}",
            "BOOTSTRAP_PHASES",
            "command",
        ),
        (
            "{'steps': [{'command': 'a', 'env': {'BUILDKITE_BOOTSTRAP_PHASES': 'false'}}]}",
            "BOOTSTRAP_PHASES",
            "false",
        ),
        (
            "{'steps': [{'command': 'a', 'checkout': {'flags': {'clean': '-n'}}}]}",
            "GIT_CLEAN_FLAGS",
            "-n",
        ),
    ] {
        let job = format!("{name}={value}");
        files(&[file], "env_only = 'BUILDKITE_*'")
            .refuse(&job, UnlistedSetting(format!("BUILDKITE_{name}")));
        files(&[file], listing).admit(&job);
    }
}

#[test]
fn a_depth_is_a_number_after_the_other_flags() {
    step("{'command': 'a', 'checkout': {'depth': '1 -u x'}}").refuse_for(
        "GIT_CLONE_FLAGS=--depth=1 -u x; GIT_FETCH_FLAGS=--depth=1 -u x",
        &[
            variable(Added, "BUILDKITE_GIT_CLONE_FLAGS"),
            variable(Added, "BUILDKITE_GIT_FETCH_FLAGS"),
        ],
    );
    steps(
        "{'command': 'a', 'checkout': {'depth': 1, 'flags': {'clone': '-v'}}}",
        "env_only = 'BUILDKITE_GIT_CLONE_FLAGS'",
    )
    .admit("GIT_CLONE_FLAGS=-v --depth=1; GIT_FETCH_FLAGS=--depth=1");
}
