//! The plan as a table: a hook, a rule's key, what is special about the job and the host, and what follows.

use std::collections::BTreeMap;

use buildkite_gate_core::decision::decide;
use buildkite_gate_core::evidence::{Evidence, FoundStep, StepName, StepResult};
use buildkite_gate_core::job::Variables;
use buildkite_gate_core::policy;

use super::*;
use crate::Phase::{Environment, PreBootstrap, PreCheckout, PreCommand};

const COMMIT: &str = "verify_commit = true\nplugins = '*'";
const STEPS: &str = "verify_steps = 'a.yml'";
const ID: &str = "1111111111111111111111111111111111111111";

/// Everything that a row can say of the job, the host and the repository. With none of them, an honest
/// job names its commit on a host that has only the gate's hooks, and every answer is good.
const STATES: [&str; 25] = [
    "audit",
    "head",
    "mirror",
    "other-branch",
    "odd-name",
    "plugin",
    "stray",
    "unclean",
    "bad-commit",
    "no-step",
    "other-default",
    "no-second-hook",
    "no-line",
    "own-lines",
    "checkout-hook",
    "in-checkout",
    "arrived",
    "has-flag",
    "strict",
    "noclobber",
    "no-force",
    "no-local-hooks",
    "no-checkout-phase",
    "other-repository",
    "hosts-own",
];

struct Case {
    job: Job,
    host: HostState,
    is_enforcing: bool,
    commit: CommitCheck,
    has_step: bool,
    clone_is_reviewed: bool,
}

impl Case {
    fn new(phase: Phase, states: &[&str]) -> Self {
        assert!(
            states.iter().all(|state| STATES.contains(state)),
            "{states:?}"
        );
        let mut host = HostState {
            second_hook_fault: states
                .contains(&"no-second-hook")
                .then(|| "no second hook".to_owned()),
            is_in_checkout: states.contains(&"in-checkout"),
            environment_has_line: !states.contains(&"no-line"),
            is_pre_checkout_only_gate: !states.contains(&"own-lines"),
            checkout_hook: states
                .contains(&"checkout-hook")
                .then(|| PinFailure::CheckoutHook("h".to_owned())),
            ..HostState::default()
        };
        host.settings.set("BUILDKITE_GIT_CHECKOUT_FLAGS", "-q -f");
        if states.contains(&"stray") && phase != PreBootstrap {
            host.settings.set("BUILDKITE_NEW", "x");
        }
        for state in states {
            for (name, value) in settings_for(state) {
                host.settings.set(name, value);
            }
        }
        Self {
            job: job_in(states),
            host,
            is_enforcing: !states.contains(&"audit"),
            commit: if states.contains(&"bad-commit") {
                CommitCheck::Failed
            } else {
                CommitCheck::Passed
            },
            has_step: !states.contains(&"no-step"),
            clone_is_reviewed: !states.contains(&"other-default"),
        }
    }

    /// Each step of the plan, as `gather` would follow it.
    fn follow(&self, phase: Phase, key: &str) -> Vec<Next> {
        let text = format!(
            "version = 1\n[[allow]]\nanyone = true\nrepositories = '*'\nbranches = 'main*'\ntags = 'v1'\n{key}"
        );
        let policy = policy::load(&text).unwrap().policy;
        let decision = decide(
            &policy,
            &self.job,
            Evidence::NONE,
            jiff::Timestamp::UNIX_EPOCH,
        )
        .unwrap();
        let needs = decision.needs().unwrap();
        let situation = Situation {
            phase,
            is_enforcing: self.is_enforcing,
            job: &self.job,
            needs: &needs,
            host: &self.host,
        };
        let mut found = Found::default();
        let mut steps = Vec::new();
        loop {
            let next = situation.next(&found);
            assert!(!steps.contains(&next), "it asks for {next:?} twice");
            let is_last = !matches!(next, Next::CheckCommit | Next::CheckStep | Next::CheckClone);
            if next == Next::CheckClone {
                found.clone_is_reviewed = Some(self.clone_is_reviewed);
            } else {
                found.answer = Some(self.answer(&needs));
            }
            steps.push(next);
            if is_last {
                return steps;
            }
        }
    }

    fn answer(&self, needs: &Needs) -> Answer {
        let mut strays = Vec::new();
        if self.job.variables.is_set("BUILDKITE_NEW") {
            strays.push("BUILDKITE_NEW".to_owned());
        }
        let result = if self.has_step {
            let name = StepName {
                file: "a.yml".to_owned(),
                name: "a".to_owned(),
            };
            StepResult::Found(FoundStep {
                name,
                strays,
                secrets: Vec::new(),
            })
        } else {
            StepResult::NotFound {
                nearest: None,
                passed_over: Vec::new(),
            }
        };
        Answer {
            commit: self.commit.clone(),
            step: match needs.steps().first() {
                Some(&wanted) => StepCheck::Checked(vec![(wanted.clone(), result)]),
                None => StepCheck::Unchecked,
            },
            head: self.job.is_at_head().then(|| Tip {
                id: "TIP".to_owned(),
                commit: "TIP".to_owned(),
            }),
        }
    }
}

fn job_in(states: &[&str]) -> Job {
    let mut variables = BTreeMap::from([
        ("PIPELINE_SLUG", "web"),
        ("REPO", "https://h.test/web"),
        ("BRANCH", "main"),
        ("COMMIT", ID),
    ]);
    for state in states {
        variables.extend(match *state {
            "head" => Some(("COMMIT", "HEAD")),
            "mirror" => Some(("GIT_REMOTE_MIRROR_URL", "https://mirror.test/web")),
            "other-branch" => Some(("TAG", "v1")),
            "odd-name" if !states.contains(&"other-branch") => Some(("BRANCH", "main'")),
            "plugin" => Some(("PLUGINS", r#"["h.test/p"]"#)),
            "stray" => Some(("NEW", "x")),
            "unclean" => Some(("CLEAN_CHECKOUT", "false")),
            _ => None,
        });
    }
    let pairs = variables
        .iter()
        .map(|(name, value)| (format!("BUILDKITE_{name}"), (*value).to_owned()));
    Job::new(Variables::new(pairs.collect()).unwrap(), &[]).unwrap()
}

fn settings_for(state: &str) -> &'static [(&'static str, &'static str)] {
    match state {
        "arrived" => &[
            ("BUILDKITE_REFSPEC", "refs/heads/main"),
            ("BUILDKITE_NEW", ""),
        ],
        "has-flag" => &[("BUILDKITE_GIT_CLONE_FLAGS", "-v --no-checkout")],
        "strict" => &[("BUILDKITE_CHECKOUT_OVERRIDE_MODE", "strict")],
        "noclobber" => &[("SHELLOPTS", "errexit:noclobber")],
        "no-force" => &[("BUILDKITE_GIT_CHECKOUT_FLAGS", "-q")],
        "no-local-hooks" => &[("BUILDKITE_LOCAL_HOOKS_ENABLED", "false")],
        "no-checkout-phase" => &[("BUILDKITE_BOOTSTRAP_PHASES", "plugin,command")],
        "other-repository" => &[("BUILDKITE_REPO", "https://h.test/other")],
        "hosts-own" => &[
            ("BUILDKITE_NEW", "own"),
            ("BUILDKITE_CLEAN_CHECKOUT", "true"),
        ],
        _ => &[],
    }
}

fn in_words(next: &Next) -> String {
    match next {
        Next::CheckCommit => "commit".to_owned(),
        Next::CheckStep => "step".to_owned(),
        Next::CheckClone => "clone".to_owned(),
        Next::Fail(_) => "fail".to_owned(),
        Next::Refuse => "refuse".to_owned(),
        Next::Block(failure) => format!("{failure:?}").replace('"', ""),
        Next::Prepare(preparation) | Next::Defer(preparation) => {
            let mut words = "pass".to_owned();
            if let Some(refspec) = &preparation.refspec {
                words += &format!(" <{}>", refspec.replace(ID, "ID"));
            }
            if preparation.adds_clone_flag {
                words += " flag";
            }
            if preparation.stale_hook != StaleHook::Leave {
                words += &format!(" {:?}", preparation.stale_hook);
            }
            for name in &preparation.emptied {
                words += &format!(" {name}=");
            }
            words
        }
    }
}

#[track_caller]
fn plans(phase: Phase, key: &str, rows: &[(&str, &str)]) {
    for (states, expected) in rows {
        let states = Vec::from_iter(states.split_whitespace());
        let steps = Case::new(phase, &states).follow(phase, key);
        let words = Vec::from_iter(steps.iter().map(in_words)).join(", ");
        assert_eq!(words, *expected, "{states:?}");
    }
}

#[test]
fn pre_bootstrap_checks_a_step_and_leaves_a_commit_to_pre_checkout() {
    plans(
        PreBootstrap,
        COMMIT,
        &[
            ("", "pass"),
            ("head plugin stray bad-commit", "pass"),
            ("no-second-hook", "fail"),
            ("no-second-hook audit", "fail"),
            ("hosts-own", "pass"),
            ("unclean", "pass"),
            ("stray hosts-own", "HidesHostsOwn([BUILDKITE_NEW])"),
            (
                "unclean hosts-own audit",
                "HidesHostsOwn([BUILDKITE_CLEAN_CHECKOUT])",
            ),
        ],
    );
    plans(
        PreBootstrap,
        STEPS,
        &[
            ("", "step, pass"),
            ("head plugin stray", "step, pass"),
            ("bad-commit", "step, refuse"),
            ("no-step", "step, refuse"),
            ("no-second-hook", "fail"),
            ("stray hosts-own", "step, HidesHostsOwn([BUILDKITE_NEW])"),
        ],
    );
}

#[test]
fn environment_prepares_the_checkout_and_empties_strays() {
    plans(
        Environment,
        COMMIT,
        &[
            ("", "pass flag"),
            ("head", "pass <refs/heads/main> flag"),
            ("head other-branch", "pass <refs/tags/v1> flag"),
            ("mirror", "pass <ID refs/heads/main> flag"),
            ("head arrived has-flag", "pass"),
            ("head odd-name", "pass flag"),
            ("strict", "pass"),
            ("plugin", "pass flag RemoveNowAndAtEnd"),
            ("plugin no-local-hooks", "pass"),
            ("stray", "pass flag BUILDKITE_NEW="),
            ("stray hosts-own", "pass flag"),
            ("head plugin stray in-checkout", "pass BUILDKITE_NEW="),
            ("head plugin stray no-checkout-phase", "pass BUILDKITE_NEW="),
            ("head plugin stray audit", "pass"),
            ("no-second-hook", "fail"),
        ],
    );
    plans(
        Environment,
        STEPS,
        &[
            ("", "step, pass flag"),
            (
                "head stray",
                "step, pass <TIP refs/heads/main> flag BUILDKITE_NEW=",
            ),
            ("head bad-commit", "step, refuse"),
            ("head no-step", "step, refuse"),
        ],
    );
}

#[test]
fn pre_checkout_checks_the_commit_and_that_the_agent_is_kept_to_it() {
    plans(
        PreCheckout,
        COMMIT,
        &[
            ("", "commit, pass flag Remove"),
            ("no-step", "commit, pass flag Remove"),
            ("bad-commit", "commit, refuse"),
            ("bad-commit audit", "commit, refuse"),
            ("other-repository", "commit, fail"),
            ("has-flag no-force", "commit, pass RemoveAndCommit"),
            ("no-local-hooks strict", "commit, pass"),
            ("checkout-hook strict", "commit, pass RemoveAndCommit"),
            ("checkout-hook head", "commit, CheckoutHook(h)"),
            ("checkout-hook other-branch", "commit, CheckoutHook(h)"),
            ("other-branch has-flag", "commit, pass Remove"),
            ("head has-flag", "commit, pass <refs/heads/main> Remove"),
            ("head odd-name", "commit, OddName"),
            ("odd-name has-flag", "commit, pass Remove"),
            ("head own-lines", "commit, RefspecLost"),
            ("head noclobber", "commit, RefspecLost"),
            ("mirror own-lines", "commit, RefspecLost"),
            ("head own-lines arrived has-flag", "commit, pass Remove"),
            ("head own-lines no-line", "commit, NotInstalled"),
            ("head own-lines no-line audit", "commit, NotInstalled"),
            ("head own-lines audit", "commit, pass"),
            ("stray", "commit, NotEmptied([BUILDKITE_NEW])"),
            ("stray arrived", "commit, pass flag Remove"),
            ("stray audit", "commit, pass"),
        ],
    );
    plans(
        PreCheckout,
        STEPS,
        &[
            ("", "step, pass flag Remove"),
            ("head", "step, pass <TIP refs/heads/main> flag Remove"),
            ("head own-lines arrived", "step, RefspecLost"),
            ("no-step", "step, refuse"),
            ("other-repository", "step, fail"),
            ("stray", "step, NotEmptied([BUILDKITE_NEW])"),
        ],
    );
}

#[test]
fn a_clone_that_may_write_files_has_to_start_on_a_reviewed_branch() {
    plans(
        PreCheckout,
        COMMIT,
        &[
            ("other-default", "commit, pass flag Remove"),
            ("strict", "commit, clone, pass Remove"),
            ("strict other-default", "commit, clone, CloneFlagLost"),
            ("strict other-default audit", "commit, clone, CloneFlagLost"),
            ("strict other-default has-flag", "commit, pass Remove"),
            ("strict other-default no-line", "commit, pass Remove"),
            ("own-lines other-default", "commit, clone, CloneFlagLost"),
            ("own-lines other-default audit", "commit, pass"),
        ],
    );
}

#[test]
fn pre_command_changes_nothing() {
    plans(
        PreCommand,
        COMMIT,
        &[
            ("head plugin stray", "pass"),
            ("no-second-hook", "fail"),
            ("stray no-checkout-phase", "NotEmptied([BUILDKITE_NEW])"),
            ("stray no-checkout-phase arrived", "pass"),
        ],
    );
    plans(
        PreCommand,
        STEPS,
        &[("head", "step, pass"), ("no-step", "step, refuse")],
    );
}

/// What holds in every hook, under either key, for each combination of up to three states.
#[test]
fn no_state_lets_a_job_pass_without_its_check() {
    let mut combinations = vec![Vec::new()];
    for state in STATES {
        for mut states in combinations.clone() {
            if states.len() < 3 {
                states.push(state);
                combinations.push(states);
            }
        }
    }
    for states in &combinations {
        for phase in Phase::ALL {
            let case = Case::new(phase, states);
            holds_throughout(&case, phase, COMMIT, states);
            holds_throughout(&case, phase, STEPS, states);
        }
    }
}

fn holds_throughout(case: &Case, phase: Phase, key: &str, states: &[&str]) {
    let steps = case.follow(phase, key);
    let Some(last @ (Next::Prepare(preparation) | Next::Defer(preparation))) = steps.last() else {
        return;
    };
    let context = format!("{phase:?}, {key}, {states:?}: {steps:?}");
    let is_good = case.commit == CommitCheck::Passed;
    assert!(case.host.second_hook_fault.is_none(), "{context}");
    assert_eq!(
        matches!(last, Next::Defer(_)),
        key != STEPS && phase != PreCheckout,
        "{context}"
    );
    if key == STEPS {
        assert!(
            steps[0] == Next::CheckStep && is_good && case.has_step,
            "{context}"
        );
    } else if phase == PreCheckout {
        assert!(steps[0] == Next::CheckCommit && is_good, "{context}");
    }
    if !case.is_enforcing || [PreBootstrap, PreCommand].contains(&phase) {
        assert_eq!(*preparation, Preparation::default(), "{context}");
    } else if phase == PreCheckout && case.job.is_at_head() {
        let will_be_pinned = preparation.refspec.is_some() && case.host.is_pre_checkout_only_gate;
        assert!(will_be_pinned || states.contains(&"arrived"), "{context}");
    }
}
