//! Who may run what, where, and on which terms.

use buildkite_gate_core::decision::Evaluator;
use buildkite_gate_core::evidence::{DirectoryFacts, Evidence, Membership};
use buildkite_gate_core::job::{Job, Person, source};
use buildkite_gate_core::policy::{Condition, Effect, Policy, Position, Rule, Switches};
use buildkite_gate_core::snapshot::Snapshot;
use jiff::Timestamp;

use crate::solver::{RuleInPolicy, Solver, Undecided, WORK_LIMIT, rules_of};

/// An allow rule that matches some of the jobs that were asked about.
pub struct Grant<'a> {
    /// The allow rule. Deny rules may stop every one of its jobs.
    pub rule: &'a Rule,
    /// The deny rules that stop some of the jobs that it would allow.
    pub cut_by: Vec<&'a Rule>,
}

/// The jobs that a question is about, as a rule.
pub fn question(conditions: Vec<Condition>, from: Timestamp) -> Rule {
    let switches = Switches {
        allow_unverified: true,
        allow_forks: true,
        allow_self_approval: true,
        verify_commit: true,
    };
    Rule {
        effect: Effect::Allow,
        starts: Some(from),
        switches,
        conditions,
        ..Rule::default()
    }
}

/// The allow rules that match some job of `question`, in the policy's order. Where the solver cannot
/// tell, a grant or a denial is listed rather than left out, and the second value says why.
pub fn grants<'a>(
    policy: &'a Policy,
    question: &'a Rule,
    now: Timestamp,
) -> (Vec<Grant<'a>>, Option<Undecided>) {
    let (mut solver, mut undecided) = (Solver::new(now, WORK_LIMIT), None);
    let mut or_yes = |answer: Result<bool, Undecided>| {
        answer
            .inspect_err(|&why| undecided = Some(why))
            .unwrap_or(true)
    };
    let (asked, denies) = (
        RuleInPolicy {
            rule: question,
            directory: policy.directory.as_ref(),
        },
        rules_of(policy, Effect::Deny),
    );
    let mut grants = Vec::new();
    for allow in rules_of(policy, Effect::Allow) {
        // A member of the team could also be in any other, so the rule has to name this one.
        if let (Some(wanted), Some(named)) = (question.creator(), allow.rule.creator())
            && ![&named.teams, &named.maintainers]
                .iter()
                .any(|teams| or_yes(solver.share_a_team(&wanted.teams, teams)))
        {
            continue;
        }
        let mut can_meet = |rules: &[RuleInPolicy<'a>]| {
            or_yes(
                solver
                    .find(rules, &[])
                    .map(|answer| answer.example().is_some()),
            )
        };
        if can_meet(&[allow, asked]) {
            let cut_by = denies
                .iter()
                .filter(|&&deny| can_meet(&[allow, deny, asked]))
                .map(|deny| deny.rule)
                .collect();
            grants.push(Grant {
                rule: allow.rule,
                cut_by,
            });
        }
    }
    (grants, undecided)
}

/// For each grant, the members whom it names, or `None` if it is for anyone.
pub fn people(policy: &Policy, grants: &[Grant], snapshot: &Snapshot) -> Vec<Option<Vec<String>>> {
    let at = snapshot.taken_at;
    let mut emails: Vec<_> = grants
        .iter()
        .map(|grant| grant.rule.creator().map(|_| Vec::new()))
        .collect();
    for (member, place) in snapshot.members.iter().zip(0..) {
        let teams = snapshot
            .teams_of(place)
            .filter(|team| !team.secret)
            .map(|team| team.slug.clone())
            .collect();
        let facts = DirectoryFacts {
            taken_at: at,
            creator: snapshot.membership(place),
            approver: Membership::default(),
            access: None,
        };
        let creator = Person {
            email: member.email.0.to_string(),
            teams,
        };
        let job = Job {
            creator,
            source: source::UI.into(),
            ..Job::default()
        };
        let evidence = Evidence::of_directory(Some(facts));
        let mut evaluator = Evaluator::new(&job, &evidence, at, policy.directory.as_ref());
        for (Grant { rule, .. }, emails) in grants.iter().zip(&mut emails) {
            let mut who = rule
                .conditions
                .iter()
                .filter(|condition| matches!(condition, Condition::Creator(_)));
            if who.any(|condition| {
                evaluator
                    .condition(condition, Position::Granting, rule.switches)
                    .is_ok_and(|result| result.holds())
            }) {
                emails
                    .iter_mut()
                    .for_each(|emails| emails.push(job.creator.email.clone()));
            }
        }
    }
    emails
}
