//! Patterns: globset's globs, matched without compiling them wherever that gives the same answer.
//! Compiling one costs more than the rest of a small decision.

mod kind;
mod outline;
mod study;

use std::cell::OnceCell;
use std::ffi::OsStr;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::rc::Rc;

use globset::{Glob, GlobBuilder, GlobMatcher};

pub use kind::Kind;
use outline::Outline;
pub use study::literal_regex;

use super::problem::Problem;
use crate::job::Plugin;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Case {
    Sensitive,
    Ignored,
}

#[derive(Clone)]
pub struct Pattern {
    text: Rc<str>,
    case: Case,
    form: Form,
}

#[derive(Clone)]
enum Form {
    /// Every character stands for itself.
    Literal,
    /// The same, except for `*`.
    Stars,
    Glob(Rc<LazyGlob>),
}

struct LazyGlob {
    glob: Glob,
    outline: Outline,
    matcher: OnceCell<GlobMatcher>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct PluginPattern {
    pub location: Pattern,
    /// `None` covers every version.
    pub version: Option<Pattern>,
}

impl Pattern {
    pub fn literal(text: &str, case: Case) -> Self {
        Self { text: text.into(), case, form: Form::Literal }
    }

    /// Checks the glob's syntax, but does not compile it.
    pub fn glob(text: &str, case: Case) -> Result<Self, Problem> {
        let form = if text.bytes().any(|byte| b"?[{}\\".contains(&byte)) || text.contains("**") {
            let glob = build(text, case)?;
            Form::Glob(Rc::new(LazyGlob { glob, outline: Outline::of(text)?, matcher: OnceCell::new() }))
        } else if text.contains('*') {
            Form::Stars
        } else {
            Form::Literal
        };
        Ok(Self { text: text.into(), case, form })
    }

    /// An empty value matches no pattern, not even `*`.
    #[inline]
    pub fn matches(&self, value: &str) -> bool {
        !value.is_empty()
            && match &self.form {
                Form::Literal => outline::equal(self.text.as_bytes(), value.as_bytes(), self.case),
                Form::Stars => outline::stars_match(&self.text, value, self.case),
                Form::Glob(lazy) => lazy.outline.answer(value, self.case).unwrap_or_else(|| {
                    lazy.matcher.get_or_init(|| lazy.glob.compile_matcher()).is_match(OsStr::new(value))
                }),
            }
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn is_literal(&self) -> bool {
        matches!(self.form, Form::Literal)
    }

    /// Whether it is `*`, which every value that is not empty matches.
    pub fn is_wildcard(&self) -> bool {
        !self.is_literal() && self.text.bytes().all(|byte| byte == b'*')
    }

    fn identity(&self) -> (&str, Case, bool) {
        // In `users`, the text that is shown is not quite the glob.
        let text = if let Form::Glob(lazy) = &self.form { lazy.glob.glob() } else { &self.text };
        (text, self.case, self.is_literal())
    }
}

fn build(text: &str, case: Case) -> Result<Glob, Problem> {
    let mut builder = GlobBuilder::new(text);
    builder.case_insensitive(case == Case::Ignored).backslash_escape(true).empty_alternates(true);
    builder.build().map_err(|error| Problem::MalformedGlob(error.kind().to_string()))
}

impl PluginPattern {
    pub fn matches(&self, plugin: &Plugin) -> bool {
        plugin.location.known().is_some_and(|location| self.matches_parts(location, &plugin.version))
    }

    pub fn matches_parts(&self, location: &str, version: &str) -> bool {
        self.location.matches(location) && self.version.as_ref().is_none_or(|pattern| pattern.matches(version))
    }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Pattern {}

impl Hash for Pattern {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

impl fmt::Debug for Pattern {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.text.fmt(formatter)
    }
}

impl fmt::Display for PluginPattern {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.location.text())?;
        self.version.iter().try_for_each(|version| write!(formatter, "#{}", version.text()))
    }
}
