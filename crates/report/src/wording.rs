//! Each condition in words: what it asks for, and what the job has.

use buildkite_gate_core::decision::{ConditionResult, Finding, plugin_is_listed};
use buildkite_gate_core::evidence::{AccessLevel, Evidence};
use buildkite_gate_core::job::{Job, Person, Plugin, Repository, settings, source, var};
use buildkite_gate_core::policy::keys::Key;
use buildkite_gate_core::policy::pattern::{Matcher, WORK_LIMIT};
use buildkite_gate_core::policy::{
    Condition, Fact, Mode, Pattern, People, PluginPattern, Policy, Position, Rule, Safeguard,
};

use buildkite_gate_core::steps::checkout_key_for;

use super::{chosen, commit_check, steps};
use crate::phrase::{any_of, quoted_noun};
use crate::text::{all_quoted, list, plain, quoted};

/// Buildkite puts every member into this team, so a rule that names it is about them all.
pub const DEFAULT_TEAM: &str = "everyone";

/// The condition's keys in the policy.
pub fn key(condition: &Condition) -> String {
    let keys = |keys: &[(&'static str, bool)], fallback| {
        let present: Vec<_> = keys.iter().filter(|key| key.1).map(|key| key.0).collect();
        if present.is_empty() {
            String::from(fallback)
        } else {
            present.join("/")
        }
    };
    match condition {
        Condition::Creator(people) => keys(
            &[
                ("teams", !people.teams.is_empty()),
                ("users", !people.users.is_empty()),
                ("maintainers", !people.maintainers.is_empty()),
                ("org_admins", people.org_admins),
            ],
            "teams",
        ),
        Condition::Ref(refs) => keys(
            &[
                ("branches", !refs.branches.is_empty()),
                ("tags", !refs.tags.is_empty()),
                ("default_branch", refs.default_branch),
            ],
            "branches",
        ),
        Condition::EnvOnly(_) => "env_only".into(),
        Condition::Safeguard(Safeguard::Step(_)) => "verify_steps".into(),
        Condition::Safeguard(_) => "verify_commit".into(),
        Condition::Approver(_) => "approved_by".into(),
        Condition::Access(_) => "pipeline_access".into(),
        Condition::PullRequest(_) => "pull_request".into(),
        Condition::Repositories(_) => "repositories".into(),
        Condition::Plugins(_) => "plugins".into(),
        Condition::Env(..) => "env".into(),
        Condition::ForkRepositories(_) => "fork_repositories".into(),
        Condition::PinnedPlugins => "pinned_plugins".into(),
        Condition::Fact(Fact::Command, patterns) => keys(
            &[
                ("commands", patterns.iter().any(Pattern::is_literal)),
                (
                    "command_patterns",
                    !patterns.iter().all(Pattern::is_literal),
                ),
            ],
            "commands",
        ),
        Condition::Fact(fact, _) => fact.key().name().into(),
    }
}

/// How a demand on a fact starts.
pub fn noun(fact: Fact) -> &'static str {
    match fact {
        Fact::Pipeline => "pipeline",
        Fact::PipelineId => "pipeline id",
        Fact::PipelineTeam => "a pipeline of team",
        Fact::Queue => "queue",
        Fact::Cluster => "cluster",
        Fact::Source => "source",
        Fact::TriggeredFrom => "a trigger from pipeline",
        Fact::Label => "a pull request with label",
        Fact::Command => "the exact command",
        Fact::VariableName => "a variable named",
    }
}

/// What a condition asks for, such as `queue "a" or "b"`. Those of `env` and `commands` are left
/// out: a policy may hold a secret there.
pub fn demand(condition: &Condition, position: Position) -> String {
    match condition {
        Condition::Creator(people) => format!("a creator who is {}", who(people)),
        Condition::Approver(people) => format!("an approver who is {}", who(people)),
        Condition::Access(level) => {
            format!("a creator with {} access to the pipeline", level.word())
        }
        Condition::Fact(Fact::Command, patterns)
            if patterns.iter().all(Pattern::is_empty) && !patterns.is_empty() =>
        {
            "a step with no command".into()
        }
        Condition::Fact(Fact::Command, _) => format!("a {} that the rule lists", var::COMMAND),
        Condition::Fact(fact, patterns) => format!("{} {}", noun(*fact), any_of(patterns)),
        Condition::Ref(refs) => match (
            either(&[("branch", &refs.branches), ("tag", &refs.tags)]),
            refs.default_branch,
        ) {
            (Some(named), true) => format!("the pipeline's default branch, or {named}"),
            (None, true) => "the pipeline's default branch".into(),
            (Some(named), false) => named,
            (None, false) => "a branch from an empty list".into(),
        },
        Condition::EnvOnly(patterns) => format!("no variable but {}", any_of(patterns)),
        Condition::Safeguard(Safeguard::Commit) => "a commit that is on its branch or tag".into(),
        Condition::Safeguard(Safeguard::Step(wanted)) => steps::demand(wanted),
        Condition::Safeguard(Safeguard::BranchOfTag(listed)) if listed.is_empty() => {
            "a tag's branch to be that tag or the pipeline's default branch".into()
        }
        Condition::Safeguard(Safeguard::BranchOfTag(listed)) => format!(
            "a tag's branch to be that tag, the pipeline's default branch, or {}",
            any_of(listed)
        ),
        Condition::Safeguard(Safeguard::Forms) => {
            "each of Buildkite's own variables in its usual form".into()
        }
        Condition::Safeguard(Safeguard::Lines { .. }) => {
            "no value with a line that could pass for a plugin's setting".into()
        }
        Condition::Safeguard(Safeguard::Artifacts) => {
            "no artifact path outside the checkout".into()
        }
        Condition::Safeguard(Safeguard::Settings(listed)) if listed.is_empty() => {
            "none of the agent's settings".into()
        }
        Condition::Safeguard(Safeguard::Settings(listed)) => {
            format!("none of the agent's settings but {}", any_of(listed))
        }
        Condition::PullRequest(true) => "a pull request".into(),
        Condition::PullRequest(false) => "a build that is not a pull request".into(),
        Condition::Repositories(patterns) => format!("repository {}", addresses(patterns)),
        Condition::ForkRepositories(patterns) => {
            format!("a pull request from fork {}", addresses(patterns))
        }
        Condition::PinnedPlugins => "every plugin at a commit's full id".into(),
        Condition::Plugins(patterns) => {
            let names = addresses(patterns);
            match (position, patterns.is_empty()) {
                (Position::Granting, true) => "no plugins".into(),
                (Position::Granting, false) => format!("every plugin to be {names}"),
                (Position::Refusing, true) => "a plugin from an empty list".into(),
                (Position::Refusing, false) => format!("plugin {names}"),
            }
        }
        Condition::Env(name, _) => format!("a value of {} that the rule lists", plain(name)),
    }
}

pub(crate) fn who(people: &People) -> String {
    let named = either(&[
        ("in team", &people.teams),
        ("user", &people.users),
        ("a maintainer of team", &people.maintainers),
    ]);
    let parts: Vec<_> = named
        .into_iter()
        .chain(
            people
                .org_admins
                .then(|| "an organization administrator".into()),
        )
        .collect();
    if parts.is_empty() {
        "in an empty list".into()
    } else {
        parts.join(", or ")
    }
}

fn either(parts: &[(&str, &Vec<Pattern>)]) -> Option<String> {
    let parts: Vec<_> = parts
        .iter()
        .filter(|part| !part.1.is_empty())
        .map(|(noun, patterns)| format!("{noun} {}", any_of(patterns)))
        .collect();
    (!parts.is_empty()).then(|| parts.join(", or "))
}

fn addresses(patterns: &[impl ToString]) -> String {
    if patterns.is_empty() {
        "from an empty list".into()
    } else {
        list(
            patterns.iter().map(|pattern| quoted(&pattern.to_string())),
            "or",
        )
    }
}

/// What the job has for the fact that a condition looks at. Never the value of a variable that
/// the policy format does not name, nor the command.
pub fn actual(
    check: &ConditionResult,
    job: &Job,
    evidence: &Evidence,
    queue: Option<&str>,
) -> String {
    let listed = if check.holds() {
        "one that the rule lists"
    } else {
        "not one that the rule lists"
    };
    let sets = || {
        format!(
            "it sets {}",
            list(
                offending_variables(check, job).into_iter().map(variable),
                "and"
            )
        )
    };
    // Secret teams stay secret, so a person's entry in the directory is never shown.
    let person = |role, person| match (identity(person), &evidence.directory, check.finding) {
        (None, ..) => format!("it has no {role}"),
        (Some(who), Some(_), Finding::NoMatch) => {
            format!("the {role} is {who}, and the directory adds nothing that fits")
        }
        (Some(who), Some(_), Finding::Unknown) => format!("the {role} is {who}, and may fit"),
        (Some(who), Some(_), _) => {
            format!("the {role} is {who}, who fits by that or by the directory")
        }
        (Some(who), None, _) => format!("the {role} is {who}"),
    };
    match check.condition {
        Condition::Creator(_) => person("creator", &job.creator),
        Condition::Approver(_) => person("approver", &job.approver),
        Condition::Access(_) => match evidence.directory.as_ref().and_then(|facts| facts.access) {
            None => "the creator's access to it is unknown".into(),
            Some(AccessLevel::None) => "the creator has no access to it".into(),
            Some(level) => format!("the creator has {} access to it", level.word()),
        },
        Condition::Ref(refs)
            if job.tag.is_empty() && refs.default_branch && job.branch != job.default_branch =>
        {
            format!(
                "{} and {}",
                is("branch", &job.branch),
                is("default branch", &job.default_branch)
            )
        }
        Condition::Ref(_) if job.tag.is_empty() => is("branch", &job.branch),
        Condition::Ref(_) => format!("it is a build of {}", quoted_noun("tag", &job.tag)),
        Condition::PullRequest(_) if job.pull_request => "it is a pull request".into(),
        Condition::PullRequest(_) => "it is not a pull request".into(),
        Condition::Plugins(_) | Condition::PinnedPlugins if job.plugins.is_empty() => {
            "it uses no plugins".into()
        }
        Condition::PinnedPlugins if check.finding == Finding::Holds => {
            "its plugins are pinned".into()
        }
        Condition::PinnedPlugins => format!("it uses {}", unpinned_plugins(job)),
        Condition::Plugins(patterns) => {
            let mut named = offending_plugins(patterns, check.position, job);
            if named.is_empty() {
                named = job.plugins.iter().collect();
            }
            format!("it uses {}", list(named.into_iter().map(plugin), "and"))
        }
        Condition::Safeguard(Safeguard::Commit) => commit_check::actual(job, evidence),
        Condition::Safeguard(Safeguard::BranchOfTag(_)) => is("branch", &job.branch),
        Condition::Safeguard(Safeguard::Step(wanted)) => steps::actual(wanted, job, &evidence.step),
        Condition::Safeguard(_) if check.holds() => {
            format!("it has {}", demand(check.condition, check.position))
        }
        Condition::Safeguard(Safeguard::Settings(_)) => sets(),
        Condition::Safeguard(Safeguard::Lines { listed, has_steps }) => {
            chosen::lines(&chosen::forged_settings(job, listed, *has_steps))
        }
        Condition::Safeguard(Safeguard::Forms) => chosen::malformed_facts(job),
        Condition::Safeguard(Safeguard::Artifacts) => {
            format!("its {} may lead out of it", var::ARTIFACT_PATHS)
        }
        Condition::EnvOnly(_) if check.holds() => "it sets no other variable".into(),
        Condition::EnvOnly(_) => sets(),
        Condition::Repositories(_) => match &job.repository {
            Some(repository) => is("repository", &with_scheme(repository, &repository.name)),
            None => "the repository is unknown".into(),
        },
        Condition::ForkRepositories(_) => match &job.fork_repository {
            Some(origin) => is("fork", &with_scheme(origin, &origin.name)),
            None if job.fork => "the fork is unknown".into(),
            None => "it is not a fork build".into(),
        },
        Condition::Env(name, _) if job.variables.value(name).is_empty() => {
            format!("{} is empty or not set", plain(name))
        }
        Condition::Env(name, _) => format!("the value of {} is {listed}", plain(name)),
        Condition::Fact(fact, _) => match fact {
            Fact::Pipeline => is("pipeline", &job.pipeline),
            Fact::PipelineId => is("pipeline id", &job.pipeline_id),
            Fact::PipelineTeam => format!("the pipeline is in {}", teams(&job.pipeline_teams)),
            Fact::Queue => queue.map_or("the queue is unknown".into(), |queue| is("queue", queue)),
            Fact::Cluster if job.cluster_name.is_empty() => is("cluster", &job.cluster_id),
            Fact::Cluster => is("cluster", &job.cluster_name),
            Fact::Source => is("source", &job.source),
            Fact::TriggeredFrom if job.source == source::TRIGGER => {
                is("triggering pipeline", &job.triggered_from)
            }
            Fact::TriggeredFrom => "no pipeline triggered it".into(),
            Fact::Label => format!(
                "it has {}",
                several("label", &job.labels).unwrap_or("no label".into())
            ),
            Fact::Command if job.variables.value(var::COMMAND).trim_ascii().is_empty() => {
                "it has no command".into()
            }
            Fact::Command => format!("its {} is {listed}", var::COMMAND),
            Fact::VariableName if check.finding == Finding::Holds => sets(),
            Fact::VariableName => "it sets no such variable".into(),
        },
    }
}

/// Finding every offender takes more work than finding the first, so the lists may be cut short.
const WORK_FOR_A_LIST: usize = WORK_LIMIT / 200;
/// No real job has more teams, queues or labels that one list matches.
const MAX_LISTED: usize = 100;

/// Those of `values` that `patterns` match.
pub(crate) fn listed<'v>(patterns: &[Pattern], values: &'v [String]) -> Vec<&'v String> {
    let mut matcher = Matcher::new(WORK_FOR_A_LIST);
    values
        .iter()
        .filter(|value| matches!(matcher.any(patterns, value), Ok(true)))
        .take(MAX_LISTED)
        .collect()
}

/// The plugins that are unknown, or that `patterns` refuse or fail to admit.
pub(crate) fn offending_plugins<'a>(
    patterns: &[PluginPattern],
    position: Position,
    job: &'a Job,
) -> Vec<&'a Option<Plugin>> {
    let mut matcher = Matcher::new(WORK_FOR_A_LIST);
    let offends_if_listed = position == Position::Refusing;
    let offends = |plugin: &&Option<Plugin>| match plugin {
        Some(plugin) => {
            plugin_is_listed(plugin, patterns, position, &mut matcher).ok()
                == Some(offends_if_listed)
        }
        None => true,
    };
    job.plugins.iter().filter(offends).collect()
}

/// The plugins that fail `pinned_plugins`, in words.
pub(crate) fn unpinned_plugins(job: &Job) -> String {
    let is_unpinned = |plugin: &&Option<Plugin>| !plugin.as_ref().is_some_and(Plugin::is_pinned);
    list(job.plugins.iter().filter(is_unpinned).map(plugin), "and")
}

/// The variables that an `env_set` lists, or that an `env_only` or `verify_commit` does not.
pub(crate) fn offending_variables<'a>(result: &ConditionResult, job: &'a Job) -> Vec<&'a str> {
    let (patterns, offends_if_listed) = match result.condition {
        Condition::Fact(Fact::VariableName, patterns) => (patterns, true),
        Condition::EnvOnly(patterns) | Condition::Safeguard(Safeguard::Settings(patterns)) => {
            (patterns, false)
        }
        _ => return Vec::new(),
    };
    let mut matcher = Matcher::new(WORK_FOR_A_LIST);
    let is_about_settings = matches!(result.condition, Condition::Safeguard(_));
    job.variables
        .names()
        .filter(|name| !is_about_settings || settings::is_setting(name))
        .filter(|name| matcher.any(patterns, name).ok() == Some(offends_if_listed))
        .collect()
}

/// A variable's name, after the step's own key for it if it has one.
fn variable(name: &str) -> String {
    match checkout_key_for(name) {
        Some(key) => format!("`checkout.{key}` ({})", quoted(name)),
        None => quoted(name),
    }
}

fn is(noun: &str, value: &str) -> String {
    if value.is_empty() {
        format!("it has no {noun}")
    } else {
        format!("the {noun} is {}", quoted(value))
    }
}

pub(crate) fn identity(person: &Person) -> Option<String> {
    match (person.email.as_str(), person.teams.is_empty()) {
        ("", true) => None,
        ("", false) => Some(format!("a member of {}", teams(&person.teams))),
        (email, _) => Some(format!("{}, in {}", quoted(email), teams(&person.teams))),
    }
}

fn teams(teams: &[String]) -> String {
    several("team", teams).unwrap_or("no visible team".into())
}

/// `pipeline "a" on queue "b"`.
pub(crate) fn place(job: &Job) -> String {
    let pipeline = quoted(&job.pipeline);
    format!("pipeline {pipeline} on {}", queues(&job.queues))
}

/// `queue "a"`, `queues "a" and "b"`, or `an unknown queue` if there are none.
pub fn queues(queues: &[String]) -> String {
    several("queue", queues).unwrap_or("an unknown queue".into())
}

/// Names the policy's `audit_queues`. `None` if it has none, or if `mode` audits every queue anyway.
pub fn audited_queues(policy: &Policy) -> Option<String> {
    let texts = policy
        .audit_queues
        .iter()
        .map(|queue| queue.text().to_owned());
    several("queue", &Vec::from_iter(texts)).filter(|_| policy.mode == Mode::Enforce)
}

fn several(noun: &str, values: &[String]) -> Option<String> {
    match values {
        [] => None,
        [value] => Some(quoted_noun(noun, value)),
        _ => Some(format!("{noun}s {}", all_quoted(values))),
    }
}

/// A canonical name, behind its scheme if that is not an ordinary one.
pub(crate) fn with_scheme(repository: &Repository, name: &str) -> String {
    match &repository.scheme {
        Some(scheme) => format!("{scheme}://{name}"),
        None => name.to_owned(),
    }
}

pub(crate) fn plugin(plugin: &Option<Plugin>) -> String {
    let Some(plugin) = plugin else {
        return "an unknown plugin".into();
    };
    let name = with_scheme(&plugin.repository, plugin.name());
    match plugin.version.as_str() {
        "" => quoted_noun("plugin", &name),
        version => quoted_noun("plugin", &format!("{name}#{version}")),
    }
}

/// `rule "a"`, or `rules "a" and "b"`.
pub fn rule_names(rules: &[&Rule]) -> String {
    let noun = if rules.len() == 1 { "rule" } else { "rules" };
    format!(
        "{noun} {}",
        list(rules.iter().map(|rule| quoted(&rule.name)), "and")
    )
}
