//! A value that a build's creator can choose is held to more.

use buildkite_gate_core::evidence::Difference::{self, ChosenPath, ChosenPlugin};
use buildkite_gate_core::evidence::Withheld::NamesVariable;

use super::{files, step, steps, withheld};
use crate::support::COMMIT;

fn using(reference: &str) -> String {
    format!("{{'command': 'a', 'plugins': [{{'{reference}': null}}]}}")
}

fn chosen_by(name: &str) -> Difference {
    ChosenPlugin(name.to_owned())
}

#[test]
fn a_chosen_value_chooses_no_plugin() {
    let job = "$KIT=h.test/evil; PLUGINS=['h.test/evil']";
    for listing in [
        "env_only = 'KIT'",
        "env.KIT = 'h.test/*'",
        "env.KIT = ['h.test/good', 'h.test/ev?l']",
    ] {
        steps(&using("${KIT}"), listing).refuse(job, chosen_by("KIT"));
    }
    for listing in ["env.KIT = 'h.test/evil'", "env.KIT = 'h.test/{good,evil}'"] {
        steps(&using("${KIT}"), listing).admit(job);
    }
}

#[test]
fn a_value_stays_chosen_through_a_files_env() {
    let job = "$KIT=h.test/evil; $COPY=h.test/evil; PLUGINS=['h.test/evil']";
    let copying = "{'env': {'COPY': '${KIT}'}, 'steps': ['wait']}";
    let fixing = "{'env': {'COPY': 'h.test/evil'}, 'steps': ['wait']}";
    let indirect = format!("{{'steps': [{}]}}", using("${COPY}"));
    files(&[&format!("{copying}\n{indirect}")], "env_only = 'KIT'").refuse(job, chosen_by("KIT"));
    files(&[copying, &indirect], "env_only = 'KIT'").refuse(job, chosen_by("KIT"));
    files(&[copying, fixing, &indirect], "env_only = 'KIT'").admit(job);
    files(&[fixing, &indirect], "env_only = ['KIT', 'COPY']").admit(job);
    // A value that the rule spells out was reviewed, whatever a file makes it of.
    files(
        &[copying, &indirect],
        "env_only = 'KIT' | env.COPY = 'h.test/evil'",
    )
    .admit(job);
}

#[test]
fn a_value_stays_chosen_through_a_matrix() {
    let job = "$KIT=evil; $PART={{matrix}}; $FIXED=good";
    let with_matrix = |reference: &str| {
        let step =
            format!("{{'command': 'a', 'plugins': ['{reference}'], 'matrix': ['${{KIT}}']}}");
        let env = "{'PART': '{{matrix}}', 'FIXED': 'good'}";
        files(
            &[&format!("{{'env': {env}, 'steps': [{step}]}}")],
            "env_only = 'KIT'",
        )
    };
    for reference in ["h.test/{{matrix}}", "h.test/$PART", "h.test/$KIT"] {
        with_matrix(reference).refuse(&format!("{job}; PLUGINS=['h.test/evil']"), chosen_by("KIT"));
    }
    for reference in ["h.test/good", "h.test/$FIXED"] {
        with_matrix(reference).admit(&format!("{job}; PLUGINS=['h.test/good']"));
    }
    steps(
        "{'command': 'a', 'plugins': ['h.test/$KIT{{matrix}}'], 'matrix': ['1']}",
        "env_only = 'KIT'",
    )
    .refuse("$KIT=evil; PLUGINS=['h.test/evil1']", chosen_by("KIT"));
}

#[test]
fn what_the_commits_check_vouches_for_is_not_chosen() {
    let at = |version: &str| format!("PLUGINS=['h.test/p#{version}']");
    step(&using("h.test/p#${BUILDKITE_COMMIT}")).admit(&at(COMMIT));
    step(&using("h.test/p#${BUILDKITE_TAG}")).admit(&format!("{}; TAG=v1; BRANCH=v1", at("v1")));
    step(&using("h.test/p#${BUILDKITE_BRANCH}"))
        .admit(&at("main"))
        .admit(&format!("{}; TAG=v1; BRANCH=v1", at("v1")))
        .refuse(
            &format!("{}; TAG=v1", at("main")),
            chosen_by("BUILDKITE_BRANCH"),
        );
    step(&using("h.test/p#${BUILDKITE_MESSAGE}")).refuse(
        &format!("{}; MESSAGE=evil", at("evil")),
        chosen_by("BUILDKITE_MESSAGE"),
    );
}

#[test]
fn an_artifact_path_with_a_chosen_value_stays_in_the_checkout() {
    let job = |path: &str| format!("$TARBALL={path}; ARTIFACT_PATHS={path}");
    for file in [
        "{'steps': [{'command': 'a', 'artifact_paths': '${TARBALL}'}]}",
        "{'steps': [{'command': 'a', 'artifacts': ['${TARBALL}']}]}",
        "{'steps': [{'command': 'a', 'artifact_paths': '{{matrix}}', 'matrix': ['${TARBALL}']}]}",
        "{'steps': [{'command': 'a', 'env': {'BUILDKITE_ARTIFACT_PATHS': '${TARBALL}'}}]}",
        "{'env': {'BUILDKITE_ARTIFACT_PATHS': '${TARBALL}'}, 'steps': [{'command': 'a'}]}",
    ] {
        files(&[file], "env_only = 'TARBALL'")
            .admit(&job("out/a.tgz"))
            .refuse(&job("/etc/hunter2"), ChosenPath("TARBALL".into()));
        files(&[file], "env.TARBALL = '/srv/a.tgz'").admit(&job("/srv/a.tgz"));
    }
}

#[test]
fn so_does_a_path_of_the_artifacts_plugin() {
    let plugin = "github.com/buildkite-plugins/artifacts-buildkite-plugin#v1";
    let uploading =
        |path: &str| format!("[{{'{plugin}': {{'upload': ['/var/log/a', '{path}']}}}}]");
    let job = |path: &str| format!("$TARBALL={path}; PLUGINS={}", uploading(path));
    steps(
        &format!("{{'command': 'a', 'plugins': {}}}", uploading("${TARBALL}")),
        "env_only = 'TARBALL'",
    )
    .admit(&job("out/a.tgz"))
    .refuse(&job("/etc/hunter2"), ChosenPath("TARBALL".into()));
}

#[test]
fn a_chosen_word_names_no_variable_for_a_shell_to_evaluate() {
    let retrying = steps("{'command': 'retry ${N}'}", "env_only = ['N', 'NOTE']");
    let job = |word: &str| format!("COMMAND=retry {word}; $N={word}; $NOTE=a[$(id)]; $CI=true");
    for word in ["3", "CI-12", "NOTES"] {
        retrying.admit(&job(word));
    }
    for word in ["NOTE", "1+NOTE", "BUILDKITE_MESSAGE", "xBUILDKITE_LABEL"] {
        retrying.refuse(&job(word), withheld("N", NamesVariable));
    }
}
