//! The commands that read a reply of Buildkite's stacks API.

use crate::support::api::SYNC;
use crate::support::stacks::{AGENT_TOKEN, Stacks, UUID, reply};
use crate::support::*;

#[test]
fn check_reads_a_reply_as_the_webhook_does() {
    let scratch = Scratch::with(&format!("{OPS_ONLY} | commands = 'make hunter2'"), "");
    for (changes, status, said) in [
        ("", 0, "allowed"),
        ("COMMAND=other", 0, "allowed"),
        ("BUILD_CREATOR_TEAMS=dev", 77, "denied"),
        ("-SOURCE", 78, "gave no BUILDKITE_SOURCE"),
    ] {
        for bytes in as_saved(&reply(changes)) {
            scratch.write("job.json", bytes);
            scratch.check("").exits(status).says(said).omits("hunter2");
        }
    }
}

#[test]
fn probe_says_which_facts_buildkite_gives() {
    let (stacks, scratch) = (Stacks::new(), Scratch::new());
    let probe = |changes, job: &str| {
        stacks.state().body = reply(changes);
        let line = format!(
            "echo {AGENT_TOKEN} | '{SYNC}' probe {} --token-file - --job '{job}'",
            stacks.flags()
        );
        scratch.shell(&line).omits("hunter2")
    };
    probe(
        "",
        &format!("https://buildkite.com/acme/web/builds/1#{UUID}"),
    )
    .exits(0)
    .says("what it needs");
    probe("-BUILD_CREATOR_TEAMS", UUID)
        .exits(1)
        .says("MISSING  BUILDKITE_BUILD_CREATOR_TEAMS");
    probe("-SOURCE", UUID).exits(1).says("would refuse it");
    probe("", &UUID.replace("01", "02"))
        .exits(78)
        .says("no such job");
    probe("", "../../token").exits(2);
}
