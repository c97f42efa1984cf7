//! Tries advice: changes a copy of the job as Buildkite would report it afterwards, and decides that.

use std::collections::BTreeMap;

use buildkite_gate_core::decision::{Decision, Finding, Period, Verdict};
use buildkite_gate_core::evidence::{AccessLevel, DirectoryFacts, Evidence, Membership};
use buildkite_gate_core::job::{Job, Plugin, Variables, checkout, event, plugin, source, var};
use buildkite_gate_core::policy::Condition;
use buildkite_gate_core::policy::pattern::{WORK_LIMIT, WorkLimit};
use buildkite_gate_enforce::ruling;
use jiff::Timestamp;
use serde_json::Value;

use crate::wording::DEFAULT_TEAM;

/// A name that no policy is likely to single out.
pub(super) const OTHER: &str = "some-other";

/// What following a piece of advice does.
#[derive(Clone, PartialEq)]
pub(super) enum Change<'a> {
    Set(String, String),
    Remove(String),
    /// Someone else starts the build.
    Creator(Someone),
    Approver(Someone),
    /// A new build is started in this way.
    Source(&'static str),
    /// It is a build of the branch itself, and not of a pull request or a refspec.
    Direct,
    /// The build of a tag names that tag as its branch.
    TagAsBranch,
    /// The same code is built from the pipeline's own repository.
    OwnRepository,
    /// The step does without these plugins. `None` stands for those in an unknown form.
    DropPlugins(Vec<Option<Plugin>>),
    /// Each plugin is named with the full id of a commit.
    PinPlugins,
    Wait(Timestamp),
    /// The policy's owner moves the `expires` of the rule with this name.
    Renew(&'a str),
    /// The condition comes to hold by a change outside the job: to the policy, the snapshot or the
    /// repository.
    Met(&'a Condition),
    /// The condition needs a value that the gate cannot make up. It is taken to hold, which shows
    /// what else is in the way, but not that the advice is enough.
    Untried(&'a Condition),
}

/// A member of the organization. What is left out is as for any other member.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Someone {
    pub email: Option<String>,
    pub teams: Vec<String>,
    pub maintains: Vec<String>,
    pub is_admin: bool,
    pub access: Option<AccessLevel>,
}

impl Change<'_> {
    pub(super) fn set(name: &str, value: &str) -> Self {
        Self::Set(name.to_owned(), value.to_owned())
    }
}

/// How many changed jobs can be decided within one more work limit. It is 0 for a huge job or policy.
pub(super) fn affordable_tries(
    Decision {
        job, policy, work, ..
    }: &Decision,
) -> usize {
    const MAX_TRIES: usize = 24;
    const MAX_JOB_BYTES: usize = 100_000;
    const MAX_RESULTS: usize = 100_000;
    let bytes: usize = job
        .variables
        .iter()
        .map(|(name, value)| name.len() + value.len())
        .sum();
    if bytes > MAX_JOB_BYTES || policy.size() * job.queues.len().max(1) > MAX_RESULTS {
        return 0;
    }
    // A changed job may take somewhat more work than the one that was denied.
    (WORK_LIMIT / (2 * work + 1)).clamp(1, MAX_TRIES)
}

/// Whether the policy admits the job that was `denied`, after all of `changes`.
pub(super) fn is_admitted(
    denied: &Decision,
    changes: &[&Change],
    work_limit: usize,
) -> Result<bool, WorkLimit> {
    let mut changed = Changed::new(denied);
    for change in changes {
        changed.apply(change);
    }
    let at = changed.at;
    let evidence = Evidence {
        directory: changed.directory.clone(),
        ..denied.evidence.clone()
    };
    let Some(job) = changed.into_job() else {
        return Ok(false);
    };

    let policy = denied.policy;
    let mut decision = ruling::decide(policy, &job, &evidence, at, work_limit)?;
    for change in changes {
        assume(change, &mut decision);
    }
    Ok(decision.verdict() != Verdict::Deny)
}

/// Applies a change that is not to the job.
fn assume(change: &Change, decision: &mut Decision) {
    for rule in decision
        .queues
        .iter_mut()
        .flat_map(|queue| &mut queue.rules)
    {
        match *change {
            Change::Renew(name) if rule.rule.name == name => rule.period = Period::InForce,
            Change::Met(condition) | Change::Untried(condition) => {
                for result in rule.conditions.iter_mut().chain(&mut rule.unless) {
                    // Another rule may have an equal condition, which nobody has changed.
                    if std::ptr::eq(result.condition, condition) {
                        result.finding = Finding::Holds;
                    }
                }
            }
            _ => {}
        }
    }
}

struct Changed {
    variables: BTreeMap<String, String>,
    directory: Option<DirectoryFacts>,
    at: Timestamp,
}

impl Changed {
    fn new(
        Decision {
            job, evidence, at, ..
        }: &Decision,
    ) -> Self {
        let pairs = job.variables.iter();
        let mut changed = Self {
            variables: pairs
                .map(|(name, value)| (name.to_owned(), value.to_owned()))
                .collect(),
            directory: evidence.directory.clone(),
            at: *at,
        };
        // The host may have named the queues in the variable's place.
        changed.set(var::QUEUE, &job.queues.join(","));
        changed
    }

    fn into_job(self) -> Option<Job> {
        let variables = Variables::new(self.variables.into_iter().collect()).ok()?;
        Job::new(variables, &[]).ok()
    }

    fn apply(&mut self, change: &Change) {
        match change {
            Change::Set(name, value) => self.set(name, value),
            Change::Remove(name) => self.remove(&[name]),
            Change::Creator(someone) => {
                self.set_person(someone, var::CREATOR_EMAIL, var::CREATOR_TEAMS);
                if let Some(facts) = &mut self.directory {
                    facts.creator = someone.membership();
                    facts.access = facts.access.and(Some(someone.access()));
                }
            }
            Change::Approver(someone) => {
                self.set_person(someone, var::APPROVER_EMAIL, var::APPROVER_TEAMS);
                if let Some(facts) = &mut self.directory {
                    facts.approver = someone.membership();
                }
            }
            Change::Source(word) => self.start_anew(word),
            Change::Direct => {
                self.set(var::PULL_REQUEST, "false");
                self.remove(&[
                    var::PULL_REQUEST_REPO,
                    var::LABELS,
                    var::REFSPEC,
                    var::TEST_MERGE,
                ]);
                self.forget_event();
            }
            Change::TagAsBranch => {
                let tag = self.get(var::TAG).to_owned();
                if !tag.is_empty() {
                    self.set(var::BRANCH, &tag);
                }
            }
            Change::OwnRepository => self.own_repository(),
            Change::DropPlugins(dropped) => self.edit_plugins(|reference| {
                (!dropped.contains(&Plugin::parse(reference))).then(|| reference.to_owned())
            }),
            Change::PinPlugins => self.edit_plugins(|reference| {
                let address = reference
                    .split_once('#')
                    .map_or(reference, |(address, _)| address);
                Some(format!("{address}#{}", "a".repeat(40)))
            }),
            Change::Wait(time) => {
                self.at = *time;
                // The sync goes on running meanwhile.
                if let Some(facts) = &mut self.directory {
                    facts.taken_at = *time;
                }
            }
            Change::Renew(_) | Change::Met(_) | Change::Untried(_) => {}
        }
    }

    fn get(&self, name: &str) -> &str {
        self.variables.get(name).map_or("", String::as_str)
    }

    fn set(&mut self, name: &str, value: &str) {
        self.variables.insert(name.to_owned(), value.to_owned());
    }

    fn remove(&mut self, names: &[&str]) {
        for name in names {
            self.variables.remove(*name);
        }
    }

    fn set_person(&mut self, someone: &Someone, email: &str, teams: &str) {
        // The variable's name keeps a made-up creator and a made-up approver apart.
        let made_up = format!("{OTHER}-{email}@example.invalid");
        self.set(email, someone.email.as_ref().unwrap_or(&made_up));
        let slugs = [
            &[DEFAULT_TEAM.to_owned()],
            &someone.teams[..],
            &someone.maintains[..],
        ];
        self.set(teams, &slugs.concat().join(":"));
    }

    fn start_anew(&mut self, word: &str) {
        self.set(var::SOURCE, word);
        self.remove(&[var::AUTHOR_EMAIL, var::REBUILT_FROM]);
        self.forget_event();
        if word == source::SCHEDULE {
            self.remove(&[var::CREATOR_EMAIL, var::CREATOR_TEAMS]);
            if let Some(facts) = &mut self.directory {
                facts.creator = Membership::default();
                facts.access = facts.access.and(Some(AccessLevel::None));
            }
        }
    }

    fn forget_event(&mut self) {
        self.remove(&[var::EVENT]);
        self.remove(&event::CHOSEN_COMMIT_VARIABLES);
    }

    fn own_repository(&mut self) {
        if matches!(self.get(var::PULL_REQUEST), "" | "false") {
            self.remove(&[var::PULL_REQUEST_REPO]);
            self.forget_event();
        } else {
            let own = self.get(var::REPO).to_owned();
            self.set(var::PULL_REQUEST_REPO, &own);
            self.set(var::PULL_REQUEST, "1");
        }
        if checkout::is_foreign_branch(self.get(var::BRANCH)) {
            self.set(var::BRANCH, OTHER);
        }
        if checkout::fetches_pull_request(self.get(var::REFSPEC)) {
            self.remove(&[var::REFSPEC]);
        }
    }

    /// Gives each plugin the reference that `edit` returns, or drops it for `None`.
    fn edit_plugins(&mut self, edit: impl Fn(&str) -> Option<String>) {
        let references = plugin::references(self.get(var::PLUGINS)).unwrap_or_default();
        let edited: Vec<String> = references
            .iter()
            .filter_map(|reference| edit(reference))
            .collect();
        if edited.is_empty() {
            self.remove(&[var::PLUGINS]);
        } else {
            self.set(var::PLUGINS, &Value::from(edited).to_string());
        }
    }
}

impl Someone {
    fn membership(&self) -> Membership {
        Membership {
            member: true,
            admin: self.is_admin,
            maintains: self.maintains.clone(),
            ..Membership::default()
        }
    }

    fn access(&self) -> AccessLevel {
        if self.is_admin {
            return AccessLevel::Manage;
        }
        // Whoever can start a build has at least this access.
        self.access.unwrap_or(AccessLevel::Build)
    }
}
