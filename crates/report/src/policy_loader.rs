//! Loads a policy for any command but `hook`: with its places, and with its mistakes in words.

use std::fmt;
use std::path::Path;

use anyhow::Result;
use buildkite_gate_core::policy::{self, Audit, Problem};
use buildkite_gate_enforce::input::{Accept, Mistakes, PolicyFile, PolicySource};

use crate::diagnostic::{self, Diagnostic};
use crate::problem;

/// The error of a policy that could be read but has mistakes.
#[derive(Debug)]
pub struct InvalidPolicy {
    /// Its errors, of which there is at least one, and its warnings.
    pub diagnostics: Vec<Diagnostic>,
    /// Whether a later release might know what this one objects to.
    pub has_unknown_key: bool,
    /// The text that the diagnostics point into.
    pub source: PolicySource,
}

/// Reads and loads a policy. If it can be read but has errors, the error is an [`InvalidPolicy`].
pub fn read(path: &Path, accept: Accept) -> Result<PolicyFile> {
    load(PolicySource::read(path, accept)?)
}

/// Loads a policy that is not at `path` yet, as if it were.
pub fn parse(bytes: Vec<u8>, path: &Path) -> Result<PolicyFile> {
    load(PolicySource::new(bytes, path)?)
}

fn load(source: PolicySource) -> Result<PolicyFile> {
    let loaded = policy::load_with_places(&source.text());
    PolicyFile::new(loaded, source).map_err(|mistakes| InvalidPolicy::of(&mistakes).into())
}

/// Where an invalid policy wants decisions recorded, as far as that part of it can be read.
pub(crate) fn audit_of_invalid(source: &PolicySource) -> Audit {
    policy::load_audit_alone(&source.text())
}

impl InvalidPolicy {
    pub(crate) fn of(mistakes: &Mistakes) -> Self {
        let mut problems = mistakes.list.iter().map(|mistake| &mistake.problem);
        Self {
            has_unknown_key: problems.any(|problem| matches!(problem, Problem::UnknownKey(..))),
            diagnostics: problem::diagnostics(mistakes.list.clone()),
            source: mistakes.source.clone(),
        }
    }

    pub(crate) fn errors(&self) -> impl Iterator<Item = &Diagnostic> {
        self.diagnostics
            .iter()
            .filter(|diagnostic| diagnostic.is_error())
    }

    /// The first error with its line and fix, to follow "is invalid".
    pub fn first_error(&self) -> String {
        let Some(first) = self.errors().next() else {
            return String::new();
        };
        let line = diagnostic::line_of(&self.source.text(), first.span.start);
        format!(": line {line}: {}; {}", first.title, first.fix)
    }
}

impl fmt::Display for InvalidPolicy {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(
            formatter,
            "the policy {} is invalid{}",
            self.source.name(),
            self.first_error()
        )
    }
}

impl std::error::Error for InvalidPolicy {}
