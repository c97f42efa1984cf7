//! Holds a job against one step: nothing may be added, changed or left out.
//!
//! The job's secrets, and the variables that only it has, are left to the search.

use super::json::Json;
use super::queue::Queue;
use super::step::{self, Step};
use super::{Environment, checkout};
use crate::evidence::{Change, Difference};
use crate::job::{Job, Plugin, var};
use crate::policy::ReviewedSteps;

/// Past this many of one kind, further differences are not looked for.
pub(super) const MAX_DIFFERENCES: usize = 20;

/// A job, read once for all the steps that it is held against.
pub(super) struct Comparison<'a> {
    job: &'a Job,
    wanted: &'a ReviewedSteps,
    /// `None` if they are not in the form that Buildkite gives them.
    plugins: Option<Vec<(String, Json)>>,
}

impl<'a> Comparison<'a> {
    pub(super) fn new(job: &'a Job, wanted: &'a ReviewedSteps) -> Self {
        let plugins = match job.variables.value(var::PLUGINS) {
            "" => Some(Vec::new()),
            text => match Json::parse_all(text).as_deref() {
                Some([list @ Json::List(_)]) => step::plugins_of_job(list),
                _ => None,
            },
        };
        Self {
            job,
            wanted,
            plugins,
        }
    }

    /// How the job differs from `step`, whose document has `file_env`. The variables that only the job
    /// has are left to the caller.
    pub(super) fn differences(&self, step: &Step, file_env: &Environment) -> Vec<Difference> {
        let mut differences = Vec::new();
        if self.job.variables.value(var::COMMAND) != step.command {
            differences.push(Difference::Command);
        }
        match &self.plugins {
            Some(plugins) => differences.extend(of_plugins(plugins, &step.plugins)),
            None => differences.push(Difference::OddPlugins),
        }
        differences.extend(self.of_variables(step, file_env));
        if self.job.variables.value(var::ARTIFACT_PATHS) != step.artifact_paths {
            differences.push(Difference::ArtifactPaths);
        }
        differences.extend(self.of_key(&step.key));
        if !self.has_parallelism_of(step, file_env) {
            differences.push(Difference::Parallelism);
        }
        differences.extend(self.of_queue(&step.queue));
        if step.is_skipped {
            differences.push(Difference::Skipped);
        }
        for name in &step.to_be_listed {
            if !self.wanted.listed.has_exactly(name) {
                differences.push(Difference::UnlistedSetting((*name).to_owned()));
            }
        }
        differences
    }

    /// A key goes into the subject of the job's OIDC tokens, so a cloud may grant more to one step by it.
    fn of_key(&self, of_step: &str) -> Option<Difference> {
        let of_job = self.job.variables.value(var::STEP_KEY);
        let change = match (of_job, of_step) {
            _ if of_job == of_step => return None,
            (_, "") if self.wanted.listed.frees_key => return None,
            (_, "") => Change::Added,
            ("", _) => Change::LeftOut,
            _ => Change::Changed,
        };
        Some(Difference::Key(change))
    }

    fn has_parallelism_of(&self, step: &Step, file_env: &Environment) -> bool {
        let variables = &self.job.variables;
        if step.parallelism.is_empty() {
            // A step may set the two variables itself. Then they are compared as any other is.
            return [var::PARALLEL_JOB, var::PARALLEL_JOB_COUNT]
                .iter()
                .all(|name| {
                    !variables.is_set(name)
                        || step.env.contains_key(*name)
                        || file_env.contains_key(*name)
                });
        }
        let index = variables.value(var::PARALLEL_JOB);
        let count = variables.value(var::PARALLEL_JOB_COUNT);
        if count.is_empty() {
            // Buildkite does not document whether it numbers a single job.
            return index.is_empty() && step.parallelism == "1";
        }
        match (plain_number(index), plain_number(count)) {
            (Some(index), Some(count)) => {
                index < count && step.parallelism.trim().parse() == Ok(count)
            }
            _ => false,
        }
    }

    fn of_queue(&self, queue: &Queue) -> Option<Difference> {
        let mut agents_own = self.job.queues.iter();
        match queue {
            Queue::Any => None,
            Queue::Named(name) if agents_own.any(|own| own.eq_ignore_ascii_case(name)) => None,
            Queue::Named(_) => Some(Difference::OtherQueue),
            Queue::Unreadable | Queue::Lacking(_) => Some(Difference::OddAgents),
        }
    }

    fn of_variables(&self, step: &Step, file_env: &Environment) -> Vec<Difference> {
        let mut differences = Vec::new();
        let inherited = file_env
            .iter()
            .filter(|(name, _)| !step.env.contains_key(*name));
        for (name, expected) in inherited.chain(&step.env) {
            let change = match self.job.variables.get(name) {
                Some(value) if checkout::is_same_value(name, value, expected) => continue,
                Some(_) => Change::Changed,
                None => Change::LeftOut,
            };
            differences.push(Difference::Variable(change, name.clone()));
            if differences.len() == MAX_DIFFERENCES {
                break;
            }
        }
        differences
    }
}

/// A shell would take a number with a leading zero for an octal one.
fn plain_number(text: &str) -> Option<u32> {
    let number: u32 = text.parse().ok()?;
    (number.to_string() == text).then_some(number)
}

fn of_plugins(of_job: &[(String, Json)], of_step: &[(String, Json)]) -> Vec<Difference> {
    let job_references: Vec<&str> = of_job
        .iter()
        .map(|(reference, _)| reference.as_str())
        .collect();
    let step_references: Vec<&str> = of_step
        .iter()
        .map(|(reference, _)| reference.as_str())
        .collect();
    if job_references != step_references {
        return of_references(&job_references, &step_references);
    }
    let mut differences = Vec::new();
    for ((reference, settings), (_, expected)) in of_job.iter().zip(of_step) {
        differences.extend(of_settings(reference, settings, expected));
    }
    differences
}

/// Describes two lists of plugins that are not the same. The result is never empty.
fn of_references(of_job: &[&str], of_step: &[&str]) -> Vec<Difference> {
    let mut differences = Vec::new();
    let mut left_out = of_step.to_vec();
    let mut added = Vec::new();
    for reference in of_job {
        match left_out.iter().position(|other| other == reference) {
            Some(index) => drop(left_out.remove(index)),
            None => added.push(*reference),
        }
    }
    for reference in added.into_iter().take(MAX_DIFFERENCES) {
        let change = match left_out
            .iter()
            .position(|other| address_of(other) == address_of(reference))
        {
            Some(index) => {
                left_out.remove(index);
                Change::Changed
            }
            None => Change::Added,
        };
        differences.push(Difference::Plugin(change, name_of(reference)));
    }
    for reference in left_out.into_iter().take(MAX_DIFFERENCES) {
        differences.push(Difference::Plugin(Change::LeftOut, name_of(reference)));
    }
    if differences.is_empty() {
        differences.push(Difference::PluginOrder);
    }
    differences
}

fn of_settings(reference: &str, of_job: &Json, of_step: &Json) -> Vec<Difference> {
    if of_job.is_same_as(of_step) || (has_no_settings(of_job) && has_no_settings(of_step)) {
        return Vec::new();
    }
    let mut changes = Vec::new();
    if let (Some(job_settings), Some(step_settings)) = (of_job.by_key(), of_step.by_key()) {
        for (key, value) in &job_settings {
            match step_settings.get(key) {
                Some(expected) if value.is_same_as(expected) => {}
                Some(_) => changes.push((Change::Changed, *key)),
                None => changes.push((Change::Added, *key)),
            }
        }
        for key in step_settings
            .keys()
            .filter(|key| !job_settings.contains_key(*key))
        {
            changes.push((Change::LeftOut, *key));
        }
    }
    // They differ, even if not in one setting that has a name.
    if changes.is_empty() {
        return vec![Difference::OddPlugins];
    }
    let plugin = name_of(reference);
    changes
        .into_iter()
        .take(MAX_DIFFERENCES)
        .map(|(change, key)| Difference::PluginSetting(change, plugin.clone(), key.to_owned()))
        .collect()
}

/// The agent treats `{}` as it does null.
fn has_no_settings(settings: &Json) -> bool {
    match settings {
        Json::Null => true,
        Json::Object(members) => members.is_empty(),
        _ => false,
    }
}

fn address_of(reference: &str) -> &str {
    reference
        .split_once('#')
        .map_or(reference, |(address, _)| address)
}

/// What a pipeline calls the plugin, without its version or any credentials.
fn name_of(reference: &str) -> String {
    let Some(plugin) = Plugin::parse(address_of(reference)) else {
        return "at an address of an unknown form".to_owned();
    };
    let name = plugin.name();
    match name
        .strip_prefix("github.com/")
        .and_then(|path| path.strip_suffix("-buildkite-plugin"))
    {
        Some(short) => short
            .strip_prefix("buildkite-plugins/")
            .unwrap_or(short)
            .to_owned(),
        None => name.to_owned(),
    }
}
