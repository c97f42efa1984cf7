//! A value that whoever starts a build can choose must not choose code, or a file of the host.

use super::Difference;
use super::interpolation::{Scope, first_chosen, uses};
use super::json::Json;
use super::step::{self, Step};

/// How `step`, which its file has as `written`, lets such a value do so.
pub(super) fn misuse(written: &Json, step: &Step, scope: &Scope) -> Option<Difference> {
    let references = step::plugins_as_written(written.get("plugins"));
    let references: Vec<&str> = references.iter().map(|(reference, _)| *reference).collect();
    if let Some(name) = first_in_step(&references, written, scope) {
        return Some(Difference::ChosenPlugin(name));
    }
    let _ = step;
    None
}

/// The first variable with which a part of any text within `written` could be chosen.
pub(super) fn first_in(written: &Json, scope: &Scope) -> Option<String> {
    let mut texts = Vec::new();
    written.collect_texts(&mut texts);
    texts.iter().find_map(|text| first_chosen(text, scope))
}

/// The same for some `texts` of a step, which a value can also reach through the step's matrix.
fn first_in_step(texts: &[&str], written: &Json, scope: &Scope) -> Option<String> {
    let direct = texts.iter().find_map(|text| first_chosen(text, scope));
    // A variable of the file's own can put a matrix's token into a text.
    let may_take_matrix = texts
        .iter()
        .any(|text| text.contains("{{") || has_token_in_a_variable(text, scope));
    if direct.is_none() && may_take_matrix {
        return first_in(written.get("matrix"), scope);
    }
    direct
}

fn has_token_in_a_variable(text: &str, scope: &Scope) -> bool {
    let mut values = uses(text)
        .into_iter()
        .filter_map(|used| scope.get(used.name)?.text());
    values.any(|value| value.contains('{'))
}
