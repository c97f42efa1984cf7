//! A step of advice: its words, and the changes that they stand for.

use buildkite_gate_core::job::{Job, var};

use super::changed::Change;
use crate::text::{list, quoted};

/// A job that needs more steps than this is referred to the policy's owner.
pub(super) const MAX_STEPS: usize = 12;

/// One thing to do, in any of these ways. The likeliest is first. It is empty if there is no way.
pub(super) type Step<'a> = Vec<Choice<'a>>;

/// One way to do it.
///
/// Neighbouring choices that differ only in their `name` are told as one, as in `run the step on
/// queue "a" or "b"`.
#[derive(Clone, PartialEq)]
pub(super) struct Choice<'a> {
    pub before: String,
    pub name: String,
    pub after: String,
    pub changes: Vec<Change<'a>>,
}

impl<'a> Choice<'a> {
    /// A choice that is told on its own.
    pub(super) fn new(words: impl Into<String>, changes: Vec<Change<'a>>) -> Self {
        Self::named(&words.into(), "", "", changes)
    }

    pub(super) fn named(before: &str, name: &str, after: &str, changes: Vec<Change<'a>>) -> Self {
        Self {
            before: before.to_owned(),
            name: name.to_owned(),
            after: after.to_owned(),
            changes,
        }
    }

    pub(super) fn mentions(&self, words: &str) -> bool {
        self.before.contains(words)
    }

    fn text(&self) -> String {
        format!("{}{}{}", self.before, self.name, self.after)
    }
}

/// A step that can be done in only one way.
pub(super) fn only<'a>(words: impl Into<String>, changes: Vec<Change<'a>>) -> Step<'a> {
    vec![Choice::new(words, changes)]
}

/// One step that does all of `steps`. If they are several, it does each in its likeliest way.
pub(super) fn as_one(mut steps: Vec<Step>) -> Step {
    if steps.len() == 1 {
        return steps.remove(0);
    }
    let mut words = Vec::new();
    let mut changes = Vec::new();
    for step in &steps {
        let Some(first) = step.first() else {
            return Vec::new();
        };
        words.push(first.text());
        changes.extend(first.changes.iter().cloned());
    }
    only(words.join(" and also "), changes)
}

/// The alternatives in words.
pub(super) fn words(choices: &[Choice]) -> Vec<String> {
    let mut alternatives = Vec::new();
    for alike in choices.chunk_by(|a, b| a.before == b.before && a.after == b.after) {
        if let Some(Choice { before, after, .. }) = alike.first() {
            let mut names: Vec<String> = alike.iter().map(|choice| choice.name.clone()).collect();
            names.dedup();
            alternatives.push(format!("{before}{}{after}", list(names, "or")));
        }
    }
    alternatives
}

/// `step "Deploy"`, by the job's label or key.
pub(super) fn step_name(job: &Job) -> String {
    match [var::LABEL, var::STEP_KEY]
        .into_iter()
        .find(|name| job.variables.is_set(name))
    {
        Some(name) => format!("step {}", quoted(job.variables.value(name))),
        None => "this step".to_owned(),
    }
}
