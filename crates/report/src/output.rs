//! Errors and warnings, on standard error.

use std::io::{self, IsTerminal};

pub use buildkite_gate_enforce::stderr::{say, warn};

use crate::policy_loader::InvalidPolicy;
use crate::text;

/// Whether the stream is a terminal, and `NO_COLOR` is unset or empty.
pub fn wants_color(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// Writes an error and its causes to standard error, or the diagnostics of an [`InvalidPolicy`].
pub fn error(error: &anyhow::Error) {
    match error.downcast_ref() {
        Some(invalid) => diagnose(invalid),
        None => say(&format!(
            "buildkite-gate: {}\n",
            text::plain(&format!("{error:#}"))
        )),
    }
}

pub(crate) fn diagnose(invalid: &InvalidPolicy) {
    let name = invalid.source.name();
    let source = invalid.source.text();
    let color = wants_color(&io::stderr());
    for diagnostic in invalid.errors() {
        say(&diagnostic.render(&name, &source, color));
    }
    let errors = text::count(invalid.errors().count(), "error");
    say(&format!(
        "buildkite-gate: the policy {name} is invalid: {errors}\n"
    ));
}
