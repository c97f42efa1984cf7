//! One of the agent's hook files.

use std::borrow::Cow;
use std::fs::{self, File, Metadata};
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::line::{self, Line};
use super::shell::{self, Interpreter};
use crate::Phase;
use crate::input::{self, Accept, Contents};

/// How the programs start that the kernel runs: ELF, and the kinds of Mach-O.
const BINARIES: [&[u8]; 3] = [b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe"];

/// What a hook is, as far as the gate's line is concerned.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// A shell script, or no file at all.
    Shell,
    /// A shell script for zsh, which first runs `~/.zshenv`.
    Zsh,
    /// A binary, or a script in another language.
    Program,
}

/// How the agent runs a hook.
#[derive(Clone, Copy)]
pub enum Runner {
    /// The file is a binary or has a `#!` line, and so says what runs it.
    Itself,
    /// A script with no `#!` line.
    Bash,
}

/// A hook as it was when it was read, or the place where one would be.
pub struct HookFile {
    /// Where the agent looks for it. There may be no such file.
    pub path: PathBuf,
    phase: Phase,
    contents: Option<Contents>,
}

impl HookFile {
    /// Reads the hook for `phase` in the folder `hooks`.
    ///
    /// A missing file is no error. A dangling link is, as is all that [`input::read`] refuses.
    pub fn read(hooks: &Path, phase: Phase, accept: Accept) -> Result<Self> {
        let path = hooks.join(phase.name());
        let contents = match fs::symlink_metadata(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            _ => Some(input::read(&path, input::HOOK, accept)?),
        };
        Ok(Self {
            path,
            phase,
            contents,
        })
    }

    /// `None` when there is no such file.
    pub fn script(&self) -> Option<&[u8]> {
        self.contents
            .as_ref()
            .map(|contents| contents.bytes.as_slice())
    }

    /// That of the file that was read, behind any link. `None` when there is no such file.
    pub fn metadata(&self) -> Option<&Metadata> {
        self.contents.as_ref().map(|contents| &contents.metadata)
    }

    /// The open file that was read. `None` when there is no such file.
    pub fn file(&self) -> Option<&File> {
        self.contents.as_ref().map(|contents| &contents.file)
    }

    /// The lines that call the gate or end in its marker, whether or not they would run.
    pub fn gate_lines(&self) -> impl Iterator<Item = &[u8]> {
        self.bytes()
            .split(|&byte| byte == b'\n')
            .filter(|line| line::is_ours(line) || Line::parse(line).is_some())
    }

    /// Fails, and says why, if the agent is not known to run this file.
    pub fn kind(&self) -> Result<Kind> {
        let Some(contents) = &self.contents else {
            return Ok(Kind::Shell);
        };
        let bytes = contents.bytes.as_slice();
        ensure!(
            !self.needs_to_be_executable() || contents.metadata.mode() & 0o111 != 0,
            "it is not executable, which the agent needs this hook to be"
        );
        if is_binary(bytes) {
            return Ok(Kind::Program);
        }
        let first = self.first_line();
        ensure!(
            !first.starts_with('\u{feff}'),
            "it starts with a byte-order mark, which a shell cannot read"
        );
        ensure!(
            !first.ends_with('\r'),
            "its lines end in CRLF, which a shell cannot read"
        );
        let kind = match first
            .strip_prefix("#!")
            .map(shell::of_shebang)
            .transpose()?
        {
            Some(Interpreter::Other) => return Ok(Kind::Program),
            Some(Interpreter::Shell("zsh")) => Kind::Zsh,
            Some(Interpreter::Shell(_)) | None => Kind::Shell,
        };
        ensure!(!bytes.contains(&0), "it is UTF-16, or has binary data");
        Ok(kind)
    }

    /// Whether the agent executes this file itself. It gives any other hook to a shell to read.
    pub fn needs_to_be_executable(&self) -> bool {
        self.phase == Phase::PreBootstrap && matches!(self.runner(), Runner::Itself)
    }

    /// What runs the file, by its first bytes. A missing file counts as an empty script.
    pub fn runner(&self) -> Runner {
        let script = self.bytes();
        if is_binary(script) || script.starts_with(b"#!") {
            Runner::Itself
        } else {
            Runner::Bash
        }
    }

    /// Whether the agent runs this hook in its wrapper, which is how it learns of a hook's exports.
    pub fn is_wrapped(&self) -> bool {
        match self.shebang() {
            Some(shebang) => shell::is_wrapped(&shebang),
            None => !is_binary(self.bytes()),
        }
    }

    /// Whether the hook holds nothing but the gate's line and comments, so that the agent is known
    /// to take over what the gate exports.
    pub fn is_only_gate(&self) -> bool {
        let Some(script) = self.script() else {
            return false;
        };
        let mut commands = script
            .split(|&byte| byte == b'\n')
            .map(<[u8]>::trim_ascii_start)
            .filter(|line| !line.is_empty() && !line.starts_with(b"#"));
        let first = commands.next().and_then(Line::parse);
        let is_gate =
            first.is_some_and(|line| line.is_complete && line.phase() == Some(self.phase));
        is_gate && commands.next().is_none() && self.is_wrapped()
    }

    /// What follows `#!` in its first line.
    pub fn shebang(&self) -> Option<String> {
        self.first_line().strip_prefix("#!").map(str::to_owned)
    }

    /// The PowerShell hook of the same name, which the agent runs only if this file is missing.
    pub fn powershell_twin(&self) -> Option<PathBuf> {
        Some(self.path.with_extension("ps1")).filter(|twin| twin.is_file())
    }

    /// A missing file counts as an empty script.
    fn bytes(&self) -> &[u8] {
        self.script().unwrap_or(b"")
    }

    fn first_line(&self) -> Cow<'_, str> {
        let mut lines = self.bytes().split(|&byte| byte == b'\n');
        String::from_utf8_lossy(lines.next().unwrap_or(b""))
    }
}

fn is_binary(script: &[u8]) -> bool {
    BINARIES.iter().any(|start| script.starts_with(start))
}
