//! The variables that an admitted job must not get as it asks for them.

use std::collections::BTreeSet;

use super::{Decision, QueueResult};
use crate::job::step::{StepCheck, StepResult};
use crate::job::{Job, standard};
use crate::policy::pattern::{Matcher, WORK_LIMIT};
use crate::policy::{Effect, Listed, Rule};

impl Decision<'_> {
    /// The job's *strays*: its variables `BUILDKITE_*` that are neither facts, nor set by its step or
    /// by a listed file, nor listed by its rule. The caller has to see that they are emptied.
    ///
    /// Only a job that rests on `verify_commit` or `verify_steps` has any.
    pub fn strays(&self) -> Vec<String> {
        let mut names = BTreeSet::new();
        for queue in &self.queues {
            names.extend(on_queue(queue, self.job));
        }
        names.into_iter().collect()
    }
}

/// The job runs under one of the rules that admit it, so it is the one that leaves it the most.
fn on_queue(queue: &QueueResult, job: &Job) -> Vec<String> {
    let admitting = queue.matching(Effect::Allow);
    let fewest = admitting
        .filter_map(|result| under(result.rule, job))
        .min_by_key(Vec::len);
    fewest.unwrap_or_default()
}

/// `None` if it depends on a step that nobody has looked for, so that the rule does not admit the job yet.
fn under(rule: &Rule, job: &Job) -> Option<Vec<String>> {
    let Some(listed) = rule.listed() else {
        return Some(Vec::new());
    };
    let Some(wanted) = rule.reviewed_steps() else {
        return Some(unlisted(listed, job));
    };
    match (&job.step_check, job.step_check.result_for(&wanted.key())) {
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
