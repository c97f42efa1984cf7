//! Whatever goes wrong, a job that should be denied is not allowed, and the message names the cause.

use std::fs::{self, File};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use buildkite_gate_core::policy::{self, Loaded};
use buildkite_gate_enforce::Phase;
use buildkite_gate_enforce::ruling::Ruling;
use buildkite_gate_enforce::{ForReport, Hook, Reporter};
use buildkite_gate_host::user::is_root;

use crate::support::*;

const HOOK: &str = "$GATE hook pre-bootstrap --policy policy.toml";
const DIRECTORY: &str = "organization = 'acme' | directory.file = 'directory.json'";

/// Under a cap of 256 MB, where the system has such a cap.
fn capped(scratch: &Scratch) -> Ran {
    scratch.shell(&format!("ulimit -v 250000; {HOOK}"))
}

#[test]
fn a_truncated_policy_admits_more_only_when_cut_at_the_end_of_a_line() {
    let text = include_str!("../../../examples/production.toml");
    let job = job(
        "BUILD_CREATOR_TEAMS=ops:contractors; UNBLOCKER_EMAIL=lee@example.com; UNBLOCKER_TEAMS=sre",
    );
    let admits = |length: &usize| {
        policy::load(&text[..*length])
            .is_ok_and(|Loaded { policy, .. }| !denies(&policy, &job, NOW.parse().unwrap()))
    };
    let admitting: Vec<_> = (0..=text.len()).filter(admits).collect();
    assert!(!admitting.is_empty() && !admitting.contains(&text.len()));
    for length in admitting {
        let (kept, lost) = text.split_at(length);
        assert!(
            lost.starts_with('\n')
                || kept.ends_with('\n')
                || kept.lines().last().unwrap().starts_with('#'),
            "{kept}"
        );
    }
}

#[test]
fn a_policy_with_its_version_last_is_invalid_wherever_it_is_cut() {
    let text = "allow = [\n  { anyone = true, queues = 'production' },\n]\ndeny = [{ teams = 'ops' }]\nversion = 1";
    assert!(
        (0..=text.len())
            .all(|length| policy::load(&text[..length]).is_ok() == (length == text.len()))
    );
}

#[test]
fn a_truncated_job_file_or_snapshot_is_refused() {
    let scratch = Scratch::with(&format!("{DIRECTORY} | [[allow]] | anyone = true"), "");
    let (job, snapshot) = (
        scratch.read("job.json"),
        include_str!("../../data/directory-v1.json").trim_end(),
    );
    for (name, text) in [("directory.json", snapshot), ("job.json", &job)] {
        for length in (0..text.len()).step_by(17).chain([text.len() - 1]) {
            scratch.write(name, &text[..length]);
            scratch.hook("pre-bootstrap").exits(78).says(name);
        }
        scratch.write(name, text);
    }
}

#[test]
fn a_policy_that_is_replaced_while_hooks_run_is_read_as_one_or_the_other() {
    // Each denies the job, while the start of one with the end of the other would allow it.
    let padding = format!("#{}", "x".repeat(200_000));
    let [allow, other, deny] = [
        "[[allow]] | teams = 'ops'",
        "[[allow]] | teams = 'xyz'",
        "[[deny]] | teams = 'ops'",
    ];
    let versions = [
        format!("{allow} | {padding} | {deny}"),
        format!("{other} | {padding} | {allow} | queues = 'x'"),
    ]
    .map(|lines| toml(&lines));
    let (scratch, is_done) = (Scratch::with("", ""), AtomicBool::new(false));
    let statuses = std::thread::scope(|scope| {
        scope.spawn(|| {
            for text in versions
                .iter()
                .cycle()
                .take_while(|_| !is_done.load(Ordering::Relaxed))
            {
                fs::rename(
                    scratch.write("next.toml", text),
                    scratch.path("policy.toml"),
                )
                .unwrap();
            }
        });
        let statuses: Vec<_> = (0..60)
            .map(|_| scratch.hook("pre-bootstrap").code)
            .collect();
        is_done.store(true, Ordering::Relaxed);
        statuses
    });
    assert_eq!(statuses, [Some(77); 60]);
}

#[test]
fn a_pipe_directory_or_device_in_place_of_any_input_blocks() {
    for name in ["policy.toml", "job.json", "directory.json"] {
        for (make, cause) in [
            ("mkfifo", "pipe"),
            ("mkdir", "directory"),
            ("ln -s /dev/zero", "device"),
            (&format!("ln -s {name}"), "symbolic links"),
        ] {
            let scratch = Scratch::with(&format!("{DIRECTORY} | [[allow]] | anyone = true"), "");
            scratch
                .shell(&format!("rm -f {name}; {make} {name}; {HOOK}"))
                .exits(78)
                .says(name)
                .says(cause);
            scratch
                .shell("$GATE check --policy policy.toml --job job.json")
                .exits(78)
                .says(name)
                .says(cause);
        }
    }
}

#[test]
fn an_input_that_may_not_be_read_blocks() {
    for name in ["policy.toml", "job.json", "directory.json"] {
        let scratch = Scratch::with(&format!("{DIRECTORY} | [[allow]] | anyone = true"), "");
        scratch.write(
            "directory.json",
            include_str!("../../data/directory-v1.json"),
        );
        scratch
            .shell(&format!(
                "cp \"$GATE\" gate; chmod 755 . gate; chmod 0 {name}"
            ))
            .exits(0);
        let mut hook = std::process::Command::new(scratch.path("gate"));
        hook.args(["hook", "pre-bootstrap", "--policy", "policy.toml"])
            .env_clear()
            .env("BUILDKITE_ENV_JSON_FILE", "job.json")
            .current_dir(scratch.path(""));
        if is_root() {
            std::os::unix::process::CommandExt::uid(&mut hook, 65534);
        }
        assert_cmd::Command::from_std(hook)
            .ran()
            .exits(78)
            .says(name)
            .says("Permission denied");
    }
}

#[test]
fn a_full_disk_changes_no_denial_and_blocks_where_a_record_is_required() {
    for (settings, changes, status) in [
        ("", DEVELOPER, 77),
        ("", "", 0),
        ("audit.required = true", "", 78),
    ] {
        for filled in [1000, 1024] {
            let scratch = Scratch::with(
                &format!("audit.file = 'log' | {settings} | {OPS_ONLY}"),
                changes,
            );
            scratch.write("log", "\n".repeat(filled));
            scratch
                .shell(&format!("ulimit -f 1; {HOOK}"))
                .exits(status)
                .says("cannot write the audit log");
        }
    }
}

#[test]
fn too_little_memory_never_allows() {
    let rules = format!(
        "[[allow]] | anyone = true | {}[[deny]] | teams = 'ops'",
        "[[deny]] | queues = ['a', 'b'] | ".repeat(20_000)
    );
    let scratch = Scratch::with(&rules, "");
    let runs: Vec<_> = (1..=30)
        .map(|step| scratch.shell(&format!("ulimit -c 0 -v {}; {HOOK}", step * 4000)))
        .collect();
    assert!(runs.iter().all(|ran| ran.code != Some(0)) && runs.last().unwrap().code == Some(77));
    assert!(
        runs.iter()
            .any(|ran| ran.text.contains("memory allocation"))
            || cfg!(target_os = "macos")
    );
}

#[test]
fn a_clock_that_was_set_back_blocks_where_time_matters() {
    for (lines, minutes, status) in [
        ("expires = 2999-01-01", 6, 78),
        ("expires = 2999-01-01", 4, 0),
        ("[[deny]] | anyone = true | starts = 2999-01-01", 6, 78),
        ("", 6, 0),
    ] {
        let scratch = Scratch::with(&format!("[[allow]] | anyone = true | {lines}"), "");
        File::open(scratch.path("policy.toml"))
            .unwrap()
            .set_modified(SystemTime::now() + Duration::from_secs(minutes * 60))
            .unwrap();
        assert_eq!(
            scratch
                .hook("pre-bootstrap")
                .exits(status)
                .text
                .contains("clock"),
            status == 78
        );
    }
}

#[test]
fn a_file_past_its_limit_is_refused_and_one_at_it_is_read() {
    for (name, mebibytes) in [("policy.toml", 8), ("job.json", 16), ("directory.json", 64)] {
        let scratch = Scratch::with(&format!("{DIRECTORY} | [[allow]] | anyone = true"), "");
        scratch.write(
            "directory.json",
            include_str!("../../data/directory-v1.json"),
        );
        let text = scratch.read(name);
        let path = scratch.write(
            name,
            text.clone() + &" ".repeat((mebibytes << 20) - text.len()),
        );
        capped(&scratch).exits(0);
        File::options()
            .write(true)
            .open(path)
            .unwrap()
            .set_len((mebibytes as u64) << 20 | 1)
            .unwrap();
        capped(&scratch)
            .exits(78)
            .says(&format!("larger than {mebibytes} MiB"));
    }
    Scratch::new()
        .shell("yes | $GATE validate --policy -")
        .exits(78)
        .says("larger than 8 MiB");
}

#[test]
fn groups_and_patterns_past_their_limits_are_refused() {
    let nested = |depth: usize, copies: usize| {
        let group = |level| {
            format!(
                "g{level} = [{}] | ",
                format!("'@g{}',", level + 1).repeat(copies)
            )
        };
        format!(
            "[groups] | {}g{depth} = 'ops' | [[allow]] | teams = '@g1'",
            (1..depth).map(group).collect::<String>()
        )
    };
    let listed = |count: usize| format!("[[allow]] | teams = [{}'ops']", "'a',".repeat(count - 1));
    for (lines, status, cause) in [
        (nested(32, 1), 0, "allowed"),
        (nested(33, 1), 78, "limit of 32"),
        (nested(50_000, 1), 78, "limit of 32"),
        (nested(7, 10), 0, "allowed"),
        (nested(7, 10) + " | users = 'a'", 78, "limit of 1,000,000"),
        (nested(32, 100), 78, "limit of 1,000,000"),
        (listed(1_000_001), 78, "limit of 1,000,000"),
        (listed(2_000_000), 78, "limit of 1,000,000"),
        (
            format!("[[allow]] | teams = ['ops', '{}']", "a".repeat(1024)),
            0,
            "allowed",
        ),
        (
            format!("[[allow]] | teams = ['ops', '{}']", "a".repeat(1025)),
            78,
            "limit of 1 KiB",
        ),
        (format!("a = {}", "[".repeat(100_000)), 78, "not valid TOML"),
    ] {
        capped(&Scratch::with(&lines, "")).exits(status).says(cause);
    }
}

#[test]
fn globs_that_are_built_to_be_slow_still_block_within_the_memory_limit() {
    let rng = &mut fastrand::Rng::with_seed(6);
    let value: String = (0..128 << 10)
        .map(|_| if rng.bool() { 'a' } else { 'b' })
        .chain("a".repeat(100).chars())
        .collect();
    for glob in [
        "*a".repeat(512),
        "*?a".repeat(340),
        format!("*a{}", "?".repeat(40)),
        "*{a,b}".repeat(170),
        "{**,a}[ab]".repeat(100),
    ] {
        let scratch = Scratch::with(
            &format!("[[allow]] | anyone = true | [[deny]] | env.A = '{glob}'"),
            &format!("$A={value}"),
        );
        let ran = capped(&scratch);
        let (status, cause) = if ran.text.contains("cannot decide") {
            (78, "work limit")
        } else {
            (77, "the value of A")
        };
        ran.exits(status).says(cause);
    }
}

/// A reporter with a bug.
struct Panicking;

impl Reporter for Panicking {
    fn record(&mut self, _: &Ruling, _: &ForReport) -> anyhow::Result<()> {
        panic!("a secret of the job's");
    }

    fn tell(&mut self, _: &Ruling, _: &ForReport) {}
}

/// No input is known to cause a panic, so this test starts itself again, as a hook with that reporter.
#[test]
fn a_panic_blocks_the_job_unless_the_policy_is_in_audit_mode() {
    const QUEUE: &str = "QUEUE_OF_PANICKING_HOOK";
    if let Ok(queue) = std::env::var(QUEUE) {
        buildkite_gate_enforce::panic::exit_on_panic();
        let hook = Hook {
            phase: Phase::PreBootstrap,
            policy: "policy.toml".into(),
            queues: vec![queue],
            from_env: false,
        };
        let status = hook.run(&mut Panicking);
        unreachable!(
            "the panic ends the process, but it went on with {}",
            status as i32
        );
    }
    for (setting, queue, status) in [
        ("mode = 'enforce'", "trial", 78),
        ("mode = 'audit'", "trial", 0),
        ("audit_queues = ['trial']", "trial", 0),
        ("audit_queues = ['trial']", "production", 78),
        ("mode = 'audit' | no_such_key = 1", "trial", 78),
    ] {
        // The rule admits the job, so only the panic can block it.
        let policy = format!("{setting} | [[allow]] | name = 'all' | anyone = true");
        let scratch = Scratch::with(&policy, "");
        let this_test = "hook::faults::a_panic_blocks_the_job_unless_the_policy_is_in_audit_mode";
        let tests = std::env::current_exe().unwrap();
        let line = format!("{QUEUE}={queue} '{}' --exact {this_test}", tests.display());
        scratch
            .shell(&line)
            .exits(status)
            .says("internal error at tests/it/hook/faults.rs")
            .omits("secret");
    }
}
