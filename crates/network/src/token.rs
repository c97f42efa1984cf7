//! The API token: where it comes from, and keeping it out of every message.

use std::env;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use buildkite_gate_core::decode;
use buildkite_gate_enforce::input::{self, Accept, Limit};
use buildkite_gate_host::files::DEFAULT_TOKEN;
use buildkite_gate_report::text;

const VARIABLE: &str = "BUILDKITE_API_TOKEN";
const CREDENTIAL: &str = "api-token";
const LIMIT: Limit = Limit::new("a token file", 1);

/// It has neither `Debug` nor `Display`.
pub struct Token(String);

impl Token {
    /// Takes the first there is of `file`, the systemd credential, `BUILDKITE_API_TOKEN` and the
    /// default file. Fails if that one is malformed or others can read it, or if there is none.
    pub fn find(file: Option<&Path>) -> Result<Self> {
        let credential = env::var_os("CREDENTIALS_DIRECTORY")
            .map(|folder| PathBuf::from(folder).join(CREDENTIAL));
        if let Some(file) = file {
            Self::read(file, 0o077)
        } else if let Some(credential) = credential.filter(|path| path.exists()) {
            // systemd shares a credential through an access list, which shows as the group's bits.
            Self::read(&credential, 0o007)
        } else if let Some(text) = env::var_os(VARIABLE).filter(|text| !text.is_empty()) {
            Self::new(&text.to_string_lossy()).context(VARIABLE)
        } else if Path::new(DEFAULT_TOKEN).exists() {
            Self::read(DEFAULT_TOKEN.as_ref(), 0o077)
        } else {
            bail!(
                "there is no API token: give --token-file, the systemd credential {CREDENTIAL}, {VARIABLE} or {DEFAULT_TOKEN}"
            )
        }
    }

    /// For a container, where every user is the program's own, and a Secret's file has mode 644.
    #[cfg(feature = "admission")]
    pub(crate) fn mounted(path: &Path) -> Result<Self> {
        Self::read(path, 0)
    }

    fn read(path: &Path, forbidden_mode: u32) -> Result<Self> {
        // What is no file's name may be the token itself.
        let contents =
            input::read(path, LIMIT, Accept::Stream).context("cannot read the token file")?;
        let name = text::path(path);
        let is_private =
            !contents.metadata.is_file() || contents.metadata.mode() & forbidden_mode == 0;
        ensure!(
            is_private,
            "others can read the token file {name}; run `chmod 600` on it"
        );
        decode(&contents.bytes)
            .map_err(anyhow::Error::from)
            .and_then(|text| Self::new(&text))
            .with_context(|| format!("cannot use the token file {name}"))
    }

    fn new(text: &str) -> Result<Self> {
        let token = text.trim();
        ensure!(!token.is_empty(), "it is empty");
        let is_one_word = token
            .bytes()
            .all(|byte| byte.is_ascii_graphic() && !b"\"'\\".contains(&byte))
            && !token.starts_with(VARIABLE);
        ensure!(
            is_one_word,
            "it has to contain the token alone, with no name, quotes, spaces or second line"
        );
        Ok(Self(token.to_owned()))
    }

    pub(super) fn header(&self, scheme: &str) -> String {
        format!("{scheme} {}", self.0)
    }

    /// For text from a server, which may echo what it was sent.
    pub(super) fn redact(&self, text: &str) -> String {
        text.replace(&self.0, "[token]")
    }
}

/// Buildkite's tokens start with `bkua_` or the like.
pub fn looks_like_token(argument: &str) -> bool {
    argument.split('=').any(|word| {
        word.len() > 20
            && word.starts_with("bk")
            && word.get(4..5) == Some("_")
            && !word.contains('/')
    })
}
