//! What a verdict rests on, and what follows from that for the job's variables.

use std::collections::BTreeSet;

use crate::evidence::{StepCheck, StepResult};
use crate::job::{Job, standard};
use crate::policy::pattern::{Matcher, WORK_LIMIT};
use crate::policy::{Condition, Listed, Refs, ReviewedSteps, Rule};

/// What has to be checked for a job. Its commit always has to be.
pub struct Needs<'a> {
    /// For each of the job's queues, the allow rules that match there.
    pub(super) rules: Vec<Vec<&'a Rule>>,
}

impl<'a> Needs<'a> {
    /// The steps among which to look for the job. There are none if, on each queue, some rule without
    /// `verify_steps` matches.
    pub fn steps(&self) -> Vec<&'a ReviewedSteps> {
        let mut lists = Vec::new();
        for rules in &self.rules {
            if rules.iter().any(|rule| rule.reviewed_steps().is_none()) {
                continue;
            }
            for steps in rules.iter().filter_map(|rule| rule.reviewed_steps()) {
                if !lists.contains(&steps) {
                    lists.push(steps);
                }
            }
        }
        lists
    }

    /// The branches and tags that the rules which verify list, and so take to be reviewed.
    pub fn refs(&self) -> Vec<&'a Refs> {
        let rules = self.rules.iter().flatten();
        let verifying = rules.filter(|rule| rule.switches.verify_commit);
        let mut refs = Vec::new();
        for condition in verifying.flat_map(|rule| &rule.conditions) {
            if let Condition::Ref(listed) = condition {
                refs.push(listed);
            }
        }
        refs
    }

    /// The names of the rules on each queue. Under one policy, they stand for all that is needed.
    pub fn rule_names(&self) -> Vec<Vec<&'a str>> {
        let mut names = Vec::new();
        for rules in &self.rules {
            names.push(rules.iter().map(|rule| rule.name.as_str()).collect());
        }
        names
    }

    /// The job's *strays*: its variables `BUILDKITE_*` that are neither facts, nor set by its `step` or
    /// by a listed file, nor listed by its rule. The caller has to see that they are emptied.
    ///
    /// Only a job that rests on `verify_commit` or `verify_steps` has any.
    pub fn strays(&self, job: &Job, step: &StepCheck) -> Vec<String> {
        let mut names = BTreeSet::new();
        for rules in &self.rules {
            // The job runs under one of the rules, so it is the one under which the fewest are emptied.
            let under_each = rules
                .iter()
                .filter_map(|rule| strays_under(rule, job, step));
            let fewest = under_each.min_by(|a, b| standard::rank(a).cmp(&standard::rank(b)));
            names.extend(fewest.into_iter().flatten());
        }
        names.into_iter().collect()
    }
}

/// `None` if it depends on a step that nobody has looked for, so that the rule does not admit the job yet.
fn strays_under(rule: &Rule, job: &Job, step: &StepCheck) -> Option<Vec<String>> {
    let Some(listed) = rule.listed() else {
        return Some(Vec::new());
    };
    let Some(wanted) = rule.reviewed_steps() else {
        return Some(unlisted(listed, job));
    };
    match (step, step.result_for(wanted)) {
        (_, Some(StepResult::Found(step))) => Some(step.strays.clone()),
        (StepCheck::Described(_), _) => Some(unlisted(listed, job)),
        _ => None,
    }
}

fn unlisted(listed: &Listed, job: &Job) -> Vec<String> {
    let mut matcher = Matcher::new(WORK_LIMIT);
    let mut names = Vec::new();
    for name in job.variables.names() {
        // A name that takes too much work to match counts as not listed.
        if standard::can_be_emptied(name)
            && !job.has_fact(name)
            && !matches!(listed.has(name, &mut matcher), Ok(true))
        {
            names.push(name.to_owned());
        }
    }
    names
}
