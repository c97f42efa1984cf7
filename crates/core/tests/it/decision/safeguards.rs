//! All that `verify_commit` and `verify_steps` ask of a job.

use buildkite_gate_core::decision::Verdict::{Allow, AllowIfVerified, Deny};
use buildkite_gate_core::evidence::{CommitCheck, Evidence, PinFailure, StepCheck};

use super::ON_MAIN;
use crate::support::*;

/// A value with a later line that could pass for a plugin's setting.
const FORGED: &str = "a\nBUILDKITE_PLUGIN_A=1";

fn verifying_commit(more: &str) -> String {
    format!("{ON_MAIN} | verify_commit = true | {more}")
}

fn verifying_steps(more: &str) -> String {
    format!("{ON_MAIN} | verify_steps = '*.yml' | {more}")
}

fn evidence(commit: CommitCheck, step: StepCheck) -> Evidence {
    Evidence {
        directory: None,
        commit,
        step,
    }
}

#[test]
fn only_a_commit_that_has_passed_is_admitted() {
    for (commit, verdict) in [
        (CommitCheck::Unchecked, AllowIfVerified),
        (CommitCheck::Passed, Allow),
        (CommitCheck::Failed, Deny),
        (CommitCheck::NoSuchRef, Deny),
        (CommitCheck::Malformed, Deny),
        (CommitCheck::Unpinnable(PinFailure::OddName), Deny),
        (CommitCheck::Impossible, Deny),
    ] {
        decides_by(
            &evidence(commit, StepCheck::Unchecked),
            &verifying_commit(""),
            &[("", verdict), ("BRANCH=other", Deny)],
        );
    }
    decides(
        &verifying_commit(""),
        &[
            (&format!("COMMIT={COMMIT}"), AllowIfVerified),
            ("COMMIT=HEAD", AllowIfVerified),
            ("COMMIT=0123abc", Deny),
            ("SOURCE=webhook; GITHUB_EVENT=deployment", AllowIfVerified),
            ("REFSPEC=x", Deny),
        ],
    );
}

#[test]
fn a_step_has_to_be_checked_as_well_as_its_commit() {
    let described = || StepCheck::Described("a.yml".to_owned());
    for (commit, step, verdict) in [
        (CommitCheck::Passed, StepCheck::Unchecked, AllowIfVerified),
        (
            CommitCheck::Passed,
            StepCheck::Checked(Vec::new()),
            AllowIfVerified,
        ),
        (CommitCheck::Passed, StepCheck::Failed, Deny),
        (CommitCheck::Passed, described(), Allow),
        (
            CommitCheck::Passed,
            StepCheck::Described("a.txt".to_owned()),
            Deny,
        ),
        (CommitCheck::Unchecked, described(), AllowIfVerified),
        (CommitCheck::Failed, described(), Deny),
    ] {
        decides_by(
            &evidence(commit, step),
            &verifying_steps(""),
            &[("", verdict)],
        );
    }
}

#[test]
fn a_build_may_add_only_what_the_rule_lists() {
    let listing = "env_only = ['APP_*', 'BUILDKITE_SHELL', 'BUILDKITE_GIT_*']";
    let forged = format!("SOMETHING_NEW={FORGED}");
    let cases = [
        ("$APP_A=1; SHELL=sh; $CI=true; SOMETHING_NEW=1", Allow),
        ("$OTHER=1", Deny),
        ("GIT_CLONE_FLAGS=-v", Deny),
        ("PLUGIN_DOCKER_IMAGE=a", Deny),
        ("BUILD_NUMBER=a[1]", Deny),
        (&forged, Deny),
    ];
    let checked = evidence(
        CommitCheck::Passed,
        StepCheck::Described("a.yml".to_owned()),
    );
    decides_by(&checked, &verifying_commit(listing), &cases);
    decides_by(&checked, &verifying_steps(listing), &cases);
}

#[test]
fn without_reviewed_steps_artifacts_stay_in_the_checkout_and_plugins_are_listed() {
    decides(
        &verifying_commit(""),
        &[
            ("ARTIFACT_PATHS=logs/*", AllowIfVerified),
            ("ARTIFACT_PATHS=/etc/*", Deny),
            ("PLUGINS=['docker']", Deny),
        ],
    );
}

#[test]
fn a_tags_job_names_a_branch_that_is_known_and_harmless() {
    decides(
        &verifying_commit("tags = 'v*'"),
        &[
            ("", AllowIfVerified),
            ("TAG=v1; BRANCH=v1", AllowIfVerified),
            ("TAG=v1; BRANCH=", AllowIfVerified),
            (
                "TAG=v1; BRANCH=; PIPELINE_DEFAULT_BRANCH=trunk",
                AllowIfVerified,
            ),
            ("TAG=v1; BRANCH=main", AllowIfVerified),
            (
                "TAG=v1; BRANCH=trunk; PIPELINE_DEFAULT_BRANCH=trunk",
                AllowIfVerified,
            ),
            ("TAG=v1; BRANCH=other", Deny),
            (
                "TAG=v1; BRANCH=FETCH_HEAD; PIPELINE_DEFAULT_BRANCH=FETCH_HEAD",
                Deny,
            ),
        ],
    );
}

#[test]
fn no_later_line_of_a_value_may_pass_for_a_plugins_setting() {
    decides(
        &verifying_commit(""),
        &[
            ("MESSAGE=a\nb", AllowIfVerified),
            ("MESSAGE=BUILDKITE_PLUGIN_A=1\nb", AllowIfVerified),
            ("MESSAGE=a\nsee BUILDKITE_PLUGIN_A=1", AllowIfVerified),
            ("MESSAGE=a\nBUILDKITE_PLUGIN_A=1", Deny),
            ("MESSAGE=a\r  BUILDKITE_PLUGIN_A=1", Deny),
            ("MESSAGE=a\\\nBUILDKITE_PLU\\GIN_A=1", Deny),
            ("MESSAGE=a\nBUILDKITE_\\\nPLUGIN_A=1", Deny),
            (
                &format!("COMMAND={FORGED}; SCRIPT_PATH={FORGED}"),
                AllowIfVerified,
            ),
            (&format!("SCRIPT_PATH={FORGED}"), Deny),
            (&format!("COMMAND={FORGED}; MESSAGE={FORGED}"), Deny),
        ],
    );
}

#[test]
fn such_a_line_has_to_be_spelt_out_by_the_rule_or_left_to_the_step() {
    let note = format!("$NOTE={FORGED}");
    let spelt_out = format!("env.NOTE = {FORGED:?} | env_only = 'OTHER'");
    for rule in [verifying_commit, verifying_steps] {
        decides(&rule("env.NOTE = '*'"), &[(&note, Deny)]);
        decides(
            &rule(&spelt_out),
            &[
                (&note, AllowIfVerified),
                (&format!("{note}; $OTHER={FORGED}"), Deny),
            ],
        );
    }
    decides(
        &verifying_steps(""),
        &[
            (&note, AllowIfVerified),
            (&format!("MESSAGE={FORGED}"), Deny),
        ],
    );
}
