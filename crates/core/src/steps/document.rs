//! The steps of one document, read side by side as it is written and as an upload would send it.
//!
//! The written one shows which variables each step uses, and so whether the uploaded one can be trusted.

use super::interpolation::{self, Scope, Value};
use super::json::Json;
use super::matrix::{self, Combination};
use super::queue::Queue;
use super::step::{self, COMPARED_KEYS, Step, Surroundings};
use super::{Environment, chosen, secrets};
use crate::evidence::{Difference, StepName};
use crate::job::Secret;

/// How much text the matrices of one file may come to.
const MAX_MATRIX_BYTES: usize = 16 << 20;

/// One YAML document, which the agent uploads on its own.
#[derive(Default)]
pub(super) struct Document {
    /// Its top-level `env`, laid over that of the documents before it.
    pub env: Environment,
    /// What is known of each variable of its own top-level `env`.
    pub own_values: Scope,
    /// Its top-level `secrets`. There are none if the agent lacked a variable for them.
    pub secrets: Vec<Secret>,
    pub steps: Vec<Step>,
}

/// Goes through a file's documents in order, as the agent does.
pub(super) struct Reader<'a> {
    path: &'a str,
    /// Each document's `env` is interpolated first, and is then used in the rest of the file.
    scope: Scope,
    /// The top-level `env` of the documents so far, which Buildkite gives to all later steps.
    env: Environment,
    /// The first variable that the agent lacked for that.
    lacking_in_env: Option<String>,
    /// The last top-level queue so far, which Buildkite also gives to later uploads.
    queue: Queue,
    step_count: usize,
    matrix_bytes_left: usize,
}

impl<'a> Reader<'a> {
    pub(super) fn new(path: &'a str, scope: Scope) -> Self {
        Self {
            path,
            scope,
            env: Environment::new(),
            lacking_in_env: None,
            queue: Queue::Any,
            step_count: 0,
            matrix_bytes_left: MAX_MATRIX_BYTES,
        }
    }

    pub(super) fn document(&mut self, written: &Json, uploaded: &Json) -> Document {
        let own_env = step::variables_of(uploaded.get("env"));
        let own_values = match &own_env {
            Some(own_env) => self.learn_env(written.get("env"), own_env),
            None => Scope::new(),
        };
        self.queue = self.queue_of(written, uploaded).or(&self.queue);
        if own_env.is_none() {
            // Nobody can tell which variables its jobs have.
            return Document::default();
        }

        let env = self.env.clone();
        let around = Surroundings {
            env: &env,
            checkout: uploaded.get("checkout"),
            queue: self.queue.clone(),
            is_skipped: false,
            lacking: self
                .lacking_in_env
                .clone()
                .or(self.lacking_in(written.get("checkout"))),
        };
        let mut steps = Vec::new();
        self.add_steps(written, uploaded, &around, &mut steps);
        let secrets = match self.lacking_in(written.get("secrets")) {
            None => secrets::in_list(uploaded.get("secrets")),
            Some(_) => Vec::new(),
        };
        Document {
            env,
            secrets,
            own_values,
            steps,
        }
    }

    /// Takes in a document's top-level `env`, in order. Returns those of its values that can be trusted.
    fn learn_env(&mut self, written: &Json, uploaded: &Environment) -> Scope {
        let mut own_values = Scope::new();
        for (name, value) in written.members() {
            if let Some(cause) = first_variable(name).or(self.lacking_in(value)) {
                self.scope
                    .insert(name.clone(), Value::MadeWithout(cause.clone()));
                self.lacking_in_env.get_or_insert(cause);
            } else if let Some(text) = uploaded.get(name).cloned() {
                let value = match chosen::first_in(value, &self.scope) {
                    Some(by) => Value::Chosen { text, by },
                    None => Value::Known(text),
                };
                self.scope.insert(name.clone(), value.clone());
                own_values.insert(name.clone(), value);
            }
        }
        self.env.extend(uploaded.clone());
        own_values
    }

    /// Adds the steps of a document or a group.
    fn add_steps(
        &mut self,
        written: &Json,
        uploaded: &Json,
        around: &Surroundings,
        steps: &mut Vec<Step>,
    ) {
        let (written, uploaded) = (written.get("steps").items(), uploaded.get("steps").items());
        // Nothing would tell which variables went into which step.
        if written.len() != uploaded.len() {
            return;
        }
        for (written, uploaded) in written.iter().zip(uploaded) {
            let mut around = around.clone();
            around.queue = self.queue_of(written, uploaded).or(&around.queue);
            if uploaded.has("group") {
                around.is_skipped |= matrix::is_skip(uploaded.get("skip"));
                around.lacking = around.lacking.or(self.lacking_in(written.get("skip")));
                self.add_steps(written, uploaded, &around, steps);
            } else if step::is_command_step(uploaded) {
                around.lacking = around
                    .lacking
                    .or(self.lacking_in_step(written, &around.queue));
                self.add_jobs(written, uploaded, &around, steps);
            }
        }
    }

    fn add_jobs(
        &mut self,
        written: &Json,
        uploaded: &Json,
        around: &Surroundings,
        steps: &mut Vec<Step>,
    ) {
        self.step_count += 1;
        let label = ["label", "name", "key"]
            .iter()
            .find_map(|key| written.get(key).to_text());
        let name = StepName {
            file: self.path.to_owned(),
            name: label.unwrap_or(format!("#{}", self.step_count)),
        };
        match matrix::combinations(uploaded.get("matrix")) {
            Some(combinations) if self.has_room_for(uploaded, &combinations) => {
                for combination in &combinations {
                    if let Some(mut step) = Step::new(name.clone(), uploaded, combination, around) {
                        step.flaw = chosen::misuse(written, &step, combination, &self.scope);
                        steps.push(step);
                    }
                }
            }
            _ => {
                let unfilled = Step::new(name, uploaded, &Combination::default(), around);
                steps.extend(unfilled.map(|step| Step {
                    flaw: Some(Difference::MatrixTooLarge),
                    ..step
                }));
            }
        }
    }

    /// Takes the most text that these jobs can come to from what is left for the file's matrices.
    fn has_room_for(&mut self, step: &Json, combinations: &[Combination]) -> bool {
        if step.get("matrix").is_null() {
            return true;
        }
        let mut texts = Vec::new();
        step.collect_texts(&mut texts);
        let longest_value = combinations
            .iter()
            .map(Combination::longest_value)
            .max()
            .unwrap_or(0);
        let mut bytes_a_job: usize = 0;
        for text in texts {
            let filled = text.matches("{{").count().saturating_mul(longest_value);
            bytes_a_job = bytes_a_job
                .saturating_add(text.len())
                .saturating_add(filled);
        }
        match self
            .matrix_bytes_left
            .checked_sub(bytes_a_job.saturating_mul(combinations.len()))
        {
            Some(left) => {
                self.matrix_bytes_left = left;
                true
            }
            None => false,
        }
    }

    fn lacking_in(&self, written: &Json) -> Option<String> {
        match written {
            Json::Text(text) => interpolation::first_lacking(text, &self.scope),
            Json::List(items) => items.iter().find_map(|item| self.lacking_in(item)),
            // The agent sometimes interpolates a value twice if it has changed its key.
            Json::Object(members) => members
                .iter()
                .find_map(|(key, value)| first_variable(key).or(self.lacking_in(value))),
            Json::Null | Json::Bool(_) | Json::Number(_) => None,
        }
    }

    /// A plugin's reference is written as a key, but the agent reads it as any other text.
    fn lacking_in_plugins(&self, list: &Json) -> Option<String> {
        let plugins = step::plugins_as_written(list);
        plugins.iter().find_map(|(reference, settings)| {
            interpolation::first_lacking(reference, &self.scope).or(self.lacking_in(settings))
        })
    }

    /// The first variable that the agent lacked for what is compared of a step on this `queue`.
    fn lacking_in_step(&self, written: &Json, queue: &Queue) -> Option<String> {
        let own = COMPARED_KEYS
            .iter()
            .find_map(|key| self.lacking_in(written.get(key)));
        let in_queue = match queue {
            Queue::Lacking(name) => Some(name.clone()),
            _ => None,
        };
        own.or(self.lacking_in_plugins(written.get("plugins")))
            .or(in_queue)
    }

    /// The queue that a document, a group or a step names itself.
    fn queue_of(&self, written: &Json, uploaded: &Json) -> Queue {
        let lacking = self
            .lacking_in(written.get("agents"))
            .or(self.lacking_in(written.get("agent_query_rules")));
        match lacking {
            Some(name) => Queue::Lacking(name),
            None => Queue::of(uploaded),
        }
    }
}

/// The name of the first variable that `text` uses.
fn first_variable(text: &str) -> Option<String> {
    Some(interpolation::uses(text).first()?.name.to_owned())
}
