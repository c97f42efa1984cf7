//! The agent's configuration file, read as the agent reads it. It holds the agent's token, so only
//! the settings named here are kept, and no message quotes a line.

use std::env;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::{AgentFlags, agent};
use crate::input::{self, Accept};
use crate::text;

const FILE: &str = "buildkite-agent.cfg";
const KEYS: [&str; 4] = ["hooks-path", "queue", "tags", "git-commit-verification"];

#[derive(Debug, Default, PartialEq)]
pub struct Config {
    pub path: PathBuf,
    /// Where the agent looks first, unless it is told its file.
    pub outranked_by: Vec<PathBuf>,
    pub hooks_path: Option<PathBuf>,
    pub queues: Vec<String>,
    pub commit_verification: Option<String>,
}

impl Config {
    /// `home` is that of the agent's user.
    pub fn find(given: &AgentFlags, home: Option<&Path>) -> Result<Self> {
        let named = given
            .agent_config
            .clone()
            .or_else(|| env::var_os("BUILDKITE_AGENT_CONFIG").map(Into::into));
        let usual = if named.is_some() {
            Vec::new()
        } else {
            usual_places(home)
        };
        let beside_hooks = given.hooks_dir.clone().and_then(beside);
        let found = || {
            beside_hooks
                .iter()
                .chain(&usual)
                .find(|path| path.exists())
                .cloned()
        };
        let path = named
            .or_else(found)
            .context("found no buildkite-agent.cfg; pass --agent-config")?;
        let outranked_by = usual
            .iter()
            .position(|place| *place == path)
            .map_or(Vec::new(), |rank| usual[..rank].to_vec());
        let unreadable = || {
            format!(
                "cannot read the agent's configuration {}",
                text::path(&path)
            )
        };
        let bytes = input::read(&path, input::AGENT_CONFIG, Accept::Regular)
            .with_context(unreadable)?
            .bytes;
        Ok(Self {
            path: path::absolute(&path)?,
            outranked_by,
            ..Self::parse(&bytes, home).with_context(unreadable)?
        })
    }

    /// Refuses what the agent would pass over in silence, although its writer meant it to count.
    pub fn parse(bytes: &[u8], home: Option<&Path>) -> Result<Self> {
        ensure!(
            !bytes.contains(&0),
            "it is UTF-16 or binary, which the agent cannot read; save it as UTF-8"
        );
        let mut values: [Option<String>; 4] = Default::default();
        for (line, number) in String::from_utf8_lossy(bytes).lines().zip(1..) {
            ensure!(
                !line.trim().contains('\r'),
                "line {number} holds a lone carriage return; end lines with LF"
            );
            let line = without_comment(line).trim();
            if line.is_empty() {
                continue;
            }
            let Some((key, value)) = line.split_once('=').or_else(|| line.split_once(':')) else {
                let cause = if line.starts_with('\u{feff}') {
                    "starts with a byte-order mark"
                } else {
                    "is not key=value"
                };
                bail!("line {number} {cause}, which stops the agent; fix it");
            };
            let key = key.strip_prefix("export").unwrap_or(key).trim();
            let meant = key
                .trim_start_matches('\u{feff}')
                .to_ascii_lowercase()
                .replace('_', "-");
            let Some(index) = KEYS.iter().position(|&known| known == meant) else {
                continue;
            };
            ensure!(
                !key.starts_with('\u{feff}'),
                "a byte-order mark makes the agent ignore line {number}; remove it"
            );
            ensure!(
                key == meant,
                "the agent ignores line {number}, for its letter case or `_`; write {meant}"
            );
            ensure!(
                !value.contains(['“', '”']),
                "line {number} has curly quotes; use straight ones"
            );
            values[index] =
                Some(unquote(value.trim()).to_owned()).filter(|value| !value.is_empty());
        }

        let [hooks_path, queue, tags, commit_verification] = values;
        let tags = tags
            .iter()
            .flat_map(|tags| tags.split(','))
            .filter_map(|tag| tag.trim().strip_prefix("queue="));
        let queues = queue
            .as_deref()
            .into_iter()
            .chain(tags)
            .filter(|name| !name.is_empty())
            .map(str::to_owned)
            .collect();
        Ok(Self {
            hooks_path: hooks_path.and_then(|path| expand(&path, home)),
            queues,
            commit_verification,
            ..Self::default()
        })
    }
}

fn beside(path: PathBuf) -> Option<PathBuf> {
    Some(path.canonicalize().ok()?.with_file_name(FILE))
}

/// Where the agent looks, in its order.
fn usual_places(home: Option<&Path>) -> Vec<PathBuf> {
    let folders = [
        home.map(|home| home.join(".buildkite-agent")),
        cfg!(all(target_os = "macos", target_arch = "aarch64"))
            .then(|| "/opt/homebrew/etc/buildkite-agent".into()),
        Some("/usr/local/etc/buildkite-agent".into()),
        Some("/etc/buildkite-agent".into()),
    ];
    agent::on_path()
        .and_then(beside)
        .into_iter()
        .chain(
            folders
                .into_iter()
                .flatten()
                .map(|folder| folder.join(FILE)),
        )
        .collect()
}

fn without_comment(line: &str) -> &str {
    let is_quoted = |before: &str| {
        ['"', '\'']
            .iter()
            .any(|&quote| before.matches(quote).count() == 1)
    };
    // A line has two quotes of a kind at most, so this looks at few places even in a long one.
    let first = line.find('#').unwrap_or(line.len());
    let closing = || {
        line[first..]
            .find(['"', '\''])
            .map_or(line.len(), |at| first + at)
    };
    let from = if is_quoted(&line[..first]) {
        closing()
    } else {
        first
    };
    &line[..line[from..].find('#').map_or(line.len(), |at| from + at)]
}

fn unquote(value: &str) -> &str {
    let is_quoted = ['"', '\'']
        .iter()
        .any(|&quote| value.matches(quote).count() == 2);
    if is_quoted {
        value.trim_matches(['"', '\''])
    } else {
        value
    }
}

/// `None` for a path that depends on the agent's working directory or on its other variables.
fn expand(path: &str, home: Option<&Path>) -> Option<PathBuf> {
    let in_home = ["~/", "$HOME/", "${HOME}/"]
        .iter()
        .find_map(|start| path.strip_prefix(start));
    let expanded = match in_home {
        Some(rest) => home?.join(rest),
        None => path.into(),
    };
    (expanded.is_absolute() && !in_home.unwrap_or(path).contains('$')).then_some(expanded)
}
