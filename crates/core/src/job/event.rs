//! What the GitHub event behind a build shows. The source `webhook` does not always mean a push.

use super::{Variables, source, var};

/// The events for which GitHub itself pairs the commit with the branch or tag. For any other, such
/// as a deployment, a release or a check run, somebody may have chosen the commit.
pub const PAIRED_BY_GITHUB: [&str; 4] = ["push", "create", "pull_request", "merge_group"];

/// The events that only a pull request has.
pub const OF_PULL_REQUEST: [&str; 4] = [
    "pull_request",
    "pull_request_review",
    "pull_request_review_comment",
    "issue_comment",
];

/// The variables that give an event away, whatever the job calls it.
pub const CHOSEN_COMMIT_VARIABLES: [&str; 3] =
    [var::DEPLOYMENT_ID, var::COMMENT_ID, var::REVIEW_ID];

/// Those of them that only a pull request's event sets.
pub const PULL_REQUEST_VARIABLES: [&str; 2] = [var::COMMENT_ID, var::REVIEW_ID];

/// Whether an event started the build for which somebody may have chosen the commit.
pub(super) fn has_chosen_commit(variables: &Variables) -> bool {
    let is_other_event = variables.is_set(var::EVENT) && !is_among(&PAIRED_BY_GITHUB, variables);
    is_other_event
        || CHOSEN_COMMIT_VARIABLES
            .iter()
            .any(|name| variables.is_set(name))
}

/// Whether an event of a pull request started the build.
pub fn is_of_pull_request(variables: &Variables) -> bool {
    is_among(&OF_PULL_REQUEST, variables)
        || PULL_REQUEST_VARIABLES
            .iter()
            .any(|name| variables.is_set(name))
}

/// Whether an event of this `kind` started the build. A `deployment_status` is of the kind `deployment` too.
///
/// Only for GitHub's webhooks does Buildkite name the event. In any other build, a job can name one.
pub(super) fn has_started_build(kind: &str, variables: &Variables) -> bool {
    let provider = variables.value(var::PROVIDER);
    let is_github = provider.is_empty() || provider.starts_with("github");
    if !is_github
        || !variables
            .value(var::SOURCE)
            .eq_ignore_ascii_case(source::WEBHOOK)
    {
        return false;
    }
    match variables.value(var::EVENT) {
        // Buildkite reported deployments before it named any event.
        "" => kind == "deployment" && variables.is_set(var::DEPLOYMENT_ID),
        event => event.starts_with(kind),
    }
}

fn is_among(events: &[&str], variables: &Variables) -> bool {
    let event = variables.value(var::EVENT);
    events.iter().any(|known| event.eq_ignore_ascii_case(known))
}
