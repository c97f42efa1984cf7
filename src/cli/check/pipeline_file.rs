//! `check --pipeline-file`: each step of a local file, decided as a job.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use buildkite_gate_analysis::local_pipeline::LocalPipeline;
use buildkite_gate_analysis::synthetic;
use buildkite_gate_core::decision::Verdict;
use buildkite_gate_core::evidence::Evidence;
use buildkite_gate_core::job::{source, var};
use buildkite_gate_core::policy::pattern::WORK_LIMIT;
use buildkite_gate_enforce::Status;
use buildkite_gate_enforce::input::PolicyFile;
use buildkite_gate_enforce::ruling;
use buildkite_gate_report::text::{count, quoted};
use buildkite_gate_report::{Explanation, wording};
use jiff::Timestamp;
use serde_json::json;

use super::{Check, trials, with_trials};
use crate::cli::Format;
use crate::cli::output;

impl Check {
    pub(super) fn decide_steps(
        &self,
        path: &Path,
        file: &PolicyFile,
        at: Timestamp,
    ) -> Result<Status> {
        let policy = &file.policy;
        let description = &self.job_flags.0;
        ensure!(
            !description.has(var::PLUGINS),
            "with --pipeline-file, the plugins come from the file; leave --plugin out"
        );
        let build =
            synthetic::job::variables(description, policy.organization.as_deref(), source::UI)
                .context("cannot make a build of these flags")?;
        let mut pipeline = LocalPipeline::read(path, policy)?;
        let jobs = pipeline.jobs(&build, &self.queues.names)?;
        let total = jobs.len();

        let mut text = String::new();
        let mut steps = Vec::new();
        let mut denied = 0;
        for (step, job) in jobs {
            let evidence = Evidence {
                step: pipeline.check_step(&job)?,
                ..self.evidence(&job, file, at)?
            };
            let decision = ruling::decide(policy, &job, &evidence, at, WORK_LIMIT)?;
            let explanation = Explanation::of(&decision, &file.source.name());
            let trials = trials(&decision);
            if decision.verdict() == Verdict::Deny {
                denied += 1;
            }
            text += &format!(
                "Step {}, on {}:\n",
                quoted(&step.name),
                wording::queues(&job.queues)
            );
            text += &with_trials(&explanation, &trials);
            text += "\n";
            let mut json = explanation.json(&decision);
            json["step"] = json!(step);
            json["queues"] = json!(job.queues);
            json["trials"] = json!(trials);
            steps.push(json);
        }

        let (verdict, status) = match denied {
            0 => (Verdict::Allow, Status::Success),
            _ => (Verdict::Deny, Status::Denied),
        };
        let mut summary = format!(
            "{}: {} allowed, {denied} denied",
            count(total, "job"),
            total - denied
        );
        if !synthetic::job::names_source(description) {
            summary += " (assuming --source ui)";
        }
        match self.format {
            Format::Text => output::print(&format!("{text}{summary}\n"))?,
            Format::Json => output::print_json(&json!({
                "decision": verdict.word(),
                "rules": [],
                "reason": summary,
                "steps": steps,
            }))?,
        }
        Ok(status)
    }
}
