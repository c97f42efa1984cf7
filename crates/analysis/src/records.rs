//! Streams the records of audit logs, plain or gzipped, and gives each job once.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::io::{BufRead, BufReader, ErrorKind, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use buildkite_gate_core::evidence::{CommitCheck, Evidence, StepCheck};
use buildkite_gate_core::job::Job;
use buildkite_gate_core::snapshot::Text;
use buildkite_gate_enforce::input::{self, Accept};
use buildkite_gate_report::audit::{self, CheckResult, Facts, Unrecorded, VERSION};
use buildkite_gate_report::text;
use flate2::bufread::MultiGzDecoder;
use jiff::Timestamp;
use serde::Deserialize;

const START: &str = r#"{"version":"#;
/// Any record is smaller, also one of a release that did not shorten them.
const MAX_LINE_BYTES: u64 = 64 << 20;
const BUFFER_BYTES: usize = 1 << 16;

/// The parts of an audit record that the analyses read. It borrows from the log's line.
#[derive(Deserialize)]
pub struct Entry<'a> {
    version: u32,
    pub(crate) time: Timestamp,
    #[serde(borrow)]
    phase: Option<Text<'a>>,
    pub(crate) decision: Recorded,
    pub(crate) enforced: bool,
    commit_check: Option<CheckResult>,
    step_check: Option<CheckResult>,
    #[serde(default)]
    trials: Vec<Trial>,
    #[serde(borrow)]
    job_id: Text<'a>,
    #[serde(borrow)]
    pub(crate) build_url: Text<'a>,
    /// As it was read. `parse` turns it into `job` and `not_known`.
    #[serde(rename = "job")]
    facts: Option<Facts>,
    /// `None` if the hook could not read the job, or the record was cut short to fit its log.
    #[serde(skip)]
    pub job: Option<Job>,
    /// What the hook found that holds under any policy.
    #[serde(skip)]
    pub evidence: Evidence,
    #[serde(skip)]
    not_known: Vec<Unrecorded>,
    #[serde(borrow)]
    variables: Option<Text<'a>>,
    #[serde(skip)]
    follows_torn: bool,
    #[serde(skip)]
    has_names: bool,
}

/// What a rule in audit mode found.
#[derive(Deserialize)]
struct Trial {
    step_check: Option<CheckResult>,
    commit_check: Option<CheckResult>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Recorded {
    Allow,
    Deny,
    Error,
}

/// What [`Reader::read`] tells its caller as it goes.
pub enum Event<'e, 'a> {
    /// The first record of a job. A record with no job id always counts as a first.
    Job(&'e mut Entry<'a>),
    /// The file and line of something that is not a whole record.
    Skipped(&'e Path, u64),
    /// How many records have been read, after every 50,000.
    Progress(u64),
}

/// Reads logs a line at a time, and remembers the jobs that it has given.
#[derive(Default)]
pub struct Reader {
    /// Hashes of job ids: eight bytes a job, with a key that no job can know.
    seen: HashSet<u64>,
    hasher: RandomState,
    /// How many whole records were read, repeats of a job included.
    pub records: u64,
    /// How many lines held something that is not a whole record. Blank lines do not count.
    pub skipped: u64,
}

impl<'a> Entry<'a> {
    /// A record may come behind syslog's prefix, or behind a torn record on the same line.
    pub fn parse(line: &'a [u8]) -> Result<Option<Self>> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
            #[serde(rename = "policy_sha256")]
            _policy: serde::de::IgnoredAny,
        }

        let after_last_flaw = |_| line.utf8_chunks().last().map_or("", |chunk| chunk.valid());
        let text = str::from_utf8(line).unwrap_or_else(after_last_flaw);
        let from = |start: Option<usize>| serde_json::from_str::<Self>(text.get(start?..)?).ok();
        let entry = from(text.find('{')).or_else(|| {
            Some(Self {
                follows_torn: true,
                ..from(text.rfind(START))?
            })
        });
        let version = entry.as_ref().map(|entry| entry.version);
        let version = version.or_else(|| {
            Some(
                serde_json::from_str::<Versioned>(text.get(text.find('{')?..)?)
                    .ok()?
                    .version,
            )
        });
        ensure!(
            version <= Some(VERSION),
            "it has records of a newer format than version {VERSION}; upgrade buildkite-gate"
        );
        let Some(mut entry) = entry else {
            return Ok(None);
        };
        if let Some(mut facts) = entry.facts.take() {
            entry.not_known = facts.take_not_known();
            entry.evidence = Evidence {
                directory: facts.take_directory(),
                commit: entry
                    .failed_commit_check()
                    .unwrap_or(CommitCheck::Unchecked),
                step: if entry.has_failed_step_check() {
                    StepCheck::Failed
                } else {
                    StepCheck::Unchecked
                },
            };
            entry.job = Some(Job::from(facts));
        }
        Ok(entry.job.as_ref().is_none_or(is_possible).then_some(entry))
    }

    fn has_failed_step_check(&self) -> bool {
        let of_trials = self.trials.iter().map(|trial| trial.step_check);
        of_trials
            .chain([self.step_check])
            .any(|check| check == Some(CheckResult::Failed))
    }

    /// Why `verify_commit` could not admit the job, under this policy or any other.
    fn failed_commit_check(&self) -> Option<CommitCheck> {
        let is_of_webhook = matches!(&self.phase, Some(phase) if phase.0 == audit::ADMISSION);
        match self.commit_check {
            Some(CheckResult::Failed) => Some(CommitCheck::Failed),
            Some(CheckResult::Error) if self.enforced => Some(CommitCheck::Impossible),
            _ if self
                .trials
                .iter()
                .any(|trial| trial.commit_check == Some(CheckResult::Failed)) =>
            {
                Some(CommitCheck::Failed)
            }
            _ if is_of_webhook => Some(CommitCheck::Impossible),
            _ => None,
        }
    }

    /// Gives the job the names of its variables, which take most of the time of reading a record.
    pub(crate) fn read_names(&mut self) {
        let names = self
            .variables
            .as_ref()
            .and_then(|names| audit::split_names(&names.0).ok());
        if let Some((job, names)) = self.job.as_mut().zip(names) {
            job.variables = names;
            self.has_names = true;
        }
    }

    pub(crate) fn lacks(&self, fact: Unrecorded) -> bool {
        self.not_known.contains(&fact)
    }

    /// Whether [`Self::read_names`] has given the job the names of its variables.
    pub(crate) fn has_names(&self) -> bool {
        self.has_names
    }
}

/// Whether a hook could have recorded this job. A record that was edited may hold anything.
fn is_possible(job: &Job) -> bool {
    let names = [&job.queues, &job.creator.teams, &job.approver.teams]
        .into_iter()
        .flatten();
    !names.chain([&job.pipeline]).any(String::is_empty)
}

impl Reader {
    /// Calls `on` for each event of the logs, with hooks' logs before those of past builds.
    ///
    /// Fails if a file cannot be read, is UTF-16 or UTF-32, or has a line of 64 MiB or a record of a
    /// newer format. Also fails if lines were skipped and none was a record.
    pub fn read(&mut self, paths: &[PathBuf], mut on: impl FnMut(Event)) -> Result<()> {
        // Of two records of one job the first counts, and a hook's has more facts.
        let mut paths = paths.to_vec();
        paths.sort_by_cached_key(|path| audit::is_history(path));
        for path in &paths {
            self.file(path, &mut on)
                .with_context(|| format!("cannot read the audit log {}", text::path(path)))?;
        }
        ensure!(
            self.records > 0 || self.skipped == 0,
            "no line of the log is an audit record; each has to be one line of JSON"
        );
        Ok(())
    }

    fn file(&mut self, path: &Path, on: &mut impl FnMut(Event)) -> Result<()> {
        let mut file = BufReader::with_capacity(BUFFER_BYTES, input::open(path, Accept::Stream)?.0);
        let mut lines: Box<dyn BufRead> = match file.fill_buf()? {
            [0x1f, ..] => Box::new(BufReader::with_capacity(
                BUFFER_BYTES,
                MultiGzDecoder::new(file),
            )),
            [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [b'{', 0, ..] | [0, b'{', ..] => {
                bail!("its encoding is UTF-16 or UTF-32; save it as UTF-8")
            }
            _ => Box::new(file),
        };
        let mut line = Vec::new();
        for number in 1.. {
            line.clear();
            let is_cut_short = match lines
                .by_ref()
                .take(MAX_LINE_BYTES)
                .read_until(b'\n', &mut line)
            {
                Ok(0) => break,
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => true,
                result => result.map(|_| false)?,
            };
            ensure!(
                (line.len() as u64) < MAX_LINE_BYTES,
                "line {number} is longer than the limit of 64 MiB"
            );
            let entry = Entry::parse(&line)?.filter(|_| !is_cut_short);
            if entry
                .as_ref()
                .map_or(is_cut_short || !line.trim_ascii().is_empty(), |entry| {
                    entry.follows_torn
                })
            {
                self.skipped += 1;
                on(Event::Skipped(path, number));
            }
            if let Some(mut entry) = entry {
                self.records += 1;
                if self.records.is_multiple_of(50_000) {
                    on(Event::Progress(self.records));
                }
                if entry.job_id.0.is_empty()
                    || self.seen.insert(self.hasher.hash_one(&entry.job_id.0))
                {
                    on(Event::Job(&mut entry));
                }
            }
            if is_cut_short {
                break;
            }
        }
        Ok(())
    }
}
