//! Requests to one origin: paging, rate limits and retries. No message shows an address that the
//! server gave, since its links can carry a key.

use std::collections::HashSet;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::de::DeserializeOwned;
use serde_json::Value;
use ureq::Agent;
use ureq::http::{HeaderMap, Response, Uri};

use super::Token;
use super::client::{self, header};
use super::resolver;
use crate::text::quoted;

const PAUSES_AFTER_FAILURES: [Duration; 4] = [
    Duration::from_millis(250),
    Duration::from_secs(1),
    Duration::from_secs(2),
    Duration::from_secs(4),
];
const MOST_REFUSALS: usize = 10;
const MOST_REDIRECTS: usize = 5;
const MOST_PAGES: usize = 5000;
/// The limits are by the minute.
const LONGEST_WAIT_SECONDS: u64 = 120;

pub struct Api {
    agent: Agent,
    base: Uri,
    token: Token,
    /// Until a rate limit that is used up starts anew.
    wait: Option<u64>,
    progress: fn(&str),
    pub requests: usize,
}

impl Api {
    pub fn new(url: &str, token: Token, timeout: Duration, progress: fn(&str)) -> Result<Self> {
        let base = client::plain_url(url).context("--api-url cannot be used")?;
        // Redirects are followed here, so that the token stays with its origin.
        let agent = client::new(&base, timeout, 0)?;
        Ok(Self {
            agent,
            base,
            token,
            wait: None,
            progress,
            requests: 0,
        })
    }

    pub fn tell(&self, text: &str) {
        (self.progress)(&self.token.redact(text));
    }

    pub fn one<T: DeserializeOwned>(&mut self, path: &str) -> Result<T> {
        let result = self
            .uri(path)
            .and_then(|uri| self.get(uri, path))
            .and_then(|reply| parse(reply.body()));
        result.map_err(|error| self.failure(path, &error))
    }

    pub fn list<T: DeserializeOwned>(&mut self, path: &str) -> Result<Vec<T>> {
        self.pages(path).map_err(|error| self.failure(path, &error))
    }

    fn failure(&self, path: &str, error: &anyhow::Error) -> anyhow::Error {
        anyhow!(self.token.redact(&format!("cannot get /{path}: {error:#}")))
    }

    fn pages<T: DeserializeOwned>(&mut self, path: &str) -> Result<Vec<T>> {
        let (mut items, mut seen, mut next) = (
            Vec::new(),
            HashSet::new(),
            Some(self.uri(&format!("{path}?per_page=100"))?),
        );
        while let Some(uri) = next {
            ensure!(
                seen.insert(uri.clone()) && seen.len() <= MOST_PAGES,
                "its pages never end"
            );
            let reply = self.get(uri.clone(), path)?;
            items.extend(parse::<Vec<T>>(reply.body())?);
            next = next_link(reply.headers())
                .map(|link| self.follow(&uri, link))
                .transpose()?;
            if seen.len().is_multiple_of(25) {
                self.tell(&format!("read {} pages of /{path}", seen.len()));
            }
        }
        Ok(items)
    }

    fn uri(&self, path: &str) -> Result<Uri> {
        Ok(format!("{}/{path}", self.base.to_string().trim_end_matches('/')).parse()?)
    }

    /// Where a link or redirect leads, if that is the same origin.
    fn follow(&self, from: &Uri, target: &str) -> Result<Uri> {
        let start = format!(
            "{}://{}",
            from.scheme_str().unwrap_or_default(),
            from.authority().map_or("", |authority| authority.as_str())
        );
        let absolute = match target.as_bytes() {
            [b'?', ..] => format!("{start}{}{target}", from.path()),
            [b'/', rest @ ..] if !rest.starts_with(b"/") => format!("{start}{target}"),
            _ => target.to_owned(),
        };
        let origin = |uri: &Uri| {
            (
                uri.scheme().cloned(),
                uri.host().map(str::to_ascii_lowercase),
                resolver::port(uri),
            )
        };
        let is_ours = |uri: &Uri| {
            origin(uri) == origin(&self.base)
                && uri
                    .authority()
                    .is_some_and(|authority| !authority.as_str().contains('@'))
        };
        absolute
            .parse()
            .ok()
            .filter(is_ours)
            .context("the reply leads to another origin, where the token is not sent")
    }

    fn get(&mut self, mut uri: Uri, path: &str) -> Result<Response<String>> {
        let (mut pauses, mut refusals, mut redirects) = (PAUSES_AFTER_FAILURES.iter(), 0, 0);
        loop {
            let trouble = match self.send(&uri) {
                Ok(reply) => match reply.status().as_u16() {
                    200 => return Ok(reply),
                    301..=303 | 307 | 308 if redirects < MOST_REDIRECTS => {
                        (uri, redirects) = (
                            self.follow(
                                &uri,
                                header(reply.headers(), "location").unwrap_or_default(),
                            )?,
                            redirects + 1,
                        );
                        continue;
                    }
                    429 if refusals < MOST_REFUSALS => {
                        let in_body = || {
                            serde_json::from_str::<Value>(reply.body())
                                .ok()?
                                .get("reset")?
                                .as_u64()
                        };
                        let in_headers = || {
                            ["retry-after", "ratelimit-reset"]
                                .iter()
                                .find_map(|name| number(reply.headers(), name))
                        };
                        (self.wait, refusals) = (
                            self.wait.max(in_body()).or_else(in_headers).or(Some(60)),
                            refusals + 1,
                        );
                        continue;
                    }
                    408 | 500.. => format!("the server answered {}", reply.status()),
                    status => bail!(
                        "{}{}",
                        refusal(status, path),
                        self.server_says(reply.body())
                    ),
                },
                Err(
                    error @ (ureq::Error::Io(_)
                    | ureq::Error::Timeout(_)
                    | ureq::Error::HostNotFound
                    | ureq::Error::ConnectionFailed
                    | ureq::Error::Protocol(_)),
                ) => error.to_string(),
                Err(error) => bail!(error),
            };
            let pause = pauses.next().with_context(|| {
                format!(
                    "gave up after {} tries: {trouble}",
                    PAUSES_AFTER_FAILURES.len() + 1
                )
            })?;
            self.tell(&format!("{trouble}; trying /{path} again"));
            sleep(*pause);
        }
    }

    fn send(&mut self, uri: &Uri) -> Result<Response<String>, ureq::Error> {
        if let Some(seconds) = self
            .wait
            .take()
            .map(|seconds| seconds.min(LONGEST_WAIT_SECONDS))
        {
            self.tell(&format!("waiting {seconds} s for the rate limit"));
            // The headers round to whole seconds.
            sleep(Duration::from_secs(seconds) + Duration::from_millis(250));
        }
        self.requests += 1;
        let (head, mut body) = self
            .agent
            .get(uri)
            .header("Authorization", self.token.header())
            .call()?
            .into_parts();
        let used_up = ["ratelimit", "ratelimit-user"]
            .into_iter()
            .filter(|limit| number(&head.headers, &format!("{limit}-remaining")) == Some(0));
        self.wait = used_up
            .filter_map(|limit| number(&head.headers, &format!("{limit}-reset")))
            .max();
        Ok(Response::from_parts(head, body.read_to_string()?))
    }

    fn server_says(&self, body: &str) -> String {
        let message = serde_json::from_str::<Value>(body)
            .ok()
            .and_then(|json| Some(self.token.redact(json.get("message")?.as_str()?)));
        message
            .map(|message| format!(". The server says {}", quoted(&message)))
            .unwrap_or_default()
    }
}

fn refusal(status: u16, path: &str) -> String {
    let cause = match (status, path.matches('/').count()) {
        (401, _) => "the token is revoked, expired or mistyped; make a new one",
        (403, _) => {
            "the token is valid, but an IP allowlist shuts this host out, or its user lacks permission to see members and teams"
        }
        (404, 0) => "this is not Buildkite's REST API; check --api-url",
        (404, 2) => {
            "there is no such organization, or the token is for another; check `organization` in the policy"
        }
        (404, _) => "the team has gone since the sync began; run it again",
        (429, _) => "the rate limit stays used up; see what else uses the organization's",
        _ => "the API refused the request",
    };
    format!("{cause} (HTTP {status})")
}

fn parse<T: DeserializeOwned>(body: &str) -> Result<T> {
    serde_json::from_str(body).context("the reply is not what Buildkite's API documents")
}

fn number(headers: &HeaderMap, name: &str) -> Option<u64> {
    header(headers, name)?.trim().parse().ok()
}

/// The address in `Link: <…>; rel="next"`.
fn next_link(headers: &HeaderMap) -> Option<&str> {
    let links = headers
        .get_all("link")
        .iter()
        .filter_map(|value| str::from_utf8(value.as_bytes()).ok())
        .flat_map(|value| value.split('<'));
    let is_next = |parameter: &str| {
        let relations = parameter
            .split_once('=')
            .filter(|(name, _)| name.trim().eq_ignore_ascii_case("rel"));
        relations.is_some_and(|(_, words)| {
            words
                .split(['"', ' '])
                .any(|word| word.eq_ignore_ascii_case("next"))
        })
    };
    links
        .filter_map(|link| link.split_once('>'))
        .find(|(_, parameters)| parameters.split([';', ',']).any(is_next))
        .map(|link| link.0)
}
