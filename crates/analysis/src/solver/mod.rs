//! Finds a job that some rules match and others do not, or shows that there is none.
//!
//! Rules become a boolean formula over atoms, such as "the branch matches this list". A SAT
//! solver picks the atoms that hold, and `strings` finds values to fit, or else teaches the solver
//! why there are none. The real evaluator then judges the job that was made. A rule that is not to
//! match joins the formula only once such a job has matched it, which keeps the formula small.

mod address;
mod atom;
mod example;
mod formula;
mod language;
mod pattern;
mod sat;
mod strings;
mod values;

use std::cell::Cell;
use std::fmt;
use std::rc::Rc;
use std::slice::from_ref;

use atom::{Atom, Subject};
use buildkite_gate_core::decision::Evaluator;
use buildkite_gate_core::evidence::Evidence;
use buildkite_gate_core::job::Job;
use buildkite_gate_core::policy::{
    Condition, Directory, Effect, Fact, Pattern, People, PluginPattern, Policy, Position,
    RepositoryPattern, Rule,
};
pub(crate) use example::Example;
use formula::Formula;
use jiff::Timestamp;
use language::Language;
use strings::{Strings, Test};
use values::Chosen;

/// The default budget, in steps. A step is about one rule held against one job, or one byte through one
/// automaton.
pub const WORK_LIMIT: u64 = 50_000_000;
/// How many jobs the evaluator may reject before a question is given up.
const MAX_MISFITS: usize = 20;
const MAX_RULES_A_ROUND: usize = 4;

/// A rule, with the one setting of its policy that its meaning depends on.
#[derive(Clone, Copy)]
pub(crate) struct RuleInPolicy<'a> {
    pub rule: &'a Rule,
    pub directory: Option<&'a Directory>,
}

pub(crate) enum Answer<'a> {
    Found(Example),
    /// With enough of the rules that were not to match to make it so.
    Impossible(Vec<RuleInPolicy<'a>>),
}

/// Why the solver neither found a job nor showed that there is none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Undecided {
    /// The budget of steps is spent, so later questions on it fail too.
    WorkLimit,
    /// The patterns of this question need too large an automaton.
    TooManyStates,
    /// The core did not confirm the solver's jobs, as when `env` tests a variable that also gives a
    /// fact.
    Entangled,
}

#[derive(Clone)]
struct Budget(Rc<Cell<u64>>);

pub(crate) struct Solver<'a> {
    strings: Strings<'a>,
    budget: Budget,
    /// Examples are at this time if they can be.
    now: Timestamp,
}

pub(crate) fn rules_of(policy: &Policy, effect: Effect) -> Vec<RuleInPolicy<'_>> {
    policy
        .rules_that(effect)
        .map(|rule| RuleInPolicy {
            rule,
            directory: policy.directory.as_ref(),
        })
        .collect()
}

impl<'a> Solver<'a> {
    pub(crate) fn new(now: Timestamp, work_limit: u64) -> Self {
        let budget = Budget(Rc::new(Cell::new(work_limit)));
        Self {
            strings: Strings::new(budget.clone()),
            budget,
            now,
        }
    }

    /// With the same budget, for rules that do not live as long as these.
    pub(crate) fn apart<'b>(&self) -> Solver<'b> {
        Solver {
            strings: self.strings.apart(),
            budget: self.budget.clone(),
            now: self.now,
        }
    }

    /// One queue is enough to look at: a job runs on several only if it runs on each.
    pub(crate) fn find(
        &mut self,
        all_of: &[RuleInPolicy<'a>],
        none_of: &[RuleInPolicy<'a>],
    ) -> Result<Answer<'a>, Undecided> {
        let mut excluded = Vec::new();
        if self.are_for_different_places(all_of)? {
            return Ok(Answer::Impossible(excluded));
        }
        let mut formula = Formula::new(self.budget.clone());
        all_of.iter().for_each(|&rule| formula.require(rule, true));
        let (mut is_excluded, mut misfits) = (vec![false; none_of.len()], 0);

        while let Some(model) = formula.solve(self.now)? {
            let values = match values::choose(&model, &mut self.strings)? {
                Chosen::Values(values) => values,
                Chosen::Conflict(conflict) => {
                    formula.forbid(&conflict);
                    continue;
                }
            };
            let example = Example::new(&model, &values, self.now);
            self.budget.spend(all_of.len() + none_of.len())?;
            let job = example.job().ok();
            let matches = |rule: &RuleInPolicy| {
                job.as_ref()
                    .is_some_and(|(job, evidence)| rule.matches(job, evidence, example.at))
            };
            let matching: Vec<_> = none_of
                .iter()
                .enumerate()
                .filter(|(_, rule)| matches(rule))
                .take(MAX_RULES_A_ROUND)
                .collect();

            if job.is_none()
                || !all_of.iter().all(matches)
                || matching.iter().any(|&(index, _)| is_excluded[index])
            {
                misfits += 1;
                if misfits > MAX_MISFITS {
                    break;
                }
                formula.forbid(&model);
            } else if matching.is_empty() {
                return Ok(Answer::Found(example));
            } else {
                for (index, &rule) in matching {
                    is_excluded[index] = true;
                    excluded.push(rule);
                    formula.require(rule, false);
                }
            }
        }
        // Another job might have fitted the atoms that a misfit ruled out.
        if misfits == 0 {
            Ok(Answer::Impossible(excluded))
        } else {
            Err(Undecided::Entangled)
        }
    }

    /// Whether some team is in both lists.
    pub(crate) fn share_a_team(
        &mut self,
        a: &'a [Pattern],
        b: &'a [Pattern],
    ) -> Result<bool, Undecided> {
        self.overlap(Subject::PipelineTeams, a, b)
    }

    /// Whether the two sets name some team, user or role alike.
    pub(crate) fn share_a_name(&mut self, a: &'a People, b: &'a People) -> Result<bool, Undecided> {
        Ok((a.org_admins && b.org_admins)
            || self.share_a_team(&a.teams, &b.teams)?
            || self.share_a_team(&a.maintainers, &b.maintainers)?
            || self.share_a_team(&a.maintainers, &b.teams)?
            || self.has_name(&a.users, &b.users, true)?)
    }

    /// Whether some name that `some` matches is, or with `false` is not, matched by `others` too.
    pub(crate) fn has_name(
        &mut self,
        some: &'a [Pattern],
        others: &'a [Pattern],
        is_matched: bool,
    ) -> Result<bool, Undecided> {
        let languages = [
            Test::new(Language::Any(some), true),
            Test::new(Language::Any(others), is_matched),
        ];
        self.strings.exists(Subject::Queue, &languages)
    }

    /// Whether `pattern` matches any value that `regex` does.
    pub(crate) fn matches_some(
        &mut self,
        pattern: &'a Pattern,
        regex: &'static str,
    ) -> Result<bool, Undecided> {
        self.has_member(Subject::Matching(regex), Language::Any(from_ref(pattern)))
    }

    /// Whether `pattern` refuses any repository that is known.
    pub(crate) fn matches_some_repository(
        &mut self,
        pattern: &'a RepositoryPattern,
    ) -> Result<bool, Undecided> {
        self.has_member(
            Subject::Repository,
            Language::Repositories(from_ref(pattern), Position::Refusing),
        )
    }

    /// Whether `pattern` refuses any plugin that is known.
    pub(crate) fn matches_some_plugin(
        &mut self,
        pattern: &'a PluginPattern,
    ) -> Result<bool, Undecided> {
        self.has_member(Subject::Plugins, Language::Plugins(from_ref(pattern)))
    }

    fn has_member(
        &mut self,
        subject: Subject<'a>,
        language: Language<'a>,
    ) -> Result<bool, Undecided> {
        self.strings.exists(subject, &[Test::new(language, true)])
    }

    fn overlap(
        &mut self,
        subject: Subject<'a>,
        a: &'a [Pattern],
        b: &'a [Pattern],
    ) -> Result<bool, Undecided> {
        let languages = [
            Test::new(Language::Any(a), true),
            Test::new(Language::Any(b), true),
        ];
        self.strings.exists(subject, &languages)
    }

    /// A shortcut for the commonest reason why no job matches an allow rule and another.
    fn are_for_different_places(&mut self, rules: &[RuleInPolicy<'a>]) -> Result<bool, Undecided> {
        let Some((allow, others)) = rules
            .split_first()
            .filter(|(first, _)| first.rule.effect == Effect::Allow)
        else {
            return Ok(false);
        };
        for (fact, subject) in [
            (Fact::Queue, Subject::Queue),
            (Fact::Pipeline, Subject::PIPELINE),
        ] {
            for (a, b) in others
                .iter()
                .filter_map(|other| allow.rule.patterns(fact).zip(other.rule.patterns(fact)))
            {
                if !self.overlap(subject, a, b)? {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

impl Answer<'_> {
    pub(crate) fn example(self) -> Option<Example> {
        match self {
            Self::Found(example) => Some(example),
            Self::Impossible(_) => None,
        }
    }
}

impl RuleInPolicy<'_> {
    fn matches(&self, job: &Job, evidence: &Evidence, at: Timestamp) -> bool {
        Evaluator::new(job, evidence, at, self.directory)
            .rule(self.rule)
            .is_ok_and(|result| result.matches())
    }

    /// All that decides which jobs the rule matches.
    pub(crate) fn meaning(&self) -> impl Eq + std::hash::Hash {
        let Rule {
            effect,
            starts,
            expires,
            switches,
            conditions,
            unless,
            name: _,
            mode: _,
            message: _,
            span: _,
        } = self.rule;
        let directory = self
            .directory
            .filter(|_| self.rule.every_condition().any(Condition::names_people));
        (
            effect,
            starts,
            expires,
            switches,
            conditions,
            unless,
            directory.map(|directory| (directory.max_age, directory.require_member)),
        )
    }
}

impl Budget {
    fn spend(&self, steps: usize) -> Result<(), Undecided> {
        self.0.set(self.0.get().saturating_sub(steps as u64));
        if self.0.get() == 0 {
            Err(Undecided::WorkLimit)
        } else {
            Ok(())
        }
    }
}

/// Which atoms hold.
type Model<'a> = Vec<(Atom<'a>, bool)>;

impl fmt::Display for Undecided {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::WorkLimit => "the work limit was reached",
            Self::TooManyStates => "the patterns need a larger automaton than the work limit allows",
            Self::Entangled => "an `env` condition looks at the text of a variable that the gate also reads facts from",
        })
    }
}

impl std::error::Error for Undecided {}
