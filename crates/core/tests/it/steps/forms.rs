//! The forms in which a file can have a step, and the jobs that an upload makes of them.

use buildkite_gate_core::evidence::Change::Changed;
use buildkite_gate_core::evidence::Difference::ArtifactPaths;
use buildkite_gate_core::steps::jobs_of;

use super::{StandIn, files, numbered, step, variable};
use crate::support::job;

#[test]
fn only_a_command_step_in_a_known_form_counts() {
    for keys in [
        "'trigger': 'other'",
        "'type': 'manual'",
        "'env': ['A=1']",
        "'env': {'A': [1]}",
    ] {
        step(&format!("{{'command': 'a', {keys}}}")).have_no_step();
    }
    step("{'label': 'a'}").have_no_step();
    files(&["{'env': ['A=1'], 'steps': [{'command': 'a'}]}"], "").have_no_step();
    for keys in [
        "'type': 'command'",
        "'type': 'script'",
        "'env': []",
        "'env': null",
    ] {
        step(&format!("{{'command': 'a', {keys}}}")).admit("");
    }
}

#[test]
fn lists_and_single_values_become_text() {
    step("{'commands': ['a', 'b'], 'artifacts': ['c', 'd'], 'env': {'A': true, 'B': 1.50, 'C': null}}")
        .admit("COMMAND=a\nb; ARTIFACT_PATHS=c;d; $A=true; $B=1.50; $C=");
}

#[test]
fn a_variable_gives_the_artifact_paths_only_to_a_step_without_any() {
    step("{'command': 'a', 'env': {'BUILDKITE_ARTIFACT_PATHS': 'b'}}").admit("ARTIFACT_PATHS=b");
    step("{'command': 'a', 'env': {'BUILDKITE_ARTIFACT_PATHS': 'b'}, 'artifact_paths': 'c'}")
        .refuse("ARTIFACT_PATHS=b", ArtifactPaths)
        .refuse(
            "ARTIFACT_PATHS=c",
            variable(Changed, "BUILDKITE_ARTIFACT_PATHS"),
        );
}

#[test]
fn a_file_that_is_no_pipeline_is_passed_over() {
    let deep = format!(
        "{{'steps': [{{'command': 'a'}}], 'x': {}{}}}",
        "[".repeat(100),
        "]".repeat(100)
    );
    let texts = [
        "{'env': {}}",
        "steps:",
        &deep,
        "{'steps': [{'command': 'a${PATH?}'}]}",
    ];
    assert_eq!(
        files(&texts, "").passed_over("COMMAND=", &mut StandIn::default()),
        [
            "0.yml: it has no steps",
            "1.yml: the agent did not print it as JSON, or it is nested too deeply",
            "2.yml: the agent did not print it as JSON, or it is nested too deeply",
            "3.yml: a variable is not set",
        ]
    );
}

#[test]
fn a_file_with_too_large_a_table_is_passed_over_and_not_read_in_part() {
    let with_members = |count: usize| {
        let others = ",'':0".repeat(count - 1);
        files(&[&format!("{{'steps': [{{'command': 'a'}}]{others}}}")], "")
    };
    with_members(100_000).admit("");
    with_members(100_001).have_no_step();
}

#[test]
fn an_upload_makes_a_job_of_each_step_that_is_not_skipped() {
    let files = numbered(&[
        "{'env': {'A': '1'}, 'steps': [{'command': 'skipped', 'skip': true}, 'wait', {'command': 'a $BUILDKITE_BRANCH'}, \
        {'key': 'k', 'label': 'L', 'parallelism': 2, 'agents': {'queue': 'ci'}, 'plugins': [{'./p': {'v': [1.0, true, null]}}]}]}",
        "{}",
    ]);
    let build = job("").variables;
    let mut told = Vec::new();
    for (step, variables, queue) in jobs_of(&files[0], &build, &mut StandIn::default()).unwrap() {
        let mut line = format!("{} on {}:", step.name, queue.as_deref().unwrap_or("any"));
        for (name, value) in variables.iter().filter(|(_, value)| !value.is_empty()) {
            line += &format!(" {}={value}", name.trim_start_matches("BUILDKITE_"));
        }
        told.push(line);
    }
    assert_eq!(
        told,
        [
            "#2 on any: A=1 COMMAND=a main",
            r#"L on ci: A=1 LABEL=L PARALLEL_JOB=0 PARALLEL_JOB_COUNT=2 PLUGINS=[{"./p":{"v":[1.0,true,null]}}] STEP_KEY=k"#,
        ]
    );
    assert!(jobs_of(&files[1], &build, &mut StandIn::default()).is_err());
}
