//! A job described by hand, with the job flags of `check`.

use anyhow::{Result, ensure};
use clap::Args;
use clap::builder::PossibleValuesParser;
use serde_json::Value;

use super::{Variables, plugin, source, var};

/// The build that `--rebuild` makes a job the rebuild of.
pub const SOME_BUILD_ID: &str = "0190abcd-0000-4000-8000-000000000002";

#[derive(Args, Clone, Debug, Default, PartialEq)]
#[command(next_help_heading = "Job flags")]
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
    /// The build checks out a pull request's test merge
    #[arg(long)]
    pub test_merge: bool,
    /// The email of the author that the build names
    #[arg(long, value_name = "EMAIL")]
    pub author: Option<String>,
    /// The build is a rebuild of an earlier one
    #[arg(long)]
    pub rebuild: bool,
    /// The address of the pipeline's repository
    #[arg(long, value_name = "ADDRESS")]
    pub repository: Option<String>,
    /// A plugin of the step, as a pipeline names it (repeatable)
    #[arg(long = "plugin", value_name = "PLUGIN")]
    pub plugins: Vec<String>,
    /// Any other variable of the job (repeatable)
    #[arg(long, value_name = "NAME=value", value_parser = assignment)]
    pub env: Vec<(String, String)>,
}

impl Sketch {
    /// The flags that give these variables.
    pub fn of<'a>(variables: impl Iterator<Item = (&'a String, &'a String)>) -> Self {
        let mut sketch = Self::default();
        for (name, value) in variables {
            let (text, teams) = (Some(value.clone()), || value.split(':').map(str::to_owned).collect());
            match name.as_str() {
                _ if value.is_empty() || value.contains([',', ' ']) => sketch.env.push((name.clone(), value.clone())),
                var::CREATOR_TEAMS => sketch.teams = teams(),
                var::CREATOR_EMAIL => sketch.user = text,
                var::PIPELINE => sketch.pipeline = text,
                var::BRANCH => sketch.branch = text,
                var::TAG => sketch.tag = text,
                var::SOURCE if source::ALL.contains(&value.as_str()) => sketch.source = text,
                var::APPROVER_EMAIL => sketch.approver = text,
                var::APPROVER_TEAMS => sketch.approver_teams = teams(),
                var::AUTHOR_EMAIL => sketch.author = text,
                var::REPO => sketch.repository = text,
                var::REBUILT_FROM if value == SOME_BUILD_ID => sketch.rebuild = true,
                var::TEST_MERGE if value == "true" => sketch.test_merge = true,
                _ => sketch.env.push((name.clone(), value.clone())),
            }
        }
        // A pull request that names no repository is a fork build.
        if sketch.env.iter().all(|pair| pair.0 != var::PULL_REQUEST_REPO) {
            sketch.fork = sketch.env.extract_if(.., |pair| pair.0 == var::PULL_REQUEST && pair.1 == "1").count() > 0;
        }
        sketch
    }

    /// Each flag and its value, as they are typed. A flag that takes no value has an empty one.
    pub fn flags(&self) -> Vec<(&'static str, String)> {
        let env: Vec<_> = self.env.iter().map(|(name, value)| format!("{name}={value}")).collect();
        let [fork, test_merge, rebuild] =
            [self.fork, self.test_merge, self.rebuild].map(|is_set| is_set.then(String::new));
        let flags = [
            ("--user", self.user.as_slice()),
            ("--team", &self.teams),
            ("--source", self.source.as_slice()),
            ("--pipeline", self.pipeline.as_slice()),
            ("--branch", self.branch.as_slice()),
            ("--tag", self.tag.as_slice()),
            ("--approver", self.approver.as_slice()),
            ("--approver-team", &self.approver_teams),
            ("--fork", fork.as_slice()),
            ("--test-merge", test_merge.as_slice()),
            ("--author", self.author.as_slice()),
            ("--rebuild", rebuild.as_slice()),
            ("--repository", self.repository.as_slice()),
            ("--plugin", &self.plugins),
            ("--env", &env),
        ];
        flags.into_iter().flat_map(|(flag, values)| values.iter().map(move |value| (flag, value.clone()))).collect()
    }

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
            (var::AUTHOR_EMAIL, trimmed(&self.author)),
            (var::REPO, trimmed(&self.repository)),
            (var::REBUILT_FROM, self.rebuild.then(|| SOME_BUILD_ID.to_owned())),
            (var::TEST_MERGE, self.test_merge.then(|| "true".to_owned())),
            (var::PLUGINS, (!self.plugins.is_empty()).then(|| Value::from(self.plugins.clone()).to_string())),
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
        for (_, list) in pairs.iter_mut().filter(|(name, _)| name == var::PLUGINS) {
            if let Some(spelt_out) = spell_out_plugins(list) {
                *list = spelt_out;
            }
        }
        let variables = Variables::new(pairs)?;
        ensure!(!variables.value(var::PIPELINE).is_empty(), "it names no pipeline ({}); give one", var::PIPELINE);
        Ok(variables)
    }
}

/// Spells out the shorthands in a list of plugins, as Buildkite does before an agent gets the job.
/// Returns `None` if there are none.
fn spell_out_plugins(json: &str) -> Option<String> {
    let spell_out = |reference: &str| {
        let (address, version) = reference.split_at(reference.find('#').unwrap_or(reference.len()));
        format!("{}{version}", plugin::expand_shorthand(address.trim_ascii()))
    };
    let spell_out_item = |item: &Value| match item {
        Value::String(reference) => spell_out(reference).into(),
        Value::Object(plugins) => {
            plugins.iter().map(|(reference, settings)| (spell_out(reference), settings.clone())).collect()
        }
        other => other.clone(),
    };
    let written: Vec<Value> = serde_json::from_str(json).ok()?;
    let spelt_out: Vec<Value> = written.iter().map(spell_out_item).collect();
    (spelt_out != written).then(|| Value::from(spelt_out).to_string())
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=value")?;
    Ok((name.to_owned(), value.to_owned()))
}
