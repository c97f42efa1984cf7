//! What the job's owner can do about each condition.

use buildkite_gate_core::decision::{ConditionResult, Doubt, Finding};
use buildkite_gate_core::job::{Job, source};
use buildkite_gate_core::policy::{Condition, Fact, People, Switches};

use super::wording::{demand, fact_words, who};
use crate::text::{list, plain};

/// What would make a condition hold that does not.
pub fn to_meet(check: &ConditionResult, job: &Job, switches: Switches) -> String {
    let demand = demand(check.condition, check.position);
    let is_trusted = switches.allow_unverified || job.creator_is_verified();
    let how = match (is_trusted, job.creator_may_be_the_author()) {
        (true, _) => "",
        (false, false) => " from Buildkite's UI or API",
        (false, true) if job.rebuild => {
            " as a new build and not a rebuild, from Buildkite's UI or from the API with no `author`"
        }
        (false, true) => " from Buildkite's UI, or leave `author` out of the API request",
    };
    match check.condition {
        _ if check.finding == Finding::Untrusted(Doubt::StaleSnapshot) => {
            "have whoever runs the agent get buildkite-gate-sync working, and retry".into()
        }
        _ if check.finding == Finding::Untrusted(Doubt::NotAMember) => {
            "leave it to a member of the organization, or if you have just joined, retry after the next sync".into()
        }
        Condition::Access(level) => {
            format!("have someone with {} access to the pipeline start the build{how}", level.word())
        }
        Condition::Creator(people) => format!("have someone {} start the build{how}", someone(people)),
        Condition::Approver(people) => {
            format!("put a block step before this one, and have someone else {} unblock it", someone(people))
        }
        Condition::Ref { .. } if job.is_redirected() => {
            format!("build {demand} itself, with no pull request, test merge or refspec")
        }
        Condition::Ref { .. } => format!("build {demand}"),
        Condition::Fact(Fact::Source, patterns) => {
            format!("start the build {}", list(patterns.iter().map(|word| way_to_start(word.text()).into()), "or"))
        }
        Condition::Fact(Fact::Queue, _) => format!("run the step on {demand}"),
        Condition::Fact(Fact::VariableName, _) | Condition::Env(..) => format!("set {demand}"),
        Condition::Fact(..) | Condition::PullRequest(_) | Condition::Repositories(_) | Condition::Plugins(_) => {
            format!("use {demand}")
        }
    }
}

/// What would stop a condition from holding.
pub fn to_avoid(check: &ConditionResult) -> String {
    match check.condition {
        Condition::Creator(_) | Condition::Access(_) => {
            "have someone whom the rule does not cover start the build".into()
        }
        Condition::Approver(_) => {
            "have someone whom the rule does not cover unblock the build".into()
        }
        Condition::Ref { .. } => "build another branch or tag".into(),
        Condition::PullRequest(true) => "build a branch instead of a pull request".into(),
        Condition::PullRequest(false) => "build it as a pull request".into(),
        Condition::Repositories(_) => "use another pipeline".into(),
        Condition::Plugins(_) => "do without that plugin".into(),
        Condition::Env(name, _) => format!("change or remove {}", plain(name)),
        Condition::Fact(fact, _) => match fact {
            Fact::Queue | Fact::Cluster => format!("use another {}", fact_words(*fact).1),
            Fact::Source | Fact::TriggeredFrom => "start the build in another way".into(),
            Fact::Command => "run another command".into(),
            Fact::VariableName => "remove that variable".into(),
            Fact::Pipeline | Fact::PipelineId | Fact::PipelineTeam => "use another pipeline".into(),
        },
    }
}

fn someone(people: &People) -> String {
    format!("who is {}", who(people))
}

fn way_to_start(word: &str) -> &'static str {
    match word {
        source::WEBHOOK => "with a push (webhook)",
        source::API => "through the API",
        source::UI => "from Buildkite's UI",
        source::TRIGGER => "with a trigger step",
        _ => "on a schedule",
    }
}
