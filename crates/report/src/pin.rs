//! Why a host could check out other code than the gate checked, and what to do about it.

use buildkite_gate_core::evidence::{CommitCheck, Evidence, PinFailure};
use buildkite_gate_core::job::{Job, var};

use super::phrase;
use crate::text::{all_quoted, plain, quoted};

/// What is wrong, as the end of a sentence.
pub(super) fn cause(failure: &PinFailure, job: &Job) -> String {
    let risk = if job.is_at_head() {
        "could take HEAD from a tag or another branch"
    } else if job.tag.is_empty() {
        "could take the commit from the mirror that the job names"
    } else {
        "could clone the job's branch or mirror in place of its tag"
    };
    match failure {
        PinFailure::CheckoutHook(path) => format!(
            "the hook {} checks out in the agent's place, and {risk}",
            plain(path)
        ),
        PinFailure::PluginNotFound(plugin) => format!(
            "the hooks of plugin {} were not found, and a `checkout` hook among them {risk}",
            quoted(plugin)
        ),
        PinFailure::OddName => format!(
            "the name of {} has a quote, a backslash or a space in it, so the agent {risk}",
            phrase::reference(job)
        ),
        PinFailure::NotInstalled => format!(
            "this host's `environment` hook does not start with the line that `install` writes, \
            so the agent {risk}"
        ),
        PinFailure::RefspecLost => format!(
            "this host's `environment` hook lost or changed the gate's {}, so the agent {risk}",
            var::REFSPEC
        ),
        PinFailure::CloneFlagLost => "the agent did not take the gate's `--no-checkout`, so a \
            fresh clone would start on another branch, whose `pre-exit` hook could run"
            .to_owned(),
        PinFailure::NotEmptied(names) => format!(
            "the job has {}, which the rule does not list, and this host's `environment` hook lost the \
            export that empties it",
            all_quoted(names)
        ),
        PinFailure::HidesHostsOwn(names) => format!(
            "the job sets {}, which would replace the value that this host gives its agent",
            all_quoted(names)
        ),
    }
}

/// What would work, as an instruction that starts in lower case.
pub(super) fn advice(failure: &PinFailure, job: &Job) -> String {
    let for_developer = if job.is_at_head() {
        "start the build with the full id of its commit"
    } else if matches!(
        failure,
        PinFailure::CheckoutHook(_) | PinFailure::PluginNotFound(_)
    ) {
        "start the build with its tag as its branch"
    } else {
        "build without a mirror"
    };
    match failure {
        PinFailure::CheckoutHook(_) | PinFailure::PluginNotFound(_) | PinFailure::OddName => {
            for_developer.to_owned()
        }
        PinFailure::NotInstalled => format!(
            "have whoever runs this host run `sudo buildkite-gate install` again, or {for_developer}"
        ),
        PinFailure::RefspecLost => format!(
            "have whoever runs this host give that hook a plain `#!/bin/bash`, let it run to its end \
            (`return` in place of `exit 0`, and no `exec`) and leave {} alone, or {for_developer}",
            var::REFSPEC
        ),
        PinFailure::CloneFlagLost => "have whoever runs this host add `--no-checkout` to the \
            agent's git-clone-flags, and to any hook that sets those flags"
            .to_owned(),
        PinFailure::NotEmptied(names) => format!(
            "start a build without {}, or have whoever runs this host run `buildkite-gate doctor` and let that hook \
            run to its end under a plain `#!/bin/bash`, or have the policy's owner list it in the rule's `env_only`",
            all_quoted(names)
        ),
        PinFailure::HidesHostsOwn(names) => format!(
            "remove {} from the build, the step and the pipeline's settings",
            all_quoted(names)
        ),
    }
}

/// Whether the failure is about the job's variables, and not about its commit.
pub(super) fn is_about_variables(evidence: &Evidence) -> bool {
    matches!(
        evidence.commit,
        CommitCheck::Unpinnable(PinFailure::NotEmptied(_) | PinFailure::HidesHostsOwn(_))
    )
}
