//! The sync with no subcommand: writes the snapshot of the directory.

use anyhow::{Context, Result};
use clap::Args;
use jiff::Timestamp;

use super::{ApiFlags, snapshot_of};
use crate::analysis::lint::teams;
use crate::atomic;
use crate::atomic::create_folder;
use crate::cli::{PolicyArg, Status, output};
use crate::remote;
use crate::text::{self, count};

#[derive(Args)]
pub struct Directory {
    #[command(flatten)]
    policy: PolicyArg,
    #[command(flatten)]
    api: ApiFlags,
    /// Fetch access levels even if this policy has no `pipeline_access`
    #[arg(long)]
    access_levels: bool,
}

impl Directory {
    pub fn run(&self) -> Result<Status> {
        let file = self.policy.read()?;
        let policy = &file.policy;
        let (path, organization) = snapshot_of(&file)?;
        let mut api = self.api.connect()?;
        // Found out now, and not after minutes of requests.
        let (folder, unwritable) = (atomic::folder_of(&path), || {
            format!("cannot write the snapshot {}", text::path(&path))
        });
        create_folder(folder)
            .and_then(|()| tempfile::tempfile_in(folder))
            .with_context(unwritable)?;

        let with_levels = self.access_levels || policy.needs_access_levels();
        let snapshot = remote::check_token(&mut api, Timestamp::now())
            .and_then(|()| remote::directory::fetch(&mut api, organization, with_levels))
            .context("the snapshot is unchanged")?;
        atomic::replace(
            &path,
            (serde_json::to_string(&snapshot)? + "\n").as_bytes(),
            None,
            0o644,
        )
        .with_context(unwritable)?;

        teams::unknown(policy, &snapshot)
            .iter()
            .for_each(|team| api.tell(&format!("warning: {}; {}", team.title, team.fix)));
        output::print(&format!(
            "Wrote {}: {}, {}{}, in {}.\n",
            text::path(&path),
            count(snapshot.members.len(), "member"),
            count(snapshot.teams.len(), "team"),
            if with_levels {
                format!(
                    ", access levels on {}",
                    count(snapshot.pipelines.len(), "pipeline")
                )
            } else {
                String::new()
            },
            count(api.requests, "request")
        ))?;
        Ok(Status::Success)
    }
}
