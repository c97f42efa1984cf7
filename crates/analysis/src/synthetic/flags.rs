//! The flag with which `check` takes each field of a job's description, and its help.

use buildkite_gate_core::policy::description::{FIELDS, Field};

/// How a [`Field`] is offered to a person.
pub struct Flag {
    /// The key of its field.
    pub key: &'static str,
    /// Without the dashes.
    pub name: &'static str,
    /// What stands for its value in `--help`.
    pub placeholder: &'static str,
    /// What the field means, with no full stop. The schema shows it too.
    pub help: &'static str,
}

/// Every field, with its flag.
pub fn of_fields() -> impl Iterator<Item = (&'static Field, &'static Flag)> {
    FIELDS.iter().zip(&FLAGS)
}

/// In the order of [`FIELDS`].
static FLAGS: [Flag; FIELDS.len()] = [
    Flag {
        key: "user",
        name: "user",
        placeholder: "EMAIL",
        help: "The creator's email",
    },
    Flag {
        key: "teams",
        name: "team",
        placeholder: "SLUG",
        help: "The creator's teams",
    },
    Flag {
        key: "source",
        name: "source",
        placeholder: "SOURCE",
        help: "How the build was started. Left out, `check` assumes ui, and a test has to pass for both ui and webhook",
    },
    Flag {
        key: "pipeline",
        name: "pipeline",
        placeholder: "SLUG",
        help: "The pipeline's slug",
    },
    Flag {
        key: "branch",
        name: "branch",
        placeholder: "BRANCH",
        help: "The branch",
    },
    Flag {
        key: "default_branch",
        name: "default-branch",
        placeholder: "BRANCH",
        help: "The pipeline's default branch",
    },
    Flag {
        key: "tag",
        name: "tag",
        placeholder: "TAG",
        help: "The tag, which makes it a tag build",
    },
    Flag {
        key: "approver",
        name: "approver",
        placeholder: "EMAIL",
        help: "The email of whoever unblocked the build",
    },
    Flag {
        key: "approver_teams",
        name: "approver-team",
        placeholder: "SLUG",
        help: "The approver's teams",
    },
    Flag {
        key: "fork",
        name: "fork",
        placeholder: "",
        help: "The build is a pull request from a fork",
    },
    Flag {
        key: "fork_repository",
        name: "fork-repository",
        placeholder: "ADDRESS",
        help: "The address of the fork that the build is a pull request from. Implies the source webhook",
    },
    Flag {
        key: "labels",
        name: "label",
        placeholder: "LABEL",
        help: "The labels of the build's pull request. Implies the source webhook",
    },
    Flag {
        key: "triggered_from",
        name: "triggered-from",
        placeholder: "SLUG",
        help: "The pipeline that triggered the build. Implies the source trigger_job",
    },
    Flag {
        key: "test_merge",
        name: "test-merge",
        placeholder: "",
        help: "The build checks out a pull request's test merge",
    },
    Flag {
        key: "author",
        name: "author",
        placeholder: "EMAIL",
        help: "The email of the author that the build names",
    },
    Flag {
        key: "rebuild",
        name: "rebuild",
        placeholder: "",
        help: "The build is a rebuild of an earlier one",
    },
    Flag {
        key: "repository",
        name: "repository",
        placeholder: "ADDRESS",
        help: "The address of the pipeline's repository",
    },
    Flag {
        key: "plugins",
        name: "plugin",
        placeholder: "PLUGIN",
        help: "The step's plugins, as a pipeline names them",
    },
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_flags_are_in_the_order_of_their_fields() {
        for (field, flag) in of_fields() {
            assert_eq!(field.key, flag.key);
        }
    }
}
