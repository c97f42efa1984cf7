//! How rules and queues make one verdict.

use buildkite_gate_core::decision::Verdict::{Allow, AllowIfVerified, Deny};
use buildkite_gate_core::decision::{Decision, Evaluator, decide_trial};
use buildkite_gate_core::evidence::Evidence;

use super::ON_MAIN;
use crate::support::*;

fn names_of_rules<'a>(decision: &Decision<'a>) -> Vec<&'a str> {
    decision
        .rules()
        .iter()
        .map(|rule| rule.name.as_str())
        .collect()
}

#[test]
fn a_job_needs_an_allow_rule_and_no_deny_rule() {
    decides("", &[("", Deny)]);
    decides(
        "[[allow]] | teams = 'ops' | pipelines = 'deploy-*' | [[deny]] | branches = 'old' | sources = 'ui'",
        &[
            ("", Allow),
            ("PIPELINE_SLUG=other", Deny),
            ("BRANCH=old", Deny),
            ("BRANCH=old; SOURCE=api", Allow),
        ],
    );
}

#[test]
fn an_exception_takes_all_of_its_conditions() {
    decides(
        "[[allow]] | anyone = true | unless = { branches = 'old', sources = 'ui' }",
        &[
            ("", Allow),
            ("BRANCH=old", Deny),
            ("BRANCH=old; SOURCE=api", Allow),
        ],
    );
}

#[test]
fn a_rule_is_in_force_from_starts_up_to_but_not_including_expires() {
    for (times, expected) in [
        ("starts = 2030-06-01", Allow),
        ("starts = 2030-06-01T00:00:00.001Z", Deny),
        ("expires = 2030-06-01", Deny),
        ("expires = 2030-06-01T10:00:01+10:00", Allow),
        ("expires = 9999-12-31", Allow),
    ] {
        decides(
            &format!("[[allow]] | anyone = true | {times}"),
            &[("", expected)],
        );
    }
}

#[test]
fn the_organization_has_to_be_the_policys() {
    let policy = "organization = ' Acme ' | [[allow]] | anyone = true";
    decides(
        policy,
        &[
            ("", Allow),
            ("ORGANIZATION_SLUG=acme2", Deny),
            ("-ORGANIZATION_SLUG", Deny),
        ],
    );
}

#[test]
fn a_rule_that_has_not_started_stays_out_of_force_whenever_it_expires() {
    let rule = "[[allow]] | anyone = true | expires = 2031-01-01";
    decides(&format!("{rule} | starts = 2030-01-01"), &[("", Allow)]);
    decides(&format!("{rule} | starts = 2030-07-01"), &[("", Deny)]);
}

#[test]
fn a_queue_takes_its_best_rule_and_an_agent_its_worst_queue() {
    decides(
        &format!(
            "{ON_MAIN} | verify_commit = true | queues = ['a', 'b'] | [[allow]] | anyone = true | queues = ['b', 'c']"
        ),
        &[
            ("AGENT_META_DATA_QUEUE=a", AllowIfVerified),
            ("AGENT_META_DATA_QUEUE=b", Allow),
            ("AGENT_META_DATA_QUEUE=b,c", Allow),
            ("AGENT_META_DATA_QUEUE=a,c", AllowIfVerified),
            ("AGENT_META_DATA_QUEUE=a,d", Deny),
        ],
    );
    assert_eq!(
        [Allow, AllowIfVerified, Deny].map(|verdict| verdict.word()),
        ["allow", "allow", "deny"]
    );
}

#[test]
fn a_decision_names_its_rules_and_the_queue_that_refused() {
    let policy = policy(
        "[[allow]] | anyone = true | queues = ['a', 'c', 'd'] | [[deny]] | queues = 'c' | [[allow]] | teams = 'ops' | queues = 'a'",
    );
    for (queues, rules, refusing) in [
        ("a,d", &["allow #1", "allow #2"][..], None),
        ("a,b", &[], Some("b")),
        ("a,b,c", &["deny #1"], Some("c")),
    ] {
        let job = job(&format!("AGENT_META_DATA_QUEUE={queues}"));
        let decision = decision(&policy, &job, Evidence::NONE);
        assert_eq!(names_of_rules(&decision), rules);
        assert_eq!(
            decision.refusing_queue().and_then(|result| result.queue),
            refusing
        );
    }
}

#[test]
fn each_further_queue_counts_against_the_work_limit() {
    let policy = policy("[[allow]] | anyone = true");
    for (queues, limit, is_decided) in [
        ("a", 0, true),
        ("a,b", 399, false),
        ("a,b,c", 799, false),
        ("a,b,c", 800, true),
    ] {
        let job = job(&format!("AGENT_META_DATA_QUEUE={queues}"));
        let evaluator = Evaluator::new(&job, Evidence::NONE, now(), None).with_work_limit(limit);
        assert_eq!(
            evaluator.decide(&policy).is_ok(),
            is_decided,
            "{queues} {limit}"
        );
    }
}

#[test]
fn the_quick_way_keeps_just_the_rules_that_match() {
    let policy = policy(
        "[[allow]] | teams = 'dev' | [[allow]] | teams = 'ops' | [[allow]] | teams = 'ops' | unless.branches = 'main'",
    );
    let job = job("");
    let evaluator = Evaluator::new(&job, Evidence::NONE, now(), None);
    let decision = evaluator
        .decide_keeping(&policy, Evaluator::matches)
        .unwrap();
    assert_eq!(decision.queues[0].rules.len(), 1);
    assert_eq!(names_of_rules(&decision), ["allow #2"]);
}

#[test]
fn a_rule_on_trial_admits_nothing_and_speaks_only_of_its_own_place() {
    let lines = format!(
        "{ON_MAIN} | verify_commit = true | mode = 'audit' | pipelines = 'deploy-*' | queues = 'production'"
    );
    decides(&lines, &[("", Deny)]);
    let policy = policy(&lines);
    for (changes, expected) in [
        ("", Some(AllowIfVerified)),
        ("AGENT_META_DATA_QUEUE=ci,production", Some(AllowIfVerified)),
        ("BRANCH=other", Some(Deny)),
        ("AGENT_META_DATA_QUEUE=ci", None),
        ("PIPELINE_SLUG=other", None),
    ] {
        let job = job(changes);
        let trial = decide_trial(&policy, &policy.trials[0], &job, Evidence::NONE, now()).unwrap();
        assert_eq!(trial.map(|trial| trial.verdict()), expected, "{changes}");
    }
}
