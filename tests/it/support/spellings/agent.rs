//! What the agent gives to `git clone`.
//!
//! With `BUILDKITE_AGENT_BIN`, a real agent answers, with a stub in place of git so that nothing is
//! fetched. Without it, a model answers, and every answer of a real agent is held against that model.

use std::fs;
use std::path::PathBuf;

use serde_json::json;
use tiny_http::Server;

use super::git::decoded;
use crate::support::*;

/// Notes what is cloned and checked out. The clone of a repository ends the job.
const STUB_GIT: &str = r#"#!/bin/sh
for last; do :; done
case " $* " in
  *" clone "*)
    while [ "$1" != -- ]; do shift; done
    printf %s "$2" >"$HOME/cloned"
    [ "$BUILDKITE_BOOTSTRAP_PHASES" = plugin ] || kill -9 "$PPID" ;;
  *" checkout "*) printf %s "$last" >"$HOME/version" ;;
  " --version ") echo git version 2.39.0 ;;
esac
"#;

pub struct Agent {
    program: Option<PathBuf>,
    /// Stands in for Buildkite, which the agent has no reason to call.
    api: Server,
}

#[derive(Debug, PartialEq)]
pub struct PluginSource {
    pub address: String,
    /// In lower case.
    pub folder: String,
    pub version: String,
}

impl Agent {
    pub fn from_environment() -> Self {
        let program =
            std::env::var_os("BUILDKITE_AGENT_BIN").map(|path| fs::canonicalize(path).unwrap());
        Self {
            program,
            api: Server::http("127.0.0.1:0").unwrap(),
        }
    }

    pub fn is_real(&self) -> bool {
        self.program.is_some()
    }

    pub fn repository_address(&self, repository: &str) -> Option<String> {
        match self.bootstrap("checkout", "BUILDKITE_REPO", repository) {
            Some((scratch, _)) => fs::read_to_string(scratch.path("cloned")).ok(),
            None => Some(repository.to_owned()),
        }
    }

    /// `None` if nothing is cloned.
    pub fn plugin_source(&self, reference: &str) -> Option<PluginSource> {
        let Some((scratch, log)) = self.bootstrap(
            "plugin",
            "BUILDKITE_PLUGINS",
            &json!([reference]).to_string(),
        ) else {
            return model(reference);
        };
        let address = fs::read_to_string(scratch.path("cloned")).ok()?;
        let folder = log
            .split_once("PluginDir: \"")
            .unwrap()
            .1
            .split_once("\", HooksDir")
            .unwrap()
            .0;
        let folder = if folder == "." {
            String::new()
        } else {
            folder.trim_end_matches('/').to_ascii_lowercase()
        };
        let source = PluginSource {
            address,
            folder,
            version: fs::read_to_string(scratch.path("version")).unwrap_or_default(),
        };

        // The agent encodes a user's name anew, which the model does not.
        let without_user = |source: &PluginSource| {
            source
                .address
                .rsplit("://")
                .next()
                .unwrap()
                .rsplit('@')
                .next()
                .unwrap()
                .to_owned()
        };
        let modelled = model(reference)
            .unwrap_or_else(|| panic!("the model clones nothing for {reference:?}"));
        assert_eq!(
            (without_user(&modelled), &modelled.folder),
            (without_user(&source), &source.folder),
            "{reference:?}"
        );
        Some(source)
    }

    /// The folder of the checkout whose hook runs for `reference`, if any does.
    pub fn vendored_folder(&self, reference: &str) -> Option<String> {
        let plugins = json!([reference]).to_string();
        let Some((scratch, _)) = self.bootstrap("plugin,command", "BUILDKITE_PLUGINS", &plugins)
        else {
            let location = reference.split('#').next()?.rsplit("://").next()?;
            let segments = location
                .split('/')
                .filter(|segment| !["", "."].contains(segment));
            return location
                .starts_with('.')
                .then(|| decoded(&Vec::from_iter(segments).join("/")));
        };
        fs::read_to_string(scratch.path("ran")).ok()
    }

    /// Runs one phase of a job on the real agent, if there is one, and returns its home and its log.
    fn bootstrap(&self, phase: &str, variable: &str, value: &str) -> Option<(Scratch, String)> {
        let program = self.program.as_ref()?;
        let scratch = Scratch::new();
        scratch.write_script("bin/git", STUB_GIT);
        for folder in ["", ".ci/x", "ci/x", ".ci/x.git"] {
            let hook = format!("#!/bin/sh\nprintf %s '{folder}' >\"$HOME/ran\"\n");
            scratch.write_script(&format!("checkout/{folder}/hooks/environment"), &hook);
        }
        let mut command = scratch.command(program);
        if phase.ends_with("command") {
            command.env("BUILDKITE_BUILD_CHECKOUT_PATH", scratch.path("checkout"));
            command.env("BUILDKITE_SHELL", "/bin/sh -c");
        }
        command.arg("bootstrap").envs(job(&format!(
            "JOB_ID=1; COMMIT=HEAD; AGENT_NAME=a; PIPELINE_PROVIDER=git; BOOTSTRAP_PHASES={phase}; SSH_KEYSCAN=false;
            AGENT_NO_JOB_API=true; AGENT_DEBUG=true; PTY=false; CHECKOUT_ATTEMPTS=1; AGENT_ENDPOINT=http://{}/v3",
            self.api.server_addr()
        )));
        for folder in ["BUILD", "PLUGINS", "HOOKS", "SOCKETS"] {
            command.env(format!("BUILDKITE_{folder}_PATH"), scratch.path(folder));
        }
        command
            .env("HOME", scratch.path(""))
            .env("TMPDIR", scratch.path(""))
            .env("PATH", scratch.path("bin"));
        let log = command.env(variable, value).ran().text;
        Some((scratch, log))
    }
}

/// The agent reads a reference as a URL, joins the host and the decoded path, and splits that.
fn model(reference: &str) -> Option<PluginSource> {
    let (url, version) = reference.split_once('#').unwrap_or((reference, ""));
    let url = url.split('?').next().unwrap();
    let (scheme, user, location) = match url.split_once("://") {
        Some((scheme, rest)) => {
            let authority = rest.split('/').next().unwrap();
            let (user, location) = rest.split_at(authority.rfind('@').map_or(0, |at| at + 1));
            (scheme.to_lowercase(), user, decoded(location))
        }
        None => ("https".to_owned(), "", decoded(url)),
    };
    let segments: Vec<&str> = location.split('/').collect();
    let count = match segments[0] {
        "github.com" | "bitbucket.org" => 3,
        "gitlab.com" => segments.len().max(3),
        _ => segments
            .iter()
            .position(|segment| segment.ends_with(".git"))
            .map_or(segments.len(), |last| last + 1),
    };
    if location.starts_with('.') || scheme.starts_with("zip+") || segments.len() < count.max(2) {
        return None;
    }
    let (repository, folder) = (segments[..count].join("/"), segments[count..].join("/"));
    Some(PluginSource {
        address: if repository.starts_with('/') {
            repository
        } else {
            format!("{scheme}://{user}{repository}")
        },
        folder: folder
            .strip_suffix(".git")
            .unwrap_or(&folder)
            .trim_end_matches('/')
            .to_ascii_lowercase(),
        version: decoded(version),
    })
}
