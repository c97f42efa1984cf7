//! The conditions of a rule or of its `unless`.

use super::Loader;
use super::reader::Value;
use crate::job::Level;
use crate::policy::keys::{ConditionKey, Key, PeopleKey};
use crate::policy::pattern::Kind;
use crate::policy::problem::{Problem, Warning};
use crate::policy::{Condition, Fact, Patterns, People, Position};

/// Conditions as they are gathered. Two of them are made of several keys.
pub struct Conditions {
    position: Position,
    creator: Option<People>,
    refs: Option<(Patterns, Patterns)>,
    others: Vec<Condition>,
}

impl Conditions {
    pub fn new(position: Position, capacity: usize) -> Self {
        Self { position, creator: None, refs: None, others: Vec::with_capacity(capacity) }
    }

    pub fn finish(mut self) -> Vec<Condition> {
        if let Some(people) = self.creator {
            self.others.insert(0, Condition::Creator(people));
        }
        self.others.extend(self.refs.map(|(branches, tags)| Condition::Ref { branches, tags }));
        self.others
    }
}

pub fn condition_names() -> impl Iterator<Item = &'static str> {
    PeopleKey::names().chain(ConditionKey::names())
}

impl Loader<'_> {
    pub(super) fn unless(&mut self, value: &Value, position: Position) -> Vec<Condition> {
        let mut conditions = Conditions::new(position, 1);
        for (name, value) in self.reader.filled_table(value).into_iter().flatten() {
            if !self.condition(name.get_ref(), value, &mut conditions) {
                self.reader.unknown_key(name, condition_names());
            }
        }
        conditions.finish()
    }

    /// Adds the condition of this name, or returns false if there is none.
    pub(super) fn condition(&mut self, name: &str, value: &Value, into: &mut Conditions) -> bool {
        if let Some(key) = PeopleKey::parse(name) {
            self.people(key, value, into.creator.get_or_insert_default());
            return true;
        }
        let Some(key) = ConditionKey::parse(name) else { return false };
        let mut fact = |fact, kind| into.others.push(Condition::Fact(fact, self.list(value, kind)));
        match key {
            ConditionKey::Pipelines => fact(Fact::Pipeline, Kind::Pipeline),
            ConditionKey::PipelineIds => fact(Fact::PipelineId, Kind::Pipeline),
            ConditionKey::PipelineTeams => fact(Fact::PipelineTeam, Kind::Team),
            ConditionKey::Queues => fact(Fact::Queue, Kind::Queue),
            ConditionKey::Clusters => fact(Fact::Cluster, Kind::Cluster),
            ConditionKey::Sources => fact(Fact::Source, Kind::Source),
            ConditionKey::TriggeredFrom => fact(Fact::TriggeredFrom, Kind::Pipeline),
            ConditionKey::Commands => fact(Fact::Command, Kind::Command),
            ConditionKey::EnvSet => fact(Fact::VariableName, Kind::VariableName),
            ConditionKey::Branches => into.refs.get_or_insert_default().0 = self.list(value, Kind::Ref),
            ConditionKey::Tags => into.refs.get_or_insert_default().1 = self.list(value, Kind::Ref),
            ConditionKey::PullRequest => {
                into.others.push(Condition::PullRequest(self.reader.boolean(value).unwrap_or_default()))
            }
            ConditionKey::ApprovedBy => into.others.push(Condition::Approver(self.approver(value))),
            ConditionKey::PipelineAccess => into.others.push(self.access(value)),
            ConditionKey::Repositories => into.others.push(self.repositories(value)),
            ConditionKey::Plugins => into.others.push(self.plugins(value, into.position)),
            ConditionKey::Env => self.env(value, &mut into.others),
        }
        true
    }

    fn people(&mut self, key: PeopleKey, value: &Value, people: &mut People) {
        match key {
            PeopleKey::Teams => people.teams = self.list(value, Kind::Team),
            PeopleKey::Users => people.users = self.list(value, Kind::User),
            PeopleKey::Maintainers => people.maintainers = self.list(value, Kind::Team),
            PeopleKey::OrgAdmins => {
                self.reader.only_true(value);
                people.org_admins = true;
            }
        }
        if matches!(key, PeopleKey::Maintainers | PeopleKey::OrgAdmins) {
            self.require_directory(key.name(), value);
        }
    }

    fn access(&mut self, value: &Value) -> Condition {
        self.require_directory(ConditionKey::PipelineAccess.name(), value);
        let level = self.reader.word(value, "access level", &Level::GRANTED.map(|level| (level.word(), level)));
        Condition::Access(level.unwrap_or(Level::Manage))
    }

    fn require_directory(&mut self, key: &'static str, value: &Value) {
        if !self.has_directory {
            self.reader.error(value.span(), Problem::NeedsDirectory(key));
        }
    }

    fn approver(&mut self, value: &Value) -> People {
        let mut people = People::default();
        if let Some(table) = self.reader.filled_table(value) {
            for (key, value) in self.reader.entries(table) {
                self.people(key, value, &mut people);
            }
        }
        people
    }

    fn repositories(&mut self, value: &Value) -> Condition {
        let errors = self.reader.error_count();
        let repositories = self.groups.repositories(&mut self.reader, value);
        self.warn_if_empty(repositories.is_empty(), errors, value);
        Condition::Repositories(repositories)
    }

    fn plugins(&mut self, value: &Value, position: Position) -> Condition {
        let errors = self.reader.error_count();
        let plugins = self.groups.plugins(&mut self.reader, value);
        // When granting, an empty list has a use: it means "no plugins".
        self.warn_if_empty(plugins.is_empty() && position == Position::Refusing, errors, value);
        Condition::Plugins(plugins)
    }

    fn env(&mut self, value: &Value, conditions: &mut Vec<Condition>) {
        for (key, list) in self.reader.filled_table(value).into_iter().flatten() {
            let name = key.get_ref().trim();
            if name.is_empty() || name.contains(['=', '*', '?', ' ']) || !name.chars().all(crate::text::is_visible) {
                self.reader.error(key.span(), Problem::NotAVariable);
            }
            conditions.push(Condition::Env(name.to_owned(), self.list(list, Kind::Value)));
        }
    }

    fn list(&mut self, value: &Value, kind: Kind) -> Patterns {
        let errors = self.reader.error_count();
        let patterns = self.groups.patterns(&mut self.reader, value, kind);
        self.warn_if_empty(patterns.is_empty(), errors, value);
        patterns
    }

    /// A list that is empty only because its items were wrong needs no warning on top.
    fn warn_if_empty(&mut self, is_empty: bool, errors_before: usize, value: &Value) {
        if is_empty && self.reader.error_count() == errors_before {
            self.reader.warn(value.span(), Warning::EmptyList);
        }
    }
}
