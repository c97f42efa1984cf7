//! A host whose policy verifies steps.

use serde_json::Value;

use super::Host;
use crate::support::*;

pub const PIPELINE: &str = ".buildkite/pipeline.yml";
pub const DEPLOY: &str = r#"{"steps": [{"label": "Deploy", "command": "./deploy"}]}"#;
pub const IN_JOB: &str = "export BUILDKITE_BIN_PATH=$PWD/bin";

/// A host whose main has the step "Deploy", and a job of that step.
pub fn host_and_job(more: &str) -> (Host, String) {
    let host = Host::with_steps(more);
    host.use_stand_in_agent();
    let tip = host.merge(&[(PIPELINE, DEPLOY)]);
    (host, format!("COMMIT={tip}"))
}

impl Host {
    /// A host whose one rule lists `.buildkite/*.yml`, and ends with `more`.
    pub fn with_steps(more: &str) -> Self {
        let host = Self::new("");
        host.set_steps_policy(&host.address(), more);
        host
    }

    pub fn set_steps_policy(&self, address: &str, more: &str) {
        let rule = format!(
            "audit.file = 'log' | [[allow]] | name = 'reviewed' | anyone = true | repositories = '{address}' | \
            branches = 'main' | tags = 'v*' | queues = 'production' | verify_steps = '.buildkite/*.yml' | {more}"
        );
        self.scratch.write("policy.toml", toml(&rule));
    }

    /// Merges these files into main, and returns the new tip. Its marks still say `tip`.
    pub fn merge(&self, files: &[(&str, &str)]) -> String {
        for (path, text) in files {
            self.scratch.write(&format!("work/{path}"), text);
        }
        self.git("-C work add . && git -C work commit -q --allow-empty -m steps");
        self.git("-C web.git fetch -q ../work refs/heads/main:refs/heads/main");
        self.git("-C work rev-parse HEAD")
    }

    /// Puts an agent into `bin` that can only read JSON without variables, and notes each call.
    pub fn use_stand_in_agent(&self) {
        let calls = self.scratch.path("calls");
        let script = format!(
            "#!/bin/sh\necho \"$*\" >>{}\nexec /bin/cat\n",
            calls.display()
        );
        self.scratch.write_script("bin/buildkite-agent", &script);
    }

    /// Runs `pre-bootstrap` on these variables, with the agent that is in `bin`.
    pub fn gate_job(&self, vars: &Vars) -> Ran {
        self.scratch.write_job(vars);
        self.scratch
            .shell("PATH=$PWD/bin:$PATH BUILDKITE_CHECKOUT_ATTEMPTS=1 $PWD/hooks/pre-bootstrap")
    }

    pub fn last_record(&self) -> Value {
        self.scratch.records("log").pop().unwrap()
    }
}
