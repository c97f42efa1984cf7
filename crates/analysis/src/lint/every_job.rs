//! The variables that a pattern can count on in any job.

use buildkite_gate_core::job::var;

/// Some of the variables that Buildkite gives every job, and that no step can do without.
pub(super) const IN_EVERY_JOB: [&str; 16] = [
    "BUILDKITE",
    "CI",
    "BUILDKITE_AGENT_NAME",
    "BUILDKITE_BUILD_ID",
    "BUILDKITE_BUILD_NUMBER",
    "BUILDKITE_BUILD_URL",
    var::COMMIT,
    "BUILDKITE_JOB_ID",
    "BUILDKITE_MESSAGE",
    var::BRANCH,
    var::COMMAND,
    var::ORGANIZATION,
    var::PIPELINE,
    var::PULL_REQUEST,
    var::REPO,
    var::SOURCE,
];
