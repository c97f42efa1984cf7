//! Patterns for repositories and plugins.

use std::fmt;

use super::canonical::canonical_name;
use super::kind::{check_is_one_name, trim_and_check};
use super::token::{Token, tokenize};
use super::{LetterCase, Matcher, Pattern, PatternKind, WorkLimit};
use crate::job::{Plugin, Repository, address, plugin};
use crate::policy::{Position, Problem};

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
        Self::parse_address(trim_and_check(text, PatternKind::Repository)?)
    }

    fn parse_address(text: &str) -> Result<Self, Problem> {
        let name = Pattern::glob(&canonical_name(text)?, LetterCase::Ignored)?;
        if text.contains(' ') || tokenize(text).contains(&Token::Plain(',')) {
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
    /// Reads an item of `plugins`.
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
        check_is_one_name(location.name.text(), PatternKind::Plugin)?;
        let version = version
            .map(|version| Pattern::parse(version, PatternKind::Ref))
            .transpose()?;
        Ok(Self {
            location,
            is_shorthand: spelt_out != address,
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
