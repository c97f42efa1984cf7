//! The grid of who by queue.
//!
//! A row or a column is a pattern from the policy, or a name from a log. Where that leaves a doubt,
//! a cell says that access is on terms: the grid may overstate what can run, but not hide it.

use std::collections::BTreeMap;
use std::slice::from_ref;

use buildkite_gate_core::policy::pattern::LetterCase;
use buildkite_gate_core::policy::{Condition, Effect, Fact, Pattern, People, Rule};

use super::Review;
use super::usage::{Creator, Tally};
use crate::analysis::solver::{Solver, WORK_LIMIT};

/// Buildkite puts every member into this team.
const DEFAULT_TEAM: &str = "everyone";

pub struct Grid<'a> {
    /// The allow rules under review, and the deny rules that have not expired.
    pub rules: Vec<&'a Rule>,
    pub rows: Vec<Who>,
    pub columns: Vec<Column>,
    /// By row, and then by column.
    pub cells: Vec<Vec<Cell>>,
}

#[derive(Clone)]
pub enum Who {
    Anyone,
    Team(Pattern),
    Maintainers(Pattern),
    Admins,
    User(Pattern),
}

pub enum Column {
    Queue(Pattern),
    /// Every queue that has no column.
    Other,
}

#[derive(Default)]
pub struct Cell {
    pub access: Access,
    /// The places in [`Grid::rules`] of those that bear on it.
    pub rules: Vec<usize>,
    /// An allow rule names both these people and this queue.
    pub is_named: bool,
    pub tally: Tally,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Access {
    #[default]
    Shut,
    OnTerms,
    Open,
}

/// How much of a row or a column some conditions hold for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cover {
    None,
    Part,
    All,
}

/// For one rule and one row or column: the cover of its conditions, and that of its `unless`.
type Covers = (Cover, Cover);

impl<'a> Grid<'a> {
    pub fn of(review: &Review<'a>) -> Self {
        let denies = review.file.policy.rules_that(Effect::Deny);
        let denies = denies.filter(|rule| rule.expires.is_none_or(|expires| review.now < expires));
        let rules: Vec<&Rule> = review
            .grants
            .iter()
            .map(|grant| grant.rule)
            .chain(denies)
            .collect();
        let (all_rows, all_columns) = (rows(&rules, review), columns(&rules, review));

        let mut solver = Solver::new(review.now, WORK_LIMIT);
        let question = &review.question.conditions;
        let is_asked_for = |who: &Who| {
            matches!(who, Who::Anyone)
                || cover_of_row(question, who, &mut solver.apart()) > Cover::None
        };
        let rows: Vec<Who> = all_rows.into_iter().filter(is_asked_for).collect();
        let is_asked_for =
            |column: &Column| cover_of_column(question, column, &mut solver.apart()) > Cover::None;
        let columns: Vec<Column> = all_columns.into_iter().filter(is_asked_for).collect();

        let mut by_column = Vec::new();
        for column in &columns {
            let mut cover = |conditions| cover_of_column(conditions, column, &mut solver);
            by_column.push(Vec::from_iter(
                rules
                    .iter()
                    .map(|rule| (cover(&rule.conditions), cover(&rule.unless))),
            ));
        }
        let mut cells = Vec::new();
        for who in &rows {
            let mut covers = Vec::new();
            for rule in &rules {
                let own = cover_of_row(&rule.conditions, who, &mut solver);
                covers.push((own, cover_of_row(&rule.unless, who, &mut solver)));
            }
            let row = by_column
                .iter()
                .map(|in_column| Cell::of(&rules, &covers, in_column, review));
            cells.push(row.collect());
        }
        drop(solver);
        let mut grid = Self {
            rules,
            rows,
            columns,
            cells,
        };
        grid.count_jobs(review);
        grid
    }

    /// A job counts in every row that describes its creator, and every column that fits its queue.
    fn count_jobs(&mut self, review: &Review) {
        let mut places: BTreeMap<&String, Vec<usize>> = BTreeMap::new();
        for (creator, queues) in review.usage.iter().flat_map(|usage| &usage.jobs) {
            let rows = self
                .rows
                .iter()
                .zip(&mut self.cells)
                .filter(|(who, _)| who.describes(creator));
            for (_, cells) in rows {
                for (queue, tally) in queues {
                    let fitting = || {
                        let fits = |column: &Column| matches!(column, Column::Queue(pattern) if pattern.matches(queue));
                        (0..self.columns.len())
                            .filter(|&place| fits(&self.columns[place]))
                            .collect()
                    };
                    for &place in places.entry(queue).or_insert_with(fitting).iter() {
                        cells[place].tally += *tally;
                    }
                }
            }
        }
    }
}

impl Cell {
    fn of(rules: &[&Rule], in_row: &[Covers], in_column: &[Covers], review: &Review) -> Self {
        let mut cell = Self::default();
        let (mut allowed, mut denied) = (Cover::None, Cover::None);
        for (place, ((rule, row), column)) in rules.iter().zip(in_row).zip(in_column).enumerate() {
            let cover = cover_of_cell(rule, row.0.min(column.0), row.1.min(column.1), review);
            if cover == Cover::None {
                continue;
            }
            cell.rules.push(place);
            match rule.effect {
                Effect::Allow => allowed = allowed.max(cover),
                Effect::Deny => denied = denied.max(cover),
            }
            let names_both = rule.creator().is_some() && rule.patterns(Fact::Queue).is_some();
            cell.is_named |= rule.effect == Effect::Allow && names_both;
        }
        cell.access = match (allowed, denied) {
            (Cover::None, _) | (_, Cover::All) => Access::Shut,
            (Cover::All, Cover::None) => Access::Open,
            _ => Access::OnTerms,
        };
        cell
    }
}

/// `own` and `excepted` are the covers of the rule's conditions on people and queues.
fn cover_of_cell(rule: &Rule, own: Cover, excepted: Cover, review: &Review) -> Cover {
    let has_others = |conditions: &[Condition]| {
        let is_on_grid = |condition: &Condition| {
            matches!(
                condition,
                Condition::Creator(_) | Condition::Fact(Fact::Queue, _)
            )
        };
        !conditions.iter().all(is_on_grid)
    };
    let excepted = match excepted {
        _ if rule.unless.is_empty() => Cover::None,
        Cover::All if has_others(&rule.unless) => Cover::Part,
        excepted => excepted,
    };
    let is_timed = rule.expires.is_some() || rule.starts.is_some_and(|starts| review.now < starts);
    match excepted {
        Cover::All => Cover::None,
        Cover::None if !has_others(&rule.conditions) && !is_timed => own,
        _ => own.min(Cover::Part),
    }
}

fn cover_of_column<'s>(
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

fn cover_of_row<'s>(conditions: &'s [Condition], who: &'s Who, solver: &mut Solver<'s>) -> Cover {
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

    fn describes(&self, creator: &Creator) -> bool {
        match self {
            Self::Anyone => true,
            Self::Team(team) => creator.teams.iter().any(|slug| team.matches(slug)),
            Self::Maintainers(team) => creator.maintains.iter().any(|slug| team.matches(slug)),
            Self::Admins => creator.is_admin,
            Self::User(user) => user.matches(&creator.email),
        }
    }
}

fn rows(rules: &[&Rule], review: &Review) -> Vec<Who> {
    let conditions = || {
        rules
            .iter()
            .chain([&review.question])
            .flat_map(|rule| rule.every_condition())
    };
    let named = || {
        conditions().filter_map(|condition| match condition {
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

fn columns(rules: &[&Rule], review: &Review) -> Vec<Column> {
    let conditions = rules
        .iter()
        .chain([&review.question])
        .flat_map(|rule| rule.every_condition());
    let named = conditions.flat_map(|condition| match condition {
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
