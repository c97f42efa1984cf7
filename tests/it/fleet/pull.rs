//! `pull`, against a stand-in for a web server, and what `doctor` says of it.

use crate::support::api::SYNC;
use crate::support::doctor::doctor_after;
use crate::support::fleet::{Fleet, OPEN, SHUT, Signer, Store, snapshot};
use crate::support::*;

const DIRECTORY: &str = "organization = 'acme' | directory.file = 'var/directory.json'";
const BY_ACCESS: &str = "[[allow]] | anyone = true | pipeline_access = 'read' | queues = 'other'";

#[test]
fn a_new_policy_arrives_and_an_unchanged_one_is_not_sent_again() {
    let fleet = Fleet::new();
    fleet.publish(OPEN, -9);
    fleet.pull().exits(0).says("1 allow rule, 0 deny rules");
    fleet.job_ends(0);
    fleet.pull().exits(0).says("is unchanged");
    assert_eq!(fleet.store.bodies_sent(), 2);

    fleet.publish(SHUT, -8);
    fleet.pull().exits(0).says("narrower");
    fleet.job_ends(77);
    fleet.host.write("policy.toml", toml(OPEN));
    fleet.pull().exits(0).says("narrower");
    fleet.job_ends(77);
}

#[test]
fn whoever_can_only_write_the_store_cannot_change_the_policy() {
    let fleet = Fleet::new();
    fleet.pull().exits(78).says("404");
    fleet.publish(SHUT, 0);
    fleet.pull().exits(0);
    let refused = |cause| {
        fleet
            .pull()
            .exits(78)
            .says("prod.toml was not applied")
            .says(cause);
        fleet.job_ends(77);
    };
    fleet.store.put("prod.toml", toml(OPEN));
    refused("does not match");
    fleet.store.put(
        "prod.toml.minisig",
        fleet.author.sign("staging.toml", toml(OPEN).as_bytes(), 0),
    );
    refused("signed as \"staging.toml\"");
    fleet.publish(OPEN, -60);
    refused("older than");
    fleet.store.put("prod.toml", vec![b' '; 9 << 20]);
    refused("larger than 8 MiB");
}

#[test]
fn a_store_between_its_two_uploads_is_got_over_in_either_order() {
    for order in [[0, 1], [1, 0]] {
        let fleet = Fleet::new();
        fleet.publish(OPEN, -9);
        fleet.pull().exits(0);
        let signature = fleet.author.sign("prod.toml", toml(SHUT).as_bytes(), 0);
        let uploads = [("prod.toml", toml(SHUT)), ("prod.toml.minisig", signature)];
        for (index, (status, job)) in order.into_iter().zip([(78, 0), (0, 77)]) {
            fleet.store.put(uploads[index].0, uploads[index].1.clone());
            fleet.pull().exits(status);
            fleet.job_ends(job);
        }
    }
}

#[test]
fn a_key_that_was_withdrawn_no_longer_vouches_for_the_store() {
    let mut fleet = Fleet::new();
    fleet.publish(OPEN, 0);
    fleet.pull().exits(0);
    fleet.author = Signer::new();
    fleet.pull().exits(78).says("was not given");
}

#[test]
fn pulls_that_race_or_are_killed_always_leave_a_whole_policy() {
    let fleet = Fleet::new();
    fleet.publish(OPEN, -99);
    fleet.pull().exits(0);
    let pull = format!("'{SYNC}' {}", fleet.flags());
    for round in 0..12 {
        let old = fleet.host.read("policy.toml");
        let lines = format!("contact = '{round}' | {OPEN}");
        fleet.publish(&lines, round - 50);
        fleet
            .host
            .shell(&format!("timeout -s KILL 0.0{:02} {pull}", 2 + round * 2));
        assert!([old, toml(&lines)].contains(&fleet.host.read("policy.toml")));
        fleet
            .host
            .shell(&format!("{pull} & {pull} && wait $!"))
            .exits(0);
        assert_eq!(fleet.host.read("policy.toml"), toml(&lines));
    }
}

#[test]
fn a_policy_waits_for_the_snapshot_that_it_needs() {
    let fleet = Fleet::new();
    fleet.publish(OPEN, -9);
    fleet.pull_both().exits(0);

    let lines = format!("{DIRECTORY} | {OPEN} | {BY_ACCESS}");
    fleet.publish(&lines, -8);
    for (text, cause) in [
        (None, "404"),
        (Some(snapshot("other", true, 0)), "for want of a snapshot"),
        (Some(snapshot("acme", false, 0)), "for want of a snapshot"),
        (
            Some(snapshot("acme", true, 86_400)),
            "older than its `max_age`",
        ),
    ] {
        text.inspect(|text| fleet.publish_snapshot(text, -9));
        fleet.pull_both().exits(78).says(cause);
        assert_eq!(fleet.host.read("policy.toml"), toml(OPEN));
    }
    fleet.publish_snapshot(&snapshot("acme", true, 0), 0);
    let text = fleet.pull_both().exits(0).text;
    assert!(
        text.find("directory.json from").unwrap() < text.find("policy.toml from").unwrap(),
        "{text}"
    );
    fleet.job_ends(0);

    let sent = fleet.store.bodies_sent();
    fleet.pull_both().exits(0).says("unchanged");
    assert_eq!(fleet.store.bodies_sent(), sent);

    // A policy with another `file` gets the snapshot although that has not changed.
    fleet.publish(&lines.replace("var/", "new/"), 0);
    fleet.pull_both().exits(0);
    fleet.job_ends(0);
}

#[test]
fn a_snapshot_waits_for_a_policy_that_can_do_with_it() {
    let fleet = Fleet::new();
    fleet.publish(&format!("{DIRECTORY} | {OPEN} | {BY_ACCESS}"), -9);
    fleet.publish_snapshot(&snapshot("acme", true, 0), -9);
    fleet.pull_both().exits(0);
    fleet.publish_snapshot(&snapshot("acme", false, 0), 0);
    fleet.pull_both().exits(78).says("no access levels");
    fleet.publish(&format!("{DIRECTORY} | {OPEN}"), -8);
    let text = fleet.pull_both().exits(0).text;
    assert!(
        text.find("policy.toml from").unwrap() < text.find("directory.json from").unwrap(),
        "{text}"
    );

    // Once no snapshot is needed, none is fetched.
    fleet.publish(OPEN, 0);
    fleet.pull_both().exits(0);
    fleet.publish_snapshot(&snapshot("acme", true, 0), 1);
    let sent = fleet.store.bodies_sent();
    fleet.pull_both().exits(0);
    assert_eq!(fleet.store.bodies_sent(), sent);
}

#[test]
fn a_fault_in_one_file_does_not_hold_the_other_back() {
    let fleet = Fleet::new();
    fleet.publish(&format!("{DIRECTORY} | {OPEN}"), -9);
    fleet.publish_snapshot(&snapshot("acme", false, 9), -9);
    fleet.pull_both().exits(0);

    let newer = snapshot("acme", false, 0);
    fleet.publish_snapshot(&newer, 0);
    fleet
        .store
        .publish(&fleet.syncer, "prod.toml", &toml(OPEN), 0);
    fleet.pull_both().exits(78).says("was not given");
    assert_eq!(fleet.host.read("var/directory.json"), newer);

    fleet.publish_snapshot(&snapshot("acme", false, 5), -60);
    fleet.publish(&format!("{DIRECTORY} | {SHUT}"), 0);
    fleet
        .pull_both()
        .exits(78)
        .says("acme.json was not applied")
        .says("older than");
    fleet.job_ends(77);
}

#[test]
fn a_snapshot_replaces_only_an_older_snapshot() {
    let fleet = Fleet::new();
    let good = snapshot("acme", false, 0);
    fleet.publish(&format!("{DIRECTORY} | {OPEN}"), 0);
    fleet.publish_snapshot(&good, 0);
    fleet.pull_both().exits(0);
    for (age, cause) in [(3600, "older than the installed one"), (-3600, "future")] {
        fleet.publish_snapshot(&snapshot("acme", false, age), 1);
        fleet.pull_both().exits(78).says(cause);
        assert_eq!(fleet.host.read("var/directory.json"), good);
    }
    fleet.publish_snapshot(&good, 1);
    for file in ["policy.toml", "policy.toml.pull", "job.json"] {
        fleet.publish(
            &format!("organization = 'acme' | directory.file = '{file}' | {SHUT}"),
            1,
        );
        fleet.pull_both().exits(78).omits("same second");
        fleet.job_ends(0);
    }
}

#[test]
fn unsafe_addresses_and_a_shared_key_are_refused_before_any_request() {
    let fleet = Fleet::new();
    let key = fleet.author.key();
    for (url, cause) in [
        ("http://store.invalid/p.toml", "has to be https"),
        (
            "https://kim:hunter2@store.invalid/p.toml",
            "not a plain URL",
        ),
        (
            "https://store.invalid/p.toml?key=hunter2",
            "not a plain URL",
        ),
        ("https://store.invalid/", "name of a file"),
        ("gs://bucket/*.toml", "one object"),
        ("p.toml", "has to start with"),
    ] {
        fleet
            .run(&format!(
                "pull --policy policy.toml --from {url} --key {key}"
            ))
            .exits(78)
            .says(cause)
            .omits("hunter2");
    }
    let url = fleet.store.url("acme.json");
    fleet
        .run(&format!(
            "{} --directory-from {url} --directory-key {key}",
            fleet.flags()
        ))
        .exits(78)
        .says("key of its own");
    fleet
        .run(&format!("pull --policy policy.toml --from {url}"))
        .exits(2);
    fleet
        .run("pull --policy policy.toml")
        .exits(78)
        .says("pass --from and --key");
}

#[test]
fn a_bucket_is_read_through_its_vendors_program() {
    for (url, program, call) in [
        ("s3://b/p.toml", "aws", "s3 cp s3://b/p.toml -"),
        ("gs://b/p.toml", "gcloud", "storage cat gs://b/p.toml"),
    ] {
        let fleet = Fleet::new();
        let host = &fleet.host;
        host.write("b/p.toml", toml(OPEN));
        host.write(
            "b/p.toml.minisig",
            fleet.author.sign("p.toml", toml(OPEN).as_bytes(), 0),
        );
        let pull = |script: &str| {
            host.write_script(
                &format!("bin/{program}"),
                &format!("#!/bin/sh\nPATH=/usr/bin:/bin\n{script}"),
            );
            let key = fleet.author.key();
            host.shell(&format!("PATH=$PWD/bin '{SYNC}' pull --policy policy.toml --from {url} --key {key} --timeout 3"))
        };
        pull("echo \"$*\" >>calls; cat \"${3#*://}\"").exits(0);
        assert!(host.read("calls").lines().any(|line| line == call));
        pull("echo 'Access Denied' >&2; exit 1")
            .exits(78)
            .says("Access Denied");
        pull("yes").exits(78).says("larger than");
        pull("sleep 60").exits(78).says("did not answer");
        fleet.job_ends(0);
    }
}

#[test]
fn doctor_shows_the_policy_in_force_and_the_last_pull() {
    let (store, author) = (Store::new(), Signer::new());
    let policy = toml("[[allow]] | anyone = true");
    store.publish(&author, "prod.toml", &policy, 0);
    let pull = |name| {
        format!(
            "'{SYNC}' pull --policy policy.toml --key key.pub --from {} >/dev/null 2>&1",
            store.url(name)
        )
    };
    let pulled = format!("echo {} >key.pub; {}", author.key(), pull("prod.toml"));
    let after = |fault: &str, flags| doctor_after(&format!("{pulled}; {fault}"), flags).1;

    after("", "")
        .exits(0)
        .says("\"prod.toml\", signed at")
        .says("ok    pull ");
    after(&pull("gone.toml"), "")
        .exits(0)
        .says("warn  pull ")
        .says("404");
    after("echo '# edited' >>policy.toml", "")
        .exits(0)
        .says("is not the one that was pulled");
    after("", "--max-pull-age 1ns").exits(1).says("FAIL  pull ");
    after("echo '{}' >policy.toml.pull; rm policy.toml.state", "")
        .exits(1)
        .says("no pull has succeeded");
    for file in ["key.pub", "policy.toml.pull", "policy.toml.lock"] {
        after(&format!("touch {file}; chmod 666 {file}"), "")
            .exits(1)
            .says("FAIL  pull-protected");
    }
    after("chmod 666 policy.toml.state", "")
        .exits(1)
        .says("world-writable");
    after(
        &format!("'{SYNC}' pull --policy policy.toml --disable"),
        "--max-pull-age 1ns",
    )
    .exits(0);
}
