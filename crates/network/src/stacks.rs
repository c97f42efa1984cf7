//! Buildkite's stacks API: where a job is, and what an answer about it means.
//!
//! No message quotes a reply, since that holds the job's variables and may echo the token.

use std::fmt;
use std::time::Duration;

use anyhow::{Context, Error, Result, anyhow, ensure};
use buildkite_gate_core::policy::has_only_slug_characters;
use buildkite_gate_enforce::input;
use buildkite_gate_report::stack_job::StackJob;
use serde::de::IgnoredAny;
use ureq::http::Uri;

use crate::{Token, client};

/// Buildkite's Agent API, of which the stacks API is a part.
pub const DEFAULT_URL: &str = "https://agent.buildkite.com/v3";

/// Where one stack's jobs are.
pub(crate) struct Endpoint {
    pub base: Uri,
    stack_key: String,
}

/// A UUID in lower case, which is therefore safe in an address and in a message.
#[derive(Clone)]
pub struct JobId(String);

/// Why a job could not be had or decided, by whether it is worth trying again.
pub(crate) enum Fault {
    /// Asking again later may work.
    Transient(Error),
    /// Asking again would end the same way.
    Permanent(Error),
}

impl Endpoint {
    pub(crate) fn new(url: &str, stack_key: &str) -> Result<Self> {
        let base = client::plain_url(url).context("--api-url cannot be used")?;
        ensure!(
            !stack_key.is_empty() && has_only_slug_characters(stack_key),
            "--stack-key has to be the controller's `id`, which has only letters, digits, `-` and `_`"
        );
        Ok(Self {
            base,
            stack_key: stack_key.to_owned(),
        })
    }

    pub(crate) fn url(&self, id: &JobId) -> String {
        let base = self.base.to_string();
        format!(
            "{}/stacks/{}/jobs/{id}",
            base.trim_end_matches('/'),
            self.stack_key
        )
    }
}

/// Asks about one job and waits, with no retry and no redirect. Fails if `url` is neither `https` nor
/// loopback, if `stack_key` is no slug, or if no usable answer comes within `timeout`.
pub fn job(
    url: &str,
    stack_key: &str,
    id: &JobId,
    token: &Token,
    timeout: Duration,
) -> Result<StackJob> {
    let endpoint = Endpoint::new(url, stack_key)?;
    let request = client::new(&endpoint.base, timeout, 0)?.get(endpoint.url(id));
    let ask = || {
        let reply = request
            .header("Authorization", token.header("Token"))
            .call();
        let reply = reply.map_err(|error| no_answer(anyhow!(token.redact(&error.to_string()))))?;
        check_status(reply.status().as_u16())?;
        let bytes = input::JOB.read(reply.into_body().into_reader());
        parse(&bytes.map_err(unusable)?, &id.0)
    };
    ask().map_err(|(Fault::Transient(error) | Fault::Permanent(error))| error)
}

pub(crate) fn no_answer(error: Error) -> Fault {
    Fault::Transient(error.context("cannot ask Buildkite about the job"))
}

pub(crate) fn unusable(error: Error) -> Fault {
    Fault::Permanent(error.context("cannot use Buildkite's answer about the job"))
}

pub(crate) fn check_status(status: u16) -> Result<(), Fault> {
    let cause = match status {
        200 => return Ok(()),
        408 | 429 | 500.. => return Err(no_answer(anyhow!("it answered HTTP {status}"))),
        401 | 403 => "the agent token is revoked, or not of this cluster",
        404 => {
            "the stack has no such job; check --stack-key, and that the token is of this cluster"
        }
        _ => "check --api-url",
    };
    Err(unusable(anyhow!("it is HTTP {status}: {cause}")))
}

pub(crate) fn parse(reply: &[u8], id: &str) -> Result<StackJob, Fault> {
    match StackJob::parse(&String::from_utf8_lossy(reply)) {
        Ok(job) if job.id == id => Ok(job),
        Ok(_) => Err(unusable(anyhow!("it is about another job"))),
        Err(error) if serde_json::from_slice::<IgnoredAny>(reply).is_ok() => Err(unusable(error)),
        Err(_) => Err(no_answer(anyhow!(
            "its answer is cut short, or is not JSON"
        ))),
    }
}

impl JobId {
    /// `None` for anything but a hyphenated UUID in lower case, with nothing around it.
    pub fn parse(text: &str) -> Option<Self> {
        let is_hexadecimal = |part: &str| {
            part.bytes()
                .all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
        };
        let is_uuid = text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
            && text.split('-').all(is_hexadecimal);
        is_uuid.then(|| Self(text.to_owned()))
    }
}

impl fmt::Display for JobId {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_id_is_a_uuid_in_lower_case_and_nothing_else() {
        let id = "0190aaaa-bbbb-7ccc-8ddd-eeeeffff0000";
        assert_eq!(JobId::parse(id).unwrap().to_string(), id);
        for text in [
            id.to_uppercase(),
            id.replace('-', ""),
            id.replace("0000", "/../"),
            format!("{id}\n"),
        ] {
            assert!(JobId::parse(&text).is_none(), "{text}");
        }
    }
}
