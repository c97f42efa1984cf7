//! Looks for a job among the steps of a rule's files, and decides what the agent is told meanwhile.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::compare::Comparison;
use super::interpolation::Value;
use super::order::likeliest_first;
use super::pipeline::{self, Pipeline};
use super::queue::Queue;
use super::step::Step;
use super::variables::{is_agents_own, is_buildkites_own};
use super::{Agent, Difference, Environment, File, StepName, StepResult, Withheld};
use crate::Error;
use crate::job::{Job, Variables, settings, standard, var};
use crate::policy::ReviewedSteps;
use crate::policy::pattern::{Matcher, WORK_LIMIT, is_plain_word};

/// One file's `env` can use another's. A chain of more files than this is not followed.
const MAX_ROUNDS: usize = 4;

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
    let search = Search::new(job, commit, wanted)?;
    let files = likeliest_first(
        files
            .iter()
            .filter(|file| wanted.lists_file(&file.path))
            .collect(),
        job,
    );

    // Each file takes a run or two of the agent, so the likeliest are tried on their own first.
    let mut count = 1;
    loop {
        let result = search.among(&files[..count.min(files.len())], agent)?;
        if matches!(result, StepResult::Found(_)) || count >= files.len() {
            return Ok(result);
        }
        count *= 2;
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
    let pipeline = pipeline::render(
        file,
        |name| Some(Value::Known(build.get(name)?.to_owned())),
        agent,
    )?;
    let documents = pipeline.map_err(Error::new)?;
    let mut jobs = Vec::new();
    for document in &documents {
        for step in document.steps.iter().filter(|step| !step.is_skipped) {
            jobs.push((
                step.name.clone(),
                step.variables(&document.env),
                match &step.queue {
                    Queue::Named(queue) => Some(queue.clone()),
                    Queue::Any | Queue::Unreadable => None,
                },
            ));
        }
    }
    Ok(jobs)
}

struct Search<'a> {
    job: &'a Job,
    commit: &'a str,
    wanted: &'a ReviewedSteps,
    /// The job's variables that the rule lists, so that whoever starts a build may choose them.
    listed: BTreeSet<&'a str>,
}

impl<'a> Search<'a> {
    fn new(job: &'a Job, commit: &'a str, wanted: &'a ReviewedSteps) -> Result<Self, Error> {
        let mut matcher = Matcher::new(WORK_LIMIT);
        let mut listed = BTreeSet::new();
        for name in job.variables.names() {
            let is_listed = wanted.listed.has(name, &mut matcher);
            if is_listed.map_err(|limit| Error::new(limit.to_string()))? {
                listed.insert(name);
            }
        }
        Ok(Self {
            job,
            commit,
            wanted,
            listed,
        })
    }

    fn among(&self, files: &[&File], agent: &mut dyn Agent) -> Result<StepResult, Error> {
        let (pipelines, carried) = self.render_together(files, agent)?;
        let mut unexplained: Vec<&str> = self.job.variables.names().collect();
        unexplained.retain(|name| {
            let is_carried = carried.iter().any(|names| names.contains(*name));
            let has_forged_line = self.job.forged_settings.iter().any(|other| other == name);
            let passes = standard::is_fact(name) || (is_buildkites_own(name) && !has_forged_line);
            !passes && !self.listed.contains(name) && !is_carried
        });
        let comparison = Comparison::new(self.job, self.wanted, unexplained);

        let mut nearest: Option<(Distance, &Step, Vec<Difference>)> = None;
        for document in pipelines.iter().flatten().flatten() {
            for step in &document.steps {
                let mut differences = comparison.differences(step, &document.env);
                let distance = self.distance(step, &differences);
                // Such a step is not as it was uploaded, so nothing else about it counts.
                if let Some(name) = &step.lacking {
                    differences = vec![Difference::Withheld(name.clone(), self.why_withheld(name))];
                } else if step.is_too_large {
                    differences = vec![Difference::MatrixTooLarge];
                }
                if differences.is_empty() {
                    return Ok(StepResult::Found(step.name.clone()));
                }
                if nearest.as_ref().is_none_or(|(least, ..)| distance < *least) {
                    nearest = Some((distance, step, differences));
                }
            }
        }

        let mut passed_over = Vec::new();
        for (file, pipeline) in files.iter().zip(&pipelines) {
            if let Err(reason) = pipeline {
                passed_over.push((file.path.clone(), reason.clone()));
            }
        }
        Ok(StepResult::NotFound {
            nearest: nearest.map(|(_, step, differences)| (step.name.clone(), differences)),
            passed_over,
        })
    }

    /// Renders each file. Also returns, for each, the variables of its top-level `env` that the job
    /// carries. Buildkite gives those to the later uploads and steps of a build, whatever their file.
    fn render_together(
        &self,
        files: &[&File],
        agent: &mut dyn Agent,
    ) -> Result<(Vec<Pipeline>, Vec<BTreeSet<String>>), Error> {
        let mut carried = vec![BTreeSet::new(); files.len()];
        let mut pipelines = Vec::new();
        // Each round trusts only values that the round before found in a reviewed file. So to stop
        // early can only leave a variable unexplained, which blocks the job.
        for _ in 0..MAX_ROUNDS {
            pipelines.clear();
            for (index, file) in files.iter().enumerate() {
                pipelines.push(pipeline::render(
                    file,
                    |name| self.value_for_file(name, index, &carried),
                    agent,
                )?);
            }
            let now_carried: Vec<_> = pipelines
                .iter()
                .map(|pipeline| self.carried_from(pipeline))
                .collect();
            let is_settled = now_carried == carried;
            carried = now_carried;
            if is_settled {
                break;
            }
        }
        Ok((pipelines, carried))
    }

    fn carried_from(&self, pipeline: &Pipeline) -> BTreeSet<String> {
        let mut names = BTreeSet::new();
        for document in pipeline.iter().flatten() {
            for (name, value) in &document.env {
                let is_carried = self.job.variables.get(name) == Some(value);
                if is_carried && document.sound_names.contains(name) && !settings::is_setting(name)
                {
                    names.insert(name.clone());
                }
            }
        }
        names
    }

    /// What the upload of the file at `index` had for the variable `name`, as far as that is known.
    ///
    /// The job's value is interpolated only if another listed file sets that same value, or if it is a
    /// plain word and either a fact of the build or listed by the rule.
    fn value_for_file(
        &self,
        name: &str,
        index: usize,
        carried: &[BTreeSet<String>],
    ) -> Option<Value> {
        if name == var::COMMIT {
            return Some(Value::Known(self.commit.to_owned()));
        }
        let value = self.job.variables.get(name)?;
        let mut files = carried.iter().enumerate();
        let is_reviewed = files.any(|(other, names)| other != index && names.contains(name));
        let is_fact = standard::is_of_whole_build(name);
        if is_reviewed || ((is_fact || self.listed.contains(name)) && is_plain_word(value)) {
            return Some(Value::Known(value.to_owned()));
        }
        // The step itself may have set any other variable, but the upload had each fact. So the
        // upload did not take a default in its place.
        match value {
            _ if !is_fact => None,
            "" => Some(Value::WithheldEmpty),
            _ => Some(Value::MadeWithout(name.to_owned())),
        }
    }

    fn why_withheld(&self, name: &str) -> Withheld {
        let is_listed = self
            .wanted
            .listed
            .has(name, &mut Matcher::new(WORK_LIMIT))
            .unwrap_or(false);
        if is_agents_own(name) {
            Withheld::Setting
        } else if (is_listed || standard::is_of_whole_build(name))
            && is_plain_word(self.job.variables.value(name))
        {
            Withheld::OddUse
        } else if !is_listed && !standard::is_of_whole_build(name) {
            Withheld::Unlisted
        } else if self.job.variables.get(name).is_none() {
            Withheld::Absent
        } else {
            Withheld::NotPlain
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
