//! The grid's rows and columns, and how much of each a rule's conditions hold for.

use std::collections::BTreeMap;
use std::slice::from_ref;

use buildkite_gate_core::policy::pattern::LetterCase;
use buildkite_gate_core::policy::{Condition, Fact, Pattern, People, Rule};
use buildkite_gate_report::wording::DEFAULT_TEAM;

use super::Review;
use super::usage::Creator;
use crate::solver::Solver;

#[derive(Clone)]
pub(crate) enum Who {
    Anyone,
    Team(Pattern),
    Maintainers(Pattern),
    Admins,
    User(Pattern),
}

pub(crate) enum Column {
    Queue(Pattern),
    /// Every queue that has no column.
    Other,
}

/// How much of a row or a column some conditions hold for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Cover {
    None,
    Part,
    All,
}

pub(crate) fn cover_of_column<'s>(
    conditions: &'s [Condition],
    column: &'s Column,
    solver: &mut Solver<'s>,
) -> Cover {
    let cover = |condition: &'s Condition| match (condition, column) {
        (Condition::Fact(Fact::Queue, patterns), Column::Queue(queue)) => {
            cover_of_name(patterns, queue, solver)
        }
        (Condition::Fact(Fact::Queue, patterns), Column::Other)
            if !patterns.iter().any(Pattern::is_wildcard) =>
        {
            Cover::None
        }
        _ => Cover::All,
    };
    conditions.iter().map(cover).min().unwrap_or(Cover::All)
}

pub(crate) fn cover_of_row<'s>(
    conditions: &'s [Condition],
    who: &'s Who,
    solver: &mut Solver<'s>,
) -> Cover {
    let cover = |condition: &'s Condition| match condition {
        Condition::Creator(people) => who.cover(people, solver),
        _ => Cover::All,
    };
    conditions.iter().map(cover).min().unwrap_or(Cover::All)
}

/// A plain name among `patterns` has a row or column of its own, so it does not count for a glob's.
fn cover_of_name<'s>(patterns: &'s [Pattern], name: &'s Pattern, solver: &mut Solver<'s>) -> Cover {
    if name.is_literal() {
        let matches = patterns.iter().any(|pattern| pattern.matches(name.text()));
        return if matches { Cover::All } else { Cover::None };
    }
    let cover = |glob: &'s Pattern| {
        if glob.text() == name.text() {
            return Cover::All;
        }
        let mut has = |is_matched| {
            solver
                .has_name(from_ref(name), from_ref(glob), is_matched)
                .unwrap_or(true)
        };
        if !has(true) {
            Cover::None
        } else if has(false) {
            Cover::Part
        } else {
            Cover::All
        }
    };
    patterns
        .iter()
        .filter(|pattern| !pattern.is_literal())
        .map(cover)
        .max()
        .unwrap_or(Cover::None)
}

impl Who {
    fn cover<'s>(&'s self, people: &'s People, solver: &mut Solver<'s>) -> Cover {
        let names_all = people.teams.iter().any(|team| team.matches(DEFAULT_TEAM));
        let has_no_email = !matches!(self, Self::User(_));
        let may_fit_email = has_no_email && !people.users.iter().all(Pattern::is_literal);
        let own = match self {
            Self::Anyone => return Cover::None,
            Self::Team(team) => cover_of_name(&people.teams, team, solver),
            Self::Maintainers(team) => cover_of_name(&people.teams, team, solver)
                .max(cover_of_name(&people.maintainers, team, solver)),
            Self::Admins if people.org_admins => Cover::All,
            Self::Admins => Cover::None,
            Self::User(user) => cover_of_name(&people.users, user, solver),
        };
        // An organization can take people out of that team, so neither is certain.
        if names_all || may_fit_email {
            own.max(Cover::Part)
        } else {
            own
        }
    }

    pub(crate) fn describes(&self, creator: &Creator) -> bool {
        match self {
            Self::Anyone => true,
            Self::Team(team) => creator.teams.iter().any(|slug| team.matches(slug)),
            Self::Maintainers(team) => creator.maintains.iter().any(|slug| team.matches(slug)),
            Self::Admins => creator.is_admin,
            Self::User(user) => user.matches(&creator.email),
        }
    }
}

pub(crate) fn rows(rules: &[&Rule], review: &Review) -> Vec<Who> {
    let named = || {
        conditions(rules, review).filter_map(|condition| match condition {
            Condition::Creator(people) => Some(people),
            _ => None,
        })
    };
    let creators = review.usage.iter().flat_map(|usage| usage.jobs.keys());
    let seen = creators.flat_map(|creator| &creator.teams);

    let mut rows = vec![Who::Anyone];
    rows.extend(each_once(named().flat_map(|people| &people.teams), seen).map(Who::Team));
    rows.extend(
        each_once(named().flat_map(|people| &people.maintainers), []).map(Who::Maintainers),
    );
    rows.extend(
        named()
            .any(|people| people.org_admins)
            .then_some(Who::Admins),
    );
    rows.extend(each_once(named().flat_map(|people| &people.users), []).map(Who::User));
    rows
}

pub(crate) fn columns(rules: &[&Rule], review: &Review) -> Vec<Column> {
    let named = conditions(rules, review).flat_map(|condition| match condition {
        Condition::Fact(Fact::Queue, patterns) => patterns.as_slice(),
        _ => &[],
    });
    let seen = review
        .usage
        .iter()
        .flat_map(|usage| usage.jobs.values())
        .flat_map(BTreeMap::keys);
    let queues = each_once(named.filter(|pattern| !pattern.is_wildcard()), seen);
    queues.map(Column::Queue).chain([Column::Other]).collect()
}

/// Those of the rules, and those of the review's question.
fn conditions<'a>(rules: &[&'a Rule], review: &Review<'a>) -> impl Iterator<Item = &'a Condition> {
    let rules = rules.iter().copied().chain([review.question]);
    rules.flat_map(Rule::every_condition)
}

/// The policy's patterns and the logs' names, in alphabetical order.
fn each_once<'p>(
    patterns: impl Iterator<Item = &'p Pattern>,
    names: impl IntoIterator<Item = &'p String>,
) -> impl Iterator<Item = Pattern> {
    let mut sorted = BTreeMap::new();
    for pattern in patterns {
        let key = (pattern.text().to_ascii_lowercase(), pattern.is_literal());
        sorted.entry(key).or_insert_with(|| pattern.clone());
    }
    for name in names {
        let key = (name.to_ascii_lowercase(), true);
        sorted
            .entry(key)
            .or_insert_with(|| Pattern::literal(name, LetterCase::Ignored));
    }
    sorted.into_values()
}
