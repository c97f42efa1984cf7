//! Holds a job against a policy.
//!
//! A [`Decision`] keeps what was found for every condition of every rule. The verdict and the
//! explanation are both read from that one record, so they cannot disagree.

mod condition;
mod finding;
mod needs;

pub use condition::{Evaluator, plugin_is_listed, unreviewed_lines};
pub use finding::{ConditionResult, Doubt, Finding};
use jiff::Timestamp;
pub use needs::Needs;

use crate::evidence::Evidence;
use crate::job::Job;
use crate::policy::pattern::WorkLimit;
use crate::policy::{Condition, Effect, Policy, Position, Rule};

/// What a rule or a condition costs on each queue after the first. That bounds its memory too.
const STEPS_TO_KEEP_A_RESULT: usize = 400;

/// Whether a job may run.
#[must_use]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It may run.
    Allow,
    /// It may run if its commit is good, and perhaps its step, which nobody has checked yet. This does not admit it.
    AllowIfVerified,
    /// It may not run.
    Deny,
}

/// Every rule of a policy, evaluated for one job.
#[must_use]
#[derive(Clone)]
pub struct Decision<'a> {
    /// The policy that decided.
    pub policy: &'a Policy,
    /// The job that was decided.
    pub job: &'a Job,
    /// What was known of it besides.
    pub evidence: &'a Evidence,
    /// The time that it was decided for.
    pub at: Timestamp,
    /// One result for each of the agent's queues, or a single one if the queue is unknown.
    pub queues: Vec<QueueResult<'a>>,
    /// How much of the work limit it took.
    pub work: usize,
}

/// Every rule of a policy, evaluated for one job on one queue.
#[derive(Clone)]
pub struct QueueResult<'a> {
    /// `None` when the queue is unknown.
    pub queue: Option<&'a str>,
    /// One result for each rule, in the order of the file.
    pub rules: Vec<RuleResult<'a>>,
}

/// One rule, evaluated for one job on one queue.
#[derive(Clone)]
pub struct RuleResult<'a> {
    /// The rule, as the policy has it.
    pub rule: &'a Rule,
    /// Whether the rule was in force at the time of the decision.
    pub period: Period,
    /// The job is a fork build, and this is an allow rule without `allow_forks`.
    pub shuts_out_fork: bool,
    /// The rule's own conditions.
    pub conditions: Vec<ConditionResult<'a>>,
    /// The conditions of its `unless`.
    pub unless: Vec<ConditionResult<'a>>,
}

/// Where a moment lies in the life of a rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Period {
    /// The rule is in force.
    InForce,
    /// The rule comes into force at this later time.
    Starts(Timestamp),
    /// The rule expired at this time.
    Expired(Timestamp),
}

/// Decides `job` under `policy`, by the `evidence` so far, at the time `at`.
///
/// # Errors
///
/// Fails if matching takes more work than the limit allows. The job must then not run.
pub fn decide<'a>(
    policy: &'a Policy,
    job: &'a Job,
    evidence: &'a Evidence,
    at: Timestamp,
) -> Result<Decision<'a>, WorkLimit> {
    Evaluator::new(job, evidence, at, policy.directory.as_ref()).decide(policy)
}

/// Decides the job as if the trial `rule` were in force, and no other rule. `None` if the rule is for
/// another pipeline or for none of the job's queues, and so has nothing to say.
///
/// # Errors
///
/// Fails as [`decide`] does.
pub fn decide_trial<'a>(
    policy: &'a Policy,
    rule: &'a Rule,
    job: &'a Job,
    evidence: &'a Evidence,
    at: Timestamp,
) -> Result<Option<Decision<'a>>, WorkLimit> {
    let mut evaluator = Evaluator::new(job, evidence, at, policy.directory.as_ref());
    let mut queues = Vec::new();
    for queue in job.queues_or_unknown() {
        evaluator.queue = queue;
        let result = evaluator.rule(rule)?;
        if result.is_for_this_place() {
            queues.push(QueueResult {
                queue,
                rules: vec![result],
            });
        }
    }
    if queues.is_empty() {
        return Ok(None);
    }
    Ok(Some(Decision {
        policy,
        job,
        evidence,
        at,
        queues,
        work: evaluator.matcher.steps_taken(),
    }))
}

impl<'a> Evaluator<'a> {
    /// Evaluates every rule of `policy` on each of the job's queues.
    pub fn decide(self, policy: &'a Policy) -> Result<Decision<'a>, WorkLimit> {
        self.decide_keeping(policy, |_, _| Ok(true))
    }

    /// As [`Self::decide`], but the decision keeps only the rules that pass `is_kept`.
    ///
    /// This is for `replay`, which has many jobs to decide. No job is admitted by it.
    pub fn decide_keeping(
        mut self,
        policy: &'a Policy,
        mut is_kept: impl FnMut(&mut Self, &Rule) -> Result<bool, WorkLimit>,
    ) -> Result<Decision<'a>, WorkLimit> {
        let job = self.job;
        if job.queues.len() > 1 {
            let results = (job.queues.len() - 1).saturating_mul(policy.size());
            self.matcher
                .spend_on_queues(results.saturating_mul(STEPS_TO_KEEP_A_RESULT))?;
        }
        let mut queues = Vec::new();
        for queue in job.queues_or_unknown() {
            self.queue = queue;
            let mut rules = Vec::with_capacity(policy.rules.len());
            for rule in &policy.rules {
                if is_kept(&mut self, rule)? {
                    rules.push(self.rule(rule)?);
                }
            }
            queues.push(QueueResult { queue, rules });
        }
        Ok(Decision {
            policy,
            job,
            evidence: self.evidence,
            at: self.at,
            queues,
            work: self.matcher.steps_taken(),
        })
    }

    /// Evaluates every condition of `rule`, also after one has failed, so that a denial can name
    /// all that stood in the way.
    pub fn rule<'r>(&mut self, rule: &'r Rule) -> Result<RuleResult<'r>, WorkLimit> {
        Ok(RuleResult {
            rule,
            period: period(rule, self.at),
            shuts_out_fork: self.job.fork
                && rule.effect == Effect::Allow
                && !rule.switches.allow_forks,
            conditions: self.conditions(rule, &rule.conditions, rule.effect.position())?,
            unless: self.conditions(rule, &rule.unless, rule.effect.unless_position())?,
        })
    }

    /// Whether `rule` matches. This is faster than [`Self::rule`] for a rule that does not, since it
    /// stops at the first condition that fails.
    pub fn matches(&mut self, rule: &Rule) -> Result<bool, WorkLimit> {
        for condition in &rule.conditions {
            let result = self.condition(condition, rule.effect.position(), rule.switches);
            if !result.map_err(|limit| limit.in_rule(&rule.name))?.holds() {
                return Ok(false);
            }
        }
        Ok(self.rule(rule)?.matches())
    }

    fn conditions<'r>(
        &mut self,
        rule: &Rule,
        conditions: &'r [Condition],
        position: Position,
    ) -> Result<Vec<ConditionResult<'r>>, WorkLimit> {
        let mut results = Vec::with_capacity(conditions.len());
        for condition in conditions {
            let result = self.condition(condition, position, rule.switches);
            results.push(result.map_err(|limit| limit.in_rule(&rule.name))?);
        }
        Ok(results)
    }
}

fn period(rule: &Rule, at: Timestamp) -> Period {
    match (rule.starts, rule.expires) {
        (Some(starts), _) if at < starts => Period::Starts(starts),
        (_, Some(expires)) if at >= expires => Period::Expired(expires),
        _ => Period::InForce,
    }
}

impl<'a> Decision<'a> {
    /// Whether the job may run. An agent's queues share one host, so each of them has to admit it.
    pub fn verdict(&self) -> Verdict {
        if self.queues.is_empty() || self.is_wrong_organization() {
            return Verdict::Deny;
        }
        let mut verdict = Verdict::Allow;
        for queue in &self.queues {
            match queue.verdict() {
                Verdict::Allow => {}
                Verdict::AllowIfVerified => verdict = Verdict::AllowIfVerified,
                Verdict::Deny => return Verdict::Deny,
            }
        }
        verdict
    }

    /// The queue to explain a denial by: the first on which a deny rule matches, or else the first
    /// that denies the job.
    pub fn refusing_queue(&self) -> Option<&QueueResult<'a>> {
        let mut queues = self.queues.iter();
        let with_deny_rule = queues.find(|queue| queue.matching(Effect::Deny).next().is_some());
        with_deny_rule.or(self.queues.iter().find(|queue| queue.denies()))
    }

    /// What has to be checked before the job may run. `None` if the verdict is final.
    pub fn needs(&self) -> Option<Needs<'a>> {
        (self.verdict() == Verdict::AllowIfVerified).then(|| self.rests_on())
    }

    /// The rules that admit the job, or would, and so all that was or has to be checked for it.
    pub fn rests_on(&self) -> Needs<'a> {
        let mut rules = Vec::new();
        for queue in &self.queues {
            rules.push(
                queue
                    .matching(Effect::Allow)
                    .map(|result| result.rule)
                    .collect(),
            );
        }
        Needs { rules }
    }

    /// Whether the policy names an organization, and the job is not from it.
    pub fn is_wrong_organization(&self) -> bool {
        let Some(wanted) = &self.policy.organization else {
            return false;
        };
        !wanted.eq_ignore_ascii_case(self.job.organization_like(wanted))
    }

    /// The rules that decided, in the order of the file: the matching allow rules if the job is
    /// allowed, and otherwise the matching deny rules.
    pub fn rules(&self) -> Vec<&'a Rule> {
        let effect = match self.verdict() {
            Verdict::Allow | Verdict::AllowIfVerified => Effect::Allow,
            Verdict::Deny => Effect::Deny,
        };
        let matching = self.queues.iter().flat_map(|queue| queue.matching(effect));
        let mut rules: Vec<&Rule> = matching.map(|result| result.rule).collect();
        // A rule that matches on several queues is listed once.
        rules.sort_by_key(|rule| rule.span.start);
        rules.dedup_by_key(|rule| rule.span.start);
        rules
    }
}

impl<'a> QueueResult<'a> {
    /// Whether the job may run on this queue: some allow rule has to match, and no deny rule.
    pub fn verdict(&self) -> Verdict {
        if self.matching(Effect::Deny).next().is_some() {
            return Verdict::Deny;
        }
        let mut verdict = Verdict::Deny;
        for result in self.matching(Effect::Allow) {
            if !result.is_pending() {
                return Verdict::Allow;
            }
            verdict = Verdict::AllowIfVerified;
        }
        verdict
    }

    /// Whether the job is denied on this queue, whatever the repository may say.
    pub fn denies(&self) -> bool {
        self.verdict() == Verdict::Deny
    }

    /// The allow rules, or the deny rules, that match.
    pub fn matching(&self, effect: Effect) -> impl Iterator<Item = &RuleResult<'a>> {
        self.rules
            .iter()
            .filter(move |result| result.rule.effect == effect && result.matches())
    }
}

impl RuleResult<'_> {
    /// Whether the rule applies to the job, or will if what [is pending](Self::is_pending) passes.
    pub fn matches(&self) -> bool {
        self.period == Period::InForce
            && !self.shuts_out_fork
            && self.conditions.iter().all(ConditionResult::holds)
            && !self.is_excepted()
    }

    /// Whether its conditions on the pipeline, the queue and the cluster hold.
    pub fn is_for_this_place(&self) -> bool {
        self.conditions
            .iter()
            .all(|result| !result.condition.names_place() || result.holds())
    }

    /// Whether one of its conditions still has to be checked against the repository.
    pub fn is_pending(&self) -> bool {
        self.conditions
            .iter()
            .any(|result| result.finding == Finding::Pending)
    }

    /// Whether the rule has an `unless`, and all of its conditions hold.
    pub fn is_excepted(&self) -> bool {
        !self.unless.is_empty() && self.unless.iter().all(ConditionResult::holds)
    }
}

impl Verdict {
    /// `allow` or `deny`, as records and scripts know it. They learn of a pending check in other ways.
    pub fn word(self) -> &'static str {
        match self {
            Self::Allow | Self::AllowIfVerified => "allow",
            Self::Deny => "deny",
        }
    }
}
