//! What a decision asks the host to check, and to empty.

use buildkite_gate_core::decision::Verdict::{Allow, AllowIfVerified, Deny};
use buildkite_gate_core::evidence::{
    CommitCheck, Evidence, FoundStep, StepCheck, StepName, StepResult,
};
use buildkite_gate_core::policy::{Policy, ReviewedSteps};

use super::ON_MAIN;
use crate::support::*;

const NOT_FOUND: StepResult = StepResult::NotFound {
    nearest: None,
    passed_over: Vec::new(),
};

fn found(strays: &[&str]) -> StepResult {
    StepResult::Found(FoundStep {
        name: StepName {
            file: "a.yml".to_owned(),
            name: "Deploy".to_owned(),
        },
        strays: strays.iter().map(|&name| name.to_owned()).collect(),
        secrets: Vec::new(),
    })
}

fn steps_of(policy: &Policy, rule: usize) -> ReviewedSteps {
    policy.rules[rule].reviewed_steps().unwrap().clone()
}

fn strays(policy: &Policy, changes: &str, step: &StepCheck) -> Vec<String> {
    let job = job(changes);
    decision(policy, &job, Evidence::NONE)
        .rests_on()
        .strays(&job, step)
}

#[test]
fn only_a_verdict_that_is_not_final_needs_anything() {
    let policy = policy(&format!(
        "{ON_MAIN} | verify_commit = true | [[allow]] | teams = 'admins'"
    ));
    for changes in ["BRANCH=other", "BUILD_CREATOR_TEAMS=admins"] {
        assert!(
            decision(&policy, &job(changes), Evidence::NONE)
                .needs()
                .is_none(),
            "{changes}"
        );
    }
    let job = job("AGENT_META_DATA_QUEUE=a,b");
    let needs = decision(&policy, &job, Evidence::NONE).needs().unwrap();
    assert_eq!(needs.rule_names(), [["allow #1"], ["allow #1"]]);
    assert_eq!(needs.refs()[0].branches[0].text(), "main");
    assert!(needs.steps().is_empty());
}

#[test]
fn only_a_rule_that_verifies_takes_a_branch_to_be_reviewed() {
    let policy = policy(&format!(
        "[[allow]] | anyone = true | queues = 'a' | branches = '*' | {ON_MAIN} | verify_commit = true | queues = 'b'"
    ));
    let job = job("AGENT_META_DATA_QUEUE=a,b");
    let refs = decision(&policy, &job, Evidence::NONE).rests_on().refs();
    assert_eq!(
        Vec::from_iter(refs.iter().map(|refs| refs.branches[0].text())),
        ["main"]
    );
}

#[test]
fn steps_are_needed_on_each_queue_where_no_rule_does_without_them() {
    let policy = policy(&format!(
        "{ON_MAIN} | verify_steps = 'a.yml' | {ON_MAIN} | verify_steps = 'b.yml' | queues = 'b' | \
        {ON_MAIN} | verify_commit = true | queues = 'c'"
    ));
    for (queues, files) in [
        ("a", &["a.yml"][..]),
        ("a,b", &["a.yml", "b.yml"]),
        ("c", &[]),
        ("c,d", &["a.yml"]),
    ] {
        let job = job(&format!("AGENT_META_DATA_QUEUE={queues}"));
        let steps = decision(&policy, &job, Evidence::NONE)
            .needs()
            .unwrap()
            .steps();
        let needed: Vec<&str> = steps.iter().map(|steps| steps.files[0].text()).collect();
        assert_eq!(needed, files, "{queues}");
    }
}

#[test]
fn what_was_found_for_one_rule_says_nothing_of_another() {
    let lines = format!(
        "{ON_MAIN} | verify_steps = 'a.yml' | queues = 'a' | {ON_MAIN} | verify_steps = 'b.yml' | queues = 'b'"
    );
    let policy = policy(&lines);
    for (result, verdict, name) in [(found(&[]), Allow, Some("Deploy")), (NOT_FOUND, Deny, None)] {
        let evidence = Evidence {
            directory: None,
            commit: CommitCheck::Passed,
            step: StepCheck::Checked(vec![(steps_of(&policy, 0), result)]),
        };
        decides_by(
            &evidence,
            &lines,
            &[
                ("AGENT_META_DATA_QUEUE=a", verdict),
                ("AGENT_META_DATA_QUEUE=b", AllowIfVerified),
            ],
        );
        assert_eq!(evidence.step.found().map(|step| step.name.as_str()), name);
    }
}

#[test]
fn a_stray_is_a_name_of_buildkites_that_is_neither_a_fact_nor_listed() {
    let job = "NEW_A=1; OTHER=1; MESSAGE=hi; $CI=true";
    for (listing, expected) in [
        ("", &["BUILDKITE_NEW_A", "BUILDKITE_OTHER"][..]),
        (
            "env_only = 'BUILDKITE_*'",
            &["BUILDKITE_NEW_A", "BUILDKITE_OTHER"],
        ),
        ("env_only = 'BUILDKITE_NEW_*'", &["BUILDKITE_OTHER"]),
        ("env.BUILDKITE_OTHER = '*'", &["BUILDKITE_NEW_A"]),
    ] {
        let policy = policy(&format!("{ON_MAIN} | verify_commit = true | {listing}"));
        assert_eq!(
            strays(&policy, job, &StepCheck::Unchecked),
            expected,
            "{listing}"
        );
    }
    assert!(strays(&policy(ON_MAIN), job, &StepCheck::Unchecked).is_empty());
}

#[test]
fn a_job_keeps_what_its_best_rule_leaves_it_on_every_queue() {
    let policy = policy(&format!(
        "{ON_MAIN} | verify_commit = true | {ON_MAIN} | verify_steps = 'a.yml' | queues = 'a' | {ON_MAIN} | queues = 'b'"
    ));
    let both = ["BUILDKITE_X", "BUILDKITE_Y"];
    let checked = |result| StepCheck::Checked(vec![(steps_of(&policy, 1), result)]);
    for (queues, step, expected) in [
        ("a", StepCheck::Unchecked, &both[..]),
        ("a", checked(NOT_FOUND), &both),
        ("a", checked(found(&["BUILDKITE_Y"])), &["BUILDKITE_Y"]),
        ("b", StepCheck::Unchecked, &[]),
        ("b,c", StepCheck::Unchecked, &both),
    ] {
        let job = format!("X=1; Y=1; AGENT_META_DATA_QUEUE={queues}");
        assert_eq!(strays(&policy, &job, &step), expected, "{queues} {step:?}");
    }
}

#[test]
fn a_step_that_is_only_described_sets_no_variable() {
    let policy = policy(&format!("{ON_MAIN} | verify_steps = 'a.yml'"));
    let described = StepCheck::Described("a.yml".to_owned());
    assert_eq!(strays(&policy, "X=1", &described), ["BUILDKITE_X"]);
}
