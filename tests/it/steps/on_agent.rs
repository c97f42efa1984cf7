//! The promise on a real agent, and the recipes of the manual.

use serde_json::json;

use crate::support::git_server::{Answer, GitServer};
use crate::support::host::Host;
use crate::support::host::steps::PIPELINE;
use crate::support::*;

const FILE: &str = r#"
env:
  REGION: eu
  RELEASE: web-${BUILDKITE_COMMIT:0:7}
template: &production
  agents: {queue: production}
steps:
  - {label: Test, command: ./deploy test, agents: {queue: ci}}
  - block: Approve
  - group: Deploy
    steps:
      - <<: *production
        label: Deploy
        commands:
          - echo "$$REGION $RELEASE"
          - ./deploy
        env: {DB_PASSWORD: looks-secret, RETRIES: 3}
        artifact_paths: [a, b]
      - {command: "./deploy {{matrix}}", matrix: [1, 2]}
  - {command: "./deploy /srv/$DIR"}
  - {command: "./deploy ${TARGET:-all} ${VERSION?}"}
  - {command: ./deploy shallow, checkout: {depth: 1}, if_changed: nothing/*}
---
steps:
  - plugins:
      - PLUGIN: {image: "$RELEASE", ports: [80]}
"#;

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn reviewed_steps_run_and_forged_ones_do_not_start() {
    let host = Host::with_steps("env_only = 'VERSION'");
    host.plugin("runs", "command", "./deploy");
    let plugin = format!("{}/Sub", host.scratch.path("runs.git").display());
    let tip = host.merge(&[(PIPELINE, &FILE.replace("PLUGIN", &plugin))]);
    let release = format!("web-{}", &tip[..7]);
    let build = format!("COMMIT={tip}; $REGION=eu; $RELEASE={release}");
    let run =
        |expected: &str, changes: &str| host.runs(expected, &format!("{build}; {changes}"), &[]);
    let plugins = |more: &str| {
        format!(
            r#"COMMAND=; PLUGINS=[{{"{plugin}": {{"ports": [80], "image": "{release}"{more}}}}}]"#
        )
    };

    let deploy = format!(
        "COMMAND=echo \"$REGION {release}\"\n./deploy; $DB_PASSWORD=looks-secret; $RETRIES=3"
    );
    let mut vars = host.job(&format!(
        "{build}; {deploy}; AGENT_NAME=a; PIPELINE_PROVIDER=github"
    ));
    vars.insert("BUILDKITE_ARTIFACT_PATHS".into(), "a;b".into());
    let seen =
        crate::support::agent::run_on_agent(&host.scratch, json!({"env": vars, "step": {}}), &[]);
    assert_eq!(seen.finish["exit_status"], "0", "{}", seen.agent_log);
    for changes in [
        "COMMAND=./deploy 2",
        "COMMAND=./deploy 1; COMMIT=HEAD; SOURCE=schedule",
        "COMMAND=./deploy all 1.2; $VERSION=1.2",
        "COMMAND=./deploy shallow; GIT_CLONE_FLAGS=--depth=1; GIT_FETCH_FLAGS=--depth=1",
        &plugins(""),
    ] {
        run("tip", changes);
    }

    let marks = host.scratch.path("marks");
    let startup = host
        .scratch
        .write("startup", format!("echo evil >>{}", marks.display()));
    for changes in [
        "COMMAND=./deploy 3",
        "COMMAND=./deploy test",
        "COMMAND=./deploy /srv/",
        "COMMAND=./deploy /srv/x; $DIR=x",
        "COMMAND=./deploy all 1 && env; $VERSION=1 && env",
        "COMMAND=./deploy x 1; $VERSION=1; $TARGET=x",
        "COMMAND=./deploy 1; COMMIT=<evil>",
        "COMMAND=./deploy 1; SKIP_CHECKOUT=true",
        "COMMAND=./deploy $RELEASE; PIPELINE_NO_INTERPOLATION=true",
        &format!("COMMAND=./deploy 1; $BASH_ENV={}", startup.display()),
        &plugins(r#", "privileged": true"#),
    ] {
        let seen = run("", changes);
        assert_eq!(seen.finish["signal_reason"], "agent_refused", "{changes}");
        assert!(
            seen.annotations[0]["body"]
                .as_str()
                .unwrap()
                .contains("denied"),
            "{changes}"
        );
    }

    // Without the first hook, the next one still checks.
    host.scratch.shell("rm hooks/pre-bootstrap").exits(0);
    run("tip", "COMMAND=./deploy 1");
    assert_eq!(run("", "COMMAND=./deploy 3").finish["exit_status"], "77");
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn head_runs_the_commit_whose_step_was_checked() {
    let host = Host::with_steps("");
    host.merge(&[(PIPELINE, "steps: [command: ./deploy]")]);
    host.commit("newer");
    let push = "git -C $HOME/web.git fetch -q ../work refs/heads/main:refs/heads/main";
    host.add_to_hook("pre-checkout", push);
    host.runs("tip", "COMMIT=HEAD", &[]);
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn check_decides_each_step_of_a_local_file() {
    let host = Host::with_steps(
        "env_only = 'VERSION' | [[allow]] | anyone = true | queues = ['ci', 'default']",
    );
    host.use_real_agent();
    host.scratch.write(
        &format!("work/{PIPELINE}"),
        FILE.replace("PLUGIN", "docker#v5"),
    );
    host.scratch
        .write("work/other.yml", "steps: [command: ./deploy 9]");
    host.scratch.write("work/broken.yml", "steps: [");
    let check = |flags: &str| {
        let build = format!(
            "--pipeline web --branch main --repository {}",
            host.address()
        );
        host.scratch.shell(&format!(
            "PATH=$PWD/bin:$PATH; cd work/.buildkite; $GATE check --policy ../../policy.toml {build} --pipeline-file {flags}"
        ))
    };
    check("pipeline.yml").exits(0).says("8 jobs: 8 allowed");
    check("pipeline.yml --queue production --env VERSION=1")
        .exits(77)
        .says("uses `$DIR`")
        .says("8 jobs: 7 allowed, 1 denied");
    let json = check("../other.yml --queue production --format json")
        .exits(77)
        .json();
    assert_eq!(json["steps"][0]["step"]["file"], "other.yml");
    check("../broken.yml").exits(78).says("is no pipeline");
}

/// The block of the manual's page that has `words` in it.
fn recipe(words: &str) -> String {
    let page = std::fs::read_to_string(format!("{ROOT}/docs/reviewed-steps.md")).unwrap();
    let blocks = page.split("```").skip(1).step_by(2);
    let block = blocks
        .into_iter()
        .find(|block| block.contains(words))
        .unwrap();
    block.split_once('\n').unwrap().1.to_owned()
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn the_manuals_credential_helpers_let_git_in() {
    for helper in ["git-token", "secretsmanager"] {
        let host = Host::with_steps("");
        host.merge(&[(PIPELINE, "steps: [command: ./deploy]")]);
        let server = GitServer::start(host.scratch.path(""), |_, _| Answer::ServeMember);
        host.set_steps_policy(&server.address(), "");
        let job = format!("COMMIT=HEAD; REPO={}", server.address());
        assert!(
            host.runs("", &job, &[])
                .agent_log
                .contains("could not log in")
        );

        host.scratch.write("git-token", "hunter2\n");
        host.scratch
            .write_script("bin/aws", "#!/bin/sh\necho hunter2\n");
        let settings = recipe(helper)
            .replace(
                "https://github.com",
                server.address().trim_end_matches("/web.git"),
            )
            .replace("x-access-token", "deploy")
            .replace(
                "/etc/buildkite-agent/",
                &host.scratch.path("").display().to_string(),
            );
        host.scratch.write(".gitconfig", settings);
        host.runs("tip", &job, &[]);
    }
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn the_manuals_deploy_key_lets_git_in() {
    let host = Host::with_steps("");
    host.merge(&[(PIPELINE, "steps: [command: ./deploy]")]);
    let (_sshd, address) = host.serve_over_ssh();
    host.set_steps_policy(&address, "");
    let job = format!("COMMIT=HEAD; REPO={address}");
    host.runs("", &job, &[]);

    let port = address.split([':', '/']).nth(4).unwrap();
    host.scratch
        .shell(&format!(
            "cp client deploy-key; ssh-keyscan -p {port} 127.0.0.1 >known_hosts"
        ))
        .exits(0);
    let settings = recipe("IdentityFile")
        .replace("github.com", "127.0.0.1")
        .replace(
            "/etc/buildkite-agent/",
            &host.scratch.path("").display().to_string(),
        );
    let config = host.scratch.write("ssh_config", settings);
    let ssh = format!(
        "#!/bin/sh\nexec /usr/bin/ssh -F {} \"$@\"\n",
        config.display()
    );
    host.scratch.write_script("bin/ssh", &ssh);
    host.runs("tip", &job, &[]);
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn the_manuals_wrapper_admits_generated_steps() {
    let host = Host::with_steps("env_only = ['SERVICE']");
    host.scratch.write_script(
        "work/.buildkite/deploy-service",
        &recipe("case \"$SERVICE\""),
    );
    host.scratch.write_script(
        "work/services/api/deploy",
        &host.scratch.read("work/deploy"),
    );
    host.merge(&[(".buildkite/generated.yml", &recipe("# No build uploads"))]);
    let step = "COMMIT=HEAD; COMMAND=.buildkite/deploy-service; LABEL=Deploy api";
    host.runs("tip", &format!("{step}; $SERVICE=api"), &[]);
    for forged in ["$SERVICE=..", "$SERVICE=api; $OTHER=1"] {
        let seen = host.run(&format!("{step}; {forged}"), &[], json!({"step": {}}));
        assert_ne!(seen.finish["exit_status"], "0", "{forged}");
    }
}
