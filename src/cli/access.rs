//! `access`: who may run what, where, and on which terms.

use std::path::PathBuf;

use anyhow::{Context, Result};
use buildkite_gate_analysis::access::{self, Grant};
use buildkite_gate_analysis::review::{Review, Usage};
use buildkite_gate_analysis::table::{self, Row};
use buildkite_gate_analysis::terms;
use buildkite_gate_core::policy::pattern::PatternKind;
use buildkite_gate_core::policy::{self, Condition, Fact, Mistake, Pattern, People};
use buildkite_gate_enforce::Status;
use buildkite_gate_enforce::input::{Accept, PolicyFile, snapshot};
use buildkite_gate_report::problem;
use buildkite_gate_report::text::plain;
use clap::{Args, ValueEnum};
use jiff::Timestamp;
use serde_json::{Value, json};

use super::{PolicyArg, logs};
use crate::cli::output;

#[derive(Args)]
pub struct Access {
    #[command(flatten)]
    policy: PolicyArg,
    /// Only what this team can do: a slug, a pattern or an @group (repeatable)
    #[arg(long = "team", value_name = "TEAM")]
    teams: Vec<String>,
    /// Only what can be done with this pipeline, pattern or @group (repeatable)
    #[arg(long = "pipeline", value_name = "PIPELINE")]
    pipelines: Vec<String>,
    /// Only what can be done on this queue, pattern or @group (repeatable)
    #[arg(long = "queue", value_name = "QUEUE")]
    queues: Vec<String>,
    /// Also list the people whom each grant names, from the directory's snapshot
    #[arg(long)]
    people: bool,
    /// Leave out the rules that have expired by this date or time, not by now
    #[arg(long, value_name = "TIME", value_parser = super::time)]
    at: Option<Timestamp>,
    /// With --format html, audit logs whose jobs the page is to count (repeatable)
    #[arg(long = "log", value_name = "FILE", num_args = 1..)]
    logs: Vec<PathBuf>,
    /// The form of the output
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
enum Format {
    #[default]
    Text,
    Json,
    Markdown,
    Csv,
    /// One self-contained page, for an access review
    Html,
}

type Emails = Option<Vec<String>>;

impl Access {
    pub fn run(&self) -> Result<Status> {
        if !self.logs.is_empty() && self.format != Format::Html {
            output::say(
                "buildkite-gate: --log needs --format html; for text or JSON, see `replay`\n",
            );
            return Ok(Status::Usage);
        }
        let (file, now) = (self.policy.read()?, self.at.unwrap_or_else(Timestamp::now));
        let question = match self.filters(&file) {
            Ok(conditions) => access::question(conditions, now),
            Err(message) => {
                output::say(&format!("buildkite-gate: {message}\n"));
                return Ok(Status::Usage);
            }
        };
        let (grants, undecided) = access::grants(&file.policy, &question, now);
        undecided
            .into_iter()
            .for_each(|why| output::warn(&format!("some of this may not apply: {why}")));
        let emails = match self.people {
            true => snapshot::read(&file, Accept::Regular, |snapshot| {
                access::people(&file.policy, &grants, snapshot)
            })?
            .context("--people needs a policy with a [directory]")?,
            false => vec![None; grants.len()],
        };

        // Programs read a CSV file by its headings, so those cannot be reworded.
        let (conditions, limited_by) = match self.format {
            Format::Csv => ("Terms", "Cut into by"),
            _ => ("Conditions", "Limited by"),
        };
        let header = [
            "Who",
            "Pipelines",
            "Queues",
            "Rule",
            conditions,
            limited_by,
            "People",
        ]
        .map(String::from)
        .to_vec();
        let mut rows: Vec<_> = [header]
            .into_iter()
            .chain(grants.iter().zip(&emails).map(row))
            .collect();
        rows.iter_mut()
            .for_each(|row| row.truncate(if self.people { 7 } else { 6 }));
        match self.format {
            Format::Text if grants.is_empty() => output::print("No rule allows any such job.\n")?,
            Format::Text => output::print(&table::aligned(&rows))?,
            Format::Markdown => output::print(&table::markdown(&rows))?,
            Format::Csv => output::print(&table::csv(&rows))?,
            Format::Html => {
                let mut usage = (!self.logs.is_empty()).then(|| Usage::new(&file.policy));
                if let Some(usage) = &mut usage {
                    logs::each_job(&self.logs, |entry| usage.add(entry))?;
                }
                let review = Review {
                    file: &file,
                    question: &question,
                    grants: &grants,
                    emails: &emails,
                    usage: usage.as_ref(),
                    now,
                };
                output::print(&review.page()?)?;
            }
            Format::Json => output::print_json(
                &json!({"grants": grants.iter().zip(&emails).map(json).collect::<Vec<_>>()}),
            )?,
        }
        Ok(Status::Success)
    }

    fn filters(&self, file: &PolicyFile) -> Result<Vec<Condition>, String> {
        let mut conditions = Vec::new();
        for (flag, texts, kind) in [
            ("--team", &self.teams, PatternKind::Team),
            ("--pipeline", &self.pipelines, PatternKind::Pipeline),
            ("--queue", &self.queues, PatternKind::Queue),
        ] {
            if !texts.is_empty() {
                let words = |mistakes: Vec<Mistake>| {
                    problem::diagnostics(mistakes)
                        .iter()
                        .map(|error| format!("{flag}: {}; {}", error.title, error.fix))
                        .collect::<Vec<_>>()
                        .join(". ")
                };
                let patterns =
                    policy::load_patterns(&file.source.text(), texts, kind).map_err(words)?;
                conditions.push(match kind {
                    PatternKind::Team => Condition::Creator(People {
                        teams: patterns,
                        ..People::default()
                    }),
                    PatternKind::Pipeline => Condition::Fact(Fact::Pipeline, patterns),
                    _ => Condition::Fact(Fact::Queue, patterns),
                });
            }
        }
        Ok(conditions)
    }
}

fn row((Grant { rule, cut_by }, emails): (&Grant, &Emails)) -> Row {
    let list = |fact| {
        rule.patterns(fact)
            .map_or("any".into(), |patterns| terms::any_of(patterns))
    };
    vec![
        terms::who(rule.creator()),
        list(Fact::Pipeline),
        list(Fact::Queue),
        plain(&rule.name),
        terms::of(rule).join("; "),
        cut_by
            .iter()
            .map(|deny| terms::summary(deny))
            .collect::<Vec<_>>()
            .join(", "),
        emails
            .as_ref()
            .map_or("anyone".into(), |emails| plain(&emails.join(", "))),
    ]
}

fn json((Grant { rule, cut_by }, emails): (&Grant, &Emails)) -> Value {
    let list = |fact| {
        rule.patterns(fact)
            .map(|patterns| patterns.iter().map(Pattern::text).collect::<Vec<_>>())
    };
    json!({
        "rule": rule.name,
        "who": terms::who(rule.creator()),
        "pipelines": list(Fact::Pipeline),
        "queues": list(Fact::Queue),
        "terms": terms::of(rule),
        "cut_by": cut_by.iter().map(|deny| &deny.name).collect::<Vec<_>>(),
        "people": emails,
    })
}
