//! `apply`: the one safe way to change a host's policy.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use buildkite_gate_enforce::Status;
use buildkite_gate_enforce::input::{self, Accept, PolicyFile};
use buildkite_gate_host::atomic;
use buildkite_gate_host::files::SIGNATURE;
use buildkite_gate_host::fleet::settings::Settings;
use buildkite_gate_host::fleet::signature::{self, Key};
use buildkite_gate_host::fleet::{self, Checked, Update};
use buildkite_gate_report::{hold, text};
use clap::Args;
use jiff::{Timestamp, Unit};

use super::PolicyArg;
use crate::cli::output;

#[derive(Args)]
pub struct Apply {
    /// The new policy. Its signature is FILE.minisig
    file: PathBuf,
    /// A minisign public key, or its file, that may have signed the policy (repeatable)
    #[arg(long = "key", value_name = "PUBLIC_KEY")]
    keys: Vec<String>,
    /// Keep pulls from replacing this policy for this long, such as 1h, and at most 24h
    #[arg(long, value_name = "TIME", value_parser = hold_length)]
    hold: Option<Duration>,
    #[command(flatten)]
    policy: PolicyArg,
}

impl Apply {
    pub fn run(&self) -> Result<Status> {
        let keys = Key::find_all(&self.keys)?;
        let refused = || format!("{} was not applied", text::path(&self.file));
        let checked = self.read(&keys).with_context(refused)?;
        let mut update = Update::begin(&self.policy.path).with_context(refused)?;
        let new = fleet::check_policy(&checked, &update.policy_path).with_context(refused)?;
        let until = self.hold.map(end_of_hold).transpose()?;
        let change = update
            .put_policy(&checked, &new, until)
            .with_context(refused)?;

        // The policy is installed, so nothing below may change the status.
        match change {
            Some(change) => tell_of_policy(&new, &checked, &change, &update.policy_path),
            None => output::done(&format!(
                "{} is unchanged.\n",
                text::path(&update.policy_path)
            )),
        }
        if keys.is_empty() && self.signature_path().exists() {
            output::warn("the policy's signature was not checked; pass --key");
        }
        let has_timer = Settings::path(&update.policy_path).exists();
        match until {
            Some(until) if has_timer || update.state.pull.is_some() => output::done(&format!(
                "Pulls leave it in place until {until}. `buildkite-gate-sync pull --end-hold` ends that early.\n"
            )),
            Some(_) => output::warn(
                "this host does not pull, so nothing replaces the policy after the hold",
            ),
            None if has_timer && checked.signed.is_some() => output::warn(
                "this host pulls its policy, and from now on refuses one that was signed before this one; publish this one or a newer",
            ),
            None if has_timer => output::warn(
                "this host pulls its policy, so the next pull will put the published one back; to keep this one for a while, pass --hold 1h",
            ),
            None => update
                .forget_pulls()
                .unwrap_or_else(|error| output::warn(&format!("{error:#}"))),
        }
        Ok(Status::Success)
    }

    /// Reads the file only once, so that what was checked is what gets installed.
    fn read(&self, keys: &[Key]) -> Result<Checked> {
        let bytes = input::read(&self.file, input::POLICY, Accept::Stream)?.bytes;
        let mut signed = None;
        if !keys.is_empty() {
            let path = self.signature_path();
            let signature = input::read(&path, SIGNATURE, Accept::Regular).with_context(|| {
                format!(
                    "cannot read its signature {}, which `minisign -S` writes",
                    text::path(&path)
                )
            })?;
            let name = self.file.file_name().unwrap_or_default().to_string_lossy();
            signed = Some(signature::verify(
                &bytes,
                &signature.bytes,
                &name,
                keys,
                Timestamp::now(),
            )?);
        }
        Ok(Checked {
            bytes,
            signed,
            edition: None,
        })
    }

    fn signature_path(&self) -> PathBuf {
        atomic::with_suffix(&self.file, signature::SUFFIX)
    }
}

fn hold_length(text: &str) -> Result<Duration> {
    let length = humantime::parse_duration(text)?;
    ensure!(
        (Duration::from_secs(1)..=hold::MAX_LENGTH).contains(&length),
        "a hold lasts from 1s to 24h"
    );
    Ok(length)
}

fn end_of_hold(length: Duration) -> Result<Timestamp> {
    Ok(Timestamp::now().checked_add(length)?.round(Unit::Second)?)
}

pub(super) fn tell_of_policy(new: &PolicyFile, checked: &Checked, change: &str, path: &Path) {
    if let Some(log) = new.audit_log()
        && !log.exists()
    {
        output::warn(&format!(
            "the audit log {} does not exist; `buildkite-gate install` creates it for the agent",
            log.display()
        ));
    }
    tell_of_change(path, checked, change);
}

pub(super) fn tell_of_change(path: &Path, checked: &Checked, change: &str) {
    let signed = match &checked.signed {
        Some(signed) => format!(
            " from {}, signed at {}",
            text::quoted(&signed.name),
            signed.time
        ),
        None => String::new(),
    };
    output::done(&format!(
        "Updated {}{signed}: {change}.\n",
        text::path(path)
    ));
}
