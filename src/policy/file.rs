//! A policy together with the file that it came from.

use std::fmt;
use std::path::Path;

use anyhow::{Context, Result};

use super::diagnostic::{self, Diagnostic};
use super::{Policy, load};
use crate::input::{self, Accept};
use crate::text;

pub struct PolicyFile {
    pub policy: Policy,
    /// Those that loading alone finds; [`super::lint`] has more.
    pub warnings: Vec<Diagnostic>,
    /// The path, fit to print.
    pub name: String,
    pub text: String,
}

/// The error of a policy that could be read but has mistakes.
#[derive(Debug)]
pub struct Invalid {
    pub name: String,
    pub text: String,
    pub diagnostics: Vec<Diagnostic>,
}

impl PolicyFile {
    pub fn read(path: &Path, accept: Accept) -> Result<Self> {
        let name = text::path(path);
        let unreadable = || format!("cannot read the policy {name}");
        let contents = input::read(path, input::POLICY, accept).with_context(unreadable)?;
        let text = input::decode(contents.bytes).with_context(unreadable)?;
        match load(&text) {
            Ok((policy, warnings)) => Ok(Self { policy, warnings, name, text }),
            Err(diagnostics) => Err(Invalid { name, text, diagnostics }.into()),
        }
    }
}

impl Invalid {
    pub fn errors(&self) -> impl Iterator<Item = &Diagnostic> {
        self.diagnostics.iter().filter(|diagnostic| diagnostic.is_error())
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "the policy {} is invalid", self.name)?;
        if let Some(first) = self.errors().next() {
            let line = diagnostic::line_of(&self.text, first.span.start);
            write!(formatter, ": line {line}: {}; {}", first.title, first.mend)?;
        }
        Ok(())
    }
}

impl std::error::Error for Invalid {}
