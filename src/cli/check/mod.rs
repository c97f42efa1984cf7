//! `check`: the hook's decision, for people and scripts.

mod pipeline_file;

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use buildkite_gate_analysis::{pasted, synthetic, trace};
use buildkite_gate_core::decision::{Decision, Verdict};
use buildkite_gate_core::evidence::Evidence;
use buildkite_gate_core::job::{Job, source};
use buildkite_gate_core::policy::pattern::WORK_LIMIT;
use buildkite_gate_core::policy::{JobDescription, Policy, Roles};
use buildkite_gate_enforce::Status;
use buildkite_gate_enforce::input::{Accept, PolicyFile, job, snapshot};
use buildkite_gate_enforce::ruling::{self, Unverified};
use buildkite_gate_report::Explanation;
use buildkite_gate_report::trial::Trial;
use clap::Args;
use jiff::Timestamp;

use super::job_flags::{self, JobFlags, RoleFlags};
use super::{Format, PolicyArg, QueueArg};
use crate::cli::output;

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    policy: PolicyArg,
    /// The job: one of the agent's files, the API's reply, or NAME=value lines; - for standard input
    #[arg(long, value_name = "FILE", conflicts_with = job_flags::GROUP)]
    job: Option<PathBuf>,
    #[command(flatten)]
    queues: QueueArg,
    /// Decide as at this date or time, not now
    #[arg(long, value_name = "TIME", value_parser = super::time)]
    at: Option<Timestamp>,
    /// Take the commit not to be on its branch or tag. Otherwise verify_commit assumes that it is
    #[arg(long)]
    bad_commit: bool,
    /// Take the job to be a step of this file only, with all of its variables added by its build. Otherwise verify_steps assumes a listed step
    #[arg(long, value_name = "PATH")]
    step_file: Option<String>,
    /// Decide each step of this local pipeline file as a job of the build that the job flags describe. Needs buildkite-agent
    #[arg(long, value_name = "FILE", conflicts_with_all = ["job", "step_file", "explain"])]
    pipeline_file: Option<PathBuf>,
    /// Trace every rule
    #[arg(long)]
    explain: bool,
    /// The form of the output
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    job_flags: JobFlags,
    #[command(flatten)]
    role_flags: RoleFlags,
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
        let file = self.policy.read()?;
        let at = self.at.unwrap_or_else(Timestamp::now);
        if let Some(path) = &self.pipeline_file {
            return self.decide_steps(path, &file, at);
        }
        let job = self.job(&file.policy)?;
        let evidence = self.evidence(&job, &file, at)?;
        let decision = ruling::decide(&file.policy, &job, &evidence, at, WORK_LIMIT)?;
        let mut explanation = Explanation::of(&decision, &file.source.name());
        if decision.verdict() == Verdict::AllowIfVerified {
            explanation.headline += " (see --bad-commit)";
        }
        if self.has_job_flags() && !synthetic::job::names_source(&self.job_flags.0) {
            explanation.headline += " (assuming --source ui)";
        }

        let trials = trials(&decision);

        match self.format {
            Format::Text if self.explain => output::print(&format!(
                "{}\n{}",
                trace::text(&decision),
                with_trials(&explanation, &trials)
            ))?,
            Format::Text => output::print(&with_trials(&explanation, &trials))?,
            Format::Json => {
                let mut json = explanation.json(&decision);
                if !trials.is_empty() {
                    json["trials"] = serde_json::to_value(&trials)?;
                }
                if self.explain {
                    json["trace"] = serde_json::to_value(trace::of(&decision))?;
                }
                output::print_json(&json)?;
            }
        }
        // There is no repository to ask, and the explanation says what was assumed.
        Ok(ruling::status_of(&decision, Unverified::Passes))
    }

    /// What the flags and the snapshot say of the job.
    fn evidence(&self, job: &Job, file: &PolicyFile, at: Timestamp) -> Result<Evidence> {
        let roles = self.role_flags.roles();
        let directory = if roles == Roles::default() {
            let facts = snapshot::read(file, Accept::Regular, |snapshot| snapshot.look_up(job));
            facts.map_err(|error| {
                anyhow!("{error:#}; to do without it, pass --role member or another role")
            })?
        } else {
            let facts = synthetic::roles::directory_facts(&roles, job, at)?;
            file.policy.directory.is_some().then_some(facts)
        };
        Ok(synthetic::job::assumed(
            directory,
            self.bad_commit,
            self.step_file.as_deref(),
        ))
    }

    fn has_job_flags(&self) -> bool {
        self.job_flags.0 != JobDescription::default()
    }

    fn job(&self, policy: &Policy) -> Result<Job> {
        let variables = if let Some(path) = &self.job {
            pasted::read(path)?
        } else if self.has_job_flags() {
            synthetic::job::variables(
                &self.job_flags.0,
                policy.organization.as_deref(),
                source::UI,
            )
            .context("cannot make a job of these flags")?
        } else if let Some(variables) = job::from_agent(true)? {
            variables
        } else {
            let variables = job::from_process()?;
            return Job::new(variables, &self.queues.names)
                .context("found no job; give --job FILE, or --pipeline and other job flags");
        };
        Ok(Job::new(variables, &self.queues.names)?)
    }
}

/// What each rule in audit mode makes of a job that is not denied.
fn trials(decision: &Decision) -> Vec<Trial> {
    let Decision {
        policy,
        job,
        evidence,
        at,
        ..
    } = *decision;
    if decision.verdict() == Verdict::Deny {
        return Vec::new();
    }
    policy
        .trials
        .iter()
        .filter_map(|rule| Trial::of(policy, rule, job, evidence, at))
        .collect()
}

fn with_trials(explanation: &Explanation, trials: &[Trial]) -> String {
    let mut text = explanation.text();
    for trial in trials {
        text += &trial.explanation.text();
    }
    text
}
