//! A policy together with the file that it came from.

use std::borrow::Cow;
use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use jiff::Timestamp;

use super::diagnostic::{self, Diagnostic};
use super::{Audit, Policy, load};
use crate::input::{self, Accept, Contents};
use crate::job::listing::CLOCK_SKEW;
use crate::text;

pub struct PolicyFile {
    pub policy: Policy,
    /// Those that loading alone finds; [`super::lint`] has more.
    pub warnings: Vec<Diagnostic>,
    pub source: Source,
}

/// The error of a policy that could be read but has mistakes.
#[derive(Debug)]
pub struct Invalid {
    pub diagnostics: Vec<Diagnostic>,
    pub source: Source,
}

#[derive(Debug)]
pub struct Source {
    path: PathBuf,
    bytes: Vec<u8>,
    modified: Option<Timestamp>,
}

impl PolicyFile {
    pub fn read(path: &Path, accept: Accept) -> Result<Self> {
        let unreadable = || format!("cannot read the policy {}", text::path(path));
        let Contents { bytes, metadata, .. } = input::read(path, input::POLICY, accept).with_context(unreadable)?;
        let loaded = load(&input::decode(&bytes).with_context(unreadable)?);
        let source = Source {
            path: path.to_owned(),
            bytes,
            modified: metadata.modified().ok().and_then(|time| time.try_into().ok()),
        };
        match loaded {
            Ok((policy, warnings)) => Ok(Self { policy, warnings, source }),
            Err(diagnostics) => Err(Invalid { diagnostics, source }.into()),
        }
    }

    /// A clock that was set back would revive expired grants. The policy's own date is the one
    /// sign of that which no job can forge.
    pub fn check_clock(&self, now: Timestamp) -> Result<()> {
        if let Some(modified) = self.source.modified.filter(|modified| modified.duration_since(now) > CLOCK_SKEW)
            && (self.policy.has_times() || self.policy.directory.is_some())
        {
            bail!(
                "the policy depends on the time, and this host's clock, at {now:.0}, is behind the policy's last change at {modified:.0}; set the clock, or `touch` the policy"
            );
        }
        Ok(())
    }
}

impl Source {
    /// The path, fit to print.
    pub fn name(&self) -> String {
        text::path(&self.path)
    }

    pub fn text(&self) -> Cow<'_, str> {
        input::decode(&self.bytes).unwrap_or_default()
    }

    /// As `sha256sum` prints it.
    pub fn sha256(&self) -> String {
        text::sha256(&self.bytes)
    }

    /// A path in the policy starts from the policy's folder: a job chooses the working directory.
    pub fn resolve(&self, path: &Path) -> PathBuf {
        self.path.parent().unwrap_or(&self.path).join(path)
    }
}

impl Invalid {
    pub fn errors(&self) -> impl Iterator<Item = &Diagnostic> {
        self.diagnostics.iter().filter(|diagnostic| diagnostic.is_error())
    }

    /// Where the policy wants decisions recorded, as far as that part of it can be read.
    pub fn audit(&self) -> Audit {
        load::audit_alone(&self.source.text())
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "the policy {} is invalid", self.source.name())?;
        if let Some(first) = self.errors().next() {
            let line = diagnostic::line_of(&self.source.text(), first.span.start);
            write!(formatter, ": line {line}: {}; {}", first.title, first.mend)?;
        }
        Ok(())
    }
}

impl std::error::Error for Invalid {}
