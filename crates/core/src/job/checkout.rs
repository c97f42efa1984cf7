//! Tells from a job's branch or refspec that it checks out a contributor's code.

use super::{Variables, var};
use crate::text::before;

/// The namespaces in which GitHub, GitLab and Bitbucket publish every pull request, also a fork's.
pub const PULL_REQUEST_NAMESPACES: [&str; 3] = ["pull", "merge-requests", "pull-requests"];

/// The refs that a pull request has in its namespace.
pub const PULL_REQUEST_REFS: [&str; 4] = ["head", "merge", "from", "train"];

/// Whether the job says that it is of a pull request.
pub(super) fn is_pull_request(variables: &Variables) -> bool {
    !matches!(variables.value(var::PULL_REQUEST), "" | "false")
}

/// Whether `text` is a pull request's number, and nothing more.
pub fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether `branch` is a fork's `owner:branch`, or the ref of a pull request.
pub fn is_foreign_branch(branch: &str) -> bool {
    // Git allows no colon in the name of a real branch.
    branch.contains(':') || fetches_pull_request(branch)
}

/// Whether `git fetch` gets a pull request when the agent hands it `refspecs`.
///
/// The agent first splits that text into words as a shell would, so quotes and backslashes vanish.
pub fn fetches_pull_request(refspecs: &str) -> bool {
    let unquoted = refspecs.replace(['"', '\'', '\\'], "");
    unquoted.split_ascii_whitespace().any(|refspec| {
        let remote_ref = before(refspec, ':');
        is_pull_request_ref(remote_ref.strip_prefix('+').unwrap_or(remote_ref))
    })
}

/// Whether `name` is like `pull/12/head`, with or without `refs/` before it.
fn is_pull_request_ref(name: &str) -> bool {
    let name = name.strip_prefix("refs/").unwrap_or(name);
    let segments: Vec<&str> = name.splitn(3, '/').collect();
    let [namespace, number, last] = segments.as_slice() else {
        return false;
    };
    PULL_REQUEST_NAMESPACES.contains(namespace)
        && is_number(number)
        && PULL_REQUEST_REFS.contains(last)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_remote_side_of_a_refspec_counts() {
        assert!(fetches_pull_request("main +'refs/pull/1/head':x"));
        assert!(!fetches_pull_request("main:refs/pull/1/head"));
        assert!(!fetches_pull_request("pull/one/head"));
    }
}
