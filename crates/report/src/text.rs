//! Keeps text from a job or a user plain text, wherever it is written.

use buildkite_gate_core::text::MAX_VALUE_CHARS;
pub use buildkite_gate_enforce::text::{
    count, is_visible, path, plain, quoted, sha256, shell, truncate,
};

/// The most items of one list that a message shows.
const MAX_LIST_ITEMS: usize = 12;

/// Markdown that shows as this very text, with no link, tag or emphasis.
pub fn markdown(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in plain(text).chars() {
        match c {
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '&' => escaped += "&amp;",
            '\\' | '`' | '*' | '_' | '[' | ']' | '(' | '~' | '|' | '$' => escaped.extend(['\\', c]),
            c => escaped.push(c),
        }
    }
    escaped.replace("://", "\\://").replace("www.", "www\\.")
}

/// JSON on one line, in which no character could act on a terminal or pass for a line break.
pub fn json_line(value: &impl serde::Serialize) -> serde_json::Result<String> {
    Ok(visible_json(&serde_json::to_string(value)?))
}

/// `json`, with each character escaped that could act on a terminal.
pub fn visible_json(json: &str) -> String {
    let mut visible = String::with_capacity(json.len());
    for c in json.chars() {
        if is_visible(c) || c == '\n' {
            visible.push(c);
        } else {
            visible.extend(
                c.encode_utf16(&mut [0; 2])
                    .iter()
                    .map(|unit| format!("\\u{unit:04x}")),
            );
        }
    }
    visible
}

/// `"a", "b" and "c"`, cut short if it is long.
pub(crate) fn all_quoted(values: &[String]) -> String {
    list(values.iter().map(|value| quoted(value)), "and")
}

/// `a, b or c`, cut short if it is long.
pub fn list(items: impl IntoIterator<Item = String>, conjunction: &str) -> String {
    let mut items = items.into_iter();
    let mut shown: Vec<String> = items.by_ref().take(MAX_LIST_ITEMS).collect();
    // Counting would make every further item, only to drop it.
    let left = match items.size_hint() {
        (least, Some(most)) if least == most => least,
        _ => items.count(),
    };
    if left > 0 {
        shown.push(format!("{left} more"));
    }
    let mut text = shown.pop().unwrap_or_default();
    if !shown.is_empty() {
        text = format!("{} {conjunction} {text}", shown.join(", "));
    }
    text
}

/// The candidate that `word` is most likely a typo for.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word: String = word
        .trim()
        .chars()
        .take(MAX_VALUE_CHARS)
        .flat_map(char::to_lowercase)
        .collect();
    candidates
        .into_iter()
        .filter(|candidate| candidate.len() <= MAX_VALUE_CHARS)
        .map(|candidate| {
            (
                strsim::jaro_winkler(&word, &candidate.to_lowercase()),
                candidate,
            )
        })
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}
