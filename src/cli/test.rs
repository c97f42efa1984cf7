//! `test`: a policy's `[[test]]` tables.

use anyhow::Result;
use buildkite_gate_analysis::test_runner::{self, Failure, Run};
use buildkite_gate_enforce::Status;
use buildkite_gate_enforce::input::PolicySource;
use buildkite_gate_report::diagnostic::Lines;
use buildkite_gate_report::text::{count, plain, quoted};
use clap::{Args, ValueEnum};
use jiff::Timestamp;
use serde_json::{Value, json};

use super::PolicyArg;
use crate::cli::output;

const NO_TESTS: &str = "the policy has no tests; add a [[test]] with a `job` and what to `expect`";

#[derive(Args)]
pub struct Test {
    #[command(flatten)]
    policy: PolicyArg,
    /// The form of the output
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum Format {
    #[default]
    Text,
    Json,
    Junit,
}

impl Test {
    pub fn run(&self) -> Result<Status> {
        let file = self.policy.read()?;
        let run = test_runner::run(&file.policy, Timestamp::now());
        match self.format {
            Format::Text if run.results.is_empty() => {
                output::print(&format!("{}: {NO_TESTS}\n", file.source.name()))?
            }
            Format::Text => output::print(&(failures(&run, &file.source) + &summary(&run)))?,
            Format::Json => output::print_json(&json(&run, &file.source))?,
            Format::Junit => output::print(&junit(&run, &file.source))?,
        }
        if run.results.is_empty() && !matches!(self.format, Format::Text) {
            output::warn(NO_TESTS);
        }
        Ok(Status::findings_if(
            run.results.is_empty() || run.failures() > 0,
        ))
    }
}

pub fn failures(run: &Run, source: &PolicySource) -> String {
    let lines = Lines::of(&source.text());
    let failed = run
        .results
        .iter()
        .filter_map(|(test, failure)| Some((test, failure.as_ref()?)));
    failed
        .map(
            |(
                test,
                Failure {
                    summary,
                    explanation,
                },
            )| {
                format!(
                    "{}:{}: test {} failed: {summary}\n{explanation}\n",
                    source.name(),
                    lines.at(test.span.start),
                    quoted(&test.name)
                )
            },
        )
        .collect()
}

fn summary(run: &Run) -> String {
    let unexercised: String = run
        .unexercised
        .iter()
        .map(|rule| format!("No test exercises rule {}.\n", quoted(&rule.name)))
        .collect();
    let assumption = match run.assumes_commit {
        true => {
            "Each commit is assumed to be on its branch or tag, unless its job has `bad_commit = true`.\n"
        }
        false => "",
    };
    let step_assumption = if run.assumes_step {
        "Each job is assumed to be a reviewed step, unless it has a `step_file`.\n"
    } else {
        ""
    };
    format!(
        "{unexercised}{assumption}{step_assumption}{} passed, {} failed\n",
        count(run.results.len() - run.failures(), "test"),
        run.failures()
    )
}

fn json(run: &Run, source: &PolicySource) -> Value {
    let lines = Lines::of(&source.text());
    let tests = run.results.iter().map(|(test, failure)| {
        let reason = failure.as_ref().map(|failure| format!("{}\n{}", failure.summary, failure.explanation));
        json!({"name": test.name, "line": lines.at(test.span.start), "passed": failure.is_none(), "reason": reason})
    });
    json!({
        "passed": run.results.len() - run.failures(),
        "failed": run.failures(),
        "assumes_commit": run.assumes_commit,
        "tests": tests.collect::<Vec<_>>(),
        "unexercised": run.unexercised.iter().map(|rule| &rule.name).collect::<Vec<_>>(),
    })
}

fn junit(run: &Run, source: &PolicySource) -> String {
    let escape = |text: &str| {
        text.replace('&', "&amp;")
            .replace('<', "&lt;")
            .replace('>', "&gt;")
            .replace('"', "&quot;")
    };
    let (file, lines) = (escape(&source.name()), Lines::of(&source.text()));
    let counts = format!(
        "tests=\"{}\" failures=\"{}\"",
        run.results.len(),
        run.failures()
    );
    let mut xml = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {counts}>\n  <testsuite name=\"{file}\" {counts}>\n"
    );
    for (test, failure) in &run.results {
        let (name, line) = (escape(&plain(&test.name)), lines.at(test.span.start));
        let failure = failure.as_ref().map(|failure| {
            format!(
                "<failure message=\"{}\">{}</failure>",
                escape(&failure.summary),
                escape(&failure.explanation)
            )
        });
        xml += &format!(
            "    <testcase name=\"{name}\" classname=\"{file}\" file=\"{file}\" line=\"{line}\">{}</testcase>\n",
            failure.unwrap_or_default()
        );
    }
    xml + &format!(
        "    <system-out>{}</system-out>\n  </testsuite>\n</testsuites>\n",
        escape(&summary(run))
    )
}
