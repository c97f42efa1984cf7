//! What a hook has to check, to export, or to block for, if a verdict rests on the repository.
//!
//! Nothing here reads or changes anything. [`Situation::next`] is the whole rule, and `tests.rs` has it as a table.
//!
//! | Hook            | For `verify_commit`           | For `verify_steps`             | If the job passes     |
//! | --------------- | ----------------------------- | ------------------------------ | --------------------- |
//! | `pre-bootstrap` | Leaves it to `pre-checkout`   | Checks the commit and the step |                       |
//! | `environment`   | Leaves it to `pre-checkout`   | The same, by a receipt or anew | Prepares the checkout |
//! | `pre-checkout`  | Checks the commit             | The same                       | Sees that this took   |
//! | `pre-command`   | Has left it to `pre-checkout` | The same                       |                       |
//!
//! A commit is checked as late as it can be, when git has the most credentials. By a later hook, the
//! repository's own hooks may have run. A step cannot wait, since its variables and plugins act before
//! any hook but the first.

mod pin;
mod strays;
#[cfg(test)]
mod tests;

use buildkite_gate_core::decision::Needs;
use buildkite_gate_core::evidence::{CommitCheck, PinFailure, StepCheck};
use buildkite_gate_core::job::Job;

use crate::Phase;
use crate::agent::state::HostState;
use crate::checkout::{Preparation, StaleHook};
use crate::git::Tip;
use crate::verify::commit::{self, Answer};

/// All that is given.
pub(crate) struct Situation<'a> {
    pub phase: Phase,
    /// It is false in audit mode and in a trial, which change nothing. The plan is then what it would
    /// be if the gate's exports had arrived.
    pub is_enforcing: bool,
    pub job: &'a Job,
    pub needs: &'a Needs<'a>,
    pub host: &'a HostState,
}

/// The answers to the checks so far.
#[derive(Default)]
pub(crate) struct Found {
    /// To [`Next::CheckCommit`] or [`Next::CheckStep`].
    pub answer: Option<Answer>,
    /// To [`Next::CheckClone`].
    pub clone_is_reviewed: Option<bool>,
}

/// What the hook does next. After a check, it asks again.
#[derive(Debug, PartialEq)]
pub(crate) enum Next {
    /// Ask whether the commit is on its branch or tag.
    CheckCommit,
    /// Ask that, and whether the job is one of the commit's steps.
    CheckStep,
    /// Ask whether a fresh clone would start on a reviewed branch.
    CheckClone,
    /// The gate cannot decide on this host, for this reason.
    Fail(String),
    /// The answer is against the job, so there is nothing more to ask. The answer becomes evidence,
    /// and the second decision refuses the job.
    Refuse,
    /// Whatever the repository says, this host would not run just what was checked. That too becomes
    /// evidence, on which the second decision refuses the job.
    Block(PinFailure),
    /// The checks have passed, and nothing else stands in the job's way.
    Prepare(Preparation),
    /// Nothing stands in the job's way here, but its commit is for `pre-checkout` to check.
    Defer(Preparation),
}

impl Situation<'_> {
    pub(crate) fn next(&self, found: &Found) -> Next {
        // A check that is left to a hook which never runs would be no check.
        if let Some(fault) = &self.host.second_hook_fault {
            return Next::Fail(fault.clone());
        }

        let needs_step = !self.needs.steps().is_empty();
        let mut step = &StepCheck::Unchecked;
        let mut head = None;
        match &found.answer {
            None if needs_step => return Next::CheckStep,
            None if self.phase == Phase::PreCheckout => return Next::CheckCommit,
            None => {}
            Some(answer) if answer.commit != CommitCheck::Passed => return Next::Refuse,
            Some(answer) if needs_step && answer.step.found().is_none() => return Next::Refuse,
            // Only the step ties a job at `HEAD` to one commit. Without it, any tip of the ref will do.
            Some(answer) if needs_step => (step, head) = (&answer.step, answer.head.as_ref()),
            Some(_) => {}
        }

        if self.phase == Phase::PreCheckout
            && let Some(obstacle) = self.before_checkout(head, found)
        {
            return obstacle;
        }
        let strays = self.needs.strays(self.job, step);
        if let Some(failure) = strays::failure(
            self.phase,
            self.is_enforcing,
            self.job,
            &strays,
            &self.host.settings,
        ) {
            return Next::Block(failure);
        }
        let preparation = self.preparation(head, &strays);
        match found.answer {
            Some(_) => Next::Prepare(preparation),
            None => Next::Defer(preparation),
        }
    }

    /// Why the agent could still check out other code, or what has to be asked to rule that out.
    fn before_checkout(&self, head: Option<&Tip>, found: &Found) -> Option<Next> {
        // An answer from a receipt was for the address that the job had then.
        if let Err(error) = commit::address(self.job, &self.host.settings) {
            return Some(Next::Fail(error.to_string()));
        }
        if let Some(failure) = pin::failure(self.job, head, self.is_enforcing, self.host) {
            return Some(Next::Block(failure));
        }
        if !pin::must_check_clone(self.is_enforcing, self.host) {
            return None;
        }
        match found.clone_is_reviewed {
            None => Some(Next::CheckClone),
            Some(false) => Some(Next::Block(PinFailure::CloneFlagLost)),
            Some(true) => None,
        }
    }

    fn preparation(&self, head: Option<&Tip>, strays: &[String]) -> Preparation {
        let settings = &self.host.settings;
        let mut preparation = Preparation::default();
        if !self.is_enforcing {
            return preparation;
        }
        if self.phase == Phase::Environment {
            preparation.emptied = strays::still_set(self.job, strays, settings);
        }
        let is_before_checkout = match self.phase {
            Phase::Environment => settings.has_checkout_phase() && !self.host.is_in_checkout,
            Phase::PreCheckout => true,
            Phase::PreBootstrap | Phase::PreCommand => false,
        };
        if is_before_checkout {
            preparation.refspec = pin::refspec_to_export(self.job, head, settings);
            preparation.adds_clone_flag =
                pin::lacks_clone_flag(settings) && settings.hooks_can_set_flags();
            preparation.stale_hook = self.stale_hook();
        }
        preparation
    }

    fn stale_hook(&self) -> StaleHook {
        let settings = &self.host.settings;
        if !settings.runs_repository_hooks() {
            return StaleHook::Leave;
        }
        if self.phase == Phase::Environment {
            // Without plugins, nothing takes the agent into the checkout's folder before `pre-checkout`.
            return if self.job.plugins.is_empty() {
                StaleHook::Leave
            } else {
                StaleHook::RemoveNowAndAtEnd
            };
        }
        if settings.forces_checkout() && self.host.checkout_hook.is_none() {
            StaleHook::Remove
        } else {
            StaleHook::RemoveAndCommit
        }
    }
}
