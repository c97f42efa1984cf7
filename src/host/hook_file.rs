//! One of the agent's hook files.

use std::fs::{self, File, Metadata};
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::Phase;
use super::line::{self, Line};
use crate::atomic;
use crate::input::{self, Accept, Contents};

/// Those that the agent takes for shells.
const SHELLS: [&str; 5] = ["sh", "bash", "dash", "ksh", "zsh"];

pub struct HookFile {
    pub path: PathBuf,
    phase: Phase,
    contents: Option<Contents>,
}

impl HookFile {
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

    pub fn metadata(&self) -> Option<&Metadata> {
        self.contents.as_ref().map(|contents| &contents.metadata)
    }

    pub fn gate_lines(&self) -> impl Iterator<Item = &[u8]> {
        self.script()
            .unwrap_or_default()
            .split(|&byte| byte == b'\n')
            .filter(|line| line::is_ours(line))
    }

    /// Says why the gate's line would not work in this file.
    pub fn check_is_shell(&self) -> Result<()> {
        let Some(Contents {
            bytes, metadata, ..
        }) = &self.contents
        else {
            return Ok(());
        };
        ensure!(!bytes.contains(&0), "it is a binary, or UTF-16");
        let first = String::from_utf8_lossy(
            bytes
                .split(|&byte| byte == b'\n')
                .next()
                .unwrap_or_default(),
        );
        ensure!(
            !first.starts_with('\u{feff}'),
            "it starts with a byte-order mark, which a shell cannot read"
        );
        ensure!(
            !first.ends_with('\r'),
            "its lines end in CRLF, which a shell cannot read"
        );
        if let Some(shebang) = first.strip_prefix("#!") {
            let mut programs = shebang
                .split_whitespace()
                .filter_map(|word| word.rsplit('/').next());
            let program = programs
                .find(|&word| word != "env" && !word.starts_with('-'))
                .unwrap_or_default();
            ensure!(SHELLS.contains(&program), "it is not a shell script");
            let runs_nothing =
                |word: &str| word.starts_with('-') && !word.starts_with("--") && word.contains('n');
            ensure!(
                !shebang.split_whitespace().any(runs_nothing),
                "its `#!` line has -n, with which a shell runs nothing"
            );
        } else if self.phase == Phase::PreBootstrap {
            bail!("it has no `#!` line, which the agent needs in this hook");
        }
        let is_runnable = self.phase != Phase::PreBootstrap || metadata.mode() & 0o111 != 0;
        ensure!(
            is_runnable,
            "it is not executable, which the agent needs this hook to be"
        );
        Ok(())
    }

    pub fn interpreter(&self) -> Option<PathBuf> {
        let first = self
            .script()?
            .strip_prefix(b"#!")?
            .split(|&byte| byte == b'\n')
            .next()?;
        String::from_utf8_lossy(first)
            .split_whitespace()
            .next()
            .map(Into::into)
    }

    /// Replaces the script, or with `None` removes it.
    pub fn write(&self, script: Option<&[u8]>) -> Result<()> {
        let old: Option<&File> = self.contents.as_ref().map(|contents| &contents.file);
        match script {
            Some(script) => atomic::replace(&self.path, script, old, 0o755),
            None => fs::remove_file(&self.path),
        }
        .context("it cannot be written")
    }
}

/// The gate's lines in a directory's hooks, wherever in them they stand.
pub fn lines_in(hooks: &Path) -> Vec<Line> {
    let files = Phase::ALL
        .into_iter()
        .filter_map(|phase| HookFile::read(hooks, phase, Accept::Regular).ok());
    files
        .flat_map(|file| {
            file.gate_lines()
                .filter_map(Line::parse)
                .collect::<Vec<_>>()
        })
        .collect()
}
