//! Whether a change of policy lets in, or shuts out, any job at all.
//!
//! A job that only the second of two policies admits either matches an allow rule that the first
//! lacks, or a deny rule that the second lacks. So only changed rules need a question each.

mod auditing;
mod command;
mod sentence;
mod settings;

use std::collections::HashSet;

use auditing::Auditing;
use buildkite_gate_core::decision::{Verdict as Decided, decide};
use buildkite_gate_core::evidence::Evidence;
use buildkite_gate_core::job::Job;
use buildkite_gate_core::job::var;
use buildkite_gate_core::policy::pattern::LetterCase;
use buildkite_gate_core::policy::{Condition, Effect, Pattern, Policy, Rule, Switches};
use buildkite_gate_report::{Explanation, Label};
use jiff::Timestamp;
use sentence::{Change, Scope};
use serde::Serialize;

use crate::access::question;
use crate::solver::{Answer, Example, RuleInPolicy, Solver, Undecided, rules_of};

pub use settings::Setting;

/// In each direction. The verdict needs only one.
const MAX_DIFFERENCES: usize = 50;

/// How the jobs that the new policy admits compare with the old one's. A change to audit mode, on any
/// queue, counts as wider, and one from it as narrower.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// Both admit exactly the same jobs.
    Equivalent,
    /// The new policy shuts out some job, and lets in no new one.
    Narrower,
    /// The new policy lets in some job, and shuts out none.
    Wider,
    /// It lets in some jobs, and shuts out others.
    Both,
    /// In at least one direction, a difference was neither found nor ruled out.
    Unknown,
}

/// All that was found between an old and a new policy.
pub struct Diff {
    /// Covers every job, even if the lists are cut short.
    pub verdict: Verdict,
    /// Why the verdict is unknown, or the lists may be incomplete.
    pub doubt: Option<String>,
    /// Jobs that only the new policy's rules admit.
    pub wider: Vec<Difference>,
    /// Jobs that only the old policy's rules admit.
    pub narrower: Vec<Difference>,
    /// Changes outside the rules. Of these, only `mode` and `audit_queues` set the verdict by themselves.
    pub settings: Vec<Setting>,
}

/// Some jobs that one policy admits and the other denies.
pub struct Difference {
    /// Who gains or loses what, and through which rule. It is already escaped.
    pub sentence: String,
    /// The allow rule that admits the example.
    pub rule: String,
    /// One such job, which the core has decided under both policies.
    pub example: Example,
    /// Why the other policy denies it.
    pub denial: String,
    /// A `check` that decides the example under the new policy.
    pub command: String,
}

/// What a comparison needs besides the two policies.
pub struct Options<'a> {
    /// Examples are at this time if they can be.
    pub now: Timestamp,
    /// Jobs before this time are left out. With `None`, all times count.
    pub since: Option<Timestamp>,
    /// In the steps of [`crate::solver::WORK_LIMIT`]. Each direction gets half.
    pub work_limit: u64,
    /// The new policy's path, for commands.
    pub path: &'a str,
    /// Whether both policies have a `[directory]`, and its `file` leads to different places.
    pub snapshots_differ: bool,
}

struct Side<'a> {
    policy: &'a Policy,
    organization: Option<RuleInPolicy<'a>>,
    allows: Vec<RuleInPolicy<'a>>,
    denies: Vec<RuleInPolicy<'a>>,
}

/// The search for jobs that `admitting` admits and `denying` does not.
struct Search<'s, 'a> {
    admitting: &'s Side<'a>,
    denying: &'s Side<'a>,
    is_wider: bool,
    period: RuleInPolicy<'a>,
    options: &'s Options<'s>,
    found: Vec<Difference>,
    undecided: Option<Undecided>,
}

/// Compares the policies over all possible jobs. What the solver cannot settle is in [`Diff::doubt`].
pub fn diff(old: &Policy, new: &Policy, options: &Options) -> Diff {
    let organizations = [old, new].map(other_organizations);
    let [old, new] =
        [(old, &organizations[0]), (new, &organizations[1])].map(|(policy, organization)| {
            let organization = organization.as_ref().map(|rule| RuleInPolicy {
                rule,
                directory: None,
            });
            Side {
                policy,
                organization,
                allows: rules_of(policy, Effect::Allow),
                denies: rules_of(policy, Effect::Deny),
            }
        });
    let period = Rule {
        starts: options.since,
        ..question(Vec::new(), options.now)
    };
    let [wider, narrower] =
        [(&new, &old, true), (&old, &new, false)].map(|(admitting, denying, is_wider)| {
            let period = RuleInPolicy {
                rule: &period,
                directory: None,
            };
            let mut search = Search {
                admitting,
                denying,
                is_wider,
                period,
                options,
                found: Vec::new(),
                undecided: None,
            };
            search.run(&mut Solver::new(options.now, options.work_limit / 2));
            search
        });

    let (old, new) = (old.policy, new.policy);
    let other_snapshot = options
        .snapshots_differ
        .then(|| "the two policies read different snapshots".to_owned());
    let auditing = Auditing::compare(old, new, options);
    let shown = [(&wider, auditing.grows()), (&narrower, auditing.shrinks())].map(
        |(search, is_changed)| {
            if !search.found.is_empty() || matches!(is_changed, Ok(true)) {
                Some(true)
            } else {
                (search.undecided.is_none() && is_changed.is_ok() && other_snapshot.is_none())
                    .then_some(false)
            }
        },
    );
    Diff {
        verdict: match shown {
            [Some(false), Some(false)] => Verdict::Equivalent,
            [Some(false), Some(true)] => Verdict::Narrower,
            [Some(true), Some(false)] => Verdict::Wider,
            [Some(true), Some(true)] => Verdict::Both,
            _ => Verdict::Unknown,
        },
        doubt: other_snapshot
            .or(wider
                .undecided
                .or(narrower.undecided)
                .or(auditing.grows().and(auditing.shrinks()).err())
                .map(|why| why.to_string()))
            .or_else(|| {
                (wider.is_full() || narrower.is_full()).then(|| {
                    format!("only the first {MAX_DIFFERENCES} differences of a kind are listed")
                })
            }),
        settings: settings::changes(old, new)
            .into_iter()
            .chain(auditing.setting())
            .collect(),
        wider: wider.found,
        narrower: narrower.found,
    }
}

/// `organization`, as the deny rule that it amounts to.
fn other_organizations(policy: &Policy) -> Option<Rule> {
    let wanted = policy.organization.as_ref()?;
    let unless = vec![Condition::Env(
        var::of_organization(wanted).into(),
        vec![Pattern::literal(wanted, LetterCase::Ignored)],
    )];
    Some(Rule {
        effect: Effect::Deny,
        unless,
        ..Rule::default()
    })
}

fn changed<'a>(rules: &[RuleInPolicy<'a>], others: &[RuleInPolicy<'a>]) -> Vec<RuleInPolicy<'a>> {
    let unchanged: HashSet<_> = others.iter().map(RuleInPolicy::meaning).collect();
    rules
        .iter()
        .filter(|rule| !unchanged.contains(&rule.meaning()))
        .copied()
        .collect()
}

impl<'a> Search<'_, 'a> {
    fn run(&mut self, solver: &mut Solver<'a>) {
        let Self {
            admitting,
            denying,
            period,
            ..
        } = *self;
        let denies = [admitting.organization.as_slice(), &admitting.denies].concat();
        // Jobs of another organization are told of once, and not again for each rule.
        for outsiders in changed(
            denying.organization.as_slice(),
            admitting.organization.as_slice(),
        ) {
            let first = admitting.allows.iter().find_map(|&allow| {
                Some((
                    self.ask(solver, &[allow, outsiders, period], &denies)?,
                    allow,
                ))
            });
            if let Some((example, allow)) = first
                && let Some((job, evidence)) = self.confirm(&example)
            {
                let sentence =
                    sentence::about_organization(admitting.policy, denying.policy, self.is_wider);
                self.tell(example, &job, evidence, allow.rule, sentence);
            }
        }
        let denies = [denying.organization.as_slice(), &denies].concat();

        let obstacles = [denies.as_slice(), &denying.allows].concat();
        for allow in changed(&admitting.allows, &denying.allows) {
            self.explore(
                solver,
                &[allow, period],
                &obstacles,
                Change::new(allow.rule, None, admitting.policy, denying.policy),
            );
        }
        for deny in changed(&denying.denies, &admitting.denies) {
            let is_still_denied = solver
                .find(&[deny, period], &denies)
                .is_ok_and(|answer| answer.example().is_none());
            for &allow in admitting.allows.iter().filter(|_| !is_still_denied) {
                self.explore(
                    solver,
                    &[allow, deny, period],
                    &denies,
                    Change::new(
                        allow.rule,
                        Some(deny.rule),
                        denying.policy,
                        admitting.policy,
                    ),
                );
            }
        }
    }

    /// A rule may have gained both a team and a queue, which are two things to tell.
    fn explore(
        &mut self,
        solver: &mut Solver<'a>,
        all_of: &[RuleInPolicy<'a>],
        none_of: &[RuleInPolicy<'a>],
        change: Change,
    ) {
        let (mut next, mut told) = (self.ask(solver, all_of, none_of), Vec::new());
        while let Some(example) = next
            && let Some((job, evidence)) = self.confirm(&example)
        {
            let mut scope = change.scope(&job);
            self.trim(&mut scope, all_of, none_of);
            let is_whole = change.deny.is_none() && !self.is_partly_admitted(change.allow, &scope);
            let sentence = change.sentence(&scope, self.is_wider, is_whole);
            self.tell(example, &job, evidence, change.allow, sentence);
            if !scope.is_part {
                break;
            }
            told.push(scope.rule);
            let told = told.iter().map(|rule| RuleInPolicy {
                rule,
                directory: self.admitting.policy.directory.as_ref(),
            });
            next = self.ask(
                &mut solver.apart(),
                all_of,
                &told.chain(none_of.iter().copied()).collect::<Vec<_>>(),
            );
        }
    }

    /// Leaves in `scope` only the names that some job has which matches `all_of` and `none_of`.
    fn trim(&self, scope: &mut Scope, all_of: &[RuleInPolicy], none_of: &[RuleInPolicy]) {
        let directory = self.admitting.policy.directory.as_ref();
        let solver = Solver::new(self.options.now, self.options.work_limit / 100);
        let whole = scope.rule.conditions.clone();
        scope.trim(|condition| {
            let part = Rule {
                effect: Effect::Deny,
                conditions: [whole.as_slice(), &[condition]].concat(),
                ..Rule::default()
            };
            let within = [RuleInPolicy {
                rule: &part,
                directory,
            }];
            let answer = solver.apart().find(&[all_of, &within].concat(), none_of);
            !matches!(answer, Ok(Answer::Impossible(_)))
        });
    }

    /// Whether the denying policy may still let the people of `scope` run some of what `allow` does there.
    fn is_partly_admitted(&self, allow: &Rule, scope: &Scope) -> bool {
        let directory = self.admitting.policy.directory.as_ref();
        // A sentence does not say that its rule leaves out forks, so it speaks of them too.
        let allow = Rule {
            switches: Switches {
                allow_forks: true,
                ..allow.switches
            },
            conditions: allow.conditions.clone(),
            unless: allow.unless.clone(),
            name: String::new(),
            message: None,
            span: allow.span.clone(),
            ..*allow
        };
        let [allow, within] = [&allow, &scope.rule].map(|rule| RuleInPolicy { rule, directory });
        let mut solver = Solver::new(self.options.now, self.options.work_limit / 100);
        self.denying.allows.iter().any(|&other| {
            // Anyone could also join the team of another rule, which says nothing about this one's.
            let shares_people = match (scope.rule.creator(), other.rule.creator()) {
                (Some(these), Some(those)) => solver.share_a_name(these, those).unwrap_or(true),
                _ => true,
            };
            let rules = [allow, other, within, self.period];
            shares_people
                && !matches!(
                    solver.find(&rules, &self.denying.denies),
                    Ok(Answer::Impossible(_))
                )
        })
    }

    fn is_full(&self) -> bool {
        self.found.len() >= MAX_DIFFERENCES
    }

    fn ask<'b>(
        &mut self,
        solver: &mut Solver<'b>,
        all_of: &[RuleInPolicy<'b>],
        none_of: &[RuleInPolicy<'b>],
    ) -> Option<Example> {
        if self.is_full() {
            return None;
        }
        solver
            .find(all_of, none_of)
            .inspect_err(|&why| self.undecided = Some(why))
            .ok()?
            .example()
    }

    /// The example's job, if the real evaluator confirms it on both whole policies.
    fn confirm(&mut self, example: &Example) -> Option<(Job, Evidence)> {
        if let Ok((job, evidence)) = example.job() {
            let verdicts = [self.admitting.policy, self.denying.policy].map(|policy| {
                decide(policy, &job, &evidence, example.at).map(|decision| decision.verdict())
            });
            if let [
                Ok(Decided::Allow | Decided::AllowIfVerified),
                Ok(Decided::Deny),
            ] = verdicts
            {
                return Some((job, evidence));
            }
        }
        self.undecided = Some(Undecided::Entangled);
        None
    }

    /// Keeps a confirmed example, which `allow` admits.
    fn tell(
        &mut self,
        example: Example,
        job: &Job,
        mut evidence: Evidence,
        allow: &Rule,
        sentence: String,
    ) {
        let (admitting, denying) = (self.admitting.policy, self.denying.policy);
        evidence.directory.take_if(|_| denying.directory.is_none());
        let Ok(decision) = decide(denying, job, &evidence, example.at) else {
            self.undecided = Some(Undecided::Entangled);
            return;
        };
        let explanation = Explanation::without_advice(&decision);
        let denial = explanation
            .reasons
            .iter()
            .filter_map(|(label, text)| match label {
                Label::Closest => Some(format!("The closest is {text}.")),
                Label::Why => Some(text.clone()),
                _ => None,
            });
        self.found.push(Difference {
            sentence,
            rule: allow.name.clone(),
            denial: denial.take(2).collect::<Vec<_>>().join(" "),
            command: command::check(&example, admitting, denying, self.options.path),
            example,
        });
    }
}
