//! The variables that are the agent's settings, with which a job could change what runs.
//!
//! These are all that the agent reads, other than the facts that Buildkite sends with a job. A name
//! that is not here passes, so that a new fact does not stop every job. A test holds the lists
//! against the real agent.

use super::var;
use crate::text::is_made_of;

/// What the name of every setting of the agent's starts with.
pub const PREFIX: &str = "BUILDKITE_";

/// Whole names, after [`PREFIX`].
pub const NAMES: &[&str] = &[
    // Where the agent finds programs, hooks and code.
    "ADDITIONAL_HOOKS_PATHS",
    "AGENT_CONFIG",
    "BIN_PATH",
    "BUILD_CHECKOUT_PATH",
    "BUILD_PATH",
    "CONFIG_PATH",
    "ENV_FILE",
    "ENV_JSON_FILE",
    "IMAGE",
    "JOB_CONTEXT_DIR",
    "REPO_MIRROR",
    "SHELL",
    "SOCKETS_PATH",
    // What it checks out and runs.
    "AGENT_EXPERIMENT",
    "COMMAND_EVAL",
    "DISABLE_GIT_SUBMODULES",
    "LOCAL_HOOKS_ENABLED",
    "OVERRIDE_SELF",
    "PTY",
    "SKIP_CHECKOUT",
    "SSH_KEYSCAN",
    "STRICT_SINGLE_HOOKS",
    // Whom it talks to, and with which keys.
    "AGENT_ACCESS_TOKEN",
    "AGENT_AWS_KMS_KEY",
    "AGENT_ENDPOINT",
    "AGENT_GCP_KMS_KEY",
    "AGENT_TOKEN",
    "AGENT_VERIFICATION_JWKS_FILE",
    "API_TOKEN",
    // What it logs, and what it keeps out of logs.
    "AGENT_DISABLE_WARNINGS_FOR",
    "AGENT_LOG_LEVEL",
    "AGENT_OIDC_REQUEST_TOKEN_SKIP_TOKEN_REDACTION",
    "AGENT_PROFILE",
    "AGENT_TRACE_HTTP",
    "JOB_LOGS_OTLP",
    "JOB_LOG_PATH",
    "JOB_LOG_TMPFILE",
    "LOG_FORMAT",
    "REDACTED_VARS",
    "TELEMETRY_SERVICE_NAME",
    "TIMESTAMP_LINES",
    "WRITE_JOB_LOGS_TO_STDOUT",
    // What it tells hooks, which they believe.
    "AGENT_PID",
    "COMMAND_EXIT_STATUS",
    "IGNORED_ENV",
    "JOB_CANCELLED",
    "JOB_TIMED_OUT",
    "LAST_HOOK_EXIT_STATUS",
    // The options of `start`, and of the commands that a step calls.
    "AGENT_ACQUIRE_JOB",
    "AGENT_FAIL_ON_MISSING_TAGS",
    "AGENT_HEALTH_CHECK_ADDR",
    "AGENT_IDS",
    "AGENT_INCLUDE_RETRIED_JOBS",
    "AGENT_META_DATA",
    "AGENT_NAMES",
    "AGENT_PING_MODE",
    "AGENT_PRIORITY",
    "AGENT_QUEUE",
    "AGENT_REFLECT_EXIT_STATUS",
    "AGENT_WORKDIR_SET_OUTPUT_FORMAT",
    "ARTIFACT_CONTENT_TYPE",
    "CHANGED_FILES_PATH",
    "FETCH_DIFF_BASE",
    "METADATA_BUILD_ID",
    "PIPELINE_NO_INTERPOLATION",
    "PIPELINE_REPLACE",
    "SIGNAL_GRACE_PERIOD_SECONDS",
    "STEP_GET_FORMAT",
    "STEP_UPDATE_APPEND",
];

/// The starts of names, after [`PREFIX`].
pub const FAMILIES: &[&str] = &[
    // What the agent checks out and runs.
    "ALLOWED_",
    "BOOTSTRAP_",
    "CHECKOUT_",
    "CONTAINER_",
    "DOCKER",
    "ENABLE_",
    "GIT_",
    "HOOK",
    "K8S_",
    "KUBERNETES_",
    "NO_",
    "PLUGINS_",
    "PLUGIN_",
    "USE_",
    // Keys and secrets.
    "AGENT_JWKS_",
    "AGENT_KEYGEN_",
    "AGENT_REDACT_",
    "AGENT_SECRET_",
    "AGENT_SIGNING_",
    "OIDC_",
    "SECRETS_",
    "TOOL_SIGN_",
    // Where artifacts and caches go.
    "AGENT_ARTIFACT_",
    "AGENT_CACHE_",
    "ARTIFACTORY_",
    "ARTIFACT_UPLOAD_",
    "AZURE_",
    "CACHE_",
    "GCS_",
    "GS_",
    "S3_",
    // Requests, traces and metrics.
    "AGENT_DEBUG",
    "GRAPHQL_",
    "METRICS_",
    "OPENTELEMETRY_",
    "REQUEST_HEADER_",
    "TRACE_CONTEXT",
    "TRACING_",
    // The options of `start`, and of the commands that a step calls.
    "AGENT_APPLY_",
    "AGENT_DISCONNECT_",
    "AGENT_ENV_",
    "AGENT_JOB_",
    "AGENT_NO_",
    "AGENT_PAUSE_",
    "AGENT_PIPELINE_UPLOAD_",
    "AGENT_SPAWN",
    "AGENT_TAGS",
    "AGENT_WAIT_FOR_",
    "ANNOTATION_",
    "CANCEL_",
    "LOCK_",
    "PIPELINE_UPLOAD_",
    "STEP_CANCEL_",
];

/// The characters that end a variable's name for a shell, or start code.
pub const SHELL_SIGNS: [char; 16] = [
    '\t', '\n', '\r', ' ', '"', '$', '&', '\'', '(', ')', ';', '<', '>', '[', '`', '|',
];

/// Whether the variable `name` is a setting, or could pass for one.
///
/// The agent writes names into its file of the job as they are. To whatever reads that file, a name
/// with a line break in it is two variables, and one with a `;` is a command.
pub fn is_setting(name: &str) -> bool {
    if name.contains(SHELL_SIGNS) {
        return true;
    }
    // The agent takes no more from a mirror than the objects of a commit, once that is pinned.
    if name == var::MIRROR_URL {
        return false;
    }
    let Some(rest) = name.strip_prefix(PREFIX) else {
        return false;
    };
    // No shell can empty a variable whose name is not an identifier.
    !is_made_of(rest, "_")
        || NAMES.contains(&rest)
        || FAMILIES.iter().any(|family| rest.starts_with(family))
}
