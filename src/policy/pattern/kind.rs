//! How the text of a pattern is read for each kind of fact. What could never match is refused,
//! because a dead deny rule fails open.

use super::outline::{Piece, pieces};
use super::{Case, Pattern};
use crate::job::source;
use crate::policy::problem::Problem;
use crate::text;

const LONGEST_PATTERN: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Team,
    User,
    Pipeline,
    Queue,
    Cluster,
    Source,
    Ref,
    Repository,
    Plugin,
    Command,
    Value,
    VariableName,
}

impl Kind {
    /// Spaces around a pattern mean nothing, except in a variable's value.
    pub fn trim(self, text: &str) -> &str {
        if self == Self::Value { text } else { text.trim() }
    }

    pub(super) fn check(self, text: &str) -> Result<&str, Problem> {
        let text = self.trim(text);
        let is_free_text = matches!(self, Self::Command | Self::Value);
        if text.is_empty() {
            return Err(Problem::EmptyPattern);
        }
        if text.len() > LONGEST_PATTERN {
            return Err(Problem::PatternTooLong);
        }
        // `! grep …` is a shell command.
        if text.starts_with('!') && !(self == Self::Command && text.starts_with("! ")) {
            return Err(Problem::Negation);
        }
        if !is_free_text && !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            if text.contains(['“', '”']) || text.starts_with(['‘', '’']) {
                return Err(Problem::CurlyQuotes);
            }
            if let Some(c) = text.chars().find(|&c| !text::is_visible(c)) {
                return Err(Problem::Invisible(c));
            }
        }
        Ok(text)
    }
}

impl Pattern {
    pub fn parse(text: &str, kind: Kind) -> Result<Self, Problem> {
        let text = kind.check(text)?;
        match kind {
            Kind::Team | Kind::Pipeline | Kind::Queue => name(text, kind, Case::Ignored),
            Kind::Ref => name(text, kind, Case::Sensitive),
            Kind::User => name(&with_plain_brackets(text), kind, Case::Ignored).map(|mut pattern| {
                pattern.text = text.into();
                pattern
            }),
            Kind::Cluster | Kind::Repository | Kind::Plugin => Self::glob(text, Case::Ignored),
            Kind::Source => match source::ALL.iter().find(|word| word.eq_ignore_ascii_case(text)) {
                Some(word) => Ok(Self::literal(word, Case::Ignored)),
                None => Err(Problem::unknown_word("source", text, source::ALL)),
            },
            Kind::Command => Ok(Self::literal(text, Case::Sensitive)),
            Kind::Value => Self::glob(text, Case::Sensitive),
            Kind::VariableName if text.contains('=') => Err(Problem::AssignmentAsName),
            Kind::VariableName => name(text, kind, Case::Sensitive),
        }
    }
}

fn name(text: &str, kind: Kind, case: Case) -> Result<Pattern, Problem> {
    let pattern = Pattern::glob(text, case)?;
    check_one_name(text, kind).map(|()| pattern)
}

/// Catches a display name, or several names in one string.
pub(super) fn check_one_name(text: &str, kind: Kind) -> Result<(), Problem> {
    if !text.bytes().any(|byte| b" ,:".contains(&byte)) {
        return Ok(());
    }
    let is_slug = matches!(kind, Kind::Team | Kind::Pipeline);
    let pieces = pieces(text);
    let has = |c| pieces.contains(&Piece::Plain(c)) || pieces.contains(&Piece::Escaped(c));
    if pieces.contains(&Piece::Plain(',')) {
        Err(Problem::Separator(',', text.to_owned()))
    } else if has(' ') && is_slug {
        Err(Problem::DisplayName(text.to_owned()))
    } else if has(' ') {
        Err(Problem::Separator(' ', text.to_owned()))
    } else if has(':') && is_slug {
        Err(Problem::Separator(':', text.to_owned()))
    } else {
        Ok(())
    }
}

/// Bots have addresses such as `dependabot[bot]@…`.
fn with_plain_brackets(text: &str) -> String {
    let mut glob = String::with_capacity(text.len());
    let mut escaped = false;
    for c in text.chars() {
        if c == '[' && !escaped {
            glob.push('\\');
        }
        escaped = c == '\\' && !escaped;
        glob.push(c);
    }
    glob
}
