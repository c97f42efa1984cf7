//! In words: the values that whoever starts a build can choose, and that could act as code. No value
//! is shown.

use buildkite_gate_core::job::Job;
use buildkite_gate_core::job::standard::{self, Form};

use crate::text::{list, quoted};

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
    let names = list(job.malformed_facts.iter().map(|name| quoted(name)), "and");
    format!(
        "start a build that leaves {names} to Buildkite, in its own variables and in the step's"
    )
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
