//! What operators of public repositories ask for: whose fork, which label, and which plugins.

use serde_json::json;

use crate::support::tables::{ALLOW, DENY, decides, holds};
use crate::support::*;

const PARTNER: &str =
    "SOURCE=webhook; PULL_REQUEST=7; PULL_REQUEST_REPO=git://github.com/Partner/web.git";
const ID: &str = "0190abcd-0000-4000-8000-00000000aaaa";

#[test]
fn a_forks_origin_grants_only_if_a_webhook_reported_it_and_refuses_if_it_is_unknown() {
    let with = |changes: &str| format!("{PARTNER}; {changes}");
    holds(
        "fork_repositories = 'github.com/partner/*'",
        &[
            (PARTNER, true, true),
            (&with("SOURCE=api"), false, true),
            (
                &with("PULL_REQUEST_REPO=https://github.com/stranger/web"),
                false,
                false,
            ),
            (
                &with("PULL_REQUEST_REPO=git@ssh.github.com:partner/web"),
                false,
                true,
            ),
            (
                &with("PULL_REQUEST_REPO=https://github.com/partner/../x/y"),
                false,
                true,
            ),
            (&with("PULL_REQUEST_REPO="), false, true),
            (&with("PULL_REQUEST=7/head refs/pull/8"), false, true),
            (&with("PULL_REQUEST=false"), false, true),
            (&with("REPO=git@github.com:partner/web"), false, false),
            ("", false, false),
        ],
    );
    let rule = "[[allow]] | anyone = true | fork_repositories = '*'";
    decides(rule, &[(PARTNER, ALLOW), ("", DENY)]);
    decides(&format!("{rule} | allow_forks = false"), &[(PARTNER, DENY)]);
    decides(
        "[[allow]] | anyone = true | unless.fork_repositories = 'h.test/a'",
        &[(PARTNER, DENY)],
    );
}

#[test]
fn a_label_grants_only_if_a_webhook_reported_its_pull_request() {
    let with = |labels: &str| format!("{PARTNER}; PULL_REQUEST_LABELS={labels}");
    holds(
        "labels = 'ok to test'",
        &[
            (&with("bug, OK to test"), true, true),
            (&with("not ok to test"), false, false),
            (&with(""), false, false),
            (&with("ok to test; SOURCE=api"), false, true),
            (
                "SOURCE=webhook; PULL_REQUEST_LABELS=ok to test",
                false,
                true,
            ),
        ],
    );
    Scratch::with("[[deny]] | labels = 'a,b'", "")
        .check("")
        .exits(78);
}

#[test]
fn a_plugin_is_pinned_only_by_a_full_id_that_the_agent_uses() {
    let id = "a1".repeat(20);
    let with = |plugins: &[&str]| format!("PLUGINS={}", json!(plugins)).replace("ID", &id);
    holds(
        "pinned_plugins = true",
        &[
            ("", true, true),
            (&with(&["h.test/a#ID", "h.test/b#ID"]), true, true),
            (&with(&["h.test/a#ID", "h.test/b#v1"]), false, false),
            (&with(&["h.test/a"]), false, false),
            (&with(&["h.test/a#a1a1a1a"]), false, false),
            (&with(&["h.test/a#x/ID"]), false, false),
            (&with(&["./a#ID"]), false, false),
            (&with(&["h.test/../a#ID"]), false, true),
        ],
    );
}

#[test]
fn an_organizations_id_is_never_met_by_a_slug() {
    decides(
        &format!(
            "organization = '{}' | [[allow]] | anyone = true",
            ID.to_uppercase()
        ),
        &[
            (&format!("ORGANIZATION_ID={ID}"), ALLOW),
            (&format!("ORGANIZATION_SLUG={ID}"), DENY),
        ],
    );
    decides(
        "organization = 'acme' | [[allow]] | anyone = true",
        &[("ORGANIZATION_SLUG=other; ORGANIZATION_ID=acme", DENY)],
    );
}

fn policy_with_each_key() -> String {
    format!(
        "organization = '{ID}' | audit.file = 'log' | [[allow]] | anyone = true | queues = 'production' | \
        fork_repositories = 'github.com/partner/*' | labels = 'ready' | pinned_plugins = true"
    )
}

#[test]
fn check_takes_each_as_a_flag() {
    let scratch = Scratch::with(
        &format!(
            "{} | [[allow]] | anyone = true | triggered_from = 'ci'",
            policy_with_each_key()
        ),
        "",
    );
    let check = |flags: &str| {
        scratch.run(&format!(
            "check --policy policy.toml --pipeline web --queue production {flags}"
        ))
    };
    let fork = "--fork-repository git@github.com:partner/web";
    check(&format!("{fork} --label bug --label ready")).exits(0);
    check(&format!("{fork} --label bug"))
        .exits(77)
        .says("give the pull request label \"ready\"");
    check(&format!("{fork} --label ready --plugin docker#v5"))
        .exits(77)
        .says("full id");
    check(&format!("{fork} --label ready --source api"))
        .exits(77)
        .says("no webhook reported");
    check("--triggered-from ci").exits(0);
    check("--triggered-from other").exits(77);
}

#[test]
fn a_record_has_each_fact_and_one_without_them_is_unknown() {
    let scratch = Scratch::with(
        &policy_with_each_key(),
        &format!("{PARTNER}; PULL_REQUEST_LABELS=a b,ready; ORGANIZATION_ID={ID}"),
    );
    scratch.write("log", "");
    scratch.hook("pre-bootstrap").exits(0);
    let mut record = scratch.records("log").remove(0);
    let facts = ["fork_repository", "labels", "organization_id"];
    assert_eq!(
        json!(facts.map(|key| &record["job"][key])),
        json!(["github.com/partner/web", ["a b", "ready"], ID])
    );

    let replay = |from: &str, to: &str| {
        scratch.write("new.toml", scratch.read("policy.toml").replace(from, to));
        let replay = scratch
            .run("replay --policy new.toml --log log --format json")
            .json();
        ["newly_denied", "unknown"].map(|key| replay[key].as_u64().unwrap())
    };
    assert_eq!(replay("ready", "ready"), [0, 0]);
    for (from, to) in [("partner", "other"), ("ready", "other"), ("aaaa", "bbbb")] {
        assert_eq!(replay(from, to), [1, 0], "{from}");
    }
    for key in facts {
        record["job"].as_object_mut().unwrap().remove(key);
    }
    // A reader finds a record by its first key.
    scratch.write(
        "log",
        format!(
            "{{\"version\":1,{}\n",
            &record.to_string().replace(",\"version\":1", "")[1..]
        ),
    );
    assert_eq!(replay("ready", "ready"), [0, 1]);
}

#[test]
fn access_names_each() {
    let scratch = Scratch::with(
        &format!(
            "{} | commands = 'a' | command_patterns = 'b *'",
            policy_with_each_key()
        ),
        "",
    );
    for format in ["text", "html"] {
        scratch
            .run(&format!("access --policy policy.toml --format {format}"))
            .says("from fork github.com/partner/*")
            .says("label ready")
            .says("pinned plugins")
            .says("the exact command a or a command like b *");
    }
}
