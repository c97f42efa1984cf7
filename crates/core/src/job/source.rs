//! The ways in which a build can be started, as `BUILDKITE_SOURCE` spells them.

/// By a push or a pull request. The creator is the commit's author, whom anyone can name.
pub const WEBHOOK: &str = "webhook";
/// Through the API.
pub const API: &str = "api";
/// From Buildkite's web pages.
pub const UI: &str = "ui";
/// By a trigger step of another build, whose creator it inherits.
pub const TRIGGER: &str = "trigger_job";
/// By a schedule. There is no creator.
pub const SCHEDULE: &str = "schedule";

/// Every source that a policy can name.
pub const ALL: [&str; 5] = [WEBHOOK, API, UI, TRIGGER, SCHEDULE];
/// The sources for which Buildkite authenticated whoever started the build.
pub const VERIFIED: [&str; 2] = [UI, API];
