//! Whether the hook that checks a commit will really run. The agent skips a missing hook in silence.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::hook_file::{HookFile, Kind};
use super::line::{self, Line};
use super::script;
use super::settings::Settings;
use crate::input::Accept;
use crate::{Phase, text};

/// A script here was called by the agent's real hook, since a package's files are not for the agent.
const PACKAGED_HOOKS: &str = "share/buildkite-gate/hooks";

/// Checks that the agent's `pre-checkout` hook calls this very gate, with this policy and these queues.
///
/// `phase` is the hook that is running. The error says what to run.
pub(super) fn require(
    phase: Phase,
    policy: &Path,
    queues: &[String],
    settings: &Settings,
) -> Result<()> {
    let folder = match phase {
        Phase::PreBootstrap => folder_of_own_script(settings),
        _ => settings.hooks_folder(),
    };
    let binary = env::args_os()
        .next()
        .context("the gate was started with no name")?;
    let expected = Line::new(Path::new(&binary), Phase::PreCheckout, policy, queues)?;
    let found = match &folder {
        Some(folder) => is_in(folder, &expected),
        None => Err(anyhow!(
            "this hook does not say where the agent's hooks are"
        )),
    };
    found.with_context(|| {
        let command = install_command(folder.as_deref(), &expected);
        format!(
            "only a rule that verifies its commit admits this job, and this host lacks the hook \
            for that, so run `{command}`"
        )
    })
}

/// In `pre-bootstrap`, only the script itself knows where it is. A job has no say in that hook's variables.
fn folder_of_own_script(settings: &Settings) -> Option<PathBuf> {
    let script = PathBuf::from(settings.get(line::OWN_PATH)?);
    let folder = script.parent()?;
    if folder.ends_with(PACKAGED_HOOKS) {
        None
    } else {
        Some(folder.to_owned())
    }
}

fn install_command(folder: Option<&Path>, line: &Line) -> String {
    let mut words = vec![
        "sudo".to_owned(),
        "buildkite-gate".to_owned(),
        "install".to_owned(),
    ];
    if let Some(folder) = folder {
        words.push("--hooks-dir".to_owned());
        words.push(folder.to_string_lossy().into_owned());
    }
    // The first two are `hook` and its name.
    words.extend(line.arguments.iter().skip(2).cloned());
    text::shell(words)
}

/// Checks that the `pre-checkout` hook in `folder` starts with the `expected` line, or one that does the same.
pub fn is_in(folder: &Path, expected: &Line) -> Result<()> {
    let name = text::path(&folder.join(Phase::PreCheckout.name()));
    let file = HookFile::read(folder, Phase::PreCheckout, Accept::Regular)
        .with_context(|| format!("cannot read {name}"))?;
    let script = file
        .script()
        .with_context(|| format!("there is no {name}"))?;
    ensure!(
        file.kind().context(name.clone())? != Kind::Program,
        "{name} is not a shell script"
    );

    let line = match script::first_line(script) {
        Some(line) if line.is_complete && line.phase() == Some(Phase::PreCheckout) => line,
        _ => {
            let example = Line::new(
                &expected.binary,
                Phase::PreCheckout,
                expected.policy(),
                &expected.queues(),
            )?;
            bail!("the first command of {name} is not `{}`", example.command());
        }
    };
    ensure!(
        is_same_file(&line.binary, &expected.binary)
            && is_same_file(line.policy(), expected.policy())
            && line.queues() == expected.queues(),
        "{name} names another gate, policy or queue"
    );
    Ok(())
}

fn is_same_file(a: &Path, b: &Path) -> bool {
    match (a.canonicalize(), b.canonicalize()) {
        (Ok(real_a), Ok(real_b)) => real_a == real_b,
        _ => a == b,
    }
}
