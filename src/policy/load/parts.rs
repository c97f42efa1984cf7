//! Cuts a long policy into parts that are TOML documents of their own. The parser's memory is then
//! used again for each, which spares a large policy most of its page faults.
//!
//! A cut can only mislead if it falls within a string or list, and then the part before it does not
//! parse; or if a later part adds to an earlier one's table, and then it has more than [`LISTS`].
//! Either way, and on any other error, the policy is read again in one piece.

use crate::policy::keys::{Key, TopKey};

pub const SIZE: usize = 2048;
/// The keys that a part after the first may have, and the first may not.
pub const LISTS: [TopKey; 3] = [TopKey::Allow, TopKey::Deny, TopKey::Test];

/// What comes before the first of these lists, and the later parts with their offsets.
pub fn split(text: &str, size: usize) -> (&str, Vec<(usize, &str)>) {
    let starts_list = |line: &str| {
        let name = line.strip_prefix("[[").and_then(|rest| rest.split([']', '\n']).next());
        name.is_some_and(|name| LISTS.iter().any(|key| key.name() == name))
    };
    let next_cut = |from: usize| {
        let from = text.ceil_char_boundary(from);
        let mut line_starts = text[from..].match_indices('\n').map(|(newline, _)| from + newline + 1);
        line_starts.find(|&start| starts_list(&text[start..])).unwrap_or(text.len())
    };
    let (head, mut parts) = (&text[..next_cut(0)], Vec::new());
    let mut start = head.len();
    while start < text.len() {
        let end = next_cut(start.saturating_add(size));
        parts.push((start, &text[start..end]));
        start = end;
    }
    (head, parts)
}
