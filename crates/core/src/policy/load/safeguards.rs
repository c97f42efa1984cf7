//! `verify_commit` and `verify_steps`, written out as the conditions that they stand for.

use crate::policy::pattern::LetterCase;
use crate::policy::{Condition, Listed, Pattern, ReviewedSteps, Rule, Safeguard};

/// The names that need no listing to get past `pre-bootstrap`, unless they are settings of the agent.
/// Those that are not among Buildkite's facts are emptied afterwards.
pub const UNLISTED_NAMES: [&str; 3] = ["BUILDKITE", "BUILDKITE_*", "CI"];

/// The `env_only` of a rule without a check needs this to admit any job. With a check, it lists nothing.
const ALL_OF_BUILDKITES: &str = "BUILDKITE*";

/// Adds the conditions. `step_files` are those of `verify_steps`, if the rule has that key.
pub fn add_to(rule: &mut Rule, step_files: Option<Vec<Pattern>>) {
    let mut has_plugins = false;
    let mut refs = None;
    let mut env_only = Vec::new();
    let mut env = Vec::new();
    for condition in &rule.conditions {
        match condition {
            Condition::Ref(found) => refs = Some(found.clone()),
            Condition::Plugins(_) => has_plugins = true,
            Condition::Env(name, values) => env.push((name.clone(), values.clone())),
            Condition::EnvOnly(patterns) => env_only.extend_from_slice(patterns),
            _ => {}
        }
    }
    env_only.retain(|pattern| pattern.text() != ALL_OF_BUILDKITES);
    let listed = Listed::new(env_only, env);
    let settings = listed.settings();
    let with_buildkites_own = with_buildkites_own(&listed.names);

    rule.switches.verify_commit = true;
    let conditions = &mut rule.conditions;
    // The rule's own `env_only` is replaced, by one that also lists the variables of every job.
    conditions.retain(|condition| !matches!(condition, Condition::EnvOnly(_)));
    conditions.push(Condition::Safeguard(Safeguard::Commit));
    conditions.push(Condition::Safeguard(Safeguard::Forms));
    conditions.push(Condition::Safeguard(Safeguard::Lines {
        listed: Box::new(listed.clone()),
        has_steps: step_files.is_some(),
    }));
    if let Some(files) = step_files {
        let steps = ReviewedSteps {
            files,
            listed,
            settings,
            with_buildkites_own,
        };
        conditions.push(Condition::Safeguard(Safeguard::Step(Box::new(steps))));
    } else {
        conditions.push(Condition::EnvOnly(with_buildkites_own));
        conditions.push(Condition::Safeguard(Safeguard::Settings(settings)));
        conditions.push(Condition::Safeguard(Safeguard::Artifacts));
        if !has_plugins {
            conditions.push(Condition::Plugins(Vec::new()));
        }
    }

    if let Some(refs) = refs
        && !refs.tags.is_empty()
    {
        conditions.push(Condition::Safeguard(Safeguard::BranchOfTag(refs.branches)));
    }
}

fn with_buildkites_own(listed: &[Pattern]) -> Vec<Pattern> {
    let mut names = Vec::new();
    for name in UNLISTED_NAMES {
        names.extend(Pattern::glob(name, LetterCase::Sensitive));
    }
    let others = listed
        .iter()
        .filter(|pattern| !UNLISTED_NAMES.contains(&pattern.text()));
    names.extend(others.cloned());
    names
}
