//! The gate against the real agent on generated input: its interpolation, and its check of signed steps.

use buildkite_gate_core::evidence::StepResult;
use buildkite_gate_core::steps::{self, Agent, Environment, File, Rendering};
use buildkite_gate_enforce::agent::Renderer;
use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::agent::{program, run_on_agent};
use crate::support::host::Host;
use crate::support::host::steps::PIPELINE;
use crate::support::random::{pick, text};
use crate::support::*;

/// The command that the agent makes of `file` with these variables. `None` if it rejects the file.
fn command(agent: &mut Renderer, file: &File, variables: &[(&str, &str)]) -> Option<String> {
    let variables: Environment = variables
        .iter()
        .map(|(name, value)| (name.to_string(), value.to_string()))
        .collect();
    match agent.render(file, Some(&variables)).unwrap() {
        Rendering::Json(json) => {
            let pipeline: Value = serde_json::from_str(&json).unwrap();
            Some(pipeline["steps"][0]["command"].as_str().unwrap().to_owned())
        }
        Rendering::Rejected(_) => None,
    }
}

/// `K` is known and `D` has only defaults, so a step is whole if and only if `U` does not show in it.
#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn a_step_counts_if_and_only_if_no_unknown_variable_went_into_it() {
    let pieces = [
        "$", "$", "$$", "\\", "\\$", "{", "}", "}", "(", " ", "-", "$K ", "${K}", "$U ", "${U}",
        "${U:0:9}", "${U?}", "${K:-", "${K-", "${D:-", "${D-", "${K?", "{U}", "1",
    ];
    let rule = "[[allow]] | anyone = true | repositories = '*' | branches = '*' | env_only = 'K' | verify_steps = '*'";
    let policy = load(&toml(rule));
    let wanted = policy.rules[0].reviewed_steps().unwrap();
    let mut rng = Rng::with_seed(2);
    let mut counts = [0, 0];
    for _ in 0..rounds(400) {
        let written = text(&mut rng, &pieces, 6);
        let file = File {
            path: "a".into(),
            bytes: json!({"steps": [{"command": written}]}).to_string().into(),
        };
        let mut agent = Renderer::new(Some(program())).unwrap();
        let Some(with_value) = command(&mut agent, &file, &[("K", "k"), ("U", "shows")]) else {
            continue;
        };
        let without =
            command(&mut agent, &file, &[("K", "k")]).unwrap_or(with_value.replace("shows", ""));
        let mut vars = job("$K=k");
        vars.insert("BUILDKITE_COMMAND".into(), without);
        let result = steps::find(&read_job(&vars), "", wanted, &[file], &mut agent).unwrap();
        let is_found = matches!(result, StepResult::Found(_));
        assert_eq!(
            is_found,
            !with_value.contains("shows"),
            "{written}: {result:?}"
        );
        counts[usize::from(is_found)] += 1;
    }
    assert!(counts.iter().all(|&count| count > 40), "{counts:?}");
}

fn any_setting(rng: &mut Rng, depth: u8, token: &str) -> Value {
    match rng.u8(..if depth == 0 { 5 } else { 7 }) {
        0 => json!(rng.bool()),
        1 => json!(rng.i32(-3..300)),
        2 => json!(pick(rng, &[1.5, 0.1, 1e21])),
        3 => Value::Null,
        4 => json!(text(rng, &["a", "<é>", "\n", "\"", "$$A", "1", token], 3)),
        5 => Value::from_iter((0..rng.u8(..3)).map(|_| any_setting(rng, depth - 1, token))),
        _ => any_settings(rng, depth - 1, token),
    }
}

fn any_settings(rng: &mut Rng, depth: u8, token: &str) -> Value {
    Value::from_iter((0..rng.u8(..3)).map(|_| {
        (
            pick(rng, &["z", "image", "a-b"]),
            any_setting(rng, depth, token),
        )
    }))
}

fn any_pipeline(rng: &mut Rng) -> Value {
    let has_matrix = rng.bool();
    let token = if has_matrix { "{{ matrix.to }}" } else { "x" };
    let mut plugins = Vec::new();
    for _ in 0..rng.u8(..3) {
        plugins.push(
            json!({pick(rng, &["docker#v1", "acme/b#v2", "./local"]): any_settings(rng, 2, token)}),
        );
    }
    let mut step = json!({
        "command": [text(rng, &["a", " ", "'", "\n", "$REGION ", token], 4), "b"],
        "env": {"OWN": text(rng, &["a", "$REGION ", token], 2), "NUMBER": 1},
        "plugins": plugins,
    });
    if has_matrix {
        step["matrix"] = json!({"setup": {"to": ["eu", "us"]}});
    }
    json!({"env": {"REGION": "eu"}, "steps": [step]})
}

/// The job that Buildkite makes of a step that the agent has uploaded, for the matrix's value `eu`.
fn job_of(step: &Value, mut vars: Vars) -> Vars {
    let step: Value =
        serde_json::from_str(&step.to_string().replace("{{ matrix.to }}", "eu")).unwrap();
    vars.insert(
        "BUILDKITE_COMMAND".into(),
        step["command"].as_str().unwrap().into(),
    );
    vars.insert("REGION".into(), "eu".into());
    for (name, value) in step["env"].as_object().unwrap() {
        vars.insert(name.clone(), value.as_str().unwrap().into());
    }
    if let Some(plugins) = step.get("plugins") {
        vars.insert(
            "BUILDKITE_PLUGINS".into(),
            serde_json::to_string_pretty(plugins).unwrap(),
        );
    }
    vars
}

/// Changes something that a signature covers, though perhaps to what it already is.
fn tamper(vars: &mut Vars, rng: &mut Rng) {
    let mut plugins: Vec<Value> = vars
        .get("BUILDKITE_PLUGINS")
        .map_or(Vec::new(), |list| serde_json::from_str(list).unwrap());
    let name = pick(rng, &["BUILDKITE_COMMAND", "OWN", "NUMBER", "REGION"]);
    match rng.u8(..6) {
        0 => vars.get_mut(name).unwrap().push(' '),
        1 => drop(vars.remove(name)),
        2 => plugins.reverse(),
        3 => drop(plugins.pop()),
        _ => {
            for plugin in plugins.iter_mut().take(1) {
                let (_, settings) = plugin.as_object_mut().unwrap().iter_mut().next().unwrap();
                settings[pick(rng, &["z", "image"])] = any_setting(rng, 1, "eu");
            }
        }
    }
    vars.insert("BUILDKITE_PLUGINS".into(), json!(plugins).to_string());
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn the_gate_admits_a_job_if_and_only_if_the_agent_accepts_its_signature() {
    let host = Host::with_steps("");
    host.use_real_agent();
    // This agent only checks the signature, and then stops.
    let signer = Scratch::new();
    signer.write_script("hooks/pre-bootstrap", "#!/bin/sh\nexit 1\n");
    let keygen =
        "tool keygen --alg EdDSA --key-id k --private-jwks-file private --public-jwks-file public";
    signer
        .command(program())
        .args(keygen.split(' '))
        .ran()
        .exits(0);
    let verify = format!(
        "--verification-jwks-file={}",
        signer.path("public").display()
    );

    let mut rng = Rng::with_seed(3);
    let mut counts = [0, 0];
    for _ in 0..rounds(20) {
        let pipeline = any_pipeline(&mut rng).to_string();
        host.merge(&[(PIPELINE, &pipeline)]);
        let upload = "pipeline upload --dry-run --format json --agent-access-token x --jwks-file private --jwks-key-id k";
        let mut command = signer.command(program());
        command
            .args(upload.split(' '))
            .env("BUILDKITE_REPO", host.address());
        let step = command.write_stdin(pipeline.clone()).ran().exits(0).json()["steps"][0].clone();
        let permutation = if step.get("matrix").is_some() {
            json!({"to": "eu"})
        } else {
            Value::Null
        };

        for is_honest in [true, false, false] {
            let mut vars = job_of(&step, host.job("COMMIT=HEAD"));
            if !is_honest {
                tamper(&mut vars, &mut rng);
            }
            let job = json!({"env": vars, "step": step, "matrix_permutation": permutation});
            let is_signed =
                run_on_agent(&signer, job, &[&verify]).finish["signal_reason"] == "agent_refused";
            let ran = host.gate_job(&vars);
            assert_eq!(
                ran.code,
                Some(if is_signed { 0 } else { 77 }),
                "{pipeline}\n{vars:#?}\n{}",
                ran.text
            );
            assert!(is_signed || !is_honest, "{pipeline}");
            counts[usize::from(is_signed)] += 1;
        }
    }
    assert!(counts[0] > 10, "{counts:?}");
}
