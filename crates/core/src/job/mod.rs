//! A job's facts, read from its variables.
//!
//! Buildkite sets these variables, but whoever starts a build chooses what many of them say. This
//! module only records the claims. [`Job::creator_is_verified`] and [`Job::is_redirected`] tell the
//! decision which of them can be believed.

pub mod artifacts;
pub mod checkout;
pub mod command;
pub mod commit;
pub mod env_file;
pub mod event;
pub mod lines;
pub mod plugin;
mod repository;
pub mod secret;
pub mod settings;
pub mod source;
pub mod standard;
pub mod var;
mod variables;

pub use plugin::Plugin;
pub use repository::Repository;
pub use secret::Secret;
use serde::{Deserialize, Serialize};
pub use standard::SWITCHED_OFF;
pub use variables::Variables;

use crate::Error;
use checkout::is_pull_request;

/// The longest list or address in a variable. Linux starts no process with a longer variable.
const MAX_PARSED_BYTES: usize = 128 << 10;

/// The variables that hold a list or an address. Once parsed, each takes many times the memory of its text.
const PARSED_VARIABLES: [&str; 8] = [
    var::APPROVER_TEAMS,
    var::CREATOR_TEAMS,
    var::LABELS,
    var::PIPELINE_TEAMS,
    var::PLUGINS,
    var::PULL_REQUEST_REPO,
    var::QUEUE,
    var::REPO,
];

/// What a job asks for, and all that it says of itself. A text that the job lacks is empty.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Job {
    /// The organization's slug.
    pub organization: String,
    /// The organization's id.
    pub organization_id: String,
    /// The pipeline's slug. It is never empty.
    pub pipeline: String,
    /// The pipeline's id.
    pub pipeline_id: String,
    /// The slugs of the visible teams that the pipeline belongs to.
    pub pipeline_teams: Vec<String>,
    /// The queues that the agent listens on. An empty list means that the queue is unknown.
    pub queues: Vec<String>,
    /// The cluster's name.
    pub cluster_name: String,
    /// The cluster's id.
    pub cluster_id: String,
    /// How the build was started, in lower case. It need not be one of [`source::ALL`].
    pub source: String,
    /// The slug of the pipeline that triggered the build.
    pub triggered_from: String,
    /// The branch.
    pub branch: String,
    /// The pipeline's default branch. If it is empty, the default is unknown.
    pub default_branch: String,
    /// The tag.
    pub tag: String,
    /// Whether the build is of a pull request.
    pub pull_request: bool,
    /// Whether anything in the job says that its code is from outside the pipeline's repository.
    pub fork: bool,
    /// The repository that a fork's pull request is from. It is `None` for any other job, and for a
    /// fork build whose origin is unknown.
    pub fork_repository: Option<Repository>,
    /// The pull request's labels.
    pub labels: Vec<String>,
    /// Whether the job has a refspec, which the agent fetches in place of the branch.
    pub refspec: bool,
    /// Whether the job checks out a pull request merged into its base branch.
    pub test_merge: bool,
    /// Whether an [`event`] started the build for which somebody may have chosen the commit.
    pub chosen_commit: bool,
    /// Whether its commit is neither `HEAD` nor a full id, so that git could take it for a tag's name.
    pub odd_commit: bool,
    /// Whether the step may upload a file from outside its checkout.
    pub outside_artifacts: bool,
    /// The names of Buildkite's facts that the job has in another form than Buildkite gives them.
    pub malformed_facts: Vec<String>,
    /// The names of the variables with a later line that could pass for a plugin's setting.
    pub forged_settings: Vec<String>,
    /// The pipeline's repository. It is `None`, or *unknown*, if its address is in a form that is
    /// not known to be safe.
    pub repository: Option<Repository>,
    /// The step's plugins. Each is `None` if it is unknown in the same way.
    pub plugins: Vec<Option<Plugin>>,
    /// The step's secrets, of which each is `None` if it is unknown. There are none before
    /// [`Self::with_secrets`].
    pub secrets: Vec<Option<Secret>>,
    /// Whether the build names an author.
    pub names_author: bool,
    /// Whether the build is a rebuild of an earlier one.
    pub rebuild: bool,
    /// Who Buildkite says created the build.
    pub creator: Person,
    /// Who unblocked a block step of the build.
    pub approver: Person,
    /// Every variable of the job. Their values can be secrets: match them, but never print them.
    pub variables: Variables,
}

/// A person, as a job describes them. Both fields are empty if there is nobody.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Person {
    /// Their email.
    pub email: String,
    /// The slugs of their teams. Buildkite leaves secret teams out.
    pub teams: Vec<String>,
}

impl Job {
    /// Reads the facts from `variables`. If the host names its own queues in `pinned_queues`, those
    /// count and the job's queue variable does not.
    ///
    /// # Errors
    ///
    /// Fails if the job names no pipeline, its plugins are not a JSON list, or a list or an
    /// address in it is longer than 128 KiB.
    pub fn new(mut variables: Variables, pinned_queues: &[String]) -> Result<Self, Error> {
        // The agent adds this to every job, so it is the job's own only if it has a value.
        variables.remove_if_empty(var::MIRROR_URL);

        if variables.value(var::PIPELINE).trim().is_empty() {
            let name = var::PIPELINE;
            return Err(Error::new(format!(
                "{name} is missing, so this is not a Buildkite job"
            )));
        }
        check_lengths(&variables)?;

        let repository = Repository::parse(variables.value(var::REPO));
        let origin = Repository::parse(variables.value(var::PULL_REQUEST_REPO));
        let fork = is_fork(&variables, repository.as_ref(), origin.as_ref());
        // Only a real pull request tells whose fork it is.
        let has_number = checkout::is_number(variables.value(var::PULL_REQUEST));
        let fork_repository = match origin {
            Some(origin) if fork && has_number && !origin.name.is_empty() => Some(origin),
            _ => None,
        };
        Ok(Self {
            organization: variables.value(var::ORGANIZATION).to_owned(),
            organization_id: variables.value(var::ORGANIZATION_ID).to_owned(),
            pipeline: variables.value(var::PIPELINE).to_owned(),
            pipeline_id: variables.value(var::PIPELINE_ID).to_owned(),
            pipeline_teams: split_list(variables.value(var::PIPELINE_TEAMS), ':'),
            queues: queues(variables.value(var::QUEUE), pinned_queues),
            cluster_name: variables.value(var::CLUSTER_NAME).to_owned(),
            cluster_id: variables.value(var::CLUSTER_ID).to_owned(),
            source: variables.value(var::SOURCE).to_ascii_lowercase(),
            triggered_from: variables.value(var::TRIGGERED_FROM).to_owned(),
            branch: variables.value(var::BRANCH).to_owned(),
            default_branch: variables.value(var::DEFAULT_BRANCH).to_owned(),
            tag: variables.value(var::TAG).to_owned(),
            pull_request: is_pull_request(&variables),
            fork,
            fork_repository,
            labels: split_list(variables.value(var::LABELS), ','),
            refspec: variables.is_set(var::REFSPEC),
            test_merge: is_switched_on(variables.value(var::TEST_MERGE)),
            chosen_commit: event::has_chosen_commit(&variables),
            odd_commit: commit::is_odd(variables.value(var::COMMIT)),
            outside_artifacts: !artifacts::stay_in_checkout(variables.value(var::ARTIFACT_PATHS)),
            malformed_facts: variables.names_where(standard::is_malformed),
            forged_settings: lines::names_with_forged_setting(&variables),
            repository,
            plugins: plugin::parse_list(variables.value(var::PLUGINS))?,
            secrets: Vec::new(),
            names_author: variables.is_set(var::AUTHOR_EMAIL),
            rebuild: variables.is_set(var::REBUILT_FROM),
            creator: person(&variables, var::CREATOR_EMAIL, var::CREATOR_TEAMS),
            approver: person(&variables, var::APPROVER_EMAIL, var::APPROVER_TEAMS),
            variables,
        })
    }

    /// The job with the secrets in the agent's `list`, which is not in its files of the job.
    pub fn with_secrets(self, list: &str) -> Self {
        Self {
            secrets: secret::parse_list(list),
            ..self
        }
    }

    /// The job's organization in the form that `wanted` has: by its id, or by its slug.
    pub fn organization_like(&self, wanted: &str) -> &str {
        match var::of_organization(wanted) {
            var::ORGANIZATION_ID => &self.organization_id,
            _ => &self.organization,
        }
    }

    /// Each of the agent's queues, or a single `None` if the queue is unknown.
    pub fn queues_or_unknown(&self) -> Vec<Option<&str>> {
        if self.queues.is_empty() {
            return vec![None];
        }
        self.queues
            .iter()
            .map(|queue| Some(queue.as_str()))
            .collect()
    }

    /// Whether the variable `name` is one of Buildkite's facts about this job.
    pub fn has_fact(&self, name: &str) -> bool {
        standard::is_fact_of(name, &self.variables)
    }

    /// Whether the variable `name` is among its [`forged_settings`](Self::forged_settings), which are in order.
    pub fn has_forged_setting_in(&self, name: &str) -> bool {
        let found = self
            .forged_settings
            .binary_search_by(|other| other.as_str().cmp(name));
        found.is_ok()
    }

    /// The ref that a granting condition on the branch or tag matched. Only its tag counts for a
    /// job that has one.
    pub fn full_ref(&self) -> String {
        match self.tag.as_str() {
            "" => format!("refs/heads/{}", self.branch),
            tag => format!("refs/tags/{tag}"),
        }
    }

    /// Whether it builds whatever its branch or tag has when it starts.
    pub fn is_at_head(&self) -> bool {
        self.variables.value(var::COMMIT) == commit::HEAD
    }

    /// Whether the creator is proven to be the person who started the build.
    pub fn creator_is_verified(&self) -> bool {
        source::VERIFIED.contains(&self.source.as_str()) && !self.creator_may_be_the_author()
    }

    /// Whether there is a creator with an email, and that creator is verified.
    pub fn has_verified_email(&self) -> bool {
        !self.creator.email.is_empty() && self.creator_is_verified()
    }

    /// Whether Buildkite may have taken the creator from an author whom someone merely named.
    ///
    /// An API request can name any colleague as its author, and a rebuild copies the author of its
    /// original.
    pub fn creator_may_be_the_author(&self) -> bool {
        self.names_author && (self.source == source::API || self.rebuild)
    }

    /// Whether this is a pull request that the code host reported. Whoever starts a build in another
    /// way can claim any pull request, origin and labels.
    pub fn is_reported_pull_request(&self) -> bool {
        self.pull_request && self.source == source::WEBHOOK
    }

    /// Whether the job's own variables make the agent fetch something other than its branch or
    /// tag. A commit that is not on that branch does not show here.
    pub fn is_redirected(&self) -> bool {
        // The agent checks out the pull request, whose branch only a webhook reports truthfully.
        let is_claimed_pull_request = self.pull_request && !self.is_reported_pull_request();
        self.fork || self.refspec || self.test_merge || is_claimed_pull_request
    }
}

fn check_lengths(variables: &Variables) -> Result<(), Error> {
    for name in PARSED_VARIABLES {
        if variables.value(name).len() > MAX_PARSED_BYTES {
            return Err(Error::new(format!(
                "{name} is longer than the limit of 128 KiB"
            )));
        }
    }
    Ok(())
}

/// Whether anything says that the job's code is from outside `own`, the pipeline's repository.
/// `origin` is the one that its pull request is from.
fn is_fork(variables: &Variables, own: Option<&Repository>, origin: Option<&Repository>) -> bool {
    let is_from_own = match (own, origin) {
        (Some(own), Some(origin)) => own.is_same_as(origin),
        _ => false,
    };
    if is_pull_request(variables) {
        // The agent writes the number into a refspec, so other text can fetch anything.
        return !is_from_own || !checkout::is_number(variables.value(var::PULL_REQUEST));
    }
    // The job says that it is no pull request, so any sign of one counts against it.
    (variables.is_set(var::PULL_REQUEST_REPO) && !is_from_own)
        || event::is_of_pull_request(variables)
        || checkout::is_foreign_branch(variables.value(var::BRANCH))
        || checkout::fetches_pull_request(variables.value(var::REFSPEC))
}

fn person(variables: &Variables, email: &str, teams: &str) -> Person {
    Person {
        email: variables.value(email).to_owned(),
        teams: split_list(variables.value(teams), ':'),
    }
}

/// The queues in order, each once.
pub(crate) fn queues(reported: &str, pinned: &[String]) -> Vec<String> {
    let mut queues = if pinned.is_empty() {
        split_list(reported, ',')
    } else {
        split_list(&pinned.join(","), ',')
    };
    queues.sort();
    queues.dedup();
    queues
}

fn is_switched_on(value: &str) -> bool {
    !value.is_empty() && !standard::is_off(value)
}

/// The items of `list`, trimmed, without the empty ones.
fn split_list(list: &str, separator: char) -> Vec<String> {
    let items = list.split(separator).map(str::trim_ascii);
    items
        .filter(|item| !item.is_empty())
        .map(str::to_owned)
        .collect()
}
