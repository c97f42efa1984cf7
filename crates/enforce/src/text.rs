//! Keeps text from a job or a user plain text, in a message or a shell's command.

use std::path::Path;

use buildkite_gate_core::text::is_made_of;
pub use buildkite_gate_core::text::{is_visible, plain, quoted};
use sha2::{Digest, Sha256};

/// A path that is safe to print, as by [`plain`]. Bytes that are not UTF-8 become U+FFFD.
pub fn path(path: &Path) -> String {
    plain(&path.to_string_lossy())
}

/// Words that a POSIX shell reads back as they are.
pub fn shell(words: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let quoted: Vec<String> = words
        .into_iter()
        .map(|word| shell_word(word.as_ref()))
        .collect();
    quoted.join(" ")
}

fn shell_word(word: &str) -> String {
    // shlex would quote a word such as `--queue=ci`, which means nothing to a shell as an argument.
    if word.contains('=') && !word.starts_with('=') && is_made_of(word, "=_-./:@") {
        return word.to_owned();
    }
    // It refuses only a NUL byte, and here not even that.
    match shlex::Quoter::new().allow_nul(true).quote(word) {
        Ok(quoted) => quoted.into_owned(),
        Err(_) => String::new(),
    }
}

/// The digest as 64 hexadecimal digits in lower case.
pub fn sha256(bytes: &[u8]) -> String {
    let digest = Sha256::digest(bytes);
    digest.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The longest start of `text` that has whole characters and at most `max_bytes`.
pub fn truncate(text: &str, max_bytes: usize) -> &str {
    &text[..text.floor_char_boundary(max_bytes)]
}

/// `1 rule`, `2 rules`.
pub fn count(number: impl ToString, noun: &str) -> String {
    let number = number.to_string();
    format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
}
