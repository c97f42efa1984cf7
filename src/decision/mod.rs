//! Holds a job against a policy. No I/O, no clock, no printing.
//!
//! A [`Decision`] keeps what was found for every condition of every rule. The verdict and the
//! explanation are both read off that one record, so they cannot disagree.

mod condition;

use jiff::Timestamp;

pub use condition::{Check, Finding, Reason};

use crate::job::Job;
use crate::policy::{Condition, Directory, Effect, Policy, Rule};

#[must_use]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Allow,
    Deny,
}

#[must_use]
pub struct Decision<'a> {
    pub policy: &'a Policy,
    pub job: &'a Job,
    pub wrong_organization: bool,
    /// One for each of the agent's queues, or one for the unknown queue. Never empty.
    pub queues: Vec<OnQueue<'a>>,
}

pub struct OnQueue<'a> {
    /// `None` when the queue is unknown.
    pub queue: Option<&'a str>,
    /// One for each rule, in file order.
    pub trials: Vec<Trial<'a>>,
}

/// One rule, held against the job on one queue.
pub struct Trial<'a> {
    pub rule: &'a Rule,
    pub period: Period,
    /// The job is a fork build, and this is an allow rule without `allow_forks`.
    pub shuts_out_fork: bool,
    pub conditions: Vec<Check<'a>>,
    pub unless: Vec<Check<'a>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Period {
    InForce,
    Starts(Timestamp),
    Expired(Timestamp),
}

/// All that a rule is held against.
#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub job: &'a Job,
    pub queue: Option<&'a str>,
    pub at: Timestamp,
    pub directory: Option<&'a Directory>,
}

pub fn decide<'a>(policy: &'a Policy, job: &'a Job, at: Timestamp) -> Decision<'a> {
    decide_among(policy, job, at, |_, _| true)
}

/// The same verdict and deciding rules, sooner, but with no trials of the rules that plainly do not
/// match, and so nothing to explain a denial by.
pub fn decide_briefly<'a>(policy: &'a Policy, job: &'a Job, at: Timestamp) -> Decision<'a> {
    decide_among(policy, job, at, |rule, case| {
        let finding = |condition| Check::new(condition, rule.effect.positions().0, rule.switches, case).finding;
        !rule.conditions.iter().any(|condition| matches!(finding(condition), Finding::Fails(_)))
    })
}

fn decide_among<'a>(
    policy: &'a Policy,
    job: &'a Job,
    at: Timestamp,
    is_tried: fn(&Rule, Case) -> bool,
) -> Decision<'a> {
    let on_queue = |queue| {
        let case = Case { job, queue, at, directory: policy.directory.as_ref() };
        OnQueue {
            queue,
            trials: policy
                .rules
                .iter()
                .filter(|rule| is_tried(rule, case))
                .map(|rule| Trial::new(rule, case))
                .collect(),
        }
    };
    Decision {
        policy,
        job,
        wrong_organization: policy
            .organization
            .as_ref()
            .is_some_and(|slug| !slug.eq_ignore_ascii_case(&job.organization)),
        queues: match job.queues.as_slice() {
            [] => vec![on_queue(None)],
            queues => queues.iter().map(|queue| on_queue(Some(queue))).collect(),
        },
    }
}

impl<'a> Decision<'a> {
    /// An agent's queues share one host, so the job has to be allowed on each.
    pub fn verdict(&self) -> Verdict {
        if !self.wrong_organization && self.queues.iter().all(OnQueue::admits) { Verdict::Allow } else { Verdict::Deny }
    }

    /// The rules that decided, in file order: every matching deny rule, or for an allowed job
    /// every matching allow rule.
    pub fn rules(&self) -> Vec<&'a Rule> {
        let effect = match self.verdict() {
            Verdict::Allow => Effect::Allow,
            Verdict::Deny => Effect::Deny,
        };
        let mut rules: Vec<_> =
            self.queues.iter().flat_map(|queue| queue.matching(effect)).map(|trial| trial.rule).collect();
        rules.sort_by_key(|rule| rule.span.start);
        rules.dedup_by_key(|rule| rule.span.start);
        rules
    }
}

impl<'a> OnQueue<'a> {
    pub fn admits(&self) -> bool {
        self.matching(Effect::Allow).next().is_some() && self.matching(Effect::Deny).next().is_none()
    }

    pub fn matching(&self, effect: Effect) -> impl Iterator<Item = &Trial<'a>> {
        self.trials.iter().filter(move |trial| trial.rule.effect == effect && trial.matches())
    }
}

impl<'a> Trial<'a> {
    pub fn new(rule: &'a Rule, case: Case) -> Self {
        let check = |conditions: &'a [Condition], position| {
            conditions.iter().map(|condition| Check::new(condition, position, rule.switches, case)).collect()
        };
        let (position, unless_position) = rule.effect.positions();
        Self {
            rule,
            period: match (rule.starts, rule.expires) {
                (Some(starts), _) if case.at < starts => Period::Starts(starts),
                (_, Some(expires)) if case.at >= expires => Period::Expired(expires),
                _ => Period::InForce,
            },
            shuts_out_fork: case.job.fork && rule.effect == Effect::Allow && !rule.switches.allow_forks,
            conditions: check(&rule.conditions, position),
            unless: check(&rule.unless, unless_position),
        }
    }

    pub fn matches(&self) -> bool {
        self.matches_when(Check::holds)
    }

    pub fn matches_when(&self, holds: impl Fn(&Check<'a>) -> bool + Copy) -> bool {
        self.period == Period::InForce
            && !self.shuts_out_fork
            && self.conditions.iter().all(holds)
            && !self.is_excepted_when(holds)
    }

    /// Whether the rule has an `unless` that matches.
    pub fn is_excepted(&self) -> bool {
        self.is_excepted_when(Check::holds)
    }

    fn is_excepted_when(&self, holds: impl Fn(&Check<'a>) -> bool) -> bool {
        !self.unless.is_empty() && self.unless.iter().all(holds)
    }
}

impl Verdict {
    pub fn word(self) -> &'static str {
        match self {
            Self::Allow => "allow",
            Self::Deny => "deny",
        }
    }
}
