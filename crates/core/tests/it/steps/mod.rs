//! A job against the steps of some files, which are written as JSON with `'` for `"`.

mod agent;
mod checkout;
mod chosen;
mod comparison;
mod forms;
mod interpolation;
mod matrix;
mod neighbours;
mod plugins;
mod queues;
mod search;
mod secrets;
mod uploads;

use buildkite_gate_core::Error;
use buildkite_gate_core::decision::Verdict;
use buildkite_gate_core::evidence::{
    Change, CommitCheck, Difference, Evidence, FoundStep, StepCheck, StepResult, Withheld,
};
use buildkite_gate_core::policy::Policy;
use buildkite_gate_core::steps::{self, File};

use crate::support::*;
use agent::StandIn;

const RULE: &str = "[[allow]] | anyone = true | repositories = '*' | branches = 'main' | tags = 'v*' | verify_steps = '*.yml'";

/// Some files, and a policy whose one rule lists them.
struct Files {
    files: Vec<File>,
    policy: Policy,
}

/// The files are named `0.yml` and so on. The rule ends with `more`.
fn files(texts: &[&str], more: &str) -> Files {
    Files {
        files: numbered(texts),
        policy: policy(&format!("{RULE} | {more}")),
    }
}

fn numbered(texts: &[&str]) -> Vec<File> {
    let mut files = Vec::new();
    for (number, text) in texts.iter().enumerate() {
        files.push(File {
            path: format!("{number}.yml"),
            bytes: text.replace('\'', "\"").into(),
        });
    }
    files
}

/// One file of several documents.
fn documents(documents: &[&str], more: &str) -> Files {
    files(&[&documents.join("\n")], more)
}

/// One file with these steps, which have commas between them.
fn steps(steps: &str, more: &str) -> Files {
    files(&[&format!("{{'steps': [{steps}]}}")], more)
}

fn step(step: &str) -> Files {
    steps(step, "")
}

fn variable(change: Change, name: &str) -> Difference {
    Difference::Variable(change, name.to_owned())
}

fn withheld(name: &str, cause: Withheld) -> Difference {
    Difference::Withheld(name.to_owned(), cause)
}

impl Files {
    /// Looks for a job whose command is `a`, unless `changes` gives it another.
    fn try_search(&self, changes: &str, agent: &mut StandIn) -> Result<StepResult, Error> {
        let wanted = self.policy.rules[0].reviewed_steps().unwrap();
        steps::find(
            &job(&format!("COMMAND=a; {changes}")),
            COMMIT,
            wanted,
            &self.files,
            agent,
        )
    }

    /// The same. The verdict has to follow from the result, in which no value of the job's may show.
    #[track_caller]
    fn search(&self, changes: &str, agent: &mut StandIn) -> StepResult {
        let result = self.try_search(changes, agent).unwrap();
        assert!(!format!("{result:?}").contains("hunter2"), "{result:?}");
        let wanted = self.policy.rules[0].reviewed_steps().unwrap();
        let evidence = Evidence {
            directory: None,
            commit: CommitCheck::Passed,
            step: StepCheck::Checked(vec![(wanted.clone(), result.clone())]),
        };
        let expected = match result {
            StepResult::Found(_) => Verdict::Allow,
            StepResult::NotFound { .. } => Verdict::Deny,
        };
        let job = job(&format!("COMMAND=a; {changes}"));
        assert_eq!(
            decision(&self.policy, &job, &evidence).verdict(),
            expected,
            "{changes}"
        );
        result
    }

    #[track_caller]
    fn found(&self, changes: &str) -> FoundStep {
        match self.search(changes, &mut StandIn::default()) {
            StepResult::Found(step) => step,
            result => panic!("{changes}: {result:?}"),
        }
    }

    /// The name of the step that a refused job is most like, and how it differs.
    #[track_caller]
    fn nearest(&self, changes: &str) -> (String, Vec<Difference>) {
        match self.search(changes, &mut StandIn::default()) {
            StepResult::NotFound {
                nearest: Some((step, differences)),
                ..
            } => (step.name, differences),
            result => panic!("{changes}: {result:?}"),
        }
    }

    /// The path of each file that is no pipeline, and the reason.
    #[track_caller]
    fn passed_over(&self, changes: &str, agent: &mut StandIn) -> Vec<String> {
        let StepResult::NotFound { passed_over, .. } = self.search(changes, agent) else {
            panic!("{changes}: the job is admitted");
        };
        passed_over
            .iter()
            .map(|(path, reason)| format!("{path}: {reason}"))
            .collect()
    }

    /// The job runs, with all of its variables.
    #[track_caller]
    fn admit(&self, changes: &str) -> &Self {
        self.admit_emptying(changes, &[])
    }

    #[track_caller]
    fn admit_emptying(&self, changes: &str, strays: &[&str]) -> &Self {
        assert_eq!(self.found(changes).strays, strays, "{changes}");
        self
    }

    /// The job is denied, and differs from the nearest step in just this.
    #[track_caller]
    fn refuse(&self, changes: &str, difference: Difference) -> &Self {
        self.refuse_for(changes, &[difference])
    }

    #[track_caller]
    fn refuse_for(&self, changes: &str, differences: &[Difference]) -> &Self {
        assert_eq!(self.nearest(changes).1, differences, "{changes}");
        self
    }

    #[track_caller]
    fn have_no_step(&self) {
        let result = self.search("", &mut StandIn::default());
        assert!(
            matches!(result, StepResult::NotFound { nearest: None, .. }),
            "{result:?}"
        );
    }
}
