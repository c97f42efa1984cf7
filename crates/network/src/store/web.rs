//! Fetches from a web server, with conditional requests.

use std::cell::Cell;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use buildkite_gate_enforce::input::Limit;
use buildkite_gate_host::files::SIGNATURE;
use buildkite_gate_host::fleet::signature::SUFFIX;
use buildkite_gate_host::fleet::state::{Edition, Mark};
use ureq::Agent;
use ureq::http::HeaderMap;

use super::{Download, Fetched};
use crate::client::{self, header};

/// What is fetched is signed, so it may come from anywhere.
const MAX_REDIRECTS: u32 = 5;

pub(crate) struct Web {
    agent: Agent,
    /// The largest `Age` so far. A cache may ignore our `no-cache`.
    pub oldest_reply: Cell<u64>,
}

impl Web {
    pub(crate) fn new(url: &str, timeout: Duration) -> Result<Self> {
        Ok(Self {
            agent: client::new(&client::plain_url(url)?, timeout, MAX_REDIRECTS)?,
            oldest_reply: Cell::new(0),
        })
    }

    pub(crate) fn fetch(
        &self,
        url: &str,
        known: Option<&Edition>,
        limit: Limit,
    ) -> Result<Option<Fetched>> {
        let get_file = |mark| self.get(url, mark, limit).context("cannot fetch it");
        let get_signature = |mark| {
            self.get(&format!("{url}{SUFFIX}"), mark, SIGNATURE)
                .context("cannot fetch its signature")
        };
        let file = get_file(known.map_or(&Mark::None, |known| &known.file))?;
        let signature = match (&file, known) {
            (None, Some(known)) => get_signature(&known.signature)?,
            _ => get_signature(&Mark::None)?,
        };
        let Some(signature) = signature else {
            return Ok(None);
        };
        let file = match file {
            Some(file) => file,
            None => get_file(&Mark::None)?.context("the server sent no file")?,
        };
        Ok(Some(Fetched { file, signature }))
    }

    /// Returns `None` only if there is a mark, and the file still has it.
    fn get(&self, url: &str, mark: &Mark, limit: Limit) -> Result<Option<Download>> {
        let Some((bytes, headers)) = self.request(url, mark, limit)? else {
            return Ok(None);
        };
        if !is_from_this_second(&headers) {
            return Ok(Some(Download {
                bytes,
                mark: mark_of(&headers),
            }));
        }
        // Many servers mark a file by its size and the second of its last change. Another upload in
        // this very second could get the same mark, and would then never be fetched.
        sleep(Duration::from_secs(1));
        let again = self.request(url, &Mark::None, limit)?;
        Ok(again.map(|(bytes, headers)| Download {
            bytes,
            mark: if is_from_this_second(&headers) {
                Mark::None
            } else {
                mark_of(&headers)
            },
        }))
    }

    fn request(
        &self,
        url: &str,
        mark: &Mark,
        limit: Limit,
    ) -> Result<Option<(Vec<u8>, HeaderMap)>> {
        let condition = match mark {
            Mark::Etag(tag) => Some(("If-None-Match", tag)),
            Mark::LastModified(time) => Some(("If-Modified-Since", time)),
            Mark::None | Mark::Sha256(_) => None,
        };
        let mut request = self.agent.get(url).header("Cache-Control", "no-cache");
        if let Some((name, value)) = condition {
            request = request.header(name, value);
        }
        let (head, body) = match request.call() {
            Ok(reply) => reply.into_parts(),
            // These errors would quote where a redirect leads, which can hold a key.
            Err(ureq::Error::RequireHttpsOnly(_) | ureq::Error::BadUri(_)) => {
                bail!("the server redirects to an address that is not https")
            }
            Err(error) => bail!(error),
        };
        let age = header(&head.headers, "age").and_then(|age| age.parse().ok());
        self.oldest_reply
            .update(|oldest| oldest.max(age.unwrap_or(0)));
        match head.status.as_u16() {
            200 => Ok(Some((limit.read(body.into_reader())?, head.headers))),
            304 if condition.is_some() => Ok(None),
            _ => bail!("the server answered {}", head.status),
        }
    }
}

fn is_from_this_second(headers: &HeaderMap) -> bool {
    header(headers, "last-modified").is_some_and(|changed| header(headers, "date") == Some(changed))
}

fn mark_of(headers: &HeaderMap) -> Mark {
    let text = |name| {
        header(headers, name)
            .filter(|value| value.len() <= 256)
            .map(str::to_owned)
    };
    match (text("etag"), text("last-modified")) {
        (Some(tag), _) => Mark::Etag(tag),
        (None, Some(time)) => Mark::LastModified(time),
        (None, None) => Mark::None,
    }
}
