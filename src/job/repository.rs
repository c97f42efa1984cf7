//! Reduces the many spellings of a repository to one, `host/path`, which holds no credentials.

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

/// A reduced repository or plugin. It is *unknown* when git might read its address otherwise than
/// we do.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Location(Option<String>);

impl Location {
    pub const UNKNOWN: Self = Self(None);

    pub fn parse(address: &str) -> Self {
        Self(reduce(address.trim_ascii()))
    }

    /// `None` when unknown, and empty when absent.
    pub fn known(&self) -> Option<&str> {
        self.0.as_deref()
    }

    /// An absent or unknown repository is the same as no other.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.known().is_some_and(|name| !name.is_empty()) && self == other
    }
}

impl Default for Location {
    fn default() -> Self {
        Self(Some(String::new()))
    }
}

fn reduce(address: &str) -> Option<String> {
    let address_parts = Address::split(address)?;
    let name = address_parts.join(&percent_decode_str(address_parts.path).decode_utf8().ok()?);
    // The agent decodes a plugin's address before git does, so the decoded form has to be safe too.
    let is_unsafe = |c: char| matches!(c, '?' | '#' | '\\') || c.is_ascii_control();
    // What comes before an `@` may be a password with a `/` in it.
    let is_odd = address.contains(is_unsafe) || name.contains(is_unsafe) || name.contains(['%', '@']);
    let is_lost = name.is_empty() && !address.is_empty();
    (!is_odd && !is_lost && !has_odd_segment(&name)).then(|| name.to_ascii_lowercase())
}

/// Servers resolve `..`, `.` and `//`, which gives one repository many names. Only the first
/// segment may be `.` or empty, as in a local path.
pub fn has_odd_segment(name: &str) -> bool {
    name.split('/').enumerate().any(|(index, segment)| segment == ".." || (index > 0 && matches!(segment, "." | "")))
}

/// An address without its scheme, user and port. Jobs and patterns are split alike.
pub struct Address<'a> {
    pub host: &'a str,
    pub path: &'a str,
}

impl<'a> Address<'a> {
    /// `None` when it is unclear which part is the host.
    pub fn split(address: &'a str) -> Option<Self> {
        let (scheme, rest) = match address.split_once("://") {
            Some((scheme, rest)) if !scheme.contains(['/', ':', '@']) => (Some(scheme), rest),
            Some(_) => return None,
            None => (None, address),
        };
        let authority = rest.split('/').next().unwrap_or_default();
        let (user, rest) = match authority.rfind('@') {
            Some(at) => (rest.get(..at)?, rest.get(at + 1..)?),
            None => ("", rest),
        };
        let user_could_be_host = match scheme {
            Some(scheme) if scheme.to_ascii_lowercase().starts_with("http") => false,
            Some(_) => user.contains(['%', '[']),
            None => user.contains([':', '[']),
        };
        if user_could_be_host {
            return None;
        }

        // The colons of an IPv6 address are in brackets.
        let skip = if rest.starts_with('[') { rest.split('/').next()?.find(']')? } else { 0 };
        let end = rest.get(skip..)?.find([':', '/']).map_or(rest.len(), |end| skip + end);
        let (host, rest) = rest.split_at_checked(end)?;
        let path = match (rest.strip_prefix(':'), scheme) {
            (None, _) => rest,
            (Some(rest), Some(_)) => {
                let (port, path) = rest.split_once('/').unwrap_or((rest, ""));
                port.bytes().all(|byte| byte.is_ascii_digit() || byte == b'*').then_some(path)?
            }
            // `helper::address` names one of git's remote helpers.
            (Some(path), None) => (!path.starts_with(':')).then_some(path)?,
        };
        Some(Self { host, path: path.strip_prefix('/').unwrap_or(path) })
    }

    /// `host/path` without a trailing `/` or `.git`, given the decoded path.
    pub fn join(&self, path: &str) -> String {
        // `github.com.` is the same host, but `.` and `..` start a local path.
        let host = if self.host.starts_with('.') { self.host } else { self.host.trim_end_matches('.') };
        let name = format!("{host}/{path}");
        let name = name.trim_end_matches('/');
        let stem = name.len().checked_sub(".git".len()).and_then(|at| name.split_at_checked(at));
        match stem {
            Some((stem, suffix)) if suffix.eq_ignore_ascii_case(".git") => stem.trim_end_matches('/').to_owned(),
            _ => name.to_owned(),
        }
    }
}
