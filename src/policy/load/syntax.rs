//! Text to a TOML tree that remembers where each part stood.

use toml::de::Error;
use toml_parser::Source;
use toml_parser::lexer::TokenKind;

use super::groups::MOST_PATTERNS;
use super::reader::{MOST_ERRORS, Table};
use crate::policy::Span;
use crate::policy::diagnostic::{self, Diagnostic, line_of};
use crate::policy::problem::Problem;

/// A larger file reports only its first syntax error: each one costs the parser memory.
const LARGEST_RECOVERED: usize = 256 << 10;

pub fn parse(text: &str) -> Result<Table<'_>, Vec<Diagnostic>> {
    if let Some(span) = first_item_too_many(text) {
        return Err(vec![Problem::TooManyPatterns.at(span)]);
    }
    let first = match Table::parse(text) {
        Ok(table) => return Ok(table.into_inner()),
        Err(error) => error,
    };
    let mut errors = vec![first];
    if text.len() <= LARGEST_RECOVERED {
        errors.extend(Table::parse_recoverable(text).1.into_iter().take(MOST_ERRORS));
    }
    let mut diagnostics: Vec<_> = errors.iter().map(|error| diagnose(text, error)).collect();
    // A line's later errors follow from its first.
    diagnostic::sort(&mut diagnostics);
    diagnostics.dedup_by_key(|diagnostic| line_of(text, diagnostic.span.start));
    Err(diagnostics)
}

/// The tree takes some 250 bytes for each item of a list, so they are counted before it is built.
fn first_item_too_many(text: &str) -> Option<Span> {
    if text.len() <= MOST_PATTERNS * "'',".len() {
        return None;
    }
    let tokens = || Source::new(text).lex().filter(|token| token.kind() != TokenKind::Whitespace);
    let is_string = |kind: TokenKind| kind.encoding().is_some();
    let (_, item) = tokens()
        .zip(tokens().skip(1))
        .filter(|(before, token)| before.kind() != TokenKind::Equals && is_string(token.kind()))
        .nth(MOST_PATTERNS)?;
    Some(item.span().start()..item.span().end())
}

/// As much of the tree as can be read.
pub fn recover(text: &str) -> Option<Table<'_>> {
    let recovered = || (text.len() <= LARGEST_RECOVERED).then(|| Table::parse_recoverable(text).0.into_inner());
    parse(text).ok().or_else(recovered)
}

fn diagnose(text: &str, error: &Error) -> Diagnostic {
    let span = error.span().unwrap_or_default();
    let (before, after) = text.split_at(text.floor_char_boundary(span.start));
    let start = before.rfind('\n').map_or(0, |newline| newline + 1);
    let end = before.len() + after.find('\n').unwrap_or(after.len());
    let code = text.get(start..end).and_then(|line| line.split(" #").next()).unwrap_or_default();
    let is_odd = |c: char| "“”‘’„".contains(c) || !(c.is_ascii() || crate::text::is_visible(c));
    match code.char_indices().find(|&(_, c)| is_odd(c)) {
        Some((at, c)) => {
            let problem = if crate::text::is_visible(c) { Problem::CurlyQuotes } else { Problem::Invisible(c) };
            problem.at(start + at..start + at + c.len_utf8())
        }
        None => Problem::Syntax(error.message().to_owned()).at(span),
    }
}
