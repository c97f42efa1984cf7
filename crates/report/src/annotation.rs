//! A refusal as Markdown, posted on the build's page.

use std::env;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use buildkite_gate_core::job::Variables;
use buildkite_gate_enforce::agent::{self, PROGRAM};
use buildkite_gate_enforce::input::job::JOB_ID;
use buildkite_gate_enforce::{Phase, deadline};

use crate::explanation::Explanation;
use crate::label::Line;
use crate::text::{markdown, sha256};

const TIMEOUT: Duration = Duration::from_secs(4);
/// The agent sets these itself, whatever the job asks for.
const CREDENTIALS: [&str; 3] = [
    JOB_ID,
    "BUILDKITE_AGENT_ACCESS_TOKEN",
    "BUILDKITE_AGENT_ENDPOINT",
];

/// Far below Buildkite's 1 MiB, whatever the job.
const MAX_LINES: usize = 40;

const WHERE_TO_READ: &str = "The page \"Your job was blocked\" of the gate's manual, `docs/blocked.md`, explains each kind of refusal.";

struct Annotation {
    /// The same for all jobs that are refused for one reason, so that each replaces the last.
    context: String,
    body: String,
}

impl Annotation {
    fn new(title: &str, explanation: &Explanation) -> Self {
        let item = |(label, text): &Line| format!("- **{label}:** {}\n", markdown(text));
        let items: String = explanation
            .facts
            .iter()
            .chain(&explanation.reasons)
            .take(MAX_LINES)
            .map(item)
            .collect();
        let body = format!(
            "**{title}**, {}\n\n{items}\n{WHERE_TO_READ}\n",
            markdown(&explanation.headline)
        );
        Self {
            context: format!("buildkite-gate-{:.16}", sha256(body.as_bytes())),
            body,
        }
    }
}

/// Posts an annotation through the agent. `job` is `None` when it could not be read.
pub(crate) fn post(
    phase: Phase,
    job: Option<&Variables>,
    style: &str,
    title: &str,
    explanation: &Explanation,
) -> Result<()> {
    let Some(program) = agent::find(phase) else {
        // Someone who tries the hook by hand has no build to annotate.
        ensure!(env::var_os(JOB_ID).is_none(), "{PROGRAM} was not found");
        return Ok(());
    };
    let annotation = Annotation::new(title, explanation);
    let mut command = Command::new(program);
    command.args([
        "annotate",
        "--style",
        style,
        "--context",
        &annotation.context,
    ]);
    // With a proxy or certificate of the job's choosing, the call would hand it the agent's token.
    if phase != Phase::PreBootstrap {
        for (name, _) in env::vars_os() {
            if may_be_the_jobs(&name.to_string_lossy(), job) {
                command.env_remove(name);
            }
        }
    }
    // Its output is dropped, since an error could quote the token.
    let status = deadline::output(&mut command, annotation.body, TIMEOUT)
        .context(PROGRAM)?
        .status;
    ensure!(status.success(), "`{PROGRAM} annotate` ended with {status}");
    Ok(())
}

fn may_be_the_jobs(name: &str, job: Option<&Variables>) -> bool {
    !CREDENTIALS.contains(&name) && job.is_none_or(|job| job.get(name).is_some())
}
