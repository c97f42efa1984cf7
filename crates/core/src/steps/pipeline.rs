//! One pipeline file, as the agent renders it.
//!
//! The agent reads the file twice. Without interpolation, it shows which variables each step uses. With
//! it, it gives what an upload would send. The two have the same shape, so they are read side by side.

use std::collections::BTreeSet;

use super::interpolation::{self, Form, Scope, Value};
use super::json::Json;
use super::matrix::{self, Combination};
use super::queue::Queue;
use super::step::{self, COMPARED_KEYS, Step, Surroundings};
use super::variables::is_agents_own;
use super::{Agent, Environment, File, Rendering, StepName};
use crate::Error;

/// How much text the matrices of one file may come to.
const MAX_MATRIX_BYTES: usize = 16 << 20;
/// Stands in for a `${NAME?}` that is withheld, so that the file's other steps still count.
const STAND_IN: &str = "withheld";

/// A file's documents, or the reason why it is no pipeline.
pub(super) type Pipeline = Result<Vec<Document>, String>;

/// One YAML document, which the agent uploads on its own.
pub(super) struct Document {
    /// Its top-level `env`, laid over that of the documents before it.
    pub env: Environment,
    /// The names in `env` whose values are as an upload had them.
    pub sound_names: BTreeSet<String>,
    pub steps: Vec<Step>,
}

/// Renders `file`. `value_of` says what is known of a variable, and the agent is told the known values.
pub(super) fn render(
    file: &File,
    value_of: impl Fn(&str) -> Option<Value>,
    agent: &mut dyn Agent,
) -> Result<Pipeline, Error> {
    let written = match parse(agent.render(file, None)?) {
        Ok(documents) => documents,
        Err(reason) => return Ok(Err(reason)),
    };
    let mut texts = Vec::new();
    for document in &written {
        document.collect_texts(&mut texts);
    }

    let mut variables = Environment::new();
    let mut scope = Scope::new();
    for used in texts.iter().flat_map(|text| interpolation::uses(text)) {
        let name = used.name.to_owned();
        let mut value = if is_agents_own(&name) {
            None
        } else {
            value_of(&name)
        };
        if let Some(Value::Known(text)) = &value {
            variables.insert(name.clone(), text.clone());
        } else if used.form == Form::Required && !is_agents_own(&name) {
            variables.insert(name.clone(), STAND_IN.to_owned());
        }
        // The stand-in also shows in every other use of its variable.
        if variables.contains_key(&name) && !matches!(value, Some(Value::Known(_))) {
            value = Some(Value::MadeWithout(name.clone()));
        }
        scope.extend(value.map(|value| (name, value)));
    }

    let uploaded = if texts.iter().any(|text| text.contains('$')) {
        match parse(agent.render(file, Some(&variables))?) {
            Ok(documents) => documents,
            Err(reason) => return Ok(Err(reason)),
        }
    } else {
        written.clone()
    };
    // Agents 3.99 and 3.100 print each document twice without interpolation. The first is as written,
    // so a file of one document is still read rightly.
    let is_printed_twice = written.len() == 2 && uploaded.len() == 1;
    if written.len() != uploaded.len() && !is_printed_twice {
        return Ok(Err(
            "the agent prints another number of its documents with interpolation than without, as \
            versions 3.99 and 3.100 do; upgrade the agent"
                .to_owned(),
        ));
    }
    let mut reader = Reader {
        path: &file.path,
        scope,
        env: Environment::new(),
        lacking_in_env: None,
        queue: Queue::Any,
        lacking_in_queue: None,
        step_count: 0,
        matrix_bytes_left: MAX_MATRIX_BYTES,
    };
    let pairs = written.iter().zip(&uploaded);
    Ok(Ok(pairs
        .map(|(written, uploaded)| reader.document(written, uploaded))
        .collect()))
}

fn parse(rendering: Rendering) -> Result<Vec<Json>, String> {
    let text = match rendering {
        Rendering::Json(text) => text,
        Rendering::Rejected(reason) => return Err(reason),
    };
    let Some(documents) = Json::parse_all(&text) else {
        return Err("the agent did not print it as JSON, or it is nested too deeply".to_owned());
    };
    // Any YAML file could have a key `env`, but only a pipeline's reaches a job.
    if documents
        .iter()
        .all(|document| document.get("steps").items().is_empty())
    {
        return Err("it has no steps".to_owned());
    }
    Ok(documents)
}

/// Goes through a file's documents in order, as the agent does.
struct Reader<'a> {
    path: &'a str,
    /// Each document's `env` is interpolated first, and is then used in the rest of the file.
    scope: Scope,
    /// The top-level `env` of the documents so far, which Buildkite gives to all later steps.
    env: Environment,
    /// The first variable that the agent lacked for that.
    lacking_in_env: Option<String>,
    /// The last top-level queue so far, which Buildkite also gives to later uploads.
    queue: Queue,
    /// The first variable that the agent lacked for that.
    lacking_in_queue: Option<String>,
    step_count: usize,
    matrix_bytes_left: usize,
}

impl Reader<'_> {
    fn document(&mut self, written: &Json, uploaded: &Json) -> Document {
        if Queue::of(uploaded) != Queue::Any {
            self.lacking_in_queue = None;
        }
        self.queue = Queue::of(uploaded).or(&self.queue);
        let Some(own_env) = step::variables_of(uploaded.get("env")) else {
            // Nobody can tell which variables its jobs have.
            return Document {
                env: Environment::new(),
                sound_names: BTreeSet::new(),
                steps: Vec::new(),
            };
        };
        let mut sound_names = BTreeSet::new();
        for (name, value) in written.get("env").members() {
            if let Some(cause) = first_variable(name).or(self.lacking_in(value)) {
                self.scope
                    .insert(name.clone(), Value::MadeWithout(cause.clone()));
                self.lacking_in_env.get_or_insert(cause);
            } else if let Some(text) = own_env.get(name) {
                self.scope.insert(name.clone(), Value::Known(text.clone()));
                sound_names.insert(name.clone());
            }
        }
        self.env.extend(own_env);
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
        self.lacking_in_queue = self
            .lacking_in_agents(written)
            .or(self.lacking_in_queue.take());
        let queue_lacking = self.lacking_in_queue.clone();
        let mut steps = Vec::new();
        self.add_steps(
            written,
            uploaded,
            &around,
            queue_lacking.as_ref(),
            &mut steps,
        );
        Document {
            env,
            sound_names,
            steps,
        }
    }

    /// Adds the steps of a document or a group. `queue_lacking` is what the agent lacked for the queue
    /// in `around`, which matters only to a step that names none.
    fn add_steps(
        &mut self,
        written: &Json,
        uploaded: &Json,
        around: &Surroundings,
        queue_lacking: Option<&String>,
        steps: &mut Vec<Step>,
    ) {
        let (written, uploaded) = (written.get("steps").items(), uploaded.get("steps").items());
        // Nothing would tell which variables went into which step.
        if written.len() != uploaded.len() {
            return;
        }
        for (written, uploaded) in written.iter().zip(uploaded) {
            let mut around = around.clone();
            let mut queue_lacking = queue_lacking.cloned();
            if Queue::of(uploaded) != Queue::Any {
                around.queue = Queue::of(uploaded);
                queue_lacking = None;
            }
            queue_lacking = self.lacking_in_agents(written).or(queue_lacking);
            if uploaded.has("group") {
                around.is_skipped |= matrix::is_skip(uploaded.get("skip"));
                around.lacking = around.lacking.or(self.lacking_in(written.get("skip")));
                self.add_steps(written, uploaded, &around, queue_lacking.as_ref(), steps);
            } else if step::is_command_step(uploaded) {
                let own = COMPARED_KEYS
                    .iter()
                    .find_map(|key| self.lacking_in(written.get(key)));
                let in_plugins = self.lacking_in_plugins(written.get("plugins"));
                around.lacking = around.lacking.or(own).or(in_plugins).or(queue_lacking);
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
                    steps.extend(Step::new(name.clone(), uploaded, combination, around));
                }
            }
            _ => {
                let unfilled = Step::new(name, uploaded, &Combination::default(), around);
                steps.extend(unfilled.map(|step| Step {
                    is_too_large: true,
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

    fn lacking_in_agents(&self, written: &Json) -> Option<String> {
        self.lacking_in(written.get("agents"))
            .or(self.lacking_in(written.get("agent_query_rules")))
    }
}

/// The name of the first variable that `text` uses.
fn first_variable(text: &str) -> Option<String> {
    Some(interpolation::uses(text).first()?.name.to_owned())
}
