//! Empties the job's [strays](buildkite_gate_core::decision::Needs::strays).
//!
//! `unset` would not do: the agent gives each later process the job's value again.

use buildkite_gate_core::evidence::PinFailure;
use buildkite_gate_core::job::standard::is_on;
use buildkite_gate_core::job::{Job, var};

use super::settings;
use crate::Phase;

/// The shell commands that empty them. Each name is an identifier.
pub(crate) fn commands(job: &Job, strays: &[String]) -> String {
    let mut commands = String::new();
    for name in still_set(job, strays) {
        commands += &format!("export {name}=''\n");
    }
    commands
}

/// Why the job could still use them, or use their emptying, if this hook can tell.
pub(crate) fn failure(
    phase: Phase,
    job: &Job,
    strays: &[String],
    is_enforcing: bool,
) -> Option<PinFailure> {
    let is_first_after_environment = match phase {
        Phase::PreBootstrap => return hides_hosts_own(job, strays),
        Phase::Environment => false,
        Phase::PreCheckout => true,
        Phase::PreCommand => !settings::has_checkout_phase(),
    };
    let names = still_set(job, strays);
    if is_enforcing && is_first_after_environment && !names.is_empty() {
        return Some(PinFailure::NotEmptied(names));
    }
    None
}

/// Those that have the job's value in this process. A hook may have added to it. Any other value is
/// the host's own.
fn still_set(job: &Job, strays: &[String]) -> Vec<String> {
    let mut names = strays.to_vec();
    names.retain(|name| {
        job.variables.is_set(name) && settings::variable(name).contains(job.variables.value(name))
    });
    names
}

/// A job's variable replaces the agent's own, and no later hook can bring that back. `pre-bootstrap`
/// has only the agent's own.
fn hides_hosts_own(job: &Job, strays: &[String]) -> Option<PinFailure> {
    let mut names = strays.to_vec();
    names.retain(|name| {
        let of_host = settings::variable(name);
        name != var::CLEAN_CHECKOUT && !of_host.is_empty() && of_host != job.variables.value(name)
    });
    // Not even a reviewed step may switch this off.
    if is_on(&settings::variable(var::CLEAN_CHECKOUT))
        && job
            .variables
            .get(var::CLEAN_CHECKOUT)
            .is_some_and(|value| !is_on(value))
    {
        names.push(var::CLEAN_CHECKOUT.to_owned());
    }
    (!names.is_empty()).then_some(PinFailure::HidesHostsOwn(names))
}
