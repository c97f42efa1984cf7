//! A git server on loopback that can want a password, fail and stall.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::thread;

use tiny_http::{Header, Request, Response, Server};

/// What `Authorization` has to be, where the server wants it: `deploy:hunter2`.
pub const CREDENTIALS: &str = "Basic ZGVwbG95Omh1bnRlcjI=";

pub enum Answer {
    Serve,
    /// Serves only a client that has logged in.
    ServeMember,
    /// Serves the repository's files, with no git on the server's side.
    ServeFiles,
    Status(u16),
    /// Never answers.
    Stall,
}

pub struct GitServer {
    server: Arc<Server>,
    /// The requests that will never be answered.
    stalled: Arc<Mutex<Vec<Request>>>,
}

impl GitServer {
    /// Serves the repositories in `root`. `answer` gets each request's number, from 0, and its body.
    pub fn start(root: PathBuf, answer: impl Fn(usize, &str) -> Answer + Send + 'static) -> Self {
        let server = Arc::new(Server::http("127.0.0.1:0").unwrap());
        let stalled = Arc::new(Mutex::new(Vec::new()));
        let started = Self {
            server: server.clone(),
            stalled: stalled.clone(),
        };
        thread::spawn(move || {
            for (number, mut request) in server.incoming_requests().enumerate() {
                let mut body = Vec::new();
                request.as_reader().read_to_end(&mut body).unwrap();
                let response = match answer(number, &String::from_utf8_lossy(&body)) {
                    Answer::Stall => {
                        stalled.lock().unwrap().push(request);
                        continue;
                    }
                    Answer::Status(status) => Response::from_data([]).with_status_code(status),
                    Answer::ServeMember if header(&request, "Authorization") != CREDENTIALS => {
                        let challenge = Header::from_bytes("WWW-Authenticate", "Basic").unwrap();
                        Response::from_data([])
                            .with_status_code(401)
                            .with_header(challenge)
                    }
                    Answer::Serve | Answer::ServeMember => backend(&root, &request, body),
                    Answer::ServeFiles => {
                        let path = request.url().split('?').next().unwrap();
                        match std::fs::read(root.join(&path[1..])) {
                            Ok(file) => Response::from_data(file),
                            Err(_) => Response::from_data([]).with_status_code(404),
                        }
                    }
                };
                let _ = request.respond(response);
            }
        });
        started
    }

    pub fn address(&self) -> String {
        format!("http://{}/web.git", self.server.server_addr())
    }

    pub fn has_stalled(&self) -> bool {
        !self.stalled.lock().unwrap().is_empty()
    }
}

impl Drop for GitServer {
    fn drop(&mut self) {
        self.server.unblock();
    }
}

fn header<'a>(request: &'a Request, name: &'static str) -> &'a str {
    let found = request
        .headers()
        .iter()
        .find(|header| header.field.equiv(name));
    found.map_or("", |header| header.value.as_str())
}

fn backend(root: &Path, request: &Request, body: Vec<u8>) -> Response<std::io::Cursor<Vec<u8>>> {
    let (path, query) = request.url().split_once('?').unwrap_or((request.url(), ""));
    let output = assert_cmd::Command::new("/usr/bin/git")
        .arg("http-backend")
        .env_clear()
        .env("GIT_PROJECT_ROOT", root)
        .envs([
            ("CONTENT_TYPE", header(request, "Content-Type")),
            ("GIT_HTTP_EXPORT_ALL", "1"),
            ("GIT_PROTOCOL", header(request, "Git-Protocol")),
            ("HTTP_CONTENT_ENCODING", header(request, "Content-Encoding")),
            ("PATH_INFO", path),
            ("QUERY_STRING", query),
            ("REQUEST_METHOD", request.method().as_str()),
        ])
        .write_stdin(body)
        .output()
        .unwrap()
        .stdout;
    let end = output
        .windows(4)
        .position(|bytes| bytes == b"\r\n\r\n")
        .unwrap();
    let mut response = Response::from_data(&output[end + 4..]);
    for line in String::from_utf8_lossy(&output[..end]).lines() {
        response.add_header(line.parse::<Header>().unwrap());
    }
    response
}
