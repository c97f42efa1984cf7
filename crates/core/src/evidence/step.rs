//! What the host has found out about a job's step.

use serde::{Deserialize, Serialize};

use crate::job::Secret;
use crate::policy::ReviewedSteps;

/// Whether a job is one of the steps that a rule lists.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum StepCheck {
    /// Nobody has looked. The best that a rule with `verify_steps` can then give is
    /// [`Verdict::AllowIfVerified`](crate::decision::Verdict::AllowIfVerified).
    #[default]
    Unchecked,
    /// A person says that it is a step of the file at this path, and of no other, and that its build
    /// added all of its variables.
    Described(String),
    /// A record says that it is no reviewed step.
    Failed,
    /// What was found for each rule. A rule that is not among them is still unchecked.
    Checked(Vec<(ReviewedSteps, StepResult)>),
}

/// What came of looking for a job among the steps of one rule's files.
#[derive(Clone, Debug, PartialEq)]
pub enum StepResult {
    /// The job is this step.
    Found(FoundStep),
    /// It is none of them.
    NotFound {
        /// The step that it is most like, and how it differs. `None` if the files have no step.
        nearest: Option<(StepName, Vec<Difference>)>,
        /// The path of each listed file that is no pipeline, and the reason.
        passed_over: Vec<(String, String)>,
    },
}

/// The step that a job is, and what follows from that for the job's later hooks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FoundStep {
    /// Where it is.
    pub name: StepName,
    /// The job's [strays](crate::decision::Needs::strays), given what this step and the files set.
    pub strays: Vec<String>,
    /// The secrets of the step, and those at the top of its document.
    pub secrets: Vec<Secret>,
}

impl FoundStep {
    /// Whether a job is known to be this step even with these `secrets`. If not, it may be another.
    pub fn covers(&self, secrets: &[Option<Secret>]) -> bool {
        secrets
            .iter()
            .all(|secret| matches!(secret, Some(secret) if self.secrets.contains(secret)))
    }
}

/// Where a step is. The names of the fields are keys of an audit record.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StepName {
    /// The path of its file.
    pub file: String,
    /// Its label as the file has it, or else its key, or else its number, as in `#2`.
    pub name: String,
}

/// One reason why a job is not a certain step. None holds the value of a variable or a setting.
#[derive(Clone, Debug, PartialEq)]
pub enum Difference {
    /// The commands differ.
    Command,
    /// The job's list of plugins is not in the form that Buildkite gives it.
    OddPlugins,
    /// This plugin is only in one of the two, or is there in another version.
    Plugin(Change, String),
    /// The plugins are the same, but in another order.
    PluginOrder,
    /// This plugin differs in this setting.
    PluginSetting(Change, String, String),
    /// They differ in this variable.
    Variable(Change, String),
    /// Only the job has this variable, and a later line of it could pass for a plugin's setting.
    ForgedSetting(String),
    /// The artifact paths differ.
    ArtifactPaths,
    /// Only the job has this secret, or has it as this variable.
    Secret(Secret),
    /// The job's list of secrets is not in the form that the agent gives it.
    OddSecrets,
    /// The keys differ.
    Key(Change),
    /// The job is not one of as many parallel jobs as the step has.
    Parallelism,
    /// The step names another queue than the agent's.
    OtherQueue,
    /// The step's `agents`, or those around it, are in a form that does not tell its queue.
    OddAgents,
    /// The step, its group or this combination of its matrix is skipped.
    Skipped,
    /// The step interpolates this variable, which the agent was not given.
    Withheld(String, Withheld),
    /// Whoever starts a build could choose the address or version of a plugin, with this variable.
    ChosenPlugin(String),
    /// An artifact path that uses this variable, which they can choose too, may lead out of the checkout.
    ChosenPath(String),
    /// The step skips the checkout or passes flags to git with this setting, which the rule does not list.
    UnlistedSetting(String),
    /// The step's matrix is past a limit.
    MatrixTooLarge,
}

/// How a job differs from a step in something that has a name.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Change {
    /// Only the job has it.
    Added,
    /// Both have it, but not alike.
    Changed,
    /// Only the step has it.
    LeftOut,
}

/// Why the agent is not given a variable to interpolate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Withheld {
    /// It is no fact of the build, the rule does not list it, and no listed file sets it.
    Unlisted,
    /// It would be given, but the job does not have it.
    Absent,
    /// It would be given, but its value is not one plain word.
    NotPlain,
    /// Its value is a plain word, but has the name of another variable in it.
    NamesVariable,
    /// Its value is a plain word, but the step uses it in a key, cuts it to no plain word, or puts it
    /// beside a dot to make `..`.
    OddUse,
    /// It is never given, since it would change what the agent itself does.
    Setting,
}

impl StepCheck {
    /// What was found for a rule that lists these steps, if the caller has looked.
    pub fn result_for(&self, wanted: &ReviewedSteps) -> Option<&StepResult> {
        let Self::Checked(results) = self else {
            return None;
        };
        let (_, result) = results.iter().find(|(steps, _)| steps == wanted)?;
        Some(result)
    }

    /// The step that the job was found to be, if it was.
    pub fn found(&self) -> Option<&StepName> {
        let Self::Checked(results) = self else {
            return None;
        };
        results.iter().find_map(|(_, result)| match result {
            StepResult::Found(step) => Some(&step.name),
            StepResult::NotFound { .. } => None,
        })
    }
}
