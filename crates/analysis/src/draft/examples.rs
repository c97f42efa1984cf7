//! A draft's tests. For each of a few guarded queues, there is a job like the most usual one, and an
//! outsider's job that must not run.

use std::collections::BTreeSet;

use buildkite_gate_core::policy;
use jiff::Timestamp;

use super::people::{People, Who};
use super::refs::RefClass;
use super::terms::Rule;
use super::{Draft, repositories, sounds_sensitive, toml};
use crate::test_runner;

const MAX_TESTED_QUEUES: usize = 2;
const MAX_TRIED_QUEUES: usize = 20;

/// A synthetic job can differ from the real one in a way that matters, so each test is tried first.
pub(super) fn tests(draft: &Draft, rules: &[Rule], policy: &str) -> String {
    let queues = BTreeSet::from_iter(rules.iter().flat_map(|rule| &rule.terms.queues));
    let mut queues = Vec::from_iter(queues);
    queues.sort_by_key(|queue| !sounds_sensitive(queue));
    let of_queue = |queue: &String| {
        let on_queue = rules
            .iter()
            .filter(|rule| rule.terms.queues.contains(queue));
        let (pipeline, usual) = usual_job(on_queue.max_by_key(|rule| rule.jobs())?, &draft.people)?;
        let test = |name: &str, fields: &[(&str, &str)], expect: &str| {
            let name = toml::string(&format!("{name} on {queue}"));
            let job = inline_table(&[&[("pipeline", pipeline), ("queue", queue)], fields].concat());
            let test = format!("\n[[test]]\nname = {name}\njob = {job}\nexpect = \"{expect}\"\n");
            passes(policy, &test).then_some(test)
        };
        let usual = Vec::from_iter(usual.iter().map(|(key, value)| (*key, value.as_str())));
        // With another repository, the job would be refused for that alone.
        let mut outsiders = vec![("branch", "any-branch")];
        outsiders.extend(usual.iter().filter(|(key, _)| *key == "repository"));
        let refused = test("an outsider's branch cannot run", &outsiders, "deny");
        Some((test("the usual job runs", &usual, "allow")?, refused))
    };
    let tried = queues.into_iter().take(MAX_TRIED_QUEUES);
    let mut pairs: Vec<_> = tried.filter_map(of_queue).collect();
    // A queue that lets an outsider in is tested only if there are too few others.
    pairs.sort_by_key(|(_, refused)| refused.is_none());
    pairs.truncate(MAX_TESTED_QUEUES);
    pairs
        .into_iter()
        .map(|(usual, refused)| usual + &refused.unwrap_or_default())
        .collect()
}

type Fields = Vec<(&'static str, String)>;

/// The pipeline and other fields of the rule's largest group. It names only whom the rule names.
fn usual_job<'a>(rule: &Rule<'a>, people: &People) -> Option<(&'a str, Fields)> {
    let (shape, tally) = rule.groups.iter().max_by_key(|(_, tally)| tally.jobs)?;
    let mut fields = vec![
        ("source", shape.source.clone()),
        ("triggered_from", shape.triggered_from.clone()),
    ];
    let mut add =
        |key, value: Option<&String>| fields.extend(value.map(|value| (key, value.clone())));
    add(
        "branch",
        tally.refs.defaults.first().or(tally.refs.others.first()),
    );
    if rule
        .groups
        .iter()
        .any(|(_, other)| !other.refs.defaults.is_subset(&tally.refs.defaults))
    {
        add("default_branch", tally.refs.defaults.first());
    }
    if repositories::of(rule).is_some()
        && let Some(Some(name)) = tally.repositories.first()
    {
        let scheme = if name.starts_with('/') {
            ""
        } else {
            "https://"
        };
        fields.push(("repository", format!("{scheme}{name}")));
    }
    if shape.ref_class == RefClass::Tag {
        fields.push(("tag", "v1.0.0".into()));
    }
    fields.extend(person(
        &rule.terms.creators,
        people,
        ["user", "teams", "roles"],
    ));
    fields.extend(person(
        &rule.terms.approvers,
        people,
        ["approver", "approver_teams", "approver_roles"],
    ));
    // An approval counts only with an email.
    if rule
        .terms
        .approvers
        .as_ref()
        .is_some_and(|who| !who.teams.is_empty())
    {
        fields.push(("approver", "someone".into()));
    }
    Some((&shape.pipeline, fields))
}

fn person(
    who: &Option<Who>,
    people: &People,
    [email, teams, roles]: [&'static str; 3],
) -> Option<(&'static str, String)> {
    let who = who.as_ref()?;
    Some(match who.teams.first() {
        Some(team) if people.is_secret(team) => (roles, format!("secret:{team}")),
        Some(team) => (teams, team.clone()),
        None => (email, who.users.first()?.clone()),
    })
}

fn inline_table(fields: &[(&str, &str)]) -> String {
    let given = fields.iter().filter(|(_, value)| !value.is_empty());
    let pairs = given.map(|(key, value)| format!("{key} = {}", toml::string(value)));
    format!("{{ {} }}", Vec::from_iter(pairs).join(", "))
}

fn passes(policy: &str, test: &str) -> bool {
    let loaded = policy::load(&format!("{policy}{test}"));
    test.is_ascii()
        && loaded
            .is_ok_and(|loaded| test_runner::run(&loaded.policy, Timestamp::now()).failures() == 0)
}
