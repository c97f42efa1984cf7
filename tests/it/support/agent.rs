//! Runs a job on a real buildkite-agent, which talks to a stand-in for the Agent API on loopback.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::PathBuf;

use serde_json::{Value, json};
use tiny_http::{Header, Method, Request, Response, Server};

use crate::support::*;

pub const JOB_ID: &str = "0190abcd-0000-4000-8000-000000000001";

/// What Buildkite would have learnt of the job.
#[derive(Debug, Default)]
pub struct Seen {
    pub finish: Value,
    /// The files that the agent offered for upload.
    pub artifacts: Vec<String>,
    chunks: BTreeMap<u32, String>,
    pub annotations: Vec<Value>,
    pub agent_log: String,
}

impl Seen {
    pub fn job_log(&self) -> String {
        self.chunks.values().map(String::as_str).collect()
    }

    fn serve(&mut self, mut request: Request, job: &Value) {
        let url = request.url().to_owned();
        let (path, query) = url.split_once('?').unwrap_or((&url, ""));
        let mut body = Vec::new();
        request.as_reader().read_to_end(&mut body).unwrap();
        let mut reply = json!({});
        match path.rsplit('/').next().unwrap() {
            "register" => {
                reply = json!({"id": "1", "name": "a", "access_token": "access-token", "ping_interval": 1,
                    "job_status_interval": 1, "heartbeat_interval": 60});
            }
            "acquire" => reply = job.clone(),
            JOB_ID => {
                let sign = job["cancel_once_there_is"].as_str().map(PathBuf::from);
                let is_cancelled = sign.is_some_and(|path| path.exists());
                reply = json!({"state": if is_cancelled { "canceling" } else { "running" }});
            }
            "annotations" => self
                .annotations
                .push(serde_json::from_slice(&body).unwrap()),
            "artifacts" if *request.method() == Method::Post => {
                let batch: Value = serde_json::from_slice(&body).unwrap();
                let paths = batch["artifacts"].as_array().unwrap().iter();
                self.artifacts
                    .extend(paths.map(|file| file["absolute_path"].as_str().unwrap().to_owned()));
                reply = json!({"id": "1", "artifact_ids": []});
            }
            "secrets" => reply = json!({"key": "key", "value": job["secret"]}),
            "finish" => self.finish = serde_json::from_slice(&body).unwrap(),
            "chunks" => {
                let sequence = query
                    .split('&')
                    .find_map(|pair| pair.strip_prefix("sequence="))
                    .unwrap();
                let chunk = self.chunks.entry(sequence.parse().unwrap()).or_default();
                flate2::read::GzDecoder::new(body.as_slice())
                    .read_to_string(chunk)
                    .unwrap();
            }
            _ => {}
        }
        let header = Header::from_bytes("Content-Type", "application/json").unwrap();
        request
            .respond(Response::from_string(reply.to_string()).with_header(header))
            .unwrap();
    }
}

pub fn program() -> PathBuf {
    PathBuf::from(std::env::var_os("BUILDKITE_AGENT_BIN").expect("set BUILDKITE_AGENT_BIN"))
        .canonicalize()
        .unwrap()
}

/// Runs a job, which has an `env`, a `step`, and perhaps the value of a `secret`, on an agent with these `flags`.
/// If it has `cancel_once_there_is`, it is cancelled once that file exists.
pub fn run_on_agent(scratch: &Scratch, mut job: Value, flags: &[&str]) -> Seen {
    let agent = program();
    job["id"] = JOB_ID.into();
    job["env"]["BUILDKITE_JOB_ID"] = JOB_ID.into();
    job["chunks_max_size_bytes"] = 100_000.into();
    let server = Server::http("127.0.0.1:0").unwrap();

    let mut command = scratch.command(&agent);
    command.args([
        "start",
        "--token",
        "token",
        "--no-color",
        "--acquire-job",
        JOB_ID,
    ]);
    command.arg(format!("--endpoint=http://{}/v3", server.server_addr()));
    // An empty configuration, so that the agent does not read this host's.
    command.arg("--config").arg(scratch.write("empty.cfg", ""));
    for folder in ["hooks", "build", "plugins"] {
        command
            .arg(format!("--{folder}-path"))
            .arg(scratch.path(folder));
    }
    command.args(flags);
    let path = format!(
        "{}:{}:/usr/bin:/bin",
        scratch.path("bin").display(),
        agent.parent().unwrap().display()
    );
    command.env("HOME", scratch.path("")).env("PATH", path);
    std::fs::create_dir_all(scratch.path("tmp")).unwrap();
    command.env("TMPDIR", scratch.path("tmp"));

    std::thread::scope(|scope| {
        let api = scope.spawn(|| {
            let mut seen = Seen::default();
            server
                .incoming_requests()
                .for_each(|request| seen.serve(request, &job));
            seen
        });
        let output = command.output();
        server.unblock();
        let output = output.unwrap();
        Seen {
            agent_log: String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into(),
            ..api.join().unwrap()
        }
    })
}
