//! A stand-in for Buildkite's REST API, on loopback.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use serde_json::{Value, json};
use tiny_http::{Header, Request, Response, Server};

use crate::support::*;

pub const SYNC: &str = env!("CARGO_BIN_EXE_buildkite-gate-sync");
pub const TOKEN: &str = "bkua_hunter2hunter2hunter2";

#[derive(Clone)]
pub enum Fault {
    Reply(u16, Vec<(&'static str, String)>, String),
    Stall,
}

type Lists = BTreeMap<String, Vec<Value>>;
type Change = Box<dyn FnOnce(&mut Lists) + Send>;
type MakeBuild = Box<dyn Fn(usize, Timestamp) -> Value + Send>;

#[derive(Default)]
pub struct Builds {
    /// When each was created, the newest first.
    times: Vec<Timestamp>,
    make: Option<MakeBuild>,
    /// Fractions of a second in a query are ignored.
    pub is_coarse: bool,
    /// How many bytes to add to each build.
    pub padding: usize,
    pub requests: usize,
}

impl Builds {
    const MAX_PAGE: usize = 3;

    pub fn new(times: Vec<Timestamp>, make: MakeBuild) -> Self {
        Self {
            times,
            make: Some(make),
            ..Self::default()
        }
    }

    fn reply(&mut self, query: &str) -> (u16, String) {
        self.requests += 1;
        let value = |name| query.split('&').find_map(|pair| pair.strip_prefix(name));
        let time = |name| {
            let time: Timestamp = value(name).unwrap().parse().unwrap();
            if self.is_coarse {
                Timestamp::from_second(time.as_second()).unwrap()
            } else {
                time
            }
        };
        let page = value("page=").map_or(1, |page| page.parse().unwrap());
        if page > Self::MAX_PAGE {
            return (
                400,
                json!({"message": "Listing builds this deep is not supported."}).to_string(),
            );
        }
        let (from, to) = (time("created_from="), time("created_to="));
        let first = self.times.partition_point(|&time| time >= to) + (page - 1) * 100;
        let numbers = (first..self.times.len())
            .take(100)
            .take_while(|&number| self.times[number] >= from);
        let padding = format!("{{\"message\": \"{}\", ", "x".repeat(self.padding));
        let build = |number| {
            self.make.as_ref().unwrap()(number, self.times[number])
                .to_string()
                .replacen('{', &padding, 1)
        };
        (
            200,
            format!("[{}]", Vec::from_iter(numbers.map(build)).join(",")),
        )
    }
}

#[derive(Default)]
pub struct State {
    /// By path, below `/v2/organizations/acme/`.
    pub lists: Lists,
    /// What happens to them just before the request with this number.
    pub changes: BTreeMap<usize, Change>,
    pub builds: Builds,
    pub token: Value,
    /// For the request with this number, from 0.
    pub faults: BTreeMap<usize, Fault>,
    /// The name of a limit's headers, and its requests a second.
    pub limit: Option<(&'static str, usize)>,
    pub requests: usize,
    pub refused: usize,
    window: Option<(Instant, usize)>,
    stalled: Vec<Request>,
}

pub struct Api {
    server: Arc<Server>,
    state: Arc<Mutex<State>>,
}

impl Api {
    pub fn new() -> Self {
        let lists = [("members".into(), Vec::new()), ("teams".into(), Vec::new())].into();
        let state = State {
            lists,
            token: json!({"scopes": ["read_organizations", "read_teams", "read_builds", "read_clusters"], "expires_at": null}),
            ..State::default()
        };
        let api = Self {
            server: Arc::new(Server::http("127.0.0.1:0").unwrap()),
            state: Arc::new(Mutex::new(state)),
        };
        let (server, state) = (api.server.clone(), api.state.clone());
        std::thread::spawn(move || {
            server
                .incoming_requests()
                .for_each(|request| state.lock().unwrap().serve(request))
        });
        api
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn url(&self) -> String {
        format!("http://{}/v2", self.server.server_addr())
    }

    pub fn command(&self, scratch: &Scratch, flags: &str) -> assert_cmd::Command {
        let mut command = scratch.command(SYNC);
        command
            .args(["--policy", "policy.toml", "--api-url", &self.url()])
            .args(flags.split_whitespace())
            .env("BUILDKITE_API_TOKEN", TOKEN);
        command
    }

    pub fn sync(&self, scratch: &Scratch, flags: &str) -> Ran {
        self.command(scratch, flags).ran().omits("hunter2")
    }

    /// The members, by name: `kim` has the email `kim@example.com` and the id `id-kim`. `*` marks an administrator.
    pub fn members(&self, names: &str) -> &Self {
        let member = |(name, role)| json!({"id": format!("id-{name}"), "name": "A Name", "email": format!("{name}@example.com"), "role": role});
        self.state().lists.insert(
            "members".into(),
            roles(names, "admin").map(member).collect(),
        );
        self
    }

    /// Adds or changes a team. `*` marks a maintainer, and pipelines are `id=access_level`.
    pub fn team(&self, id: &str, slug: &str, privacy: &str, names: &str, pipelines: &str) -> &Self {
        let lists = &mut self.state().lists;
        let teams = lists.get_mut("teams").unwrap();
        teams.retain(|team| team["id"] != id);
        teams.push(json!({"id": id, "slug": slug, "name": "A Name", "privacy": privacy}));
        let member = |(name, role)| json!({"user_id": format!("id-{name}"), "user_name": "A Name", "role": role});
        lists.insert(
            format!("teams/{id}/members"),
            roles(names, "maintainer").map(member).collect(),
        );
        let pipelines = pipelines
            .split_whitespace()
            .filter_map(|pair| pair.split_once('='));
        lists.insert(
            format!("teams/{id}/pipelines"),
            pipelines
                .map(|(id, level)| json!({"pipeline_id": id, "access_level": level}))
                .collect(),
        );
        self
    }

    /// One cluster with these queues. The queue `q` has the id `id-q`.
    pub fn clusters(&self, queues: &str) -> &Self {
        let lists = &mut self.state().lists;
        lists.insert("clusters".into(), vec![json!({"id": "c1", "name": "Main"})]);
        let queue = |key| json!({"id": format!("id-{key}"), "key": key});
        lists.insert(
            "clusters/c1/queues".into(),
            queues.split(' ').map(queue).collect(),
        );
        self
    }

    /// Faults for the requests of the next run, by their number in it.
    pub fn fail(&self, numbers: impl IntoIterator<Item = usize>, fault: Fault) -> &Self {
        let mut state = self.state();
        state.requests = 0;
        state.faults = numbers
            .into_iter()
            .map(|number| (number, fault.clone()))
            .collect();
        self
    }
}

impl Drop for Api {
    fn drop(&mut self) {
        self.server.unblock();
    }
}

fn roles<'a>(names: &'a str, marked: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
    names.split_whitespace().map(move |name| {
        name.strip_suffix('*')
            .map_or((name, "member"), |name| (name, marked))
    })
}

impl State {
    fn serve(&mut self, request: Request) {
        if let Some(change) = self.changes.remove(&self.requests) {
            change(&mut self.lists);
        }
        self.requests += 1;
        let (status, mut headers, body) = match self.faults.get(&(self.requests - 1)).cloned() {
            Some(Fault::Stall) => return self.stalled.push(request),
            Some(Fault::Reply(status, headers, body)) => (status, headers, body),
            None => self.reply(&request),
        };
        let mut response = Response::from_string(body).with_status_code(status);
        let mut add =
            |name: &str, value: &str| response.add_header(Header::from_bytes(name, value).unwrap());
        if let Some(((name, most), (_, used))) = self.limit.zip(self.window) {
            add(
                &format!("{name}-Remaining"),
                &most.saturating_sub(used).to_string(),
            );
            add(&format!("{name}-Reset"), "1");
        }
        headers.push(("Content-Type", "application/json".into()));
        headers.iter().for_each(|(name, value)| add(name, value));
        let _ = request.respond(response);
    }

    fn reply(&mut self, request: &Request) -> (u16, Vec<(&'static str, String)>, String) {
        let header = |name| {
            request
                .headers()
                .iter()
                .find(|header| header.field.equiv(name))
                .map_or("", |header| header.value.as_str())
        };
        let (start, used) = self
            .window
            .filter(|(start, _)| start.elapsed() < Duration::from_secs(1))
            .unwrap_or((Instant::now(), 0));
        self.window = Some((start, used + 1));
        if self.limit.is_some_and(|(_, most)| used >= most) {
            self.refused += 1;
            return (429, Vec::new(), json!({"reset": 1}).to_string());
        }
        if header("Authorization") != format!("Bearer {TOKEN}") {
            return (
                401,
                Vec::new(),
                json!({"message": format!("Unknown: {}", header("Authorization"))}).to_string(),
            );
        }
        let (path, query) = request.url().split_once('?').unwrap_or((request.url(), ""));
        if path == "/v2/access-token" {
            return (200, Vec::new(), self.token.to_string());
        }
        if ["builds", "pipelines/web/builds"]
            .iter()
            .any(|end| path == format!("/v2/organizations/acme/{end}"))
        {
            let (status, body) = self.builds.reply(query);
            return (status, Vec::new(), body);
        }
        let Some(list) = path
            .strip_prefix("/v2/organizations/acme/")
            .and_then(|path| self.lists.get(path))
        else {
            return (404, Vec::new(), json!({"message": "Not Found"}).to_string());
        };
        let number = |name| {
            query
                .split('&')
                .find_map(|pair| pair.strip_prefix(name)?.parse::<usize>().ok())
        };
        let (page, size) = (
            number("page=").unwrap_or(1),
            number("per_page=").unwrap_or(30).min(100),
        );
        let link = |page, relation| {
            format!(
                "<http://{}{path}?api_key=hunter2&page={page}&per_page={size}>; rel=\"{relation}\"",
                header("Host")
            )
        };
        let next = if page * size < list.len() {
            format!(", {}", link(page + 1, "next"))
        } else {
            String::new()
        };
        (
            200,
            vec![("Link", link(1, "first") + &next)],
            json!(list.chunks(size).nth(page - 1).unwrap_or_default()).to_string(),
        )
    }
}
