//! Warnings about whole rules.

use buildkite_gate_core::job::{source, var};
use buildkite_gate_core::policy::{Condition, Effect, Fact, Pattern, Policy, Rule, Safeguard};
use buildkite_gate_report::diagnostic::Diagnostic;
use jiff::Timestamp;

use super::every_job::IN_EVERY_JOB;
use super::spelling::long_wildcard;
use super::{Warning, code_variables};

pub(crate) fn warnings(policy: &Policy, now: Timestamp) -> Vec<Diagnostic> {
    let about = |rule: &Rule| {
        let expired = rule
            .expires
            .filter(|&expires| expires <= now)
            .map(Warning::Expired);
        let is_allow = rule.effect == Effect::Allow;
        let span = rule.span.clone();
        [
            expired,
            unlisted_standard_variable(rule).map(Warning::ShutsOutEveryJob),
            is_never_verified(rule).then(|| Warning::NeverVerified {
                is_triggered: is_triggered(rule),
            }),
            (is_allow && opens_every_queue_to_forks(rule)).then_some(Warning::ForksEverywhere),
            doubles_a_plugin_suffix(rule).then_some(Warning::DoubledPluginSuffix),
        ]
        .into_iter()
        .flatten()
        .chain(gaps_in_verification(rule))
        .map(move |warning| warning.at(span.clone()))
    };
    policy
        .rules
        .iter()
        .chain(&policy.trials)
        .flat_map(about)
        .collect()
}

pub(crate) fn grants_if(rule: &Rule, test: impl Fn(&Condition) -> bool) -> bool {
    rule.granting().iter().any(test)
}

pub(crate) fn sources_are_all(rule: &Rule, test: impl Fn(&str) -> bool) -> bool {
    grants_if(
        rule,
        |condition| matches!(condition, Condition::Fact(Fact::Source, sources) if sources.iter().all(|source| test(source.text()))),
    )
}

fn is_never_verified(rule: &Rule) -> bool {
    grants_if(rule, Condition::names_creator)
        && !rule.switches.allow_unverified
        && sources_are_all(rule, |word| !source::VERIFIED.contains(&word))
}

fn opens_every_queue_to_forks(rule: &Rule) -> bool {
    rule.switches.allow_forks
        && rule
            .patterns(Fact::Queue)
            .is_none_or(|queues| queues.iter().any(Pattern::is_wildcard))
        && !matches!(rule.unless.as_slice(), [Condition::Fact(Fact::Queue, _)])
        && !grants_if(rule, |condition| {
            matches!(condition, Condition::Ref(_) | Condition::PullRequest(false))
        })
}

fn is_triggered(rule: &Rule) -> bool {
    grants_if(rule, |condition| {
        matches!(condition, Condition::Fact(Fact::TriggeredFrom, _))
    })
}

/// The ways in which a rule with `verify_commit` still lets a step run other code.
fn gaps_in_verification(rule: &Rule) -> Vec<Warning> {
    let mut gaps = Vec::new();
    if !rule.switches.verify_commit {
        return gaps;
    }
    if rule.reviewed_steps().is_none() {
        if rule.patterns(Fact::Command).is_none() && values_of(rule, var::COMMAND).is_none() {
            gaps.push(Warning::AnyCommand);
        }
        let has_plugins = grants_if(
            rule,
            |condition| matches!(condition, Condition::Plugins(plugins) if !plugins.is_empty()),
        );
        if has_plugins && values_of(rule, var::PLUGINS).is_none() {
            gaps.push(Warning::UnpinnedPluginSettings);
        }
    }
    gaps.extend(any_branch(rule).map(Warning::AnyBranch));
    gaps.extend(admitted_code_variable(rule).map(Warning::AdmitsCodeVariable));
    gaps
}

/// A pattern of the rule's `branches` that matches a branch which anyone might push.
fn any_branch(rule: &Rule) -> Option<String> {
    const ANYBODYS: [&str; 4] = ["zqx", "zqx-topic-1", "zqx/topic", "ZQX-1"];
    for condition in rule.granting() {
        let Condition::Ref(refs) = condition else {
            continue;
        };
        for pattern in &refs.branches {
            if ANYBODYS.iter().any(|branch| pattern.matches(branch)) {
                return Some(pattern.text().to_owned());
            }
        }
    }
    None
}

/// The values that the rule's `env` lists for the variable `name`, if it names that.
fn values_of<'r>(rule: &'r Rule, name: &str) -> Option<&'r [Pattern]> {
    rule.granting()
        .iter()
        .find_map(|condition| match condition {
            Condition::Env(pinned, values) if pinned == name => Some(values.as_slice()),
            _ => None,
        })
}

/// The names that the rule's `env_only` lists. With `verify_commit` or `verify_steps`, those of `env`
/// and Buildkite's own are among them.
fn listed_variables(rule: &Rule) -> &[Pattern] {
    for condition in &rule.conditions {
        match condition {
            Condition::EnvOnly(names) => return names,
            Condition::Safeguard(Safeguard::Step(steps)) => return &steps.with_buildkites_own,
            _ => {}
        }
    }
    &[]
}

/// A variable that runs code, and to which the rule lets a step give a value of its own.
fn admitted_code_variable(rule: &Rule) -> Option<String> {
    listed_variables(rule)
        .iter()
        .find_map(|listed| match values_of(rule, listed.text()) {
            None => code_variables::matched_by(listed),
            Some(values) => {
                let is_open = values
                    .iter()
                    .any(|value| long_wildcard(value.text()).is_some());
                (is_open && code_variables::contains(listed.text()))
                    .then(|| listed.text().to_owned())
            }
        })
}

fn doubles_a_plugin_suffix(rule: &Rule) -> bool {
    rule.every_condition().any(|condition| {
        matches!(condition, Condition::Plugins(plugins)
            if plugins.iter().any(|plugin| plugin.location.name.text().ends_with("-buildkite-plugin-buildkite-plugin")))
    })
}

fn unlisted_standard_variable(rule: &Rule) -> Option<&'static str> {
    rule.every_condition()
        .find_map(|condition| match condition {
            // An empty list has a warning of its own.
            Condition::EnvOnly(patterns) if !patterns.is_empty() => IN_EVERY_JOB
                .into_iter()
                .find(|name| !patterns.iter().any(|pattern| pattern.matches(name))),
            _ => None,
        })
}
