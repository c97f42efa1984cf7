//! The one reading of an address, for jobs and patterns alike.
//!
//! `Address::split` cuts either into the same parts, and the same functions then give its
//! canonical name, its aliases and a plugin's folder. The two differ only in what they accept: a
//! job's address has to be one that `safe.rs` accepts, whereas a pattern may have wildcards in any part.

pub(crate) mod safe;

use std::net::{IpAddr, Ipv6Addr};

use percent_encoding::percent_decode_str;

use crate::text::{before, is_made_of};

/// The schemes that a rule takes for the same when it admits a repository.
pub const ORDINARY_SCHEMES: [&str; 5] = ["http", "https", "ssh", "git+ssh", "git"];

/// Second names of the large code hosts. Each stands for the host after its first dot.
pub const SECOND_HOSTS: [&str; 6] = [
    "ssh.github.com",
    "www.github.com",
    "altssh.gitlab.com",
    "www.gitlab.com",
    "altssh.bitbucket.org",
    "www.bitbucket.org",
];

/// What git lets stand before the name of a branch or tag, in a fresh clone.
pub const REF_PREFIXES: [&str; 7] = [
    "refs/tags/",
    "tags/",
    "refs/heads/",
    "heads/",
    "refs/remotes/origin/",
    "remotes/origin/",
    "origin/",
];

/// How an address is written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Form {
    /// `scheme://[user@]host[:port][/path]`
    Url,
    /// `[user@]host:path`, git's short form for SSH.
    Scp,
    /// `host/path`, or a path on the agent's host.
    Bare,
}

/// The parts of an address.
#[derive(Clone, Debug)]
pub(crate) struct Address<'a> {
    pub form: Form,
    /// In lower case. It is `ssh` for the short form, and empty for a bare address.
    pub scheme: String,
    pub user: Option<&'a str>,
    /// As it was written. Of a local path, this is what stands before the first `/`.
    pub host: &'a str,
    pub port: Option<&'a str>,
    pub written_path: &'a str,
    /// Percent-decoded. It is empty or starts with `/`.
    pub path: String,
}

impl<'a> Address<'a> {
    /// Cuts `text` into its parts. Returns `None` if it is unclear which of them is the host.
    pub fn split(text: &'a str) -> Option<Self> {
        let (scheme, rest) = split_scheme(text)?;
        let (user, rest) = split_user(rest, scheme.as_deref())?;
        let (host, rest) = rest.split_at(end_of_host(rest)?);

        let mut address = Self {
            form: Form::Url,
            scheme: String::new(),
            user,
            host,
            port: None,
            written_path: rest,
            path: String::new(),
        };
        match (scheme, rest.strip_prefix(':')) {
            (Some(scheme), None) => address.scheme = scheme,
            (Some(scheme), Some(after_colon)) => {
                let (port, path) = split_host(after_colon);
                address.scheme = scheme;
                address.port = Some(port);
                address.written_path = path;
            }
            // `helper::address` names one of git's remote helpers.
            (None, Some(path)) if path.starts_with(':') => return None,
            (None, Some(path)) => {
                address.form = Form::Scp;
                address.scheme = "ssh".to_owned();
                address.written_path = path;
                if !path.starts_with('/') {
                    address.path.push('/');
                }
            }
            (None, None) => address.form = Form::Bare,
        }
        address.path += &percent_decode_str(address.written_path)
            .decode_utf8()
            .ok()?;
        Some(address)
    }

    /// Whether it is a path on the agent's host.
    pub fn is_local(&self) -> bool {
        self.form == Form::Bare && (self.host.is_empty() || self.host.starts_with('.'))
    }

    /// The canonical name, but for letter case: `host/path`, with no final `/` or `.git`.
    pub fn name(&self) -> String {
        let mut name = canonical_host(self.host) + &self.path;
        let stem = name.trim_end_matches('/');
        let stem = without_git_suffix(stem).unwrap_or(stem);
        name.truncate(stem.trim_end_matches('/').len());
        name
    }

    /// Ends the path where the agent ends a plugin's repository, and returns the folder after it.
    pub fn take_folder(&mut self) -> String {
        // The agent compares the host as it was written, together with any port.
        let end = match (self.host, self.port) {
            // The path starts with a slash, so its third slash ends `/owner/name`.
            ("github.com" | "bitbucket.org", None) => {
                self.path.match_indices('/').nth(2).map(|(at, _)| at)
            }
            ("gitlab.com", None) => None,
            // A vendored plugin is a folder of the job's own checkout, and nothing is cloned for it.
            _ if self.host.starts_with('.') => None,
            _ => self.path.find(".git/").map(|at| at + ".git".len()),
        };
        let rest = self.path.split_off(end.unwrap_or(self.path.len()));
        let Some(folder) = rest.strip_prefix('/') else {
            return String::new();
        };
        let folder = folder.strip_suffix(".git").unwrap_or(folder);
        folder.trim_end_matches('/').to_owned()
    }
}

/// The scheme in lower case, if there is one, and the rest. `None` if a `://` stands in a later part.
fn split_scheme(text: &str) -> Option<(Option<String>, &str)> {
    match text.split_once("://") {
        Some((scheme, _)) if scheme.contains(['/', ':', '@']) => None,
        Some((scheme, rest)) => Some((Some(scheme.to_ascii_lowercase()), rest)),
        None => Some((None, text)),
    }
}

/// The user, if there is one, and what follows its `@`. `None` if git could find a host in that user.
fn split_user<'t>(text: &'t str, scheme: Option<&str>) -> Option<(Option<&'t str>, &'t str)> {
    let (before_path, _) = split_host(text);
    let Some((user, _)) = before_path.rsplit_once('@') else {
        return Some((None, text));
    };
    // Git ends the host at a colon or a bracket even before an `@`, and decodes a URL first.
    let moves_the_host: &[char] = match scheme {
        Some(scheme) if scheme.starts_with("http") => &[],
        Some(_) => &['%', '['],
        None => &[':', '['],
    };
    if user.contains(moves_the_host) {
        return None;
    }
    Some((Some(user), &text[user.len() + 1..]))
}

/// Where the host ends that `text` starts with. `None` if it has a `[` that is not closed.
fn end_of_host(text: &str) -> Option<usize> {
    // The colons of an IPv6 address, which stands in brackets, do not end it.
    let mut search_from = 0;
    if text.starts_with('[') {
        let (before_path, _) = split_host(text);
        search_from = before_path.find(']')?;
    }
    match text[search_from..].find([':', '/']) {
        Some(end) => Some(search_from + end),
        None => Some(text.len()),
    }
}

/// Splits `text` before its first `/`.
pub(crate) fn split_host(text: &str) -> (&str, &str) {
    text.split_at(text.find('/').unwrap_or(text.len()))
}

/// `text` without its final `.git` in any letter case, if it has one.
pub(crate) fn without_git_suffix(text: &str) -> Option<&str> {
    let (stem, suffix) = text.split_at_checked(text.len().checked_sub(".git".len())?)?;
    if suffix.eq_ignore_ascii_case(".git") {
        Some(stem)
    } else {
        None
    }
}

/// Whether `scheme` has the form of one.
pub fn is_scheme(scheme: &str) -> bool {
    scheme.starts_with(|c: char| c.is_ascii_alphabetic()) && is_made_of(scheme, "+-.")
}

/// The address that `host` is, if it is an IPv6 address in brackets.
fn ipv6_in(host: &str) -> Option<Ipv6Addr> {
    host.strip_prefix('[')?.strip_suffix(']')?.parse().ok()
}

/// The one spelling of a host, or of the start of a relative path.
pub(crate) fn canonical_host(host: &str) -> String {
    match ipv6_in(host) {
        Some(ip) => match ip.to_canonical() {
            IpAddr::V4(ip) => ip.to_string(),
            IpAddr::V6(ip) => format!("[{ip}]"),
        },
        None if host == "." => host.to_owned(),
        None if host.starts_with('.') => format!("./{host}"),
        None => host.trim_end_matches('.').to_owned(),
    }
}

/// The other hosts that `host`, in lower case, stands for under `scheme`. The real one is last.
///
/// A host can be an alias by its start, by its end, or by both, as `ssh.github.com-web` is. That
/// gives `ssh.github.com` without its end, `github.com-web` without its start, and `github.com`.
pub(crate) fn aliased_hosts<'h>(host: &'h str, scheme: &str) -> Vec<&'h str> {
    let end = end_of_real_host(host, scheme);
    let start = if scheme == "file" {
        // Git ignores the host of such an address, so the real one is empty.
        end
    } else if SECOND_HOSTS.contains(&&host[..end]) {
        before(host, '.').len() + 1
    } else {
        0
    };
    let mut hosts = Vec::new();
    for other in [&host[..end], &host[start..], &host[start..end]] {
        if other != host && !hosts.contains(&other) {
            hosts.push(other);
        }
    }
    hosts
}

/// Buildkite advises `github.com-web` in an SSH configuration, to give each pipeline its own key.
/// The hyphen has to come after the last dot, because anyone can register `github.com-web.example`.
fn end_of_real_host(host: &str, scheme: &str) -> usize {
    if matches!(scheme, "ssh" | "git+ssh" | "ssh+git")
        && let Some(last_dot) = host.rfind('.')
        && let Some(hyphen) = host[last_dot..].find('-')
    {
        return last_dot + hyphen;
    }
    host.len()
}

/// `scheme`, in lower case, unless it is an ordinary one or no scheme at all.
pub(crate) fn other_scheme(scheme: &str) -> Option<String> {
    if is_scheme(scheme) && !ORDINARY_SCHEMES.contains(&scheme) {
        Some(scheme.to_owned())
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_canonical_name() {
        for (text, name) in [
            ("HTTPS://kim:p%2Fq@Host.test.:8443/a%20b/", "Host.test/a b"),
            ("git@[0:0::0:1]:a/b.GIT", "[::1]/a/b"),
            ("ssh://[::ffff:7f00:1]/a/.git/", "127.0.0.1/a"),
            (".buildkite/x", "./.buildkite/x"),
            ("https://u@*.test:*/a/*.git/", "*.test/a/*"),
        ] {
            assert_eq!(Address::split(text).unwrap().name(), name);
        }
    }

    #[test]
    fn two_kinds_of_alias_are_undone_alone_and_together() {
        assert_eq!(
            aliased_hosts("ssh.github.com-web", "ssh+git"),
            ["ssh.github.com", "github.com-web", "github.com"]
        );
        assert_eq!(aliased_hosts("h.test", "file"), [""]);
        assert!(aliased_hosts("github.com-web", "https").is_empty());
        assert!(aliased_hosts("my-host.test", "ssh").is_empty());
    }
}
