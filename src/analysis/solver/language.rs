//! Sets of strings, each as a direct test and as a regex. None holds the empty string.
//!
//! A plugin is one string here: `location#version`, or `location%` when it has no version. Neither
//! character can occur elsewhere in a plugin that is known.

use super::atom::Subject;
use crate::policy::pattern::{Case, literal_regex};
use crate::policy::{Pattern, PluginPattern};

/// What a sample has for a wildcard.
pub const FILLER: &str = "example";
/// Past this, a list's values are left to its automaton.
const MOST_SAMPLED: usize = 2000;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Language<'a> {
    Filled,
    Word(&'a str, Case),
    Any(&'a [Pattern]),
    /// With any spaces around it, as a command.
    Trimmed(&'a [Pattern]),
    Plugins(&'a [PluginPattern]),
    OtherPlugins(&'a [PluginPattern]),
}

impl Language<'_> {
    pub fn holds(self, value: &str) -> bool {
        match self {
            _ if value.is_empty() => false,
            Self::Filled => true,
            Self::Word(word, Case::Sensitive) => value == word,
            Self::Word(word, Case::Ignored) => value.eq_ignore_ascii_case(word),
            Self::Any(patterns) => patterns.iter().any(|pattern| pattern.matches(value)),
            Self::Trimmed(patterns) => Self::Any(patterns).holds(value.trim_ascii()),
            Self::OtherPlugins(patterns) => !Self::Plugins(patterns).holds(value),
            Self::Plugins(patterns) => {
                let (location, version) = value.split_once(['#', '%']).unwrap_or((value, ""));
                patterns.iter().any(|pattern| pattern.matches_parts(location, version))
            }
        }
    }

    pub fn holds_usually(self, subject: Subject) -> bool {
        subject.usual().first().is_some_and(|value| self.holds(value))
    }

    /// For `OtherPlugins`, this is the regex of all that it does not hold.
    pub fn regex(self) -> Option<String> {
        let alternatives: Vec<_> = match self {
            Self::Filled => vec!["(?s-u:.+)".into()],
            Self::Word(word, case) => vec![literal_regex(word, case)],
            Self::Any(patterns) => patterns.iter().map(Pattern::regex).collect::<Option<_>>()?,
            Self::Trimmed(patterns) => vec![format!(r"[\t\n\x0c\r ]*{}[\t\n\x0c\r ]*", Self::Any(patterns).regex()?)],
            Self::Plugins(patterns) | Self::OtherPlugins(patterns) => {
                let regex = |pattern: &PluginPattern| match &pattern.version {
                    Some(version) => Some(format!("{}#{}", pattern.location.regex()?, version.regex()?)),
                    None => Some(format!("{}(?s-u:#.*|%)", pattern.location.regex()?)),
                };
                patterns.iter().map(regex).collect::<Option<_>>()?
            }
        };
        Some(if alternatives.is_empty() { "[a&&b]".into() } else { format!("(?:{})", alternatives.join("|")) })
    }

    pub fn is_negated(self) -> bool {
        matches!(self, Self::OtherPlugins(_))
    }

    /// Readable values that it is likely to hold.
    pub fn samples(self) -> Vec<String> {
        match self {
            Self::Filled | Self::OtherPlugins(_) => Vec::new(),
            Self::Word(word, _) => vec![word.to_owned()],
            Self::Any(patterns) | Self::Trimmed(patterns) => {
                patterns.iter().take(MOST_SAMPLED).flat_map(|pattern| pattern.samples(FILLER)).collect()
            }
            Self::Plugins(patterns) => {
                let samples = |pattern: &PluginPattern| {
                    let version = pattern
                        .version
                        .as_ref()
                        .and_then(|version| version.samples("1").pop())
                        .unwrap_or("v1.0.0".into());
                    pattern
                        .location
                        .samples(FILLER)
                        .into_iter()
                        .map(move |location| format!("{}#{version}", location.to_ascii_lowercase()))
                };
                patterns.iter().take(MOST_SAMPLED).flat_map(samples).collect()
            }
        }
    }

    /// Whether its samples are all that it holds, letter case aside.
    pub fn is_finite(self) -> bool {
        match self {
            Self::Word(..) => true,
            Self::Any(patterns) => patterns.len() <= MOST_SAMPLED && patterns.iter().all(Pattern::is_literal),
            _ => false,
        }
    }

    pub fn ignores_case(self) -> bool {
        match self {
            Self::Filled => true,
            Self::Word(_, case) => case == Case::Ignored,
            Self::Any(patterns) => patterns.iter().all(|pattern| pattern.case() == Case::Ignored),
            _ => false,
        }
    }

    /// The steps that one test takes.
    pub fn size(self) -> usize {
        match self {
            Self::Filled | Self::Word(..) => 1,
            Self::Any(patterns) | Self::Trimmed(patterns) => 1 + patterns.len() / 16,
            Self::Plugins(patterns) | Self::OtherPlugins(patterns) => 1 + patterns.len() / 16,
        }
    }
}
