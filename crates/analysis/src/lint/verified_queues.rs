//! Rules without `queues` that open a queue which another rule verifies. Rules add up.

use buildkite_gate_core::policy::{Condition, Effect, Fact, Pattern, Policy, Rule};
use buildkite_gate_report::diagnostic::Diagnostic;
use jiff::Timestamp;

use super::Warning;
use crate::solver::{Answer, RuleInPolicy, Solver, WORK_LIMIT, rules_of};

pub(crate) fn warnings(policy: &Policy, now: Timestamp) -> Vec<Diagnostic> {
    let solver = Solver::new(now, WORK_LIMIT / 50);
    let denies = rules_of(policy, Effect::Deny);
    let mut guards: Vec<(&Rule, &Vec<Pattern>)> = Vec::new();
    for rule in policy.rules_that(Effect::Allow) {
        if let Some(queues) = rule.patterns(Fact::Queue)
            && strictness(rule) > 0
        {
            guards.push((rule, queues));
        }
    }

    let mut warnings = Vec::new();
    for open in rules_of(policy, Effect::Allow) {
        if open.rule.patterns(Fact::Queue).is_some() {
            continue;
        }
        for (guard, queues) in &guards {
            if strictness(guard) <= strictness(open.rule) {
                continue;
            }
            let on_its_queues = Rule {
                effect: Effect::Allow,
                conditions: vec![Condition::Fact(Fact::Queue, queues.to_vec())],
                switches: open.rule.switches,
                starts: Some(now),
                ..Rule::default()
            };
            let on_its_queues = RuleInPolicy {
                rule: &on_its_queues,
                ..open
            };
            if let Ok(Answer::Found(example)) = solver.apart().find(&[open, on_its_queues], &denies)
                && let Some(queue) = example.queue
            {
                let rule = guard.name.clone();
                warnings
                    .push(Warning::OpensVerifiedQueue { queue, rule }.at(open.rule.span.clone()));
                break;
            }
        }
    }
    warnings
}

/// How much a rule checks: nothing, the commit, or the step too.
fn strictness(rule: &Rule) -> u8 {
    u8::from(rule.switches.verify_commit) + u8::from(rule.reviewed_steps().is_some())
}
