//! What a file's top-level `env` gives to its own steps, and to those of other files.

use buildkite_gate_core::evidence::Change::{Added, Changed, LeftOut};
use buildkite_gate_core::evidence::Difference::Command;
use buildkite_gate_core::evidence::StepResult;
use buildkite_gate_core::evidence::Withheld::{NotPlain, Unlisted};
use fastrand::Rng;

use super::{StandIn, documents, files, numbered, variable, withheld};

/// A file that only sets these variables.
fn setting(members: &str) -> String {
    format!("{{'env': {{{members}}}, 'steps': ['wait']}}")
}

#[test]
fn its_own_files_env_has_to_be_there_and_anothers_may_be() {
    let first = "{'env': {'A': 'two words', 'A-B': '1', 'BUILDKITE_SHELL': 'x'}, 'steps': [{'command': 'upload'}]}";
    let second = "{'env': {'B': '1'}, 'steps': [{'command': 'a'}, {'command': 'b ${A}', 'env': {'B': '2'}}]}";
    let no_pipeline = "{'env': {'C': '1'}}";
    let three = files(&[first, second, no_pipeline], "");
    three
        .admit("$B=1")
        .admit("$B=1; $A=two words; $A-B=1")
        .admit("COMMAND=b two words; $B=2; $A=two words")
        .refuse("", variable(LeftOut, "B"))
        .refuse("$B=1; $A=hunter2", variable(Added, "A"))
        .refuse(
            "COMMAND=b hunter2; $B=2; $A=hunter2",
            withheld("A", Unlisted),
        )
        .refuse("$B=1; SHELL=x", variable(Added, "BUILDKITE_SHELL"))
        .refuse("$B=1; $C=1", variable(Added, "C"));
    assert_eq!(
        three.passed_over("$B=1; $C=1", &mut StandIn::default()),
        ["2.yml: it has no steps"]
    );
}

#[test]
fn a_later_document_keeps_the_env_of_an_earlier_one() {
    let deploy = "{'steps': [{'command': 'a'}]}";
    documents(
        &[
            &setting("'DRY_RUN': 'true', 'BUILDKITE_GIT_SUBMODULES': 'false'"),
            deploy,
        ],
        "env_only = 'DRY_RUN'",
    )
    .admit("$DRY_RUN=true; GIT_SUBMODULES=false")
    .refuse("GIT_SUBMODULES=false", variable(LeftOut, "DRY_RUN"))
    .refuse(
        "$DRY_RUN=false; GIT_SUBMODULES=false",
        variable(Changed, "DRY_RUN"),
    );
    documents(&[&setting("'A': '${X}'"), deploy], "").refuse("", withheld("X", Unlisted));
    documents(
        &["{'env': {'A': '1'}}", "{'steps': [{'command': 'a $A'}]}"],
        "",
    )
    .admit("COMMAND=a 1; $A=1");
}

#[test]
fn a_file_may_have_been_uploaded_before_or_after_another() {
    let a =
        "{'steps': [{'label': 'Alpha', 'command': 'deploy ${X:-blue}', 'env': {'X': 'green'}}]}";
    let b = "{'env': {'X': 'green'}, 'steps': [{'label': 'Bravo', 'command': 'b'}]}";
    for label in ["Alpha", "Bravo"] {
        files(&[a, b], "")
            .admit(&format!("COMMAND=deploy blue; $X=green; LABEL={label}"))
            .admit(&format!("COMMAND=deploy green; $X=green; LABEL={label}"))
            .refuse_for(
                &format!("COMMAND=deploy red; $X=red; LABEL={label}"),
                &[Command, variable(Changed, "X")],
            );
    }
}

#[test]
fn a_file_is_not_uploaded_after_itself() {
    let first = "{'steps': [{'command': 'deploy ${X:-blue}', 'env': {'X': 'green'}}]}";
    documents(&[first, &setting("'X': 'green'")], "")
        .admit("COMMAND=deploy blue; $X=green")
        .refuse("COMMAND=deploy green; $X=green", Command);
}

#[test]
fn a_value_is_followed_through_a_chain_of_four_files() {
    let chain = [
        &setting("'A': '1'"),
        &setting("'B': '$A'"),
        &setting("'C': '$B'"),
        &setting("'D': '$C'"),
        "{'steps': [{'command': 'c $C'}, {'command': 'd $D'}]}",
    ];
    let job = "$A=1; $B=1; $C=1; $D=1";
    files(&chain, "")
        .admit(&format!("COMMAND=c 1; {job}"))
        .refuse(&format!("COMMAND=d 1; {job}"), withheld("D", Unlisted))
        .refuse(&format!("COMMAND=c 1; {job}; $E=1"), variable(Added, "E"));
}

#[test]
fn no_file_overrides_a_fact_of_the_build() {
    let say = "{'steps': [{'command': 'say $BUILDKITE_MESSAGE'}]}";
    files(&[&setting("'BUILDKITE_MESSAGE': 'a b'"), say], "").refuse(
        "COMMAND=say a b; MESSAGE=a b",
        withheld("BUILDKITE_MESSAGE", NotPlain),
    );
}

#[test]
fn an_agent_that_prints_each_document_twice_pairs_no_step_with_another() {
    let mut agent = StandIn {
        repeats: 1,
        ..StandIn::default()
    };
    let first = "{'steps': [{'command': 'a ${BUILDKITE_BRANCH}'}]}";
    let second = "{'steps': [{'command': 'rm -r /srv/${DIR}'}]}";
    let passed_over =
        documents(&[first, second], "").passed_over("COMMAND=rm -r /srv/", &mut agent);
    assert!(
        passed_over[0].ends_with("upgrade the agent"),
        "{passed_over:?}"
    );
    let result = documents(&[first], "").search("COMMAND=a main", &mut agent);
    assert!(matches!(result, StepResult::Found(_)), "{result:?}");

    // No agent is known to print any other number, so nothing tells which is as written.
    agent.repeats = 2;
    assert_eq!(
        documents(&[first], "")
            .passed_over("COMMAND=a main", &mut agent)
            .len(),
        1
    );
}

fn pick<'a>(rng: &mut Rng, items: &[&'a str]) -> &'a str {
    items[rng.usize(..items.len())]
}

fn random_file(rng: &mut Rng, label: usize) -> String {
    let values = ["blue", "green", "${X:-blue}", "${Y:-blue}", "${X}", "${Y}"];
    let mut of_file = String::new();
    if rng.bool() {
        of_file = format!("'{}': '{}'", pick(rng, &["X", "Y"]), pick(rng, &values));
    }
    let of_step = pick(rng, &["'X': 'green'", "", "", ""]);
    let word = pick(rng, &values);
    format!(
        "{{'env': {{{of_file}}}, 'steps': [{{'label': 'step-{label}', 'command': 'a {word}', 'env': {{{of_step}}}}}]}}"
    )
}

#[test]
fn neither_a_label_nor_the_order_of_the_files_changes_a_verdict() {
    let mut rng = Rng::with_seed(36);
    let mut listed = files(&[], "");
    let mut counts = [0, 0];
    for _ in 0..100 {
        let mut texts: Vec<String> = (0..rng.usize(2..5))
            .map(|label| random_file(&mut rng, label))
            .collect();
        let job = [
            pick(&mut rng, &["COMMAND=a blue", "COMMAND=a green"]),
            pick(&mut rng, &["", "$X=blue", "$X=green"]),
            pick(&mut rng, &["", "$Y=blue", "$Y=green"]),
        ]
        .join("; ");
        let mut verdicts = Vec::new();
        for label in 0..texts.len() {
            rng.shuffle(&mut texts);
            listed.files = numbered(&Vec::from_iter(texts.iter().map(String::as_str)));
            let result = listed.try_search(
                &format!("{job}; LABEL=step-{label}"),
                &mut StandIn::default(),
            );
            verdicts.push(matches!(result.unwrap(), StepResult::Found(_)));
        }
        assert!(
            verdicts.iter().all(|&verdict| verdict == verdicts[0]),
            "{texts:?} {job}"
        );
        counts[usize::from(verdicts[0])] += 1;
    }
    assert!(counts.iter().all(|&count| count > 12), "{counts:?}");
}
