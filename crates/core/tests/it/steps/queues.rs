//! A step counts only on the queue that it names, and only if it is not skipped.

use buildkite_gate_core::evidence::Difference::{Command, OddAgents, OtherQueue, Skipped};
use buildkite_gate_core::evidence::Withheld::Unlisted;

use super::{documents, files, step, withheld};

#[test]
fn skipped_steps_and_those_of_other_queues_do_not_count() {
    for (keys, difference) in [
        ("'skip': true", Skipped),
        ("'skip': 'false'", Skipped),
        ("'agents': {'queue': 'ci'}", OtherQueue),
        ("'agents': ['os=linux', 'queue=ci']", OtherQueue),
        ("'agent_query_rules': ['queue=ci']", OtherQueue),
        ("'agents': {'queue': '*'}", OtherQueue),
    ] {
        step(&format!("{{{keys}, 'command': 'a'}}")).refuse("", difference.clone());
        step(&format!(
            "{{{keys}, 'group': 'g', 'steps': [{{'command': 'a'}}]}}"
        ))
        .refuse("", difference);
    }
    step("{'group': 'g', 'skip': true, 'steps': [{'group': 'h', 'skip': true, 'steps': [{'command': 'a'}]}]}")
        .refuse("", Skipped);
    step("{'group': 'g', 'steps': [{'command': 'a', 'skip': ''}]}").admit("");
    step("{'command': 'a', 'skip': false, 'agents': {'os': 'linux'}}").admit("");

    let file = "{'agents': {'queue': 'ci'}, 'template': {'command': 'c'}, \
        'steps': [{'command': 'a'}, {'command': 'b', 'agents': {'queue': 'Production'}}]}";
    files(&[file], "")
        .refuse("", OtherQueue)
        .admit("COMMAND=b")
        .refuse("COMMAND=c", Command);
}

#[test]
fn a_queue_holds_for_later_documents() {
    let deploy =
        "{'steps': [{'command': 'a'}, {'command': 'b', 'agents': {'queue': 'production'}}]}";
    let on = |queue: &str| format!("{{'agents': {{'queue': '{queue}'}}, 'steps': ['wait']}}");
    documents(&[&on("ci"), deploy], "")
        .refuse("", OtherQueue)
        .admit("COMMAND=b");
    documents(&[&on("${X}"), deploy], "")
        .refuse("", withheld("X", Unlisted))
        .admit("COMMAND=b");
    documents(&[&on("production${X}"), deploy], "").refuse("", withheld("X", Unlisted));
    documents(&[&on("${X}"), &on("production"), deploy], "").admit("");
    documents(&[deploy, &on("ci")], "").admit("");
}

#[test]
fn agents_have_to_tell_one_queue() {
    for agents in [
        "[{'queue': 'ci'}]",
        "[['queue=ci']]",
        "'ci'",
        "['queue: ci']",
        "['os=linux,queue=ci']",
        "['queue=production', 'queue=ci']",
        "{'queue': ['production']}",
        "{'queue=ci': null}",
        "{'a=b': 'c'}",
        "{'queue': 'production', 'Queue': 'ci'}",
    ] {
        step(&format!("{{'command': 'a', 'agents': {agents}}}")).refuse("", OddAgents);
        files(
            &[&format!(
                "{{'agents': {agents}, 'steps': [{{'command': 'a'}}]}}"
            )],
            "",
        )
        .refuse("", OddAgents);
    }
    for agents in [
        "['queue=production', ' Queue = production']",
        "{'queue': null}",
        "{'os': ['linux'], 'a=b': null}",
    ] {
        step(&format!("{{'command': 'a', 'agents': {agents}}}")).admit("");
    }
}
