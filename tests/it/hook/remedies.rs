//! A denial's "Would work" does work.

use buildkite_gate_core::decision::{Verdict, decide};
use buildkite_gate_core::evidence::Evidence;
use buildkite_gate_core::job::Plugin;
use buildkite_gate_report::advice;
use fastrand::Rng;
use jiff::Timestamp;

use crate::support::random;
use crate::support::*;

/// A job after a reader has taken some steps.
#[derive(Clone, Debug)]
struct Attempt {
    vars: Vars,
    at: Timestamp,
}

impl Attempt {
    /// With changes as for [`job`].
    fn with(&self, changes: &str) -> Self {
        Self {
            vars: changed(self.vars.clone(), changes),
            at: self.at,
        }
    }

    fn get(&self, name: &str) -> &str {
        self.vars
            .get(&format!("BUILDKITE_{name}"))
            .map_or("", String::as_str)
    }
}

/// The quoted options of a step, each with the words before the first of its run.
fn options(step: &str) -> Vec<(&str, String)> {
    let parts: Vec<&str> = step.split('"').collect();
    let mut noun = "";
    let mut options = Vec::new();
    for pair in parts.chunks_exact(2) {
        if ![", ", " or "].contains(&pair[0]) {
            noun = pair[0].trim_end();
        }
        // A reader picks some value of a pattern.
        options.push((
            noun,
            pair[1]
                .replace('\\', "")
                .replace("{a,ba}", "a")
                .replace(
                    "[!a]*",
                    if noun.ends_with("user") {
                        "[!a]x"
                    } else {
                        "xx"
                    },
                )
                .replace(['*', '?'], "x"),
        ));
    }
    options
}

/// Changes that make a job no pull request's.
const DIRECT: &str = "PULL_REQUEST=false; -PULL_REQUEST_REPO; -PULL_REQUEST_LABELS; -REFSPEC; -PULL_REQUEST_USING_MERGE_REFSPEC; -GITHUB_EVENT";
/// Changes that forget how a build started.
const ANEW: &str = "-BUILD_AUTHOR_EMAIL; -REBUILT_FROM_BUILD_ID; -TRIGGERED_FROM_BUILD_PIPELINE_SLUG; -GITHUB_EVENT";

/// The job after each option of the step. `change` gets the option's noun and value.
fn each(step: &str, job: &Attempt, change: impl Fn(&str, &str) -> String) -> Vec<Attempt> {
    options(step)
        .iter()
        .map(|(noun, value)| job.with(&change(noun, value)))
        .collect()
}

/// The job with each person that the step names, in the variables that start with `prefix`.
fn person(step: &str, job: &Attempt, prefix: &str) -> Vec<Attempt> {
    let stranger = format!("{prefix}_EMAIL=new-{prefix}@example.com; {prefix}_TEAMS=everyone");
    if step.contains("does not cover") {
        return vec![job.with(&stranger)];
    }
    each(step, job, |noun, value| match noun.ends_with("user") {
        true => format!("{stranger}; {prefix}_EMAIL={value}"),
        false => format!("{stranger}:{value}"),
    })
}

/// What the job becomes under each option of a step, read from its words alone.
fn follow(step: &str, job: &Attempt) -> Vec<Attempt> {
    let one = |changes: &str| vec![job.with(changes)];
    let starts = |words: &str| step.starts_with(words);

    if let Some((first, rest)) = step.split_once(" and also ") {
        follow(first, job)
            .iter()
            .flat_map(|job| follow(rest, job))
            .collect()
    } else if let Some((_, how)) = step
        .split_once(" start the build")
        .filter(|_| starts("have someone"))
    {
        let people = person(step, job, "BUILD_CREATOR");
        match how {
            "" => people,
            how => people
                .iter()
                .flat_map(|job| follow(&format!("start a new build{how}"), job))
                .collect(),
        }
    } else if step.contains("unblock") {
        person(step, job, "UNBLOCKER")
    } else if starts("push to the pull request") {
        let pushed = job.with(&format!("{ANEW}; SOURCE=webhook"));
        match job.get("PULL_REQUEST") {
            "false" => follow("build it as a pull request", &pushed),
            _ => vec![pushed],
        }
    } else if starts("name a commit's full id") {
        let plugins: Vec<String> = serde_json::from_str(job.get("PLUGINS")).unwrap();
        let pin =
            |plugin: &String| format!("{}#{}", plugin.split('#').next().unwrap(), "a".repeat(40));
        one(&format!(
            "PLUGINS={}",
            serde_json::json!(Vec::from_iter(plugins.iter().map(pin)))
        ))
    } else if starts("have a maintainer give") {
        each(step, job, |_, label| {
            format!(
                "PULL_REQUEST_LABELS={},{label}",
                job.get("PULL_REQUEST_LABELS")
            )
        })
    } else if starts("have a maintainer take") {
        let labels = job.get("PULL_REQUEST_LABELS").split(',').map(str::trim);
        let kept = labels.filter(|label| !step.contains(&format!("\"{label}\"")));
        one(&format!(
            "PULL_REQUEST_LABELS={}",
            Vec::from_iter(kept).join(",")
        ))
    } else if step.contains("its tag as its branch") {
        match job.get("TAG") {
            "" => one(""),
            tag => one(&format!("BRANCH={tag}")),
        }
    } else if step.contains("the full id") {
        one(&format!("COMMIT={}", "a".repeat(40)))
    } else if starts("upload artifacts only") {
        one("ARTIFACT_PATHS=logs/*")
    } else if starts("start a new build with a trigger step in") {
        each(step, job, |_, slug| {
            format!("{ANEW}; SOURCE=trigger_job; TRIGGERED_FROM_BUILD_PIPELINE_SLUG={slug}")
        })
    } else if starts("start a new build") {
        start_anew(step, job)
    } else if starts("build branch") || starts("build tag") || starts("merge the change") {
        build_ref(step, job)
    } else if starts("have a maintainer push") || step == "build it as a pull request" {
        build_without_fork(step, job)
    } else if starts("do without") {
        drop_plugins(step, job)
    } else if starts("remove") {
        one(&options(step)
            .iter()
            .map(|(_, name)| format!("-${name};"))
            .collect::<String>())
    } else if starts("wait until") {
        vec![Attempt {
            at: step.rsplit(' ').next().unwrap().parse().unwrap(),
            ..job.clone()
        }]
    } else if starts("use repository") || starts("open the pull request from") {
        use_repository(step, job)
    } else if let Some(name) = step.strip_suffix(" to a value that the rule does not list") {
        one(&format!("${}=new", name.strip_prefix("set ").unwrap()))
    } else if starts("set a variable named") {
        each(step, job, |_, name| format!("${name}=new"))
    } else {
        move_elsewhere(step, job)
    }
}

/// Starts a new build in each way that the step names.
fn start_anew(step: &str, job: &Attempt) -> Vec<Attempt> {
    let sources = [
        ("UI", "ui"),
        ("API", "api"),
        ("push", "webhook"),
        ("trigger", "trigger_job"),
    ];
    let named = sources.iter().filter(|(word, _)| step.contains(word));
    named
        .map(|(_, source)| job.with(&format!("{ANEW}; SOURCE={source}")))
        .collect()
}

/// Builds each branch or tag that the step names.
fn build_ref(step: &str, job: &Attempt) -> Vec<Attempt> {
    let direct =
        if step.starts_with("merge") || step.contains(" itself") || step.contains(" from a push") {
            DIRECT
        } else {
            ""
        };
    each(step, job, |noun, name| {
        format!(
            "{direct}; BRANCH={name}; TAG={}",
            if noun.ends_with("tag") { name } else { "" }
        )
    })
}

/// Builds the same change from the pipeline's own repository.
fn build_without_fork(step: &str, job: &Attempt) -> Vec<Attempt> {
    let job = if step.starts_with("build") {
        job.with("PULL_REQUEST=3")
    } else {
        job.clone()
    };
    let mut own = match job.get("PULL_REQUEST") {
        "false" => job.with("-PULL_REQUEST_REPO; -GITHUB_EVENT"),
        _ => job.with(&format!(
            "PULL_REQUEST=3; PULL_REQUEST_REPO={}",
            job.get("REPO")
        )),
    };
    own = if job.get("BRANCH").contains(':') {
        own.with("BRANCH=new")
    } else {
        own
    };
    vec![if job.get("REFSPEC").starts_with("pull/") {
        own.with("-REFSPEC")
    } else {
        own
    }]
}

/// Leaves out the plugins that the step names.
fn drop_plugins(step: &str, job: &Attempt) -> Vec<Attempt> {
    let is_kept = |reference: &String| match Plugin::parse(reference) {
        Some(plugin) if plugin.version.is_empty() => {
            !step.contains(&format!("{}\"", plugin.name()))
        }
        Some(plugin) => !step.contains(&format!("{}#{}\"", plugin.name(), plugin.version)),
        None => !step.contains("an unknown plugin"),
    };
    let mut plugins: Vec<String> = serde_json::from_str(job.get("PLUGINS")).unwrap();
    plugins.retain(is_kept);
    vec![job.with(&format!("PLUGINS={}", serde_json::json!(plugins)))]
}

/// Takes the code from each repository that the step names.
fn use_repository(step: &str, job: &Attempt) -> Vec<Attempt> {
    let variable = if step.starts_with("use") {
        "REPO"
    } else {
        "PULL_REQUEST_REPO"
    };
    each(step, job, |_, name| {
        format!(
            "{variable}={}{name}",
            if name.starts_with(['/', '.']) || name.contains("://") {
                ""
            } else {
                "https://"
            }
        )
    })
}

/// The remaining steps, which change where the job runs or what it builds.
fn move_elsewhere(step: &str, job: &Attempt) -> Vec<Attempt> {
    let variable = [
        ("queue", "AGENT_META_DATA_QUEUE"),
        ("cluster", "CLUSTER_NAME"),
        ("pipeline id", "PIPELINE_ID"),
        ("team", "PIPELINE_TEAMS"),
        ("a pipeline of \"", "ORGANIZATION_SLUG"),
        ("pipeline", "PIPELINE_SLUG"),
    ];
    match (step, variable.iter().find(|(word, _)| step.contains(word))) {
        ("build a branch instead of a pull request", _) => vec![job.with(DIRECT)],
        ("build another branch", _) => vec![job.with("BRANCH=new; TAG=")],
        (_, Some((_, name))) if step.contains("another") => vec![job.with(&format!("{name}=new"))],
        (_, Some((_, name))) => each(step, job, |_, value| format!("{name}={value}")),
        _ => panic!("no reader would know how to {step}"),
    }
}

/// The job after each way of taking all of `steps`.
fn follow_all(steps: &[Vec<String>], vars: &Vars, at: Timestamp) -> Vec<Attempt> {
    let mut attempts = vec![Attempt {
        vars: vars.clone(),
        at,
    }];
    for step in steps {
        let mut next = Vec::new();
        for attempt in &attempts {
            next.extend(
                step.iter()
                    .flat_map(|alternative| follow(alternative, attempt)),
            );
        }
        attempts = next;
    }
    assert!(!attempts.is_empty(), "{steps:?}");
    attempts
}

/// The rules differ only in a few places of long patterns, as those of one pipeline's steps do.
#[test]
fn among_rules_that_resemble_each_other_a_job_is_told_only_what_it_lacks() {
    let faults = [
        ("BRANCH=topic", "merge the change"),
        ("BUILD_CREATOR_TEAMS=dev", "have someone who is in team"),
        ("$DEBUG=1", "remove \"DEBUG\""),
        ("COMMIT=abc", "the full id"),
        ("ARTIFACT_PATHS=/etc", "upload artifacts only"),
    ];
    let mut rng = Rng::with_seed(31);
    for _ in 0..rounds(100) {
        let mut rules = vec!["[[allow]] | anyone = true | queues = 'ci'".to_owned()];
        let mut jobs = Vec::new();
        for number in 0..rng.usize(1..6) {
            let words = " --set a=* --values charts/*/b.yml".repeat(rng.usize(1..12));
            let command = format!("helm upgrade app-{number}{words} && kubectl status deploy/*");
            let mut rule = format!(
                "[[allow]] | teams = 'ops' | repositories = 'github.com/acme/web' | branches = 'main' | \
                queues = 'production' | verify_commit = true | command_patterns = '{command}'"
            );
            let mut changes = format!("COMMAND={}", command.replace('*', "v1"));
            if rng.bool() {
                rule += r#" | plugins = 'docker#v5' | env.BUILDKITE_PLUGINS = '\["docker#v5"\]'"#;
                changes += r#"; PLUGINS=["docker#v5"]"#;
            }
            rules.push(rule);
            jobs.push(changes);
        }
        rng.shuffle(&mut rules);
        let policy = load(&toml(&rules.join(" | ")));

        let count = rng.usize(1..=2);
        let chosen = rng.choose_multiple(faults, count);
        let changes: Vec<&str> = chosen.iter().map(|(change, _)| *change).collect();
        let vars = job(&format!(
            "{}; {}",
            rng.choice(&jobs).unwrap(),
            changes.join("; ")
        ));
        let at = NOW.parse().unwrap();
        let advice = advice::of(&decide(&policy, &read_job(&vars), Evidence::NONE, at).unwrap());
        let steps = advice.steps.concat();
        assert!(
            advice.is_confirmed && steps.len() == count,
            "{changes:?}: {steps:?}"
        );
        for (_, words) in chosen {
            assert!(
                steps.iter().any(|step| step.contains(words)),
                "{changes:?}: {steps:?}"
            );
        }
        for attempt in follow_all(&advice.steps, &vars, at) {
            let verdict = verdict_of(&policy, &attempt.vars, at);
            assert_eq!(verdict, Verdict::AllowIfVerified, "{steps:?}");
        }
    }
}

#[test]
fn the_job_changed_as_a_denial_says_is_admitted() {
    let mut rng = Rng::with_seed(13);
    let (mut denied, mut followed) = (0, 0);
    for _ in 0..rounds(600) {
        let text = toml(&random::rules(&mut rng).concat());
        let policy = load(&text);
        for (vars, at) in (0..10).map(|_| random::any_job(&mut rng)) {
            let job = read_job(&vars);
            let decision = decide(&policy, &job, Evidence::NONE, at).unwrap();
            if decision.verdict() != Verdict::Deny {
                continue;
            }
            denied += 1;
            let advice = advice::of(&decision);
            let alternatives = || advice.steps.iter().flatten();
            let forges = |step: &String| {
                step.contains("BUILDKITE_")
                    && !step.contains("BUILDKITE_SHELL")
                    && !step.contains("BUILDKITE_REFSPEC")
            };
            assert!(!alternatives().any(forges), "{:?}", advice.steps);
            // These take a look at the policy, or a change to it. Other tests have them.
            let needs_policy = |step: &String| {
                step.ends_with("that the rule lists") || step.contains("policy's owner")
            };
            // Whoever is not covered may keep any of the creator's other teams.
            let is_vague = |step: &String| {
                step.contains("does not cover start") && !job.creator.teams.is_empty()
            };
            if !advice.is_confirmed
                || alternatives().any(|step| needs_policy(step) || is_vague(step))
            {
                continue;
            }
            for attempt in follow_all(&advice.steps, &vars, at) {
                // The advice may lead to a rule that verifies, and then the host has the last word.
                assert!(
                    !denies(&policy, &attempt.vars, attempt.at),
                    "{text}\n{vars:?} at {at}\n{:#?}\n{attempt:?}",
                    advice.steps
                );
            }
            followed += 1;
        }
    }
    assert!(
        followed > denied / 4,
        "only {followed} remedies for {denied} denials"
    );
}

const ASK_THE_OWNER: &str = "Would work: Ask the policy's owner about rule";

#[track_caller]
fn would_work(policy: &str, changes: &str, expected: &str) -> Ran {
    Scratch::with(policy, changes)
        .check("")
        .exits(77)
        .says(&format!("Would work: {expected}.\n"))
}

#[test]
fn only_the_host_can_name_its_queue_or_drop_one() {
    let policy = "[[allow]] | teams = 'ops' | queues = 'production'";
    let pin = "Have whoever runs the agent pass `--queue` to the gate, if this agent is for queue \"production\"";
    would_work(policy, "-AGENT_META_DATA_QUEUE", pin);
    let drop = "Have whoever runs the gate keep queue \"production\" apart from the others";
    // The webhook shows these words too.
    would_work(policy, "AGENT_META_DATA_QUEUE=default,production", drop)
        .omits("agent")
        .omits("host");
    would_work(
        policy,
        "AGENT_META_DATA_QUEUE=default",
        "Run the step on queue \"production\"",
    );
}

#[test]
fn a_topic_branch_and_a_fork_are_told_to_merge() {
    let policy = "[[allow]] | anyone = true | branches = 'main'";
    let merge = "Merge the change into branch \"main\", and build the merge";
    would_work(policy, "SOURCE=webhook; BRANCH=topic", merge);
    would_work(policy, "SOURCE=webhook; PULL_REQUEST=7", merge);
}

#[test]
fn a_fork_is_sent_to_the_rule_for_forks_and_not_into_the_repository() {
    let policy = "[[allow]] | anyone = true | [[allow]] | allow_forks = true | approved_by.teams = 'ops' | queues = 'sandbox'";
    let approval =
        "put a block step before this one for someone else who is in team \"ops\" to unblock";
    for queue in ["sandbox", "ci"] {
        let job = format!("SOURCE=webhook; PULL_REQUEST=7; AGENT_META_DATA_QUEUE={queue}");
        Scratch::with(policy, &job)
            .check("")
            .says(&approval[1..])
            .omits("push the change");
    }
}

#[test]
fn nobody_is_told_to_forge_a_variable_of_buildkites() {
    for rules in [
        "[[allow]] | anyone = true | env.BUILDKITE_BUILD_AUTHOR = 'kim'",
        "[[allow]] | anyone = true | env_set = 'BUILDKITE_UNBLOCKER'",
        "[[allow]] | anyone = true | [[deny]] | env.BUILDKITE_BUILD_CREATOR_EMAIL = 'kim@*'",
        "[[allow]] | anyone = true | [[deny]] | env_set = 'BUILDKITE_BUILD_CREATOR_TEAMS'",
    ] {
        Scratch::with(rules, "")
            .check("")
            .exits(77)
            .says(ASK_THE_OWNER);
    }
}

#[test]
fn only_the_owner_can_list_a_command_and_is_told_which() {
    let policy = "[[allow]] | anyone = true | queues = 'ci' | [[allow]] | name = 'deploys' | teams = 'ops' | commands = 'a'";
    would_work(
        policy,
        "LABEL=Deploy web",
        "Have the policy's owner list the command of step \"Deploy web\" (nobody else can). Point the owner to rule \"deploys\" in policy.toml",
    )
    .omits("make deploy");
}

#[test]
fn advice_has_the_words_that_the_person_wrote() {
    let policy =
        "[[allow]] | anyone = true | repositories = '*' | branches = 'main' | verify_commit = true";
    let denial = |changes| Scratch::with(policy, changes).check("").exits(77);
    denial("GIT_SUBMODULES=false")
        .says("Would work: Remove `checkout.submodules`. If this step has to stay");
    denial("$A{}B=1").says("Would work: Remove \"A{}B\".");
}

#[test]
fn what_could_not_be_tried_is_not_claimed() {
    would_work(
        "[[allow]] | anyone = true | branches = 'release/[0-9].[a-c]'",
        "",
        "Merge the change into branch \"release/[0-9].[a-c]\", and build the merge. The rule needs that, but the gate could not try whether it is enough",
    );
}

#[test]
fn advice_gets_past_every_rule() {
    let policy = "[[allow]] | teams = ['dev', 'ops', 'sre'] | branches = 'release/*' | [[deny]] | teams = 'dev'";
    would_work(
        policy,
        "BUILD_CREATOR_TEAMS=qa",
        "Have someone who is in team \"ops\" or \"sre\" start the build; and merge the change into branch \"release/*\", and build the merge",
    );
    would_work(
        "[[allow]] | teams = 'ops' | [[deny]] | env_set = 'LD_*' | [[deny]] | plugins = 'docker'",
        r#"$LD_PRELOAD=a; PLUGINS=["docker"]"#,
        "Remove \"LD_PRELOAD\"; and do without plugin \"github.com/buildkite-plugins/docker-buildkite-plugin\"",
    );
    let hopeless = "[[allow]] | teams = 'sre' | [[deny]] | teams = 'sre'";
    Scratch::with(hopeless, "").check("").says(ASK_THE_OWNER);
    would_work(
        "[[allow]] | anyone = true | env.A = 'secret'",
        "",
        "Set A to a value that the rule lists",
    )
    .omits("secret");
}

#[test]
fn a_denial_tells_of_secret_teams_self_approval_and_both_repositories() {
    let denial = |policy, changes| Scratch::with(policy, changes).check("").exits(77);
    denial(
        "[[allow]] | teams = 'vault'",
        "BUILD_CREATOR_TEAMS=everyone",
    )
    .says("Secret teams never appear");
    let rules = "[[allow]] | name = 'near' | teams = 'ops' | expires = 2020-01-01 | \
        [[allow]] | approved_by.teams = 'ops' | branches = 'release'";
    denial(
        rules,
        "UNBLOCKER_EMAIL=kim@example.com; UNBLOCKER_TEAMS=ops",
    )
    .says("rule \"near\"")
    .says("own build");
    denial(
        "[[allow]] | anyone = true",
        "PULL_REQUEST=7; PULL_REQUEST_REPO=https://u:secret@github.com/stranger/web.git",
    )
    .says("\"github.com/stranger/web\"")
    .says("\"github.com/acme/web\"")
    .omits("secret");
}

#[test]
fn a_denial_states_each_fact_once() {
    let policy = "[[deny]] | users = '*@example.com' | pipelines = 'deploy-*' | queues = 'prod*' | unless.teams = 'sre'";
    let text = Scratch::with(policy, "").check("").exits(77).text;
    for fact in ["kim@example.com", "\"ops\"", "deploy-web", "production"] {
        assert_eq!(text.matches(fact).count(), 1, "{text}");
    }
    Scratch::with(policy, "-BUILD_CREATOR_EMAIL; BUILD_CREATOR_TEAMS=dev")
        .check("")
        .says("a member of team \"dev\"");
}
