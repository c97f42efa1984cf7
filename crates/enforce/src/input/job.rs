//! Finds a job's variables: in the agent's files, or in this process.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use buildkite_gate_core::job::{Variables, env_file, secret};
use buildkite_gate_core::{Error, decode};
use serde::Serialize;

use super::Accept;
use crate::{Phase, text};

/// The variable with the job's id, which the agent gives to every hook.
pub const JOB_ID: &str = "BUILDKITE_JOB_ID";

/// The variables in which the agent names its two files of the job. Older agents have only the second.
const JSON_FILE: &str = "BUILDKITE_ENV_JSON_FILE";
const LINES_FILE: &str = "BUILDKITE_ENV_FILE";

/// Where to find a job in Buildkite.
#[derive(Clone, Default, Serialize)]
pub struct JobLink {
    /// Buildkite's id for the job. Empty if it is not known.
    pub job_id: String,
    /// The address of the build's page. Empty if it is not known.
    pub build_url: String,
    /// The name of the agent that took the job. Empty if it is not known.
    pub agent: String,
    /// Buildkite's id for that agent. Empty if it is not known.
    pub agent_id: String,
}

impl JobLink {
    /// Takes each part from the job, or else from this process. So even a job that cannot be read has an id.
    pub fn of(variables: Option<&Variables>) -> Self {
        Self {
            job_id: part_of_link(variables, JOB_ID),
            build_url: part_of_link(variables, "BUILDKITE_BUILD_URL"),
            agent: part_of_link(variables, "BUILDKITE_AGENT_NAME"),
            agent_id: part_of_link(variables, "BUILDKITE_AGENT_ID"),
        }
    }
}

fn part_of_link(variables: Option<&Variables>, name: &str) -> String {
    const MAX_CHARS: usize = 500;
    if let Some(value) = variables.and_then(|variables| variables.get(name)) {
        return value.chars().take(MAX_CHARS).collect();
    }
    match env::var(name) {
        Ok(value) => value.chars().take(MAX_CHARS).collect(),
        Err(_) => String::new(),
    }
}

/// The variables in the file that the agent names, or `None` if it names no file.
///
/// A file that is named but unreadable is an error, and never a reason to look elsewhere. Once a
/// job `has_started`, its plugins may have added to the file.
pub fn from_agent(has_started: bool) -> Result<Option<Variables>> {
    if let Some(path) = path_in(JSON_FILE) {
        return read(&path, Accept::Regular, Variables::from_json).map(Some);
    }
    let Some(path) = path_in(LINES_FILE) else {
        return Ok(None);
    };
    let parse = if has_started {
        without_exports
    } else {
        env_file::parse
    };
    read(&path, Accept::Regular, parse).map(Some)
}

/// The file that [`from_agent`] reads.
pub(crate) fn agents_file() -> Option<PathBuf> {
    path_in(JSON_FILE).or(path_in(LINES_FILE))
}

/// The agent's list of the step's secrets. `pre-bootstrap` is not told of them.
pub(crate) fn secrets(phase: Phase) -> String {
    match env::var_os(secret::VARIABLE) {
        Some(list) if phase != Phase::PreBootstrap => list.to_string_lossy().into_owned(),
        _ => String::new(),
    }
}

/// This process's variables. Bytes that are not UTF-8 become U+FFFD, as in the agent's JSON file.
pub fn from_process() -> Result<Variables> {
    let mut pairs = Vec::new();
    for (name, value) in env::vars_os() {
        pairs.push((
            name.to_string_lossy().into_owned(),
            value.to_string_lossy().into_owned(),
        ));
    }
    Variables::new(pairs).context("cannot read the job from the process environment")
}

/// Reads a file of a job's variables with `parse`. The error names the file.
pub fn read(
    path: &Path,
    accept: Accept,
    parse: fn(&str) -> Result<Variables, Error>,
) -> Result<Variables> {
    let variables = super::read(path, super::JOB, accept)
        .and_then(|contents| Ok(parse(&decode(&contents.bytes)?)?));
    variables.with_context(|| format!("cannot read the job file {}", text::path(path)))
}

/// Some plugins append `export NAME=value` lines. Those are not what the job asked for, and the
/// earlier hooks did not see them.
fn without_exports(text: &str) -> Result<Variables, Error> {
    env_file::parse_lines(text, |line| {
        if line.starts_with("export ") {
            Ok(None)
        } else {
            env_file::parse_line(line)
        }
    })
}

/// An empty variable names no file.
fn path_in(variable: &str) -> Option<PathBuf> {
    let path = env::var_os(variable)?;
    if path.is_empty() {
        None
    } else {
        Some(path.into())
    }
}
