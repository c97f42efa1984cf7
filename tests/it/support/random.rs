//! Small random policies and jobs, over few enough values that they often meet.

use fastrand::Rng;
use jiff::Timestamp;

use crate::support::{Vars, job};

pub fn pick<T: Copy>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.usize(..items.len())]
}

pub fn text(rng: &mut Rng, pieces: &[&str], most: usize) -> String {
    (0..rng.usize(..=most)).map(|_| pick(rng, pieces)).collect()
}

const NAMES: &[&str] = &["a", "b", "ab", "a*", "*b", "*", "?", "{a,ba}", "[!a]*"];

/// Each key, and the patterns that it may get.
pub const LISTS: &[(&str, &[&str])] = &[
    ("teams", NAMES),
    ("users", NAMES),
    ("approved_by.teams", NAMES),
    ("approved_by.users", NAMES),
    ("pipelines", NAMES),
    ("pipeline_ids", NAMES),
    ("pipeline_teams", NAMES),
    ("queues", NAMES),
    ("clusters", NAMES),
    ("triggered_from", NAMES),
    ("branches", NAMES),
    ("tags", NAMES),
    ("default_branch", &["true"]),
    (
        "env_only",
        &["BUILDKITE*", "{BUILDKITE*,A}", "A*", "*", "BUILDKITE_SHELL"],
    ),
    ("sources", &["ui", "api", "webhook", "trigger_job"]),
    (
        "repositories",
        &[
            "h.test/a",
            "h.test/*",
            "*",
            "file:///a",
            "/a",
            "h.test-*",
            "h.test-x:a",
            "github.com/a",
            "*.github.com/a",
            "./.a",
            "ssh://[::1]/a",
        ],
    ),
    (
        "plugins",
        &[
            "a",
            "a#v1",
            "b#v*",
            "*",
            "o/*",
            "h.test/a",
            "h.test/a/*",
            "h.test/a.git/b",
            "file://*",
            "h.test/a.git",
            "h.test/*.git/b",
            "./*",
            ".a/b#v1",
            "a#tags/v1",
        ],
    ),
    ("commands", &["a", "b", ""]),
    ("command_patterns", &["a *", "a b*", "*", "b"]),
    ("labels", &["a", "b", "a b", "a*", "*"]),
    (
        "fork_repositories",
        &["h.test/a", "h.test/b", "h.test/*", "*", "file:///a"],
    ),
    ("pinned_plugins", &["true"]),
    ("env.A", NAMES),
    ("env.BUILDKITE_BRANCH", NAMES),
    ("env_set", &["A", "A*", "BUILDKITE_TAG"]),
];

/// Each variable, and the values that it may get.
pub const VALUES: &[(&str, &[&str])] = &[
    ("BUILD_CREATOR_TEAMS", &["", "a", "b", "a:b", "ab", "ba:c"]),
    ("BUILD_CREATOR_EMAIL", &["", "a", "b", "ab"]),
    ("UNBLOCKER_TEAMS", &["", "a", "b:c"]),
    ("UNBLOCKER_EMAIL", &["", "A", "b", "cb"]),
    ("PIPELINE_SLUG", &["a", "b", "ab", "ba", "c"]),
    ("PIPELINE_ID", &["", "a", "b"]),
    ("PIPELINE_TEAMS", &["", "a", "ab:b"]),
    ("AGENT_META_DATA_QUEUE", &["", "a", "b", "ab", "a,b"]),
    ("CLUSTER_NAME", &["", "a"]),
    ("CLUSTER_ID", &["", "b"]),
    ("TRIGGERED_FROM_BUILD_PIPELINE_SLUG", &["", "a", "b"]),
    ("BRANCH", &["", "a", "A", "b", "ab", "a:b"]),
    ("PIPELINE_DEFAULT_BRANCH", &["", "a", "b"]),
    ("TAG", &["", "", "", "a", "b"]),
    ("REFSPEC", &["", "", "", "", "", "x", "pull/1/head"]),
    (
        "PULL_REQUEST_USING_MERGE_REFSPEC",
        &["", "", "false", "true"],
    ),
    ("BUILD_AUTHOR_EMAIL", &["", "a"]),
    ("REBUILT_FROM_BUILD_ID", &["", "1"]),
    ("SOURCE", &["ui", "api", "webhook", "trigger_job", ""]),
    (
        "PULL_REQUEST",
        &["false", "false", "false", "7", "7", "7 x"],
    ),
    (
        "REPO",
        &[
            "https://h.test/a",
            "https://h.test/b",
            "https://h.test/?",
            "",
            "file:///a",
            "/a",
            "file://h.test/a",
            "h.test-x:a",
            "ssh+git://h.test-x/a",
            "ssh.github.com-x:a",
            ".a",
            "[0::1]:a",
        ],
    ),
    (
        "PULL_REQUEST_REPO",
        &[
            "https://h.test/a",
            "h.test-x:b",
            "https://h.test/b",
            "?",
            "",
            "",
            "",
            "",
            "",
        ],
    ),
    ("PULL_REQUEST_LABELS", &["", "a", "B", "a b, b", "ab,c"]),
    (
        "GITHUB_EVENT",
        &["", "", "", "", "", "push", "pull_request", "deployment"],
    ),
    (
        "PLUGINS",
        &[
            "",
            r#"["a#v1"]"#,
            r#"["a#v2","b#v1"]"#,
            r#"["b"]"#,
            r#"["a#0123456789abcdef0123456789abcdef01234567"]"#,
            r#"[".a#0123456789abcdef0123456789abcdef01234567"]"#,
            r#"["../x/y"]"#,
            r#"["h.test/a.git/b"]"#,
            r#"["h.test/a/b"]"#,
            r#"["h.test/c.git/a.git/b"]"#,
            r#"[".a/b"]"#,
            r#"["./"]"#,
            r#"["a#refs/tags/v1"]"#,
            r#"["file://h.test/a"]"#,
            r#"["ssh://h.test-x/a"]"#,
            r#"["github.com/o/a-buildkite-plugin/b"]"#,
            r#"["github.com/o/a/b-buildkite-plugin"]"#,
        ],
    ),
    (
        "COMMAND",
        &[
            "a", " b\n", "c", "a b", "a -b", "a b c", "", " ", "a\r", "\x0c",
        ],
    ),
    ("ORGANIZATION_SLUG", &["acme", "acme", "acme", "other"]),
    (
        "ORGANIZATION_ID",
        &["", "0190abcd-0000-4000-8000-00000000aaaa"],
    ),
    ("COMMIT", &["", "", "HEAD", "abc"]),
    ("ARTIFACT_PATHS", &["", "", "a", "/a"]),
    ("SHELL", &["", "", "", "a"]),
    ("$A", &["", "a", "ab", "b"]),
    ("$AB", &["", "", "x"]),
];

pub type Keys<'a> = &'a [(&'a str, &'a [&'a str])];

fn conditions(rng: &mut Rng, keys: Keys, prefix: &str, count: usize) -> String {
    let mut lines = String::new();
    for (key, patterns) in rng.choose_multiple(keys.iter(), count) {
        if [
            "org_admins",
            "pipeline_access",
            "default_branch",
            "pinned_plugins",
        ]
        .iter()
        .any(|end| key.ends_with(end))
        {
            lines += &format!("{prefix}{key} = {}\n", pick(rng, patterns));
            continue;
        }
        let list: Vec<_> = (0..pick(rng, &[0, 1, 1, 1, 1, 1, 2, 2, 2]))
            .map(|_| pick(rng, patterns))
            .collect();
        lines += &format!("{prefix}{key} = {list:?}\n");
    }
    if rng.u8(..10) == 0 {
        lines += &format!("{prefix}pull_request = {}\n", rng.bool());
    }
    lines
}

pub fn rule(rng: &mut Rng, effect: &str) -> String {
    rule_of(rng, LISTS, effect)
}

pub fn rule_of(rng: &mut Rng, keys: Keys, effect: &str) -> String {
    let count = rng.usize(1..=2);
    let mut lines = conditions(rng, keys, "", count);
    if !lines.lines().any(|line| {
        ["teams", "users", "maintainers", "org_admins"]
            .iter()
            .any(|key| line.starts_with(key))
    }) {
        lines += "anyone = true\n";
    }
    if rng.u8(..4) == 0 {
        lines += &conditions(rng, keys, "unless.", count);
    }
    let forks = if effect == "allow" {
        "allow_forks = true"
    } else {
        ""
    };
    for extra in [
        "allow_unverified = true",
        "allow_self_approval = true",
        forks,
        "starts = 2030-01-01",
        "expires = 2031-01-01",
    ] {
        if rng.u8(..6) == 0 {
            lines += &format!("{extra}\n");
        }
    }
    let lacks = |key: &str| !lines.lines().any(|line| line.starts_with(key));
    if effect == "allow" && rng.u8(..8) == 0 {
        let needed = [
            ("repositories", "repositories = 'h.test/*'\n"),
            ("branches", "branches = 'a*'\n"),
        ];
        let missing: String = needed
            .iter()
            .filter(|(key, _)| lacks(key))
            .map(|(_, line)| *line)
            .collect();
        let key = pick(
            rng,
            &[
                "verify_commit = true",
                "verify_commit = true",
                "verify_steps = 'a.yml'",
                "verify_steps = '*.yml'",
            ],
        );
        lines += &format!("{missing}{key}\n");
    }
    format!("[[{effect}]]\n{lines}")
}

pub fn rules(rng: &mut Rng) -> Vec<String> {
    let effects: Vec<_> = (0..rng.usize(1..=5))
        .map(|_| pick(rng, &["allow", "allow", "deny"]))
        .collect();
    effects.iter().map(|effect| rule(rng, effect)).collect()
}

pub fn any_job(rng: &mut Rng) -> (Vars, Timestamp) {
    let change = |(name, values): &(&str, &[&str])| match pick(rng, values) {
        "" if rng.bool() => format!("-{name};"),
        value => format!("{name}={value};"),
    };
    let vars = job(&VALUES.iter().map(change).collect::<String>());
    (
        vars,
        pick(
            rng,
            &[
                "2029-01-01T00:00Z",
                "2030-01-01T00:00Z",
                "2030-06-01T00:00Z",
                "2031-01-01T00:00Z",
            ],
        )
        .parse()
        .unwrap(),
    )
}
