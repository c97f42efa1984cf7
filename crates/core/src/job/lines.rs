//! Values with a line that could pass for another variable.
//!
//! Widely used plugins find their settings by reading the output of `env` a line at a time. So they
//! take a later line of any value for a setting, and the shell runs a command that stands in its name.

use super::{Variables, var};

/// What the name of each setting of a plugin starts with.
pub const PLUGIN_SETTING: &str = "BUILDKITE_PLUGIN_";

/// The names of the variables that have such a line.
///
/// The command is left out. A rule either reviews it, or lets it run anything in any case.
pub(super) fn names_with_forged_setting(variables: &Variables) -> Vec<String> {
    let mut names = Vec::new();
    for (name, value) in variables.iter() {
        let is_command = [var::COMMAND, var::OLD_COMMAND].contains(&name)
            && value == variables.value(var::COMMAND);
        if !is_command && has_forged_setting(value) {
            names.push(name.to_owned());
        }
    }
    names
}

fn has_forged_setting(value: &str) -> bool {
    if !value.contains(['\n', '\r']) {
        return false;
    }
    // A shell's `read` drops backslashes unless it has `-r`. Other readers may drop them without joining lines.
    has_later_setting(&as_read_without_r(value)) || has_later_setting(&value.replace('\\', ""))
}

/// A backslash makes the next character plain, and joins its line to the next if that is the line's end.
fn as_read_without_r(value: &str) -> String {
    let mut read = String::with_capacity(value.len());
    let mut characters = value.chars();
    while let Some(character) = characters.next() {
        if character == '\\' {
            read.extend(characters.next().filter(|&next| next != '\n'));
        } else {
            read.push(character);
        }
    }
    read
}

fn has_later_setting(value: &str) -> bool {
    let mut later_lines = value.split(['\n', '\r']).skip(1);
    later_lines.any(|line| line.trim_start().starts_with(PLUGIN_SETTING))
}
