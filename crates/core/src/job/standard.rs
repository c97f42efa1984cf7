//! Buildkite's facts: the variables that it gives a job by itself, and the form of each.
//!
//! Buildkite overrides a variable of the same name only where it has that fact. So whoever starts a
//! build can supply the others, and scripts believe them. A shell runs a command that stands in what
//! it takes for a number.
//!
//! The names and forms are those of Buildkite's documentation, and of real jobs.

use super::checkout::{self, is_number};
use super::variables::Variables;
use super::{event, settings, var};
use crate::text::is_made_of;

/// The values for which the agent takes a switch to be off, in any letter case.
pub const SWITCHED_OFF: [&str; 3] = ["false", "f", "0"];

/// What the variable of each of the agent's tags starts with.
const AGENT_TAG: &str = "BUILDKITE_AGENT_META_DATA_";

/// What a fact's value looks like. Any fact may also be empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    /// Anything, on any number of lines.
    Text,
    /// Anything without a line break.
    Line,
    /// The name of a branch or tag: no space or control character of ASCII, and no `-` at its start.
    Ref,
    /// An address or a path: ASCII letters, digits and `_.-/:`.
    Word,
    /// A host, perhaps with its user and port: ASCII letters, digits and `_.-:@`.
    Host,
    /// Slugs with `:` between them.
    Teams,
    /// An id or a slug: ASCII letters, digits and `_.-`.
    Id,
    /// Digits.
    Number,
    /// Digits, or `false`.
    NumberOrFalse,
    /// `true` or `false`, in one of the agent's spellings.
    Switch,
}

/// Which jobs have a fact, and share its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// All jobs of a build, and so also the one that uploaded the job's step.
    Build,
    /// The same, but only if the build is of a pull request.
    PullRequest,
    /// The same, but only if a GitHub event of this kind started the build.
    Event(&'static str),
    /// Each job has its own.
    Job,
}

/// The form and the scope of the variable `name`, if it is one of Buildkite's facts.
pub fn look_up(name: &str) -> Option<(Form, Scope)> {
    use Form::{Host, Id, Line, Number, NumberOrFalse, Ref, Switch, Teams, Text, Word};
    use Scope::{Build, Event, Job, PullRequest};
    Some(match name {
        // What the build is of, and how it came about.
        "BUILDKITE" => (Switch, Build),
        "BUILDKITE_BRANCH" => (Line, Build),
        "BUILDKITE_BUILD_ID" => (Id, Build),
        "BUILDKITE_BUILD_NUMBER" => (Number, Build),
        "BUILDKITE_BUILD_URL" => (Word, Build),
        "BUILDKITE_COMMIT" => (Line, Build),
        "BUILDKITE_MESSAGE" => (Text, Build),
        // Any other text than a number or `false` makes the job a fork's, which no such rule admits.
        "BUILDKITE_PULL_REQUEST" => (Line, Build),
        "BUILDKITE_PULL_REQUEST_USING_MERGE_REFSPEC" => (Switch, Build),
        "BUILDKITE_REBUILT_FROM_BUILD_ID" => (Id, Build),
        "BUILDKITE_REBUILT_FROM_BUILD_NUMBER" => (Number, Build),
        "BUILDKITE_SOURCE" => (Id, Build),
        "BUILDKITE_TAG" => (Line, Build),
        "BUILDKITE_TRIGGERED_FROM_BUILD_ID" => (Id, Build),
        "BUILDKITE_TRIGGERED_FROM_BUILD_NUMBER" => (Number, Build),
        "BUILDKITE_TRIGGERED_FROM_BUILD_PIPELINE_SLUG" => (Id, Build),
        "CI" => (Switch, Build),
        // Its people.
        "BUILDKITE_BUILD_AUTHOR" => (Text, Build),
        "BUILDKITE_BUILD_AUTHOR_EMAIL" => (Line, Build),
        "BUILDKITE_BUILD_CREATOR" => (Text, Build),
        "BUILDKITE_BUILD_CREATOR_EMAIL" => (Line, Build),
        "BUILDKITE_BUILD_CREATOR_TEAMS" => (Teams, Build),
        "BUILDKITE_UNBLOCKER" => (Text, Build),
        "BUILDKITE_UNBLOCKER_EMAIL" => (Line, Build),
        "BUILDKITE_UNBLOCKER_ID" => (Id, Build),
        "BUILDKITE_UNBLOCKER_TEAMS" => (Teams, Build),
        // Its pipeline. `PROJECT` is the old word for that.
        "BUILDKITE_CLUSTER_ID" => (Id, Build),
        "BUILDKITE_CLUSTER_NAME" => (Line, Build),
        "BUILDKITE_ORGANIZATION_ID" => (Id, Build),
        "BUILDKITE_ORGANIZATION_SLUG" => (Id, Build),
        "BUILDKITE_PIPELINE_DEFAULT_BRANCH" => (Line, Build),
        "BUILDKITE_PIPELINE_ID" => (Id, Build),
        "BUILDKITE_PIPELINE_NAME" => (Text, Build),
        "BUILDKITE_PIPELINE_PROVIDER" => (Id, Build),
        "BUILDKITE_PIPELINE_SLUG" => (Id, Build),
        "BUILDKITE_PIPELINE_TEAMS" => (Teams, Build),
        "BUILDKITE_PROJECT_PROVIDER" => (Id, Build),
        "BUILDKITE_PROJECT_SLUG" => (Word, Build),
        "BUILDKITE_REPO" => (Line, Build),
        "BUILDKITE_REPO_SSH_HOST" => (Host, Build),
        // Its pull request.
        "BUILDKITE_GITHUB_COMMENT_ID" => (Number, PullRequest),
        "BUILDKITE_GITHUB_REVIEW_ID" => (Number, PullRequest),
        "BUILDKITE_GITHUB_REVIEW_STATE" => (Id, PullRequest),
        "BUILDKITE_PULL_REQUEST_BASE_BRANCH" => (Ref, PullRequest),
        "BUILDKITE_PULL_REQUEST_DRAFT" => (Switch, PullRequest),
        "BUILDKITE_PULL_REQUEST_HEAD_COMMIT" => (Id, PullRequest),
        "BUILDKITE_PULL_REQUEST_LABELS" => (Text, PullRequest),
        "BUILDKITE_PULL_REQUEST_REPO" => (Line, PullRequest),
        // The GitHub event that started it.
        "BUILDKITE_GITHUB_ACTION" => (Id, Build),
        "BUILDKITE_GITHUB_CHECK_RUN_CONCLUSION" => (Id, Event("check_run")),
        "BUILDKITE_GITHUB_CHECK_RUN_NAME" => (Text, Event("check_run")),
        "BUILDKITE_GITHUB_DEPLOYMENT_ENVIRONMENT" => (Line, Event("deployment")),
        "BUILDKITE_GITHUB_DEPLOYMENT_ID" => (Number, Event("deployment")),
        "BUILDKITE_GITHUB_DEPLOYMENT_PAYLOAD" => (Text, Event("deployment")),
        "BUILDKITE_GITHUB_DEPLOYMENT_STATUS_ENVIRONMENT" => (Line, Event("deployment_status")),
        "BUILDKITE_GITHUB_DEPLOYMENT_STATUS_STATE" => (Id, Event("deployment_status")),
        "BUILDKITE_GITHUB_DEPLOYMENT_TASK" => (Line, Event("deployment")),
        "BUILDKITE_GITHUB_EVENT" => (Id, Build),
        "BUILDKITE_GITHUB_RELEASE_DRAFT" => (Switch, Event("release")),
        "BUILDKITE_GITHUB_RELEASE_PRERELEASE" => (Switch, Event("release")),
        "BUILDKITE_GITHUB_RELEASE_TAG" => (Ref, Event("release")),
        "BUILDKITE_MERGE_QUEUE_BASE_BRANCH" => (Ref, Event("merge_group")),
        "BUILDKITE_MERGE_QUEUE_BASE_COMMIT" => (Id, Event("merge_group")),
        // The job's step. `SCRIPT_PATH` is the old name of its command, and `STEP_IDENTIFIER` of its key.
        "BUILDKITE_ARTIFACT_PATHS" => (Text, Job),
        "BUILDKITE_COMMAND" => (Text, Job),
        "BUILDKITE_GROUP_ID" => (Id, Job),
        "BUILDKITE_GROUP_KEY" => (Line, Job),
        "BUILDKITE_GROUP_LABEL" => (Text, Job),
        "BUILDKITE_LABEL" => (Text, Job),
        "BUILDKITE_PARALLEL_JOB" => (Number, Job),
        "BUILDKITE_PARALLEL_JOB_COUNT" => (Number, Job),
        "BUILDKITE_PLUGINS" => (Text, Job),
        "BUILDKITE_SCRIPT_PATH" => (Text, Job),
        "BUILDKITE_STEP_ID" => (Id, Job),
        "BUILDKITE_STEP_IDENTIFIER" => (Line, Job),
        "BUILDKITE_STEP_KEY" => (Line, Job),
        "BUILDKITE_TIMEOUT" => (NumberOrFalse, Job),
        // The job itself, its agent and its checkout.
        "BUILDKITE_AGENT_ID" => (Id, Job),
        "BUILDKITE_AGENT_NAME" => (Line, Job),
        "BUILDKITE_CLEAN_CHECKOUT" => (Switch, Job),
        "BUILDKITE_COMMIT_RESOLVED" => (Switch, Job),
        "BUILDKITE_COMPUTE_TYPE" => (Id, Job),
        "BUILDKITE_GIT_REMOTE_MIRROR_URL" => (Line, Job),
        "BUILDKITE_JOB_ID" => (Id, Job),
        "BUILDKITE_REFSPEC" => (Line, Job),
        "BUILDKITE_RETRY_COUNT" => (Number, Job),
        _ if name.starts_with(AGENT_TAG) && !settings::is_setting(name) => (Line, Job),
        _ => return None,
    })
}

/// Whether the variable `name` is one of Buildkite's facts.
pub fn is_fact(name: &str) -> bool {
    look_up(name).is_some()
}

/// Whether the variable `name` is a fact that Buildkite has for the job with these `variables`.
///
/// A build that is of no pull request has no base branch, so whoever started it chose any that it names.
pub fn is_fact_of(name: &str, variables: &Variables) -> bool {
    let Some((form, scope)) = look_up(name) else {
        return false;
    };
    let value = variables.value(name);
    let says_nothing = value.is_empty() || (form == Form::Switch && value == "false");
    match scope {
        // Buildkite only ever asks for a clean checkout. Any other value would switch a host's off.
        _ if name == var::CLEAN_CHECKOUT => is_on(value),
        Scope::Build | Scope::Job => true,
        Scope::PullRequest => says_nothing || checkout::is_pull_request(variables),
        Scope::Event(kind) => says_nothing || event::has_started_build(kind, variables),
    }
}

/// Whether it is a fact that has one value in all jobs of a build.
pub fn is_of_whole_build(name: &str) -> bool {
    matches!(look_up(name), Some((_, scope)) if scope != Scope::Job)
}

/// Whether a variable of this name is emptied, and not refused, if nothing accounts for it.
///
/// Buildkite adds facts without notice, so such a name must not stop a job. But plugins and scripts
/// take instructions from such names, so its value must not reach them either.
pub fn can_be_emptied(name: &str) -> bool {
    name.starts_with(settings::PREFIX) && !settings::is_setting(name)
}

/// Whether the variable is a fact, and `value` is not in that fact's form.
pub fn is_malformed(name: &str, value: &str) -> bool {
    matches!(look_up(name), Some((form, _)) if !form.fits(value))
}

/// Whether the agent takes a switch with this value to be on.
pub fn is_on(value: &str) -> bool {
    ["true", "True", "TRUE", "t", "T", "1"].contains(&value)
}

/// Whether the agent takes a switch with this value to be off.
pub(super) fn is_off(value: &str) -> bool {
    SWITCHED_OFF
        .iter()
        .any(|off| value.eq_ignore_ascii_case(off))
}

impl Form {
    /// Whether `value` is in this form, or is empty.
    pub fn fits(self, value: &str) -> bool {
        if value.is_empty() {
            return true;
        }
        match self {
            Self::Text => true,
            Self::Line => !value.contains(['\n', '\r']),
            Self::Ref => {
                !value.starts_with('-') && !value.bytes().any(|byte| byte <= b' ' || byte == 0x7f)
            }
            Self::Word => is_made_of(value, "_.-/:"),
            Self::Host => is_made_of(value, "_.-:@"),
            Self::Teams => is_made_of(value, "_.-:"),
            Self::Id => is_made_of(value, "_.-"),
            Self::Number => is_number(value),
            Self::NumberOrFalse => is_number(value) || value == "false",
            Self::Switch => is_on(value) || is_off(value),
        }
    }
}

/// Orders lists of names to be emptied, the shortest first. The names settle a tie, so that no order of
/// rules or files does.
pub(crate) fn rank(names: &[String]) -> (usize, &[String]) {
    (names.len(), names)
}
