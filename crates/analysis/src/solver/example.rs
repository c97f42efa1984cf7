//! A job that the solver made: the variables and roles that give the values which it chose.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use buildkite_gate_core::evidence::{AccessLevel, Evidence};
use buildkite_gate_core::job::{Job, Variables, var};
use buildkite_gate_core::policy::{Role, Roles};
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::atom::{Atom, Subject, Who};
use super::language::{FILLER, Language};
use super::values::Values;
use super::{Model, address};
use crate::synthetic;
use crate::synthetic::roles::directory_facts;

const UNKNOWN_ADDRESS: &str = "https://example.com/a/../b";
const FORK_ADDRESS: &str = "https://github.com/stranger/fork";

/// A synthetic job that answers a question, in the terms that `check` takes.
#[derive(Clone)]
pub struct Example {
    /// The job's whole environment, by name.
    pub variables: BTreeMap<String, String>,
    /// As `--queue` pins it. `None` when it is unknown.
    pub queue: Option<String>,
    /// What a snapshot would have to say of its creator and approver.
    pub roles: Roles,
    /// As `--bad-commit` says it.
    pub bad_commit: bool,
    /// As `--step-file` says it.
    pub step_file: Option<String>,
    /// When it has to be decided: now, unless a rule's `starts` or `expires` calls for another time.
    pub at: Timestamp,
}

struct Maker<'m, 'a> {
    model: &'m Model<'a>,
    values: &'m Values<'a>,
}

impl Example {
    pub(super) fn new(model: &Model, values: &Values, now: Timestamp) -> Self {
        let maker = Maker { model, values };
        let queue = (!maker.holds(Atom::QueueUnknown)).then(|| {
            maker
                .all(Subject::Queue)
                .first()
                .map_or("default", String::as_str)
                .to_owned()
        });
        let mut variables: BTreeMap<_, _> = maker
            .all(Subject::VariableNames)
            .iter()
            .map(|name| (name.clone(), String::new()))
            .collect();
        for (subject, texts) in values {
            if let (Subject::Variable(name), [text]) = (*subject, texts.as_slice())
                && !text.is_empty()
            {
                // The text that gives the chosen facts, if `env` conditions on it allow that.
                let spellings = maker.spellings(name, text, queue.as_deref());
                let text = spellings
                    .into_iter()
                    .find(|spelling| maker.fits(*subject, spelling))
                    .unwrap_or(text.clone());
                variables.insert(name.to_owned(), text);
            }
        }
        // The gate overlooks this variable while it is empty.
        if let Some(value) = variables
            .get_mut(var::MIRROR_URL)
            .filter(|value| value.is_empty())
        {
            *value = FILLER.to_owned();
        }
        // The agent reports its queue, unless a rule depends on its not doing so.
        if let Some(queue) = queue.as_ref().filter(|_| maker.allows_variable(var::QUEUE)) {
            variables
                .entry(var::QUEUE.to_owned())
                .or_insert(queue.clone());
        }
        Self {
            variables,
            queue,
            roles: Roles {
                creator: maker.creator_roles(),
                approver: maker.roles(Who::Approver),
            },
            bad_commit: maker.holds(Atom::BadCommit),
            step_file: maker
                .all(Subject::StepFile)
                .iter()
                .find(|path| !path.is_empty())
                .cloned(),
            at: maker.time(now),
        }
    }

    /// The job as the core takes it, always with directory facts. Fails if the core refuses the
    /// variables, or the roles contradict each other.
    pub fn job(&self) -> Result<(Job, Evidence)> {
        self.job_with(Variables::new(
            self.variables.clone().into_iter().collect(),
        )?)
    }

    /// The same job with other variables.
    pub(crate) fn job_with(&self, variables: Variables) -> Result<(Job, Evidence)> {
        let job = Job::new(variables, self.queue.as_slice())?;
        let directory = directory_facts(&self.roles, &job, self.at)?;
        let evidence =
            synthetic::job::assumed(Some(directory), self.bad_commit, self.step_file.as_deref());
        Ok((job, evidence))
    }
}

impl Maker<'_, '_> {
    fn holds(&self, atom: Atom) -> bool {
        self.model.contains(&(atom, true))
    }

    fn all(&self, subject: Subject<'static>) -> &[String] {
        self.values.get(&subject).map_or(&[], Vec::as_slice)
    }

    fn fits(&self, subject: Subject, text: &str) -> bool {
        self.model.iter().all(
            |&(atom, truth)| !matches!(atom, Atom::Is(of, language) if of == subject && language.holds(text) != truth),
        )
    }

    fn allows_variable(&self, name: &str) -> bool {
        let forbids = |&(atom, truth): &(Atom, bool)| match atom {
            Atom::Is(Subject::VariableNames, names) => !truth && names.holds(name),
            _ => !truth && atom == Atom::has(name),
        };
        !self.model.iter().any(forbids)
    }

    /// Ways to write a variable that facts are read from. `text` is what `env` conditions want of it.
    fn spellings(&self, name: &str, text: &str, queue: Option<&str>) -> Vec<String> {
        let list = |subject, separator| {
            let items = self.all(subject).join(separator);
            vec![
                items.clone(),
                format!("{items}{separator}{text}"),
                format!("{text}{separator}{items}"),
            ]
        };
        let teams = |subject| list(subject, ":");
        let addresses = |subject| {
            self.all(subject)
                .first()
                .filter(|name| !name.is_empty())
                .map(|name| address::repository_addresses(name))
                .unwrap_or_default()
        };
        let has_origin = Atom::Is(Subject::Origin, Language::Filled);
        match name {
            var::CREATOR_TEAMS => teams(Subject::Teams(Who::Creator)),
            var::APPROVER_TEAMS => teams(Subject::Teams(Who::Approver)),
            var::PIPELINE_TEAMS => teams(Subject::PipelineTeams),
            var::QUEUE => vec![queue.unwrap_or(",").to_owned()],
            var::REPO if self.holds(Atom::RepositoryUnknown) => {
                vec![UNKNOWN_ADDRESS.into(), format!("{text}?")]
            }
            var::REPO => addresses(Subject::Repository),
            var::LABELS => list(Subject::Labels, ","),
            var::PULL_REQUEST_REPO if self.holds(Atom::OwnRepository) => {
                addresses(Subject::Repository)
            }
            var::PULL_REQUEST_REPO if self.holds(has_origin) => addresses(Subject::Origin),
            var::PULL_REQUEST_REPO if self.model.contains(&(has_origin, false)) => {
                vec![UNKNOWN_ADDRESS.into()]
            }
            var::PULL_REQUEST_REPO => vec![FORK_ADDRESS.into()],
            var::PLUGINS => {
                let mut plugins: Vec<_> = self
                    .all(Subject::Plugins)
                    .iter()
                    .filter_map(|plugin| address::plugin_reference(plugin))
                    .collect();
                plugins.extend(
                    self.holds(Atom::PluginUnknown)
                        .then(|| UNKNOWN_ADDRESS.into()),
                );
                let (first, others) = plugins
                    .split_first()
                    .map_or(("example", &[][..]), |(first, others)| (first, others));
                let with = |settings: Value| {
                    json!(
                        [json!({first: settings})]
                            .into_iter()
                            .chain(others.iter().map(|plugin| json!(plugin)))
                            .collect::<Vec<_>>()
                    )
                };
                // The text may be a piece of JSON itself, between wildcards.
                let piece = text.replace(FILLER, "");
                let pieces = [
                    format!("{{{piece}}}"),
                    format!("{{{piece}:true}}"),
                    format!("{{{piece}\"\"}}"),
                    format!("{{\"{piece}}}"),
                    format!("[{piece}]"),
                ];
                let settings = pieces
                    .iter()
                    .filter_map(|json| serde_json::from_str(json).ok())
                    .chain([json!({"setting": text})]);
                [json!(plugins)]
                    .into_iter()
                    .chain(settings.map(with))
                    .map(|list| list.to_string())
                    .collect()
            }
            _ => Vec::new(),
        }
    }

    fn roles(&self, who: Who) -> Vec<Role> {
        let teams = |subject, role: fn(String) -> Role| self.all(subject).iter().cloned().map(role);
        let mut roles: Vec<_> = teams(Subject::SecretTeams(who), Role::Secret).collect();
        roles.extend(teams(Subject::Maintains(who), Role::Maintainer));
        roles.extend(teams(Subject::LapsedMaintains(who), Role::LapsedMaintainer));
        roles.extend(self.holds(Atom::Admin(who)).then_some(Role::Admin));
        roles.extend(
            self.model
                .contains(&(Atom::Member(who), false))
                .then_some(Role::NonMember),
        );
        roles
    }

    fn creator_roles(&self) -> Vec<Role> {
        let mut roles = self.roles(Who::Creator);
        let level = AccessLevel::GRANTED
            .into_iter()
            .rfind(|&level| self.holds(Atom::Access(level)));
        roles.extend(level.map(|level| Role::Access(Some(level))));
        roles.extend(
            self.model
                .contains(&(Atom::AccessKnown, false))
                .then_some(Role::Access(None)),
        );
        let (passed, ahead) = self.bounds(|atom| match atom {
            Atom::SnapshotOlderThan(age) => Some(age),
            _ => None,
        });
        roles.extend(passed.map(|age| {
            Role::Age(
                age.saturating_add(Duration::from_secs(60))
                    .min(ahead.unwrap_or(Duration::MAX)),
            )
        }));
        roles
    }

    fn time(&self, now: Timestamp) -> Timestamp {
        let bounds = self.bounds(|atom| match atom {
            Atom::From(time) => Some(time),
            _ => None,
        });
        match bounds {
            (Some(from), _) if now < from => from,
            (from, Some(until)) if now >= until => {
                let day_before = until
                    .checked_sub(SignedDuration::from_hours(24))
                    .unwrap_or(Timestamp::MIN);
                from.map_or(day_before, |from| from.max(day_before))
            }
            _ => now,
        }
    }

    /// The highest threshold that is passed, and the lowest that is not.
    fn bounds<T: Ord>(&self, threshold: fn(Atom) -> Option<T>) -> (Option<T>, Option<T>) {
        let side = |passed| {
            self.model
                .iter()
                .filter(move |entry| entry.1 == passed)
                .filter_map(|entry| threshold(entry.0))
        };
        (side(true).max(), side(false).min())
    }
}
