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
use super::{Agent, Environment, File, Rendering, chosen, secrets};
use crate::Error;
use crate::evidence::{Difference, StepName};
use crate::job::Secret;

/// How much text the matrices of one file may come to.
const MAX_MATRIX_BYTES: usize = 16 << 20;
/// Stands in for a `${NAME?}` that is withheld, so that the file's other steps still count.
const STAND_IN: &str = "withheld";

/// A file as the agent reads it without interpolation.
pub(super) struct Written {
    documents: Vec<Json>,
    /// Why it is no pipeline, if it is none. It then has no documents.
    fault: Option<String>,
}

/// A file as an upload would send it.
#[derive(Default)]
pub(super) struct Pipeline {
    pub documents: Vec<Document>,
    /// Why it is no pipeline, if it is none. It then has no documents.
    pub fault: Option<String>,
}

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

impl Written {
    pub(super) fn read(file: &File, agent: &mut dyn Agent) -> Result<Self, Error> {
        Ok(match parse(agent.render(file, None)?) {
            Ok(documents) => Self {
                documents,
                fault: None,
            },
            Err(reason) => Self {
                documents: Vec::new(),
                fault: Some(reason),
            },
        })
    }

    /// The variables that it uses, and that the agent may be given.
    pub(super) fn names(&self) -> BTreeSet<&str> {
        let mut names = BTreeSet::new();
        for used in self.texts().into_iter().flat_map(interpolation::uses) {
            if !is_agents_own(used.name) {
                names.insert(used.name);
            }
        }
        names
    }

    /// Has the agent interpolate `file`, which is this one. `scope` says what is known of its
    /// [names](Self::names), and the agent is told the known values.
    pub(super) fn render(
        &self,
        file: &File,
        mut scope: Scope,
        agent: &mut dyn Agent,
    ) -> Result<Pipeline, Error> {
        if let Some(reason) = &self.fault {
            return Ok(Pipeline::passed_over(reason));
        }
        if !self.texts().iter().any(|text| text.contains('$')) {
            return Ok(Reader::new(&file.path, scope).read(&self.documents, &self.documents));
        }

        let mut variables = Environment::new();
        for (name, value) in &scope {
            if let Some(text) = value.text() {
                variables.insert(name.clone(), text.to_owned());
            }
        }
        for name in self.required_names() {
            if !variables.contains_key(name) {
                variables.insert(name.to_owned(), STAND_IN.to_owned());
                // The stand-in also shows in every other use of its variable.
                scope.insert(name.to_owned(), Value::MadeWithout(name.to_owned()));
            }
        }
        let uploaded = match parse(agent.render(file, Some(&variables))?) {
            Ok(documents) => documents,
            Err(reason) => return Ok(Pipeline::passed_over(&reason)),
        };

        // Agents 3.99 and 3.100 print each document twice without interpolation. The first is as
        // written, so a file of one document is still read rightly.
        let is_printed_twice = self.documents.len() == 2 && uploaded.len() == 1;
        if self.documents.len() != uploaded.len() && !is_printed_twice {
            return Ok(Pipeline::passed_over(
                "the agent prints another number of its documents with interpolation than without, \
                as versions 3.99 and 3.100 do; upgrade the agent",
            ));
        }
        Ok(Reader::new(&file.path, scope).read(&self.documents, &uploaded))
    }

    /// Those of its names without which the agent rejects the whole file.
    fn required_names(&self) -> Vec<&str> {
        let mut names = Vec::new();
        for used in self.texts().into_iter().flat_map(interpolation::uses) {
            if used.form == Form::Required && !is_agents_own(used.name) {
                names.push(used.name);
            }
        }
        names
    }

    fn texts(&self) -> Vec<&str> {
        let mut texts = Vec::new();
        for document in &self.documents {
            document.collect_texts(&mut texts);
        }
        texts
    }
}

impl Pipeline {
    fn passed_over(reason: &str) -> Self {
        Self {
            documents: Vec::new(),
            fault: Some(reason.to_owned()),
        }
    }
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

impl<'a> Reader<'a> {
    fn new(path: &'a str, scope: Scope) -> Self {
        Self {
            path,
            scope,
            env: Environment::new(),
            lacking_in_env: None,
            queue: Queue::Any,
            lacking_in_queue: None,
            step_count: 0,
            matrix_bytes_left: MAX_MATRIX_BYTES,
        }
    }

    fn read(mut self, written: &[Json], uploaded: &[Json]) -> Pipeline {
        let mut pipeline = Pipeline::default();
        for (written, uploaded) in written.iter().zip(uploaded) {
            pipeline.documents.push(self.document(written, uploaded));
        }
        pipeline
    }

    fn document(&mut self, written: &Json, uploaded: &Json) -> Document {
        if Queue::of(uploaded) != Queue::Any {
            self.lacking_in_queue = None;
        }
        self.queue = Queue::of(uploaded).or(&self.queue);
        let Some(own_env) = step::variables_of(uploaded.get("env")) else {
            // Nobody can tell which variables its jobs have.
            return Document::default();
        };
        let mut own_values = Scope::new();
        for (name, value) in written.get("env").members() {
            if let Some(cause) = first_variable(name).or(self.lacking_in(value)) {
                self.scope
                    .insert(name.clone(), Value::MadeWithout(cause.clone()));
                self.lacking_in_env.get_or_insert(cause);
            } else if let Some(text) = own_env.get(name) {
                let text = text.clone();
                let value = match chosen::first_in(value, &self.scope) {
                    Some(by) => Value::Chosen { text, by },
                    None => Value::Known(text),
                };
                self.scope.insert(name.clone(), value.clone());
                own_values.insert(name.clone(), value);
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
                    if let Some(mut step) = Step::new(name.clone(), uploaded, combination, around) {
                        step.flaw = chosen::misuse(written, &step, &self.scope);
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

    fn lacking_in_agents(&self, written: &Json) -> Option<String> {
        self.lacking_in(written.get("agents"))
            .or(self.lacking_in(written.get("agent_query_rules")))
    }
}

/// The name of the first variable that `text` uses.
fn first_variable(text: &str) -> Option<String> {
    Some(interpolation::uses(text).first()?.name.to_owned())
}
