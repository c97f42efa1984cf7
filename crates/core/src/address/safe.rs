//! The addresses that a job may have.
//!
//! The gate, the agent and git each read an address, and a job could use any difference between
//! them to get one repository judged and another cloned. So this module accepts only the forms that
//! all three are known to read alike.
//!
//! A general URL parser would not do: it repairs an odd address as a browser would, and neither
//! git nor the agent makes the same repairs.

use std::net::Ipv4Addr;

use super::{Address, Form, ipv6_in, is_scheme};
use crate::text::is_made_of;

/// The parts of `text`, if each of them is safe.
pub fn split(text: &str) -> Option<Address<'_>> {
    let address = Address::split(text)?;
    if has_safe_start(&address) && has_safe_path(&address) {
        Some(address)
    } else {
        None
    }
}

/// Checks all that stands before the path.
fn has_safe_start(address: &Address) -> bool {
    let Address {
        host, user, port, ..
    } = *address;
    match address.form {
        Form::Bare if user.is_some() => false,
        Form::Bare if address.is_local() => matches!(host, "" | ".") || is_segment(host),
        Form::Bare => is_domain_or_ipv4(host),
        Form::Url if address.scheme == "file" && host.is_empty() => {
            user.is_none() && port.is_none()
        }
        Form::Url | Form::Scp => {
            is_scheme(&address.scheme)
                && user.is_none_or(|user| is_user(user, &address.scheme))
                && is_host(host)
                && port.is_none_or(is_port)
        }
    }
}

fn is_user(user: &str, scheme: &str) -> bool {
    match scheme {
        // A name and a password or token. HTTP clients disagree on which of two `@` ends them.
        "http" | "https" => is_made_of(user, "-._~%!$&'()*+,;=:"),
        // The user may be an email address. To ssh, a leading `-` would start an option.
        _ => is_made_of(user, "-._~+=:@") && !user.starts_with('-'),
    }
}

fn has_safe_path(address: &Address) -> bool {
    let written = address.written_path;
    let has_safe_encoding = match address.form {
        _ if address.is_local() => !written.contains('%'),
        Form::Scp => !encodes_visible_ascii(written),
        // Some servers take an encoded slash for a separator, and others for part of a name.
        Form::Url | Form::Bare => !written.contains("%2f") && !written.contains("%2F"),
    };
    let path = address.path.strip_suffix('/').unwrap_or(&address.path);
    has_safe_encoding && path.split('/').skip(1).all(is_segment)
}

/// Whether `segment` can stand between two slashes of a path.
///
/// Servers resolve `.`, `..` and empty segments, and some drop a final dot or an outer space. Each
/// of those would give a repository a second name.
pub fn is_segment(segment: &str) -> bool {
    !segment.is_empty()
        && segment
            .chars()
            .all(|c| c.is_alphanumeric() || "-._~+ =,&!'()*".contains(c))
        && !segment.starts_with(' ')
        && !segment.ends_with([' ', '.'])
}

/// Whether `path` encodes a character that needs no encoding.
///
/// Git does not decode the short SSH form, so `%77eb` there is not `web`. Some servers do decode
/// the spaces and accented letters in a project's name.
fn encodes_visible_ascii(path: &str) -> bool {
    let mut bytes = path.split('%').skip(1).filter_map(encoded_byte);
    bytes.any(|byte| byte.is_ascii_graphic())
}

/// The byte that `text`, which follows a `%`, starts by encoding.
pub fn encoded_byte(text: &str) -> Option<u8> {
    u8::from_str_radix(text.get(..2)?, 16).ok()
}

fn is_host(host: &str) -> bool {
    ipv6_in(host).is_some() || is_domain_or_ipv4(host)
}

/// Only ASCII is allowed, because git folds letters such as the full-width `ｇ` into ASCII ones.
fn is_domain_or_ipv4(host: &str) -> bool {
    let host = host.strip_suffix('.').unwrap_or(host);
    if host.split('.').all(is_number) {
        // A resolver also reads `0x7f.1` and `2130706433` as addresses. Only the usual form passes.
        return host.parse::<Ipv4Addr>().is_ok();
    }
    host.split('.').all(is_label)
}

fn is_number(label: &str) -> bool {
    label.bytes().all(|byte| byte.is_ascii_digit())
        || label.starts_with("0x")
        || label.starts_with("0X")
}

fn is_label(label: &str) -> bool {
    !label.is_empty() && !label.starts_with('-') && is_made_of(label, "-_")
}

fn is_port(port: &str) -> bool {
    // Parsing alone would take a leading `+`.
    port.is_empty() || (!port.starts_with('+') && port.parse::<u16>().is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_can_move_the_host_or_leave_the_path() {
        for text in [
            "https://a.test#@b.test/x",
            "https://a.test\\@b.test/x",
            "https://u@a.test:80@b.test/x",
            "ssh://a.test%2F@b.test/x",
            "ssh://[a.test]@b.test/x",
            "https:///b.test/x",
            "a.test:x@b.test:y",
            "a.test%2F@b.test/x",
            "h.test/a/../b",
            "h.test/a/%2e%2e/b",
            "h.test/a/%252e",
            "h.test/a//b",
            "h.test/a;b",
            "h.test/a?b",
            "h.test/a%ff",
        ] {
            assert!(split(text).is_none(), "{text}");
        }
    }
}
