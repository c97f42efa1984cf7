//! Is the gate's line in each hook, first, and does it run?

use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use buildkite_gate_core::job::var;
use buildkite_gate_enforce::agent::hook_file::{HookFile, Kind};
use buildkite_gate_enforce::agent::line::Line;
use buildkite_gate_enforce::agent::{script, shell};
use buildkite_gate_enforce::input::Accept;
use buildkite_gate_enforce::{Phase, Status, deadline};
use buildkite_gate_report::Label;

use super::{Doctor, Grade, shell};
use crate::aside;
use crate::user::{READ, RUN, User};

pub(crate) const USUAL_PATH: &str = "/usr/local/bin:/usr/bin:/bin";
const NOTHING: &str = "it decided nothing";
const TIMEOUT: Duration = Duration::from_secs(10);

impl Doctor<'_> {
    pub(super) fn hooks(&mut self) {
        for phase in Phase::ALL {
            let check = format!("hook-{}", phase.name());
            match HookFile::read(&self.host.hooks, phase, Accept::Regular) {
                // `config` has said that the agent does not run it.
                _ if phase == Phase::PreBootstrap && self.host.are_hooks_only_additional() => {}
                Ok(file) if file.gate_lines().next().is_some() => self.hook(&check, phase, &file),
                Ok(file) => self.absent(
                    &check,
                    phase,
                    format!("the gate is not in {}", file.path.display()),
                ),
                Err(error) => self.absent(
                    &check,
                    phase,
                    format!("cannot read the {} hook: {error:#}", phase.name()),
                ),
            }
        }
        let mut hooks = vec![self.host.hooks.clone()];
        hooks.extend(
            std::fs::read_dir(&self.host.hooks)
                .into_iter()
                .flatten()
                .flatten()
                .map(|entry| entry.path()),
        );
        self.protected("hooks-protected", &hooks, true);
        self.protected("binary-protected", &self.programs.clone(), false);
    }

    fn absent(&mut self, check: &str, phase: Phase, detail: String) {
        let fix = self.reinstall(phase);
        let additional = self.host.additional_hooks().iter().find(|folder| {
            HookFile::read(folder, phase, Accept::Regular)
                .is_ok_and(|file| file.gate_lines().next().is_some())
        });
        match (phase, additional) {
            (Phase::PreBootstrap, Some(folder)) => self.fail(
                check,
                format!(
                    "{detail}; it is in {}, but the agent never runs pre-bootstrap from \
                    additional-hooks-paths, and a job can act before any other hook",
                    folder.display()
                ),
                fix,
            ),
            (Phase::Environment, Some(folder)) => self.find(
                Grade::Warn,
                check,
                format!(
                    "{detail}; it is in {}, whose hook the agent runs later, and which was not checked",
                    folder.display()
                ),
                fix,
            ),
            (Phase::PreBootstrap, None) => self.fail(
                check,
                detail + ", the only hook that runs before a job can act",
                fix,
            ),
            (Phase::Environment, None) => self.find(
                Grade::Warn,
                check,
                detail + ", whose output the job's owner sees",
                fix,
            ),
            // `commit-verification` tells of the first, if the policy needs it.
            (Phase::PreCheckout | Phase::PreCommand, _) => {}
        }
    }

    fn reinstall(&self, phase: Phase) -> String {
        format!("run `{} --hook {}`", self.install, phase.name())
    }

    fn hook(&mut self, check: &str, phase: Phase, file: &HookFile) {
        let (name, reinstall) = (file.path.display(), self.reinstall(phase));
        let line = script::first_line(file.script().unwrap_or_default());
        let Some((line, metadata)) = line.filter(|line| is_for(line, phase)).zip(file.metadata())
        else {
            return self.fail(
                check,
                format!("the gate's line is not the first command of {name}, or was altered"),
                reinstall,
            );
        };
        self.lines.push(line.clone());
        self.programs.push(line.binary.clone());
        self.programs
            .extend(self.shells(file).into_iter().filter(|shell| shell.exists()));
        let user = self
            .host
            .user
            .as_ref()
            .map_or_else(|_| User::owner_of(metadata), Clone::clone);
        if !user.can(
            if file.needs_to_be_executable() {
                READ | RUN
            } else {
                READ
            },
            &file.path,
        ) {
            let fix = format!(
                "run `chgrp {} {1} && chmod g+rx {1}`, and let it into each directory above",
                user.gid,
                shell(&file.path)
            );
            self.fail(
                check,
                format!("{} cannot read or run {name}", user.name),
                fix,
            );
        } else if let Err(error) = self.check_is_shell(file) {
            self.fail(
                check,
                format!("the agent cannot run the gate's line in {name}: {error}"),
                "make it a plain shell script",
            );
        } else if let Some(program) = self
            .shells(file)
            .into_iter()
            .find(|program| !user.can(RUN, program))
        {
            self.fail(
                check,
                format!("{name} needs {}, which cannot be run", program.display()),
                "correct its `#!` line, or the agent's hooks-shell",
            );
        } else if let Some(other) = file
            .gate_lines()
            .filter_map(Line::parse)
            .find(|other| other.policy() != line.policy())
        {
            self.fail(
                check,
                format!(
                    "a later line of {name} also enforces {}",
                    other.policy().display()
                ),
                "take that line out by hand",
            );
        } else if aside::is_called_by(file.script().unwrap_or_default())
            && !aside::path(&file.path).exists()
        {
            self.fail(
                check,
                format!(
                    "{name} runs {}, which is gone, so it blocks every job",
                    aside::path(&file.path).display()
                ),
                "put that back, or remove the line that runs it",
            );
        } else if let Err(error) = probe(&line, &user.in_group_of(line.policy())) {
            let fix = format!("fix that cause, or if the gate has moved, {reinstall}");
            self.fail(
                check,
                format!("the gate's line in {name} does not work: {error:#}"),
                fix,
            );
        } else {
            self.pass(
                check,
                format!("the gate's line comes first in {name}, and runs"),
            );
        }
        self.surroundings(check, file);
    }

    fn check_is_shell(&self, file: &HookFile) -> Result<()> {
        ensure!(file.kind()? != Kind::Program, "it is not a shell script");
        match self.host.hooks_shell() {
            Some(command) => shell::check_hooks_shell(command),
            None => Ok(()),
        }
    }

    /// The programs that start the shell for this hook. One that is not found has a bare name.
    fn shells(&self, file: &HookFile) -> Vec<PathBuf> {
        let hooks_shell = self.host.hooks_shell().map(str::to_owned);
        let command = hooks_shell.or(file.shebang()).unwrap_or_default();
        let folders = self.host.launch.variable("PATH").unwrap_or(USUAL_PATH);
        let find = |name: &str| {
            let mut paths = folders
                .split(':')
                .map(|folder| Path::new(folder).join(name));
            paths.find(|path| path.exists()).unwrap_or(name.into())
        };
        let words = command.split_whitespace();
        words
            .filter(|word| shell::is_program(word))
            .map(find)
            .collect()
    }

    /// What the hook runs before the gate's line, and what it hides.
    fn surroundings(&mut self, check: &str, file: &HookFile) {
        let name = file.path.display();
        if file.kind().is_ok_and(|kind| kind == Kind::Zsh) {
            self.find(
                Grade::Warn,
                check,
                format!("zsh runs ~/.zshenv before {name}, and a job may be able to write that"),
                "make it a script for sh or bash",
            );
        }
        if let Some(twin) = file.powershell_twin() {
            self.find(
                Grade::Warn,
                check,
                format!("{name} hides {}, which does not run", twin.display()),
                format!("call it from {name}, and give it another name"),
            );
        }
    }
}

/// `environment` and `pre-command` decide alike, so one may be a link to the other.
fn is_for(line: &Line, phase: Phase) -> bool {
    match phase {
        Phase::PreBootstrap | Phase::PreCheckout => line.phase() == Some(phase),
        _ => matches!(line.phase(), Some(Phase::Environment | Phase::PreCommand)),
    }
}

/// Runs the line's words on a synthetic job, with no shell and none of the rest of the hook.
fn probe(line: &Line, user: &User) -> Result<()> {
    ensure!(
        line.binary.is_absolute() && line.policy().is_absolute(),
        "it has a relative path, which a job could redirect"
    );
    let mut job = tempfile::NamedTempFile::new_in("/tmp")?;
    write!(job, "{}", serde_json::json!({var::PIPELINE: "doctor"}))?;
    job.as_file()
        .set_permissions(PermissionsExt::from_mode(0o644))?;

    let mut hook = user.command(&line.binary);
    hook.args(&line.arguments).arg("--no-record");
    hook.env("BUILDKITE_ENV_JSON_FILE", job.path())
        .env(var::PIPELINE, "doctor");
    let ran = run(&mut hook, line)?;
    let statuses = [Status::Success, Status::Denied].map(|status| Some(status as i32));
    if !statuses.contains(&ran.status.code()) {
        bail!("{}", cause(&String::from_utf8_lossy(&ran.stderr)));
    }

    // In audit mode the status is always 0, as is that of a program which is no gate at all.
    let mut check = user.command(&line.binary);
    check
        .args(["check", "--format=json", "--job"])
        .arg(job.path());
    check.arg("--policy").arg(line.policy());
    let answer: serde_json::Value = serde_json::from_slice(&run(&mut check, line)?.stdout)
        .ok()
        .context(NOTHING)?;
    match answer["decision"].as_str() {
        Some("allow" | "deny") => Ok(()),
        _ => bail!("{}", answer["reason"].as_str().unwrap_or(NOTHING)),
    }
}

fn run(command: &mut Command, line: &Line) -> Result<Output> {
    deadline::output(command, String::new(), TIMEOUT)
        .with_context(|| line.binary.display().to_string())
}

/// The line of a failed hook's output that is most worth showing.
fn cause(said: &str) -> &str {
    let label = format!("{}:", Label::Why);
    let why = said
        .lines()
        .find_map(|line| line.trim().strip_prefix(&label));
    why.or(said.lines().next()).unwrap_or(NOTHING).trim()
}
