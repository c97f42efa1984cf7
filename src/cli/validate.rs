//! `validate`: a policy's errors and warnings.

use std::io;

use anyhow::Result;
use clap::Args;
use jiff::Timestamp;
use serde_json::json;

use super::{Format, PolicyArg, Status, output};
use crate::policy::diagnostic::{Diagnostic, line_of};
use crate::policy::{Effect, Invalid, Mode, Policy, Source, lint};
use crate::text::count;

#[derive(Args)]
pub struct Validate {
    #[command(flatten)]
    policy: PolicyArg,
    /// Exit with status 1 if there is a warning
    #[arg(long)]
    strict: bool,
    /// The form of the output
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

impl Validate {
    pub fn run(&self) -> Result<Status> {
        match self.policy.read() {
            Ok(mut file) => {
                file.warnings.extend(lint::warnings(&file.policy, Timestamp::now()));
                file.warnings.sort_by_key(|warning| warning.span.start);
                self.report(&file.source, &file.warnings, Some(&file.policy))?;
                Ok(Status::findings_if(self.strict && !file.warnings.is_empty()))
            }
            Err(error) => {
                let invalid = error.downcast::<Invalid>()?;
                self.report(&invalid.source, &invalid.diagnostics, None)?;
                Ok(Status::CannotDecide)
            }
        }
    }

    fn report(&self, source: &Source, diagnostics: &[Diagnostic], policy: Option<&Policy>) -> Result<()> {
        let (name, text) = (&source.name(), &*source.text());
        if self.format == Format::Json {
            let entry = |diagnostic: &Diagnostic| {
                json!({
                    "severity": if diagnostic.is_error() { "error" } else { "warning" },
                    "line": line_of(text, diagnostic.span.start),
                    "message": diagnostic.title,
                    "mend": diagnostic.mend,
                })
            };
            let diagnostics: Vec<_> = diagnostics.iter().map(entry).collect();
            return output::print_json(&json!({"file": name, "valid": policy.is_some(), "diagnostics": diagnostics}));
        }

        let color = output::wants_color(&io::stderr());
        diagnostics.iter().for_each(|diagnostic| output::say(&diagnostic.render(name, text, color)));
        let errors = diagnostics.iter().filter(|diagnostic| diagnostic.is_error()).count();
        let mut summary = match policy {
            None => format!("{name} is invalid: {}", count(errors, "error")),
            Some(policy) => format!(
                "{name} is valid: {}, {}{}",
                count(policy.rules_that(Effect::Allow).count(), "allow rule"),
                count(policy.rules_that(Effect::Deny).count(), "deny rule"),
                if policy.mode == Mode::Audit { ", in audit mode" } else { "" }
            ),
        };
        if diagnostics.len() > errors {
            summary += &format!(", {}", count(diagnostics.len() - errors, "warning"));
        }
        output::print(&(summary + "\n"))
    }
}
