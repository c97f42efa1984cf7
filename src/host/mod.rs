//! The agent's host: its configuration, its user and its hook files.

pub mod agent;
pub mod config;
pub mod doctor;
pub mod hook_file;
pub mod line;
pub mod lock;
pub mod user;

use std::path::{self, PathBuf};

use anyhow::{Context, Result, bail};
use clap::{Args, ValueEnum};
use config::Config;
use user::User;

use crate::text;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Phase {
    PreBootstrap,
    Environment,
    PreCommand,
}

impl Phase {
    pub const ALL: [Self; 3] = [Self::PreBootstrap, Self::Environment, Self::PreCommand];

    /// Also the name of the hook's file.
    pub fn name(self) -> &'static str {
        match self {
            Self::PreBootstrap => "pre-bootstrap",
            Self::Environment => "environment",
            Self::PreCommand => "pre-command",
        }
    }
}

#[derive(Args)]
pub struct AgentFlags {
    /// The agent's hooks directory [default: hooks-path in its configuration]
    #[arg(long, value_name = "DIR")]
    pub hooks_dir: Option<PathBuf>,
    /// The agent's configuration [default: where the agent looks]
    #[arg(long, value_name = "FILE")]
    pub agent_config: Option<PathBuf>,
    /// The user that runs the agent [default: buildkite-agent]
    #[arg(long, value_name = "USER")]
    pub agent_user: Option<String>,
}

/// What could be found of the agent. Not every command needs every part.
pub struct Host {
    pub user: Result<User>,
    pub config: Result<Config>,
    pub hooks: PathBuf,
}

impl Host {
    pub fn find(given: &AgentFlags) -> Result<Self> {
        let user = User::find(given.agent_user.as_deref());
        let home = user
            .as_ref()
            .ok()
            .and_then(|user| user.home.clone())
            .or_else(std::env::home_dir);
        let config = Config::find(given, home.as_deref());
        let hooks = match (&given.hooks_dir, &config) {
            (Some(hooks), _) => path::absolute(hooks)?,
            (None, Ok(config)) => config.hooks_path.clone().with_context(|| {
                let name = text::path(&config.path);
                format!("{name} sets no absolute hooks-path, so the agent runs no hooks; set it, or pass --hooks-dir")
            })?,
            (None, Err(error)) => bail!("cannot find the agent's hooks without --hooks-dir: {error:#}"),
        };
        Ok(Self {
            user,
            config,
            hooks,
        })
    }

    /// Whether the configuration sends the agent to these hooks.
    pub fn uses_hooks(&self, config: &Config) -> bool {
        let real = |path: &PathBuf| path.canonicalize().unwrap_or_else(|_| path.clone());
        config
            .hooks_path
            .as_ref()
            .is_some_and(|path| real(path) == real(&self.hooks))
    }
}
