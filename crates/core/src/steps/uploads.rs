//! What an upload of each listed file may have sent, and so what the agent is told meanwhile.
//!
//! Buildkite gives a file's top-level `env` to the build's later uploads and steps. A job does not say
//! which files were uploaded before its own. So a file is rendered in several rounds, and **a step of
//! any round counts:**
//!
//! - In round 0, the file is on its own.
//! - In each later round, it also gets each variable that another file set in an earlier round, if the
//!   job has that value.
//!
//! Say that `a.yml` has the step `deploy ${X:-blue}`, that `b.yml` sets `X: green`, and that the job has
//! `X=green`. Then round 0 of `a.yml` gives `deploy blue`, and round 1 gives `deploy green`.
//!
//! No answer here depends on the order of the files. That only decides how many the agent has to read.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::interpolation::{Scope, Value};
use super::pipeline::{Pipeline, Written};
use super::{Agent, File};
use crate::job::{Job, Secret, settings, standard, var};
use crate::policy::Listed;
use crate::policy::pattern::is_plain_word;
use crate::text::{is_in_name, is_made_of};
use crate::{Error, decode};

/// One file's `env` can use another's. A chain of more files than this is not followed.
pub(super) const ROUNDS: usize = 4;

/// The listed files, each rendered only when it is asked for.
pub(super) struct Uploads<'a> {
    job: &'a Job,
    /// The full id of the job's commit.
    commit: &'a str,
    rule: &'a Listed,
    /// The job's variables that the rule lists, so that whoever starts a build may choose them.
    listed: &'a BTreeSet<&'a str>,
    agent: &'a mut dyn Agent,
    files: Vec<Upload<'a>>,
}

struct Upload<'a> {
    file: &'a File,
    /// The job's variables whose names stand in the file's text.
    mentioned: Option<BTreeSet<&'a str>>,
    written: Option<Rc<Written>>,
    /// The rounds so far, each with what was known in it.
    rounds: Vec<(Scope, Rc<Pipeline>)>,
}

impl<'a> Uploads<'a> {
    pub(super) fn new(
        job: &'a Job,
        commit: &'a str,
        rule: &'a Listed,
        listed: &'a BTreeSet<&'a str>,
        files: Vec<&'a File>,
        agent: &'a mut dyn Agent,
    ) -> Self {
        let mut uploads = Vec::new();
        for file in files {
            uploads.push(Upload {
                file,
                mentioned: None,
                written: None,
                rounds: Vec::new(),
            });
        }
        Self {
            job,
            commit,
            rule,
            listed,
            agent,
            files: uploads,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.files.len()
    }

    pub(super) fn path(&self, index: usize) -> &str {
        &self.files[index].file.path
    }

    /// The file at `index` in this round. `None` if the round gives it nothing new.
    pub(super) fn new_in_round(
        &mut self,
        index: usize,
        round: usize,
    ) -> Result<Option<Rc<Pipeline>>, Error> {
        let pipeline = self.pipeline(index, round)?;
        if round > 0 && Rc::ptr_eq(&pipeline, &self.pipeline(index, round - 1)?) {
            return Ok(None);
        }
        Ok(Some(pipeline))
    }

    /// Whether some file's top-level `env` gives the variable `name` the value that the job has.
    pub(super) fn is_set_by_a_file(&mut self, name: &str) -> Result<bool, Error> {
        Ok(self.value_from_files(name, None, ROUNDS)?.is_some())
    }

    /// Whether `secret` is at the top of some file, from where Buildkite gives it to all later steps.
    pub(super) fn is_at_top_of_a_file(&mut self, secret: &Secret) -> Result<bool, Error> {
        for round in 0..ROUNDS {
            for index in 0..self.files.len() {
                let pipeline = self.pipeline(index, round)?;
                if pipeline
                    .documents
                    .iter()
                    .any(|document| document.secrets.contains(secret))
                {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// The file at `index`, in this round.
    pub(super) fn pipeline(&mut self, index: usize, round: usize) -> Result<Rc<Pipeline>, Error> {
        while self.files[index].rounds.len() <= round {
            self.add_round(index)?;
        }
        let (_, pipeline) = &self.files[index].rounds[round];
        Ok(Rc::clone(pipeline))
    }

    fn add_round(&mut self, index: usize) -> Result<(), Error> {
        let round = self.files[index].rounds.len();
        let written = self.written(index)?;
        let mut scope = Scope::new();
        for name in written.names() {
            if let Some(value) = self.value_in_round(name, index, round)? {
                scope.insert(name.to_owned(), value);
            }
        }
        let upload = &mut self.files[index];
        let pipeline = match upload.rounds.last() {
            Some((earlier, pipeline)) if *earlier == scope => Rc::clone(pipeline),
            _ => Rc::new(written.render(upload.file, scope.clone(), self.agent)?),
        };
        upload.rounds.push((scope, pipeline));
        Ok(())
    }

    /// What is known of `name` for the file at `index`, in this round. The value that is trusted most counts.
    fn value_in_round(
        &mut self,
        name: &str,
        index: usize,
        round: usize,
    ) -> Result<Option<Value>, Error> {
        let from_build = self.value_from_build(name);
        if let Some(Value::Known(_)) = from_build {
            return Ok(from_build);
        }
        // This renders other files, but only in earlier rounds. So it cannot come back for this one.
        let from_files = self.value_from_files(name, Some(index), round)?;
        Ok(from_files.or(from_build))
    }

    fn written(&mut self, index: usize) -> Result<Rc<Written>, Error> {
        let upload = &mut self.files[index];
        if let Some(written) = &upload.written {
            return Ok(Rc::clone(written));
        }
        let written = Rc::new(Written::read(upload.file, self.agent)?);
        upload.written = Some(Rc::clone(&written));
        Ok(written)
    }

    /// The job's value of `name`, if a file other than that at `except` sets it in a round before `before_round`.
    fn value_from_files(
        &mut self,
        name: &str,
        except: Option<usize>,
        before_round: usize,
    ) -> Result<Option<Value>, Error> {
        let Some(of_job) = self.job.variables.get(name) else {
            return Ok(None);
        };
        // Buildkite overrides its own facts, and only a step's own file may set up the agent for it.
        if self.is_fact_of_build(name) || settings::is_setting(name) {
            return Ok(None);
        }
        // A file that sets it by itself counts before one that makes it of a chosen value.
        let mut chosen = None;
        for round in 0..before_round {
            for index in 0..self.files.len() {
                if Some(index) == except || !self.mentions(index, name) {
                    continue;
                }
                for document in &self.pipeline(index, round)?.documents {
                    match document.own_values.get(name) {
                        Some(value) if value.text() != Some(of_job) => {}
                        Some(value @ Value::Known(_)) => return Ok(Some(value.clone())),
                        Some(value) => chosen = chosen.or(Some(value.clone())),
                        None => {}
                    }
                }
            }
        }
        Ok(chosen)
    }

    /// What an upload had for `name` from its build, as far as that is known.
    ///
    /// The job's value is interpolated only if it is a plain word, and either a fact of the build or
    /// listed by the rule.
    fn value_from_build(&self, name: &str) -> Option<Value> {
        if name == var::COMMIT {
            return Some(Value::Known(self.commit.to_owned()));
        }
        let value = self.job.variables.get(name)?;
        let is_fact = self.is_fact_of_build(name);
        if (is_fact || self.listed.contains(name)) && is_plain_word(value) {
            let text = value.to_owned();
            if self.is_verified(name) || self.rule.pins(name, value) {
                return Some(Value::Known(text));
            }
            if !names_a_variable(value, self.job) {
                return Some(Value::Chosen {
                    text,
                    by: name.to_owned(),
                });
            }
        }
        // The step itself may have set any other variable, but the upload had each fact. So the
        // upload did not take a default in its place.
        match value {
            _ if !is_fact => None,
            "" => Some(Value::WithheldEmpty),
            _ => Some(Value::MadeWithout(name.to_owned())),
        }
    }

    /// Whether `name` is a fact that the upload had too.
    pub(super) fn is_fact_of_build(&self, name: &str) -> bool {
        standard::is_of_whole_build(name) && self.job.has_fact(name)
    }

    /// Whether the commit's check has vouched for this variable. Of a tag's build, only the tag is checked.
    fn is_verified(&self, name: &str) -> bool {
        match name {
            var::REPO | var::TAG => true,
            var::BRANCH => self.job.tag.is_empty() || self.job.branch == self.job.tag,
            _ => false,
        }
    }

    /// Whether the file at `index` may set the job's variable `name`. This spares the agent most files.
    /// A file that spells the name with YAML's escapes does not count as setting it for other files.
    pub(super) fn mentions(&mut self, index: usize, name: &str) -> bool {
        if !is_made_of(name, "_") {
            return true;
        }
        let upload = &mut self.files[index];
        let mentioned = upload
            .mentioned
            .get_or_insert_with(|| names_in(upload.file, self.job));
        mentioned.contains(name)
    }
}

/// Whether a chosen `word` has the name of one of the job's variables in it.
///
/// Where a shell expects a number, as in a plugin's `retries`, it evaluates the value of such a
/// variable, and so runs a command that stands in the build's message.
pub(super) fn names_a_variable(word: &str, job: &Job) -> bool {
    let mut names = word.split(|c| !is_in_name(c));
    // `CI` is only ever a switch, and is common in the names of tickets and branches.
    word.contains(settings::PREFIX)
        || names.any(|name| name != "CI" && job.variables.get(name).is_some())
}

/// The names of the job's variables that stand in `file` as whole words.
fn names_in<'j>(file: &File, job: &'j Job) -> BTreeSet<&'j str> {
    let text = decode(&file.bytes).unwrap_or_else(|_| String::from_utf8_lossy(&file.bytes));
    let words: BTreeSet<&str> = text.split(|c| !is_in_name(c)).collect();
    job.variables
        .names()
        .filter(|name| words.contains(name))
        .collect()
}
