//! `diff`: what a change of policy lets in, and shuts out.

use std::path::{Path, PathBuf};

use anyhow::Result;
use buildkite_gate_analysis::diff::{self, Difference, Options, Setting, Verdict};
use buildkite_gate_analysis::solver::WORK_LIMIT;
use buildkite_gate_analysis::synthetic::roles;
use buildkite_gate_core::policy::Role;
use buildkite_gate_enforce::Status;
use buildkite_gate_enforce::input::{Accept, PolicyFile, snapshot};
use buildkite_gate_report::policy_loader;
use buildkite_gate_report::text::markdown;
use clap::{Args, ValueEnum};
use jiff::Timestamp;
use serde_json::{Value, json};

use crate::cli::output;

#[derive(Args)]
pub struct Diff {
    /// The policy before the change
    old: PathBuf,
    /// The policy after it
    new: PathBuf,
    /// What gives status 1. An unknown verdict always does
    #[arg(long, value_enum, default_value_t)]
    fail_on: FailOn,
    /// Leave out jobs before this date or time, or before `now`
    #[arg(long, value_name = "TIME", value_parser = super::time)]
    since: Option<Timestamp>,
    /// The steps to take before the verdict is unknown
    #[arg(long, value_name = "STEPS", default_value_t = WORK_LIMIT)]
    work_limit: u64,
    /// The form of the output
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum FailOn {
    /// Any difference
    #[default]
    Any,
    /// A job that is newly let in, or a setting that enforces or records less
    Wider,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum Format {
    #[default]
    Text,
    Json,
    Markdown,
}

impl Diff {
    pub fn run(&self) -> Result<Status> {
        let (old, new) = (
            policy_loader::read(&self.old, Accept::Stream)?,
            policy_loader::read(&self.new, Accept::Stream)?,
        );
        let now = Timestamp::from_second(Timestamp::now().as_second())?;
        let options = Options {
            now,
            since: self.since,
            work_limit: self.work_limit,
            path: &self.new.to_string_lossy(),
            snapshots_differ: snapshots_differ(&old, &new),
        };
        let diff = diff::diff(&old.policy, &new.policy, &options);
        match self.format {
            Format::Text => output::print(&as_text(&diff))?,
            Format::Markdown => output::print(&as_markdown(&diff))?,
            Format::Json => output::print_json(&json!({
                "verdict": diff.verdict,
                "reason": diff.doubt,
                "wider": diff.wider.iter().map(as_json).collect::<Vec<_>>(),
                "narrower": diff.narrower.iter().map(as_json).collect::<Vec<_>>(),
                "settings": diff.settings,
            }))?,
        }
        Ok(Status::findings_if(match self.fail_on {
            FailOn::Any => diff.verdict != Verdict::Equivalent || !diff.settings.is_empty(),
            FailOn::Wider => {
                ![Verdict::Equivalent, Verdict::Narrower].contains(&diff.verdict)
                    || diff.settings.iter().any(|setting| setting.loosens)
            }
        }))
    }
}

/// A relative `file` starts from each policy's own folder, so the same text can name two snapshots.
fn snapshots_differ(old: &PolicyFile, new: &PolicyFile) -> bool {
    let (Some(old_directory), Some(new_directory)) = (&old.policy.directory, &new.policy.directory)
    else {
        return false;
    };
    // A policy from a pipe has no folder, and is taken to stand beside the other.
    if !old.source.is_file() || !new.source.is_file() {
        return old_directory.file != new_directory.file;
    }
    snapshot::path(old).map(real_path) != snapshot::path(new).map(real_path)
}

/// `path` without links or `..`, as far as it exists.
fn real_path(path: PathBuf) -> PathBuf {
    let path = std::path::absolute(&path).unwrap_or(path);
    let resolve = |start: &Path| {
        Some(
            start
                .canonicalize()
                .ok()?
                .join(path.strip_prefix(start).ok()?),
        )
    };
    path.ancestors().find_map(resolve).unwrap_or(path.clone())
}

fn headline(diff: &diff::Diff) -> String {
    let verdict = match diff.verdict {
        Verdict::Equivalent => "equivalent: every job is decided as before",
        Verdict::Narrower => "narrower: no new job can run, and some no longer can",
        Verdict::Wider => "wider: some jobs can run that could not before",
        Verdict::Both => "both: some jobs can run that could not before, and some no longer can",
        Verdict::Unknown => "unknown: it could not be shown which jobs can run",
    };
    diff.doubt
        .as_ref()
        .map_or(verdict.to_owned(), |doubt| format!("{verdict} ({doubt})"))
}

fn setting(Setting { key, old, new, .. }: &Setting) -> String {
    format!("{key} changes from {old} to {new}")
}

/// Each difference, with its sign and the label of its denial.
fn differences(diff: &diff::Diff) -> impl Iterator<Item = (char, &'static str, &Difference)> {
    let wider = diff
        .wider
        .iter()
        .map(|difference| ('+', "Was denied", difference));
    wider.chain(
        diff.narrower
            .iter()
            .map(|difference| ('-', "Now denied", difference)),
    )
}

fn as_text(diff: &diff::Diff) -> String {
    let mut text = headline(diff) + "\n";
    text.extend(
        diff.settings
            .iter()
            .map(|change| format!("\n! {}\n", setting(change))),
    );
    for (sign, label, difference) in differences(diff) {
        text += &format!("\n{sign} {}\n", difference.sentence);
        text += &format!("  Example:    {}\n", difference.command);
        text += &format!("  {label}: {}\n", difference.denial);
    }
    text
}

fn as_markdown(diff: &diff::Diff) -> String {
    let mut text = format!("**Policy change, {}**\n\n", markdown(&headline(diff)));
    text.extend(
        diff.settings
            .iter()
            .map(|change| format!("- **Setting:** {}\n", markdown(&setting(change)))),
    );
    for (sign, label, difference) in differences(diff) {
        let kind = if sign == '+' { "Wider" } else { "Narrower" };
        // The command is one line that starts with our word, so it cannot close its fence.
        text += &format!(
            "- **{kind}:** {}\n  ```sh\n  {}\n  ```\n  {label}: {}\n",
            markdown(&difference.sentence),
            difference.command,
            markdown(&difference.denial)
        );
    }
    text
}

fn as_json(
    Difference {
        sentence,
        rule,
        example,
        denial,
        command,
    }: &Difference,
) -> Value {
    let words = |roles: &[Role]| roles.iter().map(roles::word).collect::<Vec<_>>();
    json!({
        "summary": sentence, "rule": rule, "job": example.variables, "at": example.at, "queue": example.queue,
        "roles": words(&example.roles.creator), "approver_roles": words(&example.roles.approver),
        "bad_commit": example.bad_commit, "step_file": example.step_file, "denial": denial, "command": command,
    })
}
