//! Reads and writes a bucket through its vendor's own program, which knows the host's credentials.

use std::ffi::OsStr;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use buildkite_gate_enforce::deadline;
use buildkite_gate_enforce::input::{self, Limit};
use buildkite_gate_host::files::SIGNATURE;
use buildkite_gate_host::fleet::signature::SUFFIX;
use buildkite_gate_host::fleet::state::{Edition, Mark};
use buildkite_gate_report::text;

use super::{Download, Fetched};

/// A larger file is fetched only if its signature has changed. A smaller one costs as little as its
/// signature, and fetching it shows at once if it was uploaded without one.
const LARGE: usize = 256 * 1024;
/// Enough for `gcloud` to name the account, the object and the permission that is missing.
const MAX_CAUSE_CHARS: usize = 600;

/// S3 or Google Cloud Storage, through the `aws` or `gcloud` on `PATH`.
pub struct Bucket {
    vendor: Vendor,
    timeout: Duration,
}

#[derive(Clone, Copy)]
enum Vendor {
    Amazon,
    Google,
}

impl Bucket {
    /// `None` if the address is not a bucket's.
    pub fn of(url: &str, timeout: Duration) -> Result<Option<Self>> {
        let vendor = match url.split_once("://") {
            Some(("s3", _)) => Vendor::Amazon,
            Some(("gs", _)) => Vendor::Google,
            _ => return Ok(None),
        };
        ensure!(
            !url.contains(['*', '?', '[', '#', '@']) && !url.contains(char::is_control),
            "it has to name one object, with no wildcard, version or user"
        );
        Ok(Some(Self { vendor, timeout }))
    }

    pub(super) fn fetch(
        &self,
        url: &str,
        known: Option<&Edition>,
        limit: Limit,
    ) -> Result<Option<Fetched>> {
        let bytes = self
            .download(&format!("{url}{SUFFIX}"), SIGNATURE)
            .context("cannot fetch its signature")?;
        let mark = Mark::Sha256(text::sha256(&bytes));
        if known.is_some_and(|known| known.signature == mark) {
            return Ok(None);
        }
        let file = self.download(url, limit).context("cannot fetch it")?;
        let mark = if file.len() > LARGE { mark } else { Mark::None };
        Ok(Some(Fetched {
            file: Download {
                bytes: file,
                mark: Mark::None,
            },
            signature: Download { bytes, mark },
        }))
    }

    /// `file` has to be absolute, so that it cannot pass for a flag.
    pub fn upload(&self, file: &Path, url: &str) -> Result<()> {
        let service = match self.vendor {
            Vendor::Amazon => "s3",
            Vendor::Google => "storage",
        };
        let arguments = [
            service.as_ref(),
            "cp".as_ref(),
            file.as_os_str(),
            url.as_ref(),
            // Or a cache in front of the bucket could keep an update from the hosts.
            "--cache-control=no-cache".as_ref(),
        ];
        self.run(&arguments, input::DIRECTORY).map(drop)
    }

    fn download(&self, url: &str, limit: Limit) -> Result<Vec<u8>> {
        match self.vendor {
            Vendor::Amazon => self.run(&["s3", "cp", url, "-"], limit),
            Vendor::Google => self.run(&["storage", "cat", url], limit),
        }
    }

    fn run(&self, arguments: &[impl AsRef<OsStr>], limit: Limit) -> Result<Vec<u8>> {
        let program = match self.vendor {
            Vendor::Amazon => "aws",
            Vendor::Google => "gcloud",
        };
        let mut command = Command::new(program);
        let output = deadline::output_up_to(
            command.args(arguments),
            String::new(),
            self.timeout,
            limit.bytes() + 1,
        )
        .with_context(|| format!("cannot run {program}"))?;
        let bytes = limit.read(output.stdout.as_slice())?;
        ensure!(
            output.status.success(),
            "{program} ended with {}: {}",
            output.status,
            self.vendor.cause(&String::from_utf8_lossy(&output.stderr))
        );
        Ok(bytes)
    }
}

impl Vendor {
    /// Why the program failed, on one line, out of all that it `said`.
    fn cause(self, said: &str) -> String {
        let from_error = said.find("ERROR:").and_then(|start| said.get(start..));
        let cause = match (self, from_error) {
            // Warnings and progress come before the cause, and details and advice after it.
            (Self::Google, Some(from_error)) => from_error,
            _ => said.trim().lines().next_back().unwrap_or_default(),
        };
        let words: Vec<_> = cause.split_whitespace().map(without_secret).collect();
        words.join(" ").chars().take(MAX_CAUSE_CHARS).collect()
    }
}

/// Every user can read a pull's error. So this hides an address's user and query, and Google's
/// access tokens.
fn without_secret(word: &str) -> String {
    let mut word = word.to_owned();
    for start in ["?", "ya29."] {
        if let Some((before, secret)) = word.split_once(start)
            && !secret.is_empty()
        {
            word = format!("{before}{start}…");
        }
    }
    if let Some((scheme, rest)) = word.split_once("://")
        && let Some((_, host)) = rest.rsplit_once('@')
    {
        word = format!("{scheme}://…@{host}");
    }
    word
}
