//! Makes text from a job or a policy safe to put into a message.

/// The most characters of one value that a message shows.
pub const MAX_VALUE_CHARS: usize = 200;

/// Whether `c` prints as itself. Control, invisible and direction-changing characters do not.
pub fn is_visible(c: char) -> bool {
    if c.is_ascii() {
        return !c.is_ascii_control();
    }
    // The standard library knows which characters print: `escape_debug` leaves them alone. It
    // escapes an accent only at the start of a text, hence the space.
    format!(" {c}").escape_debug().nth(1) == Some(c)
}

/// Whether `text` has any of these ASCII characters. It is many times as fast as a search for all at once.
pub(crate) fn has_any(text: &str, characters: &[u8]) -> bool {
    characters.iter().any(|byte| text.as_bytes().contains(byte))
}

/// The part of `text` before the first `separator`, or all of it if it has none.
pub fn before(text: &str, separator: char) -> &str {
    match text.split_once(separator) {
        Some((start, _)) => start,
        None => text,
    }
}

/// The part of `text` after the last `separator`, or all of it if it has none.
pub fn after_last<'t>(text: &'t str, separator: &str) -> &'t str {
    match text.rsplit_once(separator) {
        Some((_, end)) => end,
        None => text,
    }
}

/// Whether `text` has only ASCII letters, digits and the given punctuation.
pub fn is_made_of(text: &str, punctuation: &str) -> bool {
    text.chars()
        .all(|c| c.is_ascii_alphanumeric() || punctuation.contains(c))
}

/// Whether `c` can stand in the name of a shell's variable.
pub(crate) fn is_in_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

/// `text` on one line, with every character that is not visible spelt out as an escape.
pub fn plain(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for c in text.chars() {
        if is_visible(c) {
            line.push(c);
        } else {
            line.extend(c.escape_default());
        }
    }
    line
}

/// `value` in double quotes, made [`plain`], and cut short if it is long.
pub fn quoted(value: &str) -> String {
    let shown: String = value.chars().take(MAX_VALUE_CHARS).collect();
    let ellipsis = if shown.len() < value.len() { "…" } else { "" };
    let escaped = plain(&shown).replace('"', "\\\"");
    format!("\"{escaped}{ellipsis}\"")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quoted_value_cannot_act_on_a_terminal_or_leave_its_quotes() {
        assert_eq!(quoted("é\n\x1b\u{202e}\""), r#""é\n\u{1b}\u{202e}\"""#);
        assert!(quoted(&"x".repeat(201)).ends_with("x…\""));
    }
}
