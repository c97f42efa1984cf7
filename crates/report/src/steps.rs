//! `verify_steps` in words: which step a job is, or how it differs from the nearest. No value of the
//! job's is among them.

use std::slice::from_ref;

use buildkite_gate_core::decision::Decision;
use buildkite_gate_core::evidence::{
    Change, Difference, StepCheck, StepName, StepResult, Withheld,
};
use buildkite_gate_core::job::{Job, settings, var};
use buildkite_gate_core::policy::ReviewedSteps;
use buildkite_gate_core::steps::{MAX_MATRIX_JOBS, checkout_key_for};

use super::{chosen, commit_check, phrase};
use crate::text::{count, list, plain, quoted};

/// More differences than this are counted, but not told.
const MAX_TOLD: usize = 5;

/// `step "Deploy" of ".buildkite/pipeline.yml"`.
pub fn name(step: &StepName) -> String {
    format!("step {} of {}", quoted(&step.name), quoted(&step.file))
}

/// What was found, or is assumed, of the commit and the step of a job that is not denied.
pub(super) fn what_was_checked(decision: &Decision) -> String {
    let job = decision.job;
    let check = &decision.evidence.step;
    let commit = commit_check::actual(job, decision.evidence);
    match (check.found(), decision.rests_on().steps().first()) {
        (Some(step), _) => format!("{commit}, and the job is {}", name(step)),
        (None, Some(wanted)) => format!("{commit}, and {}", actual(wanted, job, check)),
        (None, None) => commit,
    }
}

/// What the condition asks for.
pub(super) fn demand(wanted: &ReviewedSteps) -> String {
    format!("a step of {}", phrase::any_of(&wanted.files))
}

/// What is known of the job.
pub(super) fn actual(wanted: &ReviewedSteps, job: &Job, check: &StepCheck) -> String {
    match (check, check.result_for(wanted)) {
        (_, Some(StepResult::Found(step))) => format!("the job is {}", name(&step.name)),
        (
            _,
            Some(StepResult::NotFound {
                nearest: Some((step, differences)),
                ..
            }),
        ) => {
            format!(
                "the job matches no step there. The nearest is {}: {}",
                name(step),
                of_all(step, differences)
            )
        }
        (_, Some(StepResult::NotFound { nearest: None, .. })) => {
            format!("{} has no such file with a step in it", phrase::commit(job))
        }
        (StepCheck::Described(file), _) if wanted.lists_file(file) => {
            format!(
                "the job is described as a step of {}, with all of its variables added",
                quoted(file)
            )
        }
        (StepCheck::Described(file), _) => {
            format!("the job is described as a step of {}", quoted(file))
        }
        (StepCheck::Failed, _) => "the job was found to be no reviewed step".to_owned(),
        (StepCheck::Unchecked | StepCheck::Checked(_), None) => {
            format!("the job is assumed to be {}", demand(wanted))
        }
    }
}

/// A sentence for each listed file that is no pipeline.
pub(super) fn notes(wanted: &ReviewedSteps, check: &StepCheck) -> Vec<String> {
    let Some(StepResult::NotFound { passed_over, .. }) = check.result_for(wanted) else {
        return Vec::new();
    };
    let mut notes = Vec::new();
    for (path, reason) in passed_over.iter().take(MAX_TOLD) {
        notes.push(format!(
            "{} was passed over, because {}.",
            quoted(path),
            plain(reason)
        ));
    }
    if let Some(others) = passed_over
        .get(MAX_TOLD..)
        .filter(|others| !others.is_empty())
    {
        let paths = others.iter().map(|(path, _)| quoted(path));
        notes.push(format!("Also passed over: {}.", list(paths, "and")));
    }
    notes
}

/// What would work, as an instruction that starts in lower case.
pub(super) fn advice(wanted: &ReviewedSteps, job: &Job, check: &StepCheck) -> String {
    let in_file = |file: &str| format!("merge the step into {file}, and build the merge");
    let (step, differences) = match check.result_for(wanted) {
        Some(StepResult::NotFound {
            nearest: Some(nearest),
            ..
        }) => nearest,
        _ => return in_file(&phrase::any_of(&wanted.files)),
    };
    let file = quoted(&step.file);
    let mut added = Vec::new();
    for difference in differences {
        match difference {
            // With `$$`, the job would be refused again, for having a variable that its step does not.
            Difference::Withheld(name, Withheld::Unlisted)
                if job.variables.get(name).is_some() && !name.starts_with(settings::PREFIX) =>
            {
                return format!(
                    "have the policy's owner list {} in the rule's `env_only`, or set it in the top-level `env` of {file} and merge that",
                    plain(name)
                );
            }
            Difference::Withheld(name, cause) => return for_withheld(&plain(name), *cause, &file),
            Difference::UnlistedSetting(name) => {
                return format!(
                    "take {} out of the step, or have the policy's owner list {name} in the rule's `env_only`",
                    written_as(name)
                );
            }
            Difference::ForgedSetting(name) => return chosen::advice_on_lines(from_ref(name)),
            Difference::Key(Change::Added) if differences.len() == 1 => {
                return format!(
                    "give the step that `key` in {file} and merge that, or take the key out; for generated steps, have the policy's owner list {} in the rule's `env_only`",
                    var::STEP_KEY
                );
            }
            Difference::ChosenPlugin(name) => {
                return format!(
                    "spell the plugin out in {file} and merge that, or have the policy's owner list its exact values in the rule's `env.{}`",
                    plain(name)
                );
            }
            Difference::ChosenPath(name) => {
                return format!(
                    "keep that path within the checkout, with no `/` or `~` at its start, or have the policy's owner list the exact values in the rule's `env.{}`",
                    plain(name)
                );
            }
            Difference::Secret(secret) if differences.len() == 1 => {
                return format!(
                    "put that secret into the step's `secrets` in {file} and merge that, or have the policy's owner list {} in the rule's `env_only`, so that it can be any of the cluster's secrets",
                    in_code(&secret.variable)
                );
            }
            Difference::OddAgents => {
                return format!(
                    "write those `agents` in {file} as a table with one `queue`, as in `agents: {{ queue: NAME }}`"
                );
            }
            Difference::MatrixTooLarge => {
                return format!("split the matrix in {file} into several steps");
            }
            Difference::Variable(Change::Added, name) => added.push(quoted(name)),
            _ => {}
        }
    }
    if added.len() == differences.len() {
        let names = list(added, "and");
        return format!(
            "remove {names} from the build and from the pipeline's settings, or merge that into the `env` \
            of {file}, or have the policy's owner list it in the rule's `env_only`"
        );
    }
    format!(
        "run the step as {file} has it at this commit, or merge the change to that file and build the merge"
    )
}

fn for_withheld(name: &str, cause: Withheld, file: &str) -> String {
    let escape = format!("write `$${name}` in {file}, so that it is read when the step runs");
    match cause {
        Withheld::Unlisted => {
            format!("{escape}, or have the policy's owner list {name} in the rule's `env_only`")
        }
        Withheld::Absent => format!(
            "{escape}, or give it a default, as in `${{{name}:-default}}`, or set it for the build"
        ),
        Withheld::NotPlain => format!(
            "{escape}, or give it a value of only ASCII letters, digits and `_./:@+-`, with no `..` and no leading `-`"
        ),
        Withheld::NamesVariable => format!("start a build in which {name} names no variable"),
        Withheld::OddUse | Withheld::Setting => escape,
    }
}

fn of_all(step: &StepName, differences: &[Difference]) -> String {
    let step = format!("step {}", quoted(&step.name));
    let mut told: Vec<String> = differences
        .iter()
        .take(MAX_TOLD)
        .map(|one| of_one(one, &step))
        .collect();
    if differences.len() > MAX_TOLD {
        told.push(format!(
            "and {}",
            count(differences.len() - MAX_TOLD, "more difference")
        ));
    }
    told.join("; ")
}

fn of_one(difference: &Difference, step: &str) -> String {
    match difference {
        Difference::Command => format!("the command is not that of {step}"),
        Difference::OddPlugins => {
            "the job's plugins are not in the form that Buildkite gives them".to_owned()
        }
        Difference::Plugin(change, plugin) => of_change(
            *change,
            "the job",
            &format!("the plugin {}", plain(plugin)),
            "version",
            step,
        ),
        Difference::PluginOrder => format!("the plugins are in another order than in {step}"),
        Difference::PluginSetting(change, plugin, setting) => of_change(
            *change,
            &format!("the plugin {}", plain(plugin)),
            &in_code(setting),
            "value",
            step,
        ),
        Difference::Variable(change, name) => {
            of_change(*change, "the job", &written_as(name), "value", step)
        }
        Difference::ForgedSetting(name) => chosen::lines(from_ref(name)),
        Difference::ArtifactPaths => format!("the artifact paths are not those of {step}"),
        Difference::OtherQueue => format!("{step} names another queue"),
        Difference::OddAgents => format!("the `agents` of {step} do not tell one queue"),
        Difference::Key(change) => of_change(*change, "the job", "a `key`", "value", step),
        Difference::Parallelism => format!("the `parallelism` is not that of {step}"),
        Difference::ChosenPlugin(name) => format!(
            "{step} takes a plugin's address or version from `${}`, which whoever starts a build can choose",
            plain(name)
        ),
        Difference::ChosenPath(name) => format!(
            "{step} has an artifact path with `${}` in it, which whoever starts a build can choose, and the path may lead out of the checkout",
            plain(name)
        ),
        Difference::Secret(secret) => format!(
            "the job has the secret {} as {}, which {step} does not",
            in_code(&secret.key),
            in_code(&secret.variable)
        ),
        Difference::OddSecrets => {
            "the job's secrets are not in the form that the agent gives them".to_owned()
        }
        Difference::Skipped => format!("{step} is skipped"),
        Difference::Withheld(name, cause) => {
            let why = match cause {
                Withheld::Unlisted => "which no listed file sets and the rule does not list",
                Withheld::Absent => "which the build does not set",
                Withheld::NotPlain => "whose value is not one plain word",
                Withheld::NamesVariable => {
                    "whose value has the name of a variable in it, which a shell could evaluate"
                }
                Withheld::OddUse => "in a key, or in a way that leaves no plain word",
                Withheld::Setting => {
                    "which is never interpolated, since it is a setting of the agent's"
                }
            };
            format!("{step} uses `${}`, {why}", plain(name))
        }
        Difference::UnlistedSetting(name) => {
            format!(
                "{step} has {}, which the rule has to list",
                written_as(name)
            )
        }
        Difference::MatrixTooLarge => {
            format!(
                "the matrix of {step} is past the limit of {MAX_MATRIX_JOBS} jobs, or of 16 MiB for a file's matrices"
            )
        }
    }
}

/// `holder` is the job or one of its plugins, and `aspect` is what can be another of `thing`.
fn of_change(change: Change, holder: &str, thing: &str, aspect: &str, step: &str) -> String {
    match change {
        Change::Added => format!("{holder} has {thing}, which {step} does not"),
        Change::Changed => format!("{holder} has {thing} with another {aspect} than {step}"),
        Change::LeftOut => format!("{holder} lacks {thing}, which {step} has"),
    }
}

/// A variable as a pipeline's author knows it.
pub(super) fn written_as(variable: &str) -> String {
    match checkout_key_for(variable) {
        Some(key) => format!("`checkout.{key}` ({variable})"),
        None => format!("the variable {}", in_code(variable)),
    }
}

/// A name from a job, cut short if it is long.
fn in_code(name: &str) -> String {
    let quoted = quoted(name);
    format!("`{}`", &quoted[1..quoted.len() - 1])
}
