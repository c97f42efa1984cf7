//! Short ways to write a policy and a job.

use std::collections::BTreeMap;

use buildkite_gate_core::decision::{Decision, Verdict, decide};
use buildkite_gate_core::evidence::Evidence;
use buildkite_gate_core::job::{Job, Variables, secret};
use buildkite_gate_core::policy::{self, Policy};
use jiff::Timestamp;

pub const COMMIT: &str = "0123456789abcdef0123456789abcdef01234567";

/// A pull request from the pipeline's own repository, which its code host reported.
pub const PULL_REQUEST: &str =
    "SOURCE=webhook; PULL_REQUEST=7; PULL_REQUEST_REPO=git@github.com:acme/web.git";

/// A member of ops deploying main from the UI.
const USUAL_JOB: &str = "ORGANIZATION_SLUG=acme; PIPELINE_SLUG=deploy-web; \
    AGENT_META_DATA_QUEUE=production; SOURCE=ui; BRANCH=main; PULL_REQUEST=false; \
    REPO=git@github.com:acme/web.git; COMMAND=make deploy; BUILD_CREATOR_EMAIL=kim@example.com; \
    BUILD_CREATOR_TEAMS=everyone:ops";

pub fn now() -> Timestamp {
    "2030-06-01T00:00:00Z".parse().unwrap()
}

/// A policy, from its lines after `version = 1` with ` | ` between them.
#[track_caller]
pub fn policy(lines: &str) -> Policy {
    let text = format!("version = 1\n{}\n", lines.replace(" | ", "\n"));
    match policy::load(&text) {
        Ok(loaded) => loaded.policy,
        Err(problems) => panic!("{text}\n{problems:#?}"),
    }
}

/// The usual job, changed by each `NAME=value` and `-NAME`, with `; ` between them.
///
/// A name gains `BUILDKITE_` unless it starts with `$`. In a value, `'` stands for `"`.
pub fn job(changes: &str) -> Job {
    let mut variables = BTreeMap::new();
    for change in USUAL_JOB.split("; ").chain(changes.split("; ")) {
        if let Some((name, value)) = change.split_once('=') {
            variables.insert(full_name(name), value.replace('\'', "\""));
        } else if !change.is_empty() {
            variables.remove(&full_name(change.strip_prefix('-').unwrap()));
        }
    }
    let secrets = variables.remove(secret::VARIABLE).unwrap_or_default();
    let variables = Variables::new(variables.into_iter().collect()).unwrap();
    Job::new(variables, &[]).unwrap().with_secrets(&secrets)
}

fn full_name(name: &str) -> String {
    match name.strip_prefix('$') {
        Some(name) => name.to_owned(),
        None => format!("BUILDKITE_{name}"),
    }
}

pub fn decision<'a>(policy: &'a Policy, job: &'a Job, evidence: &'a Evidence) -> Decision<'a> {
    decide(policy, job, evidence, now()).unwrap()
}

/// The verdict for each job, before the host has found anything out.
#[track_caller]
pub fn decides(lines: &str, cases: &[(&str, Verdict)]) {
    decides_by(Evidence::NONE, lines, cases);
}

#[track_caller]
pub fn decides_by(evidence: &Evidence, lines: &str, cases: &[(&str, Verdict)]) {
    let policy = policy(lines);
    for &(changes, expected) in cases {
        assert_eq!(
            decision(&policy, &job(changes), evidence).verdict(),
            expected,
            "{lines}\njob: {changes}\n{evidence:?}"
        );
    }
}
