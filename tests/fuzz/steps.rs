#![no_main]

use buildkite_gate_core::Error;
use buildkite_gate_core::evidence::StepResult;
use buildkite_gate_core::job::{Job, env_file};
use buildkite_gate_core::policy::load;
use buildkite_gate_core::steps::{self, Agent, Environment, File, Rendering};

const POLICY: &str = r#"
version = 1
[[allow]]
name = "reviewed"
anyone = true
queues = ["production"]
repositories = ["github.com/acme/app"]
branches = ["main"]
verify_steps = ["pipeline.yml"]
"#;

/// Takes a file for the JSON that the agent would make of it.
struct Echo;

impl Agent for Echo {
    fn render(&mut self, file: &File, _: Option<&Environment>) -> Result<Rendering, Error> {
        let text = String::from_utf8_lossy(&file.bytes);
        Ok(Rendering::Json(text.into_owned()))
    }
}

fn is_reviewed(job: &str, pipeline: &str) -> bool {
    let Ok(job) = env_file::parse(job).and_then(|variables| Job::new(variables, &[])) else {
        return false;
    };
    let policy = load(POLICY).unwrap().policy;
    let wanted = policy.rules[0].reviewed_steps().unwrap();
    let file = File {
        path: "pipeline.yml".to_owned(),
        bytes: pipeline.into(),
    };
    let result = steps::find(&job, &"a".repeat(40), wanted, &[file], &mut Echo);
    matches!(result, Ok(StepResult::Found(_)))
}

// The input is a pipeline as one line of JSON, and then a job as the agent's env file.
libfuzzer_sys::fuzz_target!(|text: &str| {
    let Some((pipeline, job)) = text.split_once('\n') else {
        return;
    };
    // The fuzzer learns strings from comparisons, so the name must not be in the input.
    if is_reviewed(job, pipeline) && !text.contains("ADDED") {
        let with_one_more = format!("ADDED_BY_THE_BUILD=\"1\"\n{job}");
        assert!(!is_reviewed(&with_one_more, pipeline));
    }
});
