//! What each condition means, in a granting and in a refusing position.

use super::Case;
use crate::job::{Job, Known, Level, Listing, Person, Standing, listing, source, var};
use crate::policy::{Condition, Fact, Pattern, People, PluginPattern, Position, Switches};

/// One condition, held against the job.
pub struct Check<'a> {
    pub condition: &'a Condition,
    pub position: Position,
    pub finding: Finding,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finding {
    Holds,
    Fails(Reason),
    /// The fact is unknown: it matches no pattern when granting, and every one when refusing.
    Unknown,
    /// Only in a replay: the audit record does not hold the fact.
    Unrecorded,
}

/// Every reason but the first means that the job's claim matches, and does not count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    NoMatch,
    Unverified,
    NoApproverEmail,
    SelfApproval,
    TagBuild,
    Redirected,
    Stale,
    NotAMember,
}

impl<'a> Check<'a> {
    pub fn new(condition: &'a Condition, position: Position, switches: Switches, case: Case) -> Self {
        let finding = Reading { case, granting: position == Position::Granting, switches }.find(condition);
        Self { condition, position, finding }
    }

    pub fn holds(&self) -> bool {
        match self.finding {
            Finding::Holds => true,
            Finding::Fails(_) => false,
            Finding::Unknown | Finding::Unrecorded => self.position == Position::Refusing,
        }
    }

    /// The same, if a fact that was not recorded were as the job would like it.
    pub fn holds_at_best(&self) -> bool {
        self.holds() != (self.finding == Finding::Unrecorded)
    }
}

impl From<bool> for Finding {
    fn from(holds: bool) -> Self {
        if holds { Self::Holds } else { Self::Fails(Reason::NoMatch) }
    }
}

/// A job, as read from one position of one rule.
struct Reading<'a> {
    case: Case<'a>,
    granting: bool,
    switches: Switches,
}

impl Reading<'_> {
    fn find(&self, condition: &Condition) -> Finding {
        let job = self.case.job;
        match condition {
            Condition::Creator(people) => {
                self.as_creator(self.is_among(people, &job.creator, |listing| &listing.creator))
            }
            Condition::Approver(people) => {
                self.as_approver(self.is_among(people, &job.approver, |listing| &listing.approver))
            }
            Condition::Access(level) => self.as_creator(self.has_access(*level)),
            Condition::Fact(fact, patterns) => self.fact(*fact, patterns),
            Condition::Ref { branches, tags } => self.reference(branches, tags),
            Condition::PullRequest(wanted) => (job.pull_request == *wanted).into(),
            Condition::Plugins(patterns) => self.plugins(patterns),
            Condition::Env(name, patterns) => self.variable(name, |value| matches(patterns, value)),
        }
    }

    /// When granting, a claim that matches is still set aside if it is `doubtful`.
    fn discount(&self, finding: Finding, doubtful: bool, reason: Reason) -> Finding {
        let could_hold = matches!(finding, Finding::Holds | Finding::Unrecorded);
        if could_hold && self.granting && doubtful { Finding::Fails(reason) } else { finding }
    }

    fn as_creator(&self, finding: Finding) -> Finding {
        let is_trusted = self.case.job.creator_is_verified() || self.switches.allow_unverified;
        self.discount(finding, !is_trusted, Reason::Unverified)
    }

    fn as_approver(&self, finding: Finding) -> Finding {
        let Job { creator, approver, .. } = self.case.job;
        let is_own_build = approver.email.eq_ignore_ascii_case(&creator.email);
        let finding = self.discount(finding, approver.email.is_empty(), Reason::NoApproverEmail);
        self.discount(finding, is_own_build && !self.switches.allow_self_approval, Reason::SelfApproval)
    }

    fn is_among(&self, people: &People, person: &Person, standing: fn(&Listing) -> &Standing) -> Finding {
        let by_job = any_matches(&people.teams, &person.teams) || matches(&people.users, &person.email);
        let Some(directory) = self.case.directory else { return by_job.into() };
        let has_to_be_member = self.granting && directory.require_member;
        let Some(listing) = &self.case.job.directory else {
            let could_be_listed = !(people.teams.is_empty() && people.maintainers.is_empty()) || people.org_admins;
            let would_matter = if by_job { has_to_be_member } else { could_be_listed && !person.email.is_empty() };
            return if would_matter { Finding::Unrecorded } else { by_job.into() };
        };

        let standing = standing(listing);
        let by_directory = any_matches(&people.teams, &standing.secret_teams)
            || any_matches(&people.maintainers, &standing.maintains)
            || (people.org_admins && standing.admin);
        let rests_on_snapshot = has_to_be_member || !by_job;
        let finding =
            self.discount((by_job || by_directory).into(), rests_on_snapshot && self.is_stale(listing), Reason::Stale);
        self.discount(finding, has_to_be_member && !standing.member, Reason::NotAMember)
    }

    fn has_access(&self, wanted: Level) -> Finding {
        let job = self.case.job;
        match job.directory.as_ref().and_then(|listing| Some((listing, listing.access?))) {
            Some((listing, level)) => self.discount((level >= wanted).into(), self.is_stale(listing), Reason::Stale),
            // The snapshot for a policy that asks for levels would have them.
            None if job.variables.known != Known::Values && !job.pipeline_id.is_empty() => Finding::Unrecorded,
            None => Finding::Unknown,
        }
    }

    fn is_stale(&self, listing: &Listing) -> bool {
        !self
            .case
            .directory
            .is_some_and(|directory| listing::is_fresh(listing.taken_at, directory.max_age, self.case.at))
    }

    fn variable(&self, name: &str, test: impl Fn(&str) -> bool) -> Finding {
        self.case.job.variables.recorded(name).map_or(Finding::Unrecorded, |value| test(value).into())
    }

    fn fact(&self, fact: Fact, patterns: &[Pattern]) -> Finding {
        let job = self.case.job;
        let matches = |value: &str| matches(patterns, value);
        let holds = match fact {
            Fact::Pipeline => Some(matches(&job.pipeline)),
            Fact::PipelineId => Some(matches(&job.pipeline_id)),
            Fact::PipelineTeam => Some(any_matches(patterns, &job.pipeline_teams)),
            Fact::Queue => self.case.queue.map(matches),
            Fact::Cluster => Some(matches(&job.cluster_name) || matches(&job.cluster_id)),
            Fact::Source => Some(matches(&job.source)),
            Fact::TriggeredFrom => Some(job.source == source::TRIGGER && matches(&job.triggered_from)),
            Fact::Repository => job.repository.known().map(matches),
            Fact::Command => return self.variable(var::COMMAND, |command| matches(command.trim_ascii())),
            Fact::VariableName if job.variables.known == Known::Nothing => return Finding::Unrecorded,
            Fact::VariableName => Some(job.variables.names().any(matches)),
        };
        match holds {
            Some(holds) => holds.into(),
            None if patterns.is_empty() => false.into(),
            None => Finding::Unknown,
        }
    }

    fn reference(&self, branches: &[Pattern], tags: &[Pattern]) -> Finding {
        let job = self.case.job;
        // Anyone can call a tag `main`, and Buildkite then reports that as the branch.
        let by_branch = self.discount(matches(branches, &job.branch).into(), !job.tag.is_empty(), Reason::TagBuild);
        let finding = if matches(tags, &job.tag) { Finding::Holds } else { by_branch };
        self.discount(finding, job.is_redirected(), Reason::Redirected)
    }

    /// Granting needs every plugin to be listed, and refusing any one.
    fn plugins(&self, patterns: &[PluginPattern]) -> Finding {
        let mut finding = Finding::from(self.granting);
        for plugin in &self.case.job.plugins {
            match plugin.location.known().map(|_| patterns.iter().any(|pattern| pattern.matches(plugin))) {
                Some(is_listed) if is_listed != self.granting => return is_listed.into(),
                Some(_) => {}
                None if patterns.is_empty() => return false.into(),
                None => finding = Finding::Unknown,
            }
        }
        finding
    }
}

fn matches(patterns: &[Pattern], value: &str) -> bool {
    patterns.iter().any(|pattern| pattern.matches(value))
}

fn any_matches(patterns: &[Pattern], values: &[String]) -> bool {
    values.iter().any(|value| matches(patterns, value))
}
