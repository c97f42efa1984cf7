//! One pipeline file, as the agent renders it.
//!
//! The agent reads the file twice. Without interpolation, it shows which variables each step uses. With
//! it, it gives what an upload would send. The two have the same shape, so they are read side by side.

use std::collections::BTreeSet;

use super::document::{Document, Reader};
use super::interpolation::{self, Form, Scope, Value};
use super::json::Json;
use super::variables::is_agents_own;
use super::{Agent, Environment, File, Rendering};
use crate::Error;

/// Stands in for a `${NAME?}` that is withheld, so that the file's other steps still count.
const STAND_IN: &str = "withheld";

/// A file as the agent reads it without interpolation.
pub(super) struct Written {
    documents: Vec<Json>,
    /// Why it is no pipeline, if it is none. It then has no documents.
    fault: Option<String>,
}

/// A file as an upload would send it.
pub(super) struct Pipeline {
    pub documents: Vec<Document>,
    /// Why it is no pipeline, if it is none. It then has no documents.
    pub fault: Option<String>,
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
            return Ok(Pipeline::of(file, scope, &self.documents, &self.documents));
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
        Ok(Pipeline::of(file, scope, &self.documents, &uploaded))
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
    fn of(file: &File, scope: Scope, written: &[Json], uploaded: &[Json]) -> Self {
        let mut reader = Reader::new(&file.path, scope);
        let mut documents = Vec::new();
        for (written, uploaded) in written.iter().zip(uploaded) {
            documents.push(reader.document(written, uploaded));
        }
        Self {
            documents,
            fault: None,
        }
    }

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
