//! Patterns, which are globs over a whole value.
//!
//! The `globset` crate defines what a glob means: `*` is any text, `?` and `[a-z]` are one byte,
//! `{a,b}` is either, and `\` makes the next character plain. Compiling a glob costs more than the
//! rest of a small decision, so the simple ones are matched directly. Tests hold that fast path
//! against `globset` itself.

mod braces;
mod command;
mod glob;
pub(super) mod kind;
mod matcher;
mod outline;
mod plugin;
mod repository;
mod stars;
mod token;

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

pub(super) use braces::addresses_in;
pub use braces::{MAX_ADDRESSES, spell_out_braces};
pub use command::is_plain_word;
use glob::FullGlob;
pub use glob::LetterCase;
pub use kind::{PatternKind, is_json_list};
pub use matcher::{Matcher, WORK_LIMIT, WorkLimit};
pub use plugin::{PluginParts, PluginPattern};
pub use repository::{RepositoryPattern, Schemes};

use super::Problem;
use crate::text::has_any;

/// A glob or a plain text. [`Matcher`] holds it against a job's values.
#[derive(Clone)]
pub struct Pattern {
    /// As messages show it.
    text: Arc<str>,
    case: LetterCase,
    form: Form,
}

#[derive(Clone)]
enum Form {
    /// Every character stands for itself.
    Literal,
    /// The same, except for `*`.
    Stars,
    /// Any other glob.
    Full(Arc<FullGlob>),
}

impl Pattern {
    /// A pattern in which every character stands for itself.
    pub fn literal(text: &str, case: LetterCase) -> Self {
        Self {
            text: text.into(),
            case,
            form: Form::Literal,
        }
    }

    /// Reads a glob.
    ///
    /// # Errors
    ///
    /// Fails if the glob is malformed.
    pub fn glob(text: &str, case: LetterCase) -> Result<Self, Problem> {
        let has_star = text.contains('*');
        let has_more_than_stars = has_any(text, b"?[{}\\") || (has_star && text.contains("**"));
        let form = if has_more_than_stars {
            Form::Full(Arc::new(FullGlob::parse(text, case)?))
        } else if has_star {
            Form::Stars
        } else {
            Form::Literal
        };
        Ok(Self {
            text: text.into(),
            case,
            form,
        })
    }

    /// The pattern as messages show it.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Whether it tells upper from lower case.
    pub fn case(&self) -> LetterCase {
        self.case
    }

    /// Whether every character stands for itself.
    pub fn is_literal(&self) -> bool {
        matches!(self.form, Form::Literal)
    }

    /// Whether it is the `""` of `commands`, which stands for no command. No other list has one.
    pub fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    /// Whether it is `*`, which matches every value that is not empty.
    pub fn is_wildcard(&self) -> bool {
        !self.is_literal() && self.text.bytes().all(|byte| byte == b'*')
    }

    /// Whether it matches `value` without the help of a wildcard, as `{a,b*}` matches `a`.
    pub fn spells_out(&self, value: &str) -> bool {
        match &self.form {
            Form::Literal => *self.text == *value,
            Form::Stars => false,
            Form::Full(glob) => {
                let outline = &glob.outline;
                !value.contains('*')
                    && outline.is_exact
                    && outline.alternatives.iter().any(|text| text == value)
            }
        }
    }

    /// Matches with no limit on the work. Decisions never use this: it is for tools that examine a
    /// policy, with values that no job has chosen.
    pub fn matches(&self, value: &str) -> bool {
        Matcher::new(usize::MAX)
            .matches(self, value)
            .unwrap_or(false)
    }

    /// For such tools: `globset`'s regular expression for the pattern, unless it is literal.
    pub fn glob_regex(&self) -> Option<String> {
        match &self.form {
            Form::Literal => None,
            Form::Stars => glob::regex(&self.text, self.case).ok(),
            Form::Full(glob) => Some(glob.regex.clone()),
        }
    }

    /// For such tools: texts with no wildcard but `*`, which together match at least what the
    /// pattern does.
    pub fn outline(&self) -> Vec<&str> {
        match &self.form {
            Form::Literal | Form::Stars => vec![&self.text],
            Form::Full(glob) => glob
                .outline
                .alternatives
                .iter()
                .map(String::as_str)
                .collect(),
        }
    }

    /// About how much memory reading it took, in bytes.
    pub(super) fn cost(&self) -> usize {
        let of_text = 16 + self.text.len();
        match &self.form {
            Form::Literal | Form::Stars => of_text,
            Form::Full(glob) => {
                let outline = glob.outline.alternatives.iter();
                // `globset` takes 24 bytes for each character while it parses.
                500 + 25 * of_text
                    + glob.regex.len()
                    + outline.map(|text| 40 + text.len()).sum::<usize>()
            }
        }
    }

    /// All that decides what the pattern matches.
    fn identity(&self) -> (&str, LetterCase, bool) {
        let text = match &self.form {
            Form::Literal | Form::Stars => &*self.text,
            // In `users`, the glob has escapes that the shown text lacks.
            Form::Full(glob) => glob.regex.as_str(),
        };
        (text, self.case, self.is_literal())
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
