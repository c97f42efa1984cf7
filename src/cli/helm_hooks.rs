//! What the chart has `buildkite-gate-admission` do before and after it changes a release.

use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use buildkite_gate_analysis::test_runner;
use buildkite_gate_enforce::Status;
use buildkite_gate_enforce::input::{PolicyFile, snapshot};
use buildkite_gate_network::replicas::Replicas;
use buildkite_gate_report::text::{self, count};
use clap::Subcommand;
use jiff::Timestamp;

use super::PolicyArg;
use crate::cli::output;

/// Shorter than Helm's own default, so that Helm shows the cause.
const REFRESH_TIMEOUT: Duration = Duration::from_secs(4 * 60);
const PAUSE: Duration = Duration::from_secs(1);

#[derive(Subcommand)]
pub enum Step {
    /// For the chart: fail unless the policy is valid and passes its tests
    #[command(hide = true)]
    Check {
        #[command(flatten)]
        policy: PolicyArg,
        /// Where the pods will have a snapshot, if anywhere
        #[arg(long, value_name = "FOLDER")]
        snapshot_folder: Option<PathBuf>,
    },
    /// For the chart: bring a policy into force on every pod
    #[command(hide = true)]
    Refresh {
        /// The pods' labels
        #[arg(long)]
        selector: String,
        /// The policy's digest
        #[arg(long)]
        sha256: String,
    },
}

impl Step {
    pub fn run(self) -> Result<Status> {
        match self {
            Self::Check {
                policy,
                snapshot_folder,
            } => check(&policy.read()?, snapshot_folder.as_deref())?,
            Self::Refresh { selector, sha256 } => refresh(&Replicas::new(&selector)?, &sha256)?,
        }
        Ok(Status::Success)
    }
}

fn check(file: &PolicyFile, snapshot_folder: Option<&Path>) -> Result<()> {
    let run = test_runner::run(&file.policy, Timestamp::now());
    output::say(&super::test::failures(&run, &file.source));
    ensure!(
        run.failures() == 0,
        "the policy fails {}",
        count(run.failures(), "test")
    );
    if let Some(path) = snapshot::path(file) {
        ensure!(
            snapshot_folder.is_some_and(|folder| path.starts_with(folder)),
            "no pod would find the snapshot {}; set directory.apiTokenSecret or directory.snapshotSecret, \
            and make the policy's `file` /var/lib/buildkite-gate/directory.json",
            text::path(&path)
        );
    }
    Ok(())
}

fn refresh(replicas: &Replicas, sha256: &str) -> Result<()> {
    let (start, mut told) = (Instant::now(), String::new());
    loop {
        let why = match replicas.refresh(sha256) {
            Ok(behind) if behind.is_empty() => return Ok(()),
            Ok(behind) => behind.join("; "),
            Err(error) => format!("{error:#}"),
        };
        ensure!(
            start.elapsed() < REFRESH_TIMEOUT,
            "the policy may not be in force everywhere: {why}"
        );
        if why != told {
            output::say(&format!("waiting: {}\n", text::plain(&why)));
            told = why;
        }
        sleep(PAUSE);
    }
}
