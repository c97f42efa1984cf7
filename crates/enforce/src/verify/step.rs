//! `verify_steps`: is the job's commit good, and is the job one of that commit's steps?

use anyhow::Result;
use buildkite_gate_core::evidence::StepCheck;
use buildkite_gate_core::job::{Job, var};
use buildkite_gate_core::policy::ReviewedSteps;
use buildkite_gate_core::steps::{self, File};

use super::commit::{self, Answer, Place};
use crate::agent::Renderer;
use crate::git::{self, Connection, Remote, Tip};

/// Looks for the job among the steps of each of `lists`.
pub(crate) fn check(
    job: &Job,
    lists: &[&ReviewedSteps],
    connection: &Connection,
    agent: &mut Renderer,
) -> Result<Answer> {
    let (place, files) = git::ask(connection, |remote| look_up_with_files(job, lists, remote))?;
    let tip = match place {
        Place::OnRef(tip) => tip,
        Place::Elsewhere(reason) => return Ok(Answer::bad(reason)),
    };
    let mut results = Vec::new();
    for &wanted in lists {
        let result = steps::find(job, commit_id(job, &tip), wanted, &files, agent)?;
        results.push((wanted.clone(), result));
    }
    Ok(Answer::good(job, tip, StepCheck::Checked(results)))
}

fn look_up_with_files(
    job: &Job,
    lists: &[&ReviewedSteps],
    remote: &Remote,
) -> Result<(Place, Vec<File>)> {
    let place = commit::look_up(job, remote)?;
    let files = match &place {
        Place::OnRef(tip) => git::files::read(remote, commit_id(job, tip), &tip.id, lists)?,
        Place::Elsewhere(_) => Vec::new(),
    };
    Ok((place, files))
}

/// The id of a commit that is good. The job may name it as `HEAD`, or by the id of its tag.
fn commit_id<'a>(job: &'a Job, tip: &'a Tip) -> &'a str {
    let named = job.variables.value(var::COMMIT);
    if job.is_at_head() || named == tip.id {
        &tip.commit
    } else {
        named
    }
}

/// The variables that git must not get in a hook after `pre-bootstrap`.
///
/// Until the step is found, any of the job's variables or secrets could be forged to mislead git. It
/// does get the `BUILDKITE*` ones, which include the agent's own settings: `pre-bootstrap` has refused a
/// job that sets one of those without the rule's consent.
pub(crate) fn hidden_from_git(job: &Job) -> Vec<String> {
    let of_secrets = job
        .secrets
        .iter()
        .flatten()
        .map(|secret| secret.variable.as_str());
    let names = job.variables.names().chain(of_secrets);
    names
        .filter(|name| !name.starts_with("BUILDKITE"))
        .map(str::to_owned)
        .collect()
}
