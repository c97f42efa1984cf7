//! Puts the gate's line into a shell script and takes it out again, without breaking the script.

use buildkite_gate_enforce::agent::line::{self, Line};
use buildkite_gate_enforce::agent::script::{first_command, first_line, lines};
use buildkite_gate_enforce::agent::shell::changes_nothing;

/// These start or continue a command of several lines.
const KEYWORDS: [&str; 14] = [
    "!", "[[", "alias", "case", "coproc", "do", "else", "for", "function", "if", "select", "time",
    "until", "while",
];

/// The first line of a script that the gate creates, with its line break.
pub const SHEBANG: &[u8] = b"#!/bin/sh\n";

/// A new script that has only the gate's line, and that the gate may therefore delete.
pub fn new(line: &Line) -> Vec<u8> {
    [SHEBANG, line.text_with_file().as_bytes(), b"\n"].concat()
}

/// The script with this line as its first command.
pub fn put_in(script: &[u8], line: &Line) -> Vec<u8> {
    let mut lines = lines(script);
    let ours = removable(&lines);
    let was_written_by_hand = ours.is_empty() && first_line(script).as_ref() == Some(line);
    if was_written_by_hand {
        return script.to_vec();
    }
    let place = match (ours.first(), first_command(&lines)) {
        (Some(&place), Some(first)) if place == first => place,
        _ => usize::from(script.starts_with(b"#!")),
    };
    let text = if was_created(script) {
        line.text_with_file()
    } else {
        line.text()
    };
    for index in ours.into_iter().rev() {
        lines.remove(index);
    }
    lines.insert(place, text.as_bytes());
    lines.join(&b'\n')
}

/// The script without the gate's lines, as far as they can be removed safely.
pub fn take_out(script: &[u8]) -> Vec<u8> {
    let mut lines = lines(script);
    for index in removable(&lines).into_iter().rev() {
        lines.remove(index);
    }
    lines.join(&b'\n')
}

/// Whether there was no such file before the gate came.
pub fn was_created(script: &[u8]) -> bool {
    removable_lines(script).into_iter().any(line::is_with_file)
}

/// The lines that [`take_out`] removes.
pub fn removable_lines(script: &[u8]) -> Vec<&[u8]> {
    let lines = lines(script);
    removable(&lines)
        .iter()
        .map(|&index| lines[index])
        .collect()
}

/// The numbers of the gate's lines that someone has moved to where they may be part of a longer
/// command, such as `if … fi` or a here-document.
pub fn moved_lines(script: &[u8]) -> Vec<usize> {
    let lines = lines(script);
    (whole_commands(&lines)..lines.len())
        .filter(|&index| line::is_ours(lines[index]))
        .map(|index| index + 1)
        .collect()
}

/// The number of the first line that calls the gate, and that the gate did not write.
pub fn line_written_by_hand(script: &[u8]) -> Option<usize> {
    let index = lines(script)
        .iter()
        .position(|line| !line::is_ours(line) && Line::parse(line).is_some())?;
    Some(index + 1)
}

/// How many lines at the script's start are each known to be a whole command.
fn whole_commands(lines: &[&[u8]]) -> usize {
    let is_whole = |line: &&&[u8]| {
        let text = String::from_utf8_lossy(line);
        if line::is_ours(line) && !changes_nothing(&text) {
            Line::parse(line.trim_ascii()).is_some()
        } else {
            is_whole_command(&text) || Line::parse(line).is_some()
        }
    };
    lines.iter().take_while(is_whole).count()
}

fn removable(lines: &[&[u8]]) -> Vec<usize> {
    (0..whole_commands(lines))
        .filter(|&index| line::is_ours(lines[index]))
        .collect()
}

/// Whether a line is known to be a whole command, so that the next line starts a new one.
fn is_whole_command(line: &str) -> bool {
    if changes_nothing(line) {
        return true;
    }
    let has_only_closed_variables = line.split('{').skip(1).all(|rest| {
        let name = rest.split_once('}').map(|(name, _)| name);
        name.is_some_and(|name| name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_'))
    });
    let opens_something = line.contains(['(', '`', '\\', '#', '&', '|', ';', '['])
        || line.contains("<<")
        || !has_only_closed_variables;
    !opens_something
        && shlex::split(line)
            .is_some_and(|words| !words.iter().any(|word| KEYWORDS.contains(&word.as_str())))
}
