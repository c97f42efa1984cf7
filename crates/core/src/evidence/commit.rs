//! What the host has found out about a job's commit.

/// Whether a job's commit is on its branch or tag.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum CommitCheck {
    /// Nobody has looked. The best that a rule with `verify_commit` can then give is
    /// [`Verdict::AllowIfVerified`](crate::decision::Verdict::AllowIfVerified).
    #[default]
    Unchecked,
    /// It is.
    Passed,
    /// It is not.
    Failed,
    /// The repository has no such branch or tag.
    NoSuchRef,
    /// It is neither `HEAD` nor a full id, so git could take it for a tag of that name.
    Malformed,
    /// The agent of this host could check out other code, whatever the repository says.
    Unpinnable(PinFailure),
    /// The caller has no way to look.
    Impossible,
}

/// Why the agent cannot be kept to the commit that the gate would check.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PinFailure {
    /// The hook at this path checks out in the agent's place.
    CheckoutHook(String),
    /// The hooks of this plugin are not where they are expected, so it may have a `checkout` hook.
    PluginNotFound(String),
    /// The name of the branch or tag is not one that the agent would hand to git unchanged.
    OddName,
    /// The host's `environment` hook lacks the line that exports the refspec.
    NotInstalled,
    /// That hook has the line, but its refspec did not reach the agent.
    RefspecLost,
    /// A fresh clone would start on code that is not reviewed, and the agent did not take the flag
    /// that prevents it.
    CloneFlagLost,
    /// These [strays](crate::decision::Needs::strays) still have their values, so the `environment`
    /// hook did not empty them.
    NotEmptied(Vec<String>),
    /// The host gives the agent these variables, and the job would take them away.
    HidesHostsOwn(Vec<String>),
}
