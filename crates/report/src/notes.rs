//! The sentences for denials that people do not expect.

use buildkite_gate_core::decision::{ConditionResult, Doubt, Finding};
use buildkite_gate_core::evidence::{CommitCheck, Evidence, Membership};
use buildkite_gate_core::job::{Job, Person, Repository, command, event, source, var};
use buildkite_gate_core::policy::{Condition, Fact, Pattern, People, Safeguard, Switches};

use super::wording::with_scheme;
use crate::text::quoted;
use crate::wording::DEFAULT_TEAM;

pub(crate) const UNKNOWN_QUEUE: &str = "The queue is unknown, so no rule can allow the job by its queue and every rule that \
    denies a queue applies. Pass `--queue` to the gate, or give the agent a queue tag.";

pub(crate) const SEVERAL_QUEUES: &str =
    "The jobs of several queues run in the same place, so a job has to be allowed on each.";

pub(crate) const SELF_APPROVAL: &str =
    "Approving one's own build does not count: it takes a second person.";

/// Why a job counts as a fork build.
pub(crate) fn fork(job: &Job) -> String {
    let name = |repository: Option<&Repository>| match repository {
        None => "an address in an unknown form".to_owned(),
        Some(repository) if repository.name.is_empty() => {
            "a repository that it does not name".to_owned()
        }
        Some(repository) => quoted(&with_scheme(repository, &repository.name)),
    };
    let own = name(job.repository.as_ref());
    let origin = Repository::parse(job.variables.value(var::PULL_REQUEST_REPO));
    let is_own =
        matches!((&job.repository, &origin), (Some(own), Some(origin)) if own.is_same_as(origin));
    let origin = name(origin.as_ref());
    let cause = if job.pull_request && is_own {
        "BUILDKITE_PULL_REQUEST is neither `false` nor a number".to_owned()
    } else if job.pull_request {
        format!(
            "BUILDKITE_PULL_REQUEST is not exactly `false`, the pull request is from {origin}, and the \
            pipeline builds {own}"
        )
    } else if job.variables.is_set(var::PULL_REQUEST_REPO) && !is_own {
        format!(
            "it says that it is no pull request, but BUILDKITE_PULL_REQUEST_REPO names {origin}, and \
            the pipeline builds {own}"
        )
    } else if !job.pull_request && event::is_of_pull_request(&job.variables) {
        "it says that it is no pull request, but a pull request's event started it".to_owned()
    } else {
        format!(
            "its branch or refspec names a pull request or a fork's `owner:branch`, and nothing shows \
            that to come from {own}"
        )
    };
    format!(
        "This is a fork build: {cause}. Only a rule with `allow_forks` or `fork_repositories` admits one."
    )
}

const UNKNOWN_REPOSITORY: &str = "The repository's address is not in a form that the gate and git are known to \
    read alike, so it counts against the job. Write it as https://host/path, ssh://user@host/path or \
    user@host:path, with an ASCII host, no spaces around it, and no `?`, `..` or the like.";

const UNKNOWN_PLUGIN: &str = "A plugin's address or version is not in a form that the gate and the agent are known \
    to read alike, so it counts against the job. Write it as host/path#version, or with https:// or ssh:// if it \
    needs a user or port, and give a plain branch, tag or commit as the version.";

const OTHER_SCHEME: &str = "An address with a scheme other than HTTP, SSH or git's own is admitted only by a \
    pattern that spells that scheme, or by `*`.";

pub(crate) fn no_source() -> String {
    format!(
        "{} is not set, so the creator counts as unverified. Buildkite always sets it; to try a job by hand, \
        set it to `ui` or use `buildkite-gate check --source ui`.",
        var::SOURCE
    )
}

/// What needs saying about a condition that stood in the job's way.
pub(crate) fn about(
    check: &ConditionResult,
    job: &Job,
    evidence: &Evidence,
    switches: Switches,
) -> Vec<String> {
    let mut notes = Vec::new();
    match (check.condition, check.finding) {
        (Condition::Fact(Fact::Queue, _), Finding::Unknown) => notes.push(UNKNOWN_QUEUE),
        (Condition::Repositories(_), Finding::Unknown) => notes.push(UNKNOWN_REPOSITORY),
        (Condition::Plugins(_) | Condition::PinnedPlugins, Finding::Unknown) => notes.push(UNKNOWN_PLUGIN),
        (Condition::ForkRepositories(_), Finding::Unknown) => notes.push(
            "Only a pull request whose BUILDKITE_PULL_REQUEST_REPO has a known form tells whose fork it is. Any other \
            fork build counts against the job.",
        ),
        (Condition::Fact(Fact::Command, _), Finding::NoMatch) if has_odd_space_around_command(job) => notes.push(
            "The command has a carriage return or a form feed at its start or end, which a shell keeps as part of a word. Take it out of the step.",
        ),
        (Condition::Fact(Fact::Command, patterns), Finding::NoMatch) if !patterns.iter().all(Pattern::is_literal) => notes.push(
            "A `*` in `command_patterns` is one word of ASCII letters, digits and `_./:@+-`, with no `..` and no leading `-`.",
        ),
        (Condition::Repositories(_), Finding::NoMatch) if job.repository.iter().any(has_other_scheme) => {
            notes.push(OTHER_SCHEME)
        }
        (Condition::Plugins(_), Finding::NoMatch)
            if job.plugins.iter().flatten().any(|plugin| has_other_scheme(&plugin.repository)) =>
        {
            notes.push(OTHER_SCHEME)
        }
        (Condition::Safeguard(safeguard), _) => notes.extend(about_safeguard(safeguard, job, evidence)),
        (Condition::Ref(_), Finding::Unknown) => notes.push(
            "The job has no BUILDKITE_PIPELINE_DEFAULT_BRANCH, so the default branch is unknown.",
        ),
        (Condition::Creator(_), Finding::Unknown) => notes.push(
            "The creator is not in the directory's snapshot, so they may be in any secret team. If they \
            are new, a retry after the next sync will tell. If not, Buildkite lists them under another email.",
        ),
        (Condition::Access(_), Finding::Unknown) => notes.push(
            "Access is unknown when the job has no pipeline id, or the snapshot was taken without access levels. \
            Running buildkite-gate-sync with this policy adds them.",
        ),
        (Condition::Creator(_) | Condition::Access(_), Finding::NoMatch | Finding::Untrusted(_)) => {
            notes.extend(creator(job, switches))
        }
        (_, Finding::Untrusted(Doubt::SelfApproval)) => notes.push(SELF_APPROVAL),
        (_, Finding::Untrusted(Doubt::TagBuild)) => {
            notes.push("This is a tag that is named like a branch. Anyone can name a tag so, and it never counts as that branch.");
        }
        (_, Finding::Untrusted(Doubt::Redirected)) => notes.push(match (job.fork, job.refspec) {
            (true, _) => "A fork's owner chooses the names of its branches and tags, so they do not count.",
            (_, true) => "The job has a refspec, so it checks out something other than its branch or tag says.",
            _ if job.test_merge => "The job checks out a test merge, which has code that its branch does not.",
            _ if !job.is_redirected() => "The build is from a GitHub event other than a push or a pull request, such as a \
                deployment. Whoever makes such an event can pair any commit with any branch or tag, so they do not count.",
            _ => "A pull request that no webhook reported can claim any branch or tag, so they do not count.",
        }),
        _ => {}
    }
    notes.extend(match check.condition {
        Condition::Creator(people) => unlisted(
            check,
            people,
            &job.creator,
            evidence.directory.as_ref().map(|facts| &facts.creator),
        ),
        Condition::Approver(people) => unlisted(
            check,
            people,
            &job.approver,
            evidence.directory.as_ref().map(|facts| &facts.approver),
        ),
        _ => None,
    });
    let mut notes: Vec<_> = notes.into_iter().map(str::to_owned).collect();
    if let Condition::Safeguard(Safeguard::Step(wanted)) = check.condition {
        notes.extend(super::steps::notes(wanted, &evidence.step));
    }
    if let (Finding::Untrusted(Doubt::StaleSnapshot), Some(facts)) =
        (check.finding, &evidence.directory)
    {
        notes.push(format!("The directory's snapshot was taken at {:.0}. By the gate's clock and `max_age`, it is stale and grants nothing.", facts.taken_at));
    }
    notes
}

fn about_safeguard(safeguard: &Safeguard, job: &Job, evidence: &Evidence) -> Option<&'static str> {
    Some(match (safeguard, evidence.commit_of(job)) {
        (Safeguard::Settings(_), _) => {
            "A setting can make the agent run other code, and so can a name that a shell would split. A rule admits one only by its exact name in `env_only` or `env`."
        }
        (Safeguard::Lines { .. }, _) => {
            "Some plugins read their settings from `env` a line at a time, and would take that line for one. If it is in a commit's message, start a build of that commit with another message."
        }
        (Safeguard::Artifacts, _) => {
            "An artifact path may not start with `/`, `~` or `-`, nor have `..` or `\\`. Braces and brackets may contain only plain names."
        }
        (Safeguard::Step(_) | Safeguard::Forms, _) => return None,
        (Safeguard::BranchOfTag(_), _) => {
            "Only the tag of such a job is checked, and some hosts clone its branch. So that has to be a known branch with a plain name."
        }
        (_, CommitCheck::Failed) if job.tag.is_empty() => {
            "A commit from inside a merged pull request does not count. If yours is merged already, build the merge commit."
        }
        (_, CommitCheck::Impossible) => {
            "The webhook has no repository to ask, so on Kubernetes a rule with `verify_commit` or `verify_steps` admits no job. It takes a rule without those keys."
        }
        _ => return None,
    })
}

fn has_odd_space_around_command(job: &Job) -> bool {
    let text = job.variables.value(var::COMMAND);
    command::as_shell_reads(text) != command::as_person_reads(text)
}

fn has_other_scheme(repository: &Repository) -> bool {
    repository.scheme.is_some()
}

/// Why someone may be in fewer teams than they think.
fn unlisted(
    check: &ConditionResult,
    people: &People,
    person: &Person,
    membership: Option<&Membership>,
) -> Option<&'static str> {
    match (check.finding, membership) {
        _ if *person == Person::default() => None,
        (Finding::NoMatch | Finding::Untrusted(Doubt::NotAMember), Some(membership))
            if !membership.member && !person.email.is_empty() =>
        {
            Some(
                "That person is not a member in the directory's snapshot: they were removed, have yet to accept an invitation, \
            joined after it was taken, or are listed under another email.",
            )
        }
        (Finding::NoMatch, None) if !people.teams.is_empty() && person.teams.is_empty() => {
            Some("That person's team list is empty. Secret teams never appear in it.")
        }
        (Finding::NoMatch, None) if !people.teams.is_empty() && person.teams == [DEFAULT_TEAM] => {
            Some(
                "That person's team list has only the default team. Secret teams never appear in it.",
            )
        }
        _ => None,
    }
}

fn creator(job: &Job, switches: Switches) -> Option<&'static str> {
    let has_creator = !job.creator.email.is_empty() || !job.creator.teams.is_empty();
    match job.source.as_str() {
        source::SCHEDULE => Some(
            "A schedule has no creator. It needs a rule with `anyone = true` and `sources = \"schedule\"`.",
        ),
        "" => None,
        _ if job.creator_is_verified() || switches.allow_unverified => None,
        source::WEBHOOK if has_creator => Some(
            "The creator of a pushed build is the commit's author, whom anyone can name, and so is unverified.",
        ),
        source::WEBHOOK => {
            Some("A pushed build has no verified creator: anyone can name a commit's author.")
        }
        source::TRIGGER => Some(
            "A triggered build inherits its creator, who may be a commit's author, and so is unverified.",
        ),
        source::API | source::UI => Some(
            "The build names an author. An API request can name any colleague, who may then become the creator, \
            and a rebuild keeps the author of its original. So the creator is unverified.",
        ),
        _ => Some(
            "The creator is unverified: only a build from Buildkite's UI or API proves who started it.",
        ),
    }
}

/// Why a claim that matches did not count, in a few words.
pub fn brief(doubt: Doubt) -> &'static str {
    match doubt {
        Doubt::Unverified => "the creator is unverified",
        Doubt::NoApproverEmail => "the approver has no email",
        Doubt::SelfApproval => "the approver is the build's own creator",
        Doubt::TagBuild => "it is a build of a tag with that name",
        Doubt::Redirected => "it may check out something else",
        Doubt::ClaimedPullRequest => "no webhook reported it as a pull request",
        Doubt::StaleSnapshot => "the directory's snapshot is stale",
        Doubt::NotAMember => "that person is not a member of the organization",
    }
}
