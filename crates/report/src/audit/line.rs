//! A record as one line of bounded length, so that no job can pad its way out of the log.

use std::borrow::Cow;
use std::io::{self, Write};

use anyhow::{Context, Result};
use buildkite_gate_core::job::Job;
use serde_json::{Value, json};

use super::{JobLink, Record};
use crate::text;

/// With its line break, a record stays under 64 KB.
const MAX_LINE_BYTES: usize = 63_000;

impl Record<'_> {
    /// The record as JSON, shortened if it is too long.
    pub fn line(&self) -> Result<String> {
        self.line_within(MAX_LINE_BYTES)
    }

    /// The same within `max_bytes`, which is at least 8,000.
    pub(super) fn line_within(&self, max_bytes: usize) -> Result<String> {
        if let Some(line) = self.whole_line(max_bytes) {
            return Ok(line);
        }
        let cuts: [fn(&mut Record); 4] = [
            |record| record.variables = None,
            |record| record.reason = start(&record.reason, 500),
            |record| record.abridged = record.job.take().map(|facts| abridge(&facts.into())),
            |record| {
                record.reason = start(&record.reason, 200);
                record.trials = &[];
                record.checks.step = None;
                record.rules =
                    Vec::from_iter(record.rules.first().map(|name| start(name, 100))).into();
                record.link = Cow::Owned(JobLink {
                    job_id: start(&record.link.job_id, 100),
                    build_url: start(&record.link.build_url, 200),
                    agent: start(&record.link.agent, 40),
                    agent_id: start(&record.link.agent_id, 40),
                });
            },
        ];
        let mut record = self.clone();
        let after_cut = |cut: fn(&mut Record)| {
            cut(&mut record);
            record.whole_line(max_bytes)
        };
        cuts.into_iter()
            .find_map(after_cut)
            .context("the record is too long")
    }

    fn whole_line(&self, max_bytes: usize) -> Option<String> {
        let mut json = Bounded {
            bytes: Vec::new(),
            max_bytes,
        };
        serde_json::to_writer(&mut json, self).ok()?;
        let line = text::visible_json(str::from_utf8(&json.bytes).ok()?);
        (line.len() <= max_bytes).then_some(line)
    }
}

/// Fails as soon as it is given too much, so a huge record is never written out.
struct Bounded {
    bytes: Vec<u8>,
    max_bytes: usize,
}

impl Write for Bounded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.bytes.len() + bytes.len() > self.max_bytes {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn start(text: &str, max_bytes: usize) -> String {
    text::truncate(text, max_bytes).to_owned()
}

fn abridge(job: &Job) -> Value {
    let cut = |text: &str| start(text, 100);
    json!({
        "creator": cut(&job.creator.email), "approver": cut(&job.approver.email), "source": cut(&job.source),
        "pipeline": cut(&job.pipeline), "queues": cut(&job.queues.join(",")), "branch": cut(&job.branch),
    })
}
