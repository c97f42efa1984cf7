//! Patterns: globset's globs, matched without compiling them wherever that gives the same answer.
//! Compiling one costs more than the rest of a small decision.

mod address;
mod kind;
mod matcher;
mod outline;
mod study;

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use globset::{Glob, GlobBuilder};
use regex_automata::hybrid::dfa::DFA;
use regex_automata::nfa::thompson;
use regex_automata::util::syntax;

pub use address::{PluginPattern, RepositoryPattern, Schemes};
pub use kind::Kind;
pub use matcher::{Matcher, WORK_LIMIT, WorkLimit};
use outline::Outline;
pub use study::literal_regex;

use super::problem::Problem;

/// The most memory that the states of one automaton may take, in bytes.
const LARGEST_AUTOMATON: usize = 32 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Case {
    Sensitive,
    Ignored,
}

#[derive(Clone)]
pub struct Pattern {
    text: Arc<str>,
    case: Case,
    form: Form,
}

#[derive(Clone)]
enum Form {
    /// Every character stands for itself.
    Literal,
    /// The same, except for `*`.
    Stars,
    Glob(Arc<FullGlob>),
}

/// A glob with more than `*` in it.
struct FullGlob {
    glob: Glob,
    outline: Outline,
    dfa: OnceLock<Option<DFA>>,
}

impl FullGlob {
    /// The automaton for globset's translation of the glob, compiled on first use. Globset's own
    /// matcher cannot be stopped, whereas this is run a byte at a time.
    fn dfa(&self) -> Option<&DFA> {
        let compile = || {
            // Clearing a full cache would renumber its states, so a full cache is an error instead.
            let config = DFA::config().cache_capacity(LARGEST_AUTOMATON).minimum_cache_clear_count(Some(0));
            DFA::builder()
                .configure(config)
                .syntax(syntax::Config::new().utf8(false).dot_matches_new_line(true))
                .thompson(thompson::Config::new().utf8(false))
                .build(self.glob.regex())
                .ok()
        };
        self.dfa.get_or_init(compile).as_ref()
    }
}

impl Pattern {
    pub fn literal(text: &str, case: Case) -> Self {
        Self { text: text.into(), case, form: Form::Literal }
    }

    /// Checks the glob's syntax, but does not compile it.
    pub fn glob(text: &str, case: Case) -> Result<Self, Problem> {
        let form = if text.bytes().any(|byte| b"?[{}\\".contains(&byte)) || text.contains("**") {
            let glob = build(text, case)?;
            Form::Glob(Arc::new(FullGlob { glob, outline: Outline::of(text)?, dfa: OnceLock::new() }))
        } else if text.contains('*') {
            Form::Stars
        } else {
            Form::Literal
        };
        Ok(Self { text: text.into(), case, form })
    }

    /// Matches with no limit on the work, so it is only for values that no job has chosen.
    pub fn matches(&self, value: &str) -> bool {
        Matcher::new(usize::MAX).matches(self, value).unwrap_or(false)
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
