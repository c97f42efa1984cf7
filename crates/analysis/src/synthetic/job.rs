//! Turns the description of a job into the variables that Buildkite would give it, and back.

use anyhow::{Result, ensure};
use buildkite_gate_core::evidence::{CommitCheck, DirectoryFacts, Evidence, StepCheck};
use buildkite_gate_core::job::{Variables, plugin, source, var};
use buildkite_gate_core::policy::JobDescription;
use buildkite_gate_core::policy::description::{FIELDS, Field, Form};
use serde_json::Value;

use super::flags::of_fields;

const SOME_REPOSITORY: &str = "https://example.com/repository";

/// The description that gives these variables.
pub(crate) fn describe<'a>(
    variables: impl Iterator<Item = (&'a String, &'a String)>,
) -> JobDescription {
    let variables: Vec<_> = variables.collect();
    let names_origin = variables
        .iter()
        .any(|(name, _)| *name == var::PULL_REQUEST_REPO);
    let mut job = JobDescription::default();
    for (name, value) in variables {
        // These fields imply further variables, and `fork` means a pull request that names no origin.
        let implies_more = [var::LABELS, var::PULL_REQUEST_REPO].contains(&name.as_str())
            || (name == var::PULL_REQUEST && names_origin);
        let field = FIELDS.iter().find(|field| field.variable == name);
        match field.and_then(|field| Some((field, values_for(field, value)?))) {
            Some((field, values)) if !implies_more => job.set(field, values),
            _ => job.env.push((name.clone(), value.clone())),
        }
    }
    job
}

/// The values of `field` that give its variable this `value`, if there are any.
fn values_for(field: &Field, value: &str) -> Option<Vec<String>> {
    let is_plain = !value.is_empty() && !value.contains([',', ' ']);
    match field.form {
        _ if !is_plain => None,
        Form::Teams => Some(value.split(':').map(str::to_owned).collect()),
        Form::Text => Some(vec![value.to_owned()]),
        Form::Source if source::ALL.contains(&value) => Some(vec![value.to_owned()]),
        Form::Switch(on) if on == value => Some(vec![value.to_owned()]),
        Form::Source | Form::Switch(_) | Form::Labels | Form::Plugins => None,
    }
}

/// Each flag of `check`, without its dashes, and its value if it takes one.
pub(crate) fn flags(job: &JobDescription) -> Vec<(&'static str, Option<String>)> {
    let mut flags = Vec::new();
    for (field, flag) in of_fields() {
        for value in job.get(field.variable) {
            flags.push(match field.form {
                Form::Switch(_) => (flag.name, None),
                _ => (flag.name, Some(value.clone())),
            });
        }
    }
    for (name, value) in &job.env {
        flags.push(("env", Some(format!("{name}={value}"))));
    }
    flags
}

/// What a person says of a job's commit and its step, in place of a repository's answer.
pub fn assumed(
    directory: Option<DirectoryFacts>,
    bad_commit: bool,
    step_file: Option<&str>,
) -> Evidence {
    Evidence {
        directory,
        commit: if bad_commit {
            CommitCheck::Failed
        } else {
            CommitCheck::Unchecked
        },
        step: match step_file {
            Some(path) => StepCheck::Described(path.to_owned()),
            None => StepCheck::Unchecked,
        },
    }
}

/// Whether the description sets the build's source: directly, in `env`, or by what it implies.
pub fn names_source(job: &JobDescription) -> bool {
    job.has(var::SOURCE)
        || implied_source(job).is_some()
        || job.env.iter().any(|(name, _)| name == var::SOURCE)
}

fn implied_source(job: &JobDescription) -> Option<&'static str> {
    if job.has(var::TRIGGERED_FROM) {
        Some(source::TRIGGER)
    } else if names_pull_request(job) {
        Some(source::WEBHOOK)
    } else {
        None
    }
}

fn names_pull_request(job: &JobDescription) -> bool {
    job.has(var::PULL_REQUEST_REPO) || job.has(var::LABELS)
}

/// The value that Buildkite would give the variable of `field`.
fn variable_of(field: &Field, values: &[String]) -> String {
    match field.form {
        Form::Teams => values.join(":"),
        Form::Labels => values.join(","),
        Form::Plugins => Value::from(values).to_string(),
        Form::Text | Form::Source | Form::Switch(_) => values.concat().trim_ascii().to_owned(),
    }
}

/// Adds a variable, unless the job has it already. Returns the value that it then has.
fn set_default(pairs: &mut Vec<(String, String)>, name: &str, value: &str) -> String {
    if let Some((_, own)) = pairs.iter().find(|(other, _)| other == name) {
        return own.clone();
    }
    pairs.push((name.to_owned(), value.to_owned()));
    value.to_owned()
}

/// The variables that Buildkite would give such a job. `organization` and `default_source` count only
/// where the description has none. Fails if it names no pipeline, or the core refuses the variables.
pub fn variables(
    job: &JobDescription,
    organization: Option<&str>,
    default_source: &str,
) -> Result<Variables> {
    let mut pairs = job.env.clone();
    for field in FIELDS {
        // The number of a pull request is only a default, which `env` may replace.
        if job.has(field.variable) && field.variable != var::PULL_REQUEST {
            pairs.push((
                field.variable.to_owned(),
                variable_of(field, job.get(field.variable)),
            ));
        }
    }
    if let Some(organization) = organization {
        set_default(&mut pairs, var::of_organization(organization), organization);
    }
    set_default(
        &mut pairs,
        var::SOURCE,
        implied_source(job).unwrap_or(default_source),
    );
    if job.has(var::PULL_REQUEST) || names_pull_request(job) {
        set_default(&mut pairs, var::PULL_REQUEST, "1");
    }
    // A pull request that has labels and is from no fork is from the pipeline's own repository.
    if job.has(var::LABELS) && !job.has(var::PULL_REQUEST) && !job.has(var::PULL_REQUEST_REPO) {
        let own = set_default(&mut pairs, var::REPO, SOME_REPOSITORY);
        set_default(&mut pairs, var::PULL_REQUEST_REPO, own.trim_ascii());
    }
    for (name, list) in &mut pairs {
        if name == var::PLUGINS
            && let Some(spelt_out) = spell_out_plugins(list)
        {
            *list = spelt_out;
        }
    }
    let variables = Variables::new(pairs)?;
    ensure!(
        !variables.value(var::PIPELINE).is_empty(),
        "it names no pipeline ({}); give one",
        var::PIPELINE
    );
    Ok(variables)
}

/// Spells out the shorthands in a list of plugins, as Buildkite does before an agent gets the job.
/// Returns `None` if there are none.
fn spell_out_plugins(json: &str) -> Option<String> {
    let spell_out = |reference: &str| {
        let (address, version) = reference.split_at(reference.find('#').unwrap_or(reference.len()));
        format!(
            "{}{version}",
            plugin::expand_shorthand(address.trim_ascii())
        )
    };
    let spell_out_item = |item: &Value| match item {
        Value::String(reference) => spell_out(reference).into(),
        Value::Object(plugins) => plugins
            .iter()
            .map(|(reference, settings)| (spell_out(reference), settings.clone()))
            .collect(),
        other => other.clone(),
    };
    let written: Vec<Value> = serde_json::from_str(json).ok()?;
    let spelt_out: Vec<Value> = written.iter().map(spell_out_item).collect();
    (spelt_out != written).then(|| Value::from(spelt_out).to_string())
}
