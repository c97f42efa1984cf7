//! Where the real git would go for an address. It reaches nothing but a proxy on loopback.

use std::net::Ipv6Addr;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use tiny_http::{Response, Server};

use crate::support::*;

pub struct Git {
    scratch: Scratch,
    proxy: Server,
}

#[derive(Debug)]
pub struct Reached {
    /// In lower case, without `.git` or a last `/`.
    pub name: String,
    /// The remote helper that git hands the address to, if it has no transport of its own for it.
    pub helper: Option<String>,
    pub is_ssh: bool,
}

impl Git {
    pub fn new() -> Self {
        let git = Self {
            scratch: Scratch::new(),
            proxy: Server::http("127.0.0.1:0").unwrap(),
        };
        git.run(&["init", "--quiet"]).exits(0);
        git
    }

    fn run(&self, arguments: &[&str]) -> Ran {
        let mut command = self.scratch.command("git");
        command
            .env("PATH", std::env::var_os("PATH").unwrap())
            .env("GIT_CONFIG_NOSYSTEM", "1");
        command.args(["-c", "user.name=Test", "-c", "user.email=test@example.com"]);
        command.args([
            "-c",
            &format!("http.proxy=http://{}", self.proxy.server_addr()),
        ]);
        command.args(arguments).ran()
    }

    /// `None` if git refuses the address.
    pub fn reach(&self, address: &str) -> Option<Reached> {
        match address.split_once("://") {
            // Git reads both alike, and only without TLS does the proxy see the path.
            Some(("http" | "https", rest)) => self.over_http(&format!("http://{rest}")),
            Some(("ssh" | "git+ssh" | "ssh+git" | "git" | "file", _)) | None => {
                self.over_own_transport(address)
            }
            // No helper has a name in upper case.
            Some((helper, _)) if helper.to_lowercase() != helper => None,
            Some((helper, rest)) => {
                let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
                Some(Reached {
                    helper: Some(helper.to_owned()),
                    ..reached(authority, &decoded(path))
                })
            }
        }
    }

    fn over_http(&self, address: &str) -> Option<Reached> {
        let url = std::thread::scope(|scope| {
            let client = scope.spawn(|| self.run(&["ls-remote", "--", address]));
            let mut url = None;
            while !client.is_finished() {
                if let Some(request) = self.proxy.recv_timeout(Duration::from_millis(1)).unwrap() {
                    url.get_or_insert(request.url().to_owned());
                    request.respond(Response::empty(404)).unwrap();
                }
            }
            url
        })?;
        let rest = url
            .strip_prefix("http://")
            .unwrap()
            .strip_suffix("/info/refs?service=git-upload-pack")
            .unwrap();
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        Some(reached(authority, &decoded(path)))
    }

    fn over_own_transport(&self, address: &str) -> Option<Reached> {
        let output = self.run(&["fetch-pack", "--diag-url", address]).stdout;
        let field = |name: &str| {
            output
                .lines()
                .find_map(|line| line.strip_prefix(&format!("Diag: {name}=")))
        };
        let path = field("path")?;
        match field("protocol")? {
            "file" => Some(reached("", path)),
            "ssh" => {
                // Git leaves the short form encoded. Azure DevOps decodes a project's name itself.
                let path = path.replace("%20", " ");
                let host = field("userandhost")?.rsplit('@').next()?;
                let host = if host.matches(':').count() > 1 && !host.starts_with('[') {
                    format!("[{host}]")
                } else {
                    host.to_owned()
                };
                Some(Reached {
                    is_ssh: true,
                    ..reached(&host, &format!("/{}", path.trim_start_matches('/')))
                })
            }
            _ => Some(reached(
                field("hostandport")?,
                &format!("/{}", path.trim_start_matches('/')),
            )),
        }
    }

    /// Makes a commit with this tag and another commit after it, and returns the id of the second.
    pub fn repository_with_tag(&self, tag: &str) -> String {
        let commit = [
            "commit",
            "--quiet",
            "--allow-empty",
            "--message",
            "A commit",
        ];
        for arguments in [&commit[..], &["tag", tag], &commit] {
            self.run(arguments).exits(0);
        }
        self.run(&["rev-parse", "HEAD"]).stdout
    }

    /// What each of `versions` is in a fresh clone of a repository with these tags and branches.
    pub fn in_a_clone(
        &self,
        tags: &[&str],
        branches: &[&str],
        versions: &[&str],
    ) -> Vec<Option<String>> {
        for (kind, names) in [("tag", tags), ("branch", branches)] {
            for name in names {
                self.run(&["commit", "--quiet", "--allow-empty", "--message", name])
                    .exits(0);
                self.run(&[kind, name]).exits(0);
            }
        }
        self.run(&["clone", "--quiet", ".", "clone"]).exits(0);
        let commit = |version: &&str| {
            let checkout = self.run(&["-C", "clone", "checkout", "--quiet", "--force", version]);
            (checkout.code == Some(0))
                .then(|| self.run(&["-C", "clone", "rev-parse", "HEAD"]).stdout)
        };
        versions.iter().map(commit).collect()
    }

    pub fn resolves(&self, version: &str) -> bool {
        self.run(&["checkout", "--quiet", "--force", version]).code == Some(0)
    }
}

fn reached(authority: &str, path: &str) -> Reached {
    let host = authority.rsplit('@').next().unwrap();
    let host = match host.rsplit_once(':') {
        Some((host, port)) if !port.contains(']') => host,
        _ => host,
    };
    let host = match host.trim_matches(['[', ']']).parse::<Ipv6Addr>() {
        Ok(ip) => ip
            .to_ipv4_mapped()
            .map_or(format!("[{ip}]"), |ip| ip.to_string()),
        Err(_) => host.trim_end_matches('.').to_owned(),
    };
    let here = if path.starts_with('.') && path != "." && !path.starts_with("./") {
        "./"
    } else {
        ""
    };
    let name = format!("{host}{here}{path}").to_ascii_lowercase();
    let name = name.trim_end_matches('/');
    let name = name
        .strip_suffix(".git")
        .filter(|_| !path.is_empty())
        .unwrap_or(name)
        .trim_end_matches('/');
    Reached {
        name: name.to_owned(),
        helper: None,
        is_ssh: false,
    }
}

pub fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}
