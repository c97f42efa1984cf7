//! All the work and memory of a job is bounded, far above honest use.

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

fn numbered(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect()
}

/// A hook with 256 MB of memory, whose one record has to be small.
fn capped_hook(rules: &str, changes: &str) -> Ran {
    let scratch = Scratch::with(&format!("audit.file = 'log' | {rules}"), changes);
    let ran = scratch
        .shell("ulimit -v 262144 2>/dev/null; $GATE hook pre-bootstrap --policy policy.toml");
    assert!(scratch.records("log").len() == 1 && scratch.read("log").len() < 64_000);
    assert!(!scratch.read("log").contains("Would work: Have") && ran.text.len() < 64_000);
    ran
}

#[test]
fn a_job_far_beyond_real_use_is_refused_by_a_stated_limit() {
    let rules = "[[allow]] | teams = 'sre' | ".repeat(1000);
    let plugins = format!("PLUGINS=[{}\"a\"]", "\"a\",".repeat(100_000));
    let teams = |count| {
        format!(
            "BUILD_CREATOR_TEAMS={}",
            numbered(count, |n| format!("{n}:"))
        )
    };
    let queues = format!(
        "AGENT_META_DATA_QUEUE={}",
        numbered(5000, |n| format!("{n},"))
    );
    for (changes, cause) in [
        (
            plugins,
            "BUILDKITE_PLUGINS is longer than the limit of 128 KiB",
        ),
        (teams(200_000), "BUILDKITE_BUILD_CREATOR_TEAMS is longer"),
        (queues, "give the agent fewer queues"),
        (
            numbered(100_001, |n| format!("$V{n}=;")),
            "the limit of 100,000",
        ),
    ] {
        capped_hook(&rules, &changes).exits(78).says(cause);
    }
    capped_hook("[[allow]] | teams = 'sre'", &teams(20_000)).exits(77);
    capped_hook(&rules, &teams(100))
        .exits(77)
        .says("Would work: Have someone");
}

#[test]
fn a_huge_rule_loads_and_is_explained_briefly() {
    let keys = numbered(8000, |n| format!("env.V{n} = 'x'\n"));
    capped_hook(&format!("[[allow]] | anyone = true | {keys}"), "")
        .exits(77)
        .says("7988 more things");
    let name = "\u{202e}".repeat(100_000);
    capped_hook(&format!("[[deny]] | anyone = true | name = '{name}'"), "").exits(77);
}

#[test]
fn a_policy_that_would_not_fit_into_memory_is_an_error() {
    let pattern = format!("{}.test/{}", "{a,b}".repeat(10), "?".repeat(900));
    let braces = format!("[[deny]] | repositories = {:?}", vec![pattern; 50]);
    let tables = format!("[[deny]] | teams = [{}]", "{a=1},".repeat(300_000));
    for rules in [braces, tables] {
        capped_hook(&rules, "")
            .exits(78)
            .says("the limit of 240 MB");
    }
    let typo = "[[deny]]\nanyone = true\n".repeat(200_000) + "typo = 1";
    capped_hook(&typo, "")
        .exits(78)
        .says("line 400003: unknown key");
}
