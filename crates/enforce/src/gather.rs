//! Gathers the evidence that a decision needs, by doing what the [plan](crate::plan) says.

use std::cell::OnceCell;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use buildkite_gate_core::decision::Needs;
use buildkite_gate_core::evidence::{CommitCheck, Evidence};
use buildkite_gate_core::job::{Job, var};

use crate::agent::state::HostState;
use crate::agent::{self, Renderer};
use crate::arguments::Hook;
use crate::git::Connection;
use crate::input::PolicyFile;
use crate::plan::{Found, Next, Situation};
use crate::reporter::CheckResult;
use crate::text::quoted;
use crate::verify::commit::{self, Answer};
use crate::verify::receipt::Receipt;
use crate::verify::{clone, step};
use crate::{Phase, input};

const COMMIT_LOGIN_ADVICE: &str = "credentials that a `pre-checkout` hook sets up come too late for \
    the gate, so set them up in `environment`";
const STEPS_LOGIN_ADVICE: &str = "`verify_steps` is checked in pre-bootstrap, where git has only the \
    agent user's own credentials, so give that user a deploy key or a credential helper";

/// What the evidence is for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// To admit or block the job. Only then is the checkout prepared.
    Enforcing,
    /// To report, under a policy in audit mode.
    Auditing,
    /// To report on one rule in audit mode.
    Trial,
}

/// Gathers for one job, in one hook.
pub(crate) struct Gatherer<'a> {
    hook: &'a Hook,
    file: &'a PolicyFile,
    job: &'a Job,
    /// Most jobs need no evidence, so this is read only once one does.
    host: OnceCell<HostState>,
}

/// What came of it.
pub(crate) struct Gathered {
    pub evidence: Evidence,
    /// The commit that `HEAD` stands for, if the job names that.
    pub head: Option<String>,
    /// Shell commands that the hook's script has to run if the job is admitted.
    pub commands: String,
    /// Whether the commit is left to `pre-checkout`, whose file is known to start with the gate's line.
    pub is_deferred: bool,
}

impl<'a> Gatherer<'a> {
    pub(crate) fn new(hook: &'a Hook, file: &'a PolicyFile, job: &'a Job) -> Self {
        Self {
            hook,
            file,
            job,
            host: OnceCell::new(),
        }
    }

    /// Checks what this hook can of `needs`, and adds that to what is `known`.
    ///
    /// # Errors
    ///
    /// Fails if a hook, git or the agent's program is missing, if the repository keeps failing, or if
    /// an earlier hook has changed the repository. The job must then not run.
    pub(crate) fn gather(
        &self,
        needs: &Needs,
        known: &Evidence,
        purpose: Purpose,
    ) -> Result<Gathered> {
        let situation = Situation {
            phase: self.hook.phase,
            is_enforcing: purpose == Purpose::Enforcing,
            job: self.job,
            needs,
            host: self.host(),
        };
        let mut found = Found::default();
        // The plan asks for each check at most once.
        loop {
            match situation.next(&found) {
                Next::CheckCommit => {
                    let answer = self.check_commit(purpose);
                    found.answer = Some(
                        answer
                            .with_context(|| format!("cannot check {}", self.commit_and_ref()))?,
                    );
                }
                Next::CheckStep => {
                    let answer = self.check_step(needs, purpose);
                    found.answer = Some(answer.with_context(|| {
                        format!(
                            "cannot check that the job is a step of {}",
                            self.commit_and_ref()
                        )
                    })?);
                }
                Next::CheckClone => {
                    let connection = self.connection(purpose)?;
                    found.clone_is_reviewed = Some(clone::starts_on_reviewed_branch(
                        self.job,
                        &needs.refs(),
                        &connection,
                    )?);
                }
                Next::Fail(reason) => bail!(reason),
                Next::Refuse => return Ok(Gathered::new(known, found.answer)),
                Next::Block(failure) => {
                    let mut gathered = Gathered::new(known, found.answer);
                    gathered.evidence.commit = CommitCheck::Unpinnable(failure);
                    return Ok(gathered);
                }
                Next::Prepare(preparation) => {
                    return Ok(Gathered {
                        commands: preparation.carry_out(&self.host().settings)?,
                        ..Gathered::new(known, found.answer)
                    });
                }
                Next::Defer(preparation) => {
                    return Ok(Gathered {
                        is_deferred: true,
                        commands: preparation.carry_out(&self.host().settings)?,
                        ..Gathered::new(known, None)
                    });
                }
            }
        }
    }

    fn host(&self) -> &HostState {
        let hook = self.hook;
        self.host
            .get_or_init(|| HostState::read(hook.phase, &hook.policy, &hook.queues, self.job))
    }

    fn check_commit(&self, purpose: Purpose) -> Result<Answer> {
        commit::check(self.job, &self.connection(purpose)?)
    }

    /// `pre-bootstrap` asks the repository, and leaves a receipt. A later hook asks only if it finds none.
    fn check_step(&self, needs: &Needs, purpose: Purpose) -> Result<Answer> {
        let is_first_hook = self.hook.phase == Phase::PreBootstrap;
        let job_file = self.job_file();
        let receipt = job_file
            .as_ref()
            .map(|path| Receipt::new(path, self.job, needs, &self.file.source.sha256()));
        if !is_first_hook && let Some(answer) = receipt.as_ref().and_then(Receipt::read) {
            return Ok(answer);
        }

        let mut agent = Renderer::new(agent::find(self.hook.phase))?;
        let mut connection = self.connection(purpose)?;
        connection.login_advice = STEPS_LOGIN_ADVICE;
        if !is_first_hook {
            connection.hidden = step::hidden_from_git(self.job);
        }
        let answer = step::check(self.job, &needs.steps(), &connection, &mut agent)?;

        // A file has room for one receipt, and that is for the rules in force.
        if is_first_hook
            && purpose != Purpose::Trial
            && let Some(receipt) = receipt
        {
            receipt.write(&answer);
        }
        Ok(answer)
    }

    /// The agent's file of the job, if the job was read from one.
    fn job_file(&self) -> Option<PathBuf> {
        if self.hook.from_env {
            None
        } else {
            input::job::agents_file()
        }
    }

    fn connection(&self, purpose: Purpose) -> Result<Connection<'_>> {
        let settings = &self.host().settings;
        Ok(Connection {
            settings,
            address: commit::address(self.job, settings)?,
            hidden: Vec::new(),
            login_advice: COMMIT_LOGIN_ADVICE,
            is_trial: purpose == Purpose::Trial,
        })
    }

    fn commit_and_ref(&self) -> String {
        let commit = self.job.variables.value(var::COMMIT);
        format!(
            "commit {} on {}",
            quoted(commit),
            quoted(&self.job.full_ref())
        )
    }
}

impl Gathered {
    fn new(known: &Evidence, answer: Option<Answer>) -> Self {
        let mut gathered = Self {
            evidence: known.clone(),
            head: None,
            commands: String::new(),
            is_deferred: false,
        };
        if let Some(answer) = answer {
            gathered.evidence.commit = answer.commit;
            gathered.evidence.step = answer.step;
            gathered.head = answer.head.map(|tip| tip.commit);
        }
        gathered
    }

    /// What came of the commit's check, as a record has it.
    pub(crate) fn result(&self) -> CheckResult {
        if self.is_deferred {
            CheckResult::Deferred
        } else if self.evidence.commit == CommitCheck::Passed {
            CheckResult::Passed
        } else {
            CheckResult::Failed
        }
    }
}
