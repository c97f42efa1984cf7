//! A value that whoever starts a build can choose must not choose a plugin, or an artifact from the host.
//!
//! What a reviewed command does with such a value is up to its reviewers.

use std::collections::BTreeSet;

use super::interpolation::{Scope, Value, first_chosen, uses};
use super::json::Json;
use super::matrix::Combination;
use super::step::{self, Step};
use crate::evidence::{Difference, Withheld};
use crate::job::artifacts::stay_in_checkout;
use crate::job::var;

/// Buildkite's own plugin for artifacts, and those of its settings that hold paths.
const ARTIFACTS_PLUGIN: &str = "/artifacts-buildkite-plugin";
const ARTIFACTS_PLUGIN_PATHS: [&str; 3] = ["compressed", "download", "upload"];

/// How `step`, which its file has as `written` and its matrix made of `combination`, lets such a value do so.
pub(super) fn misuse(
    written: &Json,
    step: &Step,
    combination: &Combination,
    scope: &Scope,
) -> Option<Difference> {
    // Buildkite fills a matrix in after the agent has interpolated, and could so make a `..` that the
    // check of each use does not see.
    if combination.has_dot_at_an_end()
        && let Some(name) = first_in(written.get("matrix"), scope)
    {
        return Some(Difference::Withheld(name, Withheld::OddUse));
    }
    let references = step::plugins_as_written(written.get("plugins"));
    let references: Vec<&str> = references.iter().map(|(reference, _)| *reference).collect();
    if let Some(name) = first_in_step(&references, written, scope) {
        return Some(Difference::ChosenPlugin(name));
    }
    let in_path = in_artifact_paths(written, step, scope)
        .or_else(|| in_artifacts_plugin(written, step, scope));
    in_path.map(Difference::ChosenPath)
}

/// The variable that may lead one of the step's own artifact paths out of the checkout, if one does.
fn in_artifact_paths(written: &Json, step: &Step, scope: &Scope) -> Option<String> {
    // A step can give its paths in any of these ways, or take them from its file's `env`.
    let mut texts = Vec::new();
    written.get("artifact_paths").collect_texts(&mut texts);
    written.get("artifacts").collect_texts(&mut texts);
    written
        .get("env")
        .get(var::ARTIFACT_PATHS)
        .collect_texts(&mut texts);
    if !may_lead_out(&step.artifact_paths, &texts) {
        return None;
    }
    match scope.get(var::ARTIFACT_PATHS) {
        Some(Value::Chosen { by, .. }) => Some(by.clone()),
        _ => first_in_step(&texts, written, scope),
    }
}

/// The same for the paths of Buildkite's `artifacts` plugin, each on its own.
fn in_artifacts_plugin(written: &Json, step: &Step, scope: &Scope) -> Option<String> {
    let plugins = step::plugins_as_written(written.get("plugins"));
    let mut pairs = Vec::new();
    for ((_, written_settings), (reference, settings)) in plugins.iter().zip(&step.plugins) {
        if reference.to_ascii_lowercase().contains(ARTIFACTS_PLUGIN) {
            for key in ARTIFACTS_PLUGIN_PATHS {
                pair_texts(written_settings.get(key), settings.get(key), &mut pairs);
            }
        }
    }
    pairs.retain(|(as_written, as_uploaded)| may_lead_out(as_uploaded, &[as_written]));
    let texts: Vec<&str> = pairs.iter().map(|(as_written, _)| *as_written).collect();
    first_in_step(&texts, written, scope)
}

/// Adds each text within `written` to `pairs`, beside the text in the same place of `uploaded`.
fn pair_texts<'a>(written: &'a Json, uploaded: &'a Json, pairs: &mut Vec<(&'a str, &'a str)>) {
    match (written, uploaded) {
        (Json::Text(written), Json::Text(uploaded)) => pairs.push((written, uploaded)),
        (Json::List(written), Json::List(uploaded)) => {
            for (written, uploaded) in written.iter().zip(uploaded) {
                pair_texts(written, uploaded, pairs);
            }
        }
        _ => {
            for (key, value) in written.members() {
                pair_texts(value, uploaded.get(key), pairs);
            }
        }
    }
}

/// Whether any of `paths` may lead out of the checkout. One that the file spells out, in `as_written`,
/// was reviewed, wherever it leads.
fn may_lead_out(paths: &str, as_written: &[&str]) -> bool {
    let spelt_out: BTreeSet<&str> = as_written.iter().flat_map(|text| text.split(';')).collect();
    paths
        .split(';')
        .any(|path| !spelt_out.contains(path) && !stay_in_checkout(path))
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
