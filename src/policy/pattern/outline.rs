//! The fast path. A glob's outline is a few patterns with no wildcard but `*`, which together
//! match all that the glob does. Only a value that fits an inexact outline needs the real glob.

use super::Case;
use crate::policy::problem::Problem;

/// Deeper braces than this can exceed the limits of globset's regex engine, which then panics.
pub const DEEPEST_BRACES: usize = 32;
const MOST_ALTERNATIVES: usize = 32;

pub struct Outline {
    pub alternatives: Vec<String>,
    /// Whether it matches nothing but what the glob does.
    pub is_exact: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Piece {
    Plain(char),
    Escaped(char),
    Star,
    /// `?` or `[…]`, which match one byte.
    OneByte,
    /// A `[…]` with a character of several bytes, which it would never match.
    WideClass,
    Open,
    Or,
    Close,
}

impl Outline {
    /// `glob` has passed globset's syntax check.
    pub fn of(glob: &str) -> Result<Self, Problem> {
        let pieces = pieces(glob);
        let mut depth = 0_usize;
        for piece in &pieces {
            match piece {
                Piece::WideClass => return Err(Problem::WideClass),
                Piece::Open if depth == DEEPEST_BRACES => return Err(Problem::BracesTooDeep(DEEPEST_BRACES)),
                Piece::Open => depth += 1,
                Piece::Close => depth = depth.saturating_sub(1),
                _ => {}
            }
        }
        let is_exact = !pieces.iter().any(|piece| matches!(piece, Piece::OneByte | Piece::Escaped('*')));
        // `**` and `[:alpha:]` have rules of their own, which are left to globset.
        let is_simple = !glob.contains("**") && !glob.contains("[:");
        Ok(match is_simple.then(|| expand(&mut pieces.into_iter())).flatten() {
            Some(alternatives) => Self { alternatives, is_exact },
            None => {
                let start = glob.split(['*', '?', '[', '{', '\\']).next().unwrap_or_default();
                Self { alternatives: vec![format!("{start}*")], is_exact: false }
            }
        })
    }
}

pub fn pieces(glob: &str) -> Vec<Piece> {
    let mut pieces = Vec::with_capacity(glob.len());
    let mut chars = glob.chars();
    let mut depth = 0_usize;
    while let Some(c) = chars.next() {
        pieces.push(match c {
            '\\' => Piece::Escaped(chars.next().unwrap_or('\\')),
            '*' => Piece::Star,
            '?' => Piece::OneByte,
            '[' => {
                // A `]` that comes first is a member of the class.
                let mut members = chars.as_str().strip_prefix(['!', '^']).unwrap_or(chars.as_str()).chars();
                let first = members.next().unwrap_or_default();
                let (others, rest) = members.as_str().split_once(']').unwrap_or_default();
                chars = rest.chars();
                if first.is_ascii() && others.is_ascii() { Piece::OneByte } else { Piece::WideClass }
            }
            '{' => {
                depth += 1;
                Piece::Open
            }
            '}' => {
                depth = depth.saturating_sub(1);
                Piece::Close
            }
            ',' if depth > 0 => Piece::Or,
            c => Piece::Plain(c),
        });
    }
    pieces
}

/// The alternatives up to the next unmatched `}`, or `None` if they are too many.
fn expand(pieces: &mut impl Iterator<Item = Piece>) -> Option<Vec<String>> {
    let mut done = Vec::new();
    let mut current = vec![String::new()];
    while let Some(piece) = pieces.next() {
        match piece {
            Piece::Plain(c) | Piece::Escaped(c) => current.iter_mut().for_each(|text| text.push(c)),
            Piece::Star | Piece::OneByte | Piece::WideClass => current.iter_mut().for_each(|text| text.push('*')),
            Piece::Open => {
                let ends = expand(pieces)?;
                current =
                    current.iter().flat_map(|start| ends.iter().map(move |end| format!("{start}{end}"))).collect();
            }
            Piece::Or => done.append(&mut std::mem::replace(&mut current, vec![String::new()])),
            Piece::Close => break,
        }
        if done.len() + current.len() > MOST_ALTERNATIVES {
            return None;
        }
    }
    done.append(&mut current);
    Some(done)
}

#[inline(always)]
pub fn equal(a: &[u8], b: &[u8], case: Case) -> bool {
    match case {
        Case::Sensitive => a == b,
        Case::Ignored => a.len() == b.len() && a.iter().zip(b).rev().all(|(a, b)| a.eq_ignore_ascii_case(b)),
    }
}

/// Matches a pattern whose only wildcard is `*`, in time linear in the value.
pub fn stars_match(pattern: &str, value: &str, case: Case) -> bool {
    let (pattern_bytes, value_bytes) = (pattern.as_bytes(), value.as_bytes());
    let is_star = |&byte: &u8| byte == b'*';
    let (Some(first), Some(last)) = (pattern_bytes.iter().position(is_star), pattern_bytes.iter().rposition(is_star))
    else {
        return equal(pattern_bytes, value_bytes, case);
    };
    let (start, middle, end) = (&pattern_bytes[..first], &pattern[first..last], &pattern_bytes[last + 1..]);
    let Some(end_at) = value.len().checked_sub(end.len()).filter(|&at| at >= first) else {
        return false;
    };
    if !equal(start, &value_bytes[..first], case) || !equal(end, &value_bytes[end_at..], case) {
        return false;
    }
    middle.is_empty()
        || value.get(first..end_at).is_some_and(|inner| match case {
            Case::Sensitive => occur_in_order(middle, inner),
            Case::Ignored => occur_in_order(&middle.to_ascii_lowercase(), &inner.to_ascii_lowercase()),
        })
}

fn occur_in_order(parts: &str, value: &str) -> bool {
    parts.split('*').try_fold(value, |rest, part| Some(rest.split_once(part)?.1)).is_some()
}
