//! The installed hooks with the real git, and a stand-in for the agent's program.

use crate::support::git_server::{Answer, GitServer};
use crate::support::host::steps::{DEPLOY, IN_JOB, PIPELINE, host_and_job};

#[test]
fn a_job_is_a_step_as_its_own_commit_has_it() {
    let (host, old) = host_and_job("");
    host.git("-C web.git tag -a -m release v9 refs/heads/main");
    let new = format!(
        "COMMIT={}",
        host.merge(&[(PIPELINE, &DEPLOY.replace("deploy", "deploy --new"))])
    );
    for (changes, status) in [
        (old.as_str(), 0),
        (&format!("{new}; COMMAND=./deploy --new"), 0),
        ("COMMIT=HEAD; COMMAND=./deploy --new", 0),
        ("COMMIT=HEAD; TAG=v9; BRANCH=v9", 0),
        (&format!("{old}; COMMAND=./deploy --new"), 77),
        (&new, 77),
        ("COMMIT=HEAD", 77),
        ("COMMIT=<old>", 77),
    ] {
        host.gate_job(&host.job(changes)).exits(status);
    }
    assert_eq!(host.last_record()["step_check"], "failed");
    host.gate_job(&host.job(&old))
        .says("the job is step \"Deploy\" of \".buildkite/pipeline.yml\"");
    assert_eq!(
        host.last_record()["step"],
        serde_json::json!({"file": PIPELINE, "name": "Deploy"})
    );
    host.scratch
        .run("replay --policy policy.toml --log log")
        .exits(0)
        .says("9 unchanged");

    host.git("-C work checkout -q -b unreviewed");
    host.scratch.write(&format!("work/{PIPELINE}"), DEPLOY);
    let unreviewed = host.git("-C work commit -qam x && git -C work push -q ../web.git unreviewed && git -C work rev-parse HEAD");
    host.gate_job(&host.job(&format!("COMMIT={unreviewed}")))
        .exits(77)
        .says("is not on branch");
}

#[test]
fn only_listed_regular_files_count_and_no_other_content_is_fetched() {
    let (host, _) = host_and_job("");
    let other = |name: &str| DEPLOY.replace("./deploy", name);
    // The link's own content would be a pipeline too.
    std::os::unix::fs::symlink(other("link"), host.scratch.path("work/.buildkite/link.yml"))
        .unwrap();
    std::os::unix::fs::symlink(
        "../unlisted.yml",
        host.scratch.path("work/.buildkite/alias.yml"),
    )
    .unwrap();
    let tip = host.merge(&[
        ("unlisted.yml", &other("unlisted")),
        (".buildkite/deep/er.yml", &other("deep")),
        (".buildkite/notes.yml", "no JSON"),
    ]);
    let job = |command: &str| host.job(&format!("COMMIT={tip}; COMMAND={command}"));
    for command in ["link", "unlisted"] {
        host.gate_job(&job(command))
            .exits(77)
            .says("\".buildkite/notes.yml\" was passed over");
    }
    host.gate_job(&job("deep")).exits(0);

    // The server no longer has the other files, so asking for one would fail.
    for path in ["deploy", "unlisted.yml", ".buildkite/link.yml"] {
        let id = host.git(&format!("-C work rev-parse HEAD:{path}"));
        std::fs::remove_file(host.scratch.path(&format!(
            "web.git/objects/{}/{}",
            &id[..2],
            &id[2..]
        )))
        .unwrap();
    }
    host.gate_job(&job("deep")).exits(0);
}

/// An older commit's step is found over each kind of server, after `setup`.
fn files_are_read(setup: &str) {
    let (host, old) = host_and_job("");
    host.merge(&[(PIPELINE, "{}")]);
    host.git("-C web.git update-server-info");
    let smart = GitServer::start(host.scratch.path(""), |_, _| Answer::Serve);
    let dumb = GitServer::start(host.scratch.path(""), |_, _| Answer::ServeFiles);
    for (address, setting) in [
        (smart.address(), "protocol.version 2"),
        (smart.address(), "protocol.version 0"),
        (dumb.address(), "http.maxRequests 1"),
    ] {
        host.set_steps_policy(&address, "");
        host.git(&format!("config --file .gitconfig {setting}"));
        host.scratch
            .write_job(&host.job(&format!("{old}; REPO={address}")));
        let hook = format!("{setup}; HOME=$PWD PATH=$PWD/bin:$PATH $PWD/hooks/pre-bootstrap");
        host.scratch.shell(&hook).exits(0).omits("trying again");
    }
}

#[test]
fn files_are_read_from_any_server() {
    files_are_read("export GIT_DEFAULT_HASH=sha256");
}

#[test]
#[ignore = "needs OTHER_GITS, a list of folders with : between them"]
fn files_are_read_by_other_versions_of_git() {
    for folder in std::env::var("OTHER_GITS").unwrap().split(':') {
        files_are_read(&format!("PATH={folder}:$PATH"));
    }
}

#[test]
fn any_failure_or_limit_blocks_with_its_cause() {
    let (host, job) = host_and_job("");
    let server = GitServer::start(host.scratch.path(""), |_, _| Answer::ServeMember);
    host.set_steps_policy(&server.address(), "");
    host.gate_job(&host.job(&format!("{job}; REPO={}", server.address())))
        .exits(78)
        .says("only the agent user's own credentials");

    host.set_steps_policy(&host.address(), "");
    host.pre_bootstrap(&job)
        .exits(78)
        .says("`buildkite-agent` has to read");
    host.scratch
        .shell_beside_agent("PATH=/none", "", "PATH= $GATE doctor --hooks-dir hooks")
        .says("buildkite-agent is not on the agent's PATH");
    for (script, status, words) in [
        ("kill -9 $$", 78, "signal: 9"),
        ("exec /usr/bin/yes", 77, "limit of 8 MiB"),
        (
            "/bin/cat; echo 'fatal: no such flag' >&2; exit 1",
            77,
            "the agent rejects it: no such flag",
        ),
    ] {
        host.scratch
            .write_script("bin/buildkite-agent", &format!("#!/bin/sh\n{script}\n"));
        host.gate_job(&host.job(&job)).exits(status).says(words);
    }

    host.use_stand_in_agent();
    host.merge(&[(".buildkite/large.yml", &" ".repeat((1 << 20) + 1))]);
    host.gate_job(&host.job("COMMIT=HEAD"))
        .exits(78)
        .says("limit of 1 MiB");
    host.scratch
        .shell("for n in $(seq 100); do touch work/.buildkite/$n.yml; done")
        .exits(0);
    host.merge(&[]);
    host.gate_job(&host.job("COMMIT=HEAD"))
        .exits(78)
        .says("limit of 100");
    assert!(!host.scratch.read("calls").contains("pipeline upload"));
}

#[test]
fn a_later_hook_checks_again_unless_pre_bootstrap_has() {
    let (host, job) = host_and_job("");
    let forged = format!("{job}; COMMAND=env");
    for hook in ["environment", "pre-checkout"] {
        host.wrapped(hook, IN_JOB, &job).exits(0);
        host.wrapped(hook, IN_JOB, &forged).exits(77);
    }
    // The job's own variables do not reach git before the step is found.
    let misled = format!("{IN_JOB} GIT_CONFIG_COUNT=x");
    host.wrapped(
        "environment",
        &misled,
        &format!("{job}; $GIT_CONFIG_COUNT=x"),
    )
    .exits(77);

    let pin = format!("{} refs/heads/main", job.strip_prefix("COMMIT=").unwrap());
    host.gate_job(&host.job("COMMIT=HEAD")).exits(0);
    let has_receipt = rustix::fs::getxattr(
        host.scratch.path("job.json"),
        "user.buildkite-gate",
        &mut [0; 4000],
    )
    .is_ok();
    // Without the agent's program, only a receipt can admit the job.
    let setup = if has_receipt { "" } else { IN_JOB };
    for hook in ["environment", "pre-checkout"] {
        assert_eq!(
            host.wrapped(hook, setup, "COMMIT=HEAD").exits(0).stdout,
            pin
        );
        host.wrapped(hook, IN_JOB, "COMMIT=HEAD; COMMAND=env")
            .exits(77);
    }
    let policy = host
        .scratch
        .read("policy.toml")
        .replace("*.yml", "other.yml");
    host.scratch.write("policy.toml", policy);
    host.wrapped("environment", IN_JOB, "COMMIT=HEAD").exits(77);
}

#[test]
fn no_step_is_checked_where_another_rule_admits_the_job() {
    let (host, job) = host_and_job("[[allow]] | teams = 'sre'");
    host.pre_bootstrap(&format!(
        "{job}; SOURCE=ui; BUILD_CREATOR_TEAMS=sre; COMMAND=env"
    ))
    .exits(0);
    let by_commit = "[[allow]] | anyone = true | repositories = '*' | branches = 'main' | commands = 'env' | verify_commit = true";
    host.set_steps_policy(&host.address(), by_commit);
    host.pre_bootstrap(&format!("{job}; COMMAND=env"))
        .exits(0)
        .says("pre-checkout checks");
    host.pre_checkout("", "COMMIT=<evil>; COMMAND=env")
        .exits(77);
}

#[test]
fn a_rule_in_audit_mode_admits_nothing_and_says_whether_it_would() {
    let looser = "mode = 'audit' | [[allow]] | name = 'looser' | teams = 'ops'";
    let (host, job) = host_and_job(looser);
    host.gate_job(&host.job(&job)).exits(77).omits("audit mode");
    let trial = |changes: &str, words: &str| {
        host.gate_job(&host.job(&format!("{job}; SOURCE=ui; {changes}")))
            .exits(0)
            .says(words);
        let record = host.last_record();
        assert_eq!(record["rules"], serde_json::json!(["looser"]));
        record["trials"][0].clone()
    };
    assert_eq!(trial("", "would admit this job")["step"]["name"], "Deploy");
    assert_eq!(
        trial("COMMAND=env", "the command is not")["decision"],
        "deny"
    );
    assert!(
        host.scratch
            .read("calls")
            .contains("annotate --style warning")
    );
    assert_eq!(trial("BRANCH=topic", "would not admit")["rule"], "reviewed");
    assert!(trial("AGENT_META_DATA_QUEUE=ci", "allowed").is_null());
    host.scratch.shell("rm bin/buildkite-agent").exits(0);
    assert_eq!(trial("", "could not decide")["decision"], "error");

    // What it found shows when the rule is to replace the looser one.
    host.set_steps_policy(&host.address(), "");
    host.scratch
        .run("replay --policy policy.toml --log log")
        .says("3 newly denied");

    host.set_policy("", &host.address(), looser);
    let ran = host
        .pre_checkout("", "SOURCE=ui; COMMIT=HEAD")
        .exits(0)
        .says("would admit");
    assert_eq!(ran.stdout, "");
    host.pre_checkout("", "SOURCE=ui; COMMIT=<evil>")
        .exits(0)
        .says("would not admit");
}
