//! What the jobs of some logs did, and what a policy makes of them.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use buildkite_gate_core::policy::Policy;
use jiff::Timestamp;

use crate::records::Entry;
use crate::replay::{Change, Replay};

/// Recorded jobs, counted by creator and queue, and how many of them a policy would block.
pub struct Usage<'a> {
    pub(crate) replay: Replay<'a>,
    /// By creator, and then by queue in lower case.
    pub(crate) jobs: BTreeMap<Creator, BTreeMap<String, Tally>>,
    /// The times of the first and the last job.
    pub(crate) period: Option<(Timestamp, Timestamp)>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Creator {
    pub email: String,
    /// Secret ones too.
    pub teams: Vec<String>,
    pub maintains: Vec<String>,
    pub is_admin: bool,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub jobs: u64,
    pub blocked: u64,
    pub unknown: u64,
}

impl<'a> Usage<'a> {
    /// An empty tally. A job that `policy` denies will count as blocked, whatever its record says.
    pub fn new(policy: &'a Policy) -> Self {
        Self {
            replay: Replay::new(policy).assuming_all_ran(),
            jobs: BTreeMap::new(),
            period: None,
        }
    }

    /// Counts the job once on each of its queues, and widens the period to its time.
    pub fn add(&mut self, entry: &mut Entry) {
        let change = self.replay.add(entry);
        let (first, last) = self.period.unwrap_or((entry.time, entry.time));
        self.period = Some((first.min(entry.time), last.max(entry.time)));
        let Some(job) = &entry.job else { return };

        let membership = entry
            .evidence
            .directory
            .as_ref()
            .map(|facts| facts.creator.clone())
            .unwrap_or_default();
        let creator = Creator {
            email: job.creator.email.clone(),
            teams: [job.creator.teams.clone(), membership.secret_teams].concat(),
            maintains: membership.maintains,
            is_admin: membership.admin,
        };
        let queues = self.jobs.entry(creator).or_default();
        for queue in &job.queues {
            *queues.entry(queue.to_ascii_lowercase()).or_default() += Tally {
                jobs: 1,
                blocked: (change == Some(Change::NewlyDenied)).into(),
                unknown: (change == Some(Change::Unknown)).into(),
            };
        }
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.jobs += other.jobs;
        self.blocked += other.blocked;
        self.unknown += other.unknown;
    }
}
