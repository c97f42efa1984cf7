//! What an operator on call needs: a hold, metrics, and records that say which host did what.

use buildkite_gate_host::user::is_root;
use jiff::Timestamp;
use serde_json::Value;

use crate::support::api::SYNC;
use crate::support::doctor::doctor_after;
use crate::support::fleet::{Fleet, OPEN, SHUT, snapshot};
use crate::support::*;

#[test]
fn a_held_policy_stays_until_its_time_and_then_the_stores_comes_back() {
    let fleet = Fleet::locked_out();
    fleet
        .apply(&format!("audit.file = 'log' | {OPEN}"), "--hold 1h")
        .exits(0)
        .says("--end-hold");
    fleet.pull().exits(0).says("on hold until");
    fleet.job_ends(0);
    let until: Timestamp = fleet.last_record()["held_until"]
        .as_str()
        .unwrap()
        .parse()
        .unwrap();
    assert!((3000..=3601).contains(&until.duration_since(Timestamp::now()).as_secs()));

    fleet.move_end_of_hold(-1);
    fleet.job_ends(0);
    assert!(fleet.last_record()["held_until"].is_string());
    fleet.pull().exits(0).says("narrower");
    fleet.job_ends(77);
    assert_eq!(fleet.last_record().get("held_until"), None);
}

#[test]
fn a_hold_keeps_out_a_newer_policy_but_not_the_snapshot() {
    let fleet = Fleet::new();
    let directory = "organization = 'acme' | directory.file = 'directory.json'";
    fleet.publish(&format!("{directory} | {SHUT}"), -60);
    fleet.publish_snapshot(&snapshot("acme", false, 60), -60);
    fleet.pull_both().exits(0);
    fleet
        .apply(&format!("{directory} | {OPEN}"), "--hold 24h")
        .exits(0);
    fleet.publish("", 0);
    fleet.publish_snapshot(&snapshot("acme", false, 0), 0);
    fleet.pull_both().exits(0).says("directory.json from");
    fleet.job_ends(0);
}

#[test]
fn each_way_to_end_a_hold_early_restores_the_stores_policy() {
    let endings: [fn(&Fleet); 4] = [
        |fleet| drop(fleet.run(&format!("{} --end-hold", fleet.flags())).exits(0)),
        |fleet| drop(fleet.apply(OPEN, "").exits(0)),
        |fleet| drop(fleet.host.shell("echo '# edited' >>policy.toml")),
        // As after a clock that was far ahead has been put right.
        |fleet| fleet.move_end_of_hold(2 * 86_400),
    ];
    for end in endings {
        let fleet = Fleet::locked_out();
        // A newer signature must not make the store's policy look old.
        fleet.host.write(
            "new.toml.minisig",
            fleet.author.sign("new.toml", toml(OPEN).as_bytes(), 0),
        );
        fleet
            .apply(OPEN, &format!("--hold 1h --key {}", fleet.author.key()))
            .exits(0);
        end(&fleet);
        fleet.pull().exits(0);
        fleet.job_ends(77);
        assert!(!fleet.host.read("policy.toml.state").contains("hold"));
    }
}

#[test]
fn a_stale_snapshot_does_not_make_a_hold_last() {
    let policy = |max_age| {
        format!("organization = 'acme' | directory = {{ file = 'd.json', max_age = '{max_age}' }}")
    };
    for is_newer in [false, true] {
        let fleet = Fleet::new();
        fleet.host.write("d.json", snapshot("acme", false, 0));
        fleet.publish(&format!("{} | {SHUT}", policy("1h")), -60);
        fleet.pull().exits(0);
        fleet.host.write("d.json", snapshot("acme", false, 7200));
        fleet
            .apply(&format!("{} | {OPEN}", policy("24h")), "--hold 1h")
            .exits(0);
        if is_newer {
            fleet.publish(&policy("1h"), 0);
        }
        fleet.run(&format!("{} --end-hold", fleet.flags())).exits(0);
        fleet.job_ends(77);
    }
}

#[test]
fn a_store_that_hangs_does_not_hold_up_an_apply() {
    let fleet = Fleet::locked_out();
    let store = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let flags = fleet.flags().replace(
        &fleet.store.url(""),
        &format!("http://{}/", store.local_addr().unwrap()),
    );
    std::thread::scope(|scope| {
        let pull = scope.spawn(|| fleet.run(&flags));
        let waiting = store.accept().unwrap();
        fleet.apply(OPEN, "--hold 1h").exits(0);
        drop(waiting);
        pull.join()
            .unwrap()
            .exits(78)
            .omits("timeout")
            .says("on hold");
    });
    fleet.job_ends(0);
}

#[test]
fn a_hold_on_the_stores_own_policy_ends_too() {
    let fleet = Fleet::locked_out();
    fleet
        .host
        .run("apply policy.toml --policy policy.toml --hold 1h")
        .exits(0);
    fleet.move_end_of_hold(-1);
    fleet.pull().exits(0).says("unchanged");
    assert!(!fleet.host.read("policy.toml.state").contains("hold"));
}

#[test]
fn a_hold_has_a_limit_and_its_policy_is_checked_as_any_other() {
    let fleet = Fleet::locked_out();
    for length in ["24h1s", "0s", "60", "1000000000y"] {
        fleet.apply(OPEN, &format!("--hold {length}")).exits(2);
    }
    fleet
        .apply("[[allow]] | anyone = tr", "--hold 1h")
        .exits(78);
    fleet.pull().exits(0).says("unchanged");
}

#[test]
fn doctor_warns_of_a_hold() {
    let held = doctor_after("$GATE apply policy.toml --policy policy.toml --hold 1h", "");
    held.1.exits(0).says("is on hold until").says("--end-hold");
}

#[test]
fn a_grant_that_has_expired_does_not_block_the_next_change() {
    let grant = "[groups] | on-call = 'kim@example.com' | [[allow]] | teams = 'ops' | queues = 'production' \
        | [[allow]] | users = '@on-call' | queues = 'production' | expires = 2020-01-01";
    let covered = "[[allow]] | teams = 'ops' | queues = 'production' | starts = 2019-01-01 | expires = 2020-01-01";
    Scratch::with(grant, "")
        .run("validate --strict --policy policy.toml")
        .exits(0)
        .says("[expired]");
    let strict = |lines: &str| {
        Scratch::with(&format!("{grant} | {lines}"), "")
            .run("validate --strict --policy policy.toml")
    };
    strict(covered).exits(0);
    strict(&covered.replace("2020", "2999"))
        .exits(1)
        .says("[adds-nothing]");
}

#[test]
fn a_record_names_the_agent_and_the_systems_own_host() {
    let scratch = Scratch::with(
        &format!("audit.file = 'log' | {OPEN}"),
        "AGENT_NAME=a-1; AGENT_ID=0190; COMMIT=abc; $HOSTNAME=forged",
    );
    scratch
        .shell("HOSTNAME=forged $GATE hook pre-bootstrap --policy policy.toml")
        .exits(0);
    let record = &scratch.records("log")[0];
    let host = scratch.shell("uname -n").stdout;
    assert_eq!(
        ["host", "agent", "agent_id", "commit"].map(|key| record[key].as_str().unwrap()),
        [host.trim(), "a-1", "0190", "abc"]
    );
}

#[test]
fn metrics_tell_of_each_pull_however_it_ends() {
    let fleet = Fleet::locked_out();
    let pull = |more: &str| {
        fleet.run(&format!(
            "{} --metrics-file gate.prom {more}",
            fleet.flags()
        ))
    };
    let age = |name| Timestamp::now().as_second() - fleet.gauge(name);
    pull("").exits(0);
    let digest = fleet.host.shell("sha256sum <policy.toml").stdout;
    assert_eq!(
        fleet.gauge(&format!("policy_info{{sha256=\"{}\"}}", &digest[..64])),
        1
    );
    assert!((60..600).contains(&age("policy_signed_timestamp_seconds")));
    assert!(age("pull_last_success_timestamp_seconds") < age("policy_signed_timestamp_seconds"));
    assert_eq!(
        [
            fleet.gauge("pull_failed"),
            fleet.gauge("hold_until_timestamp_seconds")
        ],
        [0, 0]
    );

    let succeeded_at = fleet.gauge("pull_last_success_timestamp_seconds");
    for fault in [
        "--key no-such-key",
        &format!(
            "--directory-from ftp://a/b --directory-key {}",
            fleet.syncer.key()
        ),
    ] {
        fleet.host.shell("rm gate.prom");
        pull(fault).exits(78);
        assert_eq!(
            [
                fleet.gauge("pull_failed"),
                fleet.gauge("pull_last_success_timestamp_seconds")
            ],
            [1, succeeded_at]
        );
    }

    fleet.apply(OPEN, "--hold 1h").exits(0);
    pull("").exits(0);
    assert!(age("hold_until_timestamp_seconds") < 0);
    assert_eq!(fleet.gauge("policy_signed_timestamp_seconds"), 0);

    fleet
        .run("pull --policy policy.toml --metrics-file gate.prom")
        .exits(78);
    assert_eq!(fleet.gauge("pull_failed"), 1);
    pull("").exits(0);
    fleet.store.put("prod.toml", "forged");
    pull("").exits(78);
    assert_eq!(fleet.gauge("pull_failed"), 1);
}

#[test]
fn metrics_that_cannot_be_written_hold_no_policy_back_and_replace_none() {
    let fleet = Fleet::new();
    fleet.publish(OPEN, 0);
    for path in ["gone/gate.prom", "./policy.toml", "job.json"] {
        fleet
            .run(&format!("{} --metrics-file {path}", fleet.flags()))
            .exits(1)
            .says("cannot write the metrics");
        fleet.job_ends(0);
    }
}

#[test]
fn the_status_tells_of_the_change_even_if_nothing_can_be_printed() {
    let fleet = Fleet::locked_out();
    fleet.host.write("new.toml", toml(OPEN));
    fleet
        .host
        .shell("$GATE apply new.toml --policy policy.toml >/dev/full")
        .exits(0)
        .says("Updated");
    fleet.job_ends(0);
    fleet
        .host
        .shell(&format!("'{SYNC}' {} >/dev/full 2>&1", fleet.flags()))
        .exits(0);
    fleet.job_ends(77);
    fleet.host.shell("$GATE install --policy policy.toml --hooks-dir hooks >/dev/full && test -e hooks/pre-checkout").exits(0);
}

#[test]
fn a_policy_whose_record_cannot_be_written_is_not_installed() {
    let fleet = Fleet::locked_out();
    fleet
        .host
        .shell("mkdir folder; mkfifo pipe; ln -s gone dangling; touch file")
        .exits(0);
    let requiring = |log: &str| format!("audit = {{ file = '{log}', required = true }} | {OPEN}");
    for log in [
        "folder",
        "pipe",
        "dangling",
        "/dev/null",
        "file/below",
        "missing",
    ] {
        fleet
            .apply(&requiring(log), "")
            .exits(78)
            .says("requires the audit log");
        fleet.publish(&requiring(log), 0);
        fleet.pull().exits(78).says("requires the audit log");
    }
    fleet
        .apply(&format!("mode = 'audit' | {}", requiring("folder")), "")
        .exits(0);
    fleet.apply(&requiring("folder"), "").exits(78);
    // This machine may have an agent's user, who then has to be able to write it.
    set_mode(&fleet.host.path("file"), 0o666);
    fleet.apply(&requiring("file"), "").exits(0);
    fleet.job_ends(0);

    // A fault that the host has already keeps no new rule out.
    fleet.host.shell("rm file; mkdir file").exits(0);
    fleet
        .apply(
            &format!("{} | [[deny]] | teams = 'ops'", requiring("file")),
            "",
        )
        .exits(0);
}

/// A host with a log that the agent's user can write, and a log and a snapshot that are someone else's.
fn with_files_of_others() -> Fleet {
    let fleet = Fleet::locked_out();
    fleet
        .host
        .write("directory.json", snapshot("acme", false, 0));
    let setup = "chmod 755 .; touch log theirs; chmod 444 theirs; chmod 600 directory.json";
    fleet.host.shell(setup).exits(0);
    // Root tells the agent's user by the present log. Anyone else is that user.
    if is_root() {
        fleet.host.shell("chown nobody log").exits(0);
    }
    fleet
}

#[test]
fn what_a_hook_needs_is_checked_for_the_agents_user() {
    let fleet = with_files_of_others();
    fleet
        .apply("audit = { file = 'theirs', required = true }", "")
        .exits(78)
        .says("cannot write");
    fleet
        .apply("audit = { file = 'log', required = true }", "")
        .exits(0);
}

#[test]
#[ignore = "needs root"]
fn as_root_what_only_root_can_reach_does_not_serve_a_hook() {
    assert!(is_root());
    let fleet = with_files_of_others();
    fleet
        .apply(
            "organization = 'acme' | directory.file = 'directory.json'",
            "",
        )
        .exits(78)
        .says("nobody cannot read the snapshot");
    fleet
        .host
        .shell("mkdir -m 700 private; ln -s ../log private/link; ln -s private/link link")
        .exits(0);
    for log in ["private/link", "private/../log", "link"] {
        fleet
            .apply(
                &format!("audit = {{ file = '{log}', required = true }}"),
                "",
            )
            .exits(78);
    }
}

#[test]
fn a_store_cannot_swap_two_policies_of_one_second() {
    let fleet = Fleet::new();
    let comment = format!(
        "timestamp:{}\tfile:prod.toml\thashed",
        Timestamp::now().as_second()
    );
    for (lines, status) in [(SHUT, 0), (OPEN, 78), (SHUT, 0)] {
        fleet.store.put("prod.toml", toml(lines));
        fleet.store.put(
            "prod.toml.minisig",
            fleet.author.sign_with(toml(lines).as_bytes(), &comment),
        );
        fleet.pull().exits(status);
        fleet.job_ends(77);
    }
}

#[test]
fn no_spelling_of_the_gates_own_files_takes_a_snapshot() {
    let fleet = Fleet::locked_out();
    fleet.host.shell("ln -s . here").exits(0);
    fleet.publish_snapshot(&snapshot("acme", false, 0), 0);
    for path in [
        "./policy.toml.pull",
        "new/../policy.toml.pull",
        "here/policy.toml.pull",
        ".//policy.toml.lock",
    ] {
        fleet.publish(
            &format!("organization = 'acme' | directory.file = '{path}'"),
            0,
        );
        fleet.pull_both().exits(78).omits("same second");
        assert!(!fleet.host.path("policy.toml.pull").exists(), "{path}");
        assert_eq!(fleet.host.read("policy.toml.lock"), "");
    }
}

#[test]
fn the_settings_and_state_of_the_first_format_still_work() {
    let (fleet, data) = (Fleet::new(), |name| {
        std::fs::read_to_string(format!("{ROOT}/tests/data/{name}")).unwrap()
    });
    // Only what depends on this machine is put in.
    let here = |text: String| {
        let folder = fleet.host.path("").display().to_string();
        text.replace("http://127.0.0.1:8080/", &fleet.store.url(""))
            .replace("/etc/buildkite-gate/", &folder)
    };
    let (settings, state) = (
        here(data("pull-settings-v1.json")),
        here(data("pull-state-v1.json")),
    );
    let old: Value = serde_json::from_str(&state).unwrap();
    let old_key = old["policy"]["signed"]["key"].as_str().unwrap();
    fleet.host.write(
        "policy.toml.pull",
        settings.replace(old_key, &fleet.author.key()),
    );
    fleet.host.write("policy.toml.state", state);

    fleet.store.put("prod.toml", toml(OPEN));
    let earlier = fleet.author.sign_with(
        toml(OPEN).as_bytes(),
        "timestamp:1700000000\tfile:prod.toml\thashed",
    );
    fleet.store.put("prod.toml.minisig", earlier);
    fleet
        .run("pull --policy policy.toml")
        .exits(78)
        .says("older than the installed one, signed at 2025-06-15T15:06:40Z");
    let mut new: Value = serde_json::from_str(&fleet.host.read("policy.toml.state")).unwrap();
    new["pull"]["error"].take();
    assert_eq!(new, old);

    fleet.publish(OPEN, 0);
    fleet
        .run("pull --policy policy.toml")
        .exits(0)
        .says("Updated");
    fleet.job_ends(0);
}
