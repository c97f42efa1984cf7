//! Looks for a job among the steps of a rule's files.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::compare::{Comparison, MAX_DIFFERENCES};
use super::document::Document;
use super::interpolation::{Scope, Value};
use super::order::likeliest_first;
use super::pipeline::Written;
use super::queue::Queue;
use super::step::Step;
use super::uploads::{ROUNDS, Uploads, names_a_variable};
use super::variables::is_agents_own;
use super::{Agent, Environment, File};
use crate::Error;
use crate::evidence::{Change, Difference, FoundStep, StepName, StepResult, Withheld};
use crate::job::{Job, Variables, standard, var};
use crate::policy::ReviewedSteps;
use crate::policy::pattern::{Matcher, WORK_LIMIT, is_plain_word};

/// Far more variables than any step has.
const MAX_UNLISTED: usize = 2000;

/// Looks for `job` among the steps of those `files` that `wanted` lists. `commit` is the full id of
/// the job's commit, which the files are from.
///
/// # Errors
///
/// Fails if the agent cannot be run, or matching takes more work than the limit allows.
pub fn find(
    job: &Job,
    commit: &str,
    wanted: &ReviewedSteps,
    files: &[File],
    agent: &mut dyn Agent,
) -> Result<StepResult, Error> {
    let mut matcher = Matcher::new(WORK_LIMIT);
    let mut listed = BTreeSet::new();
    for name in job.variables.names() {
        let is_listed = wanted.listed.has(name, &mut matcher);
        if is_listed.map_err(|limit| Error::new(limit.to_string()))? {
            listed.insert(name);
        }
    }
    let mut files = Vec::from_iter(files);
    files.retain(|file| wanted.lists_file(&file.path));

    let mut search = Search {
        job,
        wanted,
        comparison: Comparison::new(job, wanted),
        uploads: Uploads::new(
            job,
            commit,
            &wanted.listed,
            &listed,
            likeliest_first(files, job),
            agent,
        ),
        unlisted: job
            .variables
            .names()
            .filter(|name| !job.has_fact(name) && !listed.contains(name))
            .collect(),
        is_set_by_a_file: BTreeMap::new(),
    };
    // Each is held against each step, so this bounds the work.
    if search.unlisted.len() > MAX_UNLISTED {
        return Err(Error::new(format!(
            "the job has more variables than the limit of {MAX_UNLISTED}, besides Buildkite's and those that the rule lists"
        )));
    }
    match search.matching_step()? {
        Some(step) => Ok(StepResult::Found(step)),
        None => search.nearest_step(),
    }
}

/// The jobs that an upload of `file` would add to a build that has these variables: each one's step,
/// its own variables, and its queue if it names one.
///
/// # Errors
///
/// Fails if the agent cannot be run, or the file is no pipeline.
pub fn jobs_of(
    file: &File,
    build: &Variables,
    agent: &mut dyn Agent,
) -> Result<Vec<(StepName, Environment, Option<String>)>, Error> {
    let written = Written::read(file, agent)?;
    let mut scope = Scope::new();
    for name in written.names() {
        if let Some(value) = build.get(name) {
            scope.insert(name.to_owned(), Value::Known(value.to_owned()));
        }
    }
    let pipeline = written.render(file, scope, agent)?;
    if let Some(reason) = pipeline.fault {
        return Err(Error::new(reason));
    }
    let mut jobs = Vec::new();
    for document in &pipeline.documents {
        for step in document.steps.iter().filter(|step| !step.is_skipped) {
            let queue = match &step.queue {
                Queue::Named(queue) => Some(queue.clone()),
                Queue::Any | Queue::Unreadable | Queue::Lacking(_) => None,
            };
            jobs.push((step.name.clone(), step.variables(&document.env), queue));
        }
    }
    Ok(jobs)
}

struct Search<'a> {
    job: &'a Job,
    wanted: &'a ReviewedSteps,
    comparison: Comparison<'a>,
    uploads: Uploads<'a>,
    /// The job's variables that only a step, or the top-level `env` of a file, can account for.
    unlisted: Vec<&'a str>,
    /// The answers so far of [`Uploads::is_set_by_a_file`].
    is_set_by_a_file: BTreeMap<&'a str, bool>,
}

/// The job's variables that neither a step, nor a file, nor the rule accounts for.
#[derive(Default)]
struct Added {
    refused: Vec<Difference>,
    strays: Vec<String>,
}

impl<'a> Search<'a> {
    /// A step that the job is, if there is one. Of several, it is the one that leaves the fewest strays.
    fn matching_step(&mut self) -> Result<Option<FoundStep>, Error> {
        let mut best: Option<FoundStep> = None;
        for index in 0..self.uploads.len() {
            // Another step can only do better by setting one of those strays, which its file has to name.
            if let Some(step) = &best
                && !step
                    .strays
                    .iter()
                    .any(|name| self.uploads.mentions(index, name))
            {
                continue;
            }
            for round in 0..ROUNDS {
                let Some(pipeline) = self.uploads.new_in_round(index, round)? else {
                    continue;
                };
                for document in &pipeline.documents {
                    for step in &document.steps {
                        let Some(found) = self.compare(step, document)? else {
                            continue;
                        };
                        if found.strays.is_empty() {
                            return Ok(Some(found));
                        }
                        if best.as_ref().is_none_or(|best| {
                            standard::rank(&found.strays) < standard::rank(&best.strays)
                        }) {
                            best = Some(found);
                        }
                    }
                }
            }
        }
        Ok(best)
    }

    /// What follows if the job is `step`, of `document`. `None` if it is not.
    fn compare(&mut self, step: &Step, document: &Document) -> Result<Option<FoundStep>, Error> {
        let file_env = &document.env;
        if self.flaw_of(step).is_some() || !self.comparison.differences(step, file_env).is_empty() {
            return Ok(None);
        }
        // The added variables come last, since they can take other files to explain.
        let added = self.added_variables(step, file_env)?;
        if !added.refused.is_empty() || self.added_secret(step)?.is_some() {
            return Ok(None);
        }
        Ok(Some(FoundStep {
            name: step.name.clone(),
            strays: added.strays,
            secrets: [step.secrets.as_slice(), &document.secrets].concat(),
        }))
    }

    /// What to say of a job that is none of the steps.
    fn nearest_step(&mut self) -> Result<StepResult, Error> {
        let mut nearest: Option<(Distance, StepName, Vec<Difference>)> = None;
        let mut passed_over = Vec::new();
        for index in 0..self.uploads.len() {
            // In the last round, the agent lacks the fewest variables.
            let pipeline = self.uploads.pipeline(index, ROUNDS - 1)?;
            if let Some(reason) = &pipeline.fault {
                passed_over.push((self.uploads.path(index).to_owned(), reason.clone()));
            }
            for document in &pipeline.documents {
                for step in &document.steps {
                    let mut differences = self.comparison.differences(step, &document.env);
                    differences.extend(self.added_variables(step, &document.env)?.refused);
                    differences.extend(self.added_secret(step)?);
                    let distance = self.distance(step, &differences);
                    // Such a step is not as it was uploaded, so nothing else about it counts.
                    if let Some(flaw) = self.flaw_of(step) {
                        differences = vec![flaw];
                    }
                    if nearest.as_ref().is_none_or(|(least, ..)| distance < *least) {
                        nearest = Some((distance, step.name.clone(), differences));
                    }
                }
            }
        }
        Ok(StepResult::NotFound {
            nearest: nearest.map(|(_, step, differences)| (step, differences)),
            passed_over,
        })
    }

    /// Why no job at all is this step, if none is.
    fn flaw_of(&self, step: &Step) -> Option<Difference> {
        if let Some(name) = &step.lacking {
            return Some(Difference::Withheld(name.clone(), self.why_withheld(name)));
        }
        step.flaw.clone()
    }

    fn added_variables(&mut self, step: &Step, file_env: &Environment) -> Result<Added, Error> {
        let mut added = Added::default();
        for index in 0..self.unlisted.len() {
            let name = self.unlisted[index];
            if step.env.contains_key(name)
                || file_env.contains_key(name)
                || self.is_set_by_a_file(name)?
            {
                continue;
            }
            if !standard::can_be_emptied(name) {
                added
                    .refused
                    .push(Difference::Variable(Change::Added, name.to_owned()));
            } else if self.job.has_forged_setting_in(name) {
                added
                    .refused
                    .push(Difference::ForgedSetting(name.to_owned()));
            } else {
                added.strays.push(name.to_owned());
            }
            if added.refused.len() == MAX_DIFFERENCES {
                break;
            }
        }
        Ok(added)
    }

    /// The first of the job's secrets that nothing accounts for.
    fn added_secret(&mut self, step: &Step) -> Result<Option<Difference>, Error> {
        for secret in &self.job.secrets {
            let Some(secret) = secret else {
                return Ok(Some(Difference::OddSecrets));
            };
            let is_reviewed = step.secrets.contains(secret)
                || self.wanted.listed.has_exactly(&secret.variable)
                || self.uploads.is_at_top_of_a_file(secret)?;
            if !is_reviewed {
                return Ok(Some(Difference::Secret(secret.clone())));
            }
        }
        Ok(None)
    }

    fn is_set_by_a_file(&mut self, name: &'a str) -> Result<bool, Error> {
        if let Some(&answer) = self.is_set_by_a_file.get(name) {
            return Ok(answer);
        }
        let answer = self.uploads.is_set_by_a_file(name)?;
        self.is_set_by_a_file.insert(name, answer);
        Ok(answer)
    }

    fn why_withheld(&self, name: &str) -> Withheld {
        let is_listed = self
            .wanted
            .listed
            .has(name, &mut Matcher::new(WORK_LIMIT))
            .unwrap_or(false);
        if is_agents_own(name) {
            return Withheld::Setting;
        }
        if !is_listed && !self.uploads.is_fact_of_build(name) {
            return Withheld::Unlisted;
        }
        match self.job.variables.get(name) {
            None => Withheld::Absent,
            Some(value) if !is_plain_word(value) => Withheld::NotPlain,
            Some(value) if names_a_variable(value, self.job) => Withheld::NamesVariable,
            Some(_) => Withheld::OddUse,
        }
    }

    /// How unlike the job a step is. This only chooses the step that a refusal names.
    fn distance(&self, step: &Step, differences: &[Difference]) -> Distance {
        let variables = &self.job.variables;
        let has_same_key = !step.key.is_empty() && step.key == variables.value(var::STEP_KEY);
        let has_same_label = !step.label.is_empty() && step.label == variables.value(var::LABEL);
        let mut weight = 0;
        for difference in differences {
            weight += match difference {
                Difference::Command if step.lacking.is_none() => 3,
                Difference::Plugin(..) => 2,
                _ => 1,
            };
        }
        let pairs = step
            .command
            .bytes()
            .zip(variables.value(var::COMMAND).bytes());
        Distance {
            has_other_name: !has_same_key && !has_same_label,
            weight,
            shared_start: Reverse(pairs.take_while(|(a, b)| a == b).count()),
        }
    }
}

/// The fields count in this order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Distance {
    has_other_name: bool,
    weight: usize,
    shared_start: Reverse<usize>,
}
