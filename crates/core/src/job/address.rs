//! The grammar of repository addresses.
//!
//! The gate, the agent and git each read an address, and a job could use any difference between
//! them to get one repository judged and another cloned. So this module accepts only the forms that
//! all three are known to read alike, and returns `None` for everything else.
//!
//! ```text
//! url       scheme "://" [user "@"] host [":" port] ["/" path]
//!           "file:///" path
//! scp       [user "@"] host ":" ["/"] path
//! bare      host "/" path
//! local     "/" path, or a path that starts with "."
//! ```
//!
//! A general URL parser would not do: it repairs an odd address as a browser would, and neither
//! git nor the agent makes the same repairs.

use std::net::{Ipv4Addr, Ipv6Addr};

use percent_encoding::percent_decode_str;

/// The schemes that reach the same repository on a host.
const NETWORK_SCHEMES: [&str; 5] = ["http", "https", "ssh", "git+ssh", "git"];

/// An address without its credentials.
#[derive(Debug, PartialEq)]
pub struct Address<'a> {
    /// In lower case, and empty if the address has none.
    pub scheme: String,
    /// As it was written, and empty for a local path.
    pub host: &'a str,
    pub has_port: bool,
    /// Percent-decoded. After a host, it is empty or starts with `/`.
    pub path: String,
}

impl<'a> Address<'a> {
    /// Reads `scheme://[user@]host[:port][/path]`.
    pub fn url(text: &'a str) -> Option<Self> {
        let (scheme, rest) = text.split_once("://")?;
        let scheme = scheme.to_ascii_lowercase();
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let (user, host_and_port) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (host, port) = split_host(host_and_port);

        let is_local_file = scheme == "file" && authority.is_empty() && !path.is_empty();
        let has_safe_user = match scheme.as_str() {
            "http" | "https" => is_http_user(user),
            _ => is_ssh_user(user),
        };
        let has_safe_authority = has_safe_user && is_host(host) && port.is_none_or(is_port);
        if !is_scheme(&scheme) || !(is_local_file || has_safe_authority) {
            return None;
        }
        Some(Self {
            scheme,
            host,
            has_port: port.is_some(),
            path: decode_path(path)?,
        })
    }

    /// Reads `[user@]host:path`, git's short form for SSH.
    pub fn scp(text: &'a str) -> Option<Self> {
        let (user, rest) = text.rsplit_once('@').unwrap_or(("", text));
        let (host, path) = split_host(rest);
        let path = path?;
        // Git ends the host at the first colon, even if an `@` comes after it.
        let has_safe_user = is_ssh_user(user) && !user.contains(':');
        if !has_safe_user || !is_host(host) || encodes_visible_ascii(path) {
            return None;
        }
        let path = format!("/{}", path.strip_prefix('/').unwrap_or(path));
        Some(Self {
            scheme: "ssh".to_owned(),
            host,
            has_port: false,
            path: decode_path(&path)?,
        })
    }

    /// Reads `host/path`, which the agent takes for an HTTPS address if it names a plugin.
    pub fn bare(text: &'a str) -> Option<Self> {
        let (host, path) = text.split_at(text.find('/')?);
        if !is_domain_or_ipv4(host) {
            return None;
        }
        Some(Self {
            scheme: String::new(),
            host,
            has_port: false,
            path: decode_path(path)?,
        })
    }

    /// Reads a path on the agent's host.
    pub fn local(text: &'a str) -> Option<Self> {
        if !is_local(text) || text.contains('%') {
            return None;
        }
        Some(Self {
            scheme: String::new(),
            host: "",
            has_port: false,
            path: decode_path(text)?,
        })
    }
}

/// Whether `text` is written as a path on the agent's host.
pub fn is_local(text: &str) -> bool {
    text.starts_with(['/', '.'])
}

/// Whether `scheme`, in lower case, is a scheme other than those of HTTP, SSH and git's protocol.
pub fn is_other_scheme(scheme: &str) -> bool {
    is_scheme(scheme) && !NETWORK_SCHEMES.contains(&scheme)
}

/// Whether `segment` can stand between two slashes of a path.
///
/// Servers resolve `.`, `..` and empty segments, and some drop a final dot or an outer space. Each
/// of those would give a repository a second name.
pub fn is_segment(segment: &str) -> bool {
    let is_allowed = |c: char| c.is_alphanumeric() || "-._~+ =,&!'()*".contains(c);
    !segment.is_empty()
        && segment.chars().all(is_allowed)
        && !segment.starts_with(' ')
        && !segment.ends_with([' ', '.'])
}

/// Decodes a path, and checks each segment. The path may end in a `/`.
fn decode_path(encoded: &str) -> Option<String> {
    // Some servers take an encoded slash for a separator, and others for part of a name.
    if encoded.contains("%2f") || encoded.contains("%2F") {
        return None;
    }
    let decoded = percent_decode_str(encoded).decode_utf8().ok()?;
    let path = decoded.strip_suffix('/').unwrap_or(&decoded);

    let mut segments = path.split('/');
    let first = segments.next().unwrap_or_default();
    let starts_safely = matches!(first, "" | ".") || is_segment(first);
    (starts_safely && segments.all(is_segment)).then(|| decoded.to_string())
}

/// Whether `path` encodes a character that needs no encoding.
///
/// Git does not decode the short SSH form, so `%77eb` there is not `web`. Some servers do decode
/// the spaces and accented letters in a project's name.
fn encodes_visible_ascii(path: &str) -> bool {
    path.split('%').skip(1).any(|rest| {
        let byte = rest
            .get(..2)
            .and_then(|hex| u8::from_str_radix(hex, 16).ok());
        byte.is_some_and(|byte| byte.is_ascii_graphic())
    })
}

/// Splits at the colon after a host. The colons of an IPv6 address are within brackets.
fn split_host(text: &str) -> (&str, Option<&str>) {
    let colon = match text.starts_with('[') {
        true => text.find("]:").map(|bracket| bracket + 1),
        false => text.find(':'),
    };
    match colon {
        Some(colon) => (&text[..colon], Some(&text[colon + 1..])),
        None => (text, None),
    }
}

fn is_scheme(scheme: &str) -> bool {
    scheme.starts_with(|c: char| c.is_ascii_alphabetic()) && is_made_of(scheme, "+-.")
}

/// A name and a password or token. HTTP clients disagree on which of two `@` ends them.
fn is_http_user(user: &str) -> bool {
    is_made_of(user, "-._~%!$&'()*+,;=:")
}

/// Git decodes such an address before it looks for the host, so `%` is not allowed. The user may
/// be an email address.
fn is_ssh_user(user: &str) -> bool {
    is_made_of(user, "-._~+=:@") && !user.starts_with('-')
}

fn is_host(host: &str) -> bool {
    match host
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
    {
        Some(inner) => inner.parse::<Ipv6Addr>().is_ok(),
        None => is_domain_or_ipv4(host),
    }
}

/// Only ASCII is allowed, because git folds letters such as the full-width `ｇ` into ASCII ones.
fn is_domain_or_ipv4(host: &str) -> bool {
    let host = host.strip_suffix('.').unwrap_or(host);
    let is_label =
        |label: &str| !label.is_empty() && !label.starts_with('-') && is_made_of(label, "-_");
    // A resolver reads `0x7f.1` and `2130706433` as addresses too.
    let is_number = |label: &str| {
        label.bytes().all(|byte| byte.is_ascii_digit())
            || label.starts_with("0x")
            || label.starts_with("0X")
    };
    if host.split('.').all(is_number) {
        return host.parse::<Ipv4Addr>().is_ok();
    }
    host.split('.').all(is_label)
}

fn is_port(port: &str) -> bool {
    port.is_empty() || (is_made_of(port, "") && port.parse::<u16>().is_ok())
}

/// Whether `text` has only ASCII letters, digits and the given punctuation.
fn is_made_of(text: &str, punctuation: &str) -> bool {
    text.chars()
        .all(|c| c.is_ascii_alphanumeric() || punctuation.contains(c))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_dropped_and_the_path_is_decoded() {
        let address = Address::url("HTTPS://kim:p%2Fq@Host.test:8443/a%20b").unwrap();
        let expected = Address {
            scheme: "https".into(),
            host: "Host.test",
            has_port: true,
            path: "/a b".into(),
        };
        assert_eq!(address, expected);
        assert_eq!(Address::scp("git@[::1]:a/b").unwrap().host, "[::1]");
    }

    #[test]
    fn nothing_can_move_the_host() {
        for text in [
            "https://a.test#@b.test/x",
            "https://a.test\\@b.test/x",
            "https://u@a.test:80@b.test/x",
            "ssh://a.test%2F@b.test/x",
            "ssh://[a.test]@b.test/x",
            "https:///b.test/x",
        ] {
            assert_eq!(Address::url(text), None, "{text}");
        }
        assert_eq!(Address::scp("a.test:x@b.test:y"), None);
        assert_eq!(Address::bare("a.test%2F@b.test/x"), None);
    }

    #[test]
    fn nothing_can_leave_the_path() {
        for path in [
            "/a/../b",
            "/a/%2e%2e/b",
            "/a/%252e",
            "/a//b",
            "/a;b",
            "/a?b",
            "/a%ff",
        ] {
            assert_eq!(decode_path(path), None, "{path}");
        }
    }
}
