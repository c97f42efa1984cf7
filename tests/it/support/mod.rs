//! Fixtures, and no tests. This file has what most tests need: a job, a policy and a scratch folder.

pub mod agent;
pub mod api;
pub mod doctor;
pub mod fleet;
pub mod git_server;
pub mod history;
pub mod host;
pub mod known_policy;
pub mod month;
pub mod processes;
pub mod random;
pub mod spellings;
pub mod stacks;
pub mod tables;

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use assert_cmd::Command;
use buildkite_gate_core::decision::{Verdict, decide};
use buildkite_gate_core::evidence::Evidence;
use buildkite_gate_core::job::{Job, Variables};
use buildkite_gate_core::policy::{self, Policy};
use jiff::Timestamp;
use serde_json::Value;

pub const GATE: &str = env!("CARGO_BIN_EXE_buildkite-gate");
pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
pub const NOW: &str = "2030-06-01T00:00:00Z";

/// Names the only folder in which a debug build looks for an agent.
pub const SCOPE: &str = "GATE_TEST_SCOPE";

pub const OPS_ONLY: &str = "[[allow]] | teams = 'ops'";
pub const DEVELOPER: &str = "BUILD_CREATOR_TEAMS=dev";

pub const INSTALL: &str = "install --hooks-dir hooks --policy policy.toml";
pub const UNINSTALL: &str = "uninstall --hooks-dir hooks";

/// The variables that Buildkite documents for a job, and one that it may add some day.
pub const ORDINARY: &str = "$BUILDKITE=true; $CI=true; TAG=; MESSAGE=a; BUILD_ID=1; BUILD_URL=u; BUILD_NUMBER=1; \
    BUILD_CREATOR=k; BUILD_AUTHOR=k; REPO_SSH_HOST=h; ARTIFACT_PATHS=; AGENT_ID=1; AGENT_META_DATA_LOCAL=true; \
    CLUSTER_ID=1; CLUSTER_NAME=a; COMPUTE_TYPE=self-hosted; COMMIT_RESOLVED=true; GITHUB_EVENT=push; GROUP_ID=1; LABEL=a; \
    ORGANIZATION_ID=1; PARALLEL_JOB=0; PARALLEL_JOB_COUNT=1; PIPELINE_ID=1; PIPELINE_NAME=a; PIPELINE_TEAMS=a; \
    PIPELINE_DEFAULT_BRANCH=main; PLUGINS=[]; PULL_REQUEST_BASE_BRANCH=; PULL_REQUEST_LABELS=; PULL_REQUEST_REPO=; \
    REBUILT_FROM_BUILD_ID=; REBUILT_FROM_BUILD_NUMBER=; RETRY_COUNT=0; SCRIPT_PATH=a; STEP_ID=1; STEP_KEY=a; TIMEOUT=false; \
    TRIGGERED_FROM_BUILD_ID=; UNBLOCKER=a; CLEAN_CHECKOUT=true; GIT_REMOTE_MIRROR_URL=; AGENT_SOMETHING_NEW=1";

pub type Vars = BTreeMap<String, String>;

/// A member of ops deploying main from the UI, changed by `;`-separated `NAME=value` and `-NAME`.
/// A name gains `BUILDKITE_` unless it starts with `$`.
pub fn job(changes: &str) -> Vars {
    let base = "ORGANIZATION_SLUG=acme;PIPELINE_SLUG=deploy-web;AGENT_META_DATA_QUEUE=production;SOURCE=ui;BRANCH=main;\
        PULL_REQUEST=false;REPO=git@github.com:acme/web.git;COMMAND=make deploy;BUILD_CREATOR_EMAIL=kim@example.com;\
        BUILD_CREATOR_TEAMS=everyone:ops";
    changed(changed(Vars::new(), base), changes)
}

pub fn changed(mut vars: Vars, changes: &str) -> Vars {
    let full = |name: &str| {
        name.strip_prefix('$')
            .map_or(format!("BUILDKITE_{name}"), str::to_owned)
    };
    for change in changes
        .split(';')
        .map(str::trim_start)
        .filter(|change| !change.is_empty())
    {
        match change.split_once('=') {
            Some((name, value)) => vars.insert(full(name), value.to_owned()),
            None => vars.remove(&full(change.strip_prefix('-').unwrap())),
        };
    }
    vars
}

/// A policy's text, from its lines after `version = 1` with ` | ` between them.
pub fn toml(lines: &str) -> String {
    format!("version = 1\n{}\n", lines.replace(" | ", "\n"))
}

pub fn load(text: &str) -> Policy {
    policy::load(text)
        .unwrap_or_else(|errors| panic!("{text}\n{errors:#?}"))
        .policy
}

pub fn read_job(vars: &Vars) -> Job {
    Job::new(
        Variables::new(vars.clone().into_iter().collect()).unwrap(),
        &[],
    )
    .unwrap()
}

/// The verdict before the host has checked any commit or step.
pub fn verdict_of(policy: &Policy, vars: &Vars, at: Timestamp) -> Verdict {
    let job = read_job(vars);
    decide(policy, &job, Evidence::NONE, at).unwrap().verdict()
}

/// Whether the job is allowed outright. One that still has to be verified is neither this nor denied.
pub fn allows(policy: &Policy, vars: &Vars, at: Timestamp) -> bool {
    verdict_of(policy, vars, at) == Verdict::Allow
}

pub fn denies(policy: &Policy, vars: &Vars, at: Timestamp) -> bool {
    verdict_of(policy, vars, at) == Verdict::Deny
}

/// A file in `tests/data` of cases, each with a `name`, a `policy`, a `job` and what to `expect`.
pub fn recorded_cases(name: &str) -> Vec<Value> {
    serde_json::from_str(&fs::read_to_string(format!("{ROOT}/tests/data/{name}")).unwrap()).unwrap()
}

/// How many rounds a property test runs. `ROUNDS=100000` makes a longer search of it.
pub fn rounds(usual: u64) -> u64 {
    std::env::var("ROUNDS").map_or(usual, |rounds| rounds.parse().unwrap())
}

pub fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
}

/// A `PATH` with the system's programs, apart from an agent that is installed among them.
static SYSTEM_PATH: LazyLock<String> = LazyLock::new(|| {
    let folders = ["/usr/bin", "/bin"];
    let has_agent = |folder: &&str| Path::new(folder).join("buildkite-agent").exists();
    if !folders.iter().any(has_agent) {
        return folders.join(":");
    }
    let links = Path::new(env!("CARGO_TARGET_TMPDIR")).join("programs");
    fs::create_dir_all(&links).unwrap();
    for folder in folders {
        for program in fs::read_dir(folder).unwrap().flatten() {
            if program.file_name() != "buildkite-agent"
                && let Err(error) = symlink(program.path(), links.join(program.file_name()))
            {
                assert_eq!(error.kind(), ErrorKind::AlreadyExists);
            }
        }
    }
    links.display().to_string()
});

/// A scratch folder, in which commands run with none of this process's variables. The gate finds no
/// agent outside it.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With `policy.toml` and `job.json` in it.
    pub fn with(policy_lines: &str, job_changes: &str) -> Self {
        let scratch = Self::new();
        scratch.write("policy.toml", toml(policy_lines));
        scratch.write_job(&job(job_changes));
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        set_mode(&path, 0o644);
        path
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// Each line of a file of JSON lines.
    pub fn records(&self, name: &str) -> Vec<Value> {
        self.read(name)
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    /// Another process writes it. A file that this one had open would be inherited for a moment by
    /// whatever another test starts, and could not be run meanwhile.
    pub fn write_script(&self, name: &str, contents: &str) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        Command::new("tee")
            .arg(&path)
            .write_stdin(contents)
            .assert()
            .success();
        set_mode(&path, 0o755);
        path
    }

    pub fn write_job(&self, vars: &Vars) {
        self.write("job.json", serde_json::to_string(vars).unwrap());
    }

    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        self.prepare(std::process::Command::new(program))
    }

    /// As [`Self::command`], for one that needs a setting which only the standard library has.
    pub fn prepare(&self, command: std::process::Command) -> Command {
        let mut command = Command::from_std(command);
        command
            .current_dir(self.0.path())
            .env_clear()
            .env(SCOPE, self.0.path())
            .timeout(std::time::Duration::from_secs(120));
        command
    }

    /// The gate, with arguments split at spaces.
    pub fn gate(&self, arguments: &str) -> Command {
        let mut command = self.command(GATE);
        command.args(arguments.split_whitespace());
        // These look for no agent, and could take the variable for one of the job's.
        if arguments.starts_with("check") || arguments.starts_with("hook") {
            command.env_remove(SCOPE);
        }
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        self.gate(arguments).ran()
    }

    /// A shell line in which `$GATE` is the gate and `job.json` the agent's file.
    pub fn shell(&self, line: &str) -> Ran {
        let environment = [
            ("GATE", GATE),
            ("PATH", SYSTEM_PATH.as_str()),
            ("BUILDKITE_ENV_JSON_FILE", "job.json"),
        ];
        self.command("/bin/bash")
            .args(["-c", line])
            .envs(environment)
            .ran()
    }

    /// A shell line, beside a process that looks like an agent with these variables and flags.
    pub fn shell_beside_agent(&self, variables: &str, flags: &str, line: &str) -> Ran {
        self.shell(&format!(
            "mkdir agent; cd agent; cp /bin/sh buildkite-agent; mkfifo ready stop
            echo 'echo >ready; read -r _ <stop' >start
            {variables} ./buildkite-agent start {flags} >/dev/null 2>&1 &
            trap 'kill -KILL $!' EXIT; read -r _ <ready; cd ..
            {line}"
        ))
    }

    /// A hook on `policy.toml` and `job.json`.
    pub fn hook(&self, phase: &str) -> Ran {
        self.gate(&format!("hook {phase} --policy policy.toml"))
            .env("BUILDKITE_ENV_JSON_FILE", "job.json")
            .ran()
    }

    pub fn check(&self, flags: &str) -> Ran {
        self.run(&format!(
            "check --policy policy.toml --job job.json --at {NOW} {flags}"
        ))
    }

    /// The first job that `diff` calls wider has to be allowed by new.toml, and denied by policy.toml.
    #[track_caller]
    pub fn confirm_wider_example(&self, diff: &Value) {
        let example = diff["wider"][0]["command"]
            .as_str()
            .unwrap()
            .replace("buildkite-gate", "$GATE");
        self.shell(&example).exits(0);
        self.shell(&example.replace("new.toml", "policy.toml"))
            .exits(77);
    }
}

#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    /// Standard error, then standard output.
    pub text: String,
}

pub trait Run {
    fn ran(&mut self) -> Ran;
}

impl Run for Command {
    fn ran(&mut self) -> Ran {
        let output = self.output().unwrap();
        let stdout = String::from_utf8(output.stdout).unwrap();
        Ran {
            code: output.status.code(),
            text: String::from_utf8(output.stderr).unwrap() + &stdout,
            stdout,
        }
    }
}

impl Ran {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}", self.text);
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            self.text.contains(text),
            "expected {text:?} in:\n{}",
            self.text
        );
        self
    }

    #[track_caller]
    pub fn omits(self, text: &str) -> Self {
        assert!(
            !self.text.contains(text),
            "did not expect {text:?} in:\n{}",
            self.text
        );
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {}", self.text))
    }
}

/// A text as different editors and systems save it.
pub fn as_saved(text: &str) -> Vec<Vec<u8>> {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let (marked, crlf) = (format!("\u{feff}{text}"), text.replace('\n', "\r\n"));
    vec![
        text.into(),
        text.trim_end().into(),
        text.replace('\n', "  \n").into(),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&format!("\u{feff}{crlf}"), u16::to_le_bytes),
        marked.into(),
        crlf.into(),
    ]
}

/// A script of `hooks/`, pointed at the gate under test and at the scratch folder's policy.
pub fn place_hook(scratch: &Scratch, phase: &str) -> PathBuf {
    let script = fs::read_to_string(format!("{ROOT}/hooks/{phase}")).unwrap();
    let command = format!(
        "'{GATE}' hook {phase} --policy '{}'",
        scratch.path("policy.toml").display()
    );
    let script = script.replace(&format!("/usr/bin/buildkite-gate hook {phase}"), &command);
    scratch.write_script(&format!("hooks/{phase}"), &script)
}

pub const DIRECTORY_SETTINGS: &str =
    "organization = 'acme' | directory.file = 'state/directory.json'";

pub fn with_directory(lines: &str) -> Scratch {
    Scratch::with(
        &format!("{DIRECTORY_SETTINGS} | {lines}"),
        "BUILD_CREATOR_TEAMS=",
    )
}
