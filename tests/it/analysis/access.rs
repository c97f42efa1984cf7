//! `access`.

use serde_json::{Value, json};

use crate::support::*;

const POLICY: &str = "[groups] | deployers = ['ops', 'sre'] | \
    [[allow]] | name = 'ci' | anyone = true | queues = 'default' | unless.teams = 'interns' | \
    [[allow]] | name = 'deploy' | teams = '@deployers' | pipelines = 'deploy-*' | queues = 'prod*' | branches = 'main' | expires = 2999-01-01 | \
    [[allow]] | name = 'root' | users = 'root@example.com' | \
    [[allow]] | name = 'past' | teams = 'dev' | expires = 2020-01-01 | \
    [[deny]] | name = 'contractors' | teams = 'contractors' | queues = 'production' | \
    [[deny]] | name = 'legacy' | pipelines = 'legacy-*'";

fn grants(filters: &str) -> Value {
    let json = Scratch::with(POLICY, "")
        .run(&format!(
            "access --policy policy.toml --format json {filters}"
        ))
        .exits(0)
        .json();
    Value::Object(
        json["grants"]
            .as_array()
            .unwrap()
            .iter()
            .map(|grant| {
                (
                    grant["rule"].as_str().unwrap().into(),
                    grant["cut_by"].clone(),
                )
            })
            .collect(),
    )
}

#[test]
fn filters_understand_patterns_and_groups() {
    assert_eq!(
        grants(""),
        json!({"ci": ["legacy"], "deploy": ["contractors"], "root": ["contractors", "legacy"]})
    );
    assert_eq!(
        grants("--queue Production"),
        json!({"deploy": ["contractors"], "root": ["contractors", "legacy"]})
    );
    assert_eq!(
        grants("--queue *-eu --pipeline *-web"),
        json!({"deploy": [], "root": ["legacy"]})
    );
    assert_eq!(
        grants("--team sre --pipeline web --pipeline deploy-web"),
        json!({"ci": [], "deploy": ["contractors"]})
    );
    assert_eq!(grants("--team @deployers"), grants("--team ops"));
    assert_eq!(grants("--team dev"), json!({"ci": ["legacy"]}));
    assert_eq!(
        grants("--team dev --at 2019-01-01 --queue a"),
        json!({"past": ["legacy"]})
    );
    assert_eq!(grants("--team interns"), json!({}));
    Scratch::with(POLICY, "")
        .run("access --policy policy.toml --team @deployer")
        .exits(2)
        .says("did you mean `@deployers`");
}

#[test]
fn the_table_is_aligned_and_has_the_terms() {
    let expected = "\
Who            Pipelines  Queues   Rule    Conditions                                      Limited by
anyone         any        default  ci      unless team interns
team ops, sre  deploy-*   prod*    deploy  verified only; branch main; expires 2999-01-01  contractors (team contractors; queue production)
";
    assert_eq!(
        Scratch::with(POLICY, "")
            .run("access --policy policy.toml --team ops --pipeline deploy-web")
            .exits(0)
            .text,
        expected
    );
}

#[test]
fn cells_stay_text() {
    let scratch = Scratch::with(
        r#"[[allow]] | name = "=cmd|\"<b>\u001b" | anyone = true | queues = ['-a', 'b*'] | env.KEY = 'hunter2'"#,
        "",
    );
    scratch
        .run("access --policy policy.toml --format csv")
        .says(r#"anyone,any,"'-a, b*","'=cmd|""<b>\u{1b}","#)
        .omits("hunter2");
    scratch
        .run("access --policy policy.toml --format markdown")
        .says(r#"| -a, b\* | =cmd\|"&lt;b&gt;\\u{1b} |"#)
        .says("| --- | --- |");
}
