//! Gives the many spellings of a repository one canonical name.

use super::address::{self, Address};

/// Second names under which the large code hosts answer, each with the host that it stands for.
const SECOND_HOSTS: [(&str, &str); 6] = [
    ("ssh.github.com", "github.com"),
    ("www.github.com", "github.com"),
    ("altssh.gitlab.com", "gitlab.com"),
    ("www.gitlab.com", "gitlab.com"),
    ("altssh.bitbucket.org", "bitbucket.org"),
    ("www.bitbucket.org", "bitbucket.org"),
];

/// A repository whose address the gate, the agent and git all read alike.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Repository {
    /// The canonical name: `host/path` or a local path, in lower case and without credentials, port
    /// or `.git`. It is empty if the job names no repository.
    pub name: String,
    /// The scheme, if it is not one of HTTP, SSH and git's protocol: `file`, for example.
    pub scheme: Option<String>,
    /// Another canonical name that the address probably leads to. A pattern can refuse a job by it,
    /// but not admit one. It also lets a pipeline recognize its own pull requests.
    pub alias: Option<String>,
}

impl Repository {
    /// Reads an address as `git clone` does. Returns `None` if its form is not known to be safe.
    pub fn parse(text: &str) -> Option<Self> {
        if text.is_empty() {
            return Some(Self::default());
        }
        // To git, `github.com/acme/web` is a folder in the working directory, so it is not accepted.
        let address = if text.contains("://") {
            Address::url(text)?
        } else if address::is_local(text) {
            Address::local(text)?
        } else {
            Address::scp(text)?
        };
        Self::at(&address, &address.path)
    }

    /// The repository at `path` on the host of `address`.
    pub(super) fn at(address: &Address, path: &str) -> Option<Self> {
        let host = address.host.trim_end_matches('.').to_ascii_lowercase();
        let path = path.to_ascii_lowercase();
        let path = without_git_suffix(path.trim_end_matches('/'))?;
        let name = format!("{host}{path}");
        // The host of a `file://` address does not count, so there has to be a path.
        if name.is_empty() || (address.scheme == "file" && path.is_empty()) {
            return None;
        }
        let alias = real_host(&address.scheme, &host).map(|real| format!("{real}{path}"));
        let scheme = address::is_other_scheme(&address.scheme).then(|| address.scheme.clone());
        Some(Self {
            name,
            scheme,
            alias,
        })
    }

    /// Whether a pull request from `origin` comes from this repository.
    pub fn is_same_as(&self, origin: &Self) -> bool {
        let has_same_name = self.name == origin.name || self.alias.as_ref() == Some(&origin.name);
        !origin.name.is_empty() && has_same_name && self.scheme == origin.scheme
    }
}

/// Drops the `.git` or `/.git` that git servers treat as optional.
fn without_git_suffix(path: &str) -> Option<&str> {
    let Some(stem) = path.strip_suffix("/.git").or(path.strip_suffix(".git")) else {
        return Some(path);
    };
    // Git would find `web.git/.git` under the name `web` too.
    if stem.ends_with(".git") {
        return None;
    }
    match stem.rsplit_once('/') {
        Some((_, last)) if !address::is_segment(last) => None,
        _ => Some(stem),
    }
}

/// The host that `host` stands for, if it is known to stand for another.
fn real_host<'a>(scheme: &str, host: &'a str) -> Option<&'a str> {
    // Git ignores the host of a `file://` address.
    if scheme == "file" && !host.is_empty() {
        return Some("");
    }
    if address::is_other_scheme(scheme) {
        return None;
    }
    for (second, real) in SECOND_HOSTS {
        if host == second {
            return Some(real);
        }
    }
    match scheme {
        "ssh" | "git+ssh" => without_ssh_alias(host),
        _ => None,
    }
}

/// Buildkite advises `github.com-web` in an SSH configuration, to give each pipeline its own key.
///
/// The hyphen has to be in the last label: anyone can register `github.com-web.example`.
fn without_ssh_alias(host: &str) -> Option<&str> {
    let last_dot = host.rfind('.')?;
    let hyphen = last_dot + host[last_dot..].find('-')?;
    Some(&host[..hyphen])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_gives_a_name_and_perhaps_an_alias() {
        for (address, name, alias) in [
            ("git@GitHub.com:Acme/web.git", "github.com/acme/web", None),
            ("/srv/web/.git/", "/srv/web", None),
            (
                "git@github.com-web:acme/web",
                "github.com-web/acme/web",
                Some("github.com/acme/web"),
            ),
            ("git@my-host.test:web", "my-host.test/web", None),
            ("file://h.test/srv/web", "h.test/srv/web", Some("/srv/web")),
        ] {
            let repository = Repository::parse(address).unwrap();
            assert_eq!(
                (repository.name.as_str(), repository.alias.as_deref()),
                (name, alias)
            );
        }
    }
}
