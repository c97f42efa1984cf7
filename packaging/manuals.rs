//! Writes the man pages into the directory that its argument names.

use anyhow::{Context, Result};

fn main() -> Result<()> {
    let folder = std::env::args_os().nth(1).context("name a directory")?;
    Ok(clap_mangen::generate_to(buildkite_gate::cli::definition(), folder)?)
}
