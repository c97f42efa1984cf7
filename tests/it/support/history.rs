//! Logs of past jobs, from the hook or from `builds`, and what `replay` makes of them.

use serde_json::{Value, json};

use crate::support::api::{Api, SYNC, TOKEN};
use crate::support::*;

pub const OPEN: &str = "[[allow]] | anyone = true | allow_forks = true";

/// Has the hook record each job in two phases, in `log`.
pub fn recorded(policy: &str, jobs: impl IntoIterator<Item = Vars>) -> Scratch {
    let scratch = Scratch::with(&format!("audit.file = 'log' | {policy}"), "");
    for (mut vars, number) in jobs.into_iter().zip(1..) {
        vars.insert("BUILDKITE_JOB_ID".into(), format!("job-{number}"));
        vars.entry("BUILDKITE_BUILD_URL".into())
            .or_insert(format!("https://b.test/{number}"));
        scratch.write_job(&vars);
        scratch.hook("pre-bootstrap");
        scratch.hook("environment");
    }
    scratch
}

pub fn replay(scratch: &Scratch, candidate: &str, flags: &str) -> Ran {
    scratch.write("candidate.toml", toml(candidate));
    scratch.run(&format!("replay --policy candidate.toml --log log {flags}"))
}

pub fn totals(ran: &Ran) -> Value {
    let json = ran.json();
    json!([
        json["unchanged"],
        json["newly_denied"],
        json["newly_allowed"],
        json["unknown"]
    ])
}

pub fn fetch_arguments(api: &Api) -> String {
    format!(
        "builds --organization acme --since 30d --output log --api-url {}",
        api.url()
    )
}

pub fn fetch(api: &Api, scratch: &Scratch, flags: &str) -> Ran {
    let mut command = scratch.command(SYNC);
    command.args(format!("{} {flags}", fetch_arguments(api)).split_whitespace());
    command
        .env("BUILDKITE_API_TOKEN", TOKEN)
        .ran()
        .omits("hunter2")
}
