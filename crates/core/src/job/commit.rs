//! What is known of a job's commit, which only the caller can check.

use super::Job;
use crate::text::is_made_of;

/// The commit of a job that builds whatever its branch or tag has when the job starts.
pub const HEAD: &str = "HEAD";

/// The name by which the agent checks out what it has just fetched.
pub const FETCH_HEAD: &str = "FETCH_HEAD";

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
    /// These [strays](crate::decision::Decision::strays) still have their values, so the `environment`
    /// hook did not empty them.
    NotEmptied(Vec<String>),
    /// The host gives the agent these variables, and the job would take them away.
    HidesHostsOwn(Vec<String>),
}

impl CommitCheck {
    /// What can be told from the commit's text. A job that names none fails once it is checked.
    pub fn of(commit: &str) -> Self {
        if commit.is_empty() || commit == HEAD || is_full_id(commit) {
            Self::Unchecked
        } else {
            Self::Malformed
        }
    }
}

/// Whether `text` is a whole SHA-1 or SHA-256, as git writes it.
pub fn is_full_id(text: &str) -> bool {
    matches!(text.len(), 40 | 64)
        && text
            .bytes()
            .all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

/// Whether the name of a branch or tag stays one word, and the same word, when the agent splits a
/// refspec or git's flags as a shell would.
pub fn is_plain_name(name: &str) -> bool {
    !name.starts_with('-') && is_made_of(name, "#+,-./=@_")
}

/// Whether a local branch of this name is known not to change what the agent checks out.
///
/// The agent checks out `FETCH_HEAD` or a full id, and git prefers a branch that has such a name.
pub fn is_harmless_branch(name: &str) -> bool {
    is_plain_name(name)
        && name != HEAD
        && !name.eq_ignore_ascii_case(FETCH_HEAD)
        && !is_full_id(name)
}

impl Job {
    /// The ref that a granting condition on the branch or tag matched. Only its tag counts for a
    /// job that has one.
    pub fn full_ref(&self) -> String {
        match self.tag.as_str() {
            "" => format!("refs/heads/{}", self.branch),
            tag => format!("refs/tags/{tag}"),
        }
    }
}
