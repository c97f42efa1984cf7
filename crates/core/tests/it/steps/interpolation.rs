//! Which variables a step may use.

use buildkite_gate_core::evidence::Difference::Command;
use buildkite_gate_core::evidence::Withheld::{Absent, NotPlain, OddUse, Setting, Unlisted};

use super::{Files, StandIn, files, step, steps, withheld};
use crate::support::*;

#[test]
fn only_plain_words_of_facts_and_listed_variables_are_interpolated() {
    let commands = [
        "rm /srv/${DIR}",
        "say ${BUILDKITE_MESSAGE}",
        "at ${BUILDKITE_COMMIT}",
        "as ${BUILDKITE_LABEL}",
        "x ${OTHER?}",
        "s ${BUILDKITE_SHELL}",
        "p ${PATH}",
        "l ${LD_PRELOAD}",
        "d ${DYLD_X}",
    ];
    let list =
        commands.map(|command| format!("{{'command': '{command}', 'label': '${{NO_MATTER}}'}}"));
    let listed = steps(
        &list.join(", "),
        "env_only = ['DIR', 'PATH', 'BUILDKITE_SHELL', '*LD_*']",
    );
    listed
        .admit("COMMAND=rm /srv/web; $DIR=web")
        .admit("COMMAND=say hi; MESSAGE=hi")
        .admit(&format!("COMMAND=at {COMMIT}; COMMIT=HEAD"))
        .refuse("COMMAND=rm /srv/", withheld("DIR", Absent))
        .refuse(
            "COMMAND=say hunter2 x; MESSAGE=hunter2 x",
            withheld("BUILDKITE_MESSAGE", NotPlain),
        )
        .refuse(
            "COMMAND=as a; LABEL=a",
            withheld("BUILDKITE_LABEL", Unlisted),
        )
        .refuse("COMMAND=x withheld", withheld("OTHER", Unlisted))
        .refuse("COMMAND=x a; $OTHER=a", withheld("OTHER", Unlisted))
        .refuse("COMMAND=s a; SHELL=a", withheld("BUILDKITE_SHELL", Setting))
        .refuse("COMMAND=p a; $PATH=a", withheld("PATH", Setting))
        .refuse(
            "COMMAND=l a; $LD_PRELOAD=a",
            withheld("LD_PRELOAD", Setting),
        )
        .refuse("COMMAND=d a; $DYLD_X=a", withheld("DYLD_X", Setting));
    for value in ["", "a b", "../etc", "-f", "$(x)"] {
        listed.refuse(
            &format!("COMMAND=rm /srv/{value}; $DIR={value}"),
            withheld("DIR", NotPlain),
        );
    }

    let mut agent = StandIn::default();
    listed.search(
        "$DIR=a; $PATH=a; SHELL=a; LABEL=a; $OTHER=a; $UNUSED=a",
        &mut agent,
    );
    assert_eq!(agent.given, ["BUILDKITE_COMMIT", "DIR", "OTHER"]);

    let mut agent = StandIn::default();
    step("{'command': 'a ${BUILDKITE_AGENT_DEBUG?} ${PATH?}'}").search("", &mut agent);
    assert!(agent.given.is_empty(), "{:?}", agent.given);
}

#[test]
fn a_variable_that_is_lacking_counts_wherever_it_decides_what_runs() {
    for file in [
        "{'env': {'A': '${X}'}, 'steps': [{'command': 'a'}]}",
        "{'env': {'A${X}': ''}, 'steps': [{'command': 'a'}]}",
        "{'agents': {'queue': '${X}'}, 'steps': [{'command': 'a'}]}",
        "{'checkout': {'other': '${X}'}, 'steps': [{'command': 'a'}]}",
        "{'steps': [{'group': 'g', 'skip': '${X}', 'steps': [{'command': 'a'}]}]}",
        "{'steps': [{'group': 'g', 'agent_query_rules': ['os=${X}'], 'steps': [{'command': 'a'}]}]}",
        "{'steps': [{'command': 'a', 'matrix': ['${X}']}]}",
        "{'steps': [{'command': 'a', 'plugins': ['./p${X}']}]}",
        "{'steps': [{'command': 'a', 'plugins': [{'./p': {'v': '${X}'}}]}]}",
    ] {
        files(&[file], "").refuse("$A=", withheld("X", Unlisted));
    }
    step("{'command': 'a', 'env': {'K_${BUILDKITE_BRANCH}': '1'}}")
        .refuse("$K_main=1", withheld("BUILDKITE_BRANCH", OddUse));
    step("{'command': 'a', 'plugins': [{'./${BUILDKITE_BRANCH}': null}]}")
        .admit("PLUGINS=['./main']");
}

#[test]
fn a_default_is_not_taken_for_a_fact_that_the_build_has() {
    step("{'command': 'a ${BUILDKITE_TAG:-latest}'}")
        .admit("COMMAND=a latest; TAG=")
        .refuse(
            "COMMAND=a latest; TAG=v1,rc",
            withheld("BUILDKITE_TAG", NotPlain),
        );
    step("{'command': 'a ${BUILDKITE_TAG-latest}'}")
        .admit("COMMAND=a latest")
        .refuse(
            "COMMAND=a latest; TAG=",
            withheld("BUILDKITE_TAG", NotPlain),
        );
    step("{'command': 'a ${BUILDKITE_MESSAGE:-none}'}").refuse(
        "COMMAND=a none; MESSAGE=a b",
        withheld("BUILDKITE_MESSAGE", NotPlain),
    );
    // The step may have set a listed variable after the upload.
    steps("{'command': 'a ${X:-none}'}", "env_only = 'X'").admit("COMMAND=a none; $X=a b");
}

/// A job with the variables of [`running`].
const SOME_VARIABLES: &str = "$A=v-1; $DOT=.; $EMPTY=";

/// A step with this `command`. Its file sets `EMPTY`, and the rule lists `A` and `DOT`.
fn running(command: &str) -> Files {
    let file = format!("{{'env': {{'EMPTY': ''}}, 'steps': [{{'command': '{command}'}}]}}");
    files(&[&file], "env_only = ['A', 'DOT']")
}

#[test]
fn a_step_may_use_what_it_does_not_read_and_any_part_that_is_a_plain_word() {
    for (written, uploaded) in [
        (
            "$A ${A} ${A?} $$X $(X) $1 $_X } $",
            "v-1 v-1 v-1 $X $(X) $1 $_X } $",
        ),
        ("${X:-a} ${X-a} ${A:-$X} ${A:-${X:-$Y}}", "a a v-1 v-1"),
        ("${A:0:1} ${A:0:9} ${A:2} ${A:2:1}", "v v-1 1 1"),
        ("$A.$A $DOT/a a$DOT ${DOT}a", "v-1.v-1 ./a a. .a"),
        ("$DOT", "."),
    ] {
        running(written).admit(&format!("{SOME_VARIABLES}; COMMAND={uploaded}"));
    }
    // Nor does the agent read a variable after a backslash.
    running(r"\\$X").refuse(SOME_VARIABLES, Command);
}

#[test]
fn a_step_may_not_read_a_variable_that_is_lacking_or_make_an_odd_word() {
    for written in [
        r"\\\\$X",
        "$$$X",
        "${X:0:7}",
        "${Y:-${Z:-$X}}",
        "${A:-a}$X",
        "${EMPTY:-$X}",
        "${X?} ${X:-a}",
    ] {
        running(written).refuse(SOME_VARIABLES, withheld("X", Unlisted));
    }
    running("$A_B").refuse(SOME_VARIABLES, withheld("A_B", Unlisted));
    for written in [
        "${A:1}",
        "${A:1:2}",
        "${A:3}",
        "${A:0:0}",
        "${A:0:-3}",
        "${A: -2}",
    ] {
        running(written).refuse(SOME_VARIABLES, withheld("A", OddUse));
    }
    for written in [
        "$DOT.",
        "${DOT}.",
        ".${DOT}",
        "${DOT:-a}$A",
        ".${X:-$DOT}",
        "${X:-$DOT}.",
        "${X:-$DOT.}",
        ".$EMPTY$DOT",
        "${X:-.}$DOT",
    ] {
        running(written).refuse(SOME_VARIABLES, withheld("DOT", OddUse));
    }
}

#[test]
fn a_fact_of_a_pull_request_or_event_that_the_build_lacks_is_unlisted() {
    let deployment = "SOURCE=webhook; GITHUB_DEPLOYMENT_ID=1";
    for (name, honest, forged) in [
        ("PULL_REQUEST_BASE_BRANCH", PULL_REQUEST, "SOURCE=webhook"),
        (
            "GITHUB_DEPLOYMENT_ENVIRONMENT",
            deployment,
            "SOURCE=webhook",
        ),
        (
            "GITHUB_DEPLOYMENT_TASK",
            deployment,
            "GITHUB_DEPLOYMENT_ID=1; GITHUB_EVENT=deployment",
        ),
        (
            "GITHUB_DEPLOYMENT_TASK",
            &format!("{deployment}; GITHUB_EVENT=deployment_status"),
            &format!("{deployment}; GITHUB_EVENT=push"),
        ),
        (
            "GITHUB_DEPLOYMENT_TASK",
            &format!("{deployment}; PIPELINE_PROVIDER=github_enterprise"),
            &format!("{deployment}; PIPELINE_PROVIDER=gitlab"),
        ),
        (
            "MERGE_QUEUE_BASE_BRANCH",
            "SOURCE=webhook; GITHUB_EVENT=merge_group",
            deployment,
        ),
    ] {
        let name = format!("BUILDKITE_{name}");
        let two = format!("{{'command': 'fetch ${name}'}}, {{'command': 'a'}}");
        let job = format!("${name}=topic; PULL_REQUEST_DRAFT=false");
        let unlisted = step(&two);
        unlisted
            .admit(&format!("COMMAND=fetch topic; {job}; {honest}"))
            .refuse(
                &format!("COMMAND=fetch topic; {job}; {forged}"),
                withheld(&name, Unlisted),
            )
            .admit(&format!("{job}; {honest}"));
        assert!(
            unlisted
                .found(&format!("{job}; {forged}"))
                .strays
                .contains(&name)
        );
        assert!(
            !unlisted
                .found(&format!("{job}; {forged}"))
                .strays
                .iter()
                .any(|stray| stray.contains("DRAFT"))
        );
        steps(&two, &format!("env_only = '{name}'"))
            .found(&format!("COMMAND=fetch topic; {job}; {forged}"));
    }
}
