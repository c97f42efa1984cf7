//! The step that stops a condition from counting against a job.

use buildkite_gate_core::decision::ConditionResult;
use buildkite_gate_core::job::{Job, source, standard, var};
use buildkite_gate_core::policy::{Condition, Fact, Pattern, PluginPattern, Rule};
use buildkite_gate_core::steps::checkout_key_for;

use super::changed::{Change, OTHER, Someone};
use super::new_build;
use super::step::{Step, only};
use crate::text::{list, plain, quoted};
use crate::wording::{self, offending_plugins, offending_variables};

/// `result` is that of a condition of `rule` that is in a refusing position, and holds.
pub(super) fn step<'a>(result: &ConditionResult, rule: &Rule, job: &Job) -> Step<'a> {
    let name = quoted(&rule.name);
    match result.condition {
        Condition::Creator(_) | Condition::Access(_) => {
            // An allow rule may need the creator's other teams.
            let mut someone = Someone::default();
            if let Condition::Creator(people) = result.condition {
                someone.teams = unlisted(&people.teams, &job.creator.teams);
            }
            let words = format!("have someone whom rule {name} does not cover start the build");
            only(words, vec![Change::Creator(someone)])
        }
        Condition::Approver(_) => only(
            format!("have someone whom rule {name} does not cover unblock a new build"),
            vec![Change::Approver(Someone::default())],
        ),
        Condition::Ref(_) => only(
            "build another branch",
            vec![Change::set(var::BRANCH, OTHER), Change::set(var::TAG, "")],
        ),
        Condition::PullRequest(wanted) => new_build::pull_request(!wanted),
        Condition::Plugins(patterns) => without_plugins(result, patterns, job),
        Condition::ForkRepositories(_) => fork(),
        Condition::Env(variable, _) if !is_forged_if_changed(variable) => only(
            format!(
                "set {} to a value that the rule does not list",
                plain(variable)
            ),
            vec![Change::set(variable, OTHER)],
        ),
        Condition::Fact(Fact::Queue, _) => {
            let words = if job.queues.is_empty() {
                "have whoever runs the agent pass `--queue` to the gate, if this agent is for another queue"
            } else {
                "use another queue"
            };
            only(words, vec![Change::set(var::QUEUE, OTHER)])
        }
        Condition::Fact(Fact::Source | Fact::TriggeredFrom, _) => {
            let sources = [source::UI, source::API, source::WEBHOOK];
            new_build::start(sources.into_iter().filter(|word| *word != job.source), job)
        }
        Condition::Fact(Fact::Label, patterns) => without_labels(patterns, job),
        Condition::Fact(Fact::VariableName, _) => without_variables(result, job),
        // Nobody is told to move to another pipeline or repository, to run another command, to unpin
        // a plugin, or to add a variable for the sake of having one.
        _ => Vec::new(),
    }
}

/// Takes a fork's code into the pipeline's repository.
pub(super) fn fork<'a>() -> Step<'a> {
    only(
        "have a maintainer push the change to a branch of the repository itself, once they have reviewed it",
        vec![Change::OwnRepository],
    )
}

/// Does without the plugins that a `plugins` condition objects to, in either position.
pub(super) fn without_plugins<'a>(
    result: &ConditionResult,
    patterns: &[PluginPattern],
    job: &Job,
) -> Step<'a> {
    let offending = offending_plugins(patterns, result.position, job);
    let names = list(
        offending.iter().map(|plugin| wording::plugin(plugin)),
        "and",
    );
    let dropped = offending.into_iter().cloned().collect();
    only(
        format!("do without {names}"),
        vec![Change::DropPlugins(dropped)],
    )
}

/// Removes the variables that a condition objects to, in either position.
pub(super) fn without_variables<'a>(result: &ConditionResult, job: &Job) -> Step<'a> {
    let names = offending_variables(result, job);
    if names.is_empty() || names.iter().any(|name| is_forged_if_changed(name)) {
        return Vec::new();
    }
    let written = names.iter().map(|name| match checkout_key_for(name) {
        Some(key) => format!("`checkout.{key}`"),
        None => quoted(name),
    });
    let changes = names.iter().map(|name| Change::Remove((*name).to_owned()));
    only(
        format!("remove {}", list(written, "and")),
        changes.collect(),
    )
}

fn without_labels<'a>(patterns: &[Pattern], job: &Job) -> Step<'a> {
    let kept = unlisted(patterns, &job.labels);
    let listed = wording::listed(patterns, &job.labels)
        .into_iter()
        .map(|label| quoted(label));
    let words = format!(
        "have a maintainer take label {} off the pull request, and push again (a rebuild keeps the old labels)",
        list(listed, "and")
    );
    only(words, vec![Change::set(var::LABELS, &kept.join(","))])
}

fn unlisted(patterns: &[Pattern], values: &[String]) -> Vec<String> {
    let listed = wording::listed(patterns, values);
    values
        .iter()
        .filter(|value| !listed.contains(value))
        .cloned()
        .collect()
}

/// Whether Buildkite reports this variable, so that setting or removing it would be a forgery.
pub(super) fn is_forged_if_changed(name: &str) -> bool {
    let is_for_steps = [var::REFSPEC, var::CLEAN_CHECKOUT].contains(&name);
    standard::is_fact(name) && !is_for_steps
}
