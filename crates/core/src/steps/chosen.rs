//! A value that whoever starts a build can choose must not choose code, or a file of the host.

use std::collections::BTreeSet;

use super::interpolation::{Scope, Value, first_chosen, uses};
use super::json::Json;
use super::step::{self, Step};
use crate::evidence::Difference;
use crate::job::artifacts::stay_in_checkout;
use crate::job::var;

/// Buildkite's own plugin for artifacts, and those of its settings that hold paths.
const ARTIFACTS_PLUGIN: &str = "/artifacts-buildkite-plugin";
const ARTIFACTS_PLUGIN_PATHS: [&str; 3] = ["compressed", "download", "upload"];

/// How `step`, which its file has as `written`, lets such a value do so.
pub(super) fn misuse(written: &Json, step: &Step, scope: &Scope) -> Option<Difference> {
    let references = step::plugins_as_written(written.get("plugins"));
    let references: Vec<&str> = references.iter().map(|(reference, _)| *reference).collect();
    if let Some(name) = first_in_step(&references, written, scope) {
        return Some(Difference::ChosenPlugin(name));
    }
    chosen_path(written, step, scope).map(Difference::ChosenPath)
}

/// The variable that leads one of the step's artifact paths out of the checkout, if one does.
fn chosen_path(written: &Json, step: &Step, scope: &Scope) -> Option<String> {
    let mut as_written = Vec::new();
    for paths in [
        written.get("artifact_paths"),
        written.get("artifacts"),
        written.get("env").get(var::ARTIFACT_PATHS),
    ] {
        paths.collect_texts(&mut as_written);
    }
    let mut as_uploaded = vec![step.artifact_paths.as_str()];
    let plugins = step::plugins_as_written(written.get("plugins"));
    for ((_, written_settings), (reference, settings)) in plugins.iter().zip(&step.plugins) {
        if reference.to_ascii_lowercase().contains(ARTIFACTS_PLUGIN) {
            for key in ARTIFACTS_PLUGIN_PATHS {
                written_settings.get(key).collect_texts(&mut as_written);
                settings.get(key).collect_texts(&mut as_uploaded);
            }
        }
    }
    let name = match scope.get(var::ARTIFACT_PATHS) {
        Some(Value::Chosen { by, .. }) => by.clone(),
        _ => first_in_step(&as_written, written, scope)?,
    };

    // A path that the file spells out was reviewed, wherever it leads.
    let reviewed: BTreeSet<&str> = as_written
        .iter()
        .flat_map(|paths| paths.split(';'))
        .collect();
    let mut paths = as_uploaded.iter().flat_map(|paths| paths.split(';'));
    paths
        .any(|path| !reviewed.contains(path) && !stay_in_checkout(path))
        .then_some(name)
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
