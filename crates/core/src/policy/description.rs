//! A job as a person describes it, in a policy's test or with the flags of `check`.
//!
//! It is here because a test with an unknown key, or a value of the wrong form, makes the policy
//! invalid. No decision depends on it. The analysis crate gives each field its flag and its help.

use std::collections::BTreeMap;

use crate::job::var;

/// The build that `rebuild` makes a job the rebuild of.
pub const SOME_BUILD_ID: &str = "0190abcd-0000-4000-8000-000000000002";

/// One thing that a description can say.
pub struct Field {
    /// Its key in a test's `job`.
    pub key: &'static str,
    /// The variable in which Buildkite would give it to a job.
    pub variable: &'static str,
    /// How it is written.
    pub form: Form,
}

/// How a [`Field`] is written, and how its variable holds it.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// One text.
    Text,
    /// One of the ways to start a build.
    Source,
    /// A list, which the variable holds with colons between the items.
    Teams,
    /// A list, which the variable holds with commas between the items.
    Labels,
    /// A list, which the variable holds as JSON.
    Plugins,
    /// On or off. If it is on, the variable has this value.
    Switch(&'static str),
}

/// Every field.
pub const FIELDS: &[Field] = &[
    Field {
        key: "user",
        variable: var::CREATOR_EMAIL,
        form: Form::Text,
    },
    Field {
        key: "teams",
        variable: var::CREATOR_TEAMS,
        form: Form::Teams,
    },
    Field {
        key: "source",
        variable: var::SOURCE,
        form: Form::Source,
    },
    Field {
        key: "pipeline",
        variable: var::PIPELINE,
        form: Form::Text,
    },
    Field {
        key: "branch",
        variable: var::BRANCH,
        form: Form::Text,
    },
    Field {
        key: "default_branch",
        variable: var::DEFAULT_BRANCH,
        form: Form::Text,
    },
    Field {
        key: "tag",
        variable: var::TAG,
        form: Form::Text,
    },
    Field {
        key: "approver",
        variable: var::APPROVER_EMAIL,
        form: Form::Text,
    },
    Field {
        key: "approver_teams",
        variable: var::APPROVER_TEAMS,
        form: Form::Teams,
    },
    Field {
        key: "fork",
        variable: var::PULL_REQUEST,
        form: Form::Switch("1"),
    },
    Field {
        key: "fork_repository",
        variable: var::PULL_REQUEST_REPO,
        form: Form::Text,
    },
    Field {
        key: "labels",
        variable: var::LABELS,
        form: Form::Labels,
    },
    Field {
        key: "triggered_from",
        variable: var::TRIGGERED_FROM,
        form: Form::Text,
    },
    Field {
        key: "test_merge",
        variable: var::TEST_MERGE,
        form: Form::Switch("true"),
    },
    Field {
        key: "author",
        variable: var::AUTHOR_EMAIL,
        form: Form::Text,
    },
    Field {
        key: "rebuild",
        variable: var::REBUILT_FROM,
        form: Form::Switch(SOME_BUILD_ID),
    },
    Field {
        key: "repository",
        variable: var::REPO,
        form: Form::Text,
    },
    Field {
        key: "plugins",
        variable: var::PLUGINS,
        form: Form::Plugins,
    },
];

/// What a person has said of a job.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct JobDescription {
    /// The values of each field that is given, by its variable. No list is empty.
    values: BTreeMap<&'static str, Vec<String>>,
    /// Any other variables.
    pub env: Vec<(String, String)>,
}

impl JobDescription {
    /// Gives a field its values. With none, the field is left out.
    pub fn set(&mut self, field: &Field, values: Vec<String>) {
        if !values.is_empty() {
            self.values.insert(field.variable, values);
        }
    }

    /// The values of the field that has this variable. There are none if it is left out.
    pub fn get(&self, variable: &str) -> &[String] {
        self.values.get(variable).map_or(&[], Vec::as_slice)
    }

    /// Whether the field that has this variable is given.
    pub fn has(&self, variable: &str) -> bool {
        self.values.contains_key(variable)
    }
}
