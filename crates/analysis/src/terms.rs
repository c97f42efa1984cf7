//! A rule in a few words, for tables and summaries. Unlike a denial, this leaves out no pattern.

use buildkite_gate_core::policy::{
    Condition, Effect, Fact, Pattern, People, Position, Refs, Rule, Safeguard, UNLISTED_NAMES,
};
use buildkite_gate_report::text::plain;
use buildkite_gate_report::wording::{demand, noun};

/// Such as `team ops, dev or administrators`. `None` is `anyone`, and empty lists are `nobody`.
pub fn who(people: Option<&People>) -> String {
    let Some(people) = people else {
        return "anyone".into();
    };
    let lists = [
        ("team", &people.teams),
        ("user", &people.users),
        ("maintainers of", &people.maintainers),
    ];
    let mut parts: Vec<_> = lists
        .iter()
        .filter(|list| !list.1.is_empty())
        .map(|(noun, list)| format!("{noun} {}", any_of(list)))
        .collect();
    parts.extend(people.org_admins.then(|| "administrators".into()));
    if parts.is_empty() {
        "nobody".into()
    } else {
        parts.join(" or ")
    }
}

/// The patterns, escaped and separated by commas, or `none`.
pub fn any_of(patterns: &[Pattern]) -> String {
    listed(patterns.iter().map(Pattern::text))
}

fn listed(items: impl IntoIterator<Item = impl ToString>) -> String {
    let texts: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    if texts.is_empty() {
        "none".into()
    } else {
        plain(&texts.join(", "))
    }
}

/// All that a rule asks besides its creator, pipelines and queues.
pub fn of(rule: &Rule) -> Vec<String> {
    let is_shown_elsewhere = |condition: &&Condition| {
        matches!(
            condition,
            Condition::Creator(_) | Condition::Fact(Fact::Pipeline | Fact::Queue, _)
        )
    };
    limits(
        rule,
        rule.conditions
            .iter()
            .filter(|condition| !is_shown_elsewhere(condition)),
    )
}

pub(crate) fn all(rule: &Rule) -> Vec<String> {
    limits(rule, rule.conditions.iter())
}

/// The whole rule, with its name.
pub fn summary(rule: &Rule) -> String {
    let terms = all(rule);
    format!(
        "{} ({})",
        plain(&rule.name),
        if terms.is_empty() {
            "every job".into()
        } else {
            terms.join("; ")
        }
    )
}

fn limits<'a>(rule: &Rule, conditions: impl Iterator<Item = &'a Condition>) -> Vec<String> {
    let (position, unless_position) = (rule.effect.position(), rule.effect.unless_position());
    // `verify_commit` stands for what it always implies.
    let is_implied = |condition: &&Condition| match condition {
        _ if !rule.switches.verify_commit => false,
        Condition::EnvOnly(names) => names
            .iter()
            .all(|name| UNLISTED_NAMES.contains(&name.text())),
        Condition::Plugins(plugins) => plugins.is_empty() && rule.reviewed_steps().is_none(),
        Condition::Safeguard(Safeguard::Commit) => rule.reviewed_steps().is_some(),
        Condition::Safeguard(Safeguard::Step(_)) => false,
        Condition::Safeguard(_) => true,
        _ => false,
    };
    let mut terms: Vec<_> = conditions
        .filter(|condition| !is_implied(condition))
        .map(|condition| term(condition, position))
        .collect();
    if !rule.unless.is_empty() {
        let exception: Vec<_> = rule
            .unless
            .iter()
            .map(|condition| term(condition, unless_position))
            .collect();
        terms.push(format!("unless {}", exception.join(" and ")));
    }
    if rule.granting().iter().any(Condition::names_creator) {
        let trust = if rule.switches.allow_unverified {
            "unverified too"
        } else {
            "verified only"
        };
        terms.insert(
            if rule.effect == Effect::Allow {
                0
            } else {
                terms.len()
            },
            trust.into(),
        );
    }
    let asks_approval = rule
        .granting()
        .iter()
        .any(|condition| matches!(condition, Condition::Approver(_)));
    terms.extend(
        (asks_approval && rule.switches.allow_self_approval).then(|| "self-approval too".into()),
    );
    let names_forks = rule
        .conditions
        .iter()
        .any(|condition| matches!(condition, Condition::ForkRepositories(_)));
    terms.extend((rule.switches.allow_forks && !names_forks).then(|| "forks too".into()));
    let time = |word, time: jiff::Timestamp| {
        format!("{word} {}", time.to_string().trim_end_matches("T00:00:00Z"))
    };
    terms.extend(rule.starts.map(|starts| time("starts", starts)));
    terms.extend(rule.expires.map(|expires| time("expires", expires)));
    terms
}

pub(crate) fn term(condition: &Condition, position: Position) -> String {
    match condition {
        Condition::Creator(people) => who(Some(people)),
        Condition::Approver(people) => format!("approved by {}", who(Some(people))),
        Condition::Access(level) => format!("{} access", level.word()),
        Condition::Fact(Fact::Command, patterns) => commands(patterns),
        Condition::Fact(fact, patterns) => format!("{} {}", noun(*fact), any_of(patterns)),
        Condition::ForkRepositories(patterns) => format!("from fork {}", listed(patterns)),
        Condition::PinnedPlugins => "pinned plugins".into(),
        Condition::Ref(refs) => branches_and_tags(refs),
        Condition::EnvOnly(patterns) => format!("no variable but {}", any_of(patterns)),
        Condition::Repositories(patterns) => format!("repository {}", listed(patterns)),
        Condition::Plugins(plugins) if !plugins.is_empty() => match position {
            Position::Granting => format!("no plugin but {}", listed(plugins)),
            Position::Refusing => format!("plugin {}", listed(plugins)),
        },
        Condition::Safeguard(Safeguard::Commit) => "verify_commit".into(),
        Condition::Safeguard(Safeguard::Step(steps)) if steps.listed.names.is_empty() => {
            format!("verify_steps {}", any_of(&steps.files))
        }
        Condition::Safeguard(Safeguard::Step(steps)) => {
            format!(
                "verify_steps {}, with variable {}",
                any_of(&steps.files),
                any_of(&steps.listed.names)
            )
        }
        Condition::Plugins(_)
        | Condition::PullRequest(_)
        | Condition::Env(..)
        | Condition::Safeguard(_) => demand(condition, position),
    }
}

fn commands(patterns: &[Pattern]) -> String {
    let (mut exact, like): (Vec<_>, Vec<_>) =
        patterns.iter().cloned().partition(Pattern::is_literal);
    exact.retain(|pattern| !pattern.is_empty());
    let mut parts = Vec::new();
    if patterns.iter().any(Pattern::is_empty) {
        parts.push("no command".to_owned());
    }
    if !exact.is_empty() || patterns.is_empty() {
        parts.push(format!("{} {}", noun(Fact::Command), any_of(&exact)));
    }
    if !like.is_empty() {
        parts.push(format!("a command like {}", any_of(&like)));
    }
    parts.join(" or ")
}

fn branches_and_tags(refs: &Refs) -> String {
    let mut parts = Vec::from_iter(refs.default_branch.then(|| "the default branch".to_owned()));
    for (noun, patterns) in [("branch", &refs.branches), ("tag", &refs.tags)] {
        if !patterns.is_empty() {
            parts.push(format!("{noun} {}", any_of(patterns)));
        }
    }
    if parts.is_empty() {
        "branch none".into()
    } else {
        parts.join(" or ")
    }
}
