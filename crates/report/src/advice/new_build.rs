//! The steps that start a build in another way, which can both meet a condition and avoid one.

use buildkite_gate_core::job::{Job, source, var};

use super::changed::Change;
use super::step::{Choice, Step, only};

/// Starts a new build in one of these ways.
pub(super) fn start<'a>(sources: impl Iterator<Item = &'static str>, job: &Job) -> Step<'a> {
    let mut choices = Vec::new();
    for word in sources {
        let changes = vec![Change::Source(word)];
        choices.push(Choice::named(
            "start a new build ",
            how_to_start(word, job),
            "",
            changes,
        ));
    }
    choices
}

pub(super) fn how_to_start(word: &str, job: &Job) -> &'static str {
    match word {
        source::WEBHOOK => "with a push",
        source::API if job.names_author && job.source != source::WEBHOOK => {
            "through the API (leave `author` out of the request)"
        }
        source::API => "through the API",
        source::UI => "from Buildkite's UI",
        source::TRIGGER => "with a trigger step",
        _ => "on a schedule",
    }
}

/// Builds a pull request, or a branch in its place.
pub(super) fn pull_request<'a>(wanted: bool) -> Step<'a> {
    if wanted {
        let changes = vec![Change::set(var::PULL_REQUEST, "1"), Change::OwnRepository];
        only("build it as a pull request", changes)
    } else {
        only(
            "build a branch instead of a pull request",
            vec![Change::Direct],
        )
    }
}
