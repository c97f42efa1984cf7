//! `install`: puts the gate into the agent's hooks.

mod hook;
mod owners;
mod service;
mod warnings;

use std::env;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use buildkite_gate_analysis::test_runner;
use buildkite_gate_enforce::agent::hook_file::HookFile;
use buildkite_gate_enforce::agent::line::Line;
use buildkite_gate_enforce::input::{Accept, DEFAULT_POLICY};
use buildkite_gate_enforce::{Phase, Status};
use buildkite_gate_host::{AgentFlags, Host, atomic, config, user};
use buildkite_gate_host::{hook_file, script};
use buildkite_gate_report::{policy_loader, text};
use clap::Args;
use jiff::Timestamp;

use super::{QueueArg, test};
use crate::cli::output;

#[derive(Args)]
pub struct Install {
    #[command(flatten)]
    agent_flags: AgentFlags,
    /// A hook to put the gate into (repeatable)
    #[arg(long = "hook", value_name = "HOOK", value_delimiter = ',', default_values = ["pre-bootstrap", "environment", "pre-checkout"], value_parser = super::phase())]
    phases: Vec<Phase>,
    /// The policy file [default: /etc/buildkite-gate/policy.toml]
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    #[command(flatten)]
    queues: QueueArg,
    /// Make the hooks, the agent's configuration and their directory root's, so that no job can change them
    #[arg(long)]
    lock: bool,
    /// Show what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
}

impl Install {
    pub fn run(&self) -> Result<Status> {
        let host = Host::find(&self.agent_flags)?;
        let policy_path = self.policy_path(&host)?;
        let file = policy_loader::read(&policy_path, Accept::Protected)?;
        let run = test_runner::run(&file.policy, Timestamp::now());
        if run.failures() > 0 {
            output::say(
                &(test::failures(&run, &file.source)
                    + "Nothing was installed, because the policy fails its tests.\n"),
            );
            return Ok(Status::Findings);
        }
        warnings::of_policy(&file);
        let binary = own_path()?;
        if self.lock {
            ensure!(
                self.dry_run || user::is_root(),
                "--lock gives files to root, so it has to run as root"
            );
            host.user
                .as_ref()
                .map_err(|error| anyhow!("--lock needs the agent's user: {error}"))?;
        }
        if !self.dry_run {
            atomic::create_folder(&host.hooks)
                .with_context(|| format!("cannot create {}", text::path(&host.hooks)))?;
        }

        let mut is_partial = false;
        for phase in self.phases_on(&host) {
            let line = Line::new(&binary, phase, &policy_path, &self.queues.names)?;
            let name = text::path(&host.hooks.join(phase.name()));
            match self.install(&host, phase, &line) {
                Ok(change) => output::done(&format!("{name}: {change}\n")),
                // No other rule needs this hook.
                Err(error) if phase == Phase::PreCheckout && !file.policy.verifies_commits() => {
                    output::warn(&format!(
                        "{name} is left alone, so `verify_commit` cannot be used here: {error:#}"
                    ));
                }
                Err(error) => {
                    is_partial = true;
                    output::say(&format!(
                        "{name}: left alone, so the gate is NOT in it: {error:#}\n  \
                        Make this hook a shell script that runs the present one, with this as its first command:\n  {}\n",
                        line.text()
                    ));
                }
            }
        }
        if self.lock {
            is_partial |= !self.lock(&host)?;
        }
        is_partial |= self.are_hidden(&host);
        is_partial |= !self.dry_run && enforces_another(&host, &policy_path);
        self.create_log(&host, &file, &policy_path)?;
        self.warn(&host, &file, &binary, &policy_path);
        let is_passed_over = match &host.config {
            Ok(config) => !host.uses_hooks(config),
            Err(error) => !error.is::<config::NotFound>(),
        };
        output::done(match (is_partial, self.dry_run) {
            (true, _) => "The install is incomplete: see above.\n",
            (_, true) => "Nothing was changed (--dry-run).\n",
            _ if is_passed_over => {
                "The gate is in these hooks, but the agent is not known to run them: see above.\n"
            }
            _ => {
                "The gate is installed, from the next job on. Run `buildkite-gate doctor` to check this host.\n"
            }
        });
        Ok(Status::findings_if(is_partial))
    }

    /// The default may be a starter that blocks nothing, so it never replaces another policy unasked.
    /// Nor is the hooks' word taken for the policy: a job may have rewritten them.
    fn policy_path(&self, host: &Host) -> Result<PathBuf> {
        if let Some(path) = &self.policy {
            return Ok(path::absolute(path)?);
        }
        match hook_file::lines_in(&host.hooks)
            .iter()
            .map(Line::policy)
            .find(|&path| path != Path::new(DEFAULT_POLICY))
        {
            Some(other) => bail!(
                "the hooks enforce {} now; name the policy to use with --policy",
                text::path(other)
            ),
            None => Ok(DEFAULT_POLICY.into()),
        }
    }

    /// The hooks that were asked for, and any other that has the gate, so that all stay alike.
    fn phases_on(&self, host: &Host) -> Vec<Phase> {
        let has_gate = |phase| {
            HookFile::read(&host.hooks, phase, Accept::NoLink)
                .is_ok_and(|file| file.gate_lines().next().is_some())
        };
        Phase::ALL
            .into_iter()
            .filter(|&phase| self.phases.contains(&phase) || has_gate(phase))
            .collect()
    }

    fn would_be(&self) -> &'static str {
        if self.dry_run { "would be " } else { "" }
    }
}

/// Says whether a line that could not be changed still names another policy.
fn enforces_another(host: &Host, policy: &Path) -> bool {
    let lines = hook_file::lines_in(&host.hooks);
    let other = lines
        .iter()
        .map(Line::policy)
        .find(|&other| other != policy);
    if let Some(other) = other {
        output::error(&anyhow!("a hook still enforces {} too", other.display()));
    }
    other.is_some()
}

/// The gate's present lines in a file, as a diff shows lines that go.
pub fn removed_lines(file: &HookFile) -> String {
    script::removable_lines(file.script().unwrap_or_default())
        .into_iter()
        .map(|line| format!("\n  - {}", text::plain(&String::from_utf8_lossy(line))))
        .collect()
}

/// Says which of the gate's lines have to be removed by hand, if any.
pub fn moved_lines(script: &[u8]) -> Option<String> {
    let numbers = script::moved_lines(script);
    if numbers.is_empty() {
        return None;
    }
    Some(format!(
        "a call of the gate was left on line {}, where it may be part of a longer command; take \
        it out by hand",
        text::list(numbers.iter().map(usize::to_string), "and")
    ))
}

fn own_path() -> Result<PathBuf> {
    // While an image is being built, there may be no /proc to ask.
    let as_called = || {
        env::args_os()
            .next()
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
    };
    env::current_exe()
        .ok()
        .or_else(as_called)
        .context("cannot tell where this program is; call it by its absolute path")
}
