//! A denial that its reader can act on without seeing the policy.

use buildkite_gate_core::decision::{
    ConditionResult, Decision, Finding, Period, QueueResult, RuleResult,
};
use buildkite_gate_core::job::{Job, var};
use buildkite_gate_core::policy::{Condition, Effect, Fact};

use super::{Explanation, Line, free_text, notes, remedy, rule_names, wording};
use crate::text::quoted;

/// More matching deny rules than this are named, but not explained.
const MOST_EXPLAINED: usize = 5;

pub fn explain(decision: &Decision) -> Explanation {
    let job = decision.job;
    let mut denial = Denial {
        job,
        queue: None,
        lines: Vec::new(),
        notes: Vec::new(),
    };
    let denied_by = decision.rules();
    let refusing = |queue: &&QueueResult| {
        if denied_by.is_empty() {
            !queue.admits()
        } else {
            queue.matching(Effect::Deny).next().is_some()
        }
    };

    let headline = match decision
        .queues
        .iter()
        .find(refusing)
        .filter(|_| !decision.is_wrong_organization())
    {
        None => {
            denial.wrong_organization(decision.policy.organization.as_deref().unwrap_or_default())
        }
        Some(on_queue) => {
            denial.queue = on_queue.queue;
            if decision.queues.len() > 1 {
                denial.note(
                    "The agent listens on several queues, which share its host, so a job has to be allowed on each.",
                );
            }
            if denied_by.is_empty() {
                denial.closest(on_queue);
                "denied: no rule allows this job".to_owned()
            } else {
                on_queue
                    .matching(Effect::Deny)
                    .take(MOST_EXPLAINED)
                    .for_each(|result| denial.deny_rule(result));
                format!("denied by {}", rule_names(&denied_by))
            }
        }
    };
    if job.source.is_empty() {
        denial.note(&notes::no_source());
    }
    let mut reasons = denial.finish();
    reasons.extend(free_text("Contact", decision.policy.contact.as_deref()));
    Explanation {
        headline,
        facts: facts(job),
        reasons,
    }
}

fn facts(job: &Job) -> Vec<Line> {
    let source = if job.source.is_empty() {
        "no source".to_owned()
    } else {
        format!("source {}", quoted(&job.source))
    };
    let (trust, cause) = match (job.creator_is_verified(), job.creator_may_be_the_author()) {
        (true, _) => ("verified", ""),
        (false, false) => ("unverified", ""),
        (false, true) if job.rebuild => ("unverified", ", rebuilt with a named author"),
        (false, true) => ("unverified", ", with a named author"),
    };
    let creator = wording::identity(&job.creator).map_or(format!("nobody ({source})"), |who| {
        format!("{who} ({trust}: {source}{cause})")
    });
    let mut facts = vec![("Creator", creator)];
    facts.extend(wording::identity(&job.approver).map(|who| ("Approver", who)));
    facts.push((
        "Job",
        format!(
            "pipeline {} on {}",
            quoted(&job.pipeline),
            wording::queues(&job.queues)
        ),
    ));
    facts
}

struct Denial<'a> {
    job: &'a Job,
    queue: Option<&'a str>,
    lines: Vec<Line>,
    notes: Vec<String>,
}

impl Denial<'_> {
    fn wrong_organization(&mut self, slug: &str) -> String {
        let actual = match self.job.organization.as_str() {
            "" => format!("the job has no {}", var::ORGANIZATION),
            other => format!("the job is from {}", quoted(other)),
        };
        self.lines.push((
            "Why",
            format!(
                "The policy is for organization {}, but {actual}.",
                quoted(slug)
            ),
        ));
        self.would_work(&[format!("run it in a pipeline of {}", quoted(slug))], "or");
        "denied: the job is not from the policy's organization".to_owned()
    }

    fn deny_rule(&mut self, result: &RuleResult) {
        let rule = result.rule;
        let applies = match result.conditions.as_slice() {
            [] => "applies to every job".to_owned(),
            checks => format!("applies because {}", self.actuals(checks, result)),
        };
        self.lines
            .push(("Why", format!("Rule {} {applies}.", quoted(&rule.name))));

        let mut ways = Vec::new();
        let to_be_excepted = self.unmet(&result.unless, result, "Its exception needs");
        ways.extend((!to_be_excepted.is_empty()).then(|| to_be_excepted.join(" and ")));
        ways.extend(result.conditions.iter().map(remedy::to_avoid));
        ways.extend(
            rule.expires
                .map(|time| format!("wait until the rule expires at {time}")),
        );
        self.would_work(&ways, "or");
        self.finish_rule(result);
    }

    fn closest(&mut self, on_queue: &QueueResult) {
        let Some(result) = closest(on_queue) else {
            self.lines.push((
                "Why",
                "The policy has no allow rule, so it denies every job.".to_owned(),
            ));
            return self.would_work(&[], "and");
        };
        self.lines
            .push(("Closest", format!("rule {}", quoted(&result.rule.name))));
        let mut steps = self.unmet(&result.conditions, result, "It needs");
        if result.shuts_out_fork {
            self.lines
                .push(("Why", "It does not admit forks.".to_owned()));
            self.note(notes::fork(self.job));
            steps.push(
                "have a maintainer push the change to a branch of the repository itself".to_owned(),
            );
        }
        if result.is_excepted() {
            let actuals = self.actuals(&result.unless, result);
            self.lines.push((
                "Why",
                format!("It makes an exception (`unless`), and {actuals}."),
            ));
            steps.extend(result.unless.first().map(remedy::to_avoid));
        }
        match result.period {
            Period::InForce => {}
            Period::Starts(time) => {
                self.lines.push((
                    "Why",
                    format!("The rule is not in force yet: it starts at {time}."),
                ));
                steps.push("wait until then".to_owned());
            }
            Period::Expired(time) => {
                self.lines
                    .push(("Why", format!("The rule expired at {time}.")));
                steps.push("ask the policy's owner to extend it".to_owned());
            }
        }
        // The closest rule may not look at the queue while the one meant for this job does.
        let is_unknown_queue = |check: &ConditionResult| {
            matches!(
                (check.condition, check.finding),
                (Condition::Fact(Fact::Queue, _), Finding::Unknown)
            )
        };
        if on_queue
            .rules
            .iter()
            .any(|result| result.conditions.iter().any(is_unknown_queue))
        {
            self.note(notes::UNKNOWN_QUEUE);
        }
        self.would_work(&steps, "and");
        self.finish_rule(result);
    }

    /// Says why each check that fails does, and returns what would meet them.
    fn unmet(
        &mut self,
        checks: &[ConditionResult],
        result: &RuleResult,
        opening: &str,
    ) -> Vec<String> {
        let mut steps = Vec::new();
        for check in checks.iter().filter(|check| !check.holds()) {
            let actual = match check.finding {
                Finding::Untrusted(doubt) => Some(notes::brief(doubt).to_owned()),
                _ => None,
            };
            let actual = actual.unwrap_or_else(|| wording::actual(check, self.job, self.queue));
            let (demand, key) = (
                wording::demand(check.condition, check.position),
                wording::key(check.condition),
            );
            self.lines.push((
                "Why",
                format!("{opening} {demand} (`{key}`), but {actual}."),
            ));
            self.note_surprises(check, result);
            steps.push(remedy::to_meet(check, self.job, result.rule.switches));
        }
        steps
    }

    fn actuals(&mut self, checks: &[ConditionResult], result: &RuleResult) -> String {
        checks
            .iter()
            .for_each(|check| self.note_surprises(check, result));
        let actual = |check| {
            format!(
                "{} (`{}`)",
                wording::actual(check, self.job, self.queue),
                wording::key(check.condition)
            )
        };
        checks.iter().map(actual).collect::<Vec<_>>().join(", and ")
    }

    fn note_surprises(&mut self, check: &ConditionResult, result: &RuleResult) {
        notes::about(check, self.job, result.rule.switches)
            .into_iter()
            .for_each(|note| self.note(&note));
    }

    fn note(&mut self, note: &str) {
        if self.notes.iter().all(|said| said != note) {
            self.notes.push(note.to_owned());
        }
    }

    fn would_work(&mut self, ways: &[String], conjunction: &str) {
        let mut ways = ways.to_vec();
        ways.dedup();
        let mut text = ways.join(&format!(", {conjunction} "));
        if let Some(first) = text.get_mut(..1) {
            first.make_ascii_uppercase();
        } else {
            text = "Only a change to the policy".to_owned();
        }
        self.lines.push(("Would work", text + "."));
    }

    fn finish_rule(&mut self, result: &RuleResult) {
        self.lines
            .extend(free_text("Message", result.rule.message.as_deref()));
    }

    fn finish(mut self) -> Vec<Line> {
        let after_why = self
            .lines
            .iter()
            .rposition(|line| line.0 == "Why")
            .map_or(0, |index| index + 1);
        self.lines.splice(
            after_why..after_why,
            self.notes.into_iter().map(|note| ("Note", note)),
        );
        self.lines
    }
}

/// The allow rule that was most likely meant for the job.
pub fn closest<'d, 'a>(on_queue: &'d QueueResult<'a>) -> Option<&'d RuleResult<'a>> {
    on_queue
        .rules
        .iter()
        .filter(|result| result.rule.effect == Effect::Allow)
        .min_by_key(|result| distance(result))
}

/// How far an allow rule is from matching. A rule for another place is rarely the one that was
/// meant, and one that only discounts a claim nearly always is.
fn distance(result: &RuleResult) -> u32 {
    const NEAR: u32 = 2;
    let of_check = |check: &ConditionResult| match (check.condition, check.finding) {
        (_, Finding::Holds) => 0,
        (Condition::Fact(Fact::Queue | Fact::Cluster, _), Finding::NoMatch) => 11,
        (
            Condition::Fact(Fact::Pipeline | Fact::PipelineId | Fact::PipelineTeam, _)
            | Condition::Repositories(_),
            Finding::NoMatch,
        ) => 8,
        (condition, Finding::NoMatch) if condition.names_people() => 3,
        (_, Finding::NoMatch) => 4,
        _ => NEAR,
    };
    let obstacles = [
        result.period != Period::InForce,
        result.shuts_out_fork,
        result.is_excepted(),
    ];
    result
        .conditions
        .iter()
        .map(of_check)
        .chain(obstacles.map(|is_there| NEAR * u32::from(is_there)))
        .sum()
}
