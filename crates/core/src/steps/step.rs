//! The jobs that Buildkite makes of one command step.

use super::json::Json;
use super::matrix::{self, Combination};
use super::queue::Queue;
use super::{Environment, checkout, secrets};
use crate::evidence::{Difference, StepName};
use crate::job::{Secret, plugin, var};

/// The keys of a step, besides `plugins`, that the gate goes by. Conditions such as `if` are not among
/// them: only Buildkite's server evaluates those.
pub(super) const COMPARED_KEYS: [&str; 15] = [
    "agent_query_rules",
    "agents",
    "artifact_paths",
    "artifacts",
    "checkout",
    "command",
    "commands",
    "env",
    "id",
    "identifier",
    "key",
    "matrix",
    "parallelism",
    "secrets",
    "skip",
];

/// The keys that make a step of another kind, whatever else it has.
const OTHER_KINDS: [&str; 7] = [
    "block", "group", "input", "manual", "trigger", "wait", "waiter",
];

/// One job of a step.
pub(super) struct Step {
    pub name: StepName,
    /// As the job would have it. It only helps to find the nearest step.
    pub label: String,
    /// It is empty if the step has none.
    pub key: String,
    pub command: String,
    /// Each plugin's reference, and its settings.
    pub plugins: Vec<(String, Json)>,
    /// Its own variables, which are laid over those of its document.
    pub env: Environment,
    pub artifact_paths: String,
    pub secrets: Vec<Secret>,
    /// How many jobs it is run as. It is empty if the step does not say.
    pub parallelism: String,
    /// Its own, or else its group's, or else the last that its file has named.
    pub queue: Queue,
    pub is_skipped: bool,
    /// Its settings that a rule has to list.
    pub to_be_listed: Vec<&'static str>,
    /// A variable that it interpolates and that the agent lacked, so that the rest is not as uploaded.
    pub lacking: Option<String>,
    /// Any other reason why no job is this step.
    pub flaw: Option<Difference>,
}

/// What a step takes from the group and the document around it.
#[derive(Clone)]
pub(super) struct Surroundings<'a> {
    pub env: &'a Environment,
    pub checkout: &'a Json,
    /// The nearest that is named, the step's own included.
    pub queue: Queue,
    pub is_skipped: bool,
    pub lacking: Option<String>,
}

/// Whether this item of `steps` makes jobs that run on an agent.
pub(super) fn is_command_step(step: &Json) -> bool {
    let has_command_type = match step.get("type").to_text() {
        Some(kind) => kind == "command" || kind == "script",
        None => ["command", "commands", "plugins"]
            .iter()
            .any(|key| step.has(key)),
    };
    has_command_type && !OTHER_KINDS.iter().any(|key| step.has(key))
}

/// The variables in an `env`. `None` unless it is a table of single values, or absent.
pub(super) fn variables_of(env: &Json) -> Option<Environment> {
    if !matches!(env, Json::Object(_)) && !env.items().is_empty() {
        return None;
    }
    let mut variables = Environment::new();
    for (name, value) in env.members() {
        let text = if value.is_null() {
            String::new()
        } else {
            value.to_text()?
        };
        variables.insert(name.clone(), text);
    }
    Some(variables)
}

/// Reads a list of plugins, each a reference or an object of one reference and its settings. `None`
/// for any other form, since the agent runs the plugins of one object in a random order.
pub(super) fn plugins_of_job(list: &Json) -> Option<Vec<(String, Json)>> {
    let mut plugins = Vec::new();
    for item in list.items() {
        match (item, item.members()) {
            (Json::Text(reference), _) => plugins.push((reference.clone(), Json::Null)),
            (_, [(reference, settings)]) => plugins.push((reference.clone(), settings.clone())),
            _ => return None,
        }
    }
    Some(plugins)
}

/// Each plugin's reference and settings, in any of the forms that a pipeline may have.
pub(super) fn plugins_as_written(list: &Json) -> Vec<(&str, &Json)> {
    let mut plugins = Vec::new();
    for item in list.items() {
        if let Json::Text(reference) = item {
            plugins.push((reference.as_str(), &Json::Null));
        }
        for (reference, settings) in item.members() {
            plugins.push((reference.as_str(), settings));
        }
    }
    plugins
}

/// The agent leaves the plugins as they were written if it cannot read another step of their group.
fn plugins_of_step(list: &Json) -> Vec<(String, Json)> {
    let written = plugins_as_written(list).into_iter();
    written
        .map(|(reference, settings)| (spell_out(reference), settings.clone()))
        .collect()
}

fn spell_out(reference: &str) -> String {
    match reference.split_once('#') {
        Some((address, version)) => format!("{}#{version}", plugin::expand_shorthand(address)),
        None => plugin::expand_shorthand(reference).into_owned(),
    }
}

/// The agent renames the two older spellings, unless it cannot read the step's group.
fn key_of(step: &Json) -> String {
    let keys = ["key", "identifier", "id"];
    keys.iter()
        .find_map(|key| step.get(key).to_text())
        .unwrap_or_default()
}

/// The first of these keys that the step has.
fn either<'a>(step: &'a Json, key: &str, older_key: &str) -> &'a Json {
    if step.get(key).is_null() {
        step.get(older_key)
    } else {
        step.get(key)
    }
}

impl Step {
    /// The job of `step` for one combination of its matrix. `None` if it is in no form that is known.
    pub(super) fn new(
        name: StepName,
        step: &Json,
        combination: &Combination,
        around: &Surroundings,
    ) -> Option<Self> {
        let mut env = variables_of(step.get("env"))?;
        for value in env.values_mut() {
            *value = combination.fill(value);
        }
        let own_checkout = combination.fill_all(step.get("checkout"));
        let to_be_listed =
            checkout::add_variables(&own_checkout, around.checkout, around.env, &mut env);

        let paths = either(step, "artifact_paths", "artifacts");
        let artifact_paths = match env
            .get(var::ARTIFACT_PATHS)
            .or(around.env.get(var::ARTIFACT_PATHS))
        {
            Some(variable) if paths.is_null() => variable.clone(),
            _ => combination.fill(&paths.join(";")?),
        };
        Some(Self {
            name,
            label: combination.fill(&either(step, "label", "name").to_text().unwrap_or_default()),
            key: key_of(step),
            command: combination.fill(&either(step, "command", "commands").join("\n")?),
            plugins: plugins_of_step(&combination.fill_all(step.get("plugins"))),
            env,
            artifact_paths,
            secrets: secrets::of_step(&combination.fill_all(step)),
            parallelism: step.get("parallelism").join(",")?,
            queue: match &around.queue {
                Queue::Named(queue) => Queue::Named(combination.fill(queue)),
                other => other.clone(),
            },
            is_skipped: around.is_skipped
                || combination.is_skipped
                || matrix::is_skip(step.get("skip")),
            to_be_listed,
            lacking: around.lacking.clone(),
            flaw: None,
        })
    }

    /// The variables that Buildkite gives this job, over those of its build. `file_env` is its document's.
    pub(super) fn variables(&self, file_env: &Environment) -> Environment {
        let mut variables = file_env.clone();
        variables.extend(self.env.clone());
        variables.insert(var::COMMAND.to_owned(), self.command.clone());
        variables.insert(var::ARTIFACT_PATHS.to_owned(), self.artifact_paths.clone());
        variables.insert(var::LABEL.to_owned(), self.label.clone());
        variables.insert(var::STEP_KEY.to_owned(), self.key.clone());
        if !self.parallelism.is_empty() {
            variables.insert(var::PARALLEL_JOB.to_owned(), "0".to_owned());
            variables.insert(var::PARALLEL_JOB_COUNT.to_owned(), self.parallelism.clone());
        }
        let plugins: Vec<Json> = self
            .plugins
            .iter()
            .map(|plugin| Json::Object(vec![plugin.clone()]))
            .collect();
        if !plugins.is_empty()
            && let Ok(list) = serde_json::to_string(&plugins)
        {
            variables.insert(var::PLUGINS.to_owned(), list);
        }
        variables
    }
}
