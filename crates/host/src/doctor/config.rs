//! Does every agent on this host run these hooks, now and after its next start?

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, UNIX_EPOCH};

use buildkite_gate_enforce::Phase;
use buildkite_gate_enforce::agent::hook_file::HookFile;
use buildkite_gate_enforce::agent::script;
use buildkite_gate_enforce::input::Accept;

use super::{Doctor, Grade};
use crate::config::{Config, HooksPath};
use crate::launch::{Launch, Origin};
use crate::setting::Setting;

const LEEWAY: Duration = Duration::from_millis(100);
const RESTART: &str = "restart the agent";

impl Doctor<'_> {
    pub(super) fn config(&mut self) {
        let host = self.host;
        let config = match &host.config {
            Ok(config) => config,
            Err(error) => {
                return self.fail(
                    "config",
                    format!("{error:#}"),
                    "fix that, or run this as root",
                );
            }
        };
        let (agent, hooks) = (&host.launch.origin, host.hooks.display());
        let is_overridden = host.launch.setting(Setting::HooksPath).is_some();
        let source = if is_overridden {
            "its flag or variable".into()
        } else {
            config.name()
        };
        let fix = format!("set hooks-path=\"{hooks}\" in {source}, and {RESTART}");
        match config.hooks() {
            Ok(_) if host.uses_hooks(config) => self.pass(
                "config",
                format!("{agent} runs the hooks in {hooks}, by {source}"),
            ),
            Ok(other) if host.are_hooks_only_additional() => self.fail(
                "config",
                format!(
                    "{agent} has {hooks} only in additional-hooks-paths, and runs pre-bootstrap only from {}",
                    other.display()
                ),
                format!("run `{}`, and check that folder", self.install),
            ),
            Ok(other) => self.fail(
                "config",
                format!(
                    "{source} does not have {agent} run the hooks in {hooks}, but those in {}",
                    other.display()
                ),
                fix,
            ),
            Err(error) if config.hooks_path == HooksPath::Unset => {
                self.fail("config", error.to_string(), fix)
            }
            Err(error) => self.fail(
                "config",
                error.to_string(),
                format!("run this while the agent is running, or {fix}"),
            ),
        }
        self.protected("config-protected", config.path.as_slice(), true);
        self.config_first(config);
        if config.has_meta_data {
            self.find(
                Grade::Warn,
                "config",
                "the agent has `meta-data`, which v3 reads as `tags` and refuses beside them, and which v4 ignores, queue and all",
                format!("move its values to `tags`, and {RESTART}"),
            );
        }
    }

    fn config_first(&mut self, config: &Config) {
        let Ok(user) = &self.host.user else { return };
        let mut earlier = config.outranked_by.iter();
        let Some(earlier) = earlier.find(|path| user.way_to_replace(path).is_some()) else {
            return;
        };
        let name = config.name();
        let fix = if self.host.services.is_empty() {
            format!("start the agent with BUILDKITE_AGENT_CONFIG={name}")
        } else {
            format!("run `{} --lock`, and {RESTART}", self.install)
        };
        self.find(
            Grade::Warn,
            "config-first",
            format!(
                "a job can create {}, which the agent reads in place of {name} when it next starts",
                earlier.display()
            ),
            fix,
        );
    }

    /// Looks at every agent, since a job could start a harmless one to hide another behind.
    pub(super) fn agents(&mut self) {
        let host = self.host;
        for id in &host.running.unreadable {
            self.find(
                Grade::Warn,
                "agent-process",
                format!(
                    "the flags and variables of the running agent (process {id}) were not checked"
                ),
                "run this as root",
            );
        }
        for agent in &host.running.agents {
            self.other_hooks("agent-process", agent, Grade::Fail);
            self.changed_since_start(agent);
        }
        for service in &host.services {
            // The service may be one that nobody starts.
            self.other_hooks("agent-service", service, Grade::Warn);
            if let Origin::Service { files, .. } = &service.origin {
                self.protected("service-protected", files, false);
            }
        }
    }

    /// Reports an agent, other than the one being examined, that does not run this host's hooks.
    fn other_hooks(&mut self, check: &str, launch: &Launch, grade_without_gate: Grade) {
        let agent = &launch.origin;
        if *agent == self.host.launch.origin {
            return;
        }
        let hooks = match Config::of(launch) {
            Ok(config) if self.host.uses_hooks(&config) => return,
            Ok(config) => config.hooks().map(ToOwned::to_owned),
            Err(error) => Err(error),
        };
        let has_gate = |hooks| {
            let file = HookFile::read(hooks, Phase::PreBootstrap, Accept::Regular);
            file.is_ok_and(|file| file.script().and_then(script::first_line).is_some())
        };
        match &hooks {
            Ok(hooks) if has_gate(hooks) => self.find(
                Grade::Warn,
                check,
                format!(
                    "{agent} runs the hooks in {}, which were not checked",
                    hooks.display()
                ),
                "run this again with --hooks-dir",
            ),
            Ok(hooks) => self.find(
                grade_without_gate,
                check,
                format!(
                    "{agent} runs the hooks in {}, which lack the gate",
                    hooks.display()
                ),
                format!("install the gate there, or correct its hooks-path and {RESTART}"),
            ),
            Err(error) => self.find(
                grade_without_gate,
                check,
                format!("{agent} is not known to run the gate: {error:#}"),
                format!("fix that, and {RESTART}"),
            ),
        }
    }

    /// The agent reads its file only when it starts.
    fn changed_since_start(&mut self, launch: &Launch) {
        let Origin::Process { started, .. } = launch.origin else {
            return;
        };
        let Ok(Config {
            path: Some(path), ..
        }) = Config::of(launch)
        else {
            return;
        };
        let (Ok(file), None) = (fs::metadata(&path), launch.setting(Setting::HooksPath)) else {
            return;
        };
        // Whole seconds, since a process's start is known only roughly.
        let is_since_start = |seconds: i64| {
            UNIX_EPOCH + Duration::from_secs(u64::try_from(seconds).unwrap_or_default())
                > started + LEEWAY
        };
        let (name, agent) = (path.display(), &launch.origin);
        if is_since_start(file.mtime()) {
            let detail = format!(
                "{name} changed after {agent} started, so it is unknown which hooks that runs"
            );
            self.fail("agent-process", detail, RESTART);
        } else if is_since_start(file.ctime()) {
            // `mv` and `cp -p` keep a file's date. But this is also all that `chown` leaves behind.
            let detail =
                format!("{name} was replaced, or got a new owner or mode, after {agent} started");
            self.find(Grade::Warn, "agent-process", detail, RESTART);
        }
    }
}
