//! A job's facts, read from its variables. The only module that knows Buildkite's names for them.

pub mod address;
pub mod checkout;
pub mod env_file;
pub mod listing;
mod locate;
pub mod plugin;
mod repository;
mod roles;
mod sketch;
mod variables;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

pub use listing::{Level, Listing, Standing};
pub use locate::{from_agent, from_file, from_process};
pub use plugin::Plugin;
pub use repository::Repository;
pub use roles::{Role, Roles};
pub use sketch::{SOME_BUILD_ID, Sketch};
pub use variables::Variables;

/// The variables that the policy format names.
pub mod var {
    pub const APPROVER_EMAIL: &str = "BUILDKITE_UNBLOCKER_EMAIL";
    pub const APPROVER_ID: &str = "BUILDKITE_UNBLOCKER_ID";
    pub const APPROVER_TEAMS: &str = "BUILDKITE_UNBLOCKER_TEAMS";
    pub const AUTHOR_EMAIL: &str = "BUILDKITE_BUILD_AUTHOR_EMAIL";
    pub const BRANCH: &str = "BUILDKITE_BRANCH";
    pub const BUILD_URL: &str = "BUILDKITE_BUILD_URL";
    pub const CLUSTER_ID: &str = "BUILDKITE_CLUSTER_ID";
    pub const CLUSTER_NAME: &str = "BUILDKITE_CLUSTER_NAME";
    pub const COMMAND: &str = "BUILDKITE_COMMAND";
    pub const CREATOR_EMAIL: &str = "BUILDKITE_BUILD_CREATOR_EMAIL";
    pub const CREATOR_TEAMS: &str = "BUILDKITE_BUILD_CREATOR_TEAMS";
    pub const JOB_ID: &str = "BUILDKITE_JOB_ID";
    pub const MIRROR_URL: &str = "BUILDKITE_GIT_REMOTE_MIRROR_URL";
    pub const ORGANIZATION: &str = "BUILDKITE_ORGANIZATION_SLUG";
    pub const PIPELINE: &str = "BUILDKITE_PIPELINE_SLUG";
    pub const PIPELINE_ID: &str = "BUILDKITE_PIPELINE_ID";
    pub const PIPELINE_TEAMS: &str = "BUILDKITE_PIPELINE_TEAMS";
    pub const PLUGINS: &str = "BUILDKITE_PLUGINS";
    pub const PULL_REQUEST: &str = "BUILDKITE_PULL_REQUEST";
    pub const PULL_REQUEST_REPO: &str = "BUILDKITE_PULL_REQUEST_REPO";
    pub const QUEUE: &str = "BUILDKITE_AGENT_META_DATA_QUEUE";
    pub const REBUILT_FROM: &str = "BUILDKITE_REBUILT_FROM_BUILD_ID";
    pub const REFSPEC: &str = "BUILDKITE_REFSPEC";
    pub const REPO: &str = "BUILDKITE_REPO";
    pub const SOURCE: &str = "BUILDKITE_SOURCE";
    pub const TAG: &str = "BUILDKITE_TAG";
    pub const TEST_MERGE: &str = "BUILDKITE_PULL_REQUEST_USING_MERGE_REFSPEC";
    pub const TRIGGERED_FROM: &str = "BUILDKITE_TRIGGERED_FROM_BUILD_PIPELINE_SLUG";
}

/// The words of `BUILDKITE_SOURCE`.
pub mod source {
    pub const WEBHOOK: &str = "webhook";
    pub const API: &str = "api";
    pub const UI: &str = "ui";
    pub const TRIGGER: &str = "trigger_job";
    pub const SCHEDULE: &str = "schedule";
    pub const ALL: [&str; 5] = [WEBHOOK, API, UI, TRIGGER, SCHEDULE];
    /// The sources for which Buildkite authenticated whoever started the build.
    pub const VERIFIED: [&str; 2] = [UI, API];
}

/// The values for which the agent takes a switch to be off, in any letter case.
pub const SWITCHED_OFF: [&str; 3] = ["false", "f", "0"];

/// A fact that is absent is empty.
#[derive(Debug, Default, PartialEq)]
pub struct Job {
    pub organization: String,
    pub pipeline: String,
    pub pipeline_id: String,
    pub pipeline_teams: Vec<String>,
    /// Empty when the queue is unknown.
    pub queues: Vec<String>,
    pub cluster_name: String,
    pub cluster_id: String,
    pub source: String,
    pub triggered_from: String,
    pub branch: String,
    pub tag: String,
    pub pull_request: bool,
    pub fork: bool,
    pub refspec: bool,
    /// Whether it checks out the merge of a pull request into its base branch.
    pub test_merge: bool,
    /// `None` when the address is in a form that is not known to be safe.
    pub repository: Option<Repository>,
    /// Each is `None` when its address is in a form that is not known to be safe.
    pub plugins: Vec<Option<Plugin>>,
    /// Whether the build names an author, from whom Buildkite may have taken the creator.
    pub names_author: bool,
    pub rebuild: bool,
    pub creator: Person,
    pub approver: Person,
    /// `None` until it is looked up, and in the record of a policy with no directory.
    pub directory: Option<Listing>,
    /// These hold secrets: match them, never print them.
    pub variables: Variables,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Person {
    pub email: String,
    pub teams: Vec<String>,
}

/// Where to find a job in Buildkite.
#[derive(Serialize)]
pub struct Origin {
    pub job_id: String,
    pub build_url: String,
}

impl Origin {
    /// The agent gives every hook the job's id, so even a job that cannot be read has one.
    pub fn of(variables: Option<&Variables>) -> Self {
        let value = |name| {
            let value = variables.and_then(|variables| variables.get(name)).map(str::to_owned);
            value.or_else(|| std::env::var(name).ok()).unwrap_or_default().chars().take(500).collect()
        };
        Self { job_id: value(var::JOB_ID), build_url: value(var::BUILD_URL) }
    }
}

impl Job {
    /// `pinned_queues` are those of `--queue`, which outrank what the job says.
    pub fn new(mut variables: Variables, pinned_queues: &[String]) -> Result<Self> {
        // The agent adds this to every job, so it is the job's own only if it has a value.
        variables.remove_if_empty(var::MIRROR_URL);

        let text = |name| variables.value(name).to_owned();
        let teams = |name| items(variables.value(name), ':');
        ensure!(!text(var::PIPELINE).trim().is_empty(), "{} is missing, so this is not a Buildkite job", var::PIPELINE);

        let mut queues = match pinned_queues {
            [] => items(variables.value(var::QUEUE), ','),
            pinned => items(&pinned.join(","), ','),
        };
        queues.sort();
        queues.dedup();

        let pull_request = !matches!(variables.value(var::PULL_REQUEST), "" | "false");
        let repository = Repository::parse(variables.value(var::REPO));
        let fork = if pull_request {
            !comes_from(repository.as_ref(), variables.value(var::PULL_REQUEST_REPO))
        } else {
            checkout::is_foreign_branch(variables.value(var::BRANCH))
                || checkout::fetches_pull_request(variables.value(var::REFSPEC))
        };
        Ok(Self {
            organization: text(var::ORGANIZATION),
            pipeline: text(var::PIPELINE),
            pipeline_id: text(var::PIPELINE_ID),
            pipeline_teams: teams(var::PIPELINE_TEAMS),
            queues,
            cluster_name: text(var::CLUSTER_NAME),
            cluster_id: text(var::CLUSTER_ID),
            source: text(var::SOURCE).to_ascii_lowercase(),
            triggered_from: text(var::TRIGGERED_FROM),
            branch: text(var::BRANCH),
            tag: text(var::TAG),
            pull_request,
            fork,
            refspec: !variables.value(var::REFSPEC).is_empty(),
            test_merge: is_switched_on(variables.value(var::TEST_MERGE)),
            names_author: !variables.value(var::AUTHOR_EMAIL).is_empty(),
            rebuild: !variables.value(var::REBUILT_FROM).is_empty(),
            repository,
            plugins: plugin::parse_list(variables.value(var::PLUGINS))?,
            creator: Person { email: text(var::CREATOR_EMAIL), teams: teams(var::CREATOR_TEAMS) },
            approver: Person { email: text(var::APPROVER_EMAIL), teams: teams(var::APPROVER_TEAMS) },
            directory: None,
            variables,
        })
    }

    /// Whether [`Job::new`] could have made this. A record that was edited may hold anything.
    pub fn is_possible(&self) -> bool {
        let items = [&self.queues, &self.creator.teams, &self.approver.teams].into_iter().flatten();
        !items.chain([&self.pipeline]).any(String::is_empty)
    }

    /// Each of the agent's queues, or a single `None` if the queue is unknown.
    pub fn queues_or_unknown(&self) -> impl Iterator<Item = Option<&str>> {
        let unknown = self.queues.is_empty().then_some(None);
        self.queues.iter().map(|queue| Some(queue.as_str())).chain(unknown)
    }

    /// Whether the creator is proven to be the person who started the build.
    pub fn creator_is_verified(&self) -> bool {
        source::VERIFIED.contains(&self.source.as_str()) && !self.creator_may_be_the_author()
    }

    /// Whether Buildkite may have taken the creator from an author that someone merely named.
    ///
    /// An API request can name any colleague as its author, and a rebuild copies the author of its
    /// original.
    pub fn creator_may_be_the_author(&self) -> bool {
        self.names_author && (self.source == source::API || self.rebuild)
    }

    /// Whether the job checks out something other than its branch or tag says.
    pub fn is_redirected(&self) -> bool {
        self.fork || self.refspec || self.test_merge || (self.pull_request && self.source != source::WEBHOOK)
    }
}

/// Whether the address of a pull request's repository shows it to be the pipeline's own.
fn comes_from(own: Option<&Repository>, address: &str) -> bool {
    match (own, Repository::parse(address)) {
        (Some(own), Some(origin)) => own.is_same_as(&origin),
        _ => false,
    }
}

fn is_switched_on(value: &str) -> bool {
    !value.is_empty() && !SWITCHED_OFF.iter().any(|off| value.eq_ignore_ascii_case(off))
}

fn items(list: &str, separator: char) -> Vec<String> {
    list.split(separator).map(str::trim_ascii).filter(|item| !item.is_empty()).map(str::to_owned).collect()
}
