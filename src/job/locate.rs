//! Finds a job's variables: in the agent's files, a file that a person names, or this process.

use std::env;
use std::path::Path;

use anyhow::{Context, Result};

use super::{Variables, env_file};
use crate::input::{self, Accept};
use crate::text;

/// The variables in the file that the agent names, or `None` if it names no file. A file that is
/// named but unreadable is an error, never a reason to look elsewhere.
pub fn from_agent() -> Result<Option<Variables>> {
    let named = |name| env::var_os(name).filter(|path| !path.is_empty());
    if let Some(path) = named("BUILDKITE_ENV_JSON_FILE") {
        read(path.as_ref(), Accept::Regular, Variables::from_json).map(Some)
    } else if let Some(path) = named("BUILDKITE_ENV_FILE") {
        read(path.as_ref(), Accept::Regular, env_file::parse).map(Some)
    } else {
        Ok(None)
    }
}

/// A file in any of the forms that `check --job` takes.
pub fn from_file(path: &Path) -> Result<Variables> {
    read(path, Accept::Stream, |text| match text.trim_start().starts_with(['{', '[']) {
        true => Variables::from_json_or_reply(text),
        false => env_file::parse_pasted(text),
    })
}

/// Bytes that are not UTF-8 become U+FFFD, as they do in the agent's JSON file.
pub fn from_process() -> Result<Variables> {
    let text = |bytes: std::ffi::OsString| bytes.to_string_lossy().into_owned();
    Variables::new(env::vars_os().map(|(name, value)| (text(name), text(value))).collect())
        .context("cannot read the job from the process environment")
}

fn read(path: &Path, accept: Accept, parse: fn(&str) -> Result<Variables>) -> Result<Variables> {
    input::read(path, input::JOB, accept)
        .and_then(|contents| parse(&input::decode(&contents.bytes)?))
        .with_context(|| format!("cannot read the job file {}", text::path(path)))
}
