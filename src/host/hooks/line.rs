//! The one line that calls the gate from a hook.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::host::Phase;
use crate::input::DEFAULT_POLICY;
use crate::text;

/// Only a script's last status counts, so the line has to end the script itself.
const END: &str = " || exit $? # added by buildkite-gate";
/// Follows [`END`] in a script that the gate created, and may therefore delete.
const WITH_FILE: &str = ", with this file";

#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    pub binary: PathBuf,
    pub arguments: Vec<String>,
}

impl Line {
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
        })
    }

    pub fn parse(line: &[u8]) -> Option<Self> {
        let line = str::from_utf8(line).ok()?;
        let command = line
            .strip_suffix(WITH_FILE)
            .unwrap_or(line)
            .strip_suffix(END)?;
        let words = shlex::split(command)?;
        // Anything but plain words, such as a `;`, would mean more to a shell than it does here.
        let is_plain = text::shell(&words) == command
            || !command.contains([';', '&', '|', '$', '`', '<', '>', '(', '#']);
        let (binary, arguments) = words.split_first().filter(|_| is_plain)?;
        Some(Self {
            binary: binary.into(),
            arguments: arguments.to_vec(),
        })
    }

    pub fn text(&self) -> String {
        format!(
            "{} {}{END}",
            text::shell([self.binary.to_string_lossy()]),
            text::shell(&self.arguments)
        )
    }

    /// The line for a script that the gate creates.
    pub fn text_with_file(&self) -> String {
        self.text() + WITH_FILE
    }

    pub fn values<'a>(&'a self, flag: &'a str) -> impl Iterator<Item = &'a str> {
        self.arguments
            .iter()
            .enumerate()
            .filter_map(move |(index, word)| match word.strip_prefix(flag)? {
                "" => self.arguments.get(index + 1).map(String::as_str),
                rest => rest.strip_prefix('='),
            })
    }

    pub fn policy(&self) -> &Path {
        Path::new(self.values("--policy").next().unwrap_or(DEFAULT_POLICY))
    }
}

/// Whether this line says that the gate created its file.
pub fn is_with_file(line: &[u8]) -> bool {
    line.ends_with(WITH_FILE.as_bytes())
}

pub fn is_ours(line: &[u8]) -> bool {
    let line = line.trim_ascii_end();
    line.strip_suffix(WITH_FILE.as_bytes())
        .unwrap_or(line)
        .ends_with(END.as_bytes())
}

fn one_line(word: &Path) -> Result<&str> {
    let text = word
        .to_str()
        .filter(|text| !text.contains(char::is_control));
    text.with_context(|| {
        format!(
            "{} has a control character or is not UTF-8, so it cannot go into a hook",
            text::path(word)
        )
    })
}
