//! `replay`: which recorded jobs a policy decides otherwise.

use buildkite_gate_core::evidence::CommitCheck;
use std::path::PathBuf;

use anyhow::Result;
use buildkite_gate_analysis::replay::{self, Change, Group};
use buildkite_gate_enforce::Status;
use buildkite_gate_report::text::{count, plain, quoted};
use buildkite_gate_report::wording;
use clap::Args;
use serde_json::json;

use super::{Format, PolicyArg, logs};
use crate::cli::output;

#[derive(Args)]
pub struct Replay {
    /// Audit logs, plain or gzipped; - for standard input (repeatable)
    #[arg(long = "log", value_name = "FILE", required = true, num_args = 1..)]
    logs: Vec<PathBuf>,
    #[command(flatten)]
    policy: PolicyArg,
    /// Take no commit to be on its branch or tag. Otherwise verify_commit assumes that each is
    #[arg(long)]
    bad_commit: bool,
    /// The form of the output
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

impl Replay {
    pub fn run(&self) -> Result<Status> {
        let policy = self.policy.read()?.policy;
        let mut replay = replay::Replay::new(&policy);
        let reader = logs::each_job(&self.logs, |entry| {
            if self.bad_commit {
                entry.evidence.commit = CommitCheck::Failed;
            }
            replay.add(entry);
        })?;
        if replay.jobs == 0 {
            output::warn("the log is empty, so this shows nothing");
        }
        let groups = replay.groups();
        let [denied, allowed, unknown] =
            [Change::NewlyDenied, Change::NewlyAllowed, Change::Unknown]
                .map(|change| replay.total(change));
        let unchanged = replay.jobs - denied - allowed - unknown - replay.unreadable;

        let unused: Vec<_> = replay.unused_rules().map(|rule| &rule.name).collect();

        let assumes_commit = policy.verifies_commits() && !self.bad_commit;
        if self.format == Format::Json {
            output::print_json(&json!({
                "records": reader.records, "skipped": reader.skipped, "jobs": replay.jobs, "unchanged": unchanged,
                "newly_denied": denied, "newly_allowed": allowed, "unknown": unknown, "unreadable": replay.unreadable,
                "groups": groups, "unused": unused, "assumes_commit": assumes_commit,
                "assumes_step": policy.verifies_steps(), "assumes_no_refspec": replay.assumes_no_refspec,
            }))?;
        } else {
            let mut text: String = groups.iter().map(|group| describe(group)).collect();
            if replay.jobs > 0 {
                text.extend(
                    unused
                        .iter()
                        .map(|name| format!("No job used rule {}.\n", quoted(name))),
                );
            }
            if replay.assumes_no_refspec {
                text += &format!("{}\n", replay::NO_REFSPEC);
            }
            if assumes_commit {
                text += "Each commit is assumed to be on its branch or tag, unless its record says otherwise (see --bad-commit).\n";
            }
            if policy.verifies_steps() {
                text += "Each job is assumed to be a reviewed step, unless its record says otherwise.\n";
            }
            text += &format!(
                "{}: {unchanged} unchanged, {denied} newly denied, {allowed} newly allowed, {unknown} unknown",
                count(replay.jobs, "job")
            );
            text.extend(
                (replay.unreadable > 0)
                    .then(|| format!(", {} that the hook could not read", replay.unreadable)),
            );
            text.extend(
                (reader.skipped > 0)
                    .then(|| format!("; {} skipped", count(reader.skipped, "line"))),
            );
            output::print(&(text + "\n"))?;
        }
        Ok(Status::findings_if(!groups.is_empty()))
    }
}

fn describe(group: &Group) -> String {
    let change = match group.change {
        Change::NewlyDenied => "newly denied",
        Change::NewlyAllowed => "newly allowed",
        Change::Unknown => "unknown",
    };
    let example = format!(
        "pipeline {} on {} {}",
        quoted(&group.pipeline),
        wording::queues(&group.queues),
        plain(&group.build_url)
    );
    let people = group.who().map(|who| format!("  by {who}\n"));
    format!(
        "{} {change}: {}\n{}  such as {}\n",
        count(group.count, "job"),
        group.cause,
        people.unwrap_or_default(),
        example.trim_end()
    )
}
