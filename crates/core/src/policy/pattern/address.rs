//! Patterns for repositories and plugins.

use std::fmt;

use super::braces::spell_out_braces;
use super::canonical::canonical_name;
use super::kind::{check_is_one_name, trim_and_check};
use super::token::{Token, tokenize};
use super::{LetterCase, Matcher, Pattern, PatternKind, WorkLimit};
use crate::job::{Plugin, Repository, address, plugin};
use crate::policy::{Position, Problem};

/// The most addresses that the braces of one pattern are spelt out into.
pub const MOST_ADDRESSES: usize = 1024;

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
    /// Reads an item of `repositories`, whose braces may make it several addresses.
    pub(in crate::policy) fn parse_item(text: &str) -> Result<Vec<Self>, Problem> {
        each_alternative(trim_and_check(text, PatternKind::Repository)?, Self::parse)
    }

    /// Reads one address.
    pub fn parse(text: &str) -> Result<Self, Problem> {
        Self::parse_address(trim_and_check(text, PatternKind::Repository)?)
    }

    fn parse_address(text: &str) -> Result<Self, Problem> {
        let name = Pattern::glob(&canonical_name(text)?, LetterCase::Ignored)?;
        if tokenize(text).contains(&Token::Plain(',')) || has_stray_space(text) {
            check_is_one_name(text, PatternKind::Repository)?;
        }
        let scheme = text
            .split_once("://")
            .map(|(scheme, _)| scheme.to_ascii_lowercase());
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
            (Position::Refusing, Some(alias)) if !matches_name => {
                matcher.matches(&self.name, alias)
            }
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
        matches!(&self.schemes, Schemes::Only(scheme) if scheme == "file")
            && self.name.text().starts_with('/')
    }
}

impl PluginPattern {
    /// Reads an item of `plugins`, whose braces may make it several plugins.
    pub(in crate::policy) fn parse_item(text: &str) -> Result<Vec<Self>, Problem> {
        each_alternative(trim_and_check(text, PatternKind::Plugin)?, Self::parse)
    }

    /// Reads one plugin.
    pub fn parse(text: &str) -> Result<Self, Problem> {
        let text = trim_and_check(text, PatternKind::Plugin)?;
        let (address, version) = match text.split_once('#') {
            Some((address, version)) => (address, Some(version)),
            None => (text, None),
        };
        if version.is_some_and(|version| version.contains(['#', '%'])) {
            return Err(Problem::UnclearRepository);
        }
        let address = trim_and_check(address, PatternKind::Plugin)?;
        let spelt_out = plugin::expand_shorthand(address);
        let location = RepositoryPattern::parse_address(&spelt_out)?;
        let is_shorthand = spelt_out != address;
        if is_shorthand {
            check_is_one_name(address, PatternKind::Plugin)?;
        }
        let version = version
            .map(|version| Pattern::parse(version, PatternKind::Ref))
            .transpose()?;
        Ok(Self {
            location,
            is_shorthand,
            version,
        })
    }

    /// Whether the pattern admits `plugin`, or refuses it, according to `position`.
    pub fn matches(
        &self,
        plugin: &Plugin,
        position: Position,
        matcher: &mut Matcher,
    ) -> Result<bool, WorkLimit> {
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

/// Reads each alternative of `text` on its own, so that each gets its own canonical form.
///
/// The text is also read as a whole if an alternative is no address. That is how every pattern was
/// once read, and a policy that loaded then has to load now.
fn each_alternative<T>(
    text: &str,
    parse: fn(&str) -> Result<T, Problem>,
) -> Result<Vec<T>, Problem> {
    let alternatives = match braces_hold_only_words(text) {
        true => None,
        false => spell_out_braces(text, MOST_ADDRESSES),
    };
    let Some(alternatives) = alternatives else {
        return Ok(vec![parse(text)?]);
    };
    let mut patterns = Vec::new();
    let mut first_problem = None;
    for alternative in alternatives {
        match parse(&alternative) {
            Ok(pattern) => patterns.push(pattern),
            Err(problem) => first_problem = first_problem.or(Some(problem)),
        }
    }
    if let Some(problem) = first_problem {
        patterns.push(parse(text).map_err(|_| problem)?);
    }
    Ok(patterns)
}

/// Whether any braces are as in `github.com/acme/{web,api}`. Spelling those out would change
/// nothing, since they come after the host and hold nothing that has a meaning in an address.
fn braces_hold_only_words(text: &str) -> bool {
    let Some((before, after)) = text.split_once('{') else {
        return true;
    };
    let is_in_path = before
        .rsplit("//")
        .next()
        .is_some_and(|rest| rest.contains('/'));
    let (within, _) = after.rsplit_once('}').unwrap_or((after, ""));
    let has_empty_alternative = ["{,", ",,", ",}", "{}"]
        .iter()
        .any(|sign| text.contains(sign));
    let is_word_part = |c: char| c.is_ascii_alphanumeric() || "-_*?,{}".contains(c);
    is_in_path && !has_empty_alternative && within.chars().all(is_word_part)
}

/// Whether `text` has a space other than within a folder's name, as Azure DevOps allows there.
fn has_stray_space(text: &str) -> bool {
    let Some((first_word, other_words)) = text.split_once(' ') else {
        return false;
    };
    let after_scheme = first_word.rsplit("//").next().unwrap_or_default();
    let Some((host, _)) = after_scheme.split_once(['/', ':']) else {
        return true;
    };
    let is_second_address =
        |word: &str| word.contains(':') || word.starts_with(&format!("{host}/"));
    let is_beside_a_separator = ["/ ", " /", ", ", " ,", "{ ", " }"]
        .iter()
        .any(|sign| text.contains(sign));
    is_beside_a_separator || other_words.split(' ').any(is_second_address)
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
