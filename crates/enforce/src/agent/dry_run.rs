//! Has the host's `buildkite-agent` read pipeline files, in a dry run.

use std::collections::HashMap;
use std::env;
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use buildkite_gate_core::Error;
use buildkite_gate_core::steps::{Agent, Environment, File, Rendering};

use crate::scratch::Scratch;
use crate::text::{quoted, truncate};

/// For all the files of one job.
const TIME_LIMIT: Duration = Duration::from_secs(60);
/// Anchors can make much of a small file.
const MAX_OUTPUT_BYTES: u64 = 8 << 20;
const MAX_REASON_BYTES: usize = 200;

const ARGUMENTS: [&str; 7] = [
    "pipeline",
    "upload",
    "--dry-run",
    "--format=json",
    "--no-color",
    // A dry run sends nothing, but the agent wants a token.
    "--agent-access-token=none",
    "--endpoint=http://127.0.0.1:1",
];

/// Runs the agent in an empty folder, and with an empty environment but for what it is to interpolate.
pub struct Renderer {
    program: PathBuf,
    scratch: Scratch,
    /// It is set by the first run, so that the time which git takes does not count.
    deadline: Option<Instant>,
    /// Several rules may list one file.
    known: HashMap<(String, Option<Environment>), Rendering>,
}

impl Renderer {
    /// `program` is the agent, if it was found.
    pub fn new(program: Option<PathBuf>) -> Result<Self> {
        Ok(Self {
            program: program.context(
                "`buildkite-agent` has to read the pipeline files, and is not on the PATH; put it there",
            )?,
            scratch: Scratch::new_in(&env::temp_dir()).context("cannot create a folder for the agent")?,
            deadline: None,
            known: HashMap::new(),
        })
    }

    fn run(&mut self, file: &File, variables: Option<&Environment>) -> Result<Rendering> {
        let mut agent = Command::new(&self.program);
        agent.args(ARGUMENTS).env_clear();
        // Agent v4 would reject a file with a value that looks like a secret.
        agent.args(["--redacted-vars", ""]);
        match variables {
            Some(variables) => agent.envs(variables),
            None => agent.arg("--no-interpolation"),
        };
        // An agent from before `if_changed` would refuse this as a flag.
        agent.env("BUILDKITE_AGENT_APPLY_IF_CHANGED", "false");

        let deadline = self.deadline.get_or_insert(Instant::now() + TIME_LIMIT);
        let left = deadline.saturating_duration_since(Instant::now());
        let timeout = Duration::from_secs(left.as_secs());
        let output = self
            .scratch
            .run(&mut agent, &file.bytes, timeout, MAX_OUTPUT_BYTES)?;
        // An error would block just the jobs for which this file happens to be read.
        if output.stdout.len() as u64 >= MAX_OUTPUT_BYTES {
            let reason = "it comes to more than the limit of 8 MiB";
            return Ok(Rendering::Rejected(reason.to_owned()));
        }
        match output.status.code() {
            Some(0) => Ok(Rendering::Json(String::from_utf8(output.stdout)?)),
            Some(_) => Ok(Rendering::Rejected(reason(&String::from_utf8_lossy(
                &output.stderr,
            )))),
            None => anyhow::bail!("it ended with {}", output.status),
        }
    }
}

impl Agent for Renderer {
    fn render(&mut self, file: &File, variables: Option<&Environment>) -> Result<Rendering, Error> {
        let key = (file.path.clone(), variables.cloned());
        if let Some(rendering) = self.known.get(&key) {
            return Ok(rendering.clone());
        }
        let rendering = self.run(file, variables).map_err(|error| {
            Error::new(format!(
                "`buildkite-agent` cannot read {}: {error:#}",
                quoted(&file.path)
            ))
        })?;
        self.known.insert(key, rendering.clone());
        Ok(rendering)
    }
}

/// The agent's last error, without the words that every such error starts with.
fn reason(stderr: &str) -> String {
    let mut reason = stderr;
    for start in ["fatal: ", "failed: "] {
        if let Some((_, rest)) = reason.split_once(start) {
            reason = rest;
        }
    }
    let words: Vec<&str> = reason.split_whitespace().collect();
    format!(
        "the agent rejects it: {}",
        truncate(&words.join(" "), MAX_REASON_BYTES)
    )
}
