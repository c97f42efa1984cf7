//! `env_only`, `default_branch`, and the ways in which people write an address.

use crate::support::tables::{ALLOW, DENY, decides, holds};
use crate::support::*;

#[test]
fn env_only_holds_if_every_name_is_listed() {
    holds(
        "env_only = ['BUILDKITE*', 'APP_*']",
        &[
            ("", true, true),
            ("$APP_MODE=", true, true),
            ("$APP_MODE=x; $LD_PRELOAD=", false, false),
            ("$CI=true", false, false),
        ],
    );
    holds("env_only = []", &[("", false, false)]);
    let scratch = Scratch::with(
        "[[allow]] | anyone = true | env_only = ['BUILDKITE*', 'CI']",
        "$LD_PRELOAD=secret",
    );
    scratch
        .check("")
        .exits(77)
        .says("it sets \"LD_PRELOAD\"")
        .says("Remove \"LD_PRELOAD\"")
        .omits("secret");
}

#[test]
fn default_branch_is_read_as_branches_is() {
    let trunk = "PIPELINE_DEFAULT_BRANCH=trunk; BRANCH=trunk";
    holds(
        "default_branch = true",
        &[
            (trunk, true, true),
            ("PIPELINE_DEFAULT_BRANCH=Main", false, false),
            (&format!("{trunk}; TAG=trunk"), false, true),
            (&format!("{trunk}; REFSPEC=x"), false, true),
            ("", false, true),
            ("PIPELINE_DEFAULT_BRANCH=; BRANCH=", false, true),
        ],
    );
    decides(
        "[[allow]] | anyone = true | default_branch = true | branches = 'main' | tags = 'v*'",
        &[
            (trunk, ALLOW),
            ("", ALLOW),
            ("BRANCH=v1; TAG=v1", ALLOW),
            ("BRANCH=x", DENY),
        ],
    );
    Scratch::with("[[deny]] | default_branch = false", "")
        .check("")
        .exits(78)
        .says("only as `true`");
}

#[test]
fn both_conditions_reach_the_tools() {
    let rule = "[[allow]] | anyone = true | sources = 'webhook' | default_branch = true | env_only = ['BUILDKITE*', 'CI']";
    let test = "[[test]] | expect = 'allow' | job = { pipeline = 'a', source = 'webhook', branch = 'b', default_branch = 'b' }";
    let scratch = Scratch::with(&format!("audit.file = 'audit.jsonl' | {rule} | {test}"), "");
    scratch.run("test --policy policy.toml").exits(0);
    scratch.run("check --policy policy.toml --pipeline a --source webhook --branch b --default-branch b").exits(0);
    scratch
        .run("access --policy policy.toml")
        .exits(0)
        .says("the default branch")
        .says("no variable but BUILDKITE*, CI");

    for (changes, status) in [("", 0), ("$X=1", 77), ("BRANCH=other", 77)] {
        scratch.write_job(&job(&format!(
            "SOURCE=webhook; PIPELINE_DEFAULT_BRANCH=main; {changes}"
        )));
        scratch.hook("pre-bootstrap").exits(status);
    }
    scratch
        .run("replay --policy policy.toml --log audit.jsonl")
        .exits(0)
        .says("3 unchanged");
    // An older record names the variable, and does not hold its value.
    scratch.write(
        "old.jsonl",
        scratch
            .read("audit.jsonl")
            .replace(r#""default_branch":"main","#, ""),
    );
    scratch
        .run("replay --policy policy.toml --log old.jsonl")
        .exits(1)
        .says("1 unchanged")
        .says("2 unknown");

    scratch.write(
        "new.toml",
        scratch.read("policy.toml").replace("'CI'", "'CI', 'APP_*'"),
    );
    scratch
        .run("diff policy.toml new.toml")
        .exits(1)
        .says("wider")
        .says("--env APP_");
    scratch.write(
        "new.toml",
        scratch
            .read("policy.toml")
            .replace("default_branch = true", "branches = 'main'"),
    );
    scratch
        .run("diff policy.toml new.toml")
        .exits(1)
        .says("both")
        .says("--default-branch");
}

#[test]
fn a_repository_may_have_a_space_and_an_ipv6_host() {
    let shop = "REPO=https://acme@dev.azure.com/acme/Web%20Shop/_git/web";
    holds(
        "repositories = 'dev.azure.com/acme/Web Shop/*'",
        &[
            (shop, true, true),
            ("REPO=https://dev.azure.com/acme/Web/x", false, false),
        ],
    );
    holds(
        "plugins = 'h.test/Web Shop/p'",
        &[(r#"PLUGINS=["https://h.test/Web%20Shop/p"]"#, true, true)],
    );
    holds(
        "repositories = 'ssh://[2001:db8::1]/a'",
        &[("REPO=ssh://git@[2001:db8::1]:22/a", true, true)],
    );
    Scratch::with("[[deny]] | repositories = 'h.test/a h.test/b'", "")
        .check("")
        .exits(78)
        .says("write a list");
}

#[test]
fn each_alternative_in_braces_is_an_address_of_its_own() {
    for reference in [
        "github.com/acme/a-buildkite-plugin",
        "docker#v1",
        "h.test/p",
    ] {
        holds(
            "plugins = '{acme/a,docker#v1,ssh://git@h.test/p.git}'",
            &[(&format!("PLUGINS=[{reference:?}]"), true, true)],
        );
    }
    holds(
        "repositories = '{git@github.com:acme/web.git,https://h.test/a/}'",
        &[("", true, true), ("REPO=h.test:a", true, true)],
    );
    holds(
        "repositories = 'github.com/acme/{web.git,api}'",
        &[("", true, true)],
    );
    holds(
        "repositories = '{https,file}://github.com/acme/*'",
        &[("REPO=file://github.com/acme/web", true, true)],
    );
    // These loaded before, so they load now, and still match what they did.
    holds(
        "repositories = '{acme/web,github.com/acme/web}'",
        &[("", true, true), ("REPO=https://acme/web", true, true)],
    );
    holds(
        &format!("repositories = 'h.test/{}'", "{a,b.}".repeat(40)),
        &[(&format!("REPO=h.test:{}", "a".repeat(40)), true, true)],
    );
}

#[test]
fn diff_does_not_take_two_snapshots_for_one() {
    let scratch = Scratch::new();
    let policy = |file| {
        toml(&format!(
            "organization = 'acme' | directory.file = '{file}' | [[allow]] | teams = 'ops'"
        ))
    };
    for (name, file) in [
        ("a/policy.toml", "d.json"),
        ("a/copy.toml", "d.json"),
        ("b/policy.toml", "d.json"),
        ("b/same.toml", "../a/d.json"),
    ] {
        scratch.write(name, policy(file));
    }
    scratch
        .run("diff a/policy.toml b/policy.toml")
        .exits(1)
        .says("unknown")
        .says("different snapshots");
    scratch
        .run("diff a/policy.toml ./b/../a/copy.toml")
        .exits(0)
        .says("equivalent");
    scratch
        .run("diff a/policy.toml b/same.toml")
        .says("equivalent");
    scratch
        .shell("$GATE diff <(cat a/policy.toml) a/policy.toml")
        .exits(0);
}
