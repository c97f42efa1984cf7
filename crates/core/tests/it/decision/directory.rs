//! Conditions on people, where the policy has a directory.

use buildkite_gate_core::decision::Verdict::{self, Allow, Deny};
use buildkite_gate_core::evidence::{AccessLevel, DirectoryFacts, Evidence, Membership};
use jiff::SignedDuration;

use crate::support::*;

const DIRECTORY: &str =
    "organization = 'acme' | directory.file = 'directory.json' | directory.max_age = '1h'";

/// What a fresh snapshot says of a creator who is all that `words` has, and of no approver.
fn snapshot(words: &str) -> Evidence {
    let has = |wanted: &str| words.split(' ').any(|word| word == wanted);
    let vault_if = |word: &str| Vec::from_iter(has(word).then(|| "vault".to_owned()));
    let person = Membership {
        member: has("member"),
        admin: has("admin"),
        secret_teams: vault_if("in-vault"),
        maintains: vault_if("maintains-vault"),
        possible_teams: vault_if("perhaps-in-vault"),
    };
    let (creator, approver) = if has("approver") {
        (Membership::default(), person)
    } else {
        (person, Membership::default())
    };
    let mut levels = [AccessLevel::None].into_iter().chain(AccessLevel::GRANTED);
    Evidence::of_directory(Some(DirectoryFacts {
        taken_at: now() - SignedDuration::from_mins(if has("stale") { 61 } else { 60 }),
        creator,
        approver,
        access: levels.find(|level| has(level.word())),
    }))
}

/// For each snapshot, the verdict if `condition` is that of an allow rule, and if it is that of a deny rule.
#[track_caller]
fn grants_and_refuses(settings: &str, condition: &str, cases: &[(&str, Verdict, Verdict)]) {
    let top = format!("{DIRECTORY} | {settings}");
    let job = "UNBLOCKER_EMAIL=lee@example.com";
    for &(words, granting, refusing) in cases {
        let evidence = if words == "missing" {
            Evidence::default()
        } else {
            snapshot(words)
        };
        decides_by(
            &evidence,
            &format!("{top} | [[allow]] | {condition}"),
            &[(job, granting)],
        );
        decides_by(
            &evidence,
            &format!("{top} | [[allow]] | anyone = true | [[deny]] | {condition}"),
            &[(job, refusing)],
        );
    }
}

#[test]
fn a_team_that_the_job_names_needs_a_snapshot_only_if_membership_is_required() {
    grants_and_refuses(
        "directory.require_member = false",
        "teams = 'ops'",
        &[("missing", Allow, Deny), ("stale", Allow, Deny)],
    );
    grants_and_refuses(
        "directory.require_member = true",
        "teams = 'ops'",
        &[
            ("member", Allow, Deny),
            ("member stale", Deny, Deny),
            ("", Deny, Deny),
            ("missing", Deny, Deny),
        ],
    );
}

#[test]
fn a_secret_team_grants_only_by_a_fresh_snapshot_and_refuses_in_doubt() {
    grants_and_refuses(
        "directory.require_member = false",
        "teams = 'vault'",
        &[
            ("member in-vault", Allow, Deny),
            ("member in-vault stale", Deny, Deny),
            ("member admin maintains-vault", Deny, Allow),
            ("perhaps-in-vault", Deny, Deny),
            ("missing", Deny, Deny),
        ],
    );
}

#[test]
fn roles_are_those_of_the_person_that_the_rule_asks_about() {
    grants_and_refuses(
        "",
        "maintainers = 'vault'",
        &[
            ("member maintains-vault", Allow, Deny),
            ("member in-vault", Deny, Allow),
        ],
    );
    grants_and_refuses(
        "",
        "org_admins = true",
        &[
            ("member admin", Allow, Deny),
            ("member", Deny, Allow),
            ("approver member admin", Deny, Allow),
        ],
    );
    grants_and_refuses(
        "",
        "approved_by.org_admins = true",
        &[
            ("approver member admin", Allow, Deny),
            ("member admin", Deny, Allow),
        ],
    );
}

#[test]
fn access_to_the_pipeline_includes_the_lower_levels() {
    grants_and_refuses(
        "",
        "pipeline_access = 'build'",
        &[
            ("member manage", Allow, Deny),
            ("member build", Allow, Deny),
            ("member build stale", Deny, Deny),
            ("member read", Deny, Allow),
            ("member none", Deny, Allow),
            ("member", Deny, Deny),
            ("missing", Deny, Deny),
        ],
    );
    decides_by(
        &snapshot("member build"),
        &format!("{DIRECTORY} | [[allow]] | pipeline_access = 'build'"),
        &[("SOURCE=webhook", Deny)],
    );
}
