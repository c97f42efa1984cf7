//! Which step a job is, or is most like, and what it costs to find out.

use buildkite_gate_core::evidence::StepResult;
use buildkite_gate_core::steps::{MAX_FILE_BYTES, MAX_FILES};

use super::{StandIn, files, step};

#[test]
fn only_the_files_that_the_rule_lists_count() {
    let mut unlisted = step("{'command': 'a'}");
    unlisted.files[0].path = "0.txt".to_owned();
    unlisted.have_no_step();
}

#[test]
fn of_several_steps_a_job_is_the_one_that_leaves_it_the_most_variables() {
    let setting = |label: &str, names: &str| {
        let members: Vec<String> = names
            .chars()
            .map(|name| format!("'BUILDKITE_{name}': '1'"))
            .collect();
        format!(
            "{{'label': '{label}', 'command': 'a', 'env': {{{}}}}}",
            members.join(", ")
        )
    };
    let job = "X=1; Y=1; Z=1";
    let list = [
        setting("none", ""),
        setting("first", "XY"),
        setting("second", "YZ"),
        setting("one", "X"),
    ];
    // Two leave it as many. The names of what they empty decide, and not the order of the steps.
    let mut reversed = list.clone();
    reversed.reverse();
    for list in [list, reversed] {
        let found = step(&list.join(", ")).found(job);
        assert_eq!(
            (found.name.name.as_str(), found.strays),
            ("second", vec!["BUILDKITE_X".to_owned()])
        );
    }

    // Of steps that are just as good, it is the first.
    let alike = [setting("first", "XY"), setting("second", "XY")];
    assert_eq!(step(&alike.join(", ")).found(job).name.name, "first");

    // The label has the agent read the worse file first.
    let worse = format!("{{'steps': [{}]}}", setting("Worse", "X"));
    let better = format!("{{'steps': [{}]}}", setting("Better", "XY"));
    files(&[&worse, &better], "").admit("X=1; Y=1; LABEL=Worse");
}

#[test]
fn a_refusal_names_the_step_that_is_most_like_the_job() {
    for (steps, job, name) in [
        // Its key or label counts first.
        (
            "{'command': 'a', 'label': 'A'}, {'command': 'b', 'label': 'B'}",
            "LABEL=B; $X=1",
            "B",
        ),
        (
            "{'command': 'a', 'key': 'a'}, {'command': 'b', 'key': 'b'}",
            "STEP_KEY=b",
            "b",
        ),
        (
            "{'command': 'b'}, {'command': 'a', 'key': 'k', 'label': 'L'}",
            "",
            "L",
        ),
        // Then a command weighs as much as three variables, and a plugin as two.
        (
            "{'command': 'b'}, {'command': 'a', 'env': {'A': 1, 'B': 1}}",
            "",
            "#2",
        ),
        (
            "{'command': 'a', 'env': {'A': 1, 'B': 1, 'C': 1, 'D': 1}}, {'command': 'b'}",
            "",
            "#2",
        ),
        (
            "{'command': 'a', 'plugins': ['./p']}, {'command': 'a', 'env': {'A': 1}}",
            "",
            "#2",
        ),
        // A command that lacks a variable cannot be expected to be the same.
        (
            "{'command': 'a', 'env': {'A': 1, 'B': 1}}, {'command': 'b $X'}",
            "",
            "#2",
        ),
        // Then the start of the command counts, and then the order.
        (
            "{'command': 'make b'}, {'command': 'make ab'}, {'command': 'make ac'}",
            "COMMAND=make aa",
            "#2",
        ),
    ] {
        assert_eq!(step(steps).nearest(job).0, name, "{steps}");
    }
}

#[test]
fn an_honest_job_costs_only_the_files_that_it_comes_from() {
    let mut texts = Vec::new();
    for number in 0..20 {
        let env = if number == 11 { "'REGION': 'eu'" } else { "" };
        texts.push(format!(
            "{{'env': {{{env}}}, 'steps': [{{'command': 'deploy service-{number}x'}}]}}"
        ));
    }
    let twenty = files(&Vec::from_iter(texts.iter().map(String::as_str)), "");
    for stray in ["", "SOMETHING_NEW=1"] {
        let mut agent = StandIn::default();
        let result = twenty.search(
            &format!("COMMAND=deploy service-17x; $REGION=eu; {stray}"),
            &mut agent,
        );
        assert!(matches!(result, StepResult::Found(_)), "{result:?}");
        agent.paths.sort();
        assert_eq!(agent.paths, ["11.yml", "17.yml"]);
    }
}

#[test]
fn the_agent_reads_a_file_again_only_if_it_is_told_something_new() {
    let mut agent = StandIn::default();
    step("{'command': 'b $BUILDKITE_BRANCH'}").search("", &mut agent);
    assert_eq!(agent.paths.len(), 2);
}

#[test]
fn the_limits_are_those_of_the_manual() {
    assert_eq!((MAX_FILES, MAX_FILE_BYTES), (100, 1024 * 1024));
    let no_files = files(&[], "");
    for (count, is_searched) in [(2000, true), (2001, false)] {
        let job: Vec<String> = (0..count).map(|number| format!("${number:04}=")).collect();
        let result = no_files.try_search(&job.join("; "), &mut StandIn::default());
        assert_eq!(result.is_ok(), is_searched, "{count}");
    }
}
