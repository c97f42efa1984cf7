//! `verify_steps`: is a job one of the steps in some pipeline files?
//!
//! The caller gets the files from the job's verified commit, and lends an [`Agent`], which parses and
//! interpolates them exactly as an upload does. There is no reader of YAML here.
//!
//! 1. `search` is the rule of the whole. `uploads` decides which variables the agent is told.
//! 2. `pipeline` has the agent render one file. `document` reads the result, and `interpolation`
//!    sees which variables it took.
//! 3. `step`, `matrix` and `checkout` make jobs of a step, as Buildkite's server does.
//! 4. `compare` holds the job against each of those, and `chosen` keeps a creator's values from choosing code.

mod checkout;
mod chosen;
mod compare;
mod document;
mod interpolation;
mod json;
mod matrix;
mod order;
mod pipeline;
mod queue;
mod search;
mod secrets;
mod step;
mod uploads;
mod variables;

use std::collections::BTreeMap;

pub use checkout::key_for as checkout_key_for;
pub use search::{find, jobs_of};

use crate::Error;

/// The most files that the patterns of one job's rules may match.
pub const MAX_FILES: usize = 100;
/// The size of the largest such file.
pub const MAX_FILE_BYTES: usize = 1 << 20;
/// The most jobs that one step's matrix may make.
pub const MAX_MATRIX_JOBS: usize = 1000;

/// Names and values, for the agent to interpolate.
pub type Environment = BTreeMap<String, String>;

/// One of the files that a rule lists.
pub struct File {
    /// Its path from the top of the repository.
    pub path: String,
    /// All of it, not decoded.
    pub bytes: Vec<u8>,
}

/// The host's `buildkite-agent`.
pub trait Agent {
    /// Has `pipeline upload --dry-run` read `file`, with these `variables` and no others. With `None`,
    /// it must not interpolate at all.
    ///
    /// # Errors
    ///
    /// Fails if the agent cannot be run, or does not finish. The job must then not run.
    fn render(&mut self, file: &File, variables: Option<&Environment>) -> Result<Rendering, Error>;
}

/// What the agent made of a file.
#[derive(Clone)]
pub enum Rendering {
    /// One JSON object for each of the file's documents.
    Json(String),
    /// The agent's reason why the file is no pipeline.
    Rejected(String),
}
