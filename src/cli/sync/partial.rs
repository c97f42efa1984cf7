//! The work of `builds` so far, in a folder beside its output. The output appears only when it is
//! whole, so that nobody drafts a policy from half a month.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, File};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use buildkite_gate_enforce::input;
use buildkite_gate_host::atomic;
use buildkite_gate_network::builds::Cursor;
use buildkite_gate_report::{json_file, text};
use serde::{Deserialize, Serialize};

const RECORDS: &str = "records";
const CHECKPOINT: &str = "checkpoint.json";
const DIRECTORY: &str = "directory.json";

pub struct Partial<'a> {
    output: &'a Path,
    folder: PathBuf,
    records: File,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Checkpoint {
    pub request: String,
    pub cursors: Vec<Cursor>,
    pub builds: usize,
    pub jobs: usize,
    /// The builds that could not be read, by the cause.
    #[serde(default)]
    pub left_out: BTreeMap<String, LeftOut>,
    /// How many bytes of the records belong to the pages that the cursors have passed.
    pub length: u64,
}

#[derive(Default, Serialize, Deserialize)]
pub struct LeftOut {
    pub builds: usize,
    /// The id of one of them, if any has one.
    pub example: Option<String>,
}

impl<'a> Partial<'a> {
    /// The records show who is in which secret team, so only their owner can read them.
    pub fn open(output: &'a Path) -> Result<Self> {
        let folder = atomic::with_suffix(output, ".partial");
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&folder)?;
        let records = File::options()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(folder.join(RECORDS))?;
        records
            .try_lock()
            .map_err(|_| anyhow!("another run is writing it"))?;
        Ok(Self {
            output,
            folder,
            records,
        })
    }

    /// The checkpoint and the directory of an interrupted run, if there is one that got anywhere.
    pub fn resume(&mut self, request: &str) -> Result<Option<(Checkpoint, String)>> {
        let path = self.folder.join(CHECKPOINT);
        let length = self.records.metadata()?.len();
        if !path.exists() || length == 0 {
            return Ok(None);
        }
        let read = || {
            let checkpoint: Checkpoint = json_file::read(&path, input::DIRECTORY)?;
            ensure!(
                checkpoint.request == request,
                "it was started with other flags, or another user's token"
            );
            ensure!(checkpoint.length <= length, "some of its records are gone");
            self.records.set_len(checkpoint.length)?;
            Ok(Some((
                checkpoint,
                fs::read_to_string(self.folder.join(DIRECTORY))?,
            )))
        };
        read().with_context(|| {
            format!(
                "cannot go on with the run in {} (delete that to start anew)",
                text::path(&self.folder)
            )
        })
    }

    pub fn begin(&mut self, checkpoint: &Checkpoint, directory: &str) -> Result<()> {
        self.records.set_len(0)?;
        self.write(DIRECTORY, directory)?;
        self.write(CHECKPOINT, &serde_json::to_string(checkpoint)?)
    }

    /// The records are on disk before the checkpoint that counts them.
    pub fn append(&mut self, lines: &str, checkpoint: &mut Checkpoint) -> Result<()> {
        self.records.write_all(lines.as_bytes())?;
        self.records.sync_data()?;
        checkpoint.length += lines.len() as u64;
        self.write(CHECKPOINT, &serde_json::to_string(checkpoint)?)
    }

    pub fn finish(self) -> Result<()> {
        fs::rename(self.folder.join(RECORDS), self.output)?;
        for name in [CHECKPOINT, DIRECTORY] {
            atomic::remove_leftovers(&self.folder.join(name));
            fs::remove_file(self.folder.join(name))?;
        }
        Ok(fs::remove_dir(&self.folder)?)
    }

    fn write(&self, name: &str, text: &str) -> Result<()> {
        Ok(atomic::replace(
            &self.folder.join(name),
            text.as_bytes(),
            None,
            0o600,
        )?)
    }
}
