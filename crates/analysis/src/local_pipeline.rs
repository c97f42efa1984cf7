//! The jobs of a pipeline file in a working copy, as if that copy were merged and built.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use buildkite_gate_core::evidence::{StepCheck, StepName};
use buildkite_gate_core::job::{Job, Variables, standard, var};
use buildkite_gate_core::policy::{Policy, ReviewedSteps};
use buildkite_gate_core::steps::{self, Environment, File, MAX_FILES};
use buildkite_gate_enforce::agent::Renderer;
use buildkite_gate_enforce::input::{self, Accept, Limit};
use buildkite_gate_enforce::{Phase, agent, deadline};
use buildkite_gate_report::text;

/// The same as for a file that a hook reads from the repository.
const LIMIT: Limit = Limit::new("a pipeline file", steps::MAX_FILE_BYTES as u64 >> 20);

const SOME_COMMIT: &str = "0123456789abcdef0123456789abcdef01234567";
/// Where Buildkite sends a step that names no queue, unless the cluster says otherwise.
const DEFAULT_QUEUE: &str = "default";

/// What every real build has, for the flags that were left out. The message and the names have a
/// space, as most real ones do, so they are not interpolated.
const USUAL_FACTS: [(&str, &str); 15] = [
    ("BUILDKITE", "true"),
    ("BUILDKITE_BUILD_CREATOR", "Some One"),
    ("BUILDKITE_BUILD_ID", "0190abcd-0000-4000-8000-000000000003"),
    ("BUILDKITE_BUILD_NUMBER", "1"),
    (
        "BUILDKITE_BUILD_URL",
        "https://buildkite.com/example/example/builds/1",
    ),
    ("BUILDKITE_COMMIT", SOME_COMMIT),
    ("BUILDKITE_MESSAGE", "Some change"),
    (
        "BUILDKITE_ORGANIZATION_ID",
        "0190abcd-0000-4000-8000-000000000004",
    ),
    ("BUILDKITE_ORGANIZATION_SLUG", "example"),
    (
        "BUILDKITE_PIPELINE_ID",
        "0190abcd-0000-4000-8000-000000000005",
    ),
    ("BUILDKITE_PIPELINE_NAME", "Some pipeline"),
    ("BUILDKITE_PIPELINE_PROVIDER", "github"),
    ("BUILDKITE_PULL_REQUEST", "false"),
    ("BUILDKITE_TAG", ""),
    ("CI", "true"),
];

/// A local file, and the others of its working copy that the policy lists.
pub struct LocalPipeline {
    /// The file that was asked about comes first.
    files: Vec<File>,
    /// What each `verify_steps` of the policy admits.
    lists: Vec<ReviewedSteps>,
    renderer: Renderer,
}

impl LocalPipeline {
    /// Fails if a file cannot be read or is past a limit, or if `buildkite-agent` is not on the `PATH`.
    pub fn read(path: &Path, policy: &Policy) -> Result<Self> {
        let mut lists: Vec<ReviewedSteps> = Vec::new();
        for rule in policy.rules.iter().chain(&policy.trials) {
            if let Some(steps) = rule.reviewed_steps()
                && !lists.contains(steps)
            {
                lists.push(steps.clone());
            }
        }

        let unreadable = || format!("cannot read the pipeline file {}", text::path(path));
        let real_path = path.canonicalize().with_context(unreadable)?;
        let top = top_of(&real_path)?;
        let own = read_file(&top, real_path.strip_prefix(&top).unwrap_or(path))
            .with_context(unreadable)?;
        let mut files = vec![own];
        for other in tracked_files(&top) {
            let is_listed = lists.iter().any(|steps| steps.lists_file(&other));
            let is_regular =
                fs::symlink_metadata(top.join(&other)).is_ok_and(|file| file.is_file());
            if is_listed && is_regular && other != files[0].path {
                ensure!(
                    files.len() < MAX_FILES,
                    "`verify_steps` matches more files than the limit of {MAX_FILES}"
                );
                let file = read_file(&top, Path::new(&other));
                files.push(file.with_context(|| format!("cannot read {}", text::quoted(&other)))?);
            }
        }
        let renderer = Renderer::new(agent::find(Phase::PreBootstrap))?;
        Ok(Self {
            files,
            lists,
            renderer,
        })
    }

    /// Each job that the file adds to a build with these variables. A step that names no queue runs on
    /// `queues`, or else on the default.
    pub fn jobs(&mut self, build: &Variables, queues: &[String]) -> Result<Vec<(StepName, Job)>> {
        let mut facts = Environment::new();
        for (name, value) in USUAL_FACTS {
            facts.insert(name.to_owned(), value.to_owned());
        }
        for name in build.names() {
            facts.insert(name.to_owned(), build.value(name).to_owned());
        }
        let build = Variables::new(facts.clone().into_iter().collect())?;
        let file = &self.files[0];
        let of_file = steps::jobs_of(file, &build, &mut self.renderer)
            .with_context(|| format!("{} is no pipeline", text::quoted(&file.path)))?;

        let mut jobs = Vec::new();
        for (step, own, queue) in of_file {
            let mut variables = facts.clone();
            for (name, value) in own {
                // A step's variables override the build's, but not those that Buildkite sets.
                if !(standard::is_of_whole_build(&name) && facts.contains_key(&name)) {
                    variables.insert(name, value);
                }
            }
            let queues = match queue {
                Some(queue) => vec![queue],
                None if queues.is_empty() => vec![DEFAULT_QUEUE.to_owned()],
                None => queues.to_vec(),
            };
            let job = Job::new(Variables::new(variables.into_iter().collect())?, &queues)
                .with_context(|| {
                    format!("cannot make a job of step {}", text::quoted(&step.name))
                })?;
            jobs.push((step, job));
        }
        Ok(jobs)
    }

    /// Looks for the job among the local files, as a hook does among those of a commit.
    pub fn check_step(&mut self, job: &Job) -> Result<StepCheck> {
        let commit = job.variables.value(var::COMMIT);
        let mut results = Vec::new();
        for wanted in &self.lists {
            let result = steps::find(job, commit, wanted, &self.files, &mut self.renderer)?;
            results.push((wanted.clone(), result));
        }
        Ok(StepCheck::Checked(results))
    }
}

/// The top of the working copy that `file` is in, or else the working directory.
fn top_of(file: &Path) -> Result<PathBuf> {
    match file.ancestors().find(|folder| folder.join(".git").exists()) {
        Some(top) => Ok(top.to_owned()),
        None => Ok(std::env::current_dir()?),
    }
}

/// The files that git tracks there, or would. There are none without git.
fn tracked_files(top: &Path) -> Vec<String> {
    let mut git = Command::new("git");
    git.args([
        "ls-files",
        "-z",
        "--cached",
        "--others",
        "--exclude-standard",
    ])
    .current_dir(top);
    match deadline::output_up_to(&mut git, String::new(), Duration::from_secs(30), 128 << 20) {
        Ok(output) => String::from_utf8_lossy(&output.stdout)
            .split('\0')
            .map(str::to_owned)
            .collect(),
        Err(_) => Vec::new(),
    }
}

fn read_file(top: &Path, path: &Path) -> Result<File> {
    let whole = if top.join(path).exists() {
        top.join(path)
    } else {
        path.to_owned()
    };
    Ok(File {
        path: path.to_string_lossy().into_owned(),
        bytes: input::read(&whole, LIMIT, Accept::Regular)?.bytes,
    })
}
