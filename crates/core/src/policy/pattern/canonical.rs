//! Brings the address in a pattern into the canonical form that a job's repository has.
//!
//! This reading is more lenient than that of a job's address, because a pattern comes from the
//! operator and may have wildcards in any part. It only has to refuse what could never match.

use percent_encoding::percent_decode_str;

use crate::policy::Problem;

/// The glob for the canonical names of the addresses that `text` stands for.
pub fn canonical_name(text: &str) -> Result<String, Problem> {
    let has_host = match text.split_once('/') {
        Some(("", local_path)) => !local_path.is_empty(),
        Some((start, rest)) => start.contains(['.', ':', '*']) || rest.contains('/'),
        None => text.contains([':', '*']),
    };
    if !has_host {
        return Err(Problem::NoHost(text.to_owned()));
    }
    let (host, path) = split_host_and_path(text).ok_or(Problem::UnclearRepository)?;
    let name = join(host, &decode_path(path).ok_or(Problem::UnclearRepository)?);

    // Without a scheme, git takes `host:22/web` for a path that starts with 22.
    let first_segment = path.split('/').next().unwrap_or_default();
    let has_bare_port = text.starts_with(&format!("{host}:{first_segment}/"))
        && first_segment.parse::<u16>().is_ok();
    // Only the whole pattern is made canonical, not each alternative in it.
    let has_raw_alternative = name.contains(".git,")
        || name.contains(".git}")
        || (text.starts_with('{') && text.contains('@'));
    if has_bare_port
        || has_raw_alternative
        || has_odd_segment(&name)
        || name.contains(['#', '%', '@'])
    {
        return Err(Problem::UnclearRepository);
    }
    Ok(name)
}

/// Drops the scheme, user and port. Returns `None` if it is unclear which part is the host.
fn split_host_and_path(text: &str) -> Option<(&str, &str)> {
    let (scheme, rest) = match text.split_once("://") {
        Some((scheme, _)) if scheme.contains(['/', ':', '@']) => return None,
        Some((scheme, rest)) => (Some(scheme), rest),
        None => (None, text),
    };
    let rest = without_user(scheme, rest)?;

    // The colons of an IPv6 address are within brackets.
    let authority = rest.split('/').next().unwrap_or_default();
    let search_from = if rest.starts_with('[') {
        authority.find(']')?
    } else {
        0
    };
    let host_end = rest[search_from..]
        .find([':', '/'])
        .map_or(rest.len(), |end| search_from + end);
    let (host, rest) = rest.split_at(host_end);

    let path = match rest.strip_prefix(':') {
        None => rest,
        Some(port_and_path) if scheme.is_some() => without_port(port_and_path)?,
        // `helper::address` names one of git's remote helpers.
        Some(path) if path.starts_with(':') => return None,
        Some(path) => path,
    };
    Some((host, path.strip_prefix('/').unwrap_or(path)))
}

fn without_user<'a>(scheme: Option<&str>, text: &'a str) -> Option<&'a str> {
    let authority = text.split('/').next().unwrap_or_default();
    let Some(at) = authority.rfind('@') else {
        return Some(text);
    };
    let user = &text[..at];
    let could_hold_the_host = match scheme {
        Some(scheme) if scheme.to_ascii_lowercase().starts_with("http") => false,
        Some(_) => user.contains(['%', '[']),
        None => user.contains([':', '[']),
    };
    (!could_hold_the_host).then(|| &text[at + 1..])
}

fn without_port(text: &str) -> Option<&str> {
    let (port, path) = text.split_once('/').unwrap_or((text, ""));
    let is_port = port
        .bytes()
        .all(|byte| byte.is_ascii_digit() || byte == b'*');
    is_port.then_some(path)
}

/// Percent-decodes a path. What was encoded stands for itself, so `%2A` is no wildcard.
fn decode_path(path: &str) -> Option<String> {
    let mut parts = path.split('%');
    let mut encoded = parts.next()?.to_owned();
    for part in parts {
        let byte = u8::from_str_radix(part.get(..2)?, 16).ok()?;
        encoded += if b"*?[]{},\\".contains(&byte) {
            "\\%"
        } else {
            "%"
        };
        encoded += part;
    }
    Some(
        percent_decode_str(&encoded)
            .decode_utf8()
            .ok()?
            .into_owned(),
    )
}

/// `host/path` without a final `/` or `.git`.
fn join(host: &str, path: &str) -> String {
    // `github.com.` is the same host, but `.` and `..` start a local path.
    let host = if host.starts_with('.') {
        host
    } else {
        host.trim_end_matches('.')
    };
    // The brackets of an IPv6 address are no class of characters.
    let is_ipv6 = host.starts_with('[') && host.contains(':');
    let escape = if is_ipv6 { "\\" } else { "" };
    let name = format!("{escape}{host}/{path}");
    let name = name.trim_end_matches('/');
    match name.rsplit_once('.') {
        Some((stem, suffix)) if suffix.eq_ignore_ascii_case("git") => {
            stem.trim_end_matches('/').to_owned()
        }
        _ => name.to_owned(),
    }
}

/// No canonical name has a `..` segment, and only its first segment can be `.` or empty.
fn has_odd_segment(name: &str) -> bool {
    let mut segments = name.split('/');
    segments.next() == Some("..") || segments.any(|segment| matches!(segment, "" | "." | ".."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wildcards_stay_and_encoded_ones_become_plain() {
        assert_eq!(
            canonical_name("https://u@*.test:*/a%2A/*.git/").unwrap(),
            r"*.test/a\*/*"
        );
        assert_eq!(canonical_name("git@h.test:a/b.git").unwrap(), "h.test/a/b");
    }

    #[test]
    fn what_no_repository_is_called_is_refused() {
        for text in ["acme/web", "h.test/a/../b", "h.test:22/a", "ext::x"] {
            assert!(canonical_name(text).is_err(), "{text}");
        }
    }
}
