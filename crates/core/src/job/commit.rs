//! The ways in which a job can name its commit, its branch and its tag.

use crate::text::is_made_of;

/// The commit of a job that builds whatever its branch or tag has when the job starts.
pub const HEAD: &str = "HEAD";

/// The name by which the agent checks out what it has just fetched.
pub const FETCH_HEAD: &str = "FETCH_HEAD";

/// Whether `commit` is neither `HEAD` nor a full id. A job that names none fails once it is checked.
pub fn is_odd(commit: &str) -> bool {
    !commit.is_empty() && commit != HEAD && !is_full_id(commit)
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
