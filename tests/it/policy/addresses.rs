//! Which repository or plugin an address stands for, when granting and when refusing.

use crate::support::tables::{ALLOW, DENY, decides, holds};
use crate::support::*;

#[track_caller]
fn plugin_holds(pattern: &str, cases: &[(&str, bool, bool)]) {
    for &(reference, granting, refusing) in cases {
        let change = format!("PLUGINS={}", serde_json::json!([reference]));
        holds(
            &format!("plugins = '{pattern}'"),
            &[(&change, granting, refusing)],
        );
    }
}

#[test]
fn a_plugin_in_an_unsafe_form_never_grants_and_always_refuses() {
    for reference in [
        "other.invalid%2F@github.com/acme/web",
        "git@github.com/acme/web",
        "git@github.com:acme/web",
        "//github.com/acme/web",
        "https:///srv/web",
        "https://.github.com/acme/web",
        "github%2Ecom/acme/web",
        "github。com/acme/web",
        " github.com/acme/web",
        "2130706433/acme/web",
        "acme/web",
        "GitHub.com/acme/web/deploy",
        "github.com/acme/web/...git",
        "github.com/acme/web.git.git",
        "github.com/acme/web/deploy.git/",
        "github.com/acme/web#v1-gabc1234",
        "github.com/acme/web#v1~1",
        "github.com/acme/web#--orphan=x",
        "#v1",
    ] {
        plugin_holds("*", &[(reference, false, true)]);
        plugin_holds("h.test/unrelated", &[(reference, false, true)]);
    }
}

#[test]
fn a_repository_in_an_unsafe_form_never_grants_and_always_refuses() {
    for address in [
        "github.com/acme/web",
        "git@github.com/acme/web",
        "git@github.com:acme/%77eb",
        "https://ｇithub.com/acme/web",
        "https://github.com/acme%2Fweb",
        "https://a@other.invalid:80@github.com/acme/web",
        "https://github.com/acme/web.",
        "https://github.com/acme/web%20",
        "ssh://-oProxyCommand=x/acme/web",
        "https://github.com:99999/acme/web",
    ] {
        holds(
            "repositories = '*'",
            &[(&format!("REPO={address}"), false, true)],
        );
        holds(
            "repositories = 'h.test/unrelated'",
            &[(&format!("REPO={address}"), false, true)],
        );
    }
}

#[test]
fn another_scheme_grants_only_where_it_is_spelt() {
    let file = "REPO=file://github.com/acme/web";
    holds("repositories = 'github.com/acme/*'", &[(file, false, true)]);
    holds("repositories = 'https://*'", &[(file, false, true)]);
    holds("repositories = 'h.test/*'", &[(file, false, false)]);
    holds("repositories = '*'", &[(file, true, true)]);
    // Git ignores the host, and reads the local path.
    holds(
        "repositories = '/acme/web'",
        &[(file, false, true), ("REPO=file:///acme/web", false, true)],
    );
    holds(
        "repositories = 'FILE:///srv/*'",
        &[
            ("REPO=file:///srv/web.git", true, true),
            ("REPO=/srv/web", true, true),
        ],
    );
    holds(
        "repositories = 'codecommit://*'",
        &[
            ("REPO=codecommit://profile@web", true, true),
            ("", false, true),
        ],
    );
    plugin_holds(
        "file:///srv/*",
        &[
            ("file:///srv/p.git#v1", true, true),
            ("file://h.test/srv/p", false, true),
        ],
    );
    plugin_holds("h.test/p.zip", &[("zip+https://h.test/p.zip", false, true)]);

    let scratch = Scratch::with(
        "[[allow]] | anyone = true | repositories = 'github.com/acme/*'",
        file,
    );
    scratch
        .check("")
        .exits(77)
        .says("\"file://github.com/acme/web\"")
        .says("spells that scheme");
}

#[test]
fn a_plugin_is_a_repository_and_a_folder() {
    plugin_holds(
        "github.com/acme/tools",
        &[
            ("github.com/acme/tools", true, true),
            ("github.com/acme/tools/deploy/eu", false, true),
            ("ssh://git@github.com:22/acme/tools.git/deploy", false, true),
            ("github.com/acme/tools-two/deploy", false, false),
        ],
    );
    for pattern in [
        "github.com/acme/tools/deploy",
        "https://github.com/acme/tools.git/deploy",
    ] {
        plugin_holds(
            pattern,
            &[
                ("github.com/acme/tools/deploy", true, true),
                (
                    "https://github.com/acme/tools.git/deploy.git#v1",
                    true,
                    true,
                ),
                ("github.com/acme/tools", false, false),
                ("github.com/acme/tools/other", false, false),
            ],
        );
    }
    // Elsewhere `.git` ends the repository, and on gitlab.com nothing does.
    plugin_holds(
        "h.test/a/b",
        &[
            ("h.test/a/b.git/c", false, true),
            ("h.test/a/b/c", false, false),
        ],
    );
    plugin_holds(
        "h.test/a/b.git/c",
        &[
            ("h.test/a/b.git/c", true, true),
            ("h.test/a.git/b/c", false, false),
        ],
    );
    plugin_holds(
        "gitlab.com/a/b/c",
        &[
            ("gitlab.com/a/b/c", true, true),
            ("gitlab.com/a/b.git/c", false, false),
        ],
    );
    plugin_holds(
        "docker#v4*",
        &[(
            "github.com/buildkite-plugins/docker-buildkite-plugin/x#v4.1",
            false,
            true,
        )],
    );
}

#[test]
fn the_star_of_a_shorthand_stays_within_one_repositorys_name() {
    plugin_holds(
        "acme/*",
        &[
            ("github.com/acme/x-buildkite-plugin", true, true),
            ("github.com/acme/web/x-buildkite-plugin", false, false),
            (
                "github.com/acme/x-buildkite-plugin/y-buildkite-plugin",
                false,
                true,
            ),
        ],
    );
}

#[test]
fn an_alias_of_a_host_refuses_like_the_host_but_does_not_grant() {
    for address in [
        "git@github.com-web:acme/web",
        "ssh://git@ssh.github.com:443/acme/web",
        "https://www.github.com/acme/web",
        "git@www.github.com:acme/web",
    ] {
        holds(
            "repositories = 'github.com/acme/web'",
            &[(&format!("REPO={address}"), false, true)],
        );
    }
    holds(
        "repositories = 'github.com-web/acme/*'",
        &[("REPO=git@github.com-web:acme/web", true, true)],
    );
    plugin_holds(
        "github.com/acme/banned",
        &[(
            "ssh://git@ssh.github.com:443/acme/banned.git/sub",
            false,
            true,
        )],
    );
}

#[test]
fn a_pipeline_with_an_ssh_alias_knows_its_own_pull_requests() {
    for (repository, answer) in [
        ("git@github.com-pipeline-1:acme/web.git", ALLOW),
        ("ssh://git@ssh.github.com:443/acme/web.git", ALLOW),
        ("git@github.com-web:acme/other.git", DENY),
        ("git@github.com-web.example:acme/web.git", DENY),
        ("https://github.com-web/acme/web.git", DENY),
        ("file://github.com/acme/web.git", DENY),
    ] {
        let changes = format!(
            "PULL_REQUEST=7; PULL_REQUEST_REPO=https://github.com/acme/web.git; REPO={repository}"
        );
        decides("[[allow]] | anyone = true", &[(&changes, answer)]);
    }
}

#[test]
fn a_made_up_job_has_its_shorthands_spelt_out_as_buildkite_would() {
    let policy = "[[allow]] | anyone = true | plugins = 'acme/deploy#v1' | repositories = 'h.test/*' | \
        [[test]] | expect = 'allow' | job = { pipeline = 'a', plugins = 'acme/deploy#v1', repository = 'git@h.test:a' } | \
        [[test]] | expect = 'allow' | job.pipeline = 'a' | job.repository = 'git@h.test:a' | \
        job.env.BUILDKITE_PLUGINS = '[{\"acme/deploy#v1\": {}}]'";
    let scratch = Scratch::with(policy, "");
    scratch
        .run("test --policy policy.toml")
        .exits(0)
        .says("2 tests passed");
    let check = "check --policy policy.toml --pipeline a --repository https://h.test/a --plugin acme/deploy#v1";
    scratch.run(check).exits(0);
    scratch
        .run(&format!("{check} --plugin docker"))
        .exits(77)
        .says("docker-buildkite-plugin");
}

#[test]
fn a_pattern_that_keeps_git_admits_only_a_repository_that_ends_there() {
    plugin_holds(
        "h.test/acme/tools.git/deploy",
        &[
            ("h.test/acme/tools.git/deploy", true, true),
            ("h.test/acme.git/tools.git/deploy", false, true),
            ("h.test/acme/tools.GIT/deploy", false, true),
        ],
    );
    plugin_holds(
        "h.test/acme/tools.git",
        &[
            ("h.test/acme/tools", true, true),
            ("h.test/acme.git/tools", false, true),
        ],
    );
    plugin_holds(
        "h.test/*/tools.git/*",
        &[
            ("h.test/a/tools.git/b/c", true, true),
            ("h.test/a.git/tools.git/b", false, true),
        ],
    );
}

#[test]
fn a_vendored_plugin_has_one_name() {
    for pattern in ["./*", ".*", ".buildkite/*", "./.buildkite/plugins/x/"] {
        plugin_holds(
            pattern,
            &[
                (".buildkite/plugins/x", true, true),
                ("./.buildkite/plugins/x#v1", true, true),
            ],
        );
    }
    plugin_holds("./*", &[("./", false, true), (".", false, true)]);
    plugin_holds(
        "./x#v1",
        &[
            ("./x#v2", false, true),
            ("./x.git#v1", false, true),
            ("./y#v1", false, false),
        ],
    );
}

#[test]
fn a_suffix_counts_wherever_the_pattern_has_it() {
    for pattern in [
        "web.{git,wiki}",
        "web.G{IT,x}",
        "web{.git,.wiki}",
        "web/.{git,x}",
        "{web,api}.git",
    ] {
        holds(
            &format!("repositories = 'github.com/acme/{pattern}'"),
            &[("", true, true)],
        );
    }
    holds(
        "repositories = 'github.com/acme/web.git*'",
        &[("", false, true)],
    );
    holds(
        "repositories = 'github.com/acme/*it'",
        &[("", false, false)],
    );
}

#[test]
fn a_double_star_and_a_slash_match_no_plain_name() {
    for pattern in ["**/", "**/**/", "{**/,x}"] {
        holds(
            &format!("branches = '{pattern}'"),
            &[("", false, false), ("BRANCH=a/", true, true)],
        );
    }
    holds("branches = '{**/**,x}'", &[("", true, true)]);
}
