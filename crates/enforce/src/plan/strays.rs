//! Keeping a job from its [strays](buildkite_gate_core::decision::Needs::strays). `environment` empties
//! them, and the hook after it sees whether that took.

use buildkite_gate_core::evidence::PinFailure;
use buildkite_gate_core::job::standard::is_on;
use buildkite_gate_core::job::{Job, var};

use crate::Phase;
use crate::agent::settings::Settings;

/// Why the job could still use them, or use their emptying, if this hook can tell.
///
/// `settings` is this process's environment: the agent's own in `pre-bootstrap`, and the job's later.
pub(super) fn failure(
    phase: Phase,
    is_enforcing: bool,
    job: &Job,
    strays: &[String],
    settings: &Settings,
) -> Option<PinFailure> {
    let is_first_after_environment = match phase {
        Phase::PreBootstrap => return hides_hosts_own(job, strays, settings),
        Phase::Environment => false,
        Phase::PreCheckout => true,
        Phase::PreCommand => !settings.has_checkout_phase(),
    };
    let names = still_set(job, strays, settings);
    if is_enforcing && is_first_after_environment && !names.is_empty() {
        return Some(PinFailure::NotEmptied(names));
    }
    None
}

/// Those that have the job's value in this process. A hook may have added to it. Any other value is
/// the host's own.
pub(super) fn still_set(job: &Job, strays: &[String], settings: &Settings) -> Vec<String> {
    let mut names = strays.to_vec();
    names.retain(|name| {
        job.variables.is_set(name) && settings.value(name).contains(job.variables.value(name))
    });
    names
}

/// A job's variable replaces the agent's own, and no later hook can bring that back. `pre-bootstrap`
/// has only the agent's own.
fn hides_hosts_own(job: &Job, strays: &[String], of_agent: &Settings) -> Option<PinFailure> {
    let mut names = strays.to_vec();
    names.retain(|name| {
        let of_host = of_agent.value(name);
        name != var::CLEAN_CHECKOUT && !of_host.is_empty() && of_host != job.variables.value(name)
    });
    // Not even a reviewed step may switch this off.
    let switches_off = job
        .variables
        .get(var::CLEAN_CHECKOUT)
        .is_some_and(|value| !is_on(value));
    if switches_off && is_on(&of_agent.value(var::CLEAN_CHECKOUT)) {
        names.push(var::CLEAN_CHECKOUT.to_owned());
    }
    (!names.is_empty()).then_some(PinFailure::HidesHostsOwn(names))
}
