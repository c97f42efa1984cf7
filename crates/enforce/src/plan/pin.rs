//! Keeping the agent to the code that is checked, through its refspec and its flags for `git clone`.
//!
//! `environment` exports them. The agent loses a hook's exports in silence, and no reading of a
//! script can tell when. So `pre-checkout` looks at what has arrived. What has not, it exports again,
//! which counts only if that hook holds nothing but the gate's line.

use buildkite_gate_core::evidence::PinFailure;
use buildkite_gate_core::job::commit::is_full_id;
use buildkite_gate_core::job::{Job, var};

use crate::agent::settings::Settings;
use crate::agent::state::HostState;
use crate::git::Tip;

/// Why the agent could check out another commit than the job's, if it could. This is for `pre-checkout`.
///
/// `head` is what `HEAD` stood for when the job's step was checked, if it was.
pub(super) fn failure(
    job: &Job,
    head: Option<&Tip>,
    is_enforcing: bool,
    host: &HostState,
) -> Option<PinFailure> {
    // A `checkout` hook need not heed a refspec, and may go by the job's branch.
    let is_tag_with_other_branch = !job.tag.is_empty() && job.branch != job.tag;
    if host.checkout_hook.is_some() && (job.is_at_head() || is_tag_with_other_branch) {
        return host.checkout_hook.clone();
    }

    let Some(refspec) = refspec(job, head) else {
        // The agent checks out the job's commit without the gate's help.
        return None;
    };
    if !is_one_word(&job.full_ref()) {
        return Some(PinFailure::OddName);
    }
    let has_arrived = host.settings.value(var::REFSPEC) == refspec;
    if has_arrived || exports_will_arrive(host) {
        return None;
    }
    if !host.environment_has_line {
        return Some(PinFailure::NotInstalled);
    }
    // Audit mode and a trial export nothing, so there it is no fault that nothing has arrived.
    is_enforcing.then_some(PinFailure::RefspecLost)
}

/// Whether `pre-checkout` has to ask which branch a fresh clone would start on.
///
/// Without `--no-checkout`, a clone writes that branch's files. If the job then ends before its own
/// commit is checked out, the agent runs that branch's `pre-exit` hook. So the question is asked if the
/// gate should have added the flag, the flag is not there, and it will not be.
pub(super) fn must_check_clone(is_enforcing: bool, host: &HostState) -> bool {
    // A host whose `environment` hook lacks the line is not blocked for that. `doctor` warns of it.
    let is_up_to_the_gate = host.environment_has_line && host.checkout_hook.is_none();
    let flag_will_arrive =
        host.settings.hooks_can_set_flags() && (exports_will_arrive(host) || !is_enforcing);
    is_up_to_the_gate && lacks_clone_flag(&host.settings) && !flag_will_arrive
}

/// The refspec that the agent needs and does not have yet, if one can be given.
pub(super) fn refspec_to_export(
    job: &Job,
    head: Option<&Tip>,
    settings: &Settings,
) -> Option<String> {
    let refspec = refspec(job, head)?;
    let has_arrived = settings.value(var::REFSPEC) == refspec;
    (is_one_word(&job.full_ref()) && !has_arrived).then_some(refspec)
}

pub(super) fn lacks_clone_flag(settings: &Settings) -> bool {
    settings.runs_repository_hooks() && !settings.clone_flags().no_checkout
}

/// What the agent has to fetch, if it could otherwise get other code than the job's.
fn refspec(job: &Job, head: Option<&Tip>) -> Option<String> {
    if let Some(tip) = head {
        // The step is one of this commit's, and the branch may move on. The first to be fetched is
        // checked out.
        return Some(format!("{} {}", tip.id, job.full_ref()));
    }
    if job.is_at_head() {
        // The agent would fetch the branch by its bare name, which a tag can take.
        return Some(job.full_ref());
    }
    let commit = job.variables.value(var::COMMIT);
    if job.variables.is_set(var::MIRROR_URL) && is_full_id(commit) {
        // The agent would clone from that mirror, which can have a branch named as the id. It does
        // without the mirror if there is a refspec. The ref keeps the host's own mirror current.
        return Some(format!("{commit} {}", job.full_ref()));
    }
    None
}

/// Whether `name` comes through unchanged when the agent splits a refspec as a shell would.
fn is_one_word(name: &str) -> bool {
    !name.contains(|c: char| c.is_whitespace() || c.is_control() || "\"'\\".contains(c))
}

/// Whether the agent is known to take over what `pre-checkout` exports.
fn exports_will_arrive(host: &HostState) -> bool {
    host.is_pre_checkout_only_gate && !host.settings.has_noclobber()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_one_word_only_without_any_space_control_character_or_quote() {
        assert!(is_one_word("refs/heads/größe-1"));
        for name in ["a b", "a\u{a0}b", "a\u{1}b", "a'b", "a\"b", "a\\b"] {
            assert!(!is_one_word(name), "{name}");
        }
    }
}
