//! `validate`: a policy's errors and warnings.

use std::io;

use anyhow::Result;
use buildkite_gate_analysis::lint::{comes_with_time, lint_with, teams};
use buildkite_gate_core::policy::{Effect, Mode, Policy};
use buildkite_gate_enforce::Status;
use buildkite_gate_enforce::input::{Accept, PolicyFile, PolicySource, snapshot};
use buildkite_gate_report::diagnostic::{Diagnostic, Lines};
use buildkite_gate_report::policy_loader::InvalidPolicy;
use buildkite_gate_report::text::count;
use buildkite_gate_report::wording;
use clap::Args;
use jiff::Timestamp;
use serde_json::json;

use super::{Format, PolicyArg};
use crate::cli::output;

#[derive(Args)]
pub struct Validate {
    #[command(flatten)]
    policy: PolicyArg,
    /// Exit with status 1 if there is a warning, other than of a rule that has expired
    #[arg(long)]
    strict: bool,
    /// The form of the output
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

impl Validate {
    pub fn run(&self) -> Result<Status> {
        match self.policy.read() {
            Ok(file) => {
                let warnings = warnings(&file);
                self.report(&file.source, &warnings, Some(&file.policy))?;
                let mut faults = warnings.iter().filter(|warning| !comes_with_time(warning));
                Ok(Status::findings_if(self.strict && faults.next().is_some()))
            }
            Err(error) => {
                let invalid = error.downcast::<InvalidPolicy>()?;
                self.report(&invalid.source, &invalid.diagnostics, None)?;
                Ok(Status::CannotDecide)
            }
        }
    }

    fn report(
        &self,
        source: &PolicySource,
        diagnostics: &[Diagnostic],
        policy: Option<&Policy>,
    ) -> Result<()> {
        let (name, text) = (&source.name(), &*source.text());
        if self.format == Format::Json {
            let lines = Lines::of(text);
            let entry = |diagnostic: &Diagnostic| {
                json!({
                    "severity": if diagnostic.is_error() { "error" } else { "warning" },
                    "code": diagnostic.code,
                "line": lines.at(diagnostic.span.start),
                    "message": diagnostic.title,
                    "mend": diagnostic.fix,
                })
            };
            let diagnostics: Vec<_> = diagnostics.iter().map(entry).collect();
            return output::print_json(
                &json!({"file": name, "valid": policy.is_some(), "diagnostics": diagnostics}),
            );
        }

        let color = output::wants_color(&io::stderr());
        diagnostics
            .iter()
            .for_each(|diagnostic| output::say(&diagnostic.render(name, text, color)));
        let errors = diagnostics
            .iter()
            .filter(|diagnostic| diagnostic.is_error())
            .count();
        let mut summary = match policy {
            None => format!("{name} is invalid: {}", count(errors, "error")),
            Some(policy) => format!(
                "{name} is valid: {}, {}{}",
                count(policy.rules_that(Effect::Allow).count(), "allow rule"),
                count(policy.rules_that(Effect::Deny).count(), "deny rule"),
                match wording::audited_queues(policy) {
                    Some(queues) => format!(", in audit mode on {queues}"),
                    None if policy.mode == Mode::Audit => ", in audit mode".into(),
                    None => String::new(),
                }
            ),
        };
        if diagnostics.len() > errors {
            summary += &format!(", {}", count(diagnostics.len() - errors, "warning"));
        }
        output::print(&(summary + "\n"))
    }
}

fn warnings(file: &PolicyFile) -> Vec<Diagnostic> {
    let mut unknown_teams = Vec::new();
    // A policy is often validated away from the hosts that have its snapshot.
    if snapshot::path(file).is_some_and(|path| path.exists()) {
        match snapshot::read(file, Accept::Regular, |snapshot| {
            teams::unknown(&file.policy, snapshot)
        }) {
            Ok(unknown) => unknown_teams = unknown.unwrap_or_default(),
            Err(error) => output::warn(&format!("{error:#}")),
        }
    }
    let lints = lint_with(file, Timestamp::now(), unknown_teams);
    if let Some(why) = lints.undecided {
        output::say(&format!(
            "note: not every rule was checked for having an effect: {why}\n"
        ));
    }
    lints.warnings
}
