//! The one line that calls the gate from a hook.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use crate::input::DEFAULT_POLICY;
use crate::{Phase, text};

/// Only a script's last status counts, so the line has to end the script itself.
const END: &str = " || exit $? # added by buildkite-gate";
/// Follows [`END`] in a script that the gate created, and may therefore delete.
const WITH_FILE: &str = ", with this file";

/// The ways in which a line that someone wrote by hand can end the script if the gate fails.
const ENDINGS: [&str; 3] = [" || exit $?", " || exit 1", " || exit"];

/// The variable in which `pre-bootstrap` tells the gate where its own script is.
pub(crate) const OWN_PATH: &str = "BUILDKITE_GATE_HOOK";

/// What stands before and after the call of the gate in the hook for `phase`.
fn around_call(phase: Option<Phase>) -> (&'static str, &'static str) {
    match phase {
        Some(Phase::PreBootstrap) => (r#"BUILDKITE_GATE_HOOK="$0" "#, ""),
        // This makes `eval "$(GATE hook PHASE || echo "exit $?")"`. The gate prints the commands that
        // keep the agent to the commit that it checks. `eval` would lose the gate's status, so a
        // failure is printed too, as an `exit`.
        Some(Phase::Environment | Phase::PreCheckout) => (r#"eval "$("#, r#" || echo "exit $?")""#),
        _ => ("", ""),
    }
}

/// A call of the gate in a hook, as unquoted words.
#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    /// The program, as the line spells it.
    pub binary: PathBuf,
    /// The words after the program, such as `hook` and `pre-bootstrap`.
    pub arguments: Vec<String>,
    /// Whether it has all that `install` writes around the call. A bare call decides jobs too, but
    /// is not enough for `verify_commit`.
    pub is_complete: bool,
}

impl Line {
    /// The line that `install` writes. It leaves the policy out if that is the default.
    ///
    /// Fails if a path or queue has a control character or is not UTF-8.
    pub fn new(binary: &Path, phase: Phase, policy: &Path, queues: &[String]) -> Result<Self> {
        let mut arguments = vec!["hook".to_owned(), phase.name().to_owned()];
        if policy != Path::new(DEFAULT_POLICY) {
            arguments.extend(["--policy".to_owned(), one_line(policy)?.to_owned()]);
        }
        for queue in queues {
            arguments.extend(["--queue".to_owned(), one_line(queue.as_ref())?.to_owned()]);
        }
        Ok(Self {
            binary: one_line(binary)?.into(),
            arguments,
            is_complete: true,
        })
    }

    /// Reads a line without its line break. `None` unless it is a call of the gate in plain words,
    /// whose failure ends the script. Any comment may follow it. These forms are read:
    ///
    /// - the line as `install` writes it, whatever the program is called;
    /// - the same without the gate's comment, if the program is called `buildkite-gate`;
    /// - a bare call, such as `buildkite-gate hook environment || exit 1`;
    /// - either of the last two with more spaces between its words.
    pub fn parse(line: &[u8]) -> Option<Self> {
        let text = str::from_utf8(line).ok()?;
        let as_it_stands = Self::of_command(without_comment(text));
        if as_it_stands.is_some() && is_ours(line) {
            return as_it_stands;
        }
        let by_hand = match as_it_stands {
            Some(parsed) => parsed,
            None => Self::of_command(without_comment(&with_single_spaces(text)?))?,
        };
        by_hand.is_of_gate().then_some(by_hand)
    }

    /// Reads a command in one of the forms of [`around_call`], or a bare call with one of the [`ENDINGS`].
    fn of_command(command: &str) -> Option<Self> {
        for phase in Phase::ALL {
            if let Some(line) = Self::of_complete_command(command, phase) {
                return Some(line);
            }
        }
        Self::of_call(without_ending(command)?, false)
    }

    /// Reads `BEFORE call AFTER ENDING`, with what belongs before and after the call in the hook for `phase`.
    fn of_complete_command(command: &str, phase: Phase) -> Option<Self> {
        let (before, after) = around_call(Some(phase));
        // The `exit` within an `eval` ends the script by itself, so that form may do without an ending.
        let is_eval = !after.is_empty();
        let wrapped_call = match without_ending(command) {
            Some(rest) => rest,
            None if is_eval => command,
            None => return None,
        };
        let call = wrapped_call.strip_prefix(before)?.strip_suffix(after)?;
        let line = Self::of_call(call, true)?;
        (line.phase() == Some(phase)).then_some(line)
    }

    /// Without the gate's comment, only the program's name tells its line from any other.
    fn is_of_gate(&self) -> bool {
        self.phase().is_some() && self.binary.ends_with("buildkite-gate")
    }

    fn of_call(call: &str, is_complete: bool) -> Option<Self> {
        let words = shlex::split(call)?;
        // Anything but plain words, such as a `;`, would mean more to a shell than it does here.
        let is_plain = text::shell(&words) == call
            || !call.contains([';', '&', '|', '$', '`', '<', '>', '(', ')', '#']);
        if !is_plain {
            return None;
        }
        let (binary, arguments) = words.split_first()?;
        Some(Self {
            binary: binary.into(),
            arguments: arguments.to_vec(),
            is_complete,
        })
    }

    /// The hook that the line calls the gate for.
    pub fn phase(&self) -> Option<Phase> {
        match self.arguments.as_slice() {
            [command, name, ..] if command == "hook" => {
                Phase::ALL.into_iter().find(|phase| phase.name() == name)
            }
            _ => None,
        }
    }

    /// The line as shell, with all that belongs around the call and no line break.
    pub fn text(&self) -> String {
        self.command() + END
    }

    /// The same without its ending and the gate's comment.
    pub(crate) fn command(&self) -> String {
        let (before, after) = around_call(self.phase());
        format!(
            "{before}{} {}{after}",
            text::shell([self.binary.to_string_lossy()]),
            text::shell(&self.arguments)
        )
    }

    /// The line for a script that the gate creates.
    pub fn text_with_file(&self) -> String {
        self.text() + WITH_FILE
    }

    /// Each value of a flag, in order, whether written `--flag value` or `--flag=value`.
    pub fn values<'a>(&'a self, flag: &'a str) -> impl Iterator<Item = &'a str> {
        self.arguments
            .iter()
            .enumerate()
            .filter_map(move |(index, word)| match word.strip_prefix(flag)? {
                "" => self.arguments.get(index + 1).map(String::as_str),
                rest => rest.strip_prefix('='),
            })
    }

    /// Each `--queue`.
    pub fn queues(&self) -> Vec<String> {
        self.values("--queue").map(str::to_owned).collect()
    }

    /// The first `--policy`, or else [`DEFAULT_POLICY`].
    pub fn policy(&self) -> &Path {
        Path::new(self.values("--policy").next().unwrap_or(DEFAULT_POLICY))
    }
}

/// `None` if `command` has none of the [`ENDINGS`].
fn without_ending(command: &str) -> Option<&str> {
    ENDINGS.iter().find_map(|end| command.strip_suffix(end))
}

/// Someone may have aligned a line with tabs or more spaces. `None` if those could be part of a quoted path.
fn with_single_spaces(line: &str) -> Option<String> {
    // The longest form of the line has four double quotes of its own.
    if line.contains('\'') || line.matches('"').count() > 4 {
        return None;
    }
    let words: Vec<&str> = line
        .split([' ', '\t'])
        .filter(|word| !word.is_empty())
        .collect();
    Some(words.join(" "))
}

/// `line` without the comment that follows its ending, if it has one.
fn without_comment(line: &str) -> &str {
    let line = line.trim_matches([' ', '\t']);
    let end_of_eval = r#"$?")""#;
    for end in ENDINGS.into_iter().chain([end_of_eval]) {
        if let Some(position) = line.find(&format!("{end} #")) {
            return &line[..position + end.len()];
        }
    }
    line
}

/// Whether this line says that the gate created its file.
pub fn is_with_file(line: &[u8]) -> bool {
    line.ends_with(WITH_FILE.as_bytes())
}

/// Whether this line ends as the gate ends its own.
pub fn is_ours(line: &[u8]) -> bool {
    let line = line.trim_ascii_end();
    line.strip_suffix(WITH_FILE.as_bytes())
        .unwrap_or(line)
        .ends_with(END.as_bytes())
}

fn one_line(word: &Path) -> Result<&str> {
    match word.to_str() {
        Some(text) if !text.contains(char::is_control) => Ok(text),
        _ => bail!(
            "{} has a control character or is not UTF-8, so it cannot go into a hook",
            text::path(word)
        ),
    }
}
