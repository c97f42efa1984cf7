//! Keeps the agent to the code that is checked, through two of its settings.
//!
//! `environment` exports them. The agent loses a hook's exports in silence, and no reading of a
//! script can tell when. So `pre-checkout` looks at what has arrived. What has not, it exports again,
//! which counts only if that hook holds nothing but the gate's line.

use buildkite_gate_core::evidence::PinFailure;
use buildkite_gate_core::job::commit::{HEAD, is_full_id};
use buildkite_gate_core::job::{Job, var};

use super::checkout_hook;
use super::remote::Tip;
use super::settings::{self, CLONE_FLAGS, CloneFlags};
use crate::Phase;
use crate::agent::hook_file::HookFile;
use crate::agent::script;
use crate::input::Accept;

/// The shell commands that export each setting which the agent does not have yet.
///
/// `head` is what `HEAD` stood for when the job's step was checked, if it was.
pub(super) fn commands(job: &Job, head: Option<&Tip>) -> String {
    let mut commands = String::new();
    if let Some(refspec) = refspec(job, head)
        && is_one_word(&job.full_ref())
        && settings::variable(var::REFSPEC) != refspec
    {
        // Neither that name nor a full id has a quote in it.
        commands += &format!("export {}='{refspec}'\n", var::REFSPEC);
    }
    if lacks_clone_flag() && settings::hooks_can_set_flags() {
        commands += &format!("export {CLONE_FLAGS}=\"${{{CLONE_FLAGS}-}} --no-checkout\"\n");
    }
    commands
}

/// Why the agent could check out another commit than the job's, if it could.
///
/// `is_enforcing` is false in audit mode, in which the gate changes nothing. The answer
/// is then what it would be if the line in `environment` worked.
pub(super) fn failure(job: &Job, head: Option<&Tip>, is_enforcing: bool) -> Option<PinFailure> {
    let is_at_head = job.variables.value(var::COMMIT) == HEAD;
    let is_tag_with_other_branch = !job.tag.is_empty() && job.branch != job.tag;
    if (is_at_head || is_tag_with_other_branch)
        && let Some(hook) = checkout_hook::find(job)
    {
        return Some(hook);
    }

    let refspec = refspec(job, head)?;
    if !is_one_word(&job.full_ref()) {
        return Some(PinFailure::OddName);
    }
    if settings::variable(var::REFSPEC) == refspec || exports_will_arrive() {
        return None;
    }
    if !environment_has_line() {
        Some(PinFailure::NotInstalled)
    } else if is_enforcing {
        Some(PinFailure::RefspecLost)
    } else {
        None
    }
}

/// Whether the gate has to see that a fresh clone starts on a branch that the rule lists.
///
/// Without `--no-checkout`, the clone writes that branch's files. If the job then ends before its own
/// commit is checked out, the agent runs that branch's `pre-exit` hook.
pub(super) fn must_check_clone_branch(job: &Job, is_enforcing: bool) -> bool {
    // A host whose `environment` hook cannot export is not blocked for that. `doctor` warns of it.
    if !lacks_clone_flag() || !environment_has_line() || checkout_hook::find(job).is_some() {
        return false;
    }
    let will_arrive = exports_will_arrive() || !is_enforcing;
    !(settings::hooks_can_set_flags() && will_arrive)
}

/// What the agent has to fetch, if it could otherwise get other code than the job's.
fn refspec(job: &Job, head: Option<&Tip>) -> Option<String> {
    let commit = job.variables.value(var::COMMIT);
    if let Some(tip) = head {
        // The step is one of this commit's, and the branch may move on. The first to be fetched is
        // checked out.
        return Some(format!("{} {}", tip.id, job.full_ref()));
    }
    if commit == HEAD {
        // The agent would fetch the branch by its bare name, which a tag can take.
        return Some(job.full_ref());
    }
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

fn lacks_clone_flag() -> bool {
    settings::runs_repository_hooks() && !CloneFlags::of_agent().no_checkout
}

/// Whether the agent is known to take over what `pre-checkout` exports.
fn exports_will_arrive() -> bool {
    // With this option, the agent's wrapper cannot write down what a hook has exported.
    let has_noclobber = settings::variable("SHELLOPTS").contains("noclobber");
    !has_noclobber && agents_hook(Phase::PreCheckout).is_some_and(|file| file.is_only_gate())
}

/// Whether the agent's `environment` hook runs the commands that the gate prints there.
fn environment_has_line() -> bool {
    let Some(file) = agents_hook(Phase::Environment) else {
        return false;
    };
    match file.script().and_then(script::first_line) {
        Some(line) => line.is_complete && line.phase() == Some(Phase::Environment),
        None => false,
    }
}

fn agents_hook(phase: Phase) -> Option<HookFile> {
    HookFile::read(&settings::hooks_folder()?, phase, Accept::Regular).ok()
}
