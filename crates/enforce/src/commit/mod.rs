//! `verify_commit` and `verify_steps` on an agent's host: is the job's commit on its branch or tag, is
//! the job one of that commit's steps, and will the agent check out just that?
//!
//! | Hook            | For `verify_commit`           | For `verify_steps`                 | If the job passes     |
//! | --------------- | ----------------------------- | ---------------------------------- | --------------------- |
//! | `pre-bootstrap` | Leaves it to `pre-checkout`   | Checks the commit and the step     |                       |
//! | `environment`   | Leaves it to `pre-checkout`   | Reads the receipt, or checks again | Prepares the checkout |
//! | `pre-checkout`  | Checks the commit             | Reads the receipt, or checks again | Sees that this took   |
//! | `pre-command`   | Has left it to `pre-checkout` | Reads the receipt, or checks again |                       |
//!
//! Each hook but `pre-checkout` first makes sure that the host has that [`second_hook`].
//!
//! A commit is checked as late as it can be, when git has the most credentials. By a later hook, the
//! repository's own hooks may have run. A step cannot wait, since its variables and plugins act before
//! any hook but the first.

mod checkout;
pub mod checkout_hook;
mod files;
mod git;
mod pin;
mod receipt;
mod remote;
mod renderer;
mod scratch;
pub mod second_hook;
mod settings;
mod stale_hook;
pub(crate) mod strays;

use std::env;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use buildkite_gate_core::decision::Needs;
use buildkite_gate_core::evidence::{CommitCheck, Evidence, StepCheck, StepResult};
use buildkite_gate_core::job::commit::{HEAD, is_full_id};
use buildkite_gate_core::job::{Job, Repository, var};
use buildkite_gate_core::policy::ReviewedSteps;
use buildkite_gate_core::steps::{self, File};
use receipt::Receipt;
use remote::{Connection, Remote, Tip};
pub use renderer::Renderer;
use serde::{Deserialize, Serialize};
pub use settings::CloneFlags;

use crate::text::quoted;
use crate::{Phase, agent};

const COMMIT_LOGIN_ADVICE: &str = "credentials that a `pre-checkout` hook sets up come too late for \
    the gate, so set them up in `environment`";
const STEPS_LOGIN_ADVICE: &str = "`verify_steps` is checked in pre-bootstrap, where git has only the \
    agent user's own credentials, so give that user a deploy key or a credential helper";

/// What the result of a check is used for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// To admit or block the job. Only then is the checkout prepared.
    Enforcing,
    /// To report, under a policy in audit mode.
    Auditing,
    /// To report on one rule in audit mode.
    Trial,
}

/// What came of checking a commit or a step, as a record has it.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CheckResult {
    /// Left to the `pre-checkout` hook.
    Deferred,
    /// The commit is on the job's branch or tag, or the job is a listed step.
    Passed,
    /// It is not. Or the commit is not named by a full id, or the agent could check out another.
    Failed,
    /// It could not be checked.
    Error,
}

/// Checks a job, as far as one hook can.
pub(crate) struct Verifier<'a> {
    pub phase: Phase,
    /// The policy's file and the queues, as the hook's line names them.
    pub policy: &'a Path,
    pub queues: &'a [String],
    /// The agent's file of the job, if the job was read from one.
    pub job_file: Option<&'a Path>,
    pub purpose: Purpose,
}

/// What a check leaves for the hook to do. Its results are in the job.
#[derive(Default)]
pub(crate) struct Verified {
    /// Whether the commit is left to `pre-checkout`, which is known to run.
    pub is_deferred: bool,
    /// The commit that `HEAD` stands for, if the job names that.
    pub head: Option<String>,
    /// Shell commands that the hook's script has to run if the job is admitted.
    pub commands: String,
}

/// What the repository says of a job's commit.
enum Answer {
    /// It is on the job's branch or tag, which has this tip.
    Good(Tip),
    Bad(CommitCheck),
}

impl Verifier<'_> {
    /// Checks what this hook can of `needs`, and adds the results to `evidence`.
    ///
    /// # Errors
    ///
    /// Fails if a hook, git or the agent's program is missing, if the repository keeps failing, or if
    /// an earlier hook has changed the repository. The job must then not run.
    pub(crate) fn verify(
        &self,
        job: &Job,
        evidence: &mut Evidence,
        needs: &Needs,
    ) -> Result<Verified> {
        if self.phase != Phase::PreCheckout {
            second_hook::require(self.phase, self.policy, self.queues)?;
        }
        let mut verified = Verified::default();
        // Only where a step was checked does the agent have to get one certain commit for `HEAD`.
        let mut pinned_head = None;
        if !needs.steps().is_empty() {
            pinned_head = self
                .check_step(
                    job,
                    evidence,
                    &Vec::from_iter(needs.steps().into_iter().cloned()),
                )
                .with_context(|| {
                    format!(
                        "cannot check that the job is a step of {}",
                        commit_and_ref(job)
                    )
                })?;
            verified.head = pinned_head.as_ref().map(|tip| tip.commit.clone());
        } else if self.phase == Phase::PreCheckout {
            let head = self
                .check_commit(job, evidence)
                .with_context(|| format!("cannot check {}", commit_and_ref(job)))?;
            verified.head = head.map(|tip| tip.commit);
        } else {
            verified.is_deferred = true;
        }
        if evidence.commit == CommitCheck::Passed || verified.is_deferred {
            verified.commands = self.keep_to_commit(job, evidence, pinned_head.as_ref(), needs)?;
        }
        Ok(verified)
    }

    /// Returns the shell commands that keep the agent to the job's commit. If the agent could check out
    /// another all the same, the job's check is marked as failed.
    fn keep_to_commit(
        &self,
        job: &Job,
        evidence: &mut Evidence,
        head: Option<&Tip>,
        needs: &Needs,
    ) -> Result<String> {
        let is_enforcing = self.purpose == Purpose::Enforcing;
        match self.phase {
            Phase::Environment if is_enforcing => checkout::prepare_in_environment(job, head),
            Phase::PreCheckout => {
                let connection = self.connection_for_commit(job)?;
                match checkout::failure(
                    job,
                    head,
                    &Vec::from_iter(needs.refs().into_iter().cloned()),
                    is_enforcing,
                    &connection,
                )? {
                    Some(failure) => {
                        evidence.commit = CommitCheck::Unpinnable(failure);
                        Ok(String::new())
                    }
                    None if is_enforcing => checkout::prepare_in_pre_checkout(job, head),
                    None => Ok(String::new()),
                }
            }
            _ => Ok(String::new()),
        }
    }

    /// Returns what `HEAD` stands for, if the job names that.
    fn check_commit(&self, job: &Job, evidence: &mut Evidence) -> Result<Option<Tip>> {
        let answer = remote::ask(&self.connection_for_commit(job)?, |remote| {
            look_up(job, remote)
        })?;
        match answer {
            Answer::Good(tip) => {
                evidence.commit = CommitCheck::Passed;
                Ok(is_at_head(job).then_some(tip))
            }
            Answer::Bad(check) => {
                evidence.commit = check;
                Ok(None)
            }
        }
    }

    /// As [`Self::check_commit`], and also looks for the job among the commit's steps.
    fn check_step(
        &self,
        job: &Job,
        evidence: &mut Evidence,
        lists: &[ReviewedSteps],
    ) -> Result<Option<Tip>> {
        let subject = receipt::subject(job, lists);
        if self.phase != Phase::PreBootstrap
            && let Some(receipt) = self.job_file.and_then(|file| Receipt::read(file, &subject))
            && receipt.covers_secrets_of(job)
        {
            evidence.commit = CommitCheck::Passed;
            evidence.step = paired(lists, receipt.results());
            return Ok(receipt.head);
        }

        let mut renderer = Renderer::new(agent::find(self.phase))?;
        let (answer, files) = remote::ask(&self.connection_for_steps(job)?, |remote| {
            look_up_with_files(job, lists, remote)
        })?;
        let tip = match answer {
            Answer::Good(tip) => tip,
            Answer::Bad(check) => {
                evidence.commit = check;
                return Ok(None);
            }
        };
        let mut results = Vec::new();
        for wanted in lists {
            results.push(steps::find(
                job,
                commit_id(job, &tip),
                wanted,
                &files,
                &mut renderer,
            )?);
        }

        let head = is_at_head(job).then_some(tip);
        let is_found = results
            .iter()
            .any(|result| matches!(result, StepResult::Found(_)));
        if let Some(file) = self.job_file
            && is_found
            && self.phase == Phase::PreBootstrap
            && self.purpose != Purpose::Trial
        {
            Receipt::new(subject, &results, head.clone()).write(file);
        }
        evidence.commit = CommitCheck::Passed;
        evidence.step = paired(lists, results);
        Ok(head)
    }

    fn connection_for_commit(&self, job: &Job) -> Result<Connection> {
        Ok(Connection {
            address: address(job)?,
            hidden: Vec::new(),
            login_advice: COMMIT_LOGIN_ADVICE,
            is_trial: self.purpose == Purpose::Trial,
        })
    }

    /// Until the step is found, any of the job's variables could be forged to mislead git, so git does
    /// not get them. It does get the `BUILDKITE*` ones, which include the agent's own settings:
    /// `pre-bootstrap` has refused a job that sets one of those without the rule's consent.
    fn connection_for_steps(&self, job: &Job) -> Result<Connection> {
        let mut hidden = Vec::new();
        if self.phase != Phase::PreBootstrap {
            let of_secrets = job
                .secrets
                .iter()
                .flatten()
                .map(|secret| secret.variable.as_str());
            let names = job.variables.names().chain(of_secrets);
            let names = names.filter(|name| !name.starts_with("BUILDKITE"));
            hidden.extend(names.map(str::to_owned));
        }
        Ok(Connection {
            hidden,
            login_advice: STEPS_LOGIN_ADVICE,
            ..self.connection_for_commit(job)?
        })
    }
}

/// Asks the repository whether the job's commit is on its branch or tag.
fn look_up(job: &Job, remote: &Remote) -> Result<Answer> {
    let commit = job.variables.value(var::COMMIT);
    if commit != HEAD && !is_full_id(commit) {
        return Ok(Answer::Bad(CommitCheck::Malformed));
    }
    let Some(tip) = remote.tip(&job.full_ref())? else {
        return Ok(Answer::Bad(CommitCheck::NoSuchRef));
    };
    let is_tip = commit == HEAD || commit == tip.id || commit == tip.commit;
    if is_tip || (job.tag.is_empty() && remote.has_first_parent(&tip.id, commit)?) {
        Ok(Answer::Good(tip))
    } else {
        Ok(Answer::Bad(CommitCheck::Failed))
    }
}

fn look_up_with_files(
    job: &Job,
    lists: &[ReviewedSteps],
    remote: &Remote,
) -> Result<(Answer, Vec<File>)> {
    let answer = look_up(job, remote)?;
    let files = match &answer {
        Answer::Good(tip) => files::read(remote, commit_id(job, tip), &tip.id, lists)?,
        Answer::Bad(_) => Vec::new(),
    };
    Ok((answer, files))
}

/// The id of a commit that is good. The job may name it as `HEAD`, or by the id of its tag.
fn commit_id<'a>(job: &'a Job, tip: &'a Tip) -> &'a str {
    let named = job.variables.value(var::COMMIT);
    if named == HEAD || named == tip.id {
        &tip.commit
    } else {
        named
    }
}

fn is_at_head(job: &Job) -> bool {
    job.variables.value(var::COMMIT) == HEAD
}

fn paired(lists: &[ReviewedSteps], results: Vec<StepResult>) -> StepCheck {
    StepCheck::Checked(lists.iter().cloned().zip(results).collect())
}

fn commit_and_ref(job: &Job) -> String {
    format!(
        "commit {} on {}",
        quoted(job.variables.value(var::COMMIT)),
        quoted(&job.full_ref())
    )
}

/// The address that the agent will clone. An earlier hook may have put credentials into it.
fn address(job: &Job) -> Result<String> {
    let asked = job.variables.value(var::REPO);
    let address = env::var(var::REPO).unwrap_or_else(|_| asked.to_owned());
    let is_same = match (&job.repository, Repository::parse(&address)) {
        (Some(asked), Some(cloned)) => asked.is_same_as(&cloned) || cloned.is_same_as(asked),
        _ => false,
    };
    ensure!(
        is_same,
        "an earlier hook has changed {} to another repository than the policy admitted; to clone \
        from elsewhere, use git's `url.<base>.insteadOf`",
        var::REPO
    );
    Ok(address)
}
