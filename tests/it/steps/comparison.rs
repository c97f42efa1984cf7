//! A job against the steps of some files, in the core, with a stand-in for the agent.

use buildkite_gate_core::Error;
use buildkite_gate_core::decision::decide;
use buildkite_gate_core::evidence::{CommitCheck, Evidence, StepCheck, StepResult};
use buildkite_gate_core::steps::{self, Agent, Environment, File, Rendering};
use buildkite_gate_report::Explanation;
use fastrand::Rng;
use serde_json::{Value, json};

use crate::random::pick;
use crate::support::*;

const DOCKER: &str = "github.com/buildkite-plugins/docker-buildkite-plugin#v5";
const COMMIT: &str = "0123456789abcdef0123456789abcdef01234567";

/// Prints a JSON file as it is, but for each `${NAME}`, `${NAME?}` and `${NAME:-blue}` that it is given.
#[derive(Default)]
struct StandIn {
    given: Vec<String>,
    paths: Vec<String>,
    /// Whether it prints each line twice without interpolation, and a missing variable as nothing.
    prints_twice: bool,
}

impl Agent for StandIn {
    fn render(&mut self, file: &File, variables: Option<&Environment>) -> Result<Rendering, Error> {
        let mut text = String::from_utf8(file.bytes.clone()).unwrap();
        for (name, value) in variables.into_iter().flatten() {
            text = text
                .replace(&format!("${{{name}}}"), value)
                .replace(&format!("${{{name}?}}"), value)
                .replace(&format!("${{{name}:-blue}}"), value);
            self.given.push(name.clone());
        }
        if variables.is_some() {
            text = text
                .replace("${X:-blue}", "blue")
                .replace("${Y:-blue}", "blue");
        }
        if self.prints_twice && variables.is_none() {
            text = text.lines().map(|line| line.repeat(2)).collect();
        } else if self.prints_twice {
            text = text.replace("${DIR}", "");
        }
        self.paths.push(file.path.clone());
        Ok(Rendering::Json(text))
    }
}

/// Some files, named `0.yml` and so on, and more keys for the rule that lists them.
struct Files(Vec<File>, String);

fn files(documents: &[Value], more: &str) -> Files {
    let mut files = Vec::new();
    for (number, document) in documents.iter().enumerate() {
        files.push(File {
            path: format!("{number}.yml"),
            bytes: document.to_string().into(),
        });
    }
    Files(files, more.to_owned())
}

/// One file of several documents.
fn documents(documents: &[Value], more: &str) -> Files {
    let lines: Vec<_> = documents.iter().map(Value::to_string).collect();
    let file = File {
        path: "0.yml".into(),
        bytes: lines.join("\n").into(),
    };
    Files(vec![file], more.to_owned())
}

fn step(step: Value) -> Files {
    files(&[json!({"steps": [step]})], "")
}

impl Files {
    /// Whether the job is found, and the explanation.
    fn search(&self, changes: &str, agent: &mut StandIn) -> (bool, String) {
        let rule = "[[allow]] | anyone = true | repositories = '*' | branches = 'main' | tags = 'v*' | verify_steps = '*.yml'";
        let policy = load(&toml(&format!("{rule} | {}", self.1)));
        let wanted = policy.rules[0].reviewed_steps().unwrap();
        let job = read_job(&job(&format!("COMMAND=a; {changes}")));
        let result = steps::find(&job, COMMIT, wanted, &self.0, agent).unwrap();
        let is_found = matches!(result, StepResult::Found(_));
        let evidence = Evidence {
            directory: None,
            commit: CommitCheck::Passed,
            step: StepCheck::Checked(vec![(wanted.clone(), result)]),
        };
        let text = Explanation::of(
            &decide(&policy, &job, &evidence, NOW.parse().unwrap()).unwrap(),
            "policy.toml",
        )
        .text();
        assert!(!text.contains("hunter2"), "{text}");
        (is_found, text)
    }

    #[track_caller]
    fn admit(&self, changes: &str) -> &Self {
        let (is_found, text) = self.search(changes, &mut StandIn::default());
        assert!(is_found && text.contains("allowed"), "{changes}: {text}");
        self
    }

    #[track_caller]
    fn refuse(&self, changes: &str, words: &str) -> &Self {
        let (is_found, text) = self.search(changes, &mut StandIn::default());
        assert!(
            !is_found && text.contains("denied") && text.contains(words),
            "{changes}: {text}"
        );
        self
    }
}

#[test]
fn nothing_is_added_changed_or_left_out() {
    let honest = "$A=1; ARTIFACT_PATHS=logs/*";
    let with = |more: &str| format!("{honest}; {more}");
    step(json!({"label": "Deploy", "command": "a", "env": {"A": "1"}, "artifact_paths": "logs/*"}))
        .admit(honest)
        .admit(&with("$CI=true; SOMETHING_NEW=1; PLUGINS=[]"))
        .refuse(
            &with("COMMAND=a hunter2"),
            "the command is not that of step \"Deploy\"",
        )
        .refuse(&with("COMMAND=a\n"), "the command")
        .refuse(&with("$A=hunter2"), "`A` with another value")
        .refuse(&with("-$A"), "lacks the variable `A`")
        .refuse(
            &with("$BASH_ENV=hunter2"),
            "has the variable `BASH_ENV`, which step \"Deploy\" does not",
        )
        .refuse(&with("$B="), "`B`")
        .refuse(&with("$BUILDKITEX=1"), "`BUILDKITEX`")
        .refuse(
            &with("PLUGIN_DOCKER_IMAGE=hunter2"),
            "BUILDKITE_PLUGIN_DOCKER_IMAGE",
        )
        .refuse(&with("ARTIFACT_PATHS=/hunter2"), "artifact paths")
        .refuse(&with("-ARTIFACT_PATHS"), "artifact paths")
        .refuse(
            &with(r#"PLUGINS=["https://u:hunter2@h.test/p#hunter2"]"#),
            "the plugin h.test/p",
        );
}

#[test]
fn a_plugins_settings_are_compared_as_data() {
    let plugins = |settings: &str| {
        format!(r#"COMMAND=; PLUGINS=[{{"{DOCKER}": {settings}}}, {{"./b": null}}]"#)
    };
    let list = |items: &str| {
        format!(
            "COMMAND=; PLUGINS={}",
            items.replace(
                'D',
                &format!(r#""{DOCKER}": {{"image": "a", "n": [1, true]}}"#)
            )
        )
    };
    step(json!({"label": "Deploy", "plugins": [{DOCKER: {"image": "a", "n": [1, true]}}, {"./b": null}]}))
        .admit(&plugins(r#"{ "n": [1,true], "image": "\u0061" }"#))
        .admit(&list(r#"[{D}, "./b"]"#))
        .admit(&list(r#"[{D}, {"./b": {}}]"#))
        .refuse(
            &plugins(r#"{"image": "a", "n": [1, true], "privileged": "hunter2"}"#),
            "the plugin docker has `privileged`, which step \"Deploy\" does not",
        )
        .refuse(&plugins(r#"{"image": "a", "n": [true, 1]}"#), "`n` with another value")
        .refuse(&plugins(r#"{"image": "a", "n": ["1", true]}"#), "`n` with another value")
        .refuse(&plugins(r#"{"image": "a"}"#), "lacks `n`")
        .refuse(&plugins(r#"{"image": "a", "image": "hunter2"}"#), "not in the form")
        .refuse(&plugins(r#"{"image": "hunter2", "image": "a", "n": [1, true]}"#), "not in the form")
        .refuse(&list(r#"[{D}, {"./b": "hunter2"}]"#), "not in the form")
        .refuse(&list(r#"[{D, "./b": null}]"#), "not in the form")
        .refuse(&list(r#"["./b", {D}]"#), "another order")
        .refuse(&list(r#"[{D}, "./b", "./b"]"#), "has the plugin ./b")
        .refuse(&list("[{D}]"), "lacks the plugin ./b")
        .refuse(&list(r#"[{D}, "./b"]"#).replace("#v5", "#hunter2"), "another version");
}

#[test]
fn skipped_steps_and_those_of_other_queues_do_not_count() {
    for (keys, words) in [
        (json!({"skip": true}), "is skipped"),
        (json!({"skip": "false"}), "is skipped"),
        (json!({"agents": {"queue": "ci"}}), "another queue"),
        (json!({"agents": ["os=linux", "queue=ci"]}), "another queue"),
        (json!({"agent_query_rules": ["queue=ci"]}), "another queue"),
        (json!({"agents": {"queue": "*"}}), "another queue"),
        (json!({"trigger": "other"}), "no such file with a step"),
        (json!({"type": "manual"}), "no such file with a step"),
    ] {
        let mut own = keys.clone();
        own["command"] = "a".into();
        step(own).refuse("", words);
        let mut group = keys;
        group["group"] = "g".into();
        group["steps"] = json!([{"command": "a"}]);
        if words != "no such file with a step" {
            step(group).refuse("", words);
        }
    }
    step(json!({"command": "a", "skip": false, "agents": {"os": "linux"}})).admit("");
    let steps = json!([{"command": "a"}, {"command": "b", "agents": {"queue": "Production"}}]);
    files(
        &[json!({"agents": {"queue": "ci"}, "steps": steps, "template": {"command": "c"}})],
        "",
    )
    .refuse("", "another queue")
    .admit("COMMAND=b")
    .refuse("COMMAND=c", "the command");
}

#[test]
fn a_job_is_one_whole_combination_of_a_matrix() {
    let matrix = json!({
        "setup": {"to": ["eu", "us"], "q": ["production", "ci"]},
        "adjustments": [{"with": {"to": "us", "q": "production"}, "skip": true}, {"with": {"to": "ap", "q": "production"}}],
    });
    step(json!({"command": "a {{ matrix.to }} {{matrix}}", "env": {"TO": "{{matrix.to}}"}, "agents": {"queue": "{{matrix.q}}"}, "matrix": matrix}))
        .admit("COMMAND=a eu {{matrix}}; $TO=eu")
        .admit("COMMAND=a ap {{matrix}}; $TO=ap")
        .refuse("COMMAND=a us {{matrix}}; $TO=us", "is skipped")
        .refuse("COMMAND=a eu {{matrix}}; $TO=ap", "`TO`")
        .refuse("COMMAND=a {{ matrix.to }} {{matrix}}; $TO={{matrix.to}}", "the command");

    let many: Vec<_> = (0..40).collect();
    step(json!({"command": "a", "matrix": {"setup": {"a": many, "b": many}}}))
        .refuse("", "limit of 1000 jobs");
    step(json!({"command": "a", "label": "{{matrix}}".repeat(10_000), "matrix": ["x".repeat(10_000)]})).refuse("", "16 MiB");
}

#[test]
fn its_own_files_env_has_to_be_there_and_anothers_may_be() {
    let first = json!({"env": {"A": "two words", "BUILDKITE_SHELL": "x"}, "steps": [{"command": "upload"}]});
    let second = json!({"env": {"B": "1"}, "steps": [{"command": "a"}, {"command": "b ${A}", "env": {"B": "2"}}]});
    let no_pipeline = json!({"env": {"C": "1"}});
    files(&[first, second, no_pipeline], "")
        .admit("$B=1")
        .admit("$B=1; $A=two words")
        .admit("COMMAND=b two words; $B=2; $A=two words")
        .refuse("", "lacks the variable `B`")
        .refuse("$B=1; $A=hunter2", "`A`")
        .refuse("COMMAND=b hunter2; $B=2; $A=hunter2", "uses `$A`")
        .refuse("$B=1; SHELL=x", "BUILDKITE_SHELL")
        .refuse(
            "$B=1; $C=1",
            "\"2.yml\" was passed over, because it has no steps",
        );
}

#[test]
fn only_plain_words_of_facts_and_listed_variables_are_interpolated() {
    let commands = [
        "rm /srv/${DIR}",
        "say ${BUILDKITE_MESSAGE}",
        "at ${BUILDKITE_COMMIT}",
        "as ${BUILDKITE_LABEL}",
        "x ${OTHER?}",
        "s ${BUILDKITE_SHELL}",
        "p ${PATH}",
    ];
    let steps = commands.map(|command| json!({"command": command, "label": "${NO_MATTER}"}));
    let listed = files(
        &[json!({"steps": steps})],
        "env_only = ['DIR', 'PATH', 'BUILDKITE_SHELL']",
    );
    listed
        .admit("COMMAND=rm /srv/web; $DIR=web")
        .admit("COMMAND=say hi; MESSAGE=hi")
        .admit(&format!("COMMAND=at {COMMIT}; COMMIT=HEAD"))
        .refuse(
            "COMMAND=rm /srv/",
            "uses `$DIR`, which the build does not set",
        )
        .refuse(
            "COMMAND=say hunter2 x; MESSAGE=hunter2 x",
            "rite `$$BUILDKITE_MESSAGE`",
        )
        .refuse("COMMAND=as a; LABEL=a", "list BUILDKITE_LABEL")
        .refuse("COMMAND=x withheld", "uses `$OTHER`")
        .refuse("COMMAND=x a; $OTHER=a", "or set it in the top-level `env`")
        .refuse("COMMAND=s a; SHELL=a", "a setting")
        .refuse("COMMAND=p a; $PATH=a", "a setting");
    for value in ["", "a b", "../etc", "-f", "$(x)"] {
        listed.refuse(
            &format!("COMMAND=rm /srv/{value}; $DIR={value}"),
            "not one plain word",
        );
    }
    let mut agent = StandIn::default();
    listed.search(
        "$DIR=a; $PATH=a; SHELL=a; LABEL=a; $OTHER=a; $UNUSED=a",
        &mut agent,
    );
    agent.given.sort();
    agent.given.dedup();
    assert_eq!(agent.given, ["BUILDKITE_COMMIT", "DIR", "OTHER"]);

    for document in [
        json!({"env": {"A": "${X}"}, "steps": [{"command": "a"}]}),
        json!({"agents": {"queue": "${X}"}, "steps": [{"command": "a"}]}),
        json!({"steps": [{"group": "g", "skip": "${X}", "steps": [{"command": "a"}]}]}),
        json!({"steps": [{"command": "a", "matrix": ["${X}"]}]}),
    ] {
        files(&[document], "").refuse("$A=", "uses `$X`");
    }
}

#[test]
fn checkout_keys_are_admitted_but_skipping_and_flags_have_to_be_listed() {
    let checkout = json!({"depth": 5, "sparse": {"paths": ["a", "b"]}, "skip": false});
    let honest = "GIT_CLONE_FLAGS=--depth=5; GIT_FETCH_FLAGS= --depth=5; GIT_SPARSE_CHECKOUT_PATHS=a,b; SKIP_CHECKOUT=false; GIT_SUBMODULES=false";
    files(&[json!({"checkout": {"submodules": false}, "steps": [{"command": "a", "checkout": checkout}]})], "")
        .admit(honest)
        .refuse(&format!("{honest}; GIT_CLONE_FLAGS=--depth=5 -u hunter2"), "`checkout.flags.clone`")
        .refuse(&format!("{honest}; SKIP_CHECKOUT=true"), "`checkout.skip`")
        .refuse(&format!("{honest}; -GIT_SUBMODULES"), "lacks `checkout.submodules`");

    let listing = "env_only = ['BUILDKITE_SKIP_CHECKOUT', 'BUILDKITE_GIT_CLEAN_FLAGS', 'BUILDKITE_BOOTSTRAP_PHASES']";
    for (document, changes) in [
        (
            json!({"steps": [{"command": "a", "checkout": {"skip": true}}]}),
            "SKIP_CHECKOUT=true",
        ),
        (
            json!({"checkout": {"skip": true}, "steps": [{"command": "a"}]}),
            "SKIP_CHECKOUT=true",
        ),
        (
            json!({"env": {"BUILDKITE_SKIP_CHECKOUT": "1"}, "steps": [{"command": "a"}]}),
            "SKIP_CHECKOUT=1",
        ),
        (
            json!({"steps": [{"command": "a", "env": {"BUILDKITE_BOOTSTRAP_PHASES": "command"}}]}),
            "BOOTSTRAP_PHASES=command",
        ),
        (
            json!({"steps": [{"command": "a", "checkout": {"flags": {"clean": "-n"}}}]}),
            "GIT_CLEAN_FLAGS=-n",
        ),
    ] {
        let documents = [document];
        files(&documents, "env_only = 'BUILDKITE_*'").refuse(changes, "the rule has to list");
        files(&documents, listing).admit(changes);
    }
    step(json!({"command": "a", "checkout": {"depth": "1 -u x"}})).refuse(
        "GIT_CLONE_FLAGS=--depth=1 -u x; GIT_FETCH_FLAGS=--depth=1 -u x",
        "does not",
    );
}

#[test]
fn an_honest_job_costs_only_the_files_that_it_comes_from() {
    let mut documents: Vec<_> = (0..20)
        .map(|n| json!({"steps": [{"command": format!("deploy service-{n}x")}]}))
        .collect();
    documents[11]["env"] = json!({"REGION": "eu"});
    let mut agent = StandIn::default();
    assert!(
        files(&documents, "")
            .search("COMMAND=deploy service-17x; $REGION=eu", &mut agent)
            .0
    );
    agent.paths.sort();
    agent.paths.dedup();
    assert_eq!(agent.paths, ["11.yml", "17.yml"]);
}

#[test]
fn a_name_that_a_shell_would_split_is_nobodys_own() {
    let listing = files(
        &[json!({"steps": [{"command": "a"}]})],
        "env_only = 'APP_*'",
    );
    listing.admit("AGENT_META_DATA_AWS_INSTANCE_ID=1; $APP_A=1");
    for name in ["X\nDRY_RUN", "$APP_X\nDRY_RUN", "X$(id)", "X Y"] {
        listing.refuse(&format!("{name}=1"), "has the variable");
    }
    let rule =
        "[[allow]] | anyone = true | repositories = '*' | branches = 'main' | verify_commit = true";
    Scratch::with(rule, "X\nDRY_RUN=1")
        .check("")
        .exits(77)
        .says("a shell would split");
}

#[test]
fn a_later_document_keeps_the_env_of_an_earlier_one() {
    let with_env = |env: Value| {
        let first = json!({"env": env, "steps": [{"command": "b"}]});
        documents(
            &[first, json!({"steps": [{"command": "a"}]})],
            "env_only = 'DRY_RUN'",
        )
    };
    with_env(json!({"DRY_RUN": "true", "BUILDKITE_GIT_SUBMODULES": "false"}))
        .admit("$DRY_RUN=true; GIT_SUBMODULES=false")
        .refuse("GIT_SUBMODULES=false", "lacks the variable `DRY_RUN`")
        .refuse("$DRY_RUN=false; GIT_SUBMODULES=false", "another value");
    with_env(json!({"A": "${X}"})).refuse("", "uses `$X`");
}

#[test]
fn a_step_counts_only_in_the_forms_that_are_known() {
    // The stand-in leaves a default as it is written.
    let deploy = "COMMAND=a ${BUILDKITE_TAG:-latest}";
    step(json!({"command": "a ${BUILDKITE_TAG:-latest}"}))
        .admit(&format!("{deploy}; TAG="))
        .refuse(&format!("{deploy}; TAG=v1,rc"), "denied");
    step(json!({"command": "a ${BUILDKITE_MESSAGE:-none}"})).refuse(
        "COMMAND=a ${BUILDKITE_MESSAGE:-none}; MESSAGE=a b",
        "not one plain word",
    );
    step(json!({"command": "a", "env": {"K_${BUILDKITE_BRANCH}": "1"}}))
        .refuse("$K_main=1", "in a key");
    step(json!({"command": "a", "plugins": [{"./${BUILDKITE_BRANCH}": null}]}))
        .admit(r#"PLUGINS=["./main"]"#);
    for env in [json!(["A=1"]), json!({"A": [1]})] {
        step(json!({"command": "a", "env": env})).refuse("", "no such file with a step");
    }

    let mut agent = StandIn::default();
    step(json!({"command": "a ${BUILDKITE_AGENT_DEBUG?} ${PATH?}"})).search("", &mut agent);
    assert!(agent.given.is_empty(), "{:?}", agent.given);
}

#[test]
fn only_a_reviewed_value_may_have_a_line_like_a_plugins_setting() {
    let value = "a\nBUILDKITE_PLUGIN_A=1";
    step(json!({"command": "a", "env": {"SCRIPT": value}}))
        .admit(&format!("$SCRIPT={value}"))
        .refuse(
            &format!("$SCRIPT={value}; SOMETHING_NEW={value}"),
            "without that line in \"BUILDKITE_SOMETHING_NEW\"",
        );
}

#[test]
fn an_agent_that_prints_each_document_twice_pairs_no_step_with_another() {
    let mut agent = StandIn {
        prints_twice: true,
        ..StandIn::default()
    };
    let first = json!({"steps": [{"command": "a ${BUILDKITE_BRANCH}"}]});
    let second = json!({"steps": [{"command": "rm -r /srv/${DIR}"}]});
    let both = documents(&[first.clone(), second], "");
    let (is_found, text) = both.search("COMMAND=rm -r /srv/", &mut agent);
    assert!(!is_found && text.contains("upgrade the agent"), "{text}");
    assert!(
        documents(&[first], "")
            .search("COMMAND=a main", &mut agent)
            .0
    );
}

#[test]
fn a_queue_holds_for_later_documents_and_has_to_be_readable() {
    let deploy =
        json!({"steps": [{"command": "a"}, {"command": "b", "agents": {"queue": "production"}}]});
    let on = |queue: &str| json!({"agents": {"queue": queue}, "steps": ["wait"]});
    documents(&[on("ci"), deploy.clone()], "")
        .refuse("", "another queue")
        .admit("COMMAND=b");
    documents(&[on("${X}"), deploy.clone()], "").refuse("", "uses `$X`");
    documents(&[on("${X}"), on("production"), deploy.clone()], "").admit("");
    documents(&[deploy, on("ci")], "").admit("");

    for agents in [
        json!([{"queue": "ci"}]),
        json!([["queue=ci"]]),
        json!("ci"),
        json!(["queue: ci"]),
        json!(["os=linux,queue=ci"]),
        json!(["queue=production", "queue=ci"]),
        json!({"queue": ["production"]}),
        json!({"queue=ci": null}),
        json!({"queue": "production", "Queue": "ci"}),
    ] {
        step(json!({"command": "a", "agents": agents})).refuse("", "do not tell one queue");
        files(
            &[json!({"agents": agents, "steps": [{"command": "a"}]})],
            "",
        )
        .refuse("", "do not tell one queue");
    }
}

#[test]
fn a_job_has_its_steps_key() {
    let steps = [
        json!({"steps": [{"command": "a", "key": "plan"}, {"command": "b", "id": "apply"}, {"command": "c"}]}),
    ];
    for listing in [
        "",
        "env_only = 'BUILDKITE_STEP_*'",
        "env.BUILDKITE_STEP_KEY = '*'",
    ] {
        files(&steps, listing)
            .admit("STEP_KEY=plan")
            .admit("STEP_KEY=apply; COMMAND=b")
            .refuse("STEP_KEY=hunter2", "a `key` with another value")
            .refuse("STEP_KEY=apply", "denied")
            .refuse("", "lacks a `key`")
            .refuse("STEP_KEY=other; COMMAND=c", "list BUILDKITE_STEP_KEY");
    }
    files(&steps, "env_only = 'BUILDKITE_STEP_KEY'")
        .admit("STEP_KEY=other; COMMAND=c")
        .admit("STEP_KEY=; COMMAND=c")
        .refuse("STEP_KEY=other", "a `key` with another value");
    step(json!({"command": "a", "key": "${X}"})).refuse("", "uses `$X`");
}

#[test]
fn a_job_is_one_of_as_many_as_its_step_has() {
    let share =
        |index: &str, count: &str| format!("PARALLEL_JOB={index}; PARALLEL_JOB_COUNT={count}");
    for parallelism in [json!(2), json!("2")] {
        let two = step(json!({"command": "a", "parallelism": parallelism}));
        two.admit(&share("0", "2")).admit(&share("1", "2"));
        for (index, count) in [
            ("2", "2"),
            ("0", "1"),
            ("1", "3"),
            ("", "2"),
            ("0", ""),
            ("", ""),
            ("01", "2"),
            ("1", "02"),
        ] {
            two.refuse(&share(index, count), "`parallelism`");
        }
    }
    step(json!({"command": "a", "parallelism": 1}))
        .admit(&share("0", "1"))
        .admit("")
        .refuse("PARALLEL_JOB=1", "`parallelism`");
    step(json!({"command": "a"}))
        .admit(&share("", ""))
        .refuse(&share("0", "2"), "`parallelism`")
        .refuse("PARALLEL_JOB=1", "`parallelism`")
        .refuse("PARALLEL_JOB_COUNT=1", "`parallelism`");
    let own = json!({"BUILDKITE_PARALLEL_JOB": "3"});
    step(json!({"command": "a", "env": own})).admit("PARALLEL_JOB=3");
    files(&[json!({"env": own, "steps": [{"command": "a"}]})], "").admit("PARALLEL_JOB=3");
}

#[test]
fn a_number_is_spelt_as_the_agent_or_the_server_spells_it() {
    for (of_agent, same, other) in [
        (
            "3.1",
            &["3.1"][..],
            &[
                "3.10",
                "31e-1",
                "3.1e+00",
                "\"3.1\"",
                "3.1000000000000000001",
            ][..],
        ),
        ("1", &["1"], &["1.0", "1e0", "1.0e+00"]),
        ("0", &["0"], &["-0", "0e+00"]),
        ("0.0001", &["0.0001"], &["1.0e-04"]),
        (
            "0.00001",
            &["0.00001", "1.0e-05", "1e-05"],
            &["0.000010", "1.00e-05"],
        ),
        ("-1.5e-7", &["-1.5e-7", "-1.5e-07"], &["1.5e-07", "-15e-8"]),
        ("1e+21", &["1e+21", "1.0e+21"], &["1000000000000000000000"]),
        (
            "18446744073709551617",
            &["18446744073709551617"],
            &["18446744073709551616"],
        ),
    ] {
        let plugins = |number: &str| format!(r#"[{{"./a": {{"v": [{number}]}}}}]"#);
        let file = File {
            path: "0.yml".into(),
            bytes: format!(
                r#"{{"steps": [{{"command": "a", "plugins": {}}}]}}"#,
                plugins(of_agent)
            )
            .into(),
        };
        let file = Files(vec![file], String::new());
        for number in same {
            file.admit(&format!("PLUGINS={}", plugins(number)));
        }
        for number in other {
            file.refuse(
                &format!("PLUGINS={}", plugins(number)),
                "`v` with another value",
            );
        }
    }
}

#[test]
fn a_file_may_have_been_uploaded_before_or_after_another() {
    let a = json!({"steps": [{"label": "Alpha", "command": "deploy ${X:-blue}", "env": {"X": "green"}}]});
    let b = json!({"env": {"X": "green"}, "steps": [{"label": "Bravo", "command": "b"}]});
    for label in ["Alpha", "Bravo"] {
        files(&[a.clone(), b.clone()], "")
            .admit(&format!("COMMAND=deploy blue; $X=green; LABEL={label}"))
            .admit(&format!("COMMAND=deploy green; $X=green; LABEL={label}"))
            .refuse(
                &format!("COMMAND=deploy red; $X=red; LABEL={label}"),
                "denied",
            );
    }
}

#[test]
fn neither_a_label_nor_the_order_of_the_files_changes_a_verdict() {
    let values = ["blue", "green", "${X:-blue}", "${Y:-blue}", "${X}", "${Y}"];
    let mut rng = Rng::with_seed(36);
    let mut counts = [0, 0];
    for _ in 0..rounds(400) {
        let mut documents = Vec::new();
        for number in 0..rng.usize(2..5) {
            let command = format!("a {}", pick(&mut rng, &values));
            let mut document =
                json!({"steps": [{"label": format!("step-{number}"), "command": command}]});
            if rng.bool() {
                document["env"] = json!({pick(&mut rng, &["X", "Y"]): pick(&mut rng, &values)});
            }
            if rng.u8(..4) == 0 {
                document["steps"][0]["env"] = json!({"X": "green"});
            }
            documents.push(document);
        }
        let changes = [
            pick(&mut rng, &["COMMAND=a blue", "COMMAND=a green"]),
            pick(&mut rng, &["", "$X=blue", "$X=green"]),
            pick(&mut rng, &["", "$Y=blue", "$Y=green"]),
        ];
        let mut verdicts = Vec::new();
        for number in 0..documents.len() {
            rng.shuffle(&mut documents);
            let changes = format!("{}; LABEL=step-{number}", changes.join(";"));
            verdicts.push(
                files(&documents, "")
                    .search(&changes, &mut StandIn::default())
                    .0,
            );
        }
        assert!(
            verdicts.iter().all(|&verdict| verdict == verdicts[0]),
            "{documents:?} {changes:?}"
        );
        counts[usize::from(verdicts[0])] += 1;
    }
    assert!(counts.iter().all(|&count| count > 50), "{counts:?}");
}

#[test]
fn a_chosen_value_chooses_no_plugin() {
    let using = |reference: &str| json!({"command": "a", "plugins": [{reference: null}]});
    let job = r#"$KIT=h.test/evil; PLUGINS=["h.test/evil"]"#;
    let direct = [json!({"steps": [using("${KIT}")]})];
    for listing in [
        "env_only = 'KIT'",
        "env.KIT = 'h.test/*'",
        "env.KIT = ['h.test/good', 'h.test/ev?l']",
    ] {
        files(&direct, listing).refuse(job, "from `$KIT`, which whoever starts a build can choose");
    }
    for listing in ["env.KIT = 'h.test/evil'", "env.KIT = 'h.test/{good,evil}'"] {
        files(&direct, listing).admit(job);
    }

    // The stand-in does not interpolate a file's own variables, so these go through another file.
    let job = format!("{job}; $COPY=h.test/evil");
    let copying = json!({"env": {"COPY": "${KIT}"}, "steps": ["wait"]});
    let fixing = json!({"env": {"COPY": "h.test/evil"}, "steps": ["wait"]});
    let indirect = json!({"steps": [using("${COPY}")]});
    files(&[copying.clone(), indirect.clone()], "env_only = 'KIT'").refuse(&job, "from `$KIT`");
    files(&[copying, fixing, indirect], "env_only = 'KIT'").admit(&job);
    let mut in_matrix = using("h.test/{{matrix}}");
    in_matrix["matrix"] = json!(["${KIT}"]);
    files(&[json!({"steps": [in_matrix]})], "env_only = 'KIT'")
        .refuse(r#"$KIT=evil; PLUGINS=["h.test/evil"]"#, "from `$KIT`");

    let at = |version: &str| format!(r#"PLUGINS=["h.test/p#{version}"]"#);
    step(using("h.test/p#${BUILDKITE_COMMIT}")).admit(&at(COMMIT));
    step(using("h.test/p#${BUILDKITE_TAG}")).admit(&format!("{}; TAG=v1; BRANCH=v1", at("v1")));
    step(using("h.test/p#${BUILDKITE_BRANCH}"))
        .admit(&at("main"))
        .admit(&format!("{}; TAG=v1; BRANCH=v1", at("v1")))
        .refuse(
            &format!("{}; TAG=v1", at("main")),
            "from `$BUILDKITE_BRANCH`",
        );
    step(using("h.test/p#${BUILDKITE_MESSAGE}")).refuse(
        &format!("{}; MESSAGE=evil", at("evil")),
        "from `$BUILDKITE_MESSAGE`",
    );
}

#[test]
fn an_artifact_path_with_a_chosen_value_stays_in_the_checkout() {
    let job = |path: &str| format!("$TARBALL={path}; ARTIFACT_PATHS={path}");
    let own = json!({"BUILDKITE_ARTIFACT_PATHS": "${TARBALL}"});
    for document in [
        json!({"steps": [{"command": "a", "artifact_paths": "${TARBALL}"}]}),
        json!({"steps": [{"command": "a", "artifacts": ["${TARBALL}"]}]}),
        json!({"steps": [{"command": "a", "artifact_paths": "{{matrix}}", "matrix": ["${TARBALL}"]}]}),
        json!({"steps": [{"command": "a", "env": own}]}),
        json!({"env": own, "steps": [{"command": "a"}]}),
    ] {
        let documents = [document];
        files(&documents, "env_only = 'TARBALL'")
            .admit(&job("out/a.tgz"))
            .refuse(&job("/etc/hunter2"), "may lead out of the checkout");
        files(&documents, "env.TARBALL = '/srv/a.tgz'").admit(&job("/srv/a.tgz"));
    }

    let plugin = "github.com/buildkite-plugins/artifacts-buildkite-plugin#v1";
    let uploading = |path: &str| json!([{plugin: {"upload": ["/var/log/a", path]}}]);
    let job = |path: &str| format!("$TARBALL={path}; PLUGINS={}", uploading(path));
    files(
        &[json!({"steps": [{"command": "a", "plugins": uploading("${TARBALL}")}]})],
        "env_only = 'TARBALL'",
    )
    .admit(&job("out/a.tgz"))
    .refuse(&job("/etc/hunter2"), "may lead out of the checkout");
}

#[test]
fn a_chosen_word_names_no_variable_for_a_shell_to_evaluate() {
    let retrying = files(
        &[json!({"steps": [{"command": "retry ${N}"}]})],
        "env_only = ['N', 'NOTE']",
    );
    let job = |word: &str| format!("COMMAND=retry {word}; $N={word}; $NOTE=a[$(id)]; $CI=true");
    for word in ["3", "CI-12", "NOTES"] {
        retrying.admit(&job(word));
    }
    for word in ["NOTE", "1+NOTE", "BUILDKITE_MESSAGE", "xBUILDKITE_LABEL"] {
        retrying.refuse(&job(word), "has the name of a variable in it");
    }
}

#[test]
fn a_fact_of_a_pull_request_or_event_that_the_build_lacks_is_unlisted() {
    let pull_request =
        "SOURCE=webhook; PULL_REQUEST=7; PULL_REQUEST_REPO=git@github.com:acme/web.git";
    let deployment = "SOURCE=webhook; GITHUB_DEPLOYMENT_ID=1";
    for (name, honest, forged) in [
        ("PULL_REQUEST_BASE_BRANCH", pull_request, "SOURCE=webhook"),
        (
            "GITHUB_DEPLOYMENT_ENVIRONMENT",
            deployment,
            "SOURCE=webhook",
        ),
        (
            "GITHUB_DEPLOYMENT_TASK",
            deployment,
            "GITHUB_DEPLOYMENT_ID=1; GITHUB_EVENT=deployment",
        ),
        (
            "GITHUB_DEPLOYMENT_TASK",
            &format!("{deployment}; GITHUB_EVENT=deployment_status"),
            &format!("{deployment}; GITHUB_EVENT=push"),
        ),
        (
            "GITHUB_DEPLOYMENT_TASK",
            &format!("{deployment}; PIPELINE_PROVIDER=github_enterprise"),
            &format!("{deployment}; PIPELINE_PROVIDER=gitlab"),
        ),
        (
            "MERGE_QUEUE_BASE_BRANCH",
            "SOURCE=webhook; GITHUB_EVENT=merge_group",
            deployment,
        ),
    ] {
        let documents = [
            json!({"steps": [{"command": format!("fetch ${{BUILDKITE_{name}}}")}, {"command": "a"}]}),
        ];
        let job = format!("COMMAND=fetch topic; {name}=topic");
        files(&documents, "")
            .admit(&format!("{job}; {honest}"))
            .refuse(&format!("{job}; {forged}"), "the rule does not list");
        files(&documents, &format!("env_only = 'BUILDKITE_{name}'"))
            .admit(&format!("{job}; {forged}"));

        for (build, is_emptied) in [(honest, false), (forged, true)] {
            let changes = format!("{name}=topic; PULL_REQUEST_DRAFT=false; {build}");
            let (is_found, text) = files(&documents, "").search(&changes, &mut StandIn::default());
            assert!(is_found && !text.contains("DRAFT"), "{text}");
            assert_eq!(text.contains("hook empties"), is_emptied, "{text}");
        }
    }
}
