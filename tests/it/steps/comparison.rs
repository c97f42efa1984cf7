//! Each way in which a job can differ from a step gets its words, and no value of the job's shows.
//! The core's own tests say when a job differs.

use buildkite_gate_core::Error;
use buildkite_gate_core::decision::decide;
use buildkite_gate_core::evidence::{CommitCheck, Evidence, StepCheck};
use buildkite_gate_core::steps::{self, Agent, Environment, File, Rendering};
use buildkite_gate_report::Explanation;

use crate::support::*;

const COMMIT: &str = "0123456789abcdef0123456789abcdef01234567";
const RULE: &str = "[[allow]] | anyone = true | repositories = '*' | branches = 'main'";

/// Prints a JSON file as it is, but for each `${NAME}` that it is given.
struct StandIn;

impl Agent for StandIn {
    fn render(&mut self, file: &File, variables: Option<&Environment>) -> Result<Rendering, Error> {
        let mut text = String::from_utf8(file.bytes.clone()).unwrap();
        for (name, value) in variables.into_iter().flatten() {
            text = text.replace(&format!("${{{name}}}"), value);
        }
        Ok(Rendering::Json(text))
    }
}

/// What is said of a job, under a rule that lists this one file and the variable `N`. In the file
/// and in the job, `'` stands for `"`.
fn explanation(file: &str, changes: &str) -> String {
    let policy = load(&toml(&format!(
        "{RULE} | verify_steps = '*.yml' | env_only = 'N'"
    )));
    let wanted = policy.rules[0].reviewed_steps().unwrap();
    let mut variables = job(&format!("COMMAND=a; {changes}").replace('\'', "\""));
    let secrets = variables
        .remove("BUILDKITE_SECRETS_CONFIG")
        .unwrap_or_default();
    let job = read_job(&variables).with_secrets(&secrets);
    let file = File {
        path: "0.yml".into(),
        bytes: file.replace('\'', "\"").into(),
    };
    let result = steps::find(&job, COMMIT, wanted, &[file], &mut StandIn).unwrap();
    let evidence = Evidence {
        directory: None,
        commit: CommitCheck::Passed,
        step: StepCheck::Checked(vec![(wanted.clone(), result)]),
    };
    let decision = decide(&policy, &job, &evidence, NOW.parse().unwrap()).unwrap();
    let text = Explanation::of(&decision, "policy.toml").text();
    assert!(!text.contains("hunter2"), "{text}");
    text
}

/// A file whose one step has these keys.
fn file_with(keys: &str) -> String {
    format!("{{'steps': [{{'label': 'Deploy', {keys}}}]}}")
}

/// Each job is denied, in these words, where the one step has these `keys`.
#[track_caller]
fn refuses(keys: &str, cases: &[(&str, &str)]) {
    for (changes, words) in cases {
        let text = explanation(&file_with(keys), changes);
        assert!(
            text.contains("denied") && text.contains(words),
            "{keys}\n{changes}: {text}"
        );
    }
}

#[test]
fn a_refusal_says_what_the_job_added_changed_or_left_out() {
    refuses(
        "'command': 'a'",
        &[
            (
                "COMMAND=a hunter2",
                "the command is not that of step \"Deploy\"",
            ),
            (
                "$BASH_ENV=hunter2",
                "has the variable `BASH_ENV`, which step \"Deploy\" does not",
            ),
            (
                "NEW=hunter2\nBUILDKITE_PLUGIN_A=1",
                "without that line in \"BUILDKITE_NEW\"",
            ),
            ("ARTIFACT_PATHS=/hunter2", "artifact paths"),
            (
                "PLUGINS=['https://u:hunter2@h.test/p#hunter2']",
                "has the plugin h.test/p",
            ),
            ("STEP_KEY=hunter2", "list BUILDKITE_STEP_KEY"),
            ("PARALLEL_JOB=1", "`parallelism`"),
            (
                "SECRETS_CONFIG=[{'key': 'K', 'environment_variable': 'V'}]",
                "the secret `K` as `V`",
            ),
            ("SECRETS_CONFIG=hunter2", "secrets are not in the form"),
        ],
    );
    refuses(
        "'command': 'a', 'key': 'plan', 'env': {'A': '1'}",
        &[
            ("$A=hunter2", "`A` with another value"),
            ("", "lacks the variable `A`"),
            ("STEP_KEY=hunter2", "a `key` with another value"),
            ("", "lacks a `key`"),
        ],
    );
    refuses(
        "'command': 'a', 'checkout': {'depth': 5, 'skip': false, 'submodules': false}",
        &[
            ("GIT_CLONE_FLAGS=-u hunter2", "`checkout.flags.clone`"),
            ("SKIP_CHECKOUT=true", "`checkout.skip`"),
            ("", "lacks `checkout.submodules`"),
        ],
    );
}

#[test]
fn a_refusal_says_how_the_plugins_differ() {
    let docker = "github.com/buildkite-plugins/docker-buildkite-plugin";
    let with = |settings: &str| format!("PLUGINS=[{{'{docker}#v5': {settings}}}, './b']");
    refuses(
        "'command': 'a', 'plugins': [{'docker#v5': {'n': 1}}, './b']",
        &[
            (
                &with("{'n': 1, 'privileged': 'hunter2'}"),
                "the plugin docker has `privileged`, which step \"Deploy\" does not",
            ),
            (&with("{'n': 'hunter2'}"), "`n` with another value"),
            (&with("{}"), "lacks `n`"),
            (
                &with("{'n': 'hunter2', 'n': 1}"),
                "plugins are not in the form",
            ),
            (&format!("PLUGINS=['./b', '{docker}#v5']"), "another order"),
            (&format!("PLUGINS=['{docker}#v5']"), "lacks the plugin ./b"),
            (
                &format!("PLUGINS=['{docker}#hunter2', './b']"),
                "another version",
            ),
        ],
    );
}

#[test]
fn a_refusal_says_why_a_step_does_not_count() {
    let many = format!("{:?}", Vec::from_iter(0..1001));
    for (keys, changes, words) in [
        ("'skip': true", "", "is skipped"),
        ("'agents': {'queue': 'ci'}", "", "another queue"),
        ("'agents': 'ci'", "", "do not tell one queue"),
        ("'trigger': 'other'", "", "no such file with a step"),
        (
            "'checkout': {'skip': true}",
            "SKIP_CHECKOUT=true",
            "the rule has to list",
        ),
        (
            &format!("'matrix': {many}"),
            "",
            "limit of 1000 jobs, or of 16 MiB",
        ),
        (
            "'env': {'K_${BUILDKITE_BRANCH}': '1'}",
            "$K_main=1",
            "in a key",
        ),
        (
            "'plugins': ['./${N}']",
            "$N=hunter2",
            "from `$N`, which whoever starts a build can choose",
        ),
        (
            "'artifact_paths': '${N}'",
            "$N=/hunter2",
            "may lead out of the checkout",
        ),
    ] {
        refuses(&format!("'command': 'a', {keys}"), &[(changes, words)]);
    }
    let text = explanation("{'env': {'C': '1'}}", "");
    assert!(
        text.contains("\"0.yml\" was passed over, because it has no steps"),
        "{text}"
    );
}

#[test]
fn a_refusal_says_why_a_variable_was_not_interpolated() {
    for (name, changes, words) in [
        ("N", "", "uses `$N`, which the build does not set"),
        ("N", "$N=hunter2 x", "not one plain word"),
        ("N", "$N=hunter2+N", "has the name of a variable in it"),
        (
            "BUILDKITE_MESSAGE",
            "MESSAGE=hunter2 x",
            "rite `$$BUILDKITE_MESSAGE`",
        ),
        ("BUILDKITE_LABEL", "LABEL=a", "list BUILDKITE_LABEL"),
        (
            "OTHER",
            "",
            "uses `$OTHER`, which no listed file sets and the rule does not list",
        ),
        (
            "OTHER",
            "$OTHER=hunter2",
            "or set it in the top-level `env`",
        ),
        ("PATH", "$PATH=hunter2", "a setting"),
    ] {
        refuses(&format!("'command': 'a ${{{name}}}'"), &[(changes, words)]);
    }
}

#[test]
fn a_job_that_is_allowed_is_told_of_a_variable_that_is_emptied() {
    let pull_request = "PULL_REQUEST=7; PULL_REQUEST_REPO=git@github.com:acme/web.git";
    for (build, is_emptied) in [(pull_request, false), ("", true)] {
        let changes = format!(
            "SOURCE=webhook; PULL_REQUEST_BASE_BRANCH=hunter2; PULL_REQUEST_DRAFT=false; {build}"
        );
        let text = explanation(&file_with("'command': 'a'"), &changes);
        assert!(
            text.contains("allowed") && !text.contains("DRAFT"),
            "{text}"
        );
        assert_eq!(text.contains("hook empties"), is_emptied, "{text}");
    }
}

#[test]
fn a_refusal_says_that_a_shell_would_split_a_name() {
    Scratch::with(&format!("{RULE} | verify_commit = true"), "X\nDRY_RUN=1")
        .check("")
        .exits(77)
        .says("a shell would split");
}
