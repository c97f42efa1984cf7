//! The steps that make a rule's granting conditions hold.

use buildkite_gate_core::decision::{ConditionResult, Doubt, Finding};
use buildkite_gate_core::evidence::{CommitCheck, Evidence};
use buildkite_gate_core::job::{Job, source, var};
use buildkite_gate_core::policy::pattern::Schemes;
use buildkite_gate_core::policy::{
    Condition, Fact, Pattern, People, Refs, RepositoryPattern, Rule, Safeguard,
};

use super::avoid::{self, is_forged_if_changed};
use super::changed::{Change, OTHER, Someone};
use super::new_build;
use super::step::{Choice, MAX_STEPS, Step, only, step_name};
use crate::text::{plain, quoted};
use crate::{chosen, phrase, pin, steps, wording};

/// Whom a step names if no change to the job would do.
pub(super) const OWNER: &str = "the policy's owner";
/// How many patterns of one list are offered.
const MAX_CHOICES: usize = 12;

/// A step for each of `conditions`, which are the granting ones of `rule`, that fails.
pub(super) fn steps<'a>(
    conditions: &[ConditionResult<'a>],
    rule: &Rule,
    job: &Job,
    evidence: &Evidence,
) -> Vec<Step<'a>> {
    let failed = conditions.iter().filter(|result| !result.holds());
    let mut steps: Vec<Step> = Vec::new();
    for result in failed.take(MAX_STEPS + 1) {
        // The step for the creator may have said how to start the build already.
        let mut changes = steps.iter().flatten().flat_map(|choice| &choice.changes);
        let has_source = changes.any(|change| matches!(change, Change::Source(_)));
        if !(has_source && matches!(result.condition, Condition::Fact(Fact::Source, _))) {
            let step = step(result, rule, job, evidence);
            // One variable can fail both `env_only` and the check of settings.
            if !steps.contains(&step) {
                steps.push(step);
            }
        }
    }
    steps
}

fn step<'a>(result: &ConditionResult<'a>, rule: &Rule, job: &Job, evidence: &Evidence) -> Step<'a> {
    let condition = result.condition;
    match result.finding {
        Finding::Untrusted(Doubt::StaleSnapshot) => {
            let words = "have whoever runs the gate get buildkite-gate-sync working, and retry";
            return only(words, vec![Change::Met(condition)]);
        }
        Finding::Untrusted(Doubt::Unverified) => {
            return new_build::start(verifying_sources(rule), job);
        }
        Finding::Untrusted(Doubt::ClaimedPullRequest) => {
            let mut changes = vec![Change::Source(source::WEBHOOK)];
            if !job.pull_request {
                changes.extend([Change::set(var::PULL_REQUEST, "1"), Change::OwnRepository]);
            }
            return only(
                "push to the pull request, so that a webhook reports it",
                changes,
            );
        }
        _ => {}
    }
    match condition {
        Condition::Creator(people) => {
            let who = match result.finding {
                Finding::Untrusted(Doubt::NotAMember) => "have a member of the organization",
                _ => "have someone",
            };
            as_creator(among(people, condition, who, Change::Creator), rule, job)
        }
        Condition::Access(level) => {
            let someone = Someone {
                access: Some(*level),
                teams: job.creator.teams.clone(),
                ..Someone::default()
            };
            let who = format!("have someone with {} access to the pipeline", level.word());
            as_creator(only(who, vec![Change::Creator(someone)]), rule, job)
        }
        Condition::Approver(people) => approver(people, condition, job),
        Condition::Ref(refs) => branch_or_tag(refs, result, job),
        Condition::PullRequest(wanted) => new_build::pull_request(*wanted),
        Condition::Repositories(patterns) => {
            addresses("use repository ", patterns, condition, var::REPO)
        }
        Condition::ForkRepositories(patterns) => {
            let before = "open the pull request from repository ";
            addresses(before, patterns, condition, var::PULL_REQUEST_REPO)
        }
        Condition::PinnedPlugins => {
            let plugins = wording::unpinned_plugins(job);
            let words = format!("name a commit's full id as the version of {plugins}");
            only(words, vec![Change::PinPlugins])
        }
        Condition::Plugins(patterns) => avoid::without_plugins(result, patterns, job),
        Condition::Env(name, patterns) => value(name, patterns, condition, job),
        Condition::EnvOnly(_) | Condition::Safeguard(Safeguard::Settings(_)) => {
            avoid::without_variables(result, job)
        }
        Condition::Safeguard(Safeguard::Commit) => commit(condition, job, evidence),
        Condition::Safeguard(Safeguard::Step(wanted)) => only(
            steps::advice(wanted, job, &evidence.step),
            vec![Change::Met(condition)],
        ),
        Condition::Safeguard(Safeguard::BranchOfTag(_)) => only(
            "start the build with its tag as its branch",
            vec![Change::TagAsBranch],
        ),
        Condition::Safeguard(Safeguard::Forms) => {
            only(chosen::advice_on_forms(job), vec![Change::Met(condition)])
        }
        Condition::Safeguard(Safeguard::Lines { listed, has_steps }) => {
            let names = chosen::forged_settings(job, listed, *has_steps);
            only(
                chosen::advice_on_lines(&names),
                vec![Change::Met(condition)],
            )
        }
        Condition::Safeguard(Safeguard::Artifacts) => only(
            "upload artifacts only from within the checkout",
            vec![Change::set(var::ARTIFACT_PATHS, "")],
        ),
        Condition::Fact(fact, patterns) => self::fact(*fact, patterns, condition, job),
    }
}

fn fact<'a>(fact: Fact, patterns: &[Pattern], condition: &'a Condition, job: &Job) -> Step<'a> {
    let variable = fact.variable();
    let each = Each {
        patterns,
        condition,
    };
    match fact {
        Fact::Command => by_owner("the command", condition, job),
        Fact::Source => {
            let sources = source::ALL.into_iter();
            new_build::start(
                sources.filter(|word| patterns.iter().any(|pattern| pattern.text() == *word)),
                job,
            )
        }
        Fact::TriggeredFrom => each.choices(
            "start a new build with a trigger step in pipeline ",
            "",
            |slug| vec![Change::Source(source::TRIGGER), Change::set(variable, slug)],
        ),
        Fact::Label => each.choices(
            "have a maintainer give the pull request label ",
            ", and push again (a rebuild keeps the old labels)",
            |label| {
                vec![Change::set(
                    variable,
                    &format!("{},{label}", job.labels.join(",")),
                )]
            },
        ),
        Fact::VariableName
            if patterns
                .iter()
                .any(|pattern| is_forged_if_changed(pattern.text())) =>
        {
            Vec::new()
        }
        Fact::VariableName => each.choices("set a variable named ", "", |name| {
            vec![Change::set(name, OTHER)]
        }),
        Fact::Queue => {
            if let Some(own) = wording::listed(patterns, &job.queues).first() {
                return only_queue(own);
            }
            // A job's owner can pick another queue, but only the host can say which it is for.
            let before = if job.queues.is_empty() {
                "have whoever runs the agent pass `--queue` to the gate, if this agent is for queue "
            } else {
                "run the step on queue "
            };
            each.choices(before, "", |queue| vec![Change::set(variable, queue)])
        }
        Fact::Pipeline | Fact::PipelineId | Fact::PipelineTeam | Fact::Cluster => {
            let before = format!("use {} ", wording::noun(fact));
            each.choices(&before, "", |value| vec![Change::set(variable, value)])
        }
    }
}

/// The patterns of one condition, of which any would do.
struct Each<'p, 'a> {
    patterns: &'p [Pattern],
    condition: &'a Condition,
}

impl<'a> Each<'_, 'a> {
    /// A choice for each pattern. `changes` gives the job one value of it.
    fn choices(
        &self,
        before: &str,
        after: &str,
        changes: impl Fn(&str) -> Vec<Change<'a>>,
    ) -> Step<'a> {
        let mut choices = Vec::new();
        for pattern in self.patterns.iter().take(MAX_CHOICES) {
            let changes = match some_value(pattern) {
                Some(value) => changes(&value),
                None => vec![Change::Untried(self.condition)],
            };
            choices.push(Choice::named(
                before,
                &quoted(pattern.text()),
                after,
                changes,
            ));
        }
        choices
    }
}

/// A value that the pattern matches, if putting an `x` for each wildcard gives one.
fn some_value(pattern: &Pattern) -> Option<String> {
    let mut values = pattern
        .outline()
        .into_iter()
        .map(|text| text.replace('*', "x"));
    values.find(|value| pattern.matches(value))
}

/// A choice for each kind of person among `people`. The caller adds what they are to do.
fn among<'a>(
    people: &People,
    condition: &'a Condition,
    who: &str,
    change: fn(Someone) -> Change<'a>,
) -> Step<'a> {
    let mut choices = Vec::new();
    let teams = Each {
        patterns: &people.teams,
        condition,
    };
    choices.extend(
        teams.choices(&format!("{who} who is in team "), "", |team| {
            vec![change(Someone {
                teams: vec![team.to_owned()],
                ..Someone::default()
            })]
        }),
    );
    let users = Each {
        patterns: &people.users,
        condition,
    };
    choices.extend(users.choices(&format!("{who} who is user "), "", |email| {
        vec![change(Someone {
            email: Some(email.to_owned()),
            ..Someone::default()
        })]
    }));
    let maintainers = Each {
        patterns: &people.maintainers,
        condition,
    };
    choices.extend(
        maintainers.choices(&format!("{who} who maintains team "), "", |team| {
            vec![change(Someone {
                maintains: vec![team.to_owned()],
                ..Someone::default()
            })]
        }),
    );
    if people.org_admins {
        let admin = Someone {
            is_admin: true,
            ..Someone::default()
        };
        let words = format!("{who} who is an organization administrator");
        choices.push(Choice::new(words, vec![change(admin)]));
    }
    choices
}

/// Has each of these people start the build, in a way that proves who they are.
fn as_creator<'a>(mut people: Step<'a>, rule: &Rule, job: &Job) -> Step<'a> {
    let needs_proof = !rule.switches.allow_unverified && !job.creator_is_verified();
    for choice in &mut people {
        choice.after = " start the build".to_owned();
        if needs_proof && let Some(word) = verifying_sources(rule).next() {
            choice.after += &format!(" {}", new_build::how_to_start(word, job));
            choice.changes.push(Change::Source(word));
        }
    }
    people
}

fn approver<'a>(people: &People, condition: &'a Condition, job: &Job) -> Step<'a> {
    let (who, action) = if job.approver.email.is_empty() {
        (
            "put a block step before this one for someone else",
            " to unblock",
        )
    } else {
        ("have someone else", " unblock a new build")
    };
    let mut choices = among(people, condition, who, Change::Approver);
    for choice in &mut choices {
        choice.after = action.to_owned();
    }
    choices
}

/// The sources that verify the creator, and that the rule admits.
fn verifying_sources(rule: &Rule) -> impl Iterator<Item = &'static str> {
    source::VERIFIED.into_iter().filter(|word| {
        rule.granting().iter().all(|condition| match condition {
            Condition::Fact(Fact::Source, sources) => {
                sources.iter().any(|source| source.text() == *word)
            }
            _ => true,
        })
    })
}

fn branch_or_tag<'a>(refs: &Refs, result: &ConditionResult<'a>, job: &Job) -> Step<'a> {
    let has_other_code = job.fork || (job.tag.is_empty() && result.finding == Finding::NoMatch);
    let detour = if job.chosen_commit {
        " from a push (and not from a deployment or another such event)"
    } else if job.is_redirected() {
        " itself (with no pull request, test merge or refspec)"
    } else {
        ""
    };
    let (before, after) = if has_other_code {
        ("merge the change into branch ", ", and build the merge")
    } else {
        ("build branch ", detour)
    };
    let is_direct = has_other_code || !detour.is_empty();

    let mut choices = Vec::new();
    if refs.default_branch && !job.default_branch.is_empty() {
        let changes = build(&job.default_branch, "", is_direct);
        choices.push(Choice::named(
            before,
            &quoted(&job.default_branch),
            after,
            changes,
        ));
    }
    let condition = result.condition;
    let branches = Each {
        patterns: &refs.branches,
        condition,
    };
    choices.extend(branches.choices(before, after, |branch| build(branch, "", is_direct)));
    let tags = Each {
        patterns: &refs.tags,
        condition,
    };
    choices.extend(tags.choices("build tag ", detour, |tag| {
        build(tag, tag, !detour.is_empty())
    }));
    choices
}

/// With `is_direct`, the build also stops being of a pull request or a refspec.
fn build<'a>(branch: &str, tag: &str, is_direct: bool) -> Vec<Change<'a>> {
    let mut changes = vec![Change::set(var::BRANCH, branch), Change::set(var::TAG, tag)];
    if is_direct {
        changes.push(Change::Direct);
    }
    changes
}

fn commit<'a>(condition: &'a Condition, job: &Job, evidence: &Evidence) -> Step<'a> {
    let commit = phrase::commit(job);
    let reference = phrase::reference(job);
    let words = match evidence.commit_of(job) {
        CommitCheck::Failed if job.tag.is_empty() => {
            format!("merge {commit} into {reference}, and build the merge")
        }
        CommitCheck::Failed => {
            format!("build the commit that {reference} names, or merge {commit} and tag the merge")
        }
        CommitCheck::NoSuchRef => "build a branch or tag that the repository has".to_owned(),
        CommitCheck::Unpinnable(failure) => pin::advice(failure, job),
        CommitCheck::Malformed => "start the build with the full id of its commit".to_owned(),
        CommitCheck::Impossible | CommitCheck::Unchecked | CommitCheck::Passed => {
            return Vec::new();
        }
    };
    only(words, vec![Change::Met(condition)])
}

/// A choice for each pattern, which sets `variable` to an address of it.
fn addresses<'a>(
    before: &str,
    patterns: &[RepositoryPattern],
    condition: &'a Condition,
    variable: &str,
) -> Step<'a> {
    let mut choices = Vec::new();
    for pattern in patterns.iter().take(MAX_CHOICES) {
        let change = match (some_value(&pattern.name), &pattern.schemes) {
            (None, _) => Change::Untried(condition),
            (Some(name), Schemes::Only(scheme)) => {
                Change::set(variable, &format!("{scheme}://{name}"))
            }
            (Some(path), _) if path.starts_with(['/', '.']) => Change::set(variable, &path),
            (Some(name), _) => Change::set(variable, &format!("https://{name}")),
        };
        choices.push(Choice::named(
            before,
            &quoted(&pattern.to_string()),
            "",
            vec![change],
        ));
    }
    choices
}

/// One entry of `env`. Its values are not shown, since a policy may hold a secret there.
fn value<'a>(name: &str, patterns: &[Pattern], condition: &'a Condition, job: &Job) -> Step<'a> {
    match name {
        var::COMMAND => by_owner("the command", condition, job),
        var::PLUGINS => by_owner("the plugins and settings", condition, job),
        _ if is_forged_if_changed(name) => Vec::new(),
        _ => {
            let change = match patterns.iter().take(MAX_CHOICES).find_map(some_value) {
                Some(value) => Change::set(name, &value),
                None => Change::Untried(condition),
            };
            only(
                format!("set {} to a value that the rule lists", plain(name)),
                vec![change],
            )
        }
    }
}

/// What a step does is its purpose, so nobody is told to have it do something else.
fn by_owner<'a>(what: &str, condition: &'a Condition, job: &Job) -> Step<'a> {
    let words = format!(
        "have {OWNER} list {what} of {} (nobody else can)",
        step_name(job)
    );
    only(words, vec![Change::Met(condition)])
}

pub(super) fn only_queue<'a>(queue: &str) -> Step<'a> {
    let words = format!(
        "have whoever runs the gate keep queue {} apart from the others",
        quoted(queue)
    );
    only(words, vec![Change::set(var::QUEUE, queue)])
}

pub(super) fn organization<'a>(wanted: &str) -> Step<'a> {
    let words = format!("run it in a pipeline of {}", quoted(wanted));
    only(
        words,
        vec![Change::set(var::of_organization(wanted), wanted)],
    )
}
