//! Runs the host's git in an empty repository, with the credentials of the agent's checkout.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::{Duration, Instant};
use std::{env, fmt};

use anyhow::{Context, Result, ensure};

use crate::agent::settings::Settings;
use crate::scratch::Scratch;
use crate::text;

/// How long git may take for anything but a fetch, and how long a fetch over HTTP may be silent.
const STALL: Duration = Duration::from_secs(30);
/// Room for the ids of 3 million commits, or for as many pipeline files as a rule may list.
const MAX_OUTPUT_BYTES: u64 = 128 << 20;
/// How much of git's last words a message repeats.
const MAX_SAID_BYTES: usize = 600;

/// What git, ssh and the usual code hosts say when they refuse a login.
const LOGIN_FAILURES: [&str; 8] = [
    "Access denied",
    "Authentication failed",
    "Permission denied (",
    "Repository not found",
    "could not read Password",
    "could not read Username",
    "returned error: 401",
    "returned error: 403",
];

/// An empty repository whose remote `origin` is the job's. Nothing of an earlier job is used.
pub(super) struct Git<'a> {
    program: PathBuf,
    address: String,
    scratch: Scratch,
    ssh_command: Option<String>,
    /// No command runs past this.
    deadline: Instant,
    /// The variables of this process that git does not get.
    hidden: &'a [String],
    settings: &'a Settings,
}

/// The error of a git that ended in time, but not with success.
#[derive(Debug)]
pub(super) struct Failed {
    command: String,
    /// The end of its standard error, without credentials.
    said: String,
}

impl<'a> Git<'a> {
    pub(super) fn new(
        program: &Path,
        address: &str,
        deadline: Instant,
        hidden: &'a [String],
        settings: &'a Settings,
    ) -> Result<Self> {
        let mut git = Self {
            program: program.to_owned(),
            address: address.to_owned(),
            scratch: scratch(settings).context("cannot create a folder for git")?,
            ssh_command: None,
            deadline,
            hidden,
            settings,
        };
        git.start_anew(None)?;
        git.ssh_command = git.ssh_command()?;
        Ok(git)
    }

    /// Empties the repository, and fits it to the kind of hash that `id` is.
    pub(super) fn start_anew(&self, id: Option<&str>) -> Result<()> {
        if self.git_dir().exists() {
            fs::remove_dir_all(self.git_dir())?;
        }
        let hash = match id.map(str::len) {
            Some(64) => "sha256",
            _ => "sha1",
        };
        // An old git would refuse the flag for this, but ignores the variable.
        let mut init = self.command(&["init", "--quiet", "--bare", "--template="]);
        self.finish("init", init.env("GIT_DEFAULT_HASH", hash), b"", STALL)?;

        // The address goes into the file, where `includeIf "hasconfig:remote.*.url:…"` looks for it.
        self.run(&["config", "--", "remote.origin.url", &self.address])?;
        Ok(())
    }

    /// Runs a command that takes no longer than one request, and returns its output.
    pub(super) fn run(&self, arguments: &[&str]) -> Result<String> {
        let output = self.finish(arguments[0], &mut self.command(arguments), b"", STALL)?;
        Ok(String::from_utf8_lossy(&output).into_owned())
    }

    /// As [`Self::run`], for a command that reads `input`, and whose output need not be text.
    pub(super) fn run_with_input(&self, arguments: &[&str], input: &str) -> Result<Vec<u8>> {
        self.finish(
            arguments[0],
            &mut self.command(arguments),
            input.as_bytes(),
            STALL,
        )
    }

    /// Fetches from `origin`, with all the time that is left.
    pub(super) fn fetch(&self, flags: &[&str], ids: &[&str]) -> Result<()> {
        let mut arguments = Vec::new();
        if flags.iter().any(|flag| flag.starts_with("--filter")) {
            // Before 2.28, git takes a filter only for such a remote.
            arguments.extend(["-c", "remote.origin.promisor=true"]);
        }
        arguments.extend(["fetch", "--quiet", "--no-tags"]);
        arguments.extend(flags);
        arguments.push("origin");
        arguments.extend(ids);
        self.finish("fetch", &mut self.command(&arguments), b"", Duration::MAX)?;
        Ok(())
    }

    /// Whether the last fetch left out older commits.
    pub(super) fn is_shallow(&self) -> bool {
        self.git_dir().join("shallow").exists()
    }

    fn git_dir(&self) -> PathBuf {
        self.scratch.path().join(".git")
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut git = Command::new(&self.program);
        let stall = format!("http.lowSpeedTime={}", STALL.as_secs());
        for setting in [
            "gc.auto=0",
            "maintenance.auto=false",
            "http.lowSpeedLimit=1",
            &stall,
        ] {
            git.args(["-c", setting]);
        }
        for setting in self.settings.clone_flags().config {
            git.args(["-c", &setting]);
        }
        for name in self.hidden {
            git.env_remove(name);
        }
        git.args(arguments)
            .env("GIT_DIR", self.git_dir())
            .env("GIT_TERMINAL_PROMPT", "0")
            // A failed login is told by git's English words.
            .env("LANGUAGE", "en");
        if let Some(command) = &self.ssh_command {
            git.env("GIT_SSH_COMMAND", command);
        }
        git
    }

    /// Runs `command`, which messages call `git NAME`, and returns its standard output.
    fn finish(
        &self,
        name: &str,
        command: &mut Command,
        input: &[u8],
        timeout: Duration,
    ) -> Result<Vec<u8>> {
        let left = self.deadline.saturating_duration_since(Instant::now());
        let timeout = timeout.min(Duration::from_secs(left.as_secs()));
        let output = self
            .scratch
            .run(command, input, timeout, MAX_OUTPUT_BYTES)
            .with_context(|| format!("`git {name}`"))?;
        ensure!(
            (output.stdout.len() as u64) < MAX_OUTPUT_BYTES,
            "the answer of `git {name}` is longer than the limit of 128 MiB"
        );
        if !output.status.success() {
            return Err(Failed::of(name, &output).into());
        }
        Ok(output.stdout)
    }

    /// The `ssh` that the agent's checkout will use. The agent sets part of that up only later.
    fn ssh_command(&self) -> Result<Option<String>> {
        let mut options = String::new();
        if self.settings.get("GIT_SSH").is_none() {
            // Agent v3 learns a new host's key only during the checkout. An earlier option wins.
            if self.settings.value("BUILDKITE_SSH_KEYSCAN") == "true" {
                options += " -o StrictHostKeyChecking=accept-new";
            }
            // Nobody would answer a question on the job's terminal.
            if self.settings.get("SSH_ASKPASS").is_none() {
                options += " -o BatchMode=yes";
            }
        }
        let key = self.settings.value("BUILDKITE_GIT_SSH_KEY");
        if !key.is_empty() {
            let path = self
                .write_key(&key)
                .context("cannot write the job's SSH key for git")?;
            let path = text::shell([path.to_string_lossy()]);
            options += &format!(" -i {path} -o IdentitiesOnly=yes");
        }
        if options.is_empty() {
            return Ok(None);
        }

        let mut command = self.settings.value("GIT_SSH_COMMAND").into_owned();
        if self.hidden.iter().any(|name| name == "GIT_SSH_COMMAND") {
            command.clear();
        }
        // With a key of the job's, the agent too passes over git's own setting.
        if command.is_empty()
            && key.is_empty()
            && let Ok(configured) = self.run(&["config", "core.sshCommand"])
        {
            command = configured.trim().to_owned();
        }
        if command.is_empty() {
            command = "ssh".to_owned();
        }
        Ok(Some(command + &options))
    }

    fn write_key(&self, key: &str) -> std::io::Result<PathBuf> {
        let path = self.scratch.path().join("key");
        let mut file = OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&path)?;
        writeln!(file, "{}", key.trim_end_matches('\n'))?;
        Ok(path)
    }
}

/// A folder within the checkout's, so that `includeIf "gitdir:…"` holds for it as for the checkout.
fn scratch(settings: &Settings) -> std::io::Result<Scratch> {
    if let Some(checkout) = settings.checkout_folder()
        && fs::create_dir_all(&checkout).is_ok()
        && let Ok(scratch) = Scratch::new_in(&checkout)
    {
        return Ok(scratch);
    }
    Scratch::new_in(&env::temp_dir())
}

impl Failed {
    fn of(name: &str, output: &Output) -> Self {
        let said = without_credentials(&String::from_utf8_lossy(&output.stderr));
        let start = said.ceil_char_boundary(said.len().saturating_sub(MAX_SAID_BYTES));
        Self {
            command: format!("`git {name}` failed ({})", output.status),
            said: said[start..].to_owned(),
        }
    }

    /// Whether `error` is that of a git which could not log in.
    pub(super) fn is_login(error: &anyhow::Error) -> bool {
        match error.downcast_ref::<Self>() {
            Some(failed) => LOGIN_FAILURES
                .iter()
                .any(|words| failed.said.contains(words)),
            None => false,
        }
    }
}

impl fmt::Display for Failed {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}: {}", self.command, self.said)
    }
}

impl std::error::Error for Failed {}

/// `message` on one line, without the user and password of any URL in it.
fn without_credentials(message: &str) -> String {
    let mut words = Vec::new();
    for word in message.split_whitespace() {
        match (word.split_once("://"), word.rsplit_once('@')) {
            (Some((scheme, _)), Some((_, host))) => words.push(format!("{scheme}://{host}")),
            _ => words.push(word.to_owned()),
        }
    }
    words.join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_in_a_url_is_not_repeated() {
        let said = "fatal: could not read Password for 'https://ghs_1@h.test':\nprompts disabled\n";
        assert_eq!(
            without_credentials(said),
            "fatal: could not read Password for 'https://h.test': prompts disabled"
        );
    }
}
