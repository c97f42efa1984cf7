//! Keys, a stand-in for a web server, and a host that pulls from it.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, Mutex};

use jiff::Timestamp;
use minisign::KeyPair;
use serde_json::{Value, json};
use tiny_http::{Header, Response, Server};

use crate::support::api::SYNC;
use crate::support::*;

pub const OPEN: &str = "[[allow]] | name = 'all' | anyone = true";
pub const SHUT: &str =
    "[[allow]] | name = 'all' | anyone = true | [[deny]] | name = 'incident' | teams = 'ops'";

pub struct Signer(pub KeyPair);

impl Signer {
    pub fn new() -> Self {
        Self(KeyPair::generate_unencrypted_keypair().unwrap())
    }

    pub fn key(&self) -> String {
        self.0.pk.to_base64()
    }

    /// A signature that is dated `seconds` from now.
    pub fn sign(&self, name: &str, bytes: &[u8], seconds: i64) -> String {
        let time = Timestamp::now().as_second() + seconds;
        self.sign_with(bytes, &format!("timestamp:{time}\tfile:{name}\thashed"))
    }

    pub fn sign_with(&self, bytes: &[u8], comment: &str) -> String {
        minisign::sign(None, &self.0.sk, bytes, Some(comment), None)
            .unwrap()
            .into_string()
    }
}

/// A web server on loopback that answers conditional requests.
pub struct Store {
    server: Arc<Server>,
    shelf: Arc<Mutex<Shelf>>,
}

#[derive(Default)]
struct Shelf {
    files: BTreeMap<String, Vec<u8>>,
    bodies_sent: usize,
}

impl Store {
    pub fn new() -> Self {
        let server = Arc::new(Server::http("127.0.0.1:0").unwrap());
        let shelf = Arc::new(Mutex::new(Shelf::default()));
        let store = Self {
            server: server.clone(),
            shelf: shelf.clone(),
        };
        std::thread::spawn(move || {
            for request in server.incoming_requests() {
                let response = shelf.lock().unwrap().answer(&request);
                let _ = request.respond(response);
            }
        });
        store
    }

    pub fn url(&self, name: &str) -> String {
        format!("http://{}/{name}", self.server.server_addr())
    }

    pub fn put(&self, name: &str, bytes: impl Into<Vec<u8>>) {
        self.shelf
            .lock()
            .unwrap()
            .files
            .insert(format!("/{name}"), bytes.into());
    }

    pub fn publish(&self, signer: &Signer, name: &str, text: &str, seconds: i64) {
        self.put(name, text);
        self.put(
            &format!("{name}.minisig"),
            signer.sign(name, text.as_bytes(), seconds),
        );
    }

    pub fn bodies_sent(&self) -> usize {
        self.shelf.lock().unwrap().bodies_sent
    }
}

impl Shelf {
    fn answer(&mut self, request: &tiny_http::Request) -> Response<std::io::Cursor<Vec<u8>>> {
        let Some(bytes) = self.files.get(request.url()) else {
            return Response::from_data([]).with_status_code(404);
        };
        let mut hasher = DefaultHasher::new();
        bytes.hash(&mut hasher);
        let tag = format!("\"{}\"", hasher.finish());
        let is_known =
            |header: &Header| header.field.equiv("If-None-Match") && header.value == tag.as_str();
        if request.headers().iter().any(is_known) {
            return Response::from_data([]).with_status_code(304);
        }
        self.bodies_sent += 1;
        Response::from_data(bytes.clone()).with_header(Header::from_bytes("ETag", tag).unwrap())
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.server.unblock();
    }
}

/// A snapshot of `organization` that is `age` seconds old.
pub fn snapshot(organization: &str, with_levels: bool, age: i64) -> String {
    let covers = &["members", "teams", "access_levels"][..2 + usize::from(with_levels)];
    let taken_at = Timestamp::from_second(Timestamp::now().as_second() - age).unwrap();
    json!({
        "version": 1, "organization": organization, "taken_at": taken_at, "covers": covers,
        "members": [{"id": "1", "email": "kim@example.com"}], "pipelines": [], "teams": [],
    })
    .to_string()
}

/// The names in a folder, hidden ones too.
pub fn names_in(scratch: &Scratch, folder: &str) -> String {
    scratch
        .shell(&format!("ls -A {folder} | xargs"))
        .text
        .trim()
        .to_owned()
}

/// A host, a store, and the keys for its policy and its snapshot.
pub struct Fleet {
    pub host: Scratch,
    pub store: Store,
    pub author: Signer,
    pub syncer: Signer,
}

impl Fleet {
    pub fn new() -> Self {
        let host = Scratch::new();
        host.write_job(&job(""));
        Self {
            host,
            store: Store::new(),
            author: Signer::new(),
            syncer: Signer::new(),
        }
    }

    pub fn publish(&self, lines: &str, seconds: i64) {
        self.store
            .publish(&self.author, "prod.toml", &toml(lines), seconds);
    }

    pub fn publish_snapshot(&self, text: &str, seconds: i64) {
        self.store.publish(&self.syncer, "acme.json", text, seconds);
    }

    pub fn flags(&self) -> String {
        format!(
            "pull --policy policy.toml --from {} --key {}",
            self.store.url("prod.toml"),
            self.author.key()
        )
    }

    pub fn run(&self, flags: &str) -> Ran {
        self.host.command(SYNC).args(flags.split_whitespace()).ran()
    }

    pub fn pull(&self) -> Ran {
        self.run(&self.flags())
    }

    pub fn pull_both(&self) -> Ran {
        let (url, key) = (self.store.url("acme.json"), self.syncer.key());
        self.run(&format!(
            "{} --directory-from {url} --directory-key {key}",
            self.flags()
        ))
    }

    pub fn job_ends(&self, status: i32) {
        self.host.hook("pre-bootstrap").exits(status);
    }

    /// A host that has pulled a policy which refuses its job.
    pub fn locked_out() -> Self {
        let fleet = Self::new();
        fleet.publish(&format!("audit.file = 'log' | {SHUT}"), -60);
        fleet.pull().exits(0);
        fleet
    }

    pub fn apply(&self, lines: &str, flags: &str) -> Ran {
        self.host.write("new.toml", toml(lines));
        self.host
            .run(&format!("apply new.toml --policy policy.toml {flags}"))
    }

    pub fn move_end_of_hold(&self, seconds_from_now: i64) {
        let mut state: Value = serde_json::from_str(&self.host.read("policy.toml.state")).unwrap();
        state["hold"]["until"] =
            json!(Timestamp::from_second(Timestamp::now().as_second() + seconds_from_now).unwrap());
        self.host.write("policy.toml.state", state.to_string());
    }

    pub fn last_record(&self) -> Value {
        self.host.records("log").pop().unwrap()
    }

    pub fn gauge(&self, name: &str) -> i64 {
        let metrics = self.host.read("gate.prom");
        let line = metrics
            .lines()
            .find_map(|line| line.strip_prefix(&format!("buildkite_gate_{name} ")));
        line.expect(&metrics).parse().unwrap()
    }
}
