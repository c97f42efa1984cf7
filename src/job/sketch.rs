//! A job described by hand, with the job flags of `check`.

use anyhow::{Result, ensure};
use clap::Args;
use clap::builder::PossibleValuesParser;

use super::{Variables, source, var};

#[derive(Args, Clone, Debug, Default, PartialEq)]
#[command(next_help_heading = "Job flags", about = None, long_about = None)]
pub struct Sketch {
    /// A team of the build's creator (repeatable)
    #[arg(long = "team", value_name = "SLUG", value_delimiter = ',')]
    pub teams: Vec<String>,
    /// The creator's email
    #[arg(long, value_name = "EMAIL")]
    pub user: Option<String>,
    /// The pipeline
    #[arg(long, value_name = "SLUG")]
    pub pipeline: Option<String>,
    /// The branch
    #[arg(long)]
    pub branch: Option<String>,
    /// The tag, which makes it a tag build
    #[arg(long)]
    pub tag: Option<String>,
    /// How the build was started [default: ui]
    #[arg(long, value_parser = PossibleValuesParser::new(source::ALL), ignore_case = true)]
    pub source: Option<String>,
    /// The email of whoever unblocked the build
    #[arg(long, value_name = "EMAIL")]
    pub approver: Option<String>,
    /// A team of the approver (repeatable)
    #[arg(long = "approver-team", value_name = "SLUG", value_delimiter = ',')]
    pub approver_teams: Vec<String>,
    /// The build is a pull request from a fork
    #[arg(long)]
    pub fork: bool,
    /// Any other variable of the job (repeatable)
    #[arg(long, value_name = "NAME=value", value_parser = assignment)]
    pub env: Vec<(String, String)>,
}

impl Sketch {
    pub fn names_source(&self) -> bool {
        self.source.is_some() || self.env.iter().any(|(name, _)| name == var::SOURCE)
    }

    /// The variables that Buildkite would give such a job.
    pub fn variables(&self, organization: Option<&str>, default_source: &str) -> Result<Variables> {
        let teams = |teams: &[String]| (!teams.is_empty()).then(|| teams.join(":"));
        let trimmed = |flag: &Option<String>| flag.as_ref().map(|value| value.trim_ascii().to_owned());
        let flags = [
            (var::CREATOR_TEAMS, teams(&self.teams)),
            (var::CREATOR_EMAIL, trimmed(&self.user)),
            (var::PIPELINE, trimmed(&self.pipeline)),
            (var::BRANCH, trimmed(&self.branch)),
            (var::TAG, trimmed(&self.tag)),
            (var::SOURCE, trimmed(&self.source)),
            (var::APPROVER_EMAIL, trimmed(&self.approver)),
            (var::APPROVER_TEAMS, teams(&self.approver_teams)),
        ];
        let defaults = [
            (var::ORGANIZATION, organization),
            (var::SOURCE, Some(default_source)),
            (var::PULL_REQUEST, self.fork.then_some("1")),
        ];

        let mut pairs = self.env.clone();
        pairs.extend(flags.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))));
        for (name, value) in defaults {
            if let Some(value) = value.filter(|_| pairs.iter().all(|pair| pair.0 != name)) {
                pairs.push((name.to_owned(), value.to_owned()));
            }
        }
        let variables = Variables::new(pairs)?;
        ensure!(!variables.value(var::PIPELINE).is_empty(), "it names no pipeline ({}); give one", var::PIPELINE);
        Ok(variables)
    }
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=value")?;
    Ok((name.to_owned(), value.to_owned()))
}
