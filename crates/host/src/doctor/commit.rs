//! Can this host run the jobs of a rule with `verify_commit` or `verify_steps`?

use std::path::Path;

use anyhow::{Result, bail};
use buildkite_gate_core::policy::Policy;
use buildkite_gate_enforce::agent::hook_file::HookFile;
use buildkite_gate_enforce::agent::line::Line;
use buildkite_gate_enforce::agent::{checkout_hook, second_hook};
use buildkite_gate_enforce::input::Accept;
use buildkite_gate_enforce::{Phase, agent};

use super::hooks::USUAL_PATH;
use super::{Doctor, Grade};

const CHECK: &str = "commit-verification";
const BLOCKS_ALL: &str = "each job that only `verify_commit` admits is blocked";
const BLOCKS_HEAD: &str =
    "each job at HEAD that only `verify_commit` admits is blocked, such as a schedule's";
const BLOCKS_STRAYS: &str =
    "each verified job with a `BUILDKITE_*` variable that has to be emptied is blocked";

impl Doctor<'_> {
    pub(super) fn own_verification(&mut self, policy: &Policy) {
        if !policy.verifies_commits() && policy.trials.is_empty() {
            return;
        }
        let findings_before = self.findings.len();
        self.commits();
        let mut rules = policy.rules.iter().chain(&policy.trials);
        if rules.any(|rule| rule.reviewed_steps().is_some()) {
            self.steps();
        }
        // A rule in audit mode blocks nothing, so what it would lack is no reason to fail the host.
        if !policy.verifies_commits() {
            for finding in &mut self.findings[findings_before..] {
                if finding.status != Grade::Ok {
                    finding.status = Grade::Warn;
                    finding
                        .detail
                        .insert_str(0, "once a rule in audit mode is in force, ");
                }
            }
        }
    }

    fn steps(&mut self) {
        let check = "step-verification";
        let has_bin_path = self.host.launch.variable("BUILDKITE_BIN_PATH").is_some();
        if self.is_on_agents_path(agent::PROGRAM) || has_bin_path {
            self.pass(
                check,
                "pre-bootstrap can have the agent read pipeline files; git has only the agent user's \
                own credentials there, which were not tried",
            );
        } else {
            self.fail(
                check,
                "each job that only `verify_steps` admits is blocked: buildkite-agent is not on the agent's PATH",
                "add its folder to the PATH of the agent's service",
            );
        }
    }

    fn commits(&mut self) {
        if let Err(error) = self.check_second_hook() {
            let fix = format!("run `{}`", self.install);
            return self.fail(CHECK, format!("{BLOCKS_ALL}: {error:#}"), fix);
        }
        if !self.is_on_agents_path("git") {
            let detail = format!("{BLOCKS_ALL}: git is not on the agent's PATH");
            return self.fail(CHECK, detail, "install git");
        }
        let findings_before = self.findings.len();
        self.bootstrap_script();
        self.checkout_hook();
        self.exports();
        self.clone_flags();
        if self.findings.len() == findings_before {
            self.pass(
                CHECK,
                "the pre-checkout hook checks commits for `verify_commit`",
            );
        }
    }

    fn check_second_hook(&self) -> Result<()> {
        match self.current_line(Phase::PreBootstrap) {
            Some(line) => second_hook::is_in(&self.host.hooks, line),
            None => bail!("pre-bootstrap does not start with the line that `install` writes"),
        }
    }

    fn current_line(&self, phase: Phase) -> Option<&Line> {
        self.lines
            .iter()
            .find(|line| line.is_complete && line.phase() == Some(phase))
    }

    fn is_on_agents_path(&self, program: &str) -> bool {
        let path = self.host.launch.variable("PATH").unwrap_or(USUAL_PATH);
        path.split(':')
            .any(|folder| Path::new(folder).join(program).is_file())
    }

    fn bootstrap_script(&mut self) {
        if let Ok(config) = &self.host.config
            && config.has_bootstrap_script
        {
            self.find(
                Grade::Warn,
                CHECK,
                "the agent has a bootstrap-script, and no commit is checked if that runs jobs \
                without these hooks",
                "make sure that it passes on BUILDKITE_HOOKS_PATH, and that the gate and its \
                policy are in reach",
            );
        }
    }

    fn checkout_hook(&mut self) {
        let mut folders = [&self.host.hooks]
            .into_iter()
            .chain(self.host.additional_hooks());
        if let Some(hook) = folders.find_map(|folder| checkout_hook::in_folder(folder)) {
            self.find(
                Grade::Warn,
                CHECK,
                format!(
                    "{BLOCKS_HEAD}: {} checks out in the agent's place",
                    hook.display()
                ),
                "remove that hook, or start each build with the full id of its commit",
            );
        }
    }

    /// Whether what the gate exports can reach the agent. Only a job can show that it does.
    fn exports(&mut self) {
        let Some(file) = self.read_hook(Phase::Environment) else {
            return;
        };
        let name = file.path.display();
        // A `pre-checkout` hook with nothing else in it makes up for all but the emptying.
        let is_pre_checkout_plain = self
            .read_hook(Phase::PreCheckout)
            .is_some_and(|file| file.is_only_gate());
        let (grade, blocked) = if is_pre_checkout_plain {
            (Grade::Warn, BLOCKS_STRAYS.to_owned())
        } else {
            (Grade::Fail, format!("{BLOCKS_HEAD}, and {BLOCKS_STRAYS}"))
        };

        if self.current_line(Phase::Environment).is_none() {
            let cause = "the environment hook does not start with the line that `install` writes, \
                so a `pre-exit` hook that nobody reviewed may also run when a checkout fails";
            self.find(
                grade,
                CHECK,
                format!("{blocked}: {cause}"),
                format!("run `{}`", self.install),
            );
        } else if !file.is_wrapped() {
            self.find(
                grade,
                CHECK,
                format!(
                    "{blocked}: the agent takes no export from {name}, because of its first line"
                ),
                "start it with a plain `#!/bin/bash`",
            );
        } else if let Some((number, command)) = file.script().and_then(first_that_loses_exports) {
            self.find(
                Grade::Warn,
                CHECK,
                format!("the agent takes no export from {name} if it comes to `{command}` in line {number}, and then {blocked}"),
                "let it run to its end: `return` in place of `exit 0`, and no `exec` or `noclobber`",
            );
        }
    }

    fn clone_flags(&mut self) {
        if let Ok(config) = &self.host.config
            && config.checkout_override_mode.as_deref() == Some("strict")
            && !config.clones_without_checkout
        {
            self.find(
                Grade::Warn,
                CHECK,
                "with checkout-override-mode=\"strict\", the agent does not take the gate's \
                `--no-checkout`, so a job is blocked if the repository's default branch is not one \
                that its rule lists",
                "add `--no-checkout` to git-clone-flags in the agent's configuration",
            );
        }
    }

    fn read_hook(&self, phase: Phase) -> Option<HookFile> {
        HookFile::read(&self.host.hooks, phase, Accept::Regular).ok()
    }
}

/// The first of the usual commands after which the agent loses a hook's exports, and its line's number.
/// A script can do the same in ways that no reading finds.
fn first_that_loses_exports(script: &[u8]) -> Option<(usize, &'static str)> {
    for (line, number) in String::from_utf8_lossy(script).lines().zip(1..) {
        if line.trim_start().starts_with('#') || Line::parse(line.trim().as_bytes()).is_some() {
            continue;
        }
        for command in line.split([';', '&', '|']) {
            let mut words: Vec<&str> = command
                .split_whitespace()
                .take_while(|word| !word.starts_with('#'))
                .collect();
            words.retain(|word| !["then", "else", "do", "{", "}"].contains(word));
            match words.as_slice() {
                ["exit", "0"] => return Some((number, "exit 0")),
                ["exec", program, ..] if !program.contains(['<', '>']) => {
                    return Some((number, "exec"));
                }
                ["set", options @ ..] if options.iter().any(|word| is_noclobber(word)) => {
                    return Some((number, "noclobber"));
                }
                _ => {}
            }
        }
    }
    None
}

fn is_noclobber(option: &str) -> bool {
    option == "noclobber" || (option.starts_with('-') && option.contains('C'))
}
