//! Runs the host's hooks without an agent.

use super::Host;
use super::steps::IN_JOB;
use crate::support::*;

impl Host {
    pub fn doctor(&self) -> Ran {
        self.scratch.run("doctor --hooks-dir hooks")
    }

    pub fn pre_bootstrap(&self, changes: &str) -> Ran {
        self.scratch.write_job(&self.job(changes));
        self.scratch.shell("$PWD/hooks/pre-bootstrap")
    }

    /// Runs the hook as the agent's wrapper does, after `setup`. It prints the refspec that it left.
    pub fn pre_checkout(&self, setup: &str, changes: &str) -> Ran {
        self.wrapped("pre-checkout", setup, changes)
    }

    pub fn wrapped(&self, hook: &str, setup: &str, changes: &str) -> Ran {
        self.scratch.write_job(&self.job(changes));
        let wrapper = format!("#!/bin/sh\n. hooks/{hook}\nprintf %s \"$BUILDKITE_REFSPEC\"\n");
        self.scratch.write_script("wrapper", &wrapper);
        self.scratch.shell(&format!(
            "export BUILDKITE_HOOKS_PATH=$PWD/hooks BUILDKITE_CHECKOUT_ATTEMPTS=1; {setup}\n./wrapper"
        ))
    }

    /// Runs one hook among the job's variables. It prints what it leaves of `BUILDKITE_NEW` and `BUILDKITE_OWN`.
    pub fn among_variables(&self, hook: &str, setup: &str, changes: &str) -> Ran {
        self.scratch.write_job(&self.job(changes));
        self.scratch.shell(&format!(
            "{IN_JOB} BUILDKITE_HOOKS_PATH=$PWD/hooks BUILDKITE_NEW=hunter2 BUILDKITE_OWN=own; {setup}\n\
            . hooks/{hook}; printf '[%s][%s]' \"${{BUILDKITE_NEW?}}\" \"$BUILDKITE_OWN\""
        ))
    }
}
