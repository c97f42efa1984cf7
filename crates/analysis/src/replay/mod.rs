//! Which recorded jobs a policy decides otherwise.

mod unrecorded;

use std::collections::{BTreeMap, HashMap};

use buildkite_gate_core::decision::{Decision, Finding, Period, RuleResult, Verdict};
use buildkite_gate_core::policy::{Condition, Effect, Fact, Policy, Refs, Rule};
use buildkite_gate_report::audit::Unrecorded;
use buildkite_gate_report::text::{count, list, plain, quoted};
use buildkite_gate_report::{brief, closest, rule_names, wording};
use serde::Serialize;
use unrecorded::{Keep, RecordedJob};

use crate::records::{Entry, Recorded};

const MAX_EXAMPLES: usize = 5;
const MAX_PEOPLE: usize = 3;

/// What a report says, once, if [`Replay::assumes_no_refspec`].
pub const NO_REFSPEC: &str = "Past builds are assumed to have no refspec or test merge, unless the build or its pipeline sets one.";

/// How a policy's decision differs from the recorded one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    /// The job ran, as every job does in audit mode, and the policy denies it.
    NewlyDenied,
    /// The job was blocked, by a denial or an error, and the policy allows it.
    NewlyAllowed,
    /// The record lacks a fact that the decision turns on, or matching reached its work limit.
    Unknown,
}

/// The jobs of one queue whose decisions change in the same way, for the same cause.
#[derive(Serialize)]
pub struct Group {
    /// What happens to each of them.
    pub change: Change,
    /// Why, as a phrase that is already escaped.
    pub cause: String,
    /// How many jobs there are: at least one.
    pub count: u64,
    /// Of the first such job.
    pub build_url: String,
    /// Of the first such job. Empty if its record was cut short.
    pub pipeline: String,
    /// Of every such job. Empty if they are unknown.
    pub queues: Vec<String>,
    /// How many of the jobs each creator has, by email in lower case. Some jobs have no creator.
    pub people: BTreeMap<String, u64>,
    #[serde(skip)]
    pub(crate) examples: Vec<Example>,
}

impl Group {
    /// Those with the most jobs and a count of the rest, already escaped. `None` if there is nobody.
    pub fn who(&self) -> Option<String> {
        let mut people = Vec::from_iter(&self.people);
        people.sort_by_key(|(_, jobs)| std::cmp::Reverse(**jobs));
        let named = people
            .iter()
            .take(MAX_PEOPLE)
            .map(|(email, jobs)| format!("{} ({jobs})", plain(email)));
        let rest = people.len().saturating_sub(MAX_PEOPLE);
        let rest = (rest > 0).then(|| count(rest, "other"));
        let mut who = list(named.chain(rest), "and");
        let nobodys = self.count.saturating_sub(self.people.values().sum());
        if nobodys > 0 {
            who += &format!("; {} with no creator", count(nobodys, "job"));
        }
        (!people.is_empty()).then_some(who)
    }
}

/// One job of a [`Group`], for the review page.
pub struct Example {
    pub(crate) pipeline: String,
    pub(crate) queues: Vec<String>,
    pub(crate) creator: String,
    pub(crate) build_url: String,
}

/// A running tally of the recorded jobs that one policy decides otherwise.
pub struct Replay<'a> {
    policy: &'a Policy,
    needs_names: bool,
    ignores_recorded: bool,
    /// How many jobs that may run each rule may match, by where the rule starts.
    uses: BTreeMap<usize, u64>,
    /// How many jobs were added, whether or not their decisions change.
    pub jobs: u64,
    /// Those that no policy can decide, because the hook could not read them.
    pub unreadable: u64,
    /// Whether some record could not show a refspec or a test merge, and so was taken to have none.
    pub assumes_no_refspec: bool,
    /// The list is that of the jobs' queues, since two queues never share a group.
    groups: HashMap<(Change, Cause, Vec<String>), Group>,
}

/// What the cause of a group is worded from, which is far cheaper than the words. A rule is named by
/// where it starts in the file.
#[derive(PartialEq, Eq, Hash)]
enum Cause {
    CutShort,
    WorkLimit,
    OtherOrganization,
    NoAllowRule,
    /// These rules decided.
    Rules(Vec<usize>),
    /// This rule is the closest, or is in doubt, and this was found for it.
    Findings {
        rule: usize,
        findings: Vec<Finding>,
        shuts_out_fork: bool,
        is_excepted: bool,
        period: Period,
    },
}

impl<'a> Replay<'a> {
    /// An empty tally. Each job will be decided as of the time of its record.
    pub fn new(policy: &'a Policy) -> Self {
        let needs_names = policy.has_condition(|condition| {
            matches!(
                condition,
                Condition::Ref(Refs {
                    default_branch: true,
                    ..
                }) | Condition::EnvOnly(_)
                    | Condition::Env(..)
                    | Condition::Fact(Fact::Command | Fact::VariableName, _)
            )
        });
        Self {
            policy,
            needs_names,
            ignores_recorded: false,
            uses: BTreeMap::new(),
            jobs: 0,
            unreadable: 0,
            assumes_no_refspec: false,
            groups: HashMap::new(),
        }
    }

    /// The same, but with every job that the policy denies among the changes.
    pub(crate) fn assuming_all_ran(self) -> Self {
        Self {
            ignores_recorded: true,
            ..self
        }
    }

    /// Returns how the job's decision changes, if it does.
    pub fn add(&mut self, entry: &mut Entry) -> Option<Change> {
        self.jobs += 1;
        self.assumes_no_refspec |=
            entry.lacks(Unrecorded::Refspec) || entry.lacks(Unrecorded::TestMerge);
        if self.needs_names {
            entry.read_names();
        }
        // A log is of one organization, so a record without its id is taken to have the policy's.
        if entry.lacks(Unrecorded::OrganizationId)
            && let Some((job, wanted)) = entry.job.as_mut().zip(self.policy.organization.as_ref())
        {
            job.organization_id.clone_from(wanted);
        }
        let Some(job) = &entry.job else {
            if entry.decision == Recorded::Error {
                self.unreadable += 1;
                return None;
            }
            return self.count(entry, Change::Unknown, Cause::CutShort, || {
                "the record was cut short to fit its log".into()
            });
        };
        let recorded = RecordedJob {
            policy: self.policy,
            job,
            entry,
        };
        let decision = match recorded.decide(Keep::Candidates) {
            Ok(decision) => decision,
            Err(limit) => {
                return self.count(entry, Change::Unknown, Cause::WorkLimit, || {
                    limit.to_string()
                });
            }
        };
        let verdict = decision.verdict();
        let in_doubt = recorded.rule_in_doubt(&decision);
        if verdict != Verdict::Deny || in_doubt.is_some() {
            let results = decision.queues.iter().flat_map(|queue| &queue.rules);
            for result in results.filter(|result| recorded.may_match(result)) {
                *self.uses.entry(result.rule.span.start).or_default() += 1;
            }
        }
        if let Some(result) = in_doubt {
            return self.count(entry, Change::Unknown, Cause::of(result), || {
                why_unknown(&recorded, result)
            });
        }
        // In audit mode every job runs, whatever was decided.
        let has_run = self.ignores_recorded || entry.decision == Recorded::Allow || !entry.enforced;
        match (has_run, verdict) {
            (true, Verdict::Deny) => self.count_change(&recorded, &decision, Change::NewlyDenied),
            (false, Verdict::Allow | Verdict::AllowIfVerified) => {
                self.count_change(&recorded, &decision, Change::NewlyAllowed)
            }
            _ => None,
        }
    }

    fn count_change(
        &mut self,
        recorded: &RecordedJob,
        decision: &Decision,
        change: Change,
    ) -> Option<Change> {
        let entry = recorded.entry;
        let rules = decision.rules();
        if decision.is_wrong_organization() {
            self.count(entry, change, Cause::OtherOrganization, || {
                "the job is not from the policy's organization".into()
            })
        } else if !rules.is_empty() {
            self.count(
                entry,
                change,
                Cause::Rules(rules.iter().map(|rule| rule.span.start).collect()),
                || format!("by {}", rule_names(&rules)),
            )
        } else if let Ok(whole) = recorded.decide(Keep::AllRules)
            && let Some(result) = whole
                .refusing_queue()
                .and_then(|queue| closest(queue, recorded.job))
        {
            let cause = || {
                format!(
                    "the closest rule, {}, fails on {}",
                    quoted(&result.rule.name),
                    list(obstacles(result), "and")
                )
            };
            self.count(entry, change, Cause::of(result), cause)
        } else {
            self.count(entry, change, Cause::NoAllowRule, || {
                "the policy has no allow rule".into()
            })
        }
    }

    fn count(
        &mut self,
        entry: &Entry,
        change: Change,
        key: Cause,
        cause: impl FnOnce() -> String,
    ) -> Option<Change> {
        let (job, build_url) = (entry.job.as_ref(), &entry.build_url.0);
        let queues = job.map_or(Vec::new(), |job| job.queues.clone());
        let group = self
            .groups
            .entry((change, key, queues))
            .or_insert_with(|| Group {
                change,
                cause: cause(),
                count: 0,
                build_url: build_url.to_string(),
                pipeline: job.map(|job| job.pipeline.clone()).unwrap_or_default(),
                queues: job.map(|job| job.queues.clone()).unwrap_or_default(),
                people: BTreeMap::new(),
                examples: Vec::new(),
            });
        group.count += 1;
        if let Some(job) = job.filter(|job| !job.creator.email.is_empty()) {
            *group
                .people
                .entry(job.creator.email.to_ascii_lowercase())
                .or_default() += 1;
        }
        // Each of another pipeline, to show how widely the cause reaches.
        if let Some(job) = job
            && group.examples.len() < MAX_EXAMPLES
            && group
                .examples
                .iter()
                .all(|example| example.pipeline != job.pipeline)
        {
            group.examples.push(Example {
                pipeline: job.pipeline.clone(),
                queues: job.queues.clone(),
                creator: job.creator.email.clone(),
                build_url: build_url.to_string(),
            });
        }
        Some(change)
    }

    /// Denials first, and the commonest causes first.
    pub fn groups(&self) -> Vec<&Group> {
        let mut groups: Vec<_> = self.groups.values().collect();
        groups.sort_by_key(|group| {
            (
                group.change,
                std::cmp::Reverse(group.count),
                &group.cause,
                &group.queues,
            )
        });
        groups
    }

    /// How many jobs an allow rule admitted, or may have.
    pub(crate) fn uses_of(&self, rule: &Rule) -> u64 {
        self.uses.get(&rule.span.start).copied().unwrap_or_default()
    }

    /// The allow rules that admitted none of the jobs so far, even with unrecorded facts in their
    /// favour.
    pub fn unused_rules(&self) -> impl Iterator<Item = &Rule> {
        self.policy
            .rules_that(Effect::Allow)
            .filter(|rule| self.uses_of(rule) == 0)
    }

    /// How many jobs change in this way, over all causes.
    pub fn total(&self, change: Change) -> u64 {
        self.groups
            .values()
            .filter(|group| group.change == change)
            .map(|group| group.count)
            .sum()
    }
}

fn why_unknown(recorded: &RecordedJob, result: &RuleResult) -> String {
    let rule = quoted(&result.rule.name);
    let keys = recorded
        .unanswered(result)
        .map(|check| format!("`{}`", wording::key(check.condition)));
    format!(
        "the record cannot answer {} of rule {rule}",
        list(keys, "or")
    )
}

fn obstacles<'t>(result: &'t RuleResult) -> impl Iterator<Item = String> + 't {
    let failed = result.conditions.iter().filter(|check| !check.holds());
    let conditions = failed.map(|check| {
        let why = match check.finding {
            Finding::NoMatch => None,
            Finding::Untrusted(doubt) => Some(brief(doubt)),
            _ => Some("the fact is unknown"),
        };
        (wording::key(check.condition), why)
    });
    let others = [
        result.shuts_out_fork.then_some("allow_forks"),
        result.is_excepted().then_some("unless"),
        matches!(result.period, Period::Starts(_)).then_some("starts"),
        matches!(result.period, Period::Expired(_)).then_some("expires"),
    ];
    let others = others
        .into_iter()
        .flatten()
        .map(|key| (key.to_owned(), None));
    conditions
        .chain(others)
        .map(|(key, why)| why.map_or(format!("`{key}`"), |why| format!("`{key}` ({why})")))
}

impl Cause {
    /// It is equal for two results that read alike.
    fn of(result: &RuleResult) -> Self {
        let exceptions = result.unless.iter();
        let unknown_exceptions = exceptions.filter(|check| check.finding == Finding::Unknown);
        let mut findings = Vec::new();
        for check in result.conditions.iter().chain(unknown_exceptions) {
            findings.push(match check.finding {
                Finding::Pending => Finding::Holds,
                other => other,
            });
        }
        Self::Findings {
            rule: result.rule.span.start,
            findings,
            shuts_out_fork: result.shuts_out_fork,
            is_excepted: result.is_excepted(),
            period: result.period,
        }
    }
}
