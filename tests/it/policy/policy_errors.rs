//! `validate`: errors, warnings and encodings.

use crate::support::*;

fn validate(lines: &str) -> Ran {
    Scratch::with(lines, "").run("validate --strict --policy policy.toml")
}

#[test]
fn every_error_is_shown_in_one_run_as_a_compiler_would() {
    let expected = r#"error: unknown key "queue"
 --> policy.toml:4:1
  |
4 | queue = 'ci'
  | ^^^^^
  |
  = help: did you mean `queues`?

error: a slug has no space in it, so this can never match
 --> policy.toml:6:15
  |
6 | teams = ['a', 'Platform Ops']
  |               ^^^^^^^^^^^^^^
  |
  = help: write the slug, "platform-ops", or a list of several

policy.toml is invalid: 2 errors
"#;
    let ran = validate(
        "[[allow]] | anyone = true | queue = 'ci' | [[deny]] | teams = ['a', 'Platform Ops']",
    );
    assert_eq!(ran.exits(78).text, expected);
    validate("a = b | c = 'd' | e = [1 2]")
        .exits(78)
        .says("policy.toml:2:")
        .says("policy.toml:4:")
        .says("2 errors");
}

#[test]
fn a_mistake_in_a_rule_is_an_error_with_its_fix() {
    for (line, fix) in [
        ("Teams = 'a'", "did you mean `teams`?"),
        ("mode = 'audit'", "at the top of the file"),
        ("teams = 'a,b'", r#"["a", "b"]"#),
        ("teams = 'a:b'", "colon"),
        ("pipelines = 'a:b'", "colon"),
        ("queues = '{a, b}'", "remove the space"),
        ("users = 'a@x b@x'", "write a list"),
        ("branches = 'main release/*'", r#"["main", "release/*"]"#),
        ("tags = '!v*'", "use `unless"),
        ("commands = '!make'", "use `unless"),
        ("command_patterns = ' '", "empty string"),
        ("env.A = ''", "empty string"),
        ("env.'LD_*' = 'a'", "only `env_set`"),
        ("env_set = 'A=1'", "env = {"),
        ("teams = '“ops”'", "straight quotes"),
        ("teams = 'o\u{200b}ps'", "U+200B"),
        ("teams = [1]", "a string"),
        ("branches = '{a'", "malformed glob"),
        ("branches = '[é]'", "{é,è}"),
        (
            &format!("branches = '{}{}'", "{a,b".repeat(33), "}".repeat(33)),
            "limit of 32",
        ),
        (&format!("branches = '{}'", "a".repeat(1025)), "1 KiB"),
        ("repositories = 'acme/web'", "github.com/acme/web"),
        ("repositories = 'web'", "no host"),
        ("repositories = 'h.test/a/../b'", "host/path"),
        ("repositories = 'h.test:8443/a/b'", "host/path"),
        ("repositories = 'h.test/a, h.test/b'", "write a list"),
        ("plugins = 'docker#'", "empty string"),
        ("plugins = 'docker, ecr'", "write a list"),
        ("sources = 'web*'", "did you mean `webhook`?"),
        ("users = '@example.com'", "\"*@example.com\""),
        ("pull_request = 'true'", "without quotes"),
        ("unless = {}", "table is empty"),
        ("approved_by = {}", "table is empty"),
        ("env = {}", "table is empty"),
        ("approved_by = ['ops']", "a table"),
        ("approved_by.queues = 'a'", "not valid here"),
        ("unless.anyone = true", "directly in"),
        ("unless.unless.teams = 'a'", "directly in"),
        ("unless.allow_unverified = true", "directly in"),
        ("anyone = false", "only as `true`"),
        ("anyone = true | users = 'a'", "keep one"),
        ("anyone = true | allow_forks = false", "only on allow rules"),
        ("anyone = true | name = ''", "empty string"),
        (
            "anyone = true | name = 'deny #2' | [[deny]] | anyone = true",
            "two rules are named",
        ),
        (
            "anyone = true | starts = 2030-01-01 | expires = 2030-01-01",
            "not after",
        ),
        (
            "anyone = true | expires = 2030-01-01T00:00:00",
            "with an offset",
        ),
        ("anyone = true | expires = '2030-01-01'", "without quotes"),
        ("expires = 2030-01-01", "has no condition"),
    ] {
        validate(&format!("[[deny]] | {line}"))
            .exits(78)
            .says(fix)
            .says("1 error\n");
    }
}

#[test]
fn a_mistake_outside_a_rule_is_an_error_with_its_fix() {
    for (lines, fix) in [
        ("[[allow]] | unless.teams = 'a'", "whom it allows"),
        ("[allow] | anyone = true", "double brackets"),
        ("[[denny]] | anyone = true", "did you mean `deny`?"),
        ("mode = 'audi'", "did you mean `audit`?"),
        ("organization = 'Acme Inc'", "slug"),
        (
            "[defaults] | allow_fork = true",
            "did you mean `allow_forks`?",
        ),
        (
            "[groups] | deployers = 'a' | [[allow]] | teams = '@deployer'",
            "did you mean `@deployers`?",
        ),
        ("[groups] | a = '@b'", "unknown group"),
        ("[groups] | a = '@a'", "circular"),
        (
            "[groups] | a = 'A B' | [[allow]] | teams = '@a' | pipelines = '@a'",
            "1 error\n",
        ),
        ("[[allow]] | org_admins = true", "needs a [directory]"),
        (
            "[[deny]] | unless.approved_by.maintainers = 'a'",
            "needs a [directory]",
        ),
        (
            "[[allow]] | pipeline_access = 'build'",
            "needs a [directory]",
        ),
        ("directory.file = 'd'", "needs `organization`"),
        ("organization = 'a' | [directory]", "no `file`"),
        (
            "organization = 'a' | directory = { file = 'd', max_age = 2 }",
            "a number and a unit",
        ),
        (
            "organization = 'a' | directory.file = 'd' | [[allow]] | pipeline_access = 'biuld'",
            "did you mean `build`?",
        ),
        (
            "organization = 'a' | directory.file = 'd' | [[allow]] | org_admins = false",
            "only as `true`",
        ),
        ("audit.sislog = true", "did you mean `syslog`?"),
        ("[[test]] | job.pipeline = 'a'", "no `expect`"),
        (
            "[[test]] | job.team = 'a' | expect = 'deny'",
            "did you mean `teams`?",
        ),
        (
            "[[test]] | job.pipelines = 'a' | expect = 'deny'",
            "did you mean `pipeline`?",
        ),
        (
            "[[test]] | job.roles = 'owner' | expect = 'deny'",
            "maintainer:TEAM",
        ),
        ("contact = “Ask”", "curly quotes"),
        ("contact\u{a0}= 'Ask'", "U+00A0"),
        ("mode = 'audit' | mode = 'audit'", "duplicate key"),
    ] {
        validate(lines).exits(78).says(fix);
    }
    let scratch = Scratch::new();
    for (text, fix) in [
        ("", "version = 1"),
        ("version = '1'", "version = 1"),
        ("version = 0", "version = 1"),
        ("version = 2\nnew = 1", "upgrade buildkite-gate"),
    ] {
        scratch.write("policy.toml", text);
        scratch
            .run("validate --policy policy.toml")
            .exits(78)
            .says(fix)
            .says("1 error\n");
    }
}

#[test]
fn what_is_probably_a_mistake_is_a_warning() {
    for (lines, warning) in [
        ("[[allow]] | teams = []", "list is empty"),
        (
            "[groups] | g = [] | [[deny]] | plugins = '@g'",
            "list is empty",
        ),
        ("[groups] | g = 'a'", "is unused"),
        (
            "[[deny]] | anyone = true | expires = 2020-01-01",
            "expired at",
        ),
        (
            "[[allow]] | teams = 'a' | sources = ['webhook', 'schedule']",
            "leave the creator unverified",
        ),
        (
            "[defaults] | allow_forks = true | [[allow]] | anyone = true",
            "every queue to forks",
        ),
        (
            "[[allow]] | anyone = true | allow_forks = true | queues = '*'",
            "every queue to forks",
        ),
        (
            "[[allow]] | anyone = true | tags = 'v*' | sources = ['webhook', 'ui']",
            "narrow it to `sources = \"webhook\"`",
        ),
        (
            "[[deny]] | plugins = 'acme/x-buildkite-plugin'",
            "names it twice",
        ),
        (
            "[[deny]] | unless = { teams = 'a', sources = 'webhook' }",
            "leave the creator unverified",
        ),
        (
            "[[allow]] | anyone = true | [[deny]] | queues = 'p' | unless.branches = 'main'",
            "can claim one",
        ),
        (
            "[[deny]] | triggered_from = 'a' | sources = 'ui'",
            "can never match",
        ),
        (
            "[[deny]] | queues = 'prod' | pipelines = 'a-*' | unless.pipelines = '*-*'",
            "can never match",
        ),
        (
            "[[allow]] | teams = 'a' | queues = 'p{1,2}' | [[deny]] | queues = 'p1' | [[deny]] | queues = '*2'",
            r#"denied by rules "deny #1" and "deny #2""#,
        ),
        (
            "[[allow]] | teams = '*' | [[allow]] | users = 'x' | [[allow]] | teams = 'a' | tags = 'v*'",
            "adds nothing to rule \"allow #1\" [",
        ),
        (
            "[[deny]] | teams = 'a' | [[deny]] | teams = 'A'",
            "1 warning\n",
        ),
    ] {
        let scratch = Scratch::with(lines, "");
        scratch
            .run("validate --policy policy.toml")
            .exits(0)
            .says(warning);
        let json = scratch
            .run("validate --strict --format json --policy policy.toml")
            .exits(i32::from(!warning.contains("expired")))
            .json();
        assert_eq!(
            (&json["valid"], &json["diagnostics"][0]["severity"]),
            (&true.into(), &"warning".into())
        );
    }
    for lines in [
        "[[allow]] | anyone = true | plugins = []",
        "[[allow]] | anyone = true | queues = 'ci' | [[allow]] | teams = 'a' | [[deny]] | queues = 'p' | unless.branches = 'main'",
        "[[allow]] | anyone = true | allow_forks = true | unless.queues = 'p'",
        "defaults.allow_forks = true | [[allow]] | anyone = true | pull_request = true | branches = 'a'",
        "[[allow]] | anyone = true | queues = 'a' | [[deny]] | queues = 'b'",
        "[[allow]] | anyone = true | [[allow]] | anyone = true | allow_forks = true | queues = 'a'",
        "[[allow]] | anyone = true | branches = 'main' | sources = 'webhook'",
        "[[allow]] | approved_by.teams = 'a' | branches = 'main'",
        "[[allow]] | teams = 'a' | sources = 'webhook' | allow_unverified = true",
        "[[allow]] | anyone = true | allow_forks = true | queues = 'sandbox'",
        r"[[allow]] | anyone = true | queues = ['a\,b', '{a,b}', '[a,b]x']",
    ] {
        validate(lines).exits(0);
    }
}

#[test]
fn a_policy_decides_the_same_however_it_was_saved() {
    let policy = toml(
        "# Zoë's | [[allow]] | teams = 'ops' | branches = 'café' | commands = \"\"\"\na\\\n\\nb\"\"\"",
    );
    for (changes, status) in [
        ("BRANCH=café; COMMAND=a\nb", 0),
        ("BRANCH=cafe; COMMAND=a\nb", 77),
    ] {
        let scratch = Scratch::with("", changes);
        for bytes in as_saved(&policy) {
            scratch.write("policy.toml", bytes);
            scratch.hook("pre-bootstrap").exits(status);
        }
    }
}

#[test]
fn other_encodings_are_refused_by_name() {
    let scratch = Scratch::with("", "");
    let cases: [(&[u8], _); 4] = [
        (b"version = 1\n# Zo\xeb\n", "line 2 is not UTF-8"),
        (b"\xff\xfe\0\0v\0\0\0", "UTF-32"),
        (b"\xff\xfev\0e", "UTF-16"),
        (b"\xff\xfe\x00\xd8v\0", "UTF-16"),
    ];
    for (bytes, cause) in cases {
        scratch.write("policy.toml", bytes);
        scratch.hook("pre-bootstrap").exits(78).says(cause);
    }
}
