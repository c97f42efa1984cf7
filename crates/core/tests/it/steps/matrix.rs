//! A step with a matrix.

use buildkite_gate_core::evidence::Change::Changed;
use buildkite_gate_core::evidence::Difference::{Command, MatrixTooLarge, OtherQueue, Skipped};

use super::{step, variable};

#[test]
fn a_job_is_one_whole_combination_of_a_matrix() {
    step(
        "{'command': 'a {{ matrix.to }} {{matrix}}', 'env': {'TO': '{{matrix.to}}'}, 'agents': {'queue': '{{matrix.q}}'}, \
        'matrix': {'setup': {'to': ['eu', 'us'], 'q': ['production', 'ci']}, 'adjustments': [\
        {'with': {'to': 'us', 'q': 'production'}, 'skip': true}, {'with': {'to': 'ap', 'q': 'production'}}]}}",
    )
    .admit("COMMAND=a eu {{matrix}}; $TO=eu")
    .admit("COMMAND=a ap {{matrix}}; $TO=ap")
    .refuse("COMMAND=a us {{matrix}}; $TO=us", Skipped)
    .refuse("COMMAND=a ap {{matrix}}; $TO=ap; AGENT_META_DATA_QUEUE=ci", OtherQueue)
    .refuse("COMMAND=a eu {{matrix}}; $TO=ap", variable(Changed, "TO"))
    .refuse_for("COMMAND=a {{ matrix.to }} {{matrix}}; $TO={{matrix.to}}", &[Command, variable(Changed, "TO")]);
}

#[test]
fn a_combination_that_any_adjustment_skips_stays_skipped() {
    step(
        "{'command': '{{matrix}}', 'matrix': {'setup': ['a', 'b', 'c'], 'adjustments': [\
        {'with': 'a', 'skip': true}, {'with': 'a'}, {'with': 'b', 'skip': true}, {'with': 'b', 'skip': true}, \
        {'with': 'c'}, {'with': 'd', 'skip': true}]}}",
    )
    .refuse("COMMAND=a", Skipped)
    .refuse("COMMAND=b", Skipped)
    .admit("COMMAND=c")
    .refuse("COMMAND=d", Skipped);
}

#[test]
fn only_a_whole_token_is_filled_in() {
    step("{'command': '{{{matrix}}} {{matrix.}} {{matrixes}} {{matrix.a}} {{matrix} {{other}}', 'matrix': [1]}")
        .admit("COMMAND={1} {{matrix.}} {{matrixes}} {{matrix.a}} {{matrix} {{other}}");
    step("{'command': '{{matrix.a-b_c}}', 'matrix': {'setup': {'a-b_c': ['a']}}}").admit("");
    step("{'command': 'a {{matrix}}'}").admit("COMMAND=a {{matrix}}");
    step("{'command': 'a', 'plugins': [{'./{{matrix}}': {'to': ['{{matrix}}', 1]}}], 'matrix': ['eu']}")
        .admit("PLUGINS=[{'./eu': {'to': ['eu', 1]}}]");
}

#[test]
fn a_matrix_makes_at_most_a_thousand_jobs() {
    let ten = "[0, 1, 2, 3, 4, 5, 6, 7, 8, 9]";
    let thousand = format!("'a': {ten}, 'b': {ten}, 'c': {ten}");
    let matrix = |setup: &str, adjustments: &str| {
        step(&format!(
            "{{'command': 'a', 'matrix': {{'setup': {{{setup}}}, 'adjustments': [{adjustments}]}}}}"
        ))
    };
    matrix(&thousand, "{'with': {'a': 0, 'b': 0, 'c': 0}}").admit("");
    matrix(&thousand, "{'with': {'a': 10, 'b': 0, 'c': 0}}").refuse("", MatrixTooLarge);
    matrix(&format!("{thousand}, 'd': [0, 1]"), "").refuse("", MatrixTooLarge);
}

#[test]
fn a_files_matrices_come_to_at_most_16_mib() {
    let (label, value) = ("{{matrix}}".repeat(1000), "x".repeat(17_000));
    step(&format!(
        "{{'command': 'a', 'label': '{label}', 'matrix': ['{value}']}}, {{'command': 'b'}}"
    ))
    .refuse("", MatrixTooLarge)
    .admit("COMMAND=b");
}
