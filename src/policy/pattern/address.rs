//! Patterns for repositories and plugins.
//!
//! A pattern may be written as any address, and is brought into the canonical form that a job's
//! repository has. Unlike a job's address, it comes from the operator and may hold wildcards.

use std::fmt;

use percent_encoding::percent_decode_str;

use super::kind::check_one_name;
use super::outline::{Piece, pieces};
use super::{Case, Kind, Matcher, Pattern, WorkLimit};
use crate::job::{Plugin, Repository, address, plugin};
use crate::policy::Position;
use crate::policy::problem::Problem;

/// An item of `repositories`, or the part of a plugin's pattern before the `#`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RepositoryPattern {
    /// What the canonical name has to match.
    pub name: Pattern,
    /// The addresses that the pattern can admit. It refuses an address whatever the scheme.
    pub schemes: Schemes,
}

/// The schemes that a pattern admits.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Schemes {
    /// HTTP, SSH, git's protocol, and no scheme at all.
    Ordinary,
    /// Another scheme, which the pattern spells.
    Only(String),
    /// Every scheme. Only the pattern `*` admits this.
    All,
}

/// An item of `plugins`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct PluginPattern {
    /// What the repository and folder have to match.
    pub location: RepositoryPattern,
    /// Whether it was written as `docker` or `acme/deploy`. Its wildcards then match no `/`.
    pub is_shorthand: bool,
    /// `None` covers every version.
    pub version: Option<Pattern>,
}

impl RepositoryPattern {
    /// Reads an item of `repositories`.
    pub fn parse(text: &str) -> Result<Self, Problem> {
        Self::parse_address(Kind::Repository.check(text)?)
    }

    fn parse_address(text: &str) -> Result<Self, Problem> {
        let name = Pattern::glob(&canonical_name(text)?, Case::Ignored)?;
        if text.contains(' ') || pieces(text).contains(&Piece::Plain(',')) {
            check_one_name(text, Kind::Repository)?;
        }
        let scheme = text.split_once("://").map(|(scheme, _)| scheme.to_ascii_lowercase());
        let schemes = match scheme {
            Some(scheme) if address::is_other_scheme(&scheme) => Schemes::Only(scheme),
            None if name.is_wildcard() => Schemes::All,
            _ => Schemes::Ordinary,
        };
        Ok(Self { name, schemes })
    }

    /// Whether the pattern admits `repository`, or refuses it, according to `position`.
    pub fn matches(
        &self,
        repository: &Repository,
        position: Position,
        matcher: &mut Matcher,
    ) -> Result<bool, WorkLimit> {
        let matches_name = matcher.matches(&self.name, &repository.name)?;
        match (position, &repository.alias) {
            (Position::Granting, _) => Ok(matches_name && self.admits_scheme_of(repository)),
            (Position::Refusing, Some(alias)) if !matches_name => matcher.matches(&self.name, alias),
            (Position::Refusing, _) => Ok(matches_name),
        }
    }

    fn admits_scheme_of(&self, repository: &Repository) -> bool {
        match (&self.schemes, &repository.scheme) {
            (Schemes::All, _) | (Schemes::Ordinary, None) => true,
            (Schemes::Ordinary, Some(_)) => false,
            (Schemes::Only(spelt), Some(scheme)) => spelt == scheme,
            (Schemes::Only(_), None) => self.admits_local_paths(),
        }
    }

    /// Whether the pattern is like `file:///srv/web`, and so also admits the path `/srv/web`.
    pub fn admits_local_paths(&self) -> bool {
        matches!(&self.schemes, Schemes::Only(scheme) if scheme == "file") && self.name.text().starts_with('/')
    }
}

impl PluginPattern {
    /// Reads an item of `plugins`.
    pub fn parse(text: &str) -> Result<Self, Problem> {
        let text = Kind::Plugin.check(text)?;
        let (address, version) = match text.split_once('#') {
            Some((address, version)) => (address, Some(version)),
            None => (text, None),
        };
        if version.is_some_and(|version| version.contains(['#', '%'])) {
            return Err(Problem::UnclearRepository);
        }
        let address = Kind::Plugin.check(address)?;
        let spelt_out = plugin::expand_shorthand(address);
        let location = RepositoryPattern::parse_address(&spelt_out)?;
        check_one_name(location.name.text(), Kind::Plugin)?;
        let version = version.map(|version| Pattern::parse(version, Kind::Ref)).transpose()?;
        Ok(Self { location, is_shorthand: spelt_out != address, version })
    }

    /// Whether the pattern admits `plugin`, or refuses it, according to `position`.
    pub fn matches(&self, plugin: &Plugin, position: Position, matcher: &mut Matcher) -> Result<bool, WorkLimit> {
        let names = match position {
            Position::Granting => plugin.own_names(),
            Position::Refusing => plugin.covering_names(),
        };
        if !self.matches_one_of(names, matcher)? {
            return Ok(false);
        }
        if position == Position::Granting && !self.location.admits_scheme_of(&plugin.repository) {
            return Ok(false);
        }
        match &self.version {
            Some(version) => matcher.matches(version, &plugin.version),
            None => Ok(true),
        }
    }

    fn matches_one_of(&self, names: &[String], matcher: &mut Matcher) -> Result<bool, WorkLimit> {
        for name in names {
            if !matcher.matches(&self.location.name, name)? {
                continue;
            }
            // A shorthand stands for `github.com/owner/name`, and for nothing below that.
            if !self.is_shorthand || matcher.has_at_most_slashes(&self.location.name, name, 2)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// The glob for the canonical names of the addresses that `text` stands for.
fn canonical_name(text: &str) -> Result<String, Problem> {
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
    let has_bare_port = text.starts_with(&format!("{host}:{first_segment}/")) && first_segment.parse::<u16>().is_ok();
    // Only the whole pattern is made canonical, not each alternative in it.
    let has_raw_alternative =
        name.contains(".git,") || name.contains(".git}") || (text.starts_with('{') && text.contains('@'));
    if has_bare_port || has_raw_alternative || has_odd_segment(&name) || name.contains(['#', '%', '@']) {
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
    let search_from = if rest.starts_with('[') { authority.find(']')? } else { 0 };
    let host_end = rest[search_from..].find([':', '/']).map_or(rest.len(), |end| search_from + end);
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
    let is_port = port.bytes().all(|byte| byte.is_ascii_digit() || byte == b'*');
    is_port.then_some(path)
}

/// Percent-decodes a path. What was encoded stands for itself, so `%2A` is no wildcard.
fn decode_path(path: &str) -> Option<String> {
    let mut parts = path.split('%');
    let mut encoded = parts.next()?.to_owned();
    for part in parts {
        let byte = u8::from_str_radix(part.get(..2)?, 16).ok()?;
        encoded += if b"*?[]{},\\".contains(&byte) { "\\%" } else { "%" };
        encoded += part;
    }
    Some(percent_decode_str(&encoded).decode_utf8().ok()?.into_owned())
}

/// `host/path` without a final `/` or `.git`.
fn join(host: &str, path: &str) -> String {
    // `github.com.` is the same host, but `.` and `..` start a local path.
    let host = if host.starts_with('.') { host } else { host.trim_end_matches('.') };
    let name = format!("{host}/{path}");
    let name = name.trim_end_matches('/');
    match name.rsplit_once('.') {
        Some((stem, suffix)) if suffix.eq_ignore_ascii_case("git") => stem.trim_end_matches('/').to_owned(),
        _ => name.to_owned(),
    }
}

/// No canonical name has a `..` segment, and only its first segment can be `.` or empty.
fn has_odd_segment(name: &str) -> bool {
    let mut segments = name.split('/');
    segments.next() == Some("..") || segments.any(|segment| matches!(segment, "" | "." | ".."))
}

impl fmt::Display for RepositoryPattern {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if let Schemes::Only(scheme) = &self.schemes {
            write!(formatter, "{scheme}://")?;
        }
        formatter.write_str(self.name.text())
    }
}

impl fmt::Display for PluginPattern {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}", self.location)?;
        if let Some(version) = &self.version {
            write!(formatter, "#{}", version.text())?;
        }
        Ok(())
    }
}
