//! Deciding a recorded job, whose record lacks some of its facts.
//!
//! A condition on such a fact is first read against the job, so an allowed job is certain. A denial
//! is in doubt if reading each of them in the job's favour overturns it.

use buildkite_gate_core::decision::{
    ConditionResult, Decision, Evaluator, Finding, RuleResult, Verdict,
};
use buildkite_gate_core::job::{Job, Person, var};
use buildkite_gate_core::policy::pattern::WorkLimit;
use buildkite_gate_core::policy::{Condition, Fact, People, Policy, Position, Rule, Safeguard};
use buildkite_gate_report::audit::Unrecorded;

use crate::records::Entry;

/// A recorded job, and the policy that it is held against.
pub(crate) struct RecordedJob<'a> {
    pub policy: &'a Policy,
    pub job: &'a Job,
    pub entry: &'a Entry<'a>,
}

/// Which rules a decision keeps.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Keep {
    /// Enough for the verdict and the deciding rules, which is much faster.
    Candidates,
    /// Also those that plainly do not match, among which a denial looks for the closest.
    AllRules,
}

impl<'a> RecordedJob<'a> {
    /// Decides the job, with every condition that its record cannot answer found unknown.
    pub(crate) fn decide(&self, keep: Keep) -> Result<Decision<'a>, WorkLimit> {
        let Self { policy, job, entry } = *self;
        let evaluator =
            || Evaluator::new(job, &entry.evidence, entry.time, policy.directory.as_ref());
        let mut decision = evaluator().decide_keeping(policy, |evaluator, rule| {
            Ok(keep == Keep::AllRules || !self.plainly_fails(rule, evaluator)?)
        })?;
        let evaluator = evaluator();
        for result in decision
            .queues
            .iter_mut()
            .flat_map(|queue| &mut queue.rules)
        {
            for condition in result.conditions.iter_mut().chain(&mut result.unless) {
                self.correct(condition, result.rule, &evaluator);
            }
        }
        Ok(decision)
    }

    /// A rule on which a denial turns, if the facts that were not recorded could overturn it.
    pub(crate) fn rule_in_doubt<'d>(
        &self,
        decision: &'d Decision<'a>,
    ) -> Option<&'d RuleResult<'a>> {
        let denying = decision.queues.iter().filter(|queue| queue.denies());
        let in_doubt = denying.flat_map(|queue| &queue.rules).find(|result| {
            self.unanswered(result).next().is_some()
                && self.at_best(result).matches() != result.matches()
        })?;
        let mut best = decision.clone();
        for result in best.queues.iter_mut().flat_map(|queue| &mut queue.rules) {
            *result = self.at_best(result);
        }
        (best.verdict() != Verdict::Deny).then_some(in_doubt)
    }

    /// Whether the rule matches the job, or would if the facts that were not recorded favoured it.
    pub(crate) fn may_match(&self, result: &RuleResult<'a>) -> bool {
        result.matches()
            || (self.unanswered(result).next().is_some() && self.at_best(result).matches())
    }

    /// The conditions of a rule that the record cannot answer.
    pub(crate) fn unanswered<'r>(
        &'r self,
        result: &'r RuleResult<'a>,
    ) -> impl Iterator<Item = &'r ConditionResult<'a>> {
        result
            .conditions
            .iter()
            .chain(&result.unless)
            .filter(|condition| self.is_unanswered(condition))
    }

    fn is_unanswered(&self, result: &ConditionResult) -> bool {
        result.finding == Finding::Unknown && self.lacks_fact_for(result.condition)
    }

    fn plainly_fails(&self, rule: &Rule, evaluator: &mut Evaluator) -> Result<bool, WorkLimit> {
        for condition in &rule.conditions {
            let result = evaluator.condition(condition, rule.effect.position(), rule.switches);
            let result = result.map_err(|limit| limit.in_rule(&rule.name))?;
            if result.finding == Finding::NoMatch && !self.lacks_fact_for(condition) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Replaces what the evaluator found from a fact that the record does not really hold.
    fn correct(&self, result: &mut ConditionResult, rule: &Rule, evaluator: &Evaluator) {
        if !self.lacks_fact_for(result.condition) {
            return;
        }
        // The evaluator knows when a snapshot or a default branch is missing, and often does without.
        let is_answered = result.finding != Finding::Unknown;
        match result.condition {
            Condition::Approver(_) if self.entry.lacks(Unrecorded::Approver) => {
                return result.finding = Finding::Unknown;
            }
            Condition::Fact(Fact::Cluster, _) | Condition::Safeguard(Safeguard::BranchOfTag(_))
                if result.finding == Finding::Holds =>
            {
                return;
            }
            Condition::Creator(_) | Condition::Approver(_) | Condition::Ref(_) if is_answered => {
                return;
            }
            Condition::Creator(people) if !could_be_among(people, &self.job.creator) => {
                return result.finding = Finding::NoMatch;
            }
            Condition::Approver(people) if !could_be_among(people, &self.job.approver) => {
                return result.finding = Finding::NoMatch;
            }
            _ => {}
        }
        result.finding = match evaluator.doubt_about_job(result.condition, rule.switches) {
            Some(doubt) if result.position == Position::Granting => Finding::Untrusted(doubt),
            _ => Finding::Unknown,
        };
    }

    /// The rule's result if every fact that was not recorded favours the job.
    fn at_best(&self, result: &RuleResult<'a>) -> RuleResult<'a> {
        let mut best = result.clone();
        for condition in best.conditions.iter_mut().chain(&mut best.unless) {
            if self.is_unanswered(condition) {
                condition.finding = match condition.position {
                    Position::Granting => Finding::Holds,
                    Position::Refusing => Finding::NoMatch,
                };
            }
        }
        best
    }

    fn lacks_fact_for(&self, condition: &Condition) -> bool {
        let job = self.job;
        let lacks = |fact| self.entry.lacks(fact);
        // A record has no values, but its names show which variables the job did not have.
        let lacks_value = |name| !self.entry.has_names() || job.variables.get(name).is_some();
        match condition {
            Condition::Env(name, _) => lacks_value(name),
            Condition::Fact(Fact::Command, _) => lacks_value(var::COMMAND),
            Condition::Fact(Fact::VariableName, _)
            | Condition::EnvOnly(_)
            | Condition::Safeguard(Safeguard::Settings(_)) => !self.entry.has_names(),
            Condition::Ref(refs) => {
                refs.default_branch
                    && lacks(Unrecorded::DefaultBranch)
                    && lacks_value(var::DEFAULT_BRANCH)
            }
            Condition::Safeguard(Safeguard::BranchOfTag(_)) => {
                let needs_default = !job.tag.is_empty() && job.branch != job.tag;
                needs_default
                    && lacks(Unrecorded::DefaultBranch)
                    && lacks_value(var::DEFAULT_BRANCH)
            }
            Condition::Approver(_) if lacks(Unrecorded::Approver) => true,
            Condition::Creator(_) | Condition::Approver(_) => {
                self.policy.directory.is_some() && self.entry.evidence.directory.is_none()
            }
            // The snapshot for a policy that asks for levels would have them.
            Condition::Access(_) => {
                let level = self
                    .entry
                    .evidence
                    .directory
                    .as_ref()
                    .and_then(|facts| facts.access);
                level.is_none() && !job.pipeline_id.is_empty()
            }
            Condition::Fact(Fact::Queue, patterns) => {
                !patterns.is_empty() && lacks(Unrecorded::Queues)
            }
            Condition::Fact(Fact::Cluster, _) => lacks(Unrecorded::ClusterName),
            Condition::Fact(Fact::PipelineTeam, _) => lacks(Unrecorded::PipelineTeams),
            Condition::Fact(Fact::TriggeredFrom, _) => lacks(Unrecorded::TriggeredFrom),
            Condition::Fact(Fact::Label, _) => lacks(Unrecorded::Labels),
            Condition::ForkRepositories(_) => lacks(Unrecorded::ForkRepository),
            Condition::Plugins(_) | Condition::PinnedPlugins => lacks(Unrecorded::Plugins),
            Condition::Fact(Fact::Pipeline | Fact::PipelineId | Fact::Source, _)
            | Condition::PullRequest(_)
            | Condition::Repositories(_)
            | Condition::Safeguard(_) => false,
        }
    }
}

/// Whether some snapshot could show `person` to be among `people`.
fn could_be_among(people: &People, person: &Person) -> bool {
    let names_a_role =
        !people.teams.is_empty() || !people.maintainers.is_empty() || people.org_admins;
    let named_by_job = people.users.iter().any(|user| user.matches(&person.email))
        || people
            .teams
            .iter()
            .any(|team| person.teams.iter().any(|slug| team.matches(slug)));
    named_by_job || (names_a_role && !person.email.is_empty())
}
