//! A denial that its reader can act on without seeing the policy.
//!
//! Its first lines say what the job was taken to be, and the reasons do not repeat that.

use buildkite_gate_core::decision::{
    ConditionResult, Decision, Doubt, Finding, Period, QueueResult, RuleResult,
};
use buildkite_gate_core::evidence::Evidence;
use buildkite_gate_core::job::Job;
use buildkite_gate_core::job::var;
use buildkite_gate_core::policy::{Condition, Effect, Fact, Safeguard};

use crate::label::{Label, Line, free_text};
use crate::text::{count, list, quoted};
use crate::{closest, notes, pin, rule_names, wording};

/// More matching deny rules than this are named, but not explained.
const MAX_EXPLAINED: usize = 5;
/// More conditions of one rule than this are counted, but not explained.
const MAX_CONDITIONS: usize = 12;

/// Why a job was denied, in parts that are printed in this order.
pub(crate) struct Explained {
    pub headline: String,
    /// The reasons, and then the notes on them. Any advice comes after these.
    pub causes: Vec<Line>,
    /// The rules' messages and the policy's contact.
    pub from_policy: Vec<Line>,
}

/// What has been gathered so far of why a job was denied.
struct Denial<'a> {
    job: &'a Job,
    evidence: &'a Evidence,
    /// The queue whose refusal is explained.
    queue: Option<&'a str>,
    reasons: Vec<Line>,
    notes: Vec<String>,
    messages: Vec<Line>,
}

/// Explains a denial, but for what would work.
pub(crate) fn explain(decision: &Decision) -> Explained {
    let job = decision.job;
    let mut denial = Denial {
        job,
        evidence: decision.evidence,
        queue: None,
        reasons: Vec::new(),
        notes: Vec::new(),
        messages: Vec::new(),
    };
    let headline = denial.explain(decision);
    if job.source.is_empty() {
        denial.note(&notes::no_source());
    }

    let mut causes = denial.reasons;
    causes.extend(denial.notes.into_iter().map(|note| (Label::Note, note)));
    let mut from_policy = denial.messages;
    from_policy.extend(free_text(
        Label::Contact,
        decision.policy.contact.as_deref(),
    ));
    Explained {
        headline,
        causes,
        from_policy,
    }
}

/// What the job was taken to be.
pub(crate) fn facts(job: &Job) -> Vec<Line> {
    let source = match job.source.as_str() {
        "" => "no source".to_owned(),
        word => format!("source {}", quoted(word)),
    };
    let (trust, cause) = match (job.creator_is_verified(), job.creator_may_be_the_author()) {
        (true, _) => ("verified", ""),
        (false, false) => ("unverified", ""),
        (false, true) if job.rebuild => ("unverified", ", rebuilt with a named author"),
        (false, true) => ("unverified", ", with a named author"),
    };
    let creator = match wording::identity(&job.creator) {
        Some(who) => format!("{who} ({trust}: {source}{cause})"),
        None => format!("nobody ({source})"),
    };
    let mut facts = vec![(Label::Creator, creator)];
    facts.extend(wording::identity(&job.approver).map(|who| (Label::Approver, who)));
    facts.push((Label::Job, wording::place(job)));
    facts
}

impl<'a> Denial<'a> {
    /// Gathers the reasons, and returns the headline.
    fn explain(&mut self, decision: &Decision<'a>) -> String {
        let denied_by = decision.rules();
        let refusing = decision.refusing_queue();
        let Some(on_queue) = refusing.filter(|_| !decision.is_wrong_organization()) else {
            self.wrong_organization(decision.policy.organization.as_deref().unwrap_or_default());
            return "denied: the job is not from the policy's organization".to_owned();
        };
        self.queue = on_queue.queue;
        if decision.queues.len() > 1 {
            self.note(notes::SEVERAL_QUEUES);
        }
        if denied_by.is_empty() {
            self.no_allow_rule(on_queue);
            return "denied: no rule allows this job".to_owned();
        }
        for result in on_queue.matching(Effect::Deny).take(MAX_EXPLAINED) {
            self.deny_rule(result);
        }
        format!("denied by {}", rule_names(&denied_by))
    }

    fn wrong_organization(&mut self, wanted: &str) {
        let actual = match self.job.organization_like(wanted) {
            "" => format!("the job has no {}", var::of_organization(wanted)),
            other => format!("the job is from {}", quoted(other)),
        };
        self.why(format!(
            "The policy is for organization {}, but {actual}.",
            quoted(wanted)
        ));
    }

    fn deny_rule(&mut self, result: &RuleResult) {
        let applies = match result.conditions.as_slice() {
            [] => "applies to every job".to_owned(),
            conditions => format!("applies because {}", self.causes(conditions, result)),
        };
        self.why(format!("Rule {} {applies}.", quoted(&result.rule.name)));
        self.unmet(&result.unless, result, "Its exception needs");
        self.messages
            .extend(free_text(Label::Message, result.rule.message.as_deref()));
    }

    fn no_allow_rule(&mut self, on_queue: &QueueResult) {
        let Some(result) = closest(on_queue, self.job) else {
            return self.why("The policy has no allow rule, so it denies every job.".to_owned());
        };
        self.reasons.push((
            Label::Closest,
            format!("rule {}", quoted(&result.rule.name)),
        ));
        self.unmet(&result.conditions, result, "It needs");
        if result.shuts_out_fork {
            self.why("It does not admit forks.".to_owned());
            self.note(&notes::fork(self.job));
        }
        if result.is_excepted() {
            let causes = self.causes(&result.unless, result);
            self.why(format!("It makes an exception (`unless`), and {causes}."));
        }
        match result.period {
            Period::InForce => {}
            Period::Starts(time) => self.why(format!(
                "The rule is not in force yet: it starts at {time}."
            )),
            Period::Expired(time) => self.why(format!("The rule expired at {time}.")),
        }
        self.messages
            .extend(free_text(Label::Message, result.rule.message.as_deref()));

        // The closest rule need not be the one that was meant, and these would stop another too.
        for condition in on_queue.rules.iter().flat_map(|result| &result.conditions) {
            match (condition.condition, condition.finding) {
                (Condition::Fact(Fact::Queue, _), Finding::Unknown) => {
                    self.note(notes::UNKNOWN_QUEUE)
                }
                (_, Finding::Untrusted(Doubt::SelfApproval)) => self.note(notes::SELF_APPROVAL),
                _ => {}
            }
        }
    }

    /// Says why each of `conditions` that fails does.
    fn unmet(&mut self, conditions: &[ConditionResult], result: &RuleResult, opening: &str) {
        let mut unmet = conditions.iter().filter(|condition| !condition.holds());
        for condition in unmet.by_ref().take(MAX_CONDITIONS) {
            let but = match condition.finding {
                Finding::Untrusted(doubt) => format!(", but {}", notes::brief(doubt)),
                _ if self.already_told(condition).is_some() => String::new(),
                _ => format!(
                    ", but {}",
                    wording::actual(condition, self.job, self.evidence, self.queue)
                ),
            };
            let demand = match condition.condition {
                Condition::Safeguard(Safeguard::Commit)
                    if pin::is_about_variables(self.evidence) =>
                {
                    "no variable that it cannot empty".to_owned()
                }
                other => wording::demand(other, condition.position),
            };
            self.why(format!(
                "{opening} {demand} (`{}`){but}.",
                wording::key(condition.condition)
            ));
            self.note_about(condition, result);
        }
        if let more @ 1.. = unmet.count() {
            self.why(format!("{opening} {} too.", count(more, "more thing")));
        }
    }

    /// Says why `conditions`, which count against the job, hold.
    fn causes(&mut self, conditions: &[ConditionResult], result: &RuleResult) -> String {
        let (mut covered, mut causes) = (Vec::new(), Vec::new());
        for condition in conditions.iter().take(MAX_CONDITIONS) {
            let key = wording::key(condition.condition);
            match self.already_told(condition) {
                Some(noun) => covered.push(format!("this {noun} (`{key}`)")),
                None => causes.push(format!(
                    "{} (`{key}`)",
                    wording::actual(condition, self.job, self.evidence, self.queue)
                )),
            }
            self.note_about(condition, result);
        }
        if let more @ 1.. = conditions.len().saturating_sub(MAX_CONDITIONS) {
            causes.push(format!("the job meets {}", count(more, "more condition")));
        }
        if !covered.is_empty() {
            causes.insert(0, format!("it covers {}", list(covered, "and")));
        }
        causes.join(", and ")
    }

    /// The noun for the fact that `condition` looks at, if the denial's first lines show that fact.
    fn already_told(&self, condition: &ConditionResult) -> Option<&'static str> {
        let job = self.job;
        match condition.condition {
            _ if condition.finding == Finding::Unknown => None,
            Condition::Creator(_) => Some("creator"),
            Condition::Approver(_) if wording::identity(&job.approver).is_some() => {
                Some("approver")
            }
            Condition::Fact(Fact::Pipeline, _) => Some("pipeline"),
            Condition::Fact(Fact::Queue, _) if job.queues.len() == 1 => Some("queue"),
            Condition::Fact(Fact::Source, _) => Some("source"),
            _ => None,
        }
    }

    fn why(&mut self, text: String) {
        self.reasons.push((Label::Why, text));
    }

    fn note_about(&mut self, condition: &ConditionResult, result: &RuleResult) {
        for note in notes::about(condition, self.job, self.evidence, result.rule.switches) {
            self.note(&note);
        }
    }

    fn note(&mut self, note: &str) {
        if self.notes.iter().all(|said| said != note) {
            self.notes.push(note.to_owned());
        }
    }
}
