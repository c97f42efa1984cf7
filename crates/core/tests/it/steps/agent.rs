//! A stand-in for the agent. Its files are JSON already, with a document on each line.

use buildkite_gate_core::Error;
use buildkite_gate_core::steps::{Agent, Environment, File, Rendering};
use serde_json::Value;

#[derive(Default)]
pub struct StandIn {
    /// The name of each variable that it was given, in any run.
    pub given: Vec<String>,
    /// The path of the file of each run.
    pub paths: Vec<String>,
    /// How often it repeats each document without interpolation. Agents 3.99 and 3.100 do so once.
    pub repeats: usize,
}

impl Agent for StandIn {
    fn render(&mut self, file: &File, variables: Option<&Environment>) -> Result<Rendering, Error> {
        self.paths.push(file.path.clone());
        let text = String::from_utf8(file.bytes.clone()).unwrap();
        let Some(variables) = variables else {
            let documents = text.lines().map(|line| line.repeat(1 + self.repeats));
            return Ok(Rendering::Json(documents.collect()));
        };
        self.given.extend(variables.keys().cloned());
        Ok(match upload(&text, variables.clone()) {
            Some(text) => Rendering::Json(text),
            None => Rendering::Rejected("a variable is not set".to_owned()),
        })
    }
}

/// Each document's top-level `env` counts for the rest of the file.
fn upload(text: &str, mut variables: Environment) -> Option<String> {
    let mut uploaded = String::new();
    for document in text.lines() {
        let first_pass: Value = serde_json::from_str(&interpolate(document, &variables)?).unwrap();
        for (name, value) in first_pass["env"].as_object().into_iter().flatten() {
            if let Some(value) = value.as_str() {
                variables.insert(name.clone(), value.to_owned());
            }
        }
        uploaded += &interpolate(document, &variables)?;
    }
    Some(uploaded)
}

/// `None` if a `${NAME?}` is not set.
fn interpolate(text: &str, variables: &Environment) -> Option<String> {
    let Some((before, rest)) = text.split_once('$') else {
        return Some(text.to_owned());
    };
    let (value, after) = if let Some(after) = rest.strip_prefix('$') {
        ("$".to_owned(), after)
    } else if let Some(rest) = rest.strip_prefix('{') {
        let end = closing_brace(rest);
        (expand(&rest[..end], variables)?, &rest[end + 1..])
    } else if rest.starts_with(char::is_alphabetic) {
        let (name, after) = split_name(rest);
        (expand(name, variables)?, after)
    } else {
        ("$".to_owned(), rest)
    };
    Some(format!("{before}{value}{}", interpolate(after, variables)?))
}

/// The value of what stands between `${` and `}`.
fn expand(expression: &str, variables: &Environment) -> Option<String> {
    let (name, form) = split_name(expression);
    let value = variables.get(name);
    let text = value.map_or("", String::as_str);
    if form == "?" {
        value.cloned()
    } else if let Some(default) = form.strip_prefix(":-") {
        if text.is_empty() {
            interpolate(default, variables)
        } else {
            Some(text.to_owned())
        }
    } else if let Some(default) = form.strip_prefix('-') {
        value.cloned().or(interpolate(default, variables))
    } else {
        let mut range = form.split(':').filter_map(|number| number.parse().ok());
        let rest = text.chars().skip(range.next().unwrap_or(0));
        Some(rest.take(range.next().unwrap_or(usize::MAX)).collect())
    }
}

fn split_name(text: &str) -> (&str, &str) {
    let end = text.find(|c: char| !c.is_alphanumeric() && c != '_');
    text.split_at(end.unwrap_or(text.len()))
}

fn closing_brace(text: &str) -> usize {
    let mut depth = 0;
    for (index, character) in text.char_indices() {
        match character {
            '{' => depth += 1,
            '}' if depth == 0 => return index,
            '}' => depth -= 1,
            _ => {}
        }
    }
    panic!("no closing brace in {text}");
}
