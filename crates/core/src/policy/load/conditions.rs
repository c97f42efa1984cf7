//! The conditions of a rule or of its `unless`.

use super::Loader;
use super::reader::Value;
use crate::evidence::AccessLevel;
use crate::policy::keys::{ConditionKey, Key, PeopleKey};
use crate::policy::pattern::PatternKind;
use crate::policy::{Condition, Fact, Pattern, People, Position, Problem, Refs, RepositoryPattern};
use crate::text::is_visible;

/// The conditions of one table, while its keys are being read.
pub struct Conditions {
    position: Position,
    /// Several keys make up the one condition on the creator.
    creator: Option<People>,
    /// The same goes for the condition on the branch or tag.
    refs: Option<Refs>,
    others: Vec<Condition>,
}

impl Conditions {
    pub fn new(position: Position, capacity: usize) -> Self {
        Self {
            position,
            creator: None,
            refs: None,
            others: Vec::with_capacity(capacity),
        }
    }

    /// Two keys make up the one condition on the command.
    fn add_commands(&mut self, patterns: Vec<Pattern>) {
        for condition in &mut self.others {
            if let Condition::Fact(Fact::Command, earlier) = condition {
                return earlier.extend(patterns);
            }
        }
        self.others.push(Condition::Fact(Fact::Command, patterns));
    }

    /// The conditions, in the order in which a denial lists them.
    pub fn finish(self) -> Vec<Condition> {
        let mut conditions = self.others;
        if let Some(people) = self.creator {
            conditions.insert(0, Condition::Creator(people));
        }
        conditions.extend(self.refs.map(Condition::Ref));
        conditions
    }
}

pub fn condition_names() -> impl Iterator<Item = &'static str> {
    PeopleKey::names().chain(ConditionKey::names())
}

impl Loader<'_> {
    pub(super) fn unless(&mut self, value: &Value, position: Position) -> Vec<Condition> {
        let Some(table) = self.reader.non_empty_table(value) else {
            return Vec::new();
        };
        let mut conditions = Conditions::new(position, table.len());
        for (name, value) in table {
            if !self.add_condition(name.get_ref(), value, &mut conditions) {
                self.reader.unknown_key(name, condition_names());
            }
        }
        conditions.finish()
    }

    /// Reads the key `name` into `conditions`. Returns false if no condition has such a key.
    pub(super) fn add_condition(
        &mut self,
        name: &str,
        value: &Value,
        conditions: &mut Conditions,
    ) -> bool {
        self.begin_list(name, conditions.position);
        if let Some(key) = PeopleKey::parse(name) {
            self.people_key(key, value, conditions.creator.get_or_insert_default());
        } else if let Some(key) = ConditionKey::parse(name) {
            self.condition_key(key, value, conditions);
        } else {
            return false;
        }
        true
    }

    /// Says what the patterns that follow are for.
    pub(super) fn begin_list(&mut self, key: &str, position: Position) {
        if let Some(places) = &mut self.reader.places {
            places.begin_list(key, position);
        }
    }

    fn condition_key(&mut self, key: ConditionKey, value: &Value, conditions: &mut Conditions) {
        use PatternKind as Kind;
        let others = &mut conditions.others;
        match key {
            ConditionKey::Commands => conditions.add_commands(self.patterns(value, Kind::Command)),
            ConditionKey::CommandPatterns => {
                conditions.add_commands(self.patterns(value, Kind::CommandPattern))
            }
            ConditionKey::Branches => {
                conditions.refs.get_or_insert_default().branches = self.patterns(value, Kind::Ref)
            }
            ConditionKey::Tags => {
                conditions.refs.get_or_insert_default().tags = self.patterns(value, Kind::Ref)
            }
            ConditionKey::DefaultBranch => {
                self.reader.only_true(value);
                conditions.refs.get_or_insert_default().default_branch = true;
            }
            ConditionKey::EnvOnly => {
                others.push(Condition::EnvOnly(self.patterns(value, Kind::VariableName)))
            }
            ConditionKey::PullRequest => others.push(self.pull_request(value)),
            ConditionKey::ApprovedBy => others.push(self.approver(value, conditions.position)),
            ConditionKey::PipelineAccess => others.push(self.access(value)),
            ConditionKey::Repositories => others.push(Condition::Repositories(
                self.repositories(value, conditions.position),
            )),
            ConditionKey::ForkRepositories => others.push(Condition::ForkRepositories(
                self.repositories(value, conditions.position),
            )),
            ConditionKey::PinnedPlugins => {
                self.reader.only_true(value);
                others.push(Condition::PinnedPlugins);
            }
            ConditionKey::Plugins => others.push(self.plugins(value, conditions.position)),
            ConditionKey::Env => others.extend(self.env(value, conditions.position)),
            // Each other key has a row in the table of facts. If it had none, it must not be ignored,
            // because that would widen its rule.
            _ => match Fact::of(key) {
                Some(fact) => others.push(Condition::Fact(fact, self.patterns(value, fact.kind()))),
                None => self.reader.error(
                    value.span(),
                    Problem::UnknownKey(key.name().to_owned(), Vec::new()),
                ),
            },
        }
    }

    fn people_key(&mut self, key: PeopleKey, value: &Value, people: &mut People) {
        match key {
            PeopleKey::Teams => people.teams = self.patterns(value, PatternKind::Team),
            PeopleKey::Users => people.users = self.patterns(value, PatternKind::User),
            PeopleKey::Maintainers => {
                people.maintainers = self.patterns(value, PatternKind::Team);
                self.require_directory(key, value);
            }
            PeopleKey::OrgAdmins => {
                self.reader.only_true(value);
                people.org_admins = true;
                self.require_directory(key, value);
            }
        }
    }

    fn approver(&mut self, value: &Value, position: Position) -> Condition {
        let mut people = People::default();
        if let Some(table) = self.reader.non_empty_table(value) {
            for (key, value) in self.reader.entries::<PeopleKey>(table) {
                self.begin_list(key.name(), position);
                self.people_key(key, value, &mut people);
            }
        }
        Condition::Approver(people)
    }

    fn access(&mut self, value: &Value) -> Condition {
        self.require_directory(ConditionKey::PipelineAccess, value);
        let words = AccessLevel::GRANTED.map(|level| (level.word(), level));
        let level = self.reader.word(value, "access level", &words);
        Condition::Access(level.unwrap_or(AccessLevel::Manage))
    }

    fn require_directory(&mut self, key: impl Key, value: &Value) {
        if !self.has_directory {
            self.reader
                .error(value.span(), Problem::NeedsDirectory(key.name()));
        }
    }

    fn pull_request(&mut self, value: &Value) -> Condition {
        Condition::PullRequest(self.reader.is_true(value))
    }

    fn repositories(&mut self, list: &Value, position: Position) -> Vec<RepositoryPattern> {
        let errors_before = self.reader.error_count();
        let patterns = self.lists.repositories(&mut self.reader, list, position);
        self.warn_if_empty(&patterns, list, errors_before);
        patterns
    }

    fn plugins(&mut self, list: &Value, position: Position) -> Condition {
        let errors_before = self.reader.error_count();
        let patterns = self.lists.plugins(&mut self.reader, list, position);
        // In a granting position, an empty list has a use: it means "no plugins".
        if position == Position::Refusing {
            self.warn_if_empty(&patterns, list, errors_before);
        }
        Condition::Plugins(patterns)
    }

    /// One condition for each variable that the table names.
    fn env(&mut self, value: &Value, position: Position) -> Vec<Condition> {
        let Some(table) = self.reader.non_empty_table(value) else {
            return Vec::new();
        };
        let mut conditions = Vec::new();
        for (key, list) in table {
            let name = key.get_ref().trim();
            let is_one_name = !name.is_empty()
                && !name.contains(['=', '*', '?', ' '])
                && name.chars().all(is_visible);
            if !is_one_name {
                self.reader.error(key.span(), Problem::NotAVariable);
            }
            self.reader
                .note(key.span(), |places, span| places.add_variable(name, span));
            self.begin_list(name, position);
            let patterns = self.patterns(list, PatternKind::Value);
            conditions.push(Condition::Env(name.to_owned(), patterns));
        }
        conditions
    }

    pub(super) fn patterns(&mut self, list: &Value, kind: PatternKind) -> Vec<Pattern> {
        let errors_before = self.reader.error_count();
        let patterns = self.lists.patterns(&mut self.reader, list, kind);
        self.warn_if_empty(&patterns, list, errors_before);
        patterns
    }

    /// Warns of a `list` that gave no `patterns`, unless errors in its items are the reason.
    fn warn_if_empty<T>(&mut self, patterns: &[T], list: &Value, errors_before: usize) {
        if patterns.is_empty() && self.reader.error_count() == errors_before {
            self.reader.warn(list.span(), Problem::EmptyList);
        }
    }
}
