//! An example as the `check` command that reproduces it.

use buildkite_gate_core::decision::{Verdict, decide};
use buildkite_gate_core::job::{source, var};
use buildkite_gate_core::policy::{JobDescription, Policy, Role, Roles};
use buildkite_gate_report::text;

use crate::solver::Example;
use crate::synthetic::{self, roles};

type Flag = (&'static str, Option<String>);

/// With job flags where they give the same two decisions, and otherwise with the job as JSON.
pub(crate) fn check(example: &Example, admitting: &Policy, denying: &Policy, path: &str) -> String {
    let mut flags = vec![("policy", Some(path.to_owned()))];
    let mut input = String::new();
    match description(example, admitting, denying) {
        Some(description) => flags.extend(synthetic::job::flags(&description)),
        None => {
            flags.push(("job", Some("-".to_owned())));
            let json = text::json_line(&example.variables).unwrap_or_default();
            input = format!("printf %s {} | ", text::shell([json]));
        }
    }
    if let Some(queue) = &example.queue {
        flags.push(("queue", Some(queue.clone())));
    }
    if example.bad_commit {
        flags.push(("bad-commit", None));
    }
    if let Some(path) = &example.step_file {
        flags.push(("step-file", Some(path.clone())));
    }
    if admitting.directory.is_some() || denying.directory.is_some() {
        flags.extend(role_flags(&example.roles));
    }
    if admitting.has_times() || denying.has_times() {
        flags.push(("at", Some(example.at.to_string())));
    }
    let words: Vec<String> = flags.into_iter().map(as_typed).collect();
    text::plain(&format!("{input}buildkite-gate check {}", words.join(" ")))
}

/// The shortest description that gets the same two decisions as the example, if any does.
fn description(example: &Example, admitting: &Policy, denying: &Policy) -> Option<JobDescription> {
    let mut texts = example
        .variables
        .iter()
        .flat_map(|(name, value)| [name, value]);
    if !texts.all(|text| text.chars().all(text::is_visible)) {
        return None;
    }
    let implied: [&[&str]; 3] = [
        &[var::QUEUE, var::ORGANIZATION, var::ORGANIZATION_ID],
        &[var::QUEUE],
        &[],
    ];
    implied
        .into_iter()
        .map(|implied| describe(example, implied))
        .find(|description| {
            is_denied(example, description, admitting) == Some(false)
                && is_denied(example, description, denying) == Some(true)
        })
}

fn is_denied(example: &Example, description: &JobDescription, policy: &Policy) -> Option<bool> {
    let variables =
        synthetic::job::variables(description, policy.organization.as_deref(), source::UI).ok()?;
    let (job, evidence) = example.job_with(variables).ok()?;
    Some(decide(policy, &job, &evidence, example.at).ok()?.verdict() == Verdict::Deny)
}

fn role_flags(roles: &Roles) -> Vec<Flag> {
    let mut flags = Vec::new();
    // Any role keeps `check` from reading the snapshot.
    if roles.creator.is_empty() {
        flags.push(("role", Some(roles::word(&Role::Member))));
    }
    for role in &roles.creator {
        flags.push(("role", Some(roles::word(role))));
    }
    for role in &roles.approver {
        flags.push(("approver-role", Some(roles::word(role))));
    }
    flags
}

fn as_typed((flag, value): Flag) -> String {
    match value {
        None => format!("--{flag}"),
        // After a space, this value would be taken for a flag.
        Some(value) if value.starts_with('-') && value != "-" => {
            format!("--{flag}={}", text::shell([value]))
        }
        Some(value) => format!("--{flag} {}", text::shell([value])),
    }
}

/// Leaves out the variables that `check` would supply in another way.
fn describe(example: &Example, implied: &[&str]) -> JobDescription {
    synthetic::job::describe(
        example
            .variables
            .iter()
            .filter(|(name, _)| !implied.contains(&name.as_str())),
    )
}
