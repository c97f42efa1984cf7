//! The names of the variables that a job's facts are read from.

/// The email of whoever unblocked the build.
pub const APPROVER_EMAIL: &str = "BUILDKITE_UNBLOCKER_EMAIL";
/// That person's id.
pub const APPROVER_ID: &str = "BUILDKITE_UNBLOCKER_ID";
/// That person's visible teams, with colons between them.
pub const APPROVER_TEAMS: &str = "BUILDKITE_UNBLOCKER_TEAMS";
/// The files that the agent uploads after the command.
pub const ARTIFACT_PATHS: &str = "BUILDKITE_ARTIFACT_PATHS";
/// The email of a commit's author, or of whoever an API request named as the author.
pub const AUTHOR_EMAIL: &str = "BUILDKITE_BUILD_AUTHOR_EMAIL";
/// The branch. In the build of a tag, it is the tag.
pub const BRANCH: &str = "BUILDKITE_BRANCH";
/// Whether the agent removes the checkout's folder before it checks out.
pub const CLEAN_CHECKOUT: &str = "BUILDKITE_CLEAN_CHECKOUT";
/// The cluster's id.
pub const CLUSTER_ID: &str = "BUILDKITE_CLUSTER_ID";
/// The cluster's name.
pub const CLUSTER_NAME: &str = "BUILDKITE_CLUSTER_NAME";
/// The step's command.
pub const COMMAND: &str = "BUILDKITE_COMMAND";
/// The comment on a GitHub pull request that started the build.
pub const COMMENT_ID: &str = "BUILDKITE_GITHUB_COMMENT_ID";
/// The commit, as whoever created the build wrote it.
pub const COMMIT: &str = "BUILDKITE_COMMIT";
/// The email of the build's creator.
pub const CREATOR_EMAIL: &str = "BUILDKITE_BUILD_CREATOR_EMAIL";
/// The creator's visible teams, with colons between them.
pub const CREATOR_TEAMS: &str = "BUILDKITE_BUILD_CREATOR_TEAMS";
/// The pipeline's default branch.
pub const DEFAULT_BRANCH: &str = "BUILDKITE_PIPELINE_DEFAULT_BRANCH";
/// The GitHub deployment that started the build.
pub const DEPLOYMENT_ID: &str = "BUILDKITE_GITHUB_DEPLOYMENT_ID";
/// The kind of GitHub event that started the build. No other provider's event is reported.
pub const EVENT: &str = "BUILDKITE_GITHUB_EVENT";
/// The step's label.
pub const LABEL: &str = "BUILDKITE_LABEL";
/// A mirror of the repository. The agent adds it, empty, to every job that has none.
pub const MIRROR_URL: &str = "BUILDKITE_GIT_REMOTE_MIRROR_URL";
/// The old name of [`COMMAND`], which Buildkite still sends.
pub const OLD_COMMAND: &str = "BUILDKITE_SCRIPT_PATH";
/// The organization's slug.
pub const ORGANIZATION: &str = "BUILDKITE_ORGANIZATION_SLUG";
/// The organization's id.
pub const ORGANIZATION_ID: &str = "BUILDKITE_ORGANIZATION_ID";
/// Which of a step's parallel jobs this is, from 0.
pub const PARALLEL_JOB: &str = "BUILDKITE_PARALLEL_JOB";
/// How many of those there are.
pub const PARALLEL_JOB_COUNT: &str = "BUILDKITE_PARALLEL_JOB_COUNT";
/// The pipeline's slug.
pub const PIPELINE: &str = "BUILDKITE_PIPELINE_SLUG";
/// The pipeline's id.
pub const PIPELINE_ID: &str = "BUILDKITE_PIPELINE_ID";
/// The pipeline's visible teams, with colons between them.
pub const PIPELINE_TEAMS: &str = "BUILDKITE_PIPELINE_TEAMS";
/// The step's plugins, as a JSON list.
pub const PLUGINS: &str = "BUILDKITE_PLUGINS";
/// The kind of host that the pipeline's repository is on, such as `github`.
pub const PROVIDER: &str = "BUILDKITE_PIPELINE_PROVIDER";
/// The pull request's number, or `false`.
pub const PULL_REQUEST: &str = "BUILDKITE_PULL_REQUEST";
/// The pull request's labels, with commas between them.
pub const LABELS: &str = "BUILDKITE_PULL_REQUEST_LABELS";
/// The repository that the pull request comes from.
pub const PULL_REQUEST_REPO: &str = "BUILDKITE_PULL_REQUEST_REPO";
/// The agent's queues, with commas between them.
pub const QUEUE: &str = "BUILDKITE_AGENT_META_DATA_QUEUE";
/// The id of the build that this one is a rebuild of.
pub const REBUILT_FROM: &str = "BUILDKITE_REBUILT_FROM_BUILD_ID";
/// What the agent fetches in place of the branch.
pub const REFSPEC: &str = "BUILDKITE_REFSPEC";
/// The pipeline's repository.
pub const REPO: &str = "BUILDKITE_REPO";
/// The review of a GitHub pull request that started the build.
pub const REVIEW_ID: &str = "BUILDKITE_GITHUB_REVIEW_ID";
/// How the build was started: one of [`source`](super::source).
pub const SOURCE: &str = "BUILDKITE_SOURCE";
/// The step's key.
pub const STEP_KEY: &str = "BUILDKITE_STEP_KEY";
/// The tag, in the build of a tag.
pub const TAG: &str = "BUILDKITE_TAG";
/// Whether the agent checks out a pull request merged into its base branch.
pub const TEST_MERGE: &str = "BUILDKITE_PULL_REQUEST_USING_MERGE_REFSPEC";
/// The slug of the pipeline whose trigger step started the build.
pub const TRIGGERED_FROM: &str = "BUILDKITE_TRIGGERED_FROM_BUILD_PIPELINE_SLUG";

/// The variable that names an organization in this form: by its id if that is a UUID, or else by its slug.
pub fn of_organization(organization: &str) -> &'static str {
    let group_lengths = organization.split('-').map(str::len);
    let is_hexadecimal = organization
        .chars()
        .all(|c| c.is_ascii_hexdigit() || c == '-');
    if is_hexadecimal && group_lengths.eq([8, 4, 4, 4, 12]) {
        ORGANIZATION_ID
    } else {
        ORGANIZATION
    }
}
