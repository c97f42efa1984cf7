//! `check`: the hook's decision, for people and scripts.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use clap::Args;
use jiff::Timestamp;

use super::{Format, PolicyArg, QueueArg, Status, output};
use crate::decision::decide;
use crate::directory;
use crate::input::Accept;
use crate::job::{self, Job, Roles, Sketch, source};
use crate::policy::Policy;
use crate::report::{Explanation, trace};

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    policy: PolicyArg,
    /// The job: one of the agent's files, the API's reply, or NAME=value lines; - for standard input
    #[arg(long, value_name = "FILE", conflicts_with = "Sketch")]
    job: Option<PathBuf>,
    #[command(flatten)]
    queues: QueueArg,
    /// Decide as at this date or time, not now
    #[arg(long, value_name = "TIME", value_parser = super::time)]
    at: Option<Timestamp>,
    /// Trace every rule
    #[arg(long)]
    explain: bool,
    /// The form of the output
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    sketch: Sketch,
    #[command(flatten)]
    roles: Roles,
}

impl Check {
    pub fn run(&self) -> Result<Status> {
        self.decide().or_else(|error| match self.format {
            Format::Text => Err(error),
            Format::Json => {
                let json = serde_json::json!({"decision": "error", "rules": [], "reason": format!("{error:#}")});
                output::print_json(&json).map(|()| Status::CannotDecide)
            }
        })
    }

    fn decide(&self) -> Result<Status> {
        let (file, at) = (self.policy.read()?, self.at.unwrap_or_else(Timestamp::now));
        let mut job = self.job(&file.policy)?;
        job.directory = if self.roles == Roles::default() {
            let listing = directory::read(&file, Accept::Regular, |snapshot| snapshot.listing(&job));
            listing.map_err(|error| anyhow!("{error:#}; to do without it, pass --role member or another role"))?
        } else {
            Some(self.roles.listing(at)?).filter(|_| file.policy.directory.is_some())
        };
        let decision = decide(&file.policy, &job, at)?;
        let mut explanation = Explanation::of(&decision);
        if self.is_sketched() && !self.sketch.names_source() {
            explanation.headline += " (assuming --source ui)";
        }

        match self.format {
            Format::Text if self.explain => {
                output::print(&format!("{}\n{}", trace::text(&decision), explanation.text()))?
            }
            Format::Text => output::print(&explanation.text())?,
            Format::Json => {
                let mut json = explanation.json(&decision);
                if self.explain {
                    json["trace"] = serde_json::to_value(trace::of(&decision))?;
                }
                output::print_json(&json)?;
            }
        }
        Ok(decision.verdict().into())
    }

    fn is_sketched(&self) -> bool {
        self.sketch != Sketch::default()
    }

    fn job(&self, policy: &Policy) -> Result<Job> {
        let variables = if let Some(path) = &self.job {
            job::from_file(path)?
        } else if self.is_sketched() {
            self.sketch
                .variables(policy.organization.as_deref(), source::UI)
                .context("cannot make a job of these flags")?
        } else if let Some(variables) = job::from_agent()? {
            variables
        } else {
            let variables = job::from_process()?;
            return Job::new(variables, &self.queues.names)
                .context("found no job; give --job FILE, or --pipeline and other job flags");
        };
        Job::new(variables, &self.queues.names)
    }
}
