//! Matching stops at its work limit, which is far above honest use.

use fastrand::Rng;

use crate::support::*;

fn random_text(length: usize) -> String {
    let mut rng = Rng::with_seed(1);
    (0..length)
        .map(|_| if rng.bool() { 'a' } else { 'b' })
        .collect()
}

#[test]
fn a_slow_pattern_blocks_the_job_and_is_named() {
    let rules = format!(
        "[[allow]] | anyone = true | [[deny]] | name = 'slow' | env.X = '*a{}c'",
        "?".repeat(1000)
    );
    let scratch = Scratch::with(&rules, &format!("$X={}c", random_text(128 << 10)));
    scratch
        .hook("pre-bootstrap")
        .exits(78)
        .says("work limit")
        .says("\"*a????")
        .says("rule \"slow\"")
        .omits("abab");
    scratch.check("").exits(78).says("work limit");

    scratch.write("policy.toml", toml(&format!("mode = 'audit' | {rules}")));
    scratch.hook("pre-bootstrap").exits(0).says("work limit");
}

#[test]
fn many_cheap_matches_count_too() {
    let rules = "[[deny]] | env.X = '*c*d*'\n".repeat(200);
    let scratch = Scratch::with(
        &format!("[[allow]] | anyone = true | {rules}"),
        &format!("$X={}", "a".repeat(1 << 20)),
    );
    scratch.hook("pre-bootstrap").exits(78).says("\"*c*d*\"");
}

#[test]
fn a_plain_pattern_is_not_named_because_it_could_be_a_secret() {
    let secret = format!("hunter2{}", "x".repeat(1000));
    let rules = format!(
        "[groups] | g = {:?} | {}",
        vec![&secret; 1000],
        "[[deny]] | env.X = '@g' | ".repeat(300)
    );
    let scratch = Scratch::with(&rules, &format!("$X={}", "y".repeat(secret.len())));
    scratch
        .hook("pre-bootstrap")
        .exits(78)
        .says("work limit")
        .omits("hunter2");
}

#[test]
fn large_honest_policies_and_jobs_stay_within_the_limit() {
    let rules =
        "[[allow]] | teams = ['a', 'team-*'] | branches = 'release/[0-9]*'\n".repeat(10_000);
    let teams: Vec<_> = (0..50).map(|number| format!("group-{number}")).collect();
    let changes = format!(
        "BRANCH=release/12; BUILD_CREATOR_TEAMS={}:team-1; MESSAGE={}",
        teams.join(":"),
        random_text(1 << 20)
    );
    let policy = format!("{rules}[[deny]] | env.BUILDKITE_MESSAGE = ['*[0-9][0-9]*', '*skip*ci*']");
    Scratch::with(&policy, &changes)
        .hook("pre-bootstrap")
        .exits(0);
}
