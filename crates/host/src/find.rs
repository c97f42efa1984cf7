//! Finds the agent on this host.

use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;

use crate::config::{self, Config, Location};
use crate::launch::process::{self, Running};
use crate::launch::{Launch, Origin, scope, service};
use crate::user::User;

#[expect(
    missing_docs,
    reason = "clap would show a doc comment in each command's --help"
)]
#[derive(Args)]
pub struct AgentFlags {
    /// The agent's hooks directory [default: hooks-path in its configuration]
    #[arg(long, value_name = "DIR")]
    pub(crate) hooks_dir: Option<PathBuf>,
    /// The agent's configuration [default: where the agent looks]
    #[arg(long, value_name = "FILE")]
    pub agent_config: Option<PathBuf>,
    /// The user that runs the agent [default: buildkite-agent]
    #[arg(long, value_name = "USER")]
    pub(crate) agent_user: Option<String>,
}

/// What could be found of the agent. Not every command needs every part.
pub struct Host {
    /// Who runs the jobs. The error says that there is no such user.
    pub user: Result<User>,
    pub(crate) launch: Launch,
    /// The error is [`config::NotFound`] if there is none, and otherwise says why it is unusable.
    pub config: Result<Config>,
    /// From `--hooks-dir`, or else the configuration. It need not exist, nor be what the agent uses.
    pub hooks: PathBuf,
    /// The agent's systemd services.
    pub services: Vec<Launch>,
    /// Empty, unless the host was found by [`Host::find_running`].
    pub(crate) running: Running,
}

impl Host {
    /// Finds the agent by its service, or else as if it were started from here.
    pub fn find(given: &AgentFlags) -> Result<Self> {
        Self::find_among(given, Running::default())
    }

    /// Goes by a running agent, if there is one. That is only for commands that change nothing.
    pub fn find_running(given: &AgentFlags) -> Result<Self> {
        let running = match given
            .agent_user
            .as_deref()
            .map(|name| User::find(Some(name)))
        {
            None => process::running(None),
            Some(Ok(user)) => process::running(Some(user.uid)),
            Some(Err(_)) => Running::default(),
        };
        Self::find_among(given, running)
    }

    fn find_among(given: &AgentFlags, mut running: Running) -> Result<Self> {
        running.agents = running.agents.into_iter().map(at_home).collect();
        let mut services: Vec<_> = service::all(Path::new("/"))
            .into_iter()
            .map(at_home)
            .collect();
        services.retain(|service| given.agent_user.is_none() || service.user == given.agent_user);
        let candidates = if running.agents.is_empty() {
            &services
        } else {
            &running.agents
        };

        let found = given.choose(candidates);
        let name = given.agent_user.as_deref();
        let user = User::find(name.or(found.and_then(|launch| launch.user.as_deref())));
        let launch = found.cloned().unwrap_or_else(|| {
            let home = user.as_ref().ok().and_then(|user| user.home.clone());
            Launch::assumed().with_home(home.or_else(std::env::home_dir))
        });
        let config = given
            .locate_config(&launch)
            .and_then(|location| Config::read(location, &launch));
        let hooks = match (&given.hooks_dir, &config) {
            (Some(hooks), _) => path::absolute(hooks)?,
            (None, Ok(config)) => config
                .hooks()
                .context("cannot find the agent's hooks without --hooks-dir")?
                .to_owned(),
            (None, Err(error)) => {
                bail!("cannot find the agent's hooks without --hooks-dir: {error:#}")
            }
        };
        Ok(Self {
            user,
            launch,
            config,
            hooks,
            services,
            running,
        })
    }

    /// The agent's `hooks-shell`, if its configuration could be read and sets one.
    pub fn hooks_shell(&self) -> Option<&str> {
        self.config.as_ref().ok()?.hooks_shell.as_deref()
    }

    /// The agent's `additional-hooks-paths`, if its configuration could be read.
    pub(crate) fn additional_hooks(&self) -> &[PathBuf] {
        self.config
            .as_ref()
            .map_or(&[], |config| &config.additional_hooks)
    }

    /// Whether the agent knows this host's hooks only from `additional-hooks-paths`.
    pub(crate) fn are_hooks_only_additional(&self) -> bool {
        let mut additional = self.additional_hooks().iter();
        additional.any(|folder| is_same(folder, &self.hooks))
            && !self
                .config
                .as_ref()
                .is_ok_and(|config| self.uses_hooks(config))
    }

    /// Whether these settings send the agent to this host's hooks.
    pub fn uses_hooks(&self, config: &Config) -> bool {
        config
            .hooks()
            .is_ok_and(|hooks| is_same(hooks, &self.hooks))
    }
}

impl AgentFlags {
    /// The agent that these flags are about. With `--agent-config`, it has to read that file.
    fn choose<'a>(&self, launches: &'a [Launch]) -> Option<&'a Launch> {
        let reads_config = |launch: &&Launch| match &self.agent_config {
            Some(named) => reads(launch, named),
            None => true,
        };
        let has_hooks = |launch: &&Launch| match (&self.hooks_dir, Config::of(launch)) {
            (Some(named), Ok(config)) => config.hooks().is_ok_and(|hooks| is_same(hooks, named)),
            _ => false,
        };
        let mut candidates = launches.iter().filter(reads_config);
        candidates.clone().find(has_hooks).or(candidates.next())
    }

    fn locate_config(&self, launch: &Launch) -> Result<Location> {
        if launch.origin != Origin::Assumed {
            return Location::of(launch);
        }
        if let Some(named) = &self.agent_config {
            return Ok(Location::named(path::absolute(named)?));
        }
        let mut location = Location::of(launch)?;
        location.path.take_if(|path| !scope::includes(path));
        // An agent that finds no file has to be told one, and that is usually beside its hooks.
        if location.path.is_none()
            && let Some(hooks) = &self.hooks_dir
        {
            let beside = path::absolute(hooks)?.with_file_name(config::FILE);
            if beside.exists() {
                return Ok(Location::named(beside));
            }
        }
        Ok(location)
    }
}

/// Whether an agent that is started in this way reads this configuration file.
pub fn reads(launch: &Launch, config: &Path) -> bool {
    let path = Location::of(launch).ok().and_then(|location| location.path);
    path.is_some_and(|path| is_same(&path, config))
}

fn at_home(launch: Launch) -> Launch {
    let user = User::find(launch.user.as_deref());
    launch.with_home(user.ok().and_then(|user| user.home))
}

fn is_same(one: &Path, other: &Path) -> bool {
    let real = |path: &Path| path.canonicalize().or_else(|_| path::absolute(path)).ok();
    real(one).is_some_and(|one| Some(one) == real(other))
}
