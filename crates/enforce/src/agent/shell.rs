//! Which ways to start a shell, and which lines of a script, are known to be safe for the gate.

use anyhow::{Result, bail, ensure};

use buildkite_gate_core::text::after_last;

use crate::text::quoted;

/// Those that the agent takes for shells.
const SHELLS: [&str; 5] = ["sh", "bash", "dash", "ksh", "zsh"];
/// With these options, a shell still runs the whole script, and no file that a job can write.
const LETTERS: &str = "aefpuvxCE";
const OPTIONS: [&str; 9] = [
    "allexport",
    "errexit",
    "errtrace",
    "noclobber",
    "noglob",
    "nounset",
    "pipefail",
    "verbose",
    "xtrace",
];
/// What a `#!` line starts.
#[derive(PartialEq)]
pub enum Interpreter<'a> {
    /// A shell that is known to run the whole script, by its name without a folder.
    Shell(&'a str),
    /// A program that the agent does not take for a shell.
    Other,
}

/// Reads what follows `#!`. It is an error if that is a shell which may not run the script.
pub fn of_shebang(shebang: &str) -> Result<Interpreter<'_>> {
    let words: Vec<&str> = words_of(shebang).collect();
    // The kernel passes all after the first word as one argument. Only `env -S` splits it.
    let (command, is_split) = match words.as_slice() {
        [env, "-S", command @ ..] if name_of(env) == "env" => (command, true),
        [env, command @ ..] if name_of(env) == "env" => (command, command.len() == 1),
        command => (command, command.len() <= 2),
    };
    if !words.iter().any(|word| SHELLS.contains(&name_of(word))) {
        return Ok(Interpreter::Other);
    }
    match known_shell(command) {
        Some(shell) if is_split && shebang.trim_start().starts_with('/') => {
            Ok(Interpreter::Shell(shell))
        }
        _ => bail!(
            "its first line, {}, is not known to run the script; use a plain `#!/bin/bash`",
            quoted(&format!("#!{shebang}"))
        ),
    }
}

/// Whether the agent takes a script for a shell's, by what follows its `#!`, and so wraps it.
pub(crate) fn is_wrapped(shebang: &str) -> bool {
    let words: Vec<&str> = words_of(shebang).collect();
    match words.as_slice() {
        [env, shell] if name_of(env) == "env" => SHELLS.contains(&name_of(shell)),
        command => known_shell(command).is_some(),
    }
}

/// Fails unless this `hooks-shell` is known to run a whole script. The agent runs every hook with
/// it, whatever the hook's `#!` line says.
pub fn check_hooks_shell(command: &str) -> Result<()> {
    let words: Vec<&str> = command.split_whitespace().collect();
    ensure!(
        known_shell(&words).is_some(),
        "the agent's hooks-shell, {}, is not known to run a shell script",
        quoted(command)
    );
    Ok(())
}

/// Whether a line is blank, a comment, or a `set` that cannot keep the next line from running.
pub fn changes_nothing(line: &str) -> bool {
    let words: Vec<&str> = words_of(line)
        .take_while(|word| !word.starts_with('#'))
        .collect();
    match words.as_slice() {
        [] => true,
        ["set", options @ ..] => !options.is_empty() && are_known(options),
        _ => false,
    }
}

/// Whether this word of a command is a shell, or the `env` that starts one.
pub fn is_program(word: &str) -> bool {
    name_of(word) == "env" || SHELLS.contains(&name_of(word))
}

fn words_of(line: &str) -> impl Iterator<Item = &str> {
    line.split([' ', '\t']).filter(|word| !word.is_empty())
}

fn name_of(program: &str) -> &str {
    after_last(program, "/")
}

/// The shell's name, if these words are a shell and known options.
fn known_shell<'a>(command: &[&'a str]) -> Option<&'a str> {
    let (program, options) = command.split_first()?;
    let options = match options {
        [options @ .., "-" | "--"] => options,
        options => options,
    };
    let name = name_of(program);
    (SHELLS.contains(&name) && are_known(options)).then_some(name)
}

/// Whether these words are all known options, such as `-eu` or `-eo pipefail`.
fn are_known(options: &[&str]) -> bool {
    let mut words = options.iter();
    while let Some(word) = words.next() {
        let letters = match word.strip_prefix(['-', '+']) {
            None | Some("") => return false,
            Some(letters) => letters,
        };
        // An `o` at the end takes the next word as the name of an option.
        let letters = match letters.strip_suffix('o') {
            Some(before) if words.next().is_some_and(|name| OPTIONS.contains(name)) => before,
            _ => letters,
        };
        if !letters.chars().all(|letter| LETTERS.contains(letter)) {
            return false;
        }
    }
    true
}
