//! Finds the gate's line at the start of a shell script.

use super::line::Line;
use super::shell;

/// The gate's line, if nothing before it could keep it from running.
pub fn first_line(script: &[u8]) -> Option<Line> {
    let lines = lines(script);
    Line::parse(lines.get(first_command(&lines)?)?.trim_ascii_start())
}

/// A script's lines, without their line breaks.
pub fn lines(script: &[u8]) -> Vec<&[u8]> {
    script.split(|&byte| byte == b'\n').collect()
}

/// The index of the first line that is not blank, a comment or a harmless `set`.
pub fn first_command(lines: &[&[u8]]) -> Option<usize> {
    lines
        .iter()
        .position(|line| !shell::changes_nothing(&String::from_utf8_lossy(line)))
}
