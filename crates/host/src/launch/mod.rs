//! How an agent is started: its program, flags, variables, user and working directory.

pub mod process;
pub(crate) mod scope;
pub mod service;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::SystemTime;
use std::{env, fmt};

use buildkite_gate_enforce::agent;

use crate::setting::Setting;

/// A variable with one of these in its name is not kept, so that no path in a message can hold it.
const SECRET_WORDS: [&str; 4] = ["TOKEN", "SECRET", "KEY", "PASSWORD"];

/// What is known of one agent's start. A part that is `None` could not be told.
#[derive(Clone, Default)]
pub struct Launch {
    /// Also what messages call this agent.
    pub origin: Origin,
    pub(crate) program: Option<PathBuf>,
    /// A name or a number.
    pub user: Option<String>,
    /// The home of that user, which is what `~` means.
    pub home: Option<PathBuf>,
    /// The working directory.
    pub folder: Option<PathBuf>,
    flags: BTreeMap<Setting, String>,
    variables: BTreeMap<String, String>,
}

/// Where the facts of a [`Launch`] come from.
#[derive(Clone, Default, PartialEq)]
pub enum Origin {
    /// A running process, which a job may have started to pass for an agent.
    Process {
        /// Its process id.
        id: u32,
        /// Only roughly right: it is worked out from the host's uptime.
        started: SystemTime,
    },
    /// A systemd service, and all the files that define it.
    Service {
        /// The unit, such as `buildkite-agent.service`.
        name: &'static str,
        /// The unit's file, its drop-ins, and then each `EnvironmentFile`, which may be missing.
        files: Vec<PathBuf>,
    },
    /// Neither was found, so the agent is taken to have this process's variables.
    #[default]
    Assumed,
}

impl Launch {
    pub(crate) fn assumed() -> Self {
        let mut launch = Self {
            program: agent::on_path(agent::PROGRAM),
            ..Self::default()
        };
        for (name, value) in env::vars_os() {
            // Any other variable, such as HOME, is more likely the operator's than the agent's.
            if let (Some(name), Some(value)) = (name.to_str(), value.to_str())
                && name.starts_with("BUILDKITE_")
            {
                launch.set_variable(name, value);
            }
        }
        launch
    }

    /// Also gives the agent a `HOME`, if it has none.
    pub fn with_home(mut self, home: Option<PathBuf>) -> Self {
        if let Some(home) = home.as_deref().and_then(|home| home.to_str())
            && !matches!(self.origin, Origin::Process { .. })
        {
            self.variables.entry("HOME".into()).or_insert(home.into());
        }
        Self { home, ..self }
    }

    /// Replaces any earlier value. A variable whose name suggests a secret is dropped.
    pub fn set_variable(&mut self, name: &str, value: &str) {
        let capitals = name.to_ascii_uppercase();
        if !SECRET_WORDS.iter().any(|word| capitals.contains(word)) {
            self.variables.insert(name.into(), value.into());
        }
    }

    /// Keeps the flags that matter to the gate, from the words after `start`.
    pub fn set_flags(&mut self, words: &[String]) {
        let mut words = words.iter();
        while let Some(word) = words.next() {
            let Some(flag) = word.strip_prefix("--").or(word.strip_prefix('-')) else {
                continue;
            };
            let (key, joined_value) = match flag.split_once('=') {
                Some((key, value)) => (key, Some(value)),
                None => (flag, None),
            };
            let Some(setting) = Setting::with_key(key) else {
                continue;
            };
            let value = joined_value.or_else(|| words.next().map(String::as_str));
            let value = value.unwrap_or_default();
            let is_list = matches!(
                setting,
                Setting::Tags | Setting::MetaData | Setting::AdditionalHooksPaths
            );
            match self.flags.get_mut(&setting) {
                Some(list) if is_list => *list = format!("{list},{value}"),
                _ => drop(self.flags.insert(setting, value.to_owned())),
            }
        }
    }

    /// `None` if the variable is not set, or not known to be.
    pub fn variable(&self, name: &str) -> Option<&str> {
        self.variables.get(name).map(String::as_str)
    }

    /// The value that a flag or a variable gives this setting.
    pub(crate) fn setting(&self, setting: Setting) -> Option<&str> {
        let flag = self.flags.get(&setting).map(String::as_str);
        flag.or(self.variable(setting.variable()))
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Process { id, .. } => write!(formatter, "the running agent (process {id})"),
            Self::Service { name, .. } => write!(formatter, "{name}"),
            Self::Assumed => write!(formatter, "the agent"),
        }
    }
}

/// The words after `buildkite-agent start`, or `None` if this command line starts no agent.
fn words_after_start(command: &[String]) -> Option<&[String]> {
    let [program, subcommand, words @ ..] = command else {
        return None;
    };
    let name = program.rsplit('/').next()?;
    (name.starts_with(agent::PROGRAM) && subcommand == "start").then_some(words)
}
