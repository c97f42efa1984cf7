//! A job's secrets.

use buildkite_gate_core::evidence::Difference::{self, OddSecrets};
use buildkite_gate_core::job::Secret;

use super::{files, step, steps};

fn secret(key: &str, variable: &str) -> Secret {
    Secret {
        key: key.to_owned(),
        variable: variable.to_owned(),
    }
}

/// The job that has this one secret.
fn having(key: &str, variable: &str) -> String {
    format!("SECRETS_CONFIG=[{{'key': '{key}', 'environment_variable': '{variable}'}}]")
}

fn added(key: &str, variable: &str) -> Difference {
    Difference::Secret(secret(key, variable))
}

#[test]
fn a_secret_is_the_steps_by_its_key_and_its_variable() {
    for (keys, variable) in [
        (
            "'secrets': [{'key': 'K', 'environment_variable': 'V'}]",
            "V",
        ),
        ("'secrets': [{'key': 'K'}]", ""),
        ("'secrets': ['K']", "K"),
        ("'secrets': {'V': 'K'}", "V"),
        ("'checkout': {'ssh_secret': 'K'}", "BUILDKITE_GIT_SSH_KEY"),
    ] {
        step(&format!("{{'command': 'a', {keys}}}"))
            .admit("")
            .admit(&having("K", variable))
            .refuse(&having("OTHER", variable), added("OTHER", variable))
            .refuse(&having("K", "BASH_ENV"), added("K", "BASH_ENV"))
            .refuse("SECRETS_CONFIG={}", OddSecrets);
    }
}

#[test]
fn a_secret_may_be_at_the_top_of_any_file_or_be_listed_by_its_exact_variable() {
    let deploy = "{'steps': [{'command': 'a'}]}";
    files(&[deploy, "{'secrets': ['K'], 'steps': ['wait']}"], "")
        .admit(&having("K", "K"))
        .refuse(&having("L", "K"), added("L", "K"));
    files(&[deploy, "{'secrets': ['K${X}'], 'steps': ['wait']}"], "")
        .refuse(&having("K", "K"), added("K", "K"));
    steps("{'command': 'a'}", "env_only = ['V', 'APP_*']")
        .admit(&having("K", "V"))
        .refuse(&having("K", "APP_A"), added("K", "APP_A"))
        .refuse(&having("K", "APP_*"), added("K", "APP_*"));
}

#[test]
fn a_step_that_was_found_covers_its_own_secrets_and_those_of_its_document() {
    let found = files(
        &["{'secrets': ['A'], 'steps': [{'command': 'a', 'secrets': ['B']}]}"],
        "",
    )
    .found("");
    assert!(found.covers(&[Some(secret("A", "A")), Some(secret("B", "B"))]));
    assert!(!found.covers(&[Some(secret("A", "A")), Some(secret("B", "A"))]));
    assert!(!found.covers(&[None]));
}
