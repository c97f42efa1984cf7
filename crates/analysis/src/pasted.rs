//! The forms of a job that `check --job` takes from a person. A hook reads none of them.

use std::path::Path;

use buildkite_gate_core::Error;
use buildkite_gate_core::job::Variables;
use buildkite_gate_core::job::env_file::{self, Line};
use buildkite_gate_enforce::input::{Accept, job};
use buildkite_gate_report::stack_job::StackJob;
use serde::Deserialize;
use serde_json::value::RawValue;

/// The reply of Buildkite's API to a request for a job's environment.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Reply<'a> {
    #[serde(borrow)]
    env: &'a RawValue,
}

/// The variables in a file of any of these forms.
pub fn read(path: &Path) -> anyhow::Result<Variables> {
    job::read(path, Accept::Stream, parse)
}

/// Reads either of the agent's files, either API's reply, or plain `NAME=value` lines.
fn parse(text: &str) -> Result<Variables, Error> {
    if StackJob::is_reply(text) {
        let variables = StackJob::parse(text).and_then(StackJob::complete_variables);
        return variables.map_err(|error| Error::new(format!("{error:#}")));
    }
    match text.trim_start().chars().next() {
        Some('{') => parse_json(text),
        Some('[') => Variables::from_json(text),
        _ => parse_lines(text),
    }
}

fn parse_json(text: &str) -> Result<Variables, Error> {
    match serde_json::from_str::<Reply>(text) {
        Ok(Reply { env }) if env.get().starts_with('{') => Variables::from_json(env.get()),
        _ => Variables::from_json(text),
    }
}

/// Reads `NAME=value` lines, whose values may be quoted as in the agent's file.
pub fn parse_lines(text: &str) -> Result<Variables, Error> {
    // A value without quotes may go on in the next line, so that line is not taken lightly.
    let mut follows_bare_value = false;
    env_file::parse_lines(text, |line| -> Result<Line, &'static str> {
        if line.starts_with('#') && !follows_bare_value {
            return Ok(None);
        }
        let Some((name, value)) = line.trim().split_once('=') else {
            if follows_bare_value && !line.starts_with("BUILDKITE_") {
                return Err(
                    "it is not NAME=value; write a value of several lines as \"first\\nsecond\"",
                );
            }
            return env_file::parse_line(line.trim());
        };
        let name = name.strip_prefix("export ").unwrap_or(name).trim();
        let value = value.trim_start();
        follows_bare_value = !value.starts_with('"');
        let value = if follows_bare_value {
            value.to_owned()
        } else {
            env_file::unquote(value)?
        };
        Ok(Some((name.to_owned(), value)))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_object_named_env_is_the_apis_reply() {
        assert_eq!(parse(r#"{"env": "a"}"#).unwrap().value("env"), "a");
        assert!(parse(r#"{"other": {"A": "a"}}"#).is_err());
    }
}
