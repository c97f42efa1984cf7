//! `buildkite-gate-sync`, the second program.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser};
use jiff::Timestamp;

use super::{PolicyArg, Status, output};
use crate::analysis::lint::teams;
use crate::atomic;
use crate::host::lock::create_folder;
use crate::input::snapshot;
use crate::remote::{self, Api, Token};
use crate::text::{self, count};

/// Writes the snapshot of members, teams and roles that a policy's [directory] names
#[derive(Parser)]
#[command(name = "buildkite-gate-sync", version)]
struct Sync {
    #[command(flatten)]
    policy: PolicyArg,
    /// A private file with the API token [default: the systemd credential api-token, BUILDKITE_API_TOKEN or /etc/buildkite-gate/api-token]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Buildkite's REST API
    #[arg(
        long,
        value_name = "URL",
        default_value = "https://api.buildkite.com/v2"
    )]
    api_url: String,
    /// Fetch access levels even if this policy has no `pipeline_access`
    #[arg(long)]
    access_levels: bool,
    /// How long one request may take
    #[arg(long, value_name = "SECONDS", default_value_t = 15, value_parser = clap::value_parser!(u64).range(1..=3600))]
    timeout: u64,
}

pub fn definition() -> clap::Command {
    Sync::command()
}

pub fn main() -> ExitCode {
    output::exit_cleanly_on_panic();
    // Before parsing, whose errors quote the arguments.
    if std::env::args_os().any(|argument| remote::looks_like_token(&argument.to_string_lossy())) {
        tell(
            "a token is never an argument, where every user can see it; put it in a file, and pass --token-file FILE",
        );
        return super::exit(Ok(Status::Usage));
    }
    super::exit(Sync::parse().run())
}

fn tell(message: &str) {
    output::say(&format!("buildkite-gate-sync: {}\n", text::plain(message)));
}

impl Sync {
    fn run(&self) -> Result<Status> {
        let file = self.policy.read()?;
        let policy = &file.policy;
        let (path, organization) = snapshot::path(&file)
            .zip(policy.organization.as_ref())
            .context("the policy has no [directory] to write")?;
        let mut api = Api::new(
            &self.api_url,
            Token::find(self.token_file.as_deref())?,
            Duration::from_secs(self.timeout),
            tell,
        )?;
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
