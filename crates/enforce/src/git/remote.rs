//! Questions to a repository, asked again if its server fails.

use std::time::{Duration, Instant};
use std::{env, fmt, thread};

use anyhow::{Context, Result};
use buildkite_gate_core::job::commit::is_full_id;

use serde::{Deserialize, Serialize};

use super::process::{Failed, Git};
use crate::agent::settings::Settings;
use crate::{agent, stderr, text};

/// All attempts together, with the waits between them.
const TIME_LIMIT: Duration = Duration::from_secs(5 * 60);
/// As many as the agent makes of a checkout, unless it is set otherwise.
const ATTEMPTS: u32 = 6;
/// A rule in audit mode holds up a job that will run in any case, so it gives up sooner.
const TRIAL_TIME_LIMIT: Duration = Duration::from_secs(60);
const TRIAL_ATTEMPTS: u32 = 2;
/// Where git is looked for if the job has set `PATH`.
const USUAL_PATH: &str = "/usr/local/bin:/usr/bin:/bin";
/// A new token can take a moment to work, but more attempts could lock an account.
const LOGIN_ATTEMPTS: u32 = 2;
/// Each wait is twice the one before.
const FIRST_WAIT: Duration = Duration::from_secs(1);

/// Most commits are recent, so the history is fetched in steps. The last is all of it.
const DEPTHS: [Option<&str>; 3] = [Some("--depth=100"), Some("--depth=5000"), None];

/// One attempt's connection to a repository.
pub(crate) struct Remote<'a> {
    pub(super) git: Git<'a>,
}

/// How to reach a repository.
pub(crate) struct Connection<'a> {
    pub settings: &'a Settings,
    pub address: String,
    /// The variables of this process that git must not get.
    pub hidden: Vec<String>,
    /// What to do if git cannot log in.
    pub login_advice: &'static str,
    /// Whether the answer is only for a rule in audit mode.
    pub is_trial: bool,
}

/// The error that asking again would not mend.
#[derive(Debug)]
pub(super) struct OverLimit(pub(super) String);

/// What a ref names.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tip {
    pub id: String,
    /// The same, unless the ref is an annotated tag.
    pub commit: String,
}

/// Puts `question` to a repository. After a failure it is put again from its start, since the branch
/// may have moved.
pub(crate) fn ask<T>(
    connection: &Connection,
    question: impl Fn(&Remote) -> Result<T>,
) -> Result<T> {
    let Connection {
        settings,
        address,
        hidden,
        login_advice,
        is_trial,
    } = connection;
    let program = if hidden.iter().any(|name| name == "PATH") {
        agent::among(env::split_paths(USUAL_PATH), "git")
    } else {
        agent::on_path("git")
    };
    let program = program.context("`git` is not on the agent's PATH; install it")?;
    let (most_attempts, time_limit) = if *is_trial {
        (TRIAL_ATTEMPTS, TRIAL_TIME_LIMIT)
    } else {
        (settings.checkout_attempts().unwrap_or(ATTEMPTS), TIME_LIMIT)
    };
    let deadline = Instant::now() + time_limit;
    let mut wait = FIRST_WAIT;
    let mut attempts = 0;
    loop {
        attempts += 1;
        let git = Git::new(&program, address, deadline, hidden, settings)?;
        let error = match question(&Remote { git }) {
            Ok(answer) => return Ok(answer),
            Err(error) => error,
        };
        if error.is::<OverLimit>() {
            return Err(error);
        }
        if Failed::is_login(&error) && attempts >= LOGIN_ATTEMPTS.min(most_attempts) {
            return Err(error.context(format!("git could not log in; {login_advice}")));
        }
        if attempts >= most_attempts || Instant::now() + wait >= deadline {
            return Err(error.context(format!(
                "gave up after {}",
                text::count(attempts, "attempt")
            )));
        }
        stderr::warn(&format!("{error:#}; trying again in {wait:?}"));
        thread::sleep(wait);
        wait *= 2;
    }
}

impl Remote<'_> {
    /// What the ref with this full name names, in one request. `None` if there is no such ref.
    pub(crate) fn tip(&self, name: &str) -> Result<Option<Tip>> {
        // No ref has this in its name, and git's list uses it for the commit of a tag.
        if name.contains('^') {
            return Ok(None);
        }
        let kind = if name.starts_with("refs/tags/") {
            "--tags"
        } else {
            "--heads"
        };
        let peeled = format!("{name}^{{}}");
        let list = self
            .git
            .run(&["ls-remote", kind, "--", "origin", name, &peeled])?;
        let Some(id) = id_in(&list, name) else {
            return Ok(None);
        };
        Ok(Some(Tip {
            id: id.to_owned(),
            commit: id_in(&list, &peeled).unwrap_or(id).to_owned(),
        }))
    }

    /// The branch on which a fresh clone starts, if the server names one.
    pub(crate) fn default_branch(&self) -> Result<Option<String>> {
        let list = self
            .git
            .run(&["ls-remote", "--symref", "--", "origin", "HEAD"])?;
        for line in list.lines() {
            if let Some(rest) = line.strip_prefix("ref: refs/heads/")
                && let Some(branch) = rest.strip_suffix("\tHEAD")
            {
                return Ok(Some(branch.to_owned()));
            }
        }
        Ok(None)
    }

    /// Whether `commit` is on the line of first parents from `tip`. Only commits are fetched, and git
    /// is never told of `commit`, so it cannot take that for a name.
    pub(crate) fn has_first_parent(&self, tip: &str, commit: &str) -> Result<bool> {
        for depth in DEPTHS {
            self.fetch_commits(tip, depth)?;
            let line = self.git.run(&["rev-list", "--first-parent", tip])?;
            if line.lines().any(|id| id == commit) {
                return Ok(true);
            }
            if !self.git.is_shallow() {
                break;
            }
        }
        Ok(false)
    }

    /// Fetches as little besides commits as this git and this server allow.
    fn fetch_commits(&self, tip: &str, depth: Option<&str>) -> Result<()> {
        // Some servers allow only the second filter, and git before 2.24 neither.
        for filter in [Some("--filter=tree:0"), Some("--filter=blob:none"), None] {
            let flags: Vec<&str> = filter.into_iter().chain(depth).collect();
            match self.fetch_anew(&flags, tip) {
                Err(error) if error.is::<Failed>() && !Failed::is_login(&error) => {}
                result => return result,
            }
        }
        // A server that only serves files cannot cut a history short.
        self.fetch_anew(&[], tip)
    }

    /// Starts anew each time, since a server sends a whole history faster than it deepens a part.
    pub(super) fn fetch_anew(&self, flags: &[&str], id: &str) -> Result<()> {
        self.git.start_anew(Some(id))?;
        self.git.fetch(flags, &[id])
    }
}

/// The id of exactly the ref `name` in the output of `git ls-remote`, which also lists each ref
/// that merely ends in that name.
fn id_in<'a>(list: &'a str, name: &str) -> Option<&'a str> {
    for line in list.lines() {
        if let Some((id, listed)) = line.split_once('\t')
            && listed == name
            && is_full_id(id)
        {
            return Some(id);
        }
    }
    None
}

impl fmt::Display for OverLimit {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for OverLimit {}
