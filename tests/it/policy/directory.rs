//! Decisions with a directory.

use serde_json::{Value, json};

use crate::support::api::Api;
use crate::support::doctor::doctor_after;
use crate::support::history::{replay, totals};
use crate::support::*;

/// Format version 1, which every later release has to read. Never write it anew.
const SNAPSHOT: &str = include_str!("../../data/directory-v1.json");
const FRESH: &str = "2026-12-21T02:00:00Z";
const STALE: &str = "2026-12-21T02:00:01Z";

/// In the snapshot, kim maintains the secret team vault, which can build p1. lee is in the visible
/// team dev, which can read p1 and manage p2. max is an administrator.
fn check(lines: &str, changes: &str, at: &str) -> Ran {
    let scratch = with_directory(lines);
    scratch.write("state/directory.json", SNAPSHOT);
    scratch.write_job(&job(&format!(
        "BUILD_CREATOR_TEAMS=; PIPELINE_ID=p1; {changes}"
    )));
    scratch.run(&format!(
        "check --policy policy.toml --job job.json --at {at}"
    ))
}

#[test]
fn a_fresh_snapshot_grants_and_a_stale_one_only_refuses() {
    const LEE: &str = "BUILD_CREATOR_EMAIL=lee@example.com";
    const MAX: &str = "BUILD_CREATOR_EMAIL=max@example.com";
    let by = |person: &str| format!("{LEE}; UNBLOCKER_EMAIL={person}");
    for (condition, changes, holds) in [
        (
            "teams = 'vault'",
            "BUILD_CREATOR_EMAIL=KIM@example.com",
            true,
        ),
        ("teams = 'vault'", LEE, false),
        ("teams = 'vault'", "BUILD_CREATOR_EMAIL=", false),
        ("teams = 'dev'", LEE, false),
        ("maintainers = 'v*'", "", true),
        ("maintainers = 'dev'", LEE, false),
        ("org_admins = true | users = 'x'", MAX, true),
        ("org_admins = true", "", false),
        ("pipeline_access = 'build'", "", true),
        ("pipeline_access = 'read'", "", true),
        ("pipeline_access = 'manage'", "", false),
        ("pipeline_access = 'build'", LEE, false),
        (
            "pipeline_access = 'manage'",
            &format!("{LEE}; PIPELINE_ID=P2"),
            true,
        ),
        ("pipeline_access = 'read'", "PIPELINE_ID=p2", false),
        (
            "pipeline_access = 'manage'",
            &format!("{MAX}; PIPELINE_ID=new"),
            true,
        ),
        (
            "pipeline_access = 'read'",
            "BUILD_CREATOR_EMAIL=stranger",
            false,
        ),
        (
            "approved_by.maintainers = 'vault'",
            &by("kim@example.com"),
            true,
        ),
        (
            "approved_by.teams = 'vault'",
            &by("alias; UNBLOCKER_ID=id-kim"),
            true,
        ),
        (
            "approved_by.teams = 'vault'",
            &by("kim@example.com; UNBLOCKER_ID=id-other"),
            false,
        ),
        (
            "approved_by.org_admins = true",
            &by("kim@example.com"),
            false,
        ),
    ] {
        let status = |is_allowed| if is_allowed { 0 } else { 77 };
        let (allow, deny) = (
            format!("[[allow]] | {condition}"),
            format!("[[allow]] | anyone = true | [[deny]] | {condition}"),
        );
        check(&allow, changes, FRESH).exits(status(holds));
        assert_eq!(
            check(&allow, changes, STALE)
                .exits(77)
                .text
                .contains("snapshot is stale"),
            holds,
            "{condition}"
        );
        check(&deny, changes, STALE).exits(status(!holds));
        if !condition.starts_with("approved_by") {
            check(&allow, &format!("{changes}; SOURCE=webhook"), FRESH).exits(77);
        }
    }
}

#[test]
fn freshness_membership_and_unknown_access() {
    const VAULT: &str = "[[allow]] | teams = 'vault'";
    check(VAULT, "", "2026-12-20T23:55:00Z").exits(0);
    check(VAULT, "", "2026-12-20T23:54:59Z")
        .exits(77)
        .says("taken at 2026-12-21T00:00:00Z");
    check(&format!("directory.max_age = ' 3H ' | {VAULT}"), "", STALE).exits(0);
    check(VAULT, "BUILD_CREATOR_TEAMS=vault", STALE).exits(0);
    check("[[allow]] | teams = 'other'", "", FRESH)
        .exits(77)
        .omits("vault")
        .omits("Secret teams");

    let members_only = |rule: &str| format!("directory.require_member = true | [[allow]] | {rule}");
    check(&members_only("users = '*'"), "", FRESH).exits(0);
    check(&members_only("users = '*'"), "", STALE)
        .exits(77)
        .says("snapshot is stale");
    check(
        &members_only("users = '*'"),
        "BUILD_CREATOR_EMAIL=gone",
        FRESH,
    )
    .exits(77)
    .says("not a member");
    check(
        &members_only("approved_by.users = '*'"),
        "UNBLOCKER_EMAIL=gone",
        FRESH,
    )
    .exits(77)
    .says("not a member");
    check(
        &members_only("anyone = true"),
        "BUILD_CREATOR_EMAIL=gone",
        STALE,
    )
    .exits(0);
    check(
        &members_only("anyone = true | unless.users = 'gone'"),
        "BUILD_CREATOR_EMAIL=gone",
        STALE,
    )
    .exits(77);

    check(
        "[[allow]] | pipeline_access = 'read'",
        "-PIPELINE_ID",
        FRESH,
    )
    .exits(77)
    .says("Access is unknown");
    check(
        "[[allow]] | anyone = true | unless.pipeline_access = 'manage'",
        "-PIPELINE_ID",
        FRESH,
    )
    .exits(77);
}

#[test]
fn a_snapshot_that_cannot_be_trusted_blocks() {
    let scratch = with_directory("[[allow]] | anyone = true");
    scratch
        .hook("environment")
        .exits(78)
        .says("buildkite-gate-sync")
        .says("No such file");
    for (from, to, cause) in [
        ("\"acme\"", "\"other\"", "organization \"other\""),
        ("\"version\":1", "\"version\":2", "upgrade buildkite-gate"),
        ("\"version\":1", "\"version\":0", "corrupt"),
        ("\"members\":[0]", "\"members\":[3]", "corrupt"),
        ("\"build\":[0]", "\"build\":[2]", "corrupt"),
        ("[\"members\",", "[", "corrupt"),
        ("]}\n", "", "corrupt"),
    ] {
        scratch.write("state/directory.json", SNAPSHOT.replace(from, to));
        scratch.hook("environment").exits(78).says(cause);
    }
    for bytes in as_saved(SNAPSHOT) {
        scratch.write("state/directory.json", bytes);
        scratch.hook("environment").exits(0);
    }
    set_mode(&scratch.path("state/directory.json"), 0o666);
    scratch.hook("environment").exits(78).says("world-writable");
}

#[test]
fn the_life_of_a_provisioned_user() {
    let rules = "audit.file = 'log' | directory.require_member = true | [[allow]] | teams = 'vault' | queues = 'staging' | \
        [[allow]] | maintainers = 'vault' | queues = 'production' | [[allow]] | teams = 'everyone' | queues = 'default'";
    let (api, scratch) = (Api::new(), with_directory(rules));
    let mut jobs = 0;
    // The job's own variables never change, as for one that is still queued.
    let mut runs_on = || {
        ["default", "staging", "production"].map(|queue| {
            jobs += 1;
            scratch.write_job(&job(&format!(
                "BUILD_CREATOR_TEAMS=everyone; AGENT_META_DATA_QUEUE={queue}; JOB_ID={jobs}"
            )));
            scratch.hook("pre-bootstrap").code == Some(0)
        })
    };
    api.members("lee")
        .team("0", "everyone", "visible", "lee", "")
        .team("1", "vault", "secret", "kim", "")
        .sync(&scratch, "")
        .exits(0);
    assert_eq!(runs_on(), [false, false, false], "invited");
    api.members("lee kim")
        .sync(&scratch, "")
        .exits(0)
        .omits("warning");
    assert_eq!(runs_on(), [true, true, false], "in a secret team");
    api.team("1", "vault", "secret", "kim*", "")
        .sync(&scratch, "")
        .exits(0);
    assert_eq!(runs_on(), [true, true, true], "its maintainer");
    api.team("1", "vaults", "secret", "kim*", "")
        .sync(&scratch, "")
        .exits(0)
        .says(r#"no team "vault"; did you mean "vaults"?"#);
    scratch
        .run("validate --strict --policy policy.toml")
        .exits(1)
        .says(r#"did you mean "vaults"?"#)
        .says("1 warning");
    assert_eq!(runs_on(), [true, false, false], "the team renamed");
    api.members("lee")
        .team("1", "vault", "secret", "", "")
        .sync(&scratch, "")
        .exits(0);
    assert_eq!(runs_on(), [false, false, false], "deprovisioned");

    std::fs::remove_file(scratch.path("state/directory.json")).unwrap();
    assert_eq!(
        totals(
            &replay(
                &scratch,
                &format!("{DIRECTORY_SETTINGS} | {rules}"),
                "--format json"
            )
            .exits(0)
        ),
        json!([15, 0, 0, 0])
    );
    assert_eq!(
        totals(&replay(
            &scratch,
            &format!("{DIRECTORY_SETTINGS} | [[allow]] | teams = 'vault'"),
            "--format json"
        )),
        json!([13, 1, 1, 0])
    );
}

#[test]
fn access_levels_are_fetched_only_when_asked_for() {
    let (api, scratch) = (Api::new(), with_directory(""));
    api.members("kim")
        .team("1", "a", "visible", "kim", "p1=read_only")
        .team("2", "b", "visible", "kim", "p1=manage_build_and_read");
    scratch.write(
        "other.toml",
        toml(&format!(
            "{DIRECTORY_SETTINGS} | [[allow]] | pipeline_access = 'manage'"
        )),
    );
    for (flags, requests, status) in [
        ("", "in 5 requests", 77),
        ("--access-levels", "in 7 requests", 0),
    ] {
        api.sync(&scratch, flags).exits(0).says(requests);
        let ran = scratch
            .run("check --policy other.toml --pipeline a --user kim@example.com --env BUILDKITE_PIPELINE_ID=p1")
            .exits(status);
        assert_eq!(
            ran.text.contains("taken without access levels"),
            status == 77
        );
    }
}

#[test]
fn roles_stand_in_for_the_snapshot() {
    for (rule, flags, status) in [
        ("org_admins = true", "", 78),
        ("org_admins = true", "--role admin", 0),
        ("org_admins = true", "--role member", 77),
        ("org_admins = true", "--role admin --role age:3h", 77),
        ("org_admins = true", "--role admin --role non-member", 78),
        ("org_admins = true", "--role owner", 2),
        (
            "teams = 'a' | pipeline_access = 'build'",
            "--role Maintainer:A,access:manage,access:read",
            0,
        ),
        ("teams = 'a'", "--role secret:a", 0),
        ("teams = 'a'", "--role lapsed-maintainer:a", 77),
        ("maintainers = 'a'", "--role lapsed-maintainer:a", 0),
        ("maintainers = 'a'", "--role secret:a", 77),
        ("pipeline_access = 'manage'", "--role admin", 0),
        (
            "pipeline_access = 'read'",
            "--role admin --role access:unknown",
            77,
        ),
        (
            "approved_by.org_admins = true",
            "--approver a --approver-role admin",
            0,
        ),
        (
            "approved_by.org_admins = true",
            "--approver a --role admin",
            77,
        ),
        (
            "approved_by.org_admins = true",
            "--approver a --approver-role access:read",
            78,
        ),
    ] {
        with_directory(&format!("[[allow]] | {rule}"))
            .run(&format!(
                "check --policy policy.toml --pipeline web {flags}"
            ))
            .exits(status);
    }
}

#[test]
fn access_lists_the_people() {
    let scratch = with_directory(
        "[[allow]] | teams = ['vault', 'dev'] | [[allow]] | org_admins = true | [[allow]] | anyone = true",
    );
    scratch.write("state/directory.json", SNAPSHOT);
    let json = scratch
        .run("access --people --policy policy.toml --format json")
        .exits(0)
        .json();
    let people: Value = json["grants"]
        .as_array()
        .unwrap()
        .iter()
        .map(|grant| grant["people"].clone())
        .collect();
    assert_eq!(
        people,
        json!([
            ["kim@example.com", "lee@example.com"],
            ["max@example.com"],
            null
        ])
    );
    Scratch::with("", "")
        .run("access --people --policy policy.toml")
        .exits(78)
        .says("needs a policy with a [directory]");
}

#[test]
fn doctor_checks_the_snapshot_and_the_token() {
    let setup = format!(
        r#"edit 's/^audit/organization = "acme"\ndirectory = {{ file = "d", max_age = "100y" }}\naudit/' policy.toml
        echo '{}' >d; touch token; chmod 600 token"#,
        SNAPSHOT.replace("2026-12-21", "2020-01-01")
    );
    for (fault, status, line) in [
        ("", 0, "nobody cannot read token"),
        ("edit s/100y/2h/ policy.toml", 1, "is stale"),
        (
            r#"edit 's/,"access_levels"//' d; edit "s/^teams.*/pipeline_access = 'read'/" policy.toml"#,
            1,
            "no access levels",
        ),
        ("rm d", 1, "No such file"),
        ("chmod 600 d", 1, "FAIL  directory "),
        ("chmod 666 d", 1, "FAIL  directory-protected"),
        ("chmod 644 token", 1, "FAIL  api-token"),
    ] {
        doctor_after(&format!("{setup}; {fault}"), "--token-file token")
            .1
            .exits(status)
            .says(line);
    }
}
