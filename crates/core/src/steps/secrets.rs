//! The secrets that a step or a document asks for.

use super::json::Json;
use crate::job::Secret;

/// The variable in which a step gets the secret of its `checkout.ssh_secret`.
const SSH_KEY: &str = "BUILDKITE_GIT_SSH_KEY";

/// Those of a step.
pub(super) fn of_step(step: &Json) -> Vec<Secret> {
    let mut secrets = in_list(step.get("secrets"));
    if let Some(key) = step.get("checkout").get("ssh_secret").to_text() {
        let variable = SSH_KEY.to_owned();
        secrets.push(Secret { key, variable });
    }
    secrets
}

/// Those in the value of a `secrets` key. One in an unknown form is left out, so no job may have it.
///
/// The agent prints a list of tables. It leaves the other forms as they are if it is older than
/// secrets, or cannot read the step's group.
pub(super) fn in_list(list: &Json) -> Vec<Secret> {
    let mut secrets = Vec::new();
    for (variable, key) in list.members() {
        if let Some(key) = key.to_text() {
            let variable = variable.clone();
            secrets.push(Secret { key, variable });
        }
    }
    if let Json::List(items) = list {
        secrets.extend(items.iter().filter_map(of_item));
    }
    secrets
}

fn of_item(item: &Json) -> Option<Secret> {
    if let Some(key) = item.to_text() {
        let variable = key.clone();
        return Some(Secret { key, variable });
    }
    Some(Secret {
        key: item.get("key").to_text()?,
        variable: item.get("environment_variable").join("")?,
    })
}
