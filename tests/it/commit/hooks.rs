//! The installed hooks with the real git, and without an agent.

use crate::support::host::Host;
use crate::support::*;

/// Puts a git first on the `PATH` that notes what it is asked.
const NOTING_GIT: &str = r#"mkdir -p bin; printf '#!/bin/sh\necho "$*" >>%s/asked\nexec %s "$@"\n' "$PWD" "$(command -v git)" >bin/git
chmod +x bin/git; PATH=$PWD/bin:$PATH"#;

#[test]
fn a_commit_has_to_be_on_the_first_parent_line_or_be_the_tag() {
    let host = Host::new("");
    let tag_object = host.git("-C work rev-parse v1");
    for changes in [
        "",
        "COMMIT=<old>; SOURCE=ui; REBUILT_FROM_BUILD_ID=1",
        "COMMIT=<merge>; GITHUB_EVENT=deployment",
        "COMMIT=<old>; TAG=v1; BRANCH=v1",
        &format!("COMMIT={tag_object}; TAG=v1; BRANCH=v1"),
        "TAG=v2; BRANCH=v2",
    ] {
        host.pre_bootstrap(changes)
            .exits(0)
            .says("pre-checkout checks");
        assert_eq!(host.pre_checkout("", changes).exits(0).stdout, "");
    }
    for changes in [
        "COMMIT=<evil>",
        "COMMIT=<inside>",
        "COMMIT=<evil>; GITHUB_EVENT=deployment",
        "COMMIT=<evil>; TAG=v1; BRANCH=v1",
        "COMMIT=<old>; TAG=v2; BRANCH=main",
        "COMMIT=HEAD; TAG=v3; BRANCH=v3",
        "COMMIT=<old>; TAG=v1^{}; BRANCH=v1",
        "COMMIT=HEAD; TAG=v*; BRANCH=v1",
        &format!("COMMIT={}", "a".repeat(64)),
        "-COMMIT",
    ] {
        host.pre_checkout("", changes)
            .exits(77)
            .says("`verify_commit`");
    }
    for commit in [
        "main",
        "outsider",
        &host.id("tip")[..7],
        &host.id("tip").to_uppercase(),
        "HEAD~0",
    ] {
        host.pre_bootstrap(&format!("COMMIT={commit}"))
            .exits(77)
            .says("the full id");
    }
}

#[test]
fn a_refusal_says_to_merge_and_the_record_has_the_result() {
    let host = Host::new("[[allow]] | teams = 'sre' | queues = 'production'");
    let evil = host.id("evil");
    host.pre_bootstrap("COMMIT=<evil>").exits(0);
    host.pre_checkout("", "COMMIT=<evil>")
        .exits(77)
        .says(&format!("commit \"{evil}\" is not on branch \"main\""))
        .says(&format!("Merge commit \"{evil}\" into branch \"main\""));
    host.pre_checkout("", "COMMIT=HEAD").exits(0);
    let records = host.scratch.records("log");
    let seen = records
        .iter()
        .map(|record| ["commit", "commit_check"].map(|key| record[key].as_str().unwrap()));
    assert_eq!(
        Vec::from_iter(seen),
        [
            [&evil, "deferred"],
            [&evil, "failed"],
            [&host.id("tip"), "passed"]
        ]
    );

    let replay = "replay --policy policy.toml --log log";
    host.set_policy("", &host.address(), "");
    let policy = host
        .scratch
        .read("policy.toml")
        .replace("commands = './deploy'", "");
    host.scratch.write("policy.toml", policy);
    host.scratch
        .run(replay)
        .exits(0)
        .says("3 unchanged")
        .says("assumed");
    host.scratch
        .run(&format!("{replay} --bad-commit"))
        .exits(1)
        .says("2 newly denied");
}

#[test]
fn environment_pins_head_and_a_mirrored_commit_to_the_full_ref() {
    let host = Host::new("");
    let mirrored = "COMMIT=<old>; GIT_REMOTE_MIRROR_URL=https://mirror.invalid/web";
    for (changes, refspec) in [
        ("COMMIT=HEAD", "refs/heads/main"),
        ("COMMIT=HEAD; TAG=v1; BRANCH=v1", "refs/tags/v1"),
        (mirrored, &format!("{} refs/heads/main", host.id("old"))),
        ("", ""),
    ] {
        for hook in ["environment", "pre-checkout"] {
            assert_eq!(host.wrapped(hook, "", changes).exits(0).stdout, refspec);
        }
    }
    host.git("-C web.git tag \"v'1\" v1");
    host.pre_checkout("", "COMMIT=HEAD; TAG=v'1; BRANCH=v'1")
        .exits(77)
        .says("has a quote");
}

#[test]
fn a_pin_has_to_have_arrived_unless_pre_checkout_holds_only_the_gate() {
    let arrived = "export BUILDKITE_REFSPEC=refs/heads/main";
    let changed = "export BUILDKITE_REFSPEC=main";
    let host = Host::new("");
    host.add_to_hook("pre-checkout", "\n  # exec nothing");
    let ran = host.pre_checkout(changed, "COMMIT=HEAD").exits(0);
    assert_eq!(ran.stdout, "refs/heads/main");

    host.set_shebang("pre-checkout", "#!/usr/bin/env -S bash");
    host.pre_checkout("", "COMMIT=HEAD").exits(77);
    host.set_shebang("pre-checkout", "#!/bin/bash");
    host.add_to_hook("pre-checkout", ". /dev/null; exit 0");
    host.pre_checkout(arrived, "COMMIT=HEAD").exits(0);
    for setup in ["", changed] {
        host.pre_checkout(setup, "COMMIT=HEAD")
            .exits(77)
            .says("lost or changed the gate's BUILDKITE_REFSPEC");
    }
    host.pre_checkout("", "GIT_REMOTE_MIRROR_URL=https://mirror.invalid/web")
        .exits(77)
        .says("mirror");

    host.use_bare_environment_line();
    host.pre_checkout("", "").exits(0);
    host.pre_checkout("", "COMMIT=HEAD")
        .exits(77)
        .says("run `sudo buildkite-gate install`");
    host.doctor().says("each job at HEAD");
    host.scratch
        .run("install --hooks-dir hooks --policy policy.toml")
        .exits(0);
    host.doctor().says("the pre-checkout hook checks commits");
    host.set_shebang("environment", "#!/usr/bin/env -S bash");
    host.doctor().says("the agent takes no export");
}

#[test]
fn a_checkout_hook_blocks_head_and_is_named() {
    let plugin = r#"PLUGINS=["h.test/p#v1"]"#;
    let paths = "export BUILDKITE_PLUGINS_PATH=$PWD/plugins BUILDKITE_AGENT_NAME=a BUILDKITE_ADDITIONAL_HOOKS_PATHS=/none,$PWD/more";
    let at_head = format!("COMMIT=HEAD; {plugin}");
    for file in [
        "plugins/a/h-test-p-v1/hooks/checkout",
        "hooks/checkout",
        "more/checkout",
    ] {
        let host = Host::new("plugins = 'h.test/p'");
        host.pre_checkout(paths, &at_head)
            .exits(77)
            .says("the hooks of plugin \"h.test/p\" were not found");
        host.scratch
            .write("plugins/a/h-test-p-v1/hooks/pre-checkout", "");
        host.pre_checkout(paths, &at_head).exits(0);

        host.scratch.write(file, "true");
        host.pre_checkout(paths, &at_head).exits(77).says(file);
        host.pre_checkout(paths, plugin).exits(0);
        let tag = format!("COMMIT=<old>; TAG=v1; BRANCH=main; {plugin}");
        host.pre_checkout(paths, &tag)
            .exits(77)
            .says("with its tag as its branch");
        if file == "hooks/checkout" {
            host.doctor()
                .says("hooks/checkout checks out in the agent's place");
        }
    }
}

#[test]
fn a_clone_that_would_write_another_branchs_files_blocks_the_job() {
    let host = Host::new("");
    let strict = "export BUILDKITE_CHECKOUT_OVERRIDE_MODE=strict";
    let tag = "COMMIT=<old>; TAG=v1; BRANCH=v1";
    host.pre_checkout(strict, "").exits(0);
    host.pre_checkout(strict, tag).exits(0);
    host.pre_checkout(&format!("{strict} BUILDKITE_GIT_CLONE_FLAGS=-bv1"), tag)
        .exits(77);

    host.git("-C web.git symbolic-ref HEAD refs/heads/outsider");
    host.pre_checkout("", "").exits(0);
    host.pre_checkout(strict, "")
        .exits(77)
        .says("add `--no-checkout`");
    for setting in [
        "BUILDKITE_GIT_CLONE_FLAGS=--no-checkout",
        "BUILDKITE_GIT_CLONE_FLAGS=--branch=main",
        "BUILDKITE_LOCAL_HOOKS_ENABLED=false",
    ] {
        host.pre_checkout(&format!("{strict} {setting}"), "")
            .exits(0);
    }
    host.scratch
        .write("agent.cfg", "checkout-override-mode=strict\n");
    host.scratch
        .run("doctor --hooks-dir hooks --agent-config agent.cfg")
        .says("add `--no-checkout`");
}

#[test]
fn only_the_hook_within_the_checkout_is_removed() {
    let host = Host::new("");
    let setup = "export BUILDKITE_BUILD_CHECKOUT_PATH=$PWD/checkout";
    let inside = host
        .scratch
        .write("checkout/.buildkite/hooks/pre-exit.ps1", "");
    host.pre_checkout(setup, "COMMIT=<evil>").exits(77);
    host.pre_checkout(setup, "").exits(0);
    assert!(!inside.exists());

    let outside = host.scratch.write("elsewhere/hooks/pre-exit", "");
    let link = "rm -r checkout/.buildkite; ln -s ../elsewhere checkout/.buildkite";
    host.pre_checkout(&format!("{setup}; {link}"), "").exits(0);
    assert!(outside.exists());
}

#[test]
fn a_missing_branch_is_called_that() {
    let host = Host::new("");
    host.git("-C web.git update-ref -d refs/heads/main");
    host.pre_checkout("", "")
        .exits(77)
        .says("the repository has no branch \"main\"")
        .omits("erge");
}

#[test]
fn lines_that_were_written_by_hand_count() {
    for edit in [
        "s/ # added.*//",
        "s/# added.*/# keeps production safe/",
        "s/ || exit $? # added.*/ || exit 1/",
        r"s/ # added.*/  /; s/ || exit/\t||  exit/; s/^[^#]/  &/",
        r#"/^eval/s/ || exit $? # added.*//"#,
    ] {
        let host = Host::new("");
        host.scratch
            .shell(&format!("sed -i '{edit}' hooks/*"))
            .exits(0);
        let before = host.scratch.read("hooks/pre-checkout");
        host.pre_bootstrap("").exits(0);
        host.pre_checkout("", "COMMIT=HEAD").exits(0);
        assert_ne!(host.pre_checkout("", "COMMIT=<evil>").code, Some(0));
        host.doctor().says("the pre-checkout hook checks commits");
        host.scratch
            .run("install --hooks-dir hooks --policy policy.toml")
            .exits(0);
        assert_eq!(host.scratch.read("hooks/pre-checkout"), before);
        host.scratch
            .run("uninstall --hooks-dir hooks")
            .exits(1)
            .says("take it out by hand");
    }
}

#[test]
fn the_tip_costs_one_request_and_an_older_commit_fetches_no_files() {
    let host = Host::new("");
    host.pre_checkout(NOTING_GIT, "").exits(0);
    let asked = host.scratch.read("asked");
    let requests = Vec::from_iter(
        asked
            .lines()
            .filter(|line| !line.contains(" config ") && !line.contains(" init ")),
    );
    assert!(
        matches!(requests[..], [only] if only.contains("ls-remote")),
        "{asked}"
    );

    let sent = "GIT_TRACE_PACKFILE=$PWD/pack; export GIT_TRACE_PACKFILE";
    host.pre_checkout(sent, "COMMIT=<old>").exits(0);
    let pack = std::fs::read(host.scratch.path("pack")).unwrap();
    // A pack's header ends in the number of its objects. Four commits lead to the tip.
    assert_eq!(pack[8..12], [0, 0, 0, 4]);
}

#[test]
fn a_long_history_and_other_servers_are_searched_to_the_end() {
    let host = Host::new("");
    let commits = "for n in $(seq 5100); do printf 'commit refs/heads/main\\ncommitter a <a@a> %s +0000\\ndata 0\\n' $n; \
        [ $n != 1 ] || echo 'from refs/heads/main^0'; done";
    host.git(&format!("-C web.git fast-import --quiet < <({commits})"));
    for setting in [
        "uploadpack.allowFilter true",
        "uploadpackfilter.tree.allow false",
        "uploadpack.allowFilter false",
    ] {
        host.git(&format!("-C web.git config {setting}"));
        host.pre_checkout("", "COMMIT=<old>").exits(0);
        host.pre_checkout("", "COMMIT=<inside>").exits(77);
    }
    let old_protocol =
        "export GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0=protocol.version GIT_CONFIG_VALUE_0=0";
    host.pre_checkout(old_protocol, "COMMIT=<old>").exits(0);

    host.git(
        "init -q -b main --object-format=sha256 long && git -C long commit -q --allow-empty -m a",
    );
    let first = host.git("-C long rev-parse HEAD && git -C long commit -q --allow-empty -m b");
    let address = host.scratch.path("long").display().to_string();
    host.set_policy("", &address, "");
    host.pre_checkout("", &format!("REPO={address}; COMMIT={first}"))
        .exits(0);
}

#[test]
fn a_failing_git_or_a_changed_repository_blocks_the_job_with_the_cause() {
    let host = Host::new("");
    let broken = "mkdir -p bad; printf '#!/bin/sh\\necho no route to https://u:hunter2@h.test >&2; exit 128' >bad/git; chmod +x bad/git; PATH=$PWD/bad";
    host.pre_checkout("PATH=/none", "")
        .exits(78)
        .says("`git` is not on");
    host.pre_checkout(broken, "")
        .exits(78)
        .says("no route")
        .omits("hunter2");
    host.pre_checkout("export BUILDKITE_REPO=file://$PWD/work", "")
        .exits(78)
        .says("an earlier hook has changed");
    host.pre_checkout("export BUILDKITE_REPO=file://$PWD/web.git/", "")
        .exits(0);
    assert_eq!(host.scratch.records("log")[0]["commit_check"], "error");
    // The second hook decides the whole job.
    host.pre_checkout("", "COMMAND=env").exits(77);
}

#[test]
fn nothing_is_checked_if_other_rules_admit_the_job_on_every_queue() {
    let host = Host::new("[[allow]] | teams = 'ops' | queues = ['production', 'ci']");
    host.pre_checkout("PATH=/none", "SOURCE=ui; COMMIT=<evil>")
        .exits(0);
    host.set_policy(
        "",
        &host.address(),
        "[[allow]] | teams = 'ops' | queues = 'ci'",
    );
    host.pre_checkout(
        "",
        "SOURCE=ui; COMMIT=<evil>; AGENT_META_DATA_QUEUE=ci,production",
    )
    .exits(77);
}

#[test]
fn audit_mode_reports_and_changes_nothing() {
    let host = Host::new("");
    host.set_policy("mode = 'audit'", &host.address(), "");
    assert_eq!(host.pre_checkout("", "COMMIT=HEAD").exits(0).stdout, "");
    host.pre_checkout("", "COMMIT=<evil>")
        .exits(0)
        .says("would have blocked");
    host.pre_checkout("PATH=/none", "")
        .exits(0)
        .says("would have blocked");
    assert_eq!(host.scratch.records("log")[1]["commit_check"], "failed");
}

#[test]
fn pre_bootstrap_admits_such_a_job_only_beside_a_working_second_hook() {
    for fault in [
        "rm hooks/pre-checkout",
        "rm hooks/pre-checkout; ln -s none hooks/pre-checkout",
        "mv hooks/pre-checkout hooks/pre-checkout.sh",
        "sed -i '1a exit 0' hooks/pre-checkout",
        "sed -i 's/^eval/# eval/' hooks/pre-checkout",
        "sed -i 's|^#!/bin/sh|#!/bin/true|' hooks/pre-checkout",
        "sed -i 's/policy.toml/other.toml/' hooks/pre-checkout",
        "sed -i 's|(/.*buildkite-gate hook|(/bin/true hook|' hooks/pre-checkout",
        r#"sed -i 's/eval "$(//; s/ || echo "exit $?")"//' hooks/pre-checkout"#,
        // As an earlier release installed it.
        r#"rm hooks/pre-checkout; sed -i 's/^BUILDKITE_GATE_HOOK="$0" //' hooks/pre-bootstrap"#,
    ] {
        let host = Host::new("[[allow]] | anyone = true | queues = 'ci'");
        host.scratch.shell(fault).exits(0);
        host.pre_bootstrap("")
            .exits(78)
            .says("run `sudo buildkite-gate install");
        host.pre_bootstrap("AGENT_META_DATA_QUEUE=ci").exits(0);
        host.scratch
            .run("doctor --hooks-dir hooks --policy policy.toml")
            .says("each job that only `verify_commit` admits is blocked");
    }

    let host = Host::new("");
    host.scratch
        .run("doctor --hooks-dir hooks")
        .says("the pre-checkout hook checks commits");
    host.scratch
        .write("agent.cfg", "bootstrap-script=/bin/true\n");
    host.scratch
        .run("doctor --hooks-dir hooks --agent-config agent.cfg")
        .says("has a bootstrap-script");
    // The agent's folder counts, and not that of the script which its hook links to or calls.
    host.scratch
        .shell("mkdir -p share/buildkite-gate; mv hooks share/buildkite-gate/; mkdir hooks")
        .exits(0);
    host.scratch
        .shell("ln -s ../share/buildkite-gate/hooks/pre-bootstrap hooks/")
        .exits(0);
    host.pre_bootstrap("").exits(78);
    host.scratch.shell("rm hooks/pre-bootstrap").exits(0);
    host.add_to_hook(
        "pre-bootstrap",
        "exec $PWD/share/buildkite-gate/hooks/pre-bootstrap",
    );
    host.pre_bootstrap("").exits(78);
}

#[test]
fn the_shipped_hooks_work_and_uninstall_removes_the_second() {
    let host = Host::new("");
    host.scratch.run("uninstall --hooks-dir hooks").exits(0);
    assert_eq!(
        std::fs::read_dir(host.scratch.path("hooks"))
            .unwrap()
            .count(),
        0
    );
    for phase in ["pre-bootstrap", "pre-checkout"] {
        place_hook(&host.scratch, phase);
    }
    host.pre_bootstrap("").exits(0);
    host.pre_checkout("", "COMMIT=<evil>").exits(77);
    host.pre_checkout("sed -i 's/buildkite-gate/gone/' hooks/pre-checkout", "")
        .exits(127);
}
