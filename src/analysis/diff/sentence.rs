//! A difference in the policy's own words.

use crate::job::Job;
use crate::policy::{Condition, Effect, Fact, Pattern, Patterns, People, Policy, Rule};
use crate::report::terms;
use crate::text::plain;

/// The people, pipelines and queues that a difference is about.
pub struct Scope {
    /// Matches the jobs in it.
    pub rule: Rule,
    /// Whether it is only a part of what the changed rule covers.
    pub is_part: bool,
}

impl Scope {
    /// The changed rule is `deny` if there is one. `other` is the policy that lacks it.
    pub fn new(job: &Job, allow: &Rule, deny: Option<&Rule>, other: &Policy) -> Self {
        let changed = deny.unwrap_or(allow);
        let namesake = other.rules_that(changed.effect).find(|rule| rule.name == changed.name);
        let mut is_part = false;
        // The patterns that the namesake lacks, if the job is there because of one of them.
        let mut fresh = |list: &Patterns, before: Option<&Patterns>, values: &[String]| {
            let added: Patterns =
                list.iter().filter(|pattern| before.is_some_and(|before| !before.contains(pattern))).cloned().collect();
            let is_hit = added.iter().any(|pattern: &Pattern| values.iter().any(|value| pattern.matches(value)));
            is_part |= is_hit;
            is_hit.then_some(added)
        };

        let mut conditions = Vec::new();
        if let Some(people) = changed.creator() {
            let before = namesake.and_then(Rule::creator);
            let teams = fresh(&people.teams, before.map(|people| &people.teams), &job.creator.teams);
            let users =
                fresh(&people.users, before.map(|people| &people.users), std::slice::from_ref(&job.creator.email));
            conditions.push(Condition::Creator(match (teams, users) {
                (None, None) => people.clone(),
                (teams, users) => {
                    People { teams: teams.unwrap_or_default(), users: users.unwrap_or_default(), ..People::default() }
                }
            }));
        } else {
            conditions.extend(allow.creator().cloned().map(Condition::Creator));
        }
        for (fact, values) in [(Fact::Pipeline, std::slice::from_ref(&job.pipeline)), (Fact::Queue, &job.queues)] {
            let added = changed
                .patterns(fact)
                .and_then(|list| fresh(list, namesake.and_then(|rule| rule.patterns(fact)), values));
            let list = added.or_else(|| changed.patterns(fact).or(allow.patterns(fact)).cloned());
            conditions.extend(list.map(|list| Condition::Fact(fact, list)));
        }
        Self { rule: Rule { effect: Effect::Deny, conditions, ..Rule::default() }, is_part }
    }

    pub fn sentence(&self, allow: &Rule, deny: Option<&Rule>, is_wider: bool) -> String {
        let list =
            |fact, any: &str| self.rule.patterns(fact).map_or(any.to_owned(), |patterns| terms::any_of(patterns));
        let (can, denies) = if is_wider { ("can now", "no longer denies") } else { ("can no longer", "now denies") };
        let terms = terms::of(allow);
        let terms = if terms.is_empty() { String::new() } else { format!(" ({})", terms.join("; ")) };
        let because = match deny {
            None => String::new(),
            // Only the rule that stands for `organization` has no name.
            Some(deny) if deny.name.is_empty() => {
                return format!("jobs of another organization {can} run, because `organization` changed");
            }
            Some(deny) => format!(": rule {} {denies} some such jobs", plain(&deny.name)),
        };
        format!(
            "{} {can} run {} on {}, through rule {}{terms}{because}",
            terms::who(self.rule.creator()),
            list(Fact::Pipeline, "any pipeline"),
            list(Fact::Queue, "any queue"),
            plain(&allow.name)
        )
    }
}
