//! In words: the values that whoever starts a build can choose, and that could act as code. No value
//! is shown.

use buildkite_gate_core::decision::{Decision, unreviewed_lines};
use buildkite_gate_core::job::Job;
use buildkite_gate_core::job::lines::PLUGIN_SETTING;
use buildkite_gate_core::job::standard::{self, Form};
use buildkite_gate_core::policy::Listed;
use buildkite_gate_core::policy::pattern::{Matcher, WORK_LIMIT};

use crate::text::{all_quoted, list, quoted};

/// The facts that are in another form than Buildkite's, each with the form that it should have.
pub(crate) fn malformed_facts(job: &Job) -> String {
    let mut facts = Vec::new();
    for name in &job.malformed_facts {
        if let Some((form, _)) = standard::look_up(name) {
            facts.push(format!("{} is not {}", quoted(name), describe(form)));
        }
    }
    list(facts, "and")
}

/// What would work for a job with such facts, as an instruction that starts in lower case.
pub(crate) fn advice_on_forms(job: &Job) -> String {
    let names = all_quoted(&job.malformed_facts);
    format!(
        "start a build that leaves {names} to Buildkite, in its own variables and in the step's"
    )
}

/// The variables that have a line which could pass for a plugin's setting, and that nobody reviewed.
pub(crate) fn forged_settings(job: &Job, listed: &Listed, has_steps: bool) -> Vec<String> {
    let mut matcher = Matcher::new(WORK_LIMIT);
    match unreviewed_lines(job, listed, has_steps, &mut matcher) {
        Ok(names) => names.into_iter().map(str::to_owned).collect(),
        Err(_) => job.forged_settings.clone(),
    }
}

/// What is wrong with those variables.
pub(crate) fn lines(names: &[String]) -> String {
    let names = all_quoted(names);
    format!("a later line of {names} starts with `{PLUGIN_SETTING}`")
}

/// What would work in their place.
pub(crate) fn advice_on_lines(names: &[String]) -> String {
    let names = all_quoted(names);
    format!("start a build without that line in {names}")
}

/// A note on the variables that an admitted job does not get. `None` if there are none.
pub(crate) fn emptied(decision: &Decision, is_enforced: bool) -> Option<String> {
    let mut names = decision
        .rests_on()
        .strays(decision.job, &decision.evidence.step);
    names.retain(|name| decision.job.variables.is_set(name));
    if names.is_empty() {
        return None;
    }
    let verb = if is_enforced {
        "empties"
    } else {
        "would empty"
    };
    Some(format!(
        "The `environment` hook {verb} {}. A variable `BUILDKITE_*` keeps its value only if it is a fact of this \
        build that the gate knows, if a reviewed step sets it, or if the rule lists it in `env_only`.",
        all_quoted(&names)
    ))
}

fn describe(form: Form) -> &'static str {
    match form {
        Form::Text => "text",
        Form::Line => "one line",
        Form::Ref => "the name of a branch or tag",
        Form::Word => "made of ASCII letters, digits and `_.-/:`",
        Form::Host => "the name of a host",
        Form::Teams => "a list of slugs with `:` between them",
        Form::Id => "an id or a slug",
        Form::Number => "a number",
        Form::NumberOrFalse => "a number or `false`",
        Form::Switch => "`true` or `false`",
    }
}
