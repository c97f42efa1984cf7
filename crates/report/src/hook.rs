//! Records what a hook has ruled, and tells the job's log and the build's page.

use std::cell::OnceCell;
use std::path::PathBuf;

use anyhow::Result;
use buildkite_gate_core::policy::Audit;
use buildkite_gate_enforce::input::{Mistakes, PolicySource};
use buildkite_gate_enforce::ruling::Ruling;
use buildkite_gate_enforce::{ForReport, Hook, Reporter};
use buildkite_gate_enforce::{Phase, Status};

use crate::audit::{AuditLog, Record};
use crate::policy_loader::{self, InvalidPolicy};
use crate::trial::Trial;
use crate::{Explanation, annotation, hold, output, text, title};

/// The reporter of one run of a hook.
pub struct HookReporter<'a> {
    hook: &'a Hook,
    /// With `--no-record`, there is no record and no annotation.
    is_quiet: bool,
    syslog_socket: PathBuf,
    /// It is kept for a second record, which then leaves out the places that have failed.
    log: Option<AuditLog>,
    /// The record and the log both want these.
    trials: OnceCell<Vec<Trial>>,
}

impl<'a> HookReporter<'a> {
    /// With `is_quiet`, it writes no record and posts no annotation.
    pub fn new(hook: &'a Hook, is_quiet: bool, syslog_socket: PathBuf) -> Self {
        Self {
            hook,
            is_quiet,
            syslog_socket,
            log: None,
            trials: OnceCell::new(),
        }
    }

    /// The build's page gets a warning of whatever enforcing would change.
    fn tell_of_admission(&self, ruling: &Ruling, explanation: &Explanation, report: &ForReport) {
        const TITLE: &str = "buildkite-gate let a job run";
        output::say(&explanation.text());
        if !ruling.is_enforced()
            && self.hook.phase == Phase::Environment
            && !explanation.reasons.is_empty()
        {
            self.annotate(report, "warning", TITLE, explanation);
        }
        for trial in self.trials.get_or_init(|| trials(report)) {
            output::say(&trial.explanation.text());
            if !trial.would_admit() || !trial.explanation.reasons.is_empty() {
                self.annotate(report, "warning", TITLE, &trial.explanation);
            }
        }
    }

    fn tell_of_refusal(&self, ruling: &Ruling, explanation: &Explanation, report: &ForReport) {
        // `+++` opens a section of a job's log. The agent's own log has no sections.
        let section = if self.hook.phase == Phase::PreBootstrap {
            ""
        } else {
            "+++ "
        };
        output::say(&format!(
            "{section}{}\n{}",
            title(ruling, "this job"),
            explanation.text()
        ));
        let style = if ruling.is_enforced() {
            "error"
        } else {
            "warning"
        };
        self.annotate(report, style, &title(ruling, "a job"), explanation);
    }

    fn annotate(&self, report: &ForReport, style: &str, title: &str, explanation: &Explanation) {
        if self.is_quiet {
            return;
        }
        let variables = report.job.map(|job| &job.variables);
        if let Err(error) = annotation::post(self.hook.phase, variables, style, title, explanation)
        {
            output::warn(&format!("cannot annotate the build: {error:#}"));
        }
    }
}

impl Reporter for HookReporter<'_> {
    fn record(&mut self, ruling: &Ruling, report: &ForReport) -> Result<()> {
        let Some((audit, source)) = where_to_record(ruling, report) else {
            return Ok(());
        };
        if self.is_quiet || !audit.is_on() {
            return Ok(());
        }
        let explanation = Explanation::of_ruling(ruling, report);
        let mut record = Record::of(ruling, report, &explanation, source.sha256());
        record.held_until = hold::until(&self.hook.policy, &record.policy_sha256);
        record.trials = self.trials.get_or_init(|| trials(report));

        let log = self
            .log
            .get_or_insert_with(|| AuditLog::new(&audit, source, &self.syslog_socket));
        let failures = log.write(&record);
        for failure in &failures {
            output::warn(&format!("{failure:#}"));
        }
        match failures.into_iter().next() {
            Some(failure) => Err(failure),
            None => Ok(()),
        }
    }

    fn tell(&mut self, ruling: &Ruling, report: &ForReport) {
        let mut explanation = Explanation::of_ruling(ruling, report);
        if ruling.status() == Status::Success {
            return self.tell_of_admission(ruling, &explanation, report);
        }
        if let Ok(decision) = ruling.outcome() {
            explanation.add_advice(decision, &text::path(&self.hook.policy));
        }
        self.tell_of_refusal(ruling, &explanation, report);
        if let Some(mistakes) = mistakes(ruling) {
            output::diagnose(&InvalidPolicy::of(mistakes));
        }
    }
}

/// An invalid policy is recorded too, as far as its `[audit]` can be read.
fn where_to_record<'r>(
    ruling: &'r Ruling,
    report: &'r ForReport,
) -> Option<(Audit, &'r PolicySource)> {
    if let Some(file) = report.file {
        return Some((file.policy.audit.clone(), &file.source));
    }
    let source = &mistakes(ruling)?.source;
    Some((policy_loader::audit_of_invalid(source), source))
}

fn mistakes<'r>(ruling: &'r Ruling) -> Option<&'r Mistakes> {
    ruling.outcome().err()?.downcast_ref()
}

fn trials(report: &ForReport) -> Vec<Trial> {
    let mut trials = Vec::new();
    let (Some(file), Some(job)) = (report.file, report.job) else {
        return trials;
    };
    for (rule, checked) in &report.trials {
        match checked {
            Ok(evidence) => trials.extend(Trial::of(&file.policy, rule, job, evidence, report.now)),
            Err(error) => trials.push(Trial::of_error(rule, error)),
        }
    }
    trials
}
