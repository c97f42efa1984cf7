//! Where `verify_steps` and a rule's `mode` are valid, and how the tools show them.

use crate::support::*;

const RULE: &str = "[[allow]] | name = 'reviewed' | anyone = true | repositories = 'github.com/acme/web' | \
    branches = 'main' | queues = 'production' | verify_steps = '.buildkite/pipeline.yml'";

fn validate(policy: &str) -> Ran {
    Scratch::with(policy, "").run("validate --strict --policy policy.toml")
}

#[test]
fn the_short_rule_needs_no_more_keys() {
    validate(RULE).exits(0);
    validate(&format!("{RULE} | plugins = 'docker' | mode = 'audit'")).exits(0);
    validate(&format!("{RULE} | env_only = '*'"))
        .exits(1)
        .says("BASH_ENV");
    for (policy, words) in [
        (
            RULE.replace("allow", "deny"),
            "`verify_steps` needs an allow rule",
        ),
        (
            RULE.replace("branches", "pipelines"),
            "`verify_steps` needs an allow rule",
        ),
        (
            RULE.replace("verify_steps", "unless.verify_steps"),
            "[[allow]] rule",
        ),
        (
            RULE.replace("'.b", "'./.b"),
            "from the top of its repository",
        ),
        (
            RULE.replace("pipeline.yml", ""),
            "from the top of its repository",
        ),
        (RULE.replace("'.buildkite/pipeline.yml'", "true"), "string"),
        (
            "[[allow]] | anyone = true | mode = 'audit'".to_owned(),
            "top of the file",
        ),
    ] {
        validate(&policy).exits(78).says(words);
    }
}

#[test]
fn the_tools_assume_a_good_step_and_say_so() {
    let job = "pipeline = 'a', queue = 'production', branch = 'main', repository = 'git@github.com:acme/web'";
    let tests = format!(
        "[[test]] | expect = 'allow' | job = {{ {job}, plugins = 'docker', env.A = '1' }} | \
        [[test]] | expect = 'deny' | job = {{ {job}, step_file = 'other.yml' }} | \
        [[test]] | expect = 'deny' | job = {{ {job}, step_file = '.buildkite/pipeline.yml', env.A = '1' }}"
    );
    let scratch = Scratch::with(&format!("{RULE} | {tests}"), "");
    scratch
        .check("")
        .exits(0)
        .says("assumed to be a step of \".buildkite/pipeline.yml\"");
    scratch.check("--step-file other.yml").exits(77);
    scratch
        .run("test --policy policy.toml")
        .exits(0)
        .says("assumed to be a reviewed step");
    for format in ["text", "json", "html"] {
        scratch
            .run(&format!("access --policy policy.toml --format {format}"))
            .says("verify_steps");
    }
    Scratch::with(&format!("{RULE} | commands = 'other'"), "")
        .check("")
        .exits(77);
    Scratch::with(&format!("{RULE} | plugins = []"), r#"PLUGINS=["docker"]"#)
        .check("")
        .exits(77);
}

#[test]
fn diff_sees_more_files_more_variables_and_a_change_of_mode() {
    let scratch = Scratch::with(RULE, "");
    for wider in [
        RULE.replace("pipeline.yml", "*.yml"),
        format!("{RULE} | env_only = 'VERSION'"),
        format!("{RULE} | env_only = 'BUILDKITE_SKIP_CHECKOUT'"),
        RULE.replace(
            "verify_steps = '.buildkite/pipeline.yml'",
            "verify_commit = true",
        ),
    ] {
        scratch.write("new.toml", toml(&wider));
        let diff = scratch
            .run("diff policy.toml new.toml --format json")
            .exits(1)
            .json();
        scratch.confirm_wider_example(&diff);
    }
    scratch.write("new.toml", toml(&format!("{RULE} | mode = 'audit'")));
    scratch
        .run("diff policy.toml new.toml")
        .says("narrower")
        .says("audit for reviewed");
}

#[test]
fn diff_tells_of_a_name_that_is_no_longer_emptied() {
    let scratch = Scratch::with(RULE, "");
    scratch.write(
        "new.toml",
        toml(&format!("{RULE} | env_only = 'BUILDKITE_STEP_KEY'")),
    );
    for (files, loosens) in [
        ("policy.toml new.toml", true),
        ("new.toml policy.toml", false),
    ] {
        let diff = scratch.run(&format!("diff {files} --format json")).json();
        assert_eq!(diff["settings"][0]["key"], "allow.env_only");
        assert_eq!(diff["settings"][0]["loosens"], loosens);
    }
}
