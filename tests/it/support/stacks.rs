//! A stand-in for Buildkite's stacks API.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use serde_json::json;
use tiny_http::{Response, Server};

use crate::support::*;

pub const UUID: &str = "0190abcd-0000-4000-8000-000000000001";
pub const AGENT_TOKEN: &str = "hunter2-agent";

pub struct Stacks {
    server: Arc<Server>,
    state: Arc<Mutex<State>>,
}

pub struct State {
    pub status: u16,
    pub body: String,
    pub token: String,
    pub delay: Duration,
    pub requests: usize,
}

/// The reply for a job that has a secret among its variables and in its command.
pub fn reply(changes: &str) -> String {
    let env = job(&format!("-COMMAND; $SECRET=hunter2; {changes}"));
    json!({"id": UUID, "env": env, "command": "make hunter2"}).to_string()
}

impl Stacks {
    pub fn new() -> Self {
        let state = State {
            status: 200,
            body: reply(""),
            token: AGENT_TOKEN.into(),
            delay: Duration::ZERO,
            requests: 0,
        };
        let stacks = Self {
            server: Arc::new(Server::http("127.0.0.1:0").unwrap()),
            state: Arc::new(Mutex::new(state)),
        };
        let (server, state) = (stacks.server.clone(), stacks.state.clone());
        std::thread::spawn(move || {
            for request in server.incoming_requests() {
                let mut state = state.lock().unwrap();
                state.requests += 1;
                let has_token = request
                    .headers()
                    .iter()
                    .any(|header| header.value == format!("Token {}", state.token).as_str());
                let status = if !has_token {
                    401
                } else if request.url() != format!("/v3/stacks/my-stack/jobs/{UUID}") {
                    404
                } else {
                    state.status
                };
                let (response, delay) = (
                    Response::from_string(&state.body).with_status_code(status),
                    state.delay,
                );
                std::thread::spawn(move || {
                    std::thread::sleep(delay);
                    request.respond(response)
                });
            }
        });
        stacks
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn flags(&self) -> String {
        format!(
            "--stack-key my-stack --api-url http://{}/v3",
            self.server.server_addr()
        )
    }
}

impl Drop for Stacks {
    fn drop(&mut self) {
        self.server.unblock();
    }
}
