//! What each condition means.
//!
//! A condition is strict where it lets a job in, and broad where it keeps one out. In a granting
//! position, a claim that matches can still be set aside for a [`Doubt`]. Some doubts are about the
//! job as a whole, and [`Evaluator::doubt_about_job`] has those. The others depend on which part of a condition
//! matched, and stand in the method for that condition.

use jiff::Timestamp;

use super::finding::{ConditionResult, Doubt, Finding};
use crate::evidence::{AccessLevel, CommitCheck, Evidence, Membership, StepCheck, StepResult};
use crate::job::{
    Job, Person, Plugin, Repository, command, commit, settings, source, standard, var,
};
use crate::policy::pattern::{Matcher, WORK_LIMIT, WorkLimit};
use crate::policy::{
    Condition, Directory, Fact, Listed, Pattern, People, PluginPattern, Position, Refs,
    RepositoryPattern, ReviewedSteps, Safeguard, Switches,
};
use crate::snapshot;

/// Evaluates conditions and rules for one job. All of them share one [`WORK_LIMIT`].
pub struct Evaluator<'a> {
    pub(super) job: &'a Job,
    pub(super) evidence: &'a Evidence,
    pub(super) at: Timestamp,
    /// The queue that `queues` is held against. `None` when it is unknown.
    pub queue: Option<&'a str>,
    directory: Option<&'a Directory>,
    // These are found once, since that takes time which the matcher does not count.
    granting_command: &'a str,
    refusing_command: &'a str,
    is_on_default_branch: bool,
    is_self_approved: bool,
    has_pinned_plugins: Finding,
    settings: Option<Vec<&'a str>>,
    pub(super) matcher: Matcher,
}

impl<'a> Evaluator<'a> {
    /// An evaluator for `job` at the time `at`, on its first queue. `directory` is that of the
    /// policy whose rules will be evaluated.
    pub fn new(
        job: &'a Job,
        evidence: &'a Evidence,
        at: Timestamp,
        directory: Option<&'a Directory>,
    ) -> Self {
        let queue = job.queues.first().map(String::as_str);
        Self {
            job,
            evidence,
            at,
            queue,
            directory,
            granting_command: command::as_shell_reads(job.variables.value(var::COMMAND)),
            refusing_command: command::as_person_reads(job.variables.value(var::COMMAND)),
            is_on_default_branch: job.branch == job.default_branch,
            is_self_approved: job.approver.email.eq_ignore_ascii_case(&job.creator.email),
            has_pinned_plugins: are_pinned(&job.plugins),
            settings: None,
            matcher: Matcher::new(WORK_LIMIT),
        }
    }

    /// The same evaluator with another limit on its work, for a caller that only explores.
    pub fn with_work_limit(self, steps: usize) -> Self {
        Self {
            matcher: Matcher::new(steps),
            ..self
        }
    }

    /// Evaluates one condition of a rule that has these `switches`.
    pub fn condition<'c>(
        &mut self,
        condition: &'c Condition,
        position: Position,
        switches: Switches,
    ) -> Result<ConditionResult<'c>, WorkLimit> {
        let mut finding = self.claim(condition, position)?;
        if position == Position::Granting
            && finding == Finding::Holds
            && let Some(doubt) = self.doubt_about_job(condition, switches)
        {
            finding = Finding::Untrusted(doubt);
        }
        Ok(ConditionResult {
            condition,
            position,
            finding,
        })
    }

    /// A reason, if there is one, why no claim of this job can meet `condition` in a granting position
    /// of a rule with these `switches`.
    pub fn doubt_about_job(&self, condition: &Condition, switches: Switches) -> Option<Doubt> {
        let job = self.job;
        match condition {
            Condition::Creator(_) | Condition::Access(_) => {
                if !job.creator_is_verified() && !switches.allow_unverified {
                    return Some(Doubt::Unverified);
                }
            }
            Condition::Approver(_) => {
                if job.approver.email.is_empty() {
                    return Some(Doubt::NoApproverEmail);
                }
                if self.is_self_approved && !switches.allow_self_approval {
                    return Some(Doubt::SelfApproval);
                }
            }
            Condition::Ref(_) => {
                if job.is_redirected() || (job.chosen_commit && !switches.verify_commit) {
                    return Some(Doubt::Redirected);
                }
            }
            Condition::ForkRepositories(_) | Condition::Fact(Fact::Label, _) => {
                if !job.is_reported_pull_request() {
                    return Some(Doubt::ClaimedPullRequest);
                }
            }
            Condition::Fact(..)
            | Condition::PinnedPlugins
            | Condition::PullRequest(_)
            | Condition::Repositories(_)
            | Condition::Plugins(_)
            | Condition::Env(..)
            | Condition::EnvOnly(_)
            | Condition::Safeguard(_) => {}
        }
        None
    }

    /// Evaluates a condition, but for [`Evaluator::doubt_about_job`].
    fn claim(&mut self, condition: &Condition, position: Position) -> Result<Finding, WorkLimit> {
        let job = self.job;
        match condition {
            Condition::Creator(people) => {
                let membership = self.evidence.directory.as_ref().map(|facts| &facts.creator);
                self.is_among(people, &job.creator, membership, position)
            }
            Condition::Approver(people) => {
                let membership = self
                    .evidence
                    .directory
                    .as_ref()
                    .map(|facts| &facts.approver);
                self.is_among(people, &job.approver, membership, position)
            }
            Condition::Access(level) => Ok(self.has_access(*level, position)),
            Condition::Fact(fact, patterns) => self.fact(*fact, patterns, position),
            Condition::Ref(refs) => self.branch_or_tag(refs, position),
            Condition::EnvOnly(patterns) => self.every_variable_is_listed(patterns),
            Condition::Safeguard(safeguard) => self.safeguard(safeguard),
            Condition::PullRequest(wanted) => Ok(Finding::from_match(job.pull_request == *wanted)),
            Condition::Repositories(patterns) => {
                self.repository(job.repository.as_ref(), patterns, position)
            }
            Condition::ForkRepositories(_) if !job.fork => Ok(Finding::NoMatch),
            Condition::ForkRepositories(patterns) => {
                self.repository(job.fork_repository.as_ref(), patterns, position)
            }
            Condition::PinnedPlugins => Ok(self.has_pinned_plugins),
            Condition::Plugins(patterns) => match position {
                Position::Granting => self.every_plugin_is_listed(patterns),
                Position::Refusing => self.any_plugin_is_listed(patterns),
            },
            Condition::Env(name, patterns) => {
                let value = job.variables.value(name);
                Ok(Finding::from_match(self.matcher.any(patterns, value)?))
            }
        }
    }

    /// Whether `person` is among `people`, by what the job says or by the snapshot.
    fn is_among(
        &mut self,
        people: &People,
        person: &Person,
        membership: Option<&Membership>,
        position: Position,
    ) -> Result<Finding, WorkLimit> {
        let named_by_job = self.matcher.any_pair(&people.teams, &person.teams)?
            || self.matcher.any(&people.users, &person.email)?;
        let Some(directory) = self.directory else {
            return Ok(Finding::from_match(named_by_job));
        };
        let is_granting = position == Position::Granting;
        let has_to_be_member = is_granting && directory.require_member;
        if named_by_job && !has_to_be_member {
            return Ok(Finding::Holds);
        }

        // From here on, the answer rests on the snapshot, which the caller should have supplied.
        let Some(membership) = membership else {
            return Ok(Finding::Unknown);
        };
        if !named_by_job && !self.snapshot_names(people, membership)? {
            // Someone whom the snapshot does not list may be in any secret team.
            if !is_granting
                && self
                    .matcher
                    .any_pair(&people.teams, &membership.possible_teams)?
            {
                return Ok(Finding::Unknown);
            }
            return Ok(Finding::NoMatch);
        }
        if is_granting && !self.snapshot_is_fresh() {
            return Ok(Finding::Untrusted(Doubt::StaleSnapshot));
        }
        if has_to_be_member && !membership.member {
            return Ok(Finding::Untrusted(Doubt::NotAMember));
        }
        Ok(Finding::Holds)
    }

    fn snapshot_names(
        &mut self,
        people: &People,
        membership: &Membership,
    ) -> Result<bool, WorkLimit> {
        Ok(self
            .matcher
            .any_pair(&people.teams, &membership.secret_teams)?
            || self
                .matcher
                .any_pair(&people.maintainers, &membership.maintains)?
            || (people.org_admins && membership.admin))
    }

    fn has_access(&self, wanted: AccessLevel, position: Position) -> Finding {
        match self
            .evidence
            .directory
            .as_ref()
            .and_then(|facts| facts.access)
        {
            None => Finding::Unknown,
            Some(level) if level < wanted => Finding::NoMatch,
            Some(_) if position == Position::Granting && !self.snapshot_is_fresh() => {
                Finding::Untrusted(Doubt::StaleSnapshot)
            }
            Some(_) => Finding::Holds,
        }
    }

    fn snapshot_is_fresh(&self) -> bool {
        match (&self.evidence.directory, self.directory) {
            (Some(facts), Some(directory)) => {
                snapshot::is_fresh(facts.taken_at, directory.max_age, self.at)
            }
            _ => false,
        }
    }

    fn fact(
        &mut self,
        fact: Fact,
        patterns: &[Pattern],
        position: Position,
    ) -> Result<Finding, WorkLimit> {
        let job = self.job;
        let command = match position {
            Position::Granting => self.granting_command,
            Position::Refusing => self.refusing_command,
        };
        let matcher = &mut self.matcher;
        let matches = match fact {
            Fact::Pipeline => matcher.any(patterns, &job.pipeline)?,
            Fact::PipelineId => matcher.any(patterns, &job.pipeline_id)?,
            Fact::PipelineTeam => matcher.any_pair(patterns, &job.pipeline_teams)?,
            Fact::Queue => match self.queue {
                Some(queue) => matcher.any(patterns, queue)?,
                None => return Ok(unknown_unless_empty(patterns)),
            },
            Fact::Cluster => matcher.any_pair(patterns, [&job.cluster_name, &job.cluster_id])?,
            Fact::Source => matcher.any(patterns, &job.source)?,
            Fact::TriggeredFrom => {
                job.source == source::TRIGGER && matcher.any(patterns, &job.triggered_from)?
            }
            Fact::Label => matcher.any_pair(patterns, &job.labels)?,
            Fact::Command if command.is_empty() => patterns.iter().any(Pattern::is_empty),
            Fact::Command => matcher.any(patterns, command)?,
            Fact::VariableName => matcher.any_pair(patterns, job.variables.names())?,
        };
        Ok(Finding::from_match(matches))
    }

    fn every_variable_is_listed(&mut self, patterns: &[Pattern]) -> Result<Finding, WorkLimit> {
        for name in self.job.variables.names() {
            if !self.matcher.any(patterns, name)? {
                return Ok(Finding::NoMatch);
            }
        }
        Ok(Finding::Holds)
    }

    fn safeguard(&mut self, safeguard: &Safeguard) -> Result<Finding, WorkLimit> {
        let holds = match safeguard {
            Safeguard::Commit => match self.evidence.commit_of(self.job) {
                CommitCheck::Unchecked => return Ok(Finding::Pending),
                CommitCheck::Passed => true,
                _ => false,
            },
            Safeguard::BranchOfTag(listed) => self.tag_has_known_branch(listed)?,
            Safeguard::Step(wanted) => return self.reviewed_step(wanted),
            Safeguard::Forms => self.job.malformed_facts.is_empty(),
            Safeguard::Lines { listed, has_steps } => {
                unreviewed_lines(self.job, listed, *has_steps, &mut self.matcher)?.is_empty()
            }
            Safeguard::Artifacts => !self.job.outside_artifacts,
            Safeguard::Settings(listed) => self.every_setting_is_listed(listed)?,
        };
        Ok(Finding::from_match(holds))
    }

    fn reviewed_step(&mut self, wanted: &ReviewedSteps) -> Result<Finding, WorkLimit> {
        let check = &self.evidence.step;
        let holds = match check {
            StepCheck::Failed => false,
            StepCheck::Described(file) => {
                self.matcher.any(&wanted.files, file)?
                    && self.every_variable_is_listed(&wanted.with_buildkites_own)? == Finding::Holds
                    && self.every_setting_is_listed(&wanted.settings)?
                    && unreviewed_lines(self.job, &wanted.listed, false, &mut self.matcher)?
                        .is_empty()
            }
            StepCheck::Unchecked => return Ok(Finding::Pending),
            StepCheck::Checked(_) => match check.result_for(wanted) {
                Some(StepResult::Found(_)) => true,
                Some(StepResult::NotFound { .. }) => false,
                None => return Ok(Finding::Pending),
            },
        };
        Ok(Finding::from_match(holds))
    }

    /// Only the tag of a tag's job is checked, but a host may hand its branch to `git clone`.
    fn tag_has_known_branch(&mut self, listed: &[Pattern]) -> Result<bool, WorkLimit> {
        let job = self.job;
        if job.tag.is_empty() || job.branch.is_empty() || job.branch == job.tag {
            return Ok(true);
        }
        let is_known = self.is_on_default_branch || self.matcher.any(listed, &job.branch)?;
        Ok(is_known && commit::is_harmless_branch(&job.branch))
    }

    fn every_setting_is_listed(&mut self, listed: &[Pattern]) -> Result<bool, WorkLimit> {
        let names = self.job.variables.names();
        let settings = self
            .settings
            .get_or_insert_with(|| names.filter(|name| settings::is_setting(name)).collect());
        for name in settings {
            if !self.matcher.any(listed, name)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn branch_or_tag(&mut self, refs: &Refs, position: Position) -> Result<Finding, WorkLimit> {
        let job = self.job;
        if self.matcher.any(&refs.tags, &job.tag)? {
            return Ok(Finding::Holds);
        }
        let knows_default = !job.default_branch.is_empty();
        let is_wanted_default = refs.default_branch && knows_default && self.is_on_default_branch;
        if !is_wanted_default && !self.matcher.any(&refs.branches, &job.branch)? {
            let could_be_default = refs.default_branch && !knows_default;
            return Ok(if could_be_default {
                Finding::Unknown
            } else {
                Finding::NoMatch
            });
        }
        // Anyone can call a tag `main`, and Buildkite then reports that as the branch.
        if position == Position::Granting && !job.tag.is_empty() {
            return Ok(Finding::Untrusted(Doubt::TagBuild));
        }
        Ok(Finding::Holds)
    }

    fn repository(
        &mut self,
        repository: Option<&Repository>,
        patterns: &[RepositoryPattern],
        position: Position,
    ) -> Result<Finding, WorkLimit> {
        let Some(repository) = repository else {
            return Ok(unknown_unless_empty(patterns));
        };
        for pattern in patterns {
            if pattern.matches(repository, position, &mut self.matcher)? {
                return Ok(Finding::Holds);
            }
        }
        Ok(Finding::NoMatch)
    }

    /// `plugins` when granting. It holds for a job with no plugins.
    fn every_plugin_is_listed(&mut self, patterns: &[PluginPattern]) -> Result<Finding, WorkLimit> {
        for plugin in &self.job.plugins {
            let Some(plugin) = plugin else {
                return Ok(unknown_unless_empty(patterns));
            };
            if !plugin_is_listed(plugin, patterns, Position::Granting, &mut self.matcher)? {
                return Ok(Finding::NoMatch);
            }
        }
        Ok(Finding::Holds)
    }

    /// `plugins` when refusing.
    fn any_plugin_is_listed(&mut self, patterns: &[PluginPattern]) -> Result<Finding, WorkLimit> {
        if patterns.is_empty() {
            return Ok(Finding::NoMatch);
        }
        for plugin in &self.job.plugins {
            let Some(plugin) = plugin else {
                return Ok(Finding::Unknown);
            };
            if plugin_is_listed(plugin, patterns, Position::Refusing, &mut self.matcher)? {
                return Ok(Finding::Holds);
            }
        }
        Ok(Finding::NoMatch)
    }
}

/// Whether any of `patterns` admits `plugin`, or refuses it, according to `position`.
pub fn plugin_is_listed(
    plugin: &Plugin,
    patterns: &[PluginPattern],
    position: Position,
    matcher: &mut Matcher,
) -> Result<bool, WorkLimit> {
    for pattern in patterns {
        if pattern.matches(plugin, position, matcher)? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The variables that fail [`Safeguard::Lines`].
pub fn unreviewed_lines<'j>(
    job: &'j Job,
    listed: &Listed,
    has_steps: bool,
    matcher: &mut Matcher,
) -> Result<Vec<&'j str>, WorkLimit> {
    let mut names = Vec::new();
    for name in &job.forged_settings {
        let is_chosen = !has_steps || standard::is_fact(name) || listed.has(name, matcher)?;
        if is_chosen && !listed.pins(name, job.variables.value(name)) {
            names.push(name.as_str());
        }
    }
    Ok(names)
}

/// `pinned_plugins`. It holds for a job with no plugins.
fn are_pinned(plugins: &[Option<Plugin>]) -> Finding {
    if plugins.contains(&None) {
        return Finding::Unknown;
    }
    Finding::from_match(plugins.iter().flatten().all(Plugin::is_pinned))
}

/// The finding for an unknown fact. An empty list matches nothing, whatever the fact may be.
fn unknown_unless_empty<T>(patterns: &[T]) -> Finding {
    if patterns.is_empty() {
        Finding::NoMatch
    } else {
        Finding::Unknown
    }
}
