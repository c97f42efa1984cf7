//! What would work in place of a denied job.
//!
//! There is one step for each deny rule that matched, and one for each condition that the job fails
//! in the closest allow rule. The steps are then applied to a copy of the job, and the core decides
//! that copy. Steps that turn out not to be enough are not offered.

mod avoid;
mod changed;
mod meet;
mod new_build;
mod step;

use buildkite_gate_core::decision::{Decision, Period, RuleResult};
use buildkite_gate_core::evidence::Evidence;
use buildkite_gate_core::job::Job;
use buildkite_gate_core::policy::pattern::WORK_LIMIT;
use buildkite_gate_core::policy::{Condition, Effect, Fact, Rule, Safeguard};

use super::{closest, rule_names};
use changed::Change;
use step::{Choice, MAX_STEPS, Step, step_name};

/// What the gate has to say to whoever started a denied job.
pub struct Advice {
    /// Every step is needed. Each is a list of alternatives, in words. There is no step if the gate
    /// found none that are enough.
    pub steps: Vec<Vec<String>>,
    /// Whether the core admitted the job as the steps change it. If not, they only say what the
    /// rule needs.
    pub is_confirmed: bool,
}

/// The advice as it stands after "Would work". `policy_file` has to be safe to print.
pub(super) fn words(decision: &Decision, policy_file: &str) -> String {
    let advice = of(decision);
    let rules = rules_in_the_way(decision);
    let place = if rules.is_empty() {
        policy_file.to_owned()
    } else {
        format!("{} in {policy_file}", rule_names(&rules))
    };
    if advice.steps.is_empty() {
        return format!(
            "Ask the policy's owner about {place}. The gate found no change to the job that is enough."
        );
    }

    let steps: Vec<String> = advice.steps.iter().map(|step| step.join(", or ")).collect();
    let mut text = steps.join("; and ") + ".";
    if let Some(first_letter) = text.get_mut(..1) {
        first_letter.make_ascii_uppercase();
    }
    if !advice.is_confirmed {
        text += " The rule needs that, but the gate could not try whether it is enough.";
    }
    if text.contains(meet::OWNER) {
        text += &format!(" Point the owner to {place}.");
    } else if closest_rule(decision).is_some_and(fails_on_a_list) {
        text += &format!(
            " If {} has to stay as it is, ask the policy's owner about {place}.",
            step_name(decision.job)
        );
    }
    text
}

/// The steps for a denied job, with only those alternatives that work.
pub fn of(decision: &Decision) -> Advice {
    let nothing = Advice {
        steps: Vec::new(),
        is_confirmed: false,
    };
    let steps = steps(decision);
    if steps.is_empty() || steps.len() > MAX_STEPS || steps.iter().any(Vec::is_empty) {
        return nothing;
    }
    match try_out(decision, &steps) {
        Tried::NotEnough => nothing,
        Tried::TooMuchWork => Advice {
            steps: steps.iter().map(|choices| step::words(choices)).collect(),
            is_confirmed: false,
        },
        Tried::Enough(working) => {
            let mut changes = working.iter().flatten().flat_map(|choice| &choice.changes);
            Advice {
                is_confirmed: !changes.any(|change| matches!(change, Change::Untried(_))),
                steps: working.iter().map(|choices| step::words(choices)).collect(),
            }
        }
    }
}

enum Tried<'a> {
    /// With only the choices that work.
    Enough(Vec<Step<'a>>),
    NotEnough,
    TooMuchWork,
}

/// Each step keeps only its first choice, but for one step, which keeps all that work with those.
/// So every combination that a reader can pick has been tried.
fn try_out<'a>(decision: &Decision<'a>, steps: &[Step<'a>]) -> Tried<'a> {
    let mut tries_left = changed::affordable_tries(decision);
    let Some(work_limit) = WORK_LIMIT.checked_div(tries_left) else {
        return Tried::TooMuchWork;
    };
    let firsts: Vec<Choice> = steps
        .iter()
        .filter_map(|step| step.first().cloned())
        .collect();
    let mut varied: Vec<usize> = (0..steps.len())
        .filter(|&index| steps[index].len() > 1)
        .collect();
    if varied.is_empty() {
        varied.push(0);
    }

    for index in varied {
        let mut working = Vec::new();
        for choice in steps[index].iter().take(tries_left) {
            tries_left -= 1;
            let mut attempt = firsts.clone();
            attempt[index] = choice.clone();
            let changes: Vec<&Change> = attempt.iter().flat_map(|choice| &choice.changes).collect();
            match changed::is_admitted(decision, &changes, work_limit) {
                Ok(true) => working.push(choice.clone()),
                Ok(false) => {}
                Err(_) => return Tried::TooMuchWork,
            }
        }
        if !working.is_empty() {
            let mut kept: Vec<Step> = firsts.into_iter().map(|first| vec![first]).collect();
            kept[index] = working;
            return Tried::Enough(kept);
        }
    }
    Tried::NotEnough
}

fn steps<'a>(decision: &Decision<'a>) -> Vec<Step<'a>> {
    let job = decision.job;
    if let Some(wanted) = &decision.policy.organization
        && decision.is_wrong_organization()
    {
        return vec![meet::organization(wanted)];
    }
    // If one of the agent's queues admits the job, only the others are in its way.
    if let Some(admitting) = decision.queues.iter().find(|queue| !queue.denies())
        && let Some(queue) = admitting.queue
    {
        return vec![meet::only_queue(queue)];
    }

    let mut steps = Vec::new();
    if let Some(on_queue) = decision.refusing_queue() {
        for deny in on_queue.matching(Effect::Deny).take(MAX_STEPS + 1) {
            let step = around(deny, job, decision.evidence);
            // Two rules may refuse the job for the same thing.
            if !steps.contains(&step) {
                steps.push(step);
            }
        }
    }
    if let Some(allow) = closest_rule(decision) {
        steps.extend(towards(allow, job, decision.evidence));
    }
    steps
}

/// The ways past a deny rule: to miss one of its conditions, to meet its exception, or to wait.
fn around<'a>(deny: &RuleResult<'a>, job: &Job, evidence: &Evidence) -> Step<'a> {
    let mut choices = Vec::new();
    if !deny.unless.is_empty() {
        let steps = meet::steps(&deny.unless, deny.rule, job, evidence);
        // The owner would rather be asked about the rule than about its exception.
        let for_the_job = step::as_one(steps).into_iter();
        choices.extend(for_the_job.filter(|choice| !choice.mentions(meet::OWNER)));
    }
    for condition in deny.conditions.iter().take(MAX_STEPS) {
        choices.extend(avoid::step(condition, deny.rule, job));
    }
    if let Some(time) = deny.rule.expires {
        let words = format!("wait until the rule expires at {time}");
        choices.push(Choice::new(words, vec![Change::Wait(time)]));
    }
    choices
}

/// The steps that make an allow rule match.
fn towards<'a>(allow: &RuleResult<'a>, job: &Job, evidence: &Evidence) -> Vec<Step<'a>> {
    let rule = allow.rule;
    let mut steps = meet::steps(&allow.conditions, rule, job, evidence);
    if allow.is_excepted() {
        let conditions = allow.unless.iter().take(MAX_STEPS);
        steps.push(
            conditions
                .flat_map(|condition| avoid::step(condition, rule, job))
                .collect(),
        );
    }
    // Where the rule names a branch, the step for that takes a fork's code in already.
    let names_ref = rule
        .conditions
        .iter()
        .any(|condition| matches!(condition, Condition::Ref(_)));
    if allow.shuts_out_fork && !names_ref {
        steps.push(avoid::fork());
    }
    match allow.period {
        Period::InForce => {}
        Period::Starts(time) => {
            steps.push(step::only(
                format!("wait until {time}"),
                vec![Change::Wait(time)],
            ));
        }
        Period::Expired(_) => {
            let words = format!("have {} move the rule's `expires`", meet::OWNER);
            steps.push(step::only(words, vec![Change::Renew(&rule.name)]));
        }
    }
    steps
}

/// The allow rule to aim for. There is none if one matches already.
fn closest_rule<'d, 'a>(decision: &'d Decision<'a>) -> Option<&'d RuleResult<'a>> {
    let on_queue = decision.refusing_queue()?;
    if decision.is_wrong_organization() || on_queue.matching(Effect::Allow).next().is_some() {
        return None;
    }
    closest(on_queue, decision.job)
}

fn rules_in_the_way<'a>(decision: &Decision<'a>) -> Vec<&'a Rule> {
    let mut rules = decision.rules();
    rules.extend(closest_rule(decision).map(|result| result.rule));
    rules
}

/// Whether the job has something that the rule's owner could simply add to a list.
fn fails_on_a_list(allow: &RuleResult) -> bool {
    let mut failed = allow.conditions.iter().filter(|result| !result.holds());
    failed.any(|result| {
        matches!(
            result.condition,
            Condition::EnvOnly(_)
                | Condition::Plugins(_)
                | Condition::Repositories(_)
                | Condition::Safeguard(Safeguard::Settings(_))
                | Condition::Fact(Fact::Pipeline | Fact::PipelineId | Fact::PipelineTeam, _)
        )
    })
}
