//! Rules as a boolean formula. This mirrors the core's `decision::condition`, and
//! `tests/it/analysis/proofs.rs` holds the two together.

use std::collections::HashMap;

use batsat::Lit;
use buildkite_gate_core::evidence::AccessLevel;
use buildkite_gate_core::job::standard::{self, Form};
use buildkite_gate_core::job::{SWITCHED_OFF, commit, event, source, var};
use buildkite_gate_core::policy::pattern::LetterCase;
use buildkite_gate_core::policy::{
    Condition, Effect, Fact, Pattern, People, PluginPattern, Position, Refs, RepositoryPattern,
    Safeguard,
};
use jiff::Timestamp;

use super::atom::{Atom, Subject, Who};
use super::language::Language;
use super::sat::Sat;
use super::{Budget, Model, RuleInPolicy, Undecided};

pub(crate) struct Formula<'a> {
    sat: Sat,
    /// In the order in which they came, so that answers repeat.
    atoms: Vec<(Atom<'a>, Lit)>,
    literals: HashMap<Atom<'a>, Lit>,
    /// Whether a rule that has to match asks for each of Buildkite's facts in its form.
    needs_forms: bool,
}

impl<'a> Formula<'a> {
    pub(crate) fn new(budget: Budget) -> Self {
        let mut formula = Self {
            sat: Sat::new(budget),
            atoms: Vec::new(),
            literals: HashMap::new(),
            needs_forms: false,
        };
        let pipeline = formula.atom(Atom::has(var::PIPELINE));
        formula.sat.clause(vec![pipeline]);
        for usual in [var::SOURCE, var::CREATOR_EMAIL] {
            formula.atom(Atom::has(usual));
        }
        formula
    }

    pub(crate) fn require(&mut self, in_policy: RuleInPolicy<'a>, matches: bool) {
        let rule = in_policy.rule;
        let (position, unless_position) = (rule.effect.position(), rule.effect.unless_position());
        let mut parts = self.conditions(&rule.conditions, position, in_policy);
        parts.extend(rule.starts.map(|time| self.atom(Atom::From(time))));
        parts.extend(rule.expires.map(|time| !self.atom(Atom::From(time))));
        if rule.effect == Effect::Allow && !rule.switches.allow_forks {
            parts.push(!self.atom(Atom::Fork));
        }
        if !rule.unless.is_empty() {
            let exception = self.conditions(&rule.unless, unless_position, in_policy);
            parts.push(!self.sat.all(&exception));
        }
        let whole = self.sat.all(&parts);
        self.sat.clause(vec![whole ^ !matches]);
        if matches && rule.switches.verify_commit {
            self.needs_forms = true;
        }
        if self.needs_forms {
            self.require_forms();
        }
    }

    /// Keeps each fact that the formula speaks of in its form. An example leaves the others empty.
    fn require_forms(&mut self) {
        for (atom, _) in self.atoms.clone() {
            if let Atom::Is(subject @ Subject::Variable(name), Language::Filled) = atom
                && let Some((form, _)) = standard::look_up(name)
                && form != Form::Text
            {
                let is_malformed = self.atom(Atom::Is(subject, Language::NotInForm(form)));
                self.sat.clause(vec![!is_malformed]);
            }
        }
    }

    /// Rules out that all of these atoms are as given.
    pub(crate) fn forbid(&mut self, atoms: &[(Atom<'a>, bool)]) {
        let clause = atoms
            .iter()
            .map(|&(atom, truth)| self.atom(atom) ^ truth)
            .collect();
        self.sat.clause(clause);
    }

    /// The most ordinary model that is left.
    pub(crate) fn solve(&mut self, now: Timestamp) -> Result<Option<Model<'a>>, Undecided> {
        let mut preferences: Vec<_> = self
            .atoms
            .iter()
            .map(|&(atom, literal)| (atom.preference(now), literal))
            .collect();
        preferences.sort_by_key(|((rank, _), _)| *rank);
        let has_model = self.sat.solve(
            preferences
                .into_iter()
                .map(|((_, truth), literal)| literal ^ !truth)
                .collect(),
        )?;
        Ok(has_model.then(|| {
            self.atoms
                .iter()
                .map(|&(atom, literal)| (atom, self.sat.holds(literal)))
                .collect()
        }))
    }

    fn conditions(
        &mut self,
        conditions: &'a [Condition],
        position: Position,
        in_policy: RuleInPolicy<'a>,
    ) -> Vec<Lit> {
        let granting = position == Position::Granting;
        let mut parts = Vec::new();
        for condition in conditions {
            parts.push(match condition {
                Condition::Creator(people) => {
                    self.is_among(people, Who::Creator, granting, in_policy)
                }
                Condition::Approver(people) => {
                    self.is_among(people, Who::Approver, granting, in_policy)
                }
                Condition::Access(level) => self.has_access(*level, granting, in_policy),
                Condition::Fact(fact, patterns) => self.fact(*fact, patterns, position),
                Condition::Ref(refs) => self.reference(refs, granting),
                Condition::EnvOnly(patterns) => {
                    !self.atom(Atom::Is(Subject::VariableNames, Language::NoneOf(patterns)))
                }
                Condition::Safeguard(safeguard) => self.safeguard(safeguard),
                Condition::PullRequest(wanted) => self.is_pull_request() ^ !wanted,
                Condition::Repositories(patterns) => self.repository(patterns, position),
                Condition::ForkRepositories(patterns) => self.fork_repository(patterns, position),
                Condition::PinnedPlugins => self.pinned_plugins(granting),
                Condition::Plugins(patterns) => self.plugins(patterns, granting),
                Condition::Env(name, patterns) => self.matches(Subject::Variable(name), patterns),
            });
            let switches = in_policy.rule.switches;
            match condition {
                Condition::Creator(_) | Condition::Access(_)
                    if granting && !switches.allow_unverified =>
                {
                    parts.push(self.creator_is_verified());
                }
                Condition::Ref(_) if granting && !switches.verify_commit => {
                    parts.push(!self.has_chosen_commit())
                }
                Condition::ForkRepositories(_) | Condition::Fact(Fact::Label, _) if granting => {
                    parts.extend([self.is_pull_request(), self.has_source(source::WEBHOOK)]);
                }
                Condition::Approver(_) if granting => {
                    parts.push(self.atom(Atom::has(var::APPROVER_EMAIL)));
                    parts.extend(
                        (!switches.allow_self_approval).then(|| !self.atom(Atom::OwnApproval)),
                    );
                }
                _ => {}
            }
        }
        parts
    }

    fn is_among(
        &mut self,
        people: &'a People,
        who: Who,
        granting: bool,
        in_policy: RuleInPolicy,
    ) -> Lit {
        let mut ways = vec![
            self.matches(Subject::Teams(who), &people.teams),
            self.matches(who.email(), &people.users),
        ];
        let Some(directory) = in_policy.directory else {
            return self.sat.any(&ways);
        };
        let mut listed = vec![
            self.is_in_secret_team(&people.teams, who, granting),
            self.matches(Subject::Maintains(who), &people.teams),
            self.matches(Subject::Maintains(who), &people.maintainers),
            self.matches(Subject::LapsedMaintains(who), &people.maintainers),
        ];
        listed.extend(people.org_admins.then(|| self.atom(Atom::Admin(who))));
        let (listed, counts) = (
            self.sat.any(&listed),
            self.snapshot_counts(granting, in_policy),
        );
        ways.push(self.sat.all(&[listed, counts]));

        let mut parts = vec![self.sat.any(&ways)];
        if granting && directory.require_member {
            parts.extend([counts, self.atom(Atom::Member(who))]);
        }
        self.sat.all(&parts)
    }

    /// For a creator who is not a member, the secret teams are those that they may be in.
    fn is_in_secret_team(&mut self, teams: &'a [Pattern], who: Who, granting: bool) -> Lit {
        if teams.is_empty() {
            return self.sat.constant(false);
        }
        let counts = match who {
            Who::Creator if !granting => {
                let is_proven = [
                    self.atom(Atom::has(var::CREATOR_EMAIL)),
                    self.creator_is_verified(),
                ];
                let either = [self.atom(Atom::Member(who)), self.sat.all(&is_proven)];
                self.sat.any(&either)
            }
            _ => self.atom(Atom::Member(who)),
        };
        let both = [self.matches(Subject::SecretTeams(who), teams), counts];
        self.sat.all(&both)
    }

    fn has_access(&mut self, level: AccessLevel, granting: bool, in_policy: RuleInPolicy) -> Lit {
        let has = self.atom(Atom::Access(level));
        if granting {
            let counts = self.snapshot_counts(granting, in_policy);
            self.sat.all(&[has, counts])
        } else {
            let known = self.atom(Atom::AccessKnown);
            self.sat.any(&[has, !known])
        }
    }

    fn snapshot_counts(&mut self, granting: bool, in_policy: RuleInPolicy) -> Lit {
        match in_policy.directory {
            Some(directory) if granting => !self.atom(Atom::SnapshotOlderThan(directory.max_age)),
            _ => self.sat.constant(true),
        }
    }

    fn fact(&mut self, fact: Fact, patterns: &'a [Pattern], position: Position) -> Lit {
        let granting = position == Position::Granting;
        let mut variable = |name| self.matches(Subject::Variable(name), patterns);
        match fact {
            Fact::Cluster => {
                let either = [var::CLUSTER_NAME, var::CLUSTER_ID].map(variable);
                self.sat.any(&either)
            }
            Fact::TriggeredFrom => {
                let both = [
                    variable(var::TRIGGERED_FROM),
                    self.has_source(source::TRIGGER),
                ];
                self.sat.all(&both)
            }
            Fact::PipelineTeam => self.matches(Subject::PipelineTeams, patterns),
            Fact::Label => self.matches(Subject::Labels, patterns),
            Fact::VariableName => self.matches(Subject::VariableNames, patterns),
            Fact::Command => {
                let command = Subject::Variable(var::COMMAND);
                let mut ways =
                    vec![self.atom(Atom::Is(command, Language::Trimmed(patterns, position)))];
                if patterns.iter().any(Pattern::is_empty) {
                    ways.push(!self.atom(Atom::has(var::COMMAND)));
                }
                self.sat.any(&ways)
            }
            Fact::Queue => {
                let mut ways = vec![self.matches(Subject::Queue, patterns)];
                ways.extend(
                    (!granting && !patterns.is_empty()).then(|| self.atom(Atom::QueueUnknown)),
                );
                self.sat.any(&ways)
            }
            _ => variable(fact.variable()),
        }
    }

    fn reference(&mut self, refs: &'a Refs, granting: bool) -> Lit {
        let mut ways = vec![self.matches(Subject::Variable(var::BRANCH), &refs.branches)];
        if refs.default_branch {
            ways.push(self.atom(Atom::OnDefaultBranch));
            ways.extend((!granting).then(|| !self.atom(Atom::has(var::DEFAULT_BRANCH))));
        }
        let branch = self.sat.any(&ways);
        let tag = self.matches(Subject::Variable(var::TAG), &refs.tags);
        if !granting {
            return self.sat.any(&[branch, tag]);
        }
        let is_tag_build = self.atom(Atom::has(var::TAG));
        let branch = self.sat.all(&[branch, !is_tag_build]);
        let claimed_pull_request = [self.is_pull_request(), !self.has_source(source::WEBHOOK)];
        let parts = [
            self.sat.any(&[branch, tag]),
            !self.atom(Atom::Fork),
            !self.atom(Atom::has(var::REFSPEC)),
            !self.is_test_merge(),
            !self.sat.all(&claimed_pull_request),
        ];
        self.sat.all(&parts)
    }

    fn safeguard(&mut self, safeguard: &'a Safeguard) -> Lit {
        let mut is = |subject, language| self.atom(Atom::Is(subject, language));
        match safeguard {
            Safeguard::Settings(listed) => {
                !is(Subject::VariableNames, Language::OtherSettings(listed))
            }
            // `require_forms` sees to the forms where the rule has to match. Where it must not, a bad
            // commit does as well as a bad value, and is as good for every rule that verifies.
            Safeguard::Forms | Safeguard::Lines { .. } => self.sat.constant(true),
            Safeguard::Artifacts => !is(
                Subject::Variable(var::ARTIFACT_PATHS),
                Language::OutsideCheckout,
            ),
            Safeguard::Commit => {
                let faults = [
                    is(Subject::Variable(var::COMMIT), Language::OddCommit),
                    self.atom(Atom::BadCommit),
                ];
                !self.sat.any(&faults)
            }
            Safeguard::Step(steps) => {
                let is_listed = [
                    !is(
                        Subject::VariableNames,
                        Language::NoneOf(&steps.with_buildkites_own),
                    ),
                    !is(
                        Subject::VariableNames,
                        Language::OtherSettings(&steps.settings),
                    ),
                    self.matches(Subject::StepFile, &steps.files),
                ];
                let ways = [
                    !self.atom(Atom::Is(Subject::StepFile, Language::Filled)),
                    self.sat.all(&is_listed),
                ];
                self.sat.any(&ways)
            }
            Safeguard::BranchOfTag(listed) => self.tag_has_known_branch(listed),
        }
    }

    fn tag_has_known_branch(&mut self, listed: &'a [Pattern]) -> Lit {
        let branch = Subject::Variable(var::BRANCH);
        let is_known = [
            self.atom(Atom::OnDefaultBranch),
            self.matches(branch, listed),
        ];
        let fetch_head = Language::Word(commit::FETCH_HEAD, LetterCase::Ignored);
        let is_known_and_harmless = [
            self.sat.any(&is_known),
            !self.atom(Atom::Is(branch, Language::OddName)),
            !self.atom(Atom::Is(branch, fetch_head)),
            // An odd commit is any text but `HEAD` and a full id.
            self.atom(Atom::Is(branch, Language::OddCommit)),
        ];
        let ways = [
            !self.atom(Atom::has(var::TAG)),
            !self.atom(Atom::has(var::BRANCH)),
            self.atom(Atom::BranchIsTag),
            self.sat.all(&is_known_and_harmless),
        ];
        self.sat.any(&ways)
    }

    fn plugins(&mut self, patterns: &'a [PluginPattern], granting: bool) -> Lit {
        if !granting && patterns.is_empty() {
            return self.sat.constant(false);
        }
        let language = if granting {
            Language::OtherPlugins(patterns)
        } else {
            Language::Plugins(patterns)
        };
        let culprits = [
            self.atom(Atom::Is(Subject::Plugins, language)),
            self.atom(Atom::PluginUnknown),
        ];
        self.sat.any(&culprits) ^ granting
    }

    fn repository(&mut self, patterns: &'a [RepositoryPattern], position: Position) -> Lit {
        if patterns.is_empty() {
            return self.sat.constant(false);
        }
        let mut ways = vec![self.atom(Atom::Is(
            Subject::Repository,
            Language::Repositories(patterns, position),
        ))];
        if position == Position::Refusing {
            ways.push(self.atom(Atom::RepositoryUnknown));
        }
        self.sat.any(&ways)
    }

    fn fork_repository(&mut self, patterns: &'a [RepositoryPattern], position: Position) -> Lit {
        if patterns.is_empty() {
            return self.sat.constant(false);
        }
        let is_known = [
            self.is_pull_request(),
            !self.has_odd_number(),
            self.atom(Atom::Is(Subject::Origin, Language::Filled)),
        ];
        let is_known = self.sat.all(&is_known);
        let matches = self.atom(Atom::Is(
            Subject::Origin,
            Language::Repositories(patterns, position),
        ));
        let mut ways = vec![self.sat.all(&[is_known, matches])];
        if position == Position::Refusing {
            let is_unknown_fork = [self.atom(Atom::Fork), !is_known];
            ways.push(self.sat.all(&is_unknown_fork));
        }
        self.sat.any(&ways)
    }

    fn pinned_plugins(&mut self, granting: bool) -> Lit {
        let unknown = self.atom(Atom::PluginUnknown);
        let pinned = !self.atom(Atom::Is(Subject::Plugins, Language::Unpinned));
        if granting {
            self.sat.all(&[pinned, !unknown])
        } else {
            self.sat.any(&[pinned, unknown])
        }
    }

    fn has_odd_number(&mut self) -> Lit {
        self.atom(Atom::Is(
            Subject::Variable(var::PULL_REQUEST),
            Language::OddNumber,
        ))
    }

    fn creator_is_verified(&mut self) -> Lit {
        let sources = source::VERIFIED.map(|word| self.has_source(word));
        let takes_author = [
            self.has_source(source::API),
            self.atom(Atom::has(var::REBUILT_FROM)),
        ];
        let may_be_author = [
            self.atom(Atom::has(var::AUTHOR_EMAIL)),
            self.sat.any(&takes_author),
        ];
        let both = [self.sat.any(&sources), !self.sat.all(&may_be_author)];
        self.sat.all(&both)
    }

    fn is_test_merge(&mut self) -> Lit {
        let subject = Subject::Variable(var::TEST_MERGE);
        let mut parts = vec![self.atom(Atom::has(var::TEST_MERGE))];
        parts
            .extend(SWITCHED_OFF.map(|off| {
                !self.atom(Atom::Is(subject, Language::Word(off, LetterCase::Ignored)))
            }));
        self.sat.all(&parts)
    }

    fn has_chosen_commit(&mut self) -> Lit {
        let other_event = [
            self.atom(Atom::has(var::EVENT)),
            !self.has_event(&event::PAIRED_BY_GITHUB),
        ];
        let either = [
            self.sat.all(&other_event),
            self.has_any(&event::CHOSEN_COMMIT_VARIABLES),
        ];
        self.sat.any(&either)
    }

    fn has_event(&mut self, events: &[&'static str]) -> Lit {
        let subject = Subject::Variable(var::EVENT);
        let is = |event: &&'static str| {
            self.atom(Atom::Is(
                subject,
                Language::Word(event, LetterCase::Ignored),
            ))
        };
        let ways: Vec<_> = events.iter().map(is).collect();
        self.sat.any(&ways)
    }

    fn has_any(&mut self, variables: &[&'static str]) -> Lit {
        let ways: Vec<_> = variables
            .iter()
            .map(|name| self.atom(Atom::has(name)))
            .collect();
        self.sat.any(&ways)
    }

    fn is_fork(&mut self) -> Lit {
        let is_pull_request = self.is_pull_request();
        let is = |name, language| Atom::Is(Subject::Variable(name), language);
        let signs = [
            self.atom(is(var::BRANCH, Language::ForeignBranch)),
            self.atom(is(var::REFSPEC, Language::PullRequestRefspec)),
            self.has_event(&event::OF_PULL_REQUEST),
            self.has_any(&event::PULL_REQUEST_VARIABLES),
        ];
        let hidden_pull_request = [!is_pull_request, self.sat.any(&signs)];
        let has_origin = [
            is_pull_request,
            self.atom(Atom::has(var::PULL_REQUEST_REPO)),
        ];
        let other_origin = [self.sat.any(&has_origin), !self.atom(Atom::OwnRepository)];
        let odd_number = [is_pull_request, self.has_odd_number()];
        let ways = [
            self.sat.all(&odd_number),
            self.sat.all(&other_origin),
            self.sat.all(&hidden_pull_request),
        ];
        self.sat.any(&ways)
    }

    fn is_pull_request(&mut self) -> Lit {
        let is_false = Atom::Is(
            Subject::Variable(var::PULL_REQUEST),
            Language::Word("false", LetterCase::Sensitive),
        );
        let both = [
            self.atom(Atom::has(var::PULL_REQUEST)),
            !self.atom(is_false),
        ];
        self.sat.all(&both)
    }

    fn has_source(&mut self, word: &'static str) -> Lit {
        self.atom(Atom::Is(
            Subject::Variable(var::SOURCE),
            Language::Word(word, LetterCase::Ignored),
        ))
    }

    fn matches(&mut self, subject: Subject<'a>, patterns: &'a [Pattern]) -> Lit {
        if patterns.is_empty() {
            self.sat.constant(false)
        } else {
            self.atom(Atom::Is(subject, Language::Any(patterns)))
        }
    }

    fn atom(&mut self, atom: Atom<'a>) -> Lit {
        if let Some(&literal) = self.literals.get(&atom) {
            return literal;
        }
        let literal = self.sat.fresh();
        self.literals.insert(atom, literal);
        self.atoms.push((atom, literal));
        for (other, truth) in atom.consequences() {
            let other = self.atom(other);
            self.sat.implies(literal, other ^ !truth);
        }
        self.relate(atom, literal);
        literal
    }

    /// What holds between a new atom and others, beyond its plain consequences.
    fn relate(&mut self, atom: Atom<'a>, literal: Lit) {
        match atom {
            Atom::Fork => {
                let is_fork = self.is_fork();
                self.sat.implies(literal, is_fork);
                self.sat.implies(is_fork, literal);
            }
            Atom::AccessKnown => {
                let clause = vec![
                    !literal,
                    !self.atom(Atom::Admin(Who::Creator)),
                    self.atom(Atom::Access(AccessLevel::Manage)),
                ];
                self.sat.clause(clause);
            }
            Atom::From(_) | Atom::SnapshotOlderThan(_) => {
                for &(other, other_literal) in &self.atoms {
                    let is_later = match (atom, other) {
                        (Atom::From(this), Atom::From(that)) => this > that,
                        (Atom::SnapshotOlderThan(this), Atom::SnapshotOlderThan(that)) => {
                            this > that
                        }
                        _ => continue,
                    };
                    self.sat
                        .implies(literal ^ !is_later, other_literal ^ !is_later);
                }
            }
            _ => {}
        }
    }
}
