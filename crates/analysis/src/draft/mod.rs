//! A policy that admits the jobs of an audit log, and is short enough to be read.
//!
//! Jobs that are alike are counted as one *group*. `rules` finds a few rules for each queue's groups,
//! `join` makes one of rules that differ in a single key, `warnings` leaves `validate` nothing to say,
//! and `write` puts the rules into words.

mod examples;
mod join;
mod people;
mod pipelines;
mod refs;
mod repositories;
mod rules;
mod terms;
mod toml;
mod warnings;
mod write;

use std::collections::{BTreeMap, BTreeSet};

use buildkite_gate_core::evidence::DirectoryFacts;
use buildkite_gate_core::job::{Job, Person};
use buildkite_gate_report::audit::Unrecorded;
use people::{People, PersonId};
use refs::{RefClass, Refs};

use crate::records::{Entry, Recorded};

type Names = BTreeSet<String>;

/// A tally of recorded jobs, from which [`Draft::policy`] writes rules.
#[derive(Default)]
pub struct Draft {
    /// By queue, which is `None` if it was unknown.
    queues: BTreeMap<Option<String>, BTreeMap<Shape, Tally>>,
    pipelines: Names,
    repositories: Names,
    people: People,
    organizations: Names,
    /// How many jobs [`Draft::add`] has counted.
    pub jobs: usize,
    denied: usize,
}

/// What the jobs of one group have in common.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Shape {
    kind: Kind,
    pipeline: String,
    source: String,
    /// Empty unless the source is a trigger.
    triggered_from: String,
    creator: Option<PersonId>,
    approver: Option<PersonId>,
    is_self_approved: bool,
    ref_class: RefClass,
}

#[derive(Default)]
struct Tally {
    jobs: usize,
    refs: Refs,
    /// The canonical names of their repositories. `None` stands for one that a draft cannot name.
    repositories: BTreeSet<Option<String>>,
}

type Group<'a> = (&'a Shape, &'a Tally);

/// How a job came about. Kinds get their rules in this order, and a rule may take in later kinds.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Kind {
    fork: Fork,
    is_approved: bool,
    start: Start,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fork {
    No,
    PullRequest,
    /// Built by its ref or as `owner:branch`, as bots do.
    Branch,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Start {
    Push,
    /// By a verified creator.
    InPerson,
    /// From the UI or the API, without a verified creator.
    Unverified,
    Trigger,
    Schedule,
    /// A source that a policy cannot name.
    Unknown,
}

impl Draft {
    /// Counts the record's job, even a denied one. Returns `false`, and counts nothing, if the record
    /// lacks the job or its queues.
    pub fn add(&mut self, entry: &Entry) -> bool {
        // A rule for a queue that has been deleted would have to hold on every queue.
        let Some(job) = entry
            .job
            .as_ref()
            .filter(|_| !entry.lacks(Unrecorded::Queues))
        else {
            return false;
        };
        self.jobs += 1;
        self.denied += usize::from(entry.decision == Recorded::Deny);
        self.organizations
            .insert(job.organization.to_ascii_lowercase());
        self.pipelines.insert(job.pipeline.to_ascii_lowercase());

        let repository = repositories::name_of(job);
        self.repositories.extend(repository.clone());

        for queue in job.queues_or_unknown() {
            let shape = Shape::of(job, entry.evidence.directory.as_ref(), &mut self.people);
            let groups = self.queues.entry(queue.map(str::to_ascii_lowercase));
            let tally = groups.or_default().entry(shape).or_default();
            tally.jobs += 1;
            tally.refs.add(job);
            tally.repositories.insert(repository.clone());
        }
        true
    }

    /// The TOML of a policy in audit mode that admits the counted jobs, with tests that pass.
    pub fn policy(&self) -> String {
        let mut rules = join::all(rules::of(self));
        warnings::settle(self, &mut rules);
        let text = write::policy(self, &rules);
        let tests = examples::tests(self, &rules, &text);
        text + &tests
    }
}

impl Shape {
    fn of(job: &Job, directory: Option<&DirectoryFacts>, people: &mut People) -> Self {
        use buildkite_gate_core::job::source::{API, SCHEDULE, TRIGGER, UI, WEBHOOK};

        let creator = (job.creator != Person::default())
            .then(|| people.add(&job.creator, directory.map(|facts| &facts.creator)));
        let approver = (!job.approver.email.is_empty())
            .then(|| people.add(&job.approver, directory.map(|facts| &facts.approver)));
        let start = match job.source.as_str() {
            _ if creator.is_some() && job.creator_is_verified() => Start::InPerson,
            WEBHOOK => Start::Push,
            UI | API => Start::Unverified,
            TRIGGER => Start::Trigger,
            SCHEDULE => Start::Schedule,
            _ => Start::Unknown,
        };
        let fork = match (job.fork, job.pull_request) {
            (false, _) => Fork::No,
            (true, true) => Fork::PullRequest,
            (true, false) => Fork::Branch,
        };
        Self {
            kind: Kind {
                fork,
                is_approved: approver.is_some(),
                start,
            },
            pipeline: job.pipeline.to_ascii_lowercase(),
            source: job.source.clone(),
            triggered_from: match start {
                Start::Trigger => job.triggered_from.to_ascii_lowercase(),
                _ => String::new(),
            },
            creator,
            approver,
            is_self_approved: approver.is_some()
                && job.approver.email.eq_ignore_ascii_case(&job.creator.email),
            ref_class: RefClass::of(job),
        }
    }
}

/// A queue with such a name is never opened, and is the first to get tests.
fn sounds_sensitive(queue: &str) -> bool {
    ["prod", "deploy", "release", "sign"]
        .iter()
        .any(|word| queue.contains(word))
}

/// Whether `part` is at least three quarters of `whole`.
fn is_nearly_all(part: usize, whole: usize) -> bool {
    4 * part >= 3 * whole
}

fn split_by<'a, K: Ord>(
    groups: Vec<Group<'a>>,
    key: impl Fn(&'a Shape) -> K,
) -> BTreeMap<K, Vec<Group<'a>>> {
    let mut parts: BTreeMap<K, Vec<Group>> = BTreeMap::new();
    for group in groups {
        parts.entry(key(group.0)).or_default().push(group);
    }
    parts
}
