//! `init --from-log`, on past builds and on logs that the hook wrote.

use fastrand::Rng;

use crate::support::history::{OPEN, fetch, recorded, totals};
use crate::support::known_policy::Organization;
use crate::support::*;
use crate::support::{month, random};

/// Writes `draft.toml`, which has to admit the whole log and pass its own tests.
fn draft(scratch: &Scratch) -> String {
    scratch
        .run("init --from-log log --policy draft.toml")
        .exits(0);
    let replayed = totals(&scratch.run("replay --log log --policy draft.toml --format json"));
    let text = scratch.read("draft.toml");
    assert_eq!(
        [&replayed[1], &replayed[3]],
        [0, 0],
        "denied or unknown:\n{text}"
    );
    let strict = scratch.run("validate --strict --policy draft.toml");
    assert_eq!(strict.code, Some(0), "{}\n{text}", strict.text);
    if text.contains("[[test]]") {
        scratch.run("test --policy draft.toml").exits(0);
    }
    text
}

fn draft_of(jobs: &[String]) -> (Scratch, String) {
    let scratch = recorded(OPEN, jobs.iter().map(|changes| job(changes)));
    let text = draft(&scratch);
    (scratch, text)
}

#[track_caller]
fn assert_refuses(scratch: &Scratch, policy: &str, flags: &str) {
    // The job must be refused for what `flags` say, and not for its repository.
    scratch.write("open.toml", without_repositories(&scratch.read(policy)));
    let ran = scratch.run(&format!("check --policy open.toml {flags}"));
    assert_eq!(ran.code, Some(77), "{flags}\n{}", scratch.read(policy));
}

fn without_repositories(policy: &str) -> String {
    let mut kept = String::new();
    let mut is_in_list = false;
    for line in policy.lines() {
        is_in_list |= line == "repositories = [";
        if !is_in_list && !line.starts_with("repositories = ") {
            kept += &format!("{line}\n");
        }
        is_in_list &= line != "]";
    }
    kept
}

fn by(name: &str, team: &str) -> String {
    format!("BUILD_CREATOR_EMAIL={name}@example.com; BUILD_CREATOR_TEAMS=everyone:{team}")
}

fn near_misses(organization: &Organization) -> Vec<String> {
    let Organization {
        ops,
        approvers,
        production,
        branch,
        deploys,
        ..
    } = organization;
    let on_main = format!("--branch {branch} --default-branch {branch}");
    let deploy = format!("--pipeline {} {on_main}", deploys[0]);
    let topic = format!("--pipeline {} --branch topic", deploys[0]);
    let approved = format!("--approver lee@example.com --approver-team {approvers}");
    let on_production = [
        format!("--source webhook {deploy} --team web"),
        format!("--source webhook {deploy} --team {ops}"),
        format!("--source ui {deploy} --team web"),
        format!("--source ui {deploy} --team guild"),
        format!("--source api {deploy} --team {ops} --author kim@example.com"),
        format!("--source webhook {deploy} --approver lee@example.com --approver-team web"),
        format!("--source webhook {deploy} --approver lee@example.com --approver-team guild"),
        format!("--source webhook {topic} {approved}"),
        format!("--source ui {topic} --team web {approved}"),
        format!("--source webhook --pipeline web {on_main} {approved}"),
        format!("--source ui --pipeline web {on_main} --team {ops}"),
        format!("--source schedule {deploy}"),
        format!("--source schedule --pipeline nightly-tests {on_main}"),
        "--source schedule --pipeline nightly-backup --branch topic".into(),
        format!("--source webhook --pipeline nightly-backup {on_main}"),
    ];
    let elsewhere = [
        format!("--queue staging --source webhook {topic}"),
        format!("--queue staging --source webhook --pipeline web {on_main}"),
        format!("--queue gpu --source ui --team web --pipeline train {on_main}"),
        format!("--queue gpu --source webhook --team web --pipeline ml-train {on_main}"),
        "--queue default --pipeline web --fork".into(),
    ];
    let on_production = on_production.map(|flags| format!("--queue {production} {flags}"));
    on_production.into_iter().chain(elsewhere).collect()
}

#[test]
fn a_draft_finds_the_few_rules_behind_a_month() {
    for seed in 0..rounds(4) {
        let (organization, scratch) = (Organization::new(seed), Scratch::new());
        fetch(&organization.api(), &scratch, "").exits(0);
        let text = draft(&scratch);
        assert!(
            text.matches("[[allow]]").count() <= 8,
            "seed {seed}:\n{text}"
        );
        assert!(text.lines().count() <= 120, "seed {seed}:\n{text}");
        assert!(!text.contains('@'), "it names a person:\n{text}");
        assert!(
            text.contains("`verify_steps` with")
                && text.contains("repositories = \"github.com/acme/"),
            "{text}"
        );

        // Where some approved their own builds, the truth has to allow that.
        let truth = organization
            .policy()
            .replace("approved_by", "allow_self_approval = true\napproved_by");
        scratch.write("truth.toml", truth);
        scratch.run("replay --log log --policy truth.toml").exits(0);
        for flags in near_misses(&organization) {
            assert_refuses(&scratch, "truth.toml", &flags);
            assert_refuses(&scratch, "draft.toml", &flags);
        }
    }
}

#[test]
fn a_large_organization_drafts_to_a_policy_that_can_be_read() {
    let scratch = Scratch::new();
    fetch(&month::api(8000), &scratch, "").exits(0);
    let text = draft(&scratch);
    assert!(text.matches("[[allow]]").count() <= 24, "{text}");
}

#[test]
fn a_draft_admits_every_recorded_job_however_odd() {
    let odd = [
        "*",
        "@g",
        "!a",
        "a b",
        "{a,",
        "é:",
        "\"\n[[allow]]",
        "[bot]",
        "\\",
        &"x-".repeat(1000),
    ];
    for seed in 0..rounds(2) {
        let rng = &mut Rng::with_seed(seed);
        let mut jobs: Vec<_> = (0..60).map(|_| random::any_job(rng).0).collect();
        jobs.extend(odd.map(|text| job(&format!("PIPELINE_SLUG={text};BRANCH={text};BUILD_CREATOR_EMAIL={text};BUILD_CREATOR_TEAMS=;SOURCE=webhook;AGENT_META_DATA_QUEUE={text}"))));
        let scratch = recorded("", jobs);
        draft(&scratch);
        assert_refuses(
            &scratch,
            "draft.toml",
            "--pipeline other --queue other --user other --branch other --source webhook",
        );
    }
}

#[test]
fn a_draft_keeps_the_limits_that_every_job_of_a_kind_kept() {
    let nobody = "-BUILD_CREATOR_EMAIL; -BUILD_CREATOR_TEAMS; SOURCE";
    let starts = [
        "webhook",
        "webhook; TAG=v1",
        "schedule",
        "trigger_job; TRIGGERED_FROM_BUILD_PIPELINE_SLUG=web",
    ];
    let mut jobs = Vec::from(starts.map(|rest| format!("{nobody}={rest}")));
    jobs.push("UNBLOCKER_EMAIL=lee@example.com; UNBLOCKER_TEAMS=sre".into());
    let (scratch, _) = draft_of(&jobs);
    for flags in [
        "--source webhook --branch evil",
        "--source webhook --tag evil",
        "--source schedule --branch evil",
        "--source trigger_job --branch main --triggered-from api",
        "--source trigger_job --branch evil --triggered-from web",
        "--team ops --branch main",
        "--team ops --branch main --user kim@example.com --approver kim@example.com --approver-team sre",
    ] {
        assert_refuses(
            &scratch,
            "draft.toml",
            &format!("--pipeline deploy-web --queue production {flags}"),
        );
    }
}

#[test]
fn rules_are_joined_only_where_that_admits_nothing_new() {
    let (kim, lee, sam) = (by("kim", "ops"), by("lee", "billing"), by("sam", "sre"));
    let (scratch, text) = draft_of(&[
        format!("{kim}; PIPELINE_SLUG=deploy-web"),
        format!("{kim}; PIPELINE_SLUG=deploy-api"),
        format!("{sam}; PIPELINE_SLUG=deploy-web"),
        format!("{sam}; PIPELINE_SLUG=deploy-api"),
        format!("{kim}; PIPELINE_SLUG=infra; BRANCH=next"),
        format!("{lee}; PIPELINE_SLUG=invoices"),
    ]);
    assert!(text.contains("teams = [\"ops\", \"sre\"]\nsources = \"ui\"\nrepositories = \"github.com/acme/web\"\nbranches = \"main\"\npipelines = \"deploy-*\""), "{text}");
    for flags in [
        "--team billing --pipeline deploy-web --branch main",
        "--team ops --pipeline invoices --branch main",
        "--team ops --pipeline deploy-web --branch next",
        "--team sre --pipeline infra --branch next",
    ] {
        assert_refuses(
            &scratch,
            "draft.toml",
            &format!("--queue production --source ui {flags}"),
        );
    }
}

#[test]
fn branches_that_came_once_do_not_split_a_rule() {
    let on = |number| {
        ["main".into(), format!("hotfix/{number}")].map(|branch| {
            format!("PIPELINE_SLUG=p{number}; PIPELINE_DEFAULT_BRANCH=main; BRANCH={branch}")
        })
    };
    let (_, text) = draft_of(&[1, 2, 3].map(on).concat());
    assert_eq!(text.matches("[[allow]]").count(), 1, "{text}");
    assert!(
        text.contains("branches = [\"hotfix/*\", \"main\"]"),
        "{text}"
    );
}

#[test]
fn one_person_of_a_large_team_is_named_in_place_of_the_team() {
    let on_ci = |name| format!("{}; AGENT_META_DATA_QUEUE=ci", by(name, "dev"));
    let mut jobs = Vec::from(["lee", "sam", "pat", "ash"].map(on_ci));
    jobs.extend([by("kim", "ops"), by("max", "ops"), by("lee", "dev")]);
    let (_, text) = draft_of(&jobs);
    assert!(
        text.contains("teams = \"ops\"\nusers = \"lee@example.com\"\n"),
        "{text}"
    );
}

#[test]
fn the_log_of_one_team_s_queue_does_not_open_it() {
    let job = |name| {
        format!(
            "{}; BRANCH={name}; AGENT_META_DATA_QUEUE=gpu",
            by(name, "ml")
        )
    };
    let (scratch, _) = draft_of(&["lee", "sam", "pat", "ash", "kim"].map(job));
    assert_refuses(
        &scratch,
        "draft.toml",
        "--queue gpu --pipeline deploy-web --team dev --source ui",
    );
}

#[test]
fn a_draft_says_what_it_trusts() {
    let fork = format!(
        "{}; AGENT_META_DATA_QUEUE=ci; PULL_REQUEST=1",
        by("lee", "dev")
    );
    let (scratch, text) = draft_of(&["SOURCE=webhook".into(), fork]);
    for words in [
        "organization = \"acme\"",
        "Trusts forks",
        "Trusts an unverified creator",
        "verify_steps",
    ] {
        assert!(text.contains(words), "{words}\n{text}");
    }
    scratch
        .shell(": | $GATE init --from-log -")
        .exits(78)
        .says("no job to draft");
}

#[test]
fn five_people_of_a_large_team_are_named_by_it_whoever_approved() {
    let on_ci = |number| {
        format!(
            "{}; AGENT_META_DATA_QUEUE=ci",
            by(&format!("dev{number}"), "dev")
        )
    };
    let mut jobs = Vec::from_iter((0..40).map(on_ci));
    for number in 0..5 {
        let approval =
            format!("UNBLOCKER_EMAIL=lead{number}@example.com; UNBLOCKER_TEAMS=leads-{number}");
        jobs.push(format!(
            "{}; {approval}",
            by(&format!("dev{number}"), "dev")
        ));
    }
    let (_, text) = draft_of(&jobs);
    assert!(!text.contains("dev0@"), "{text}");
}

#[test]
fn a_draft_takes_verify_steps_with_no_other_change() {
    let push =
        |name| format!("SOURCE=webhook; PIPELINE_SLUG={name}; REPO=git@github.com:acme/{name}.git");
    let (scratch, text) = draft_of(&[
        push("web"),
        push("api"),
        format!("{}; AGENT_META_DATA_QUEUE=ci", push("docs")),
    ]);
    assert!(
        text.contains(r#"repositories = ["github.com/acme/api", "github.com/acme/web"]"#),
        "{text}"
    );
    scratch.write(
        "draft.toml",
        text.replace("[[allow]]", "[[allow]]\nverify_steps = 'a.yml'"),
    );
    scratch
        .run("validate --strict --policy draft.toml")
        .exits(0);
    scratch.run("replay --log log --policy draft.toml").exits(0);
}
