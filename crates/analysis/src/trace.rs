//! `check --explain`: what was found for every condition of every rule.

use buildkite_gate_core::decision::{ConditionResult, Decision, Finding, Period, RuleResult};
use buildkite_gate_report::text::quoted;
use buildkite_gate_report::{brief, wording};
use serde::Serialize;

/// What was found for each condition of one rule on one queue. Its fields are keys of `check`'s JSON.
#[derive(Serialize)]
pub struct RuleTrace<'a> {
    rule: &'a str,
    effect: &'static str,
    queue: Option<&'a str>,
    matches: bool,
    conditions: Vec<Step>,
}

#[derive(Serialize)]
struct Step {
    key: String,
    holds: bool,
    detail: String,
}

/// One trace for each rule that the decision kept, queue by queue.
pub fn of<'a>(decision: &Decision<'a>) -> Vec<RuleTrace<'a>> {
    let mut traces = Vec::new();
    for on_queue in &decision.queues {
        traces.extend(on_queue.rules.iter().map(|result| RuleTrace {
            rule: &result.rule.name,
            effect: result.rule.effect.word(),
            queue: on_queue.queue,
            matches: result.matches(),
            conditions: steps(result, decision, on_queue.queue),
        }));
    }
    traces
}

fn steps(result: &RuleResult, decision: &Decision, queue: Option<&str>) -> Vec<Step> {
    let obstacle = |key: &str, detail| Step {
        key: key.to_owned(),
        holds: false,
        detail,
    };
    let step = |check: &ConditionResult, prefix: &str| {
        let mut detail = wording::actual(check, decision.job, decision.evidence, queue);
        match check.finding {
            Finding::Untrusted(doubt) => detail += &format!(", but {}", brief(doubt)),
            Finding::NoMatch => {
                detail += &format!(
                    "; it looks for {}",
                    wording::demand(check.condition, check.position)
                )
            }
            Finding::Holds | Finding::Pending | Finding::Unknown => {}
        }
        Step {
            key: format!("{prefix}{}", wording::key(check.condition)),
            holds: check.holds(),
            detail,
        }
    };
    let mut steps = match result.period {
        Period::InForce => Vec::new(),
        Period::Starts(time) => vec![obstacle("starts", format!("the rule starts at {time}"))],
        Period::Expired(time) => vec![obstacle("expires", format!("the rule expired at {time}"))],
    };
    steps.extend(
        result
            .shuts_out_fork
            .then(|| obstacle("allow_forks", "it is a fork build".to_owned())),
    );
    steps.extend(result.conditions.iter().map(|check| step(check, "")));
    steps.extend(result.unless.iter().map(|check| step(check, "unless.")));
    steps
}

/// The traces as lines: one for each rule, and an indented one for each of its conditions.
pub fn text(decision: &Decision) -> String {
    let mut text = String::new();
    for trace in of(decision) {
        let place = trace
            .queue
            .filter(|_| decision.queues.len() > 1)
            .map(|queue| format!(" on queue {}", quoted(queue)));
        let outcome = if trace.matches {
            "matches"
        } else {
            "does not match"
        };
        text += &format!(
            "{} rule {} {outcome}{}\n",
            trace.effect,
            quoted(trace.rule),
            place.unwrap_or_default()
        );
        for step in trace.conditions {
            text += &format!(
                "  {:<4}{}: {}\n",
                if step.holds { "yes" } else { "no" },
                step.key,
                step.detail
            );
        }
    }
    text
}
