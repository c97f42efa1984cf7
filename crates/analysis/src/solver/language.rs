//! Sets of strings, each as a direct test and as a regex. None holds the empty string.

use buildkite_gate_core::decision::plugin_is_listed;
use buildkite_gate_core::job::checkout::{self, PULL_REQUEST_NAMESPACES, PULL_REQUEST_REFS};
use buildkite_gate_core::job::standard::Form;
use buildkite_gate_core::job::{artifacts, command, commit, settings, var};
use buildkite_gate_core::policy::pattern::{LetterCase, Matcher};
use buildkite_gate_core::policy::{Pattern, PluginPattern, Position, RepositoryPattern};

use super::address;
use super::pattern::{literal_class, literal_regex, regex, samples};

/// What a sample has for a wildcard.
pub(crate) const FILLER: &str = "example";
/// Past this, a list's values are left to its automaton.
const MAX_SAMPLED: usize = 2000;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Language<'a> {
    Filled,
    Word(&'a str, LetterCase),
    Any(&'a [Pattern]),
    NoneOf(&'a [Pattern]),
    /// With any spaces around it, as a command.
    Trimmed(&'a [Pattern], Position),
    /// The branches that make a job a fork build.
    ForeignBranch,
    /// The refspecs that do.
    PullRequestRefspec,
    /// The numbers of a pull request that are not all digits.
    OddNumber,
    /// The plugins whose version is not a commit's full id.
    Unpinned,
    /// The commits that are neither `HEAD` nor a full id.
    OddCommit,
    /// The names of branches that are not plain.
    OddName,
    /// The artifact paths that may lead out of the checkout.
    OutsideCheckout,
    /// The values that a fact of this form cannot have.
    NotInForm(Form),
    /// The agent's settings, other than these.
    OtherSettings(&'a [Pattern]),
    Repositories(&'a [RepositoryPattern], Position),
    /// The plugins that these patterns refuse.
    Plugins(&'a [PluginPattern]),
    /// The plugins that these patterns do not admit.
    OtherPlugins(&'a [PluginPattern]),
}

impl Language<'_> {
    pub(crate) fn holds(self, value: &str) -> bool {
        match self {
            _ if value.is_empty() => false,
            Self::Filled => true,
            Self::Word(word, LetterCase::Sensitive) => value == word,
            Self::Word(word, LetterCase::Ignored) => value.eq_ignore_ascii_case(word),
            Self::Any(patterns) => patterns.iter().any(|pattern| pattern.matches(value)),
            Self::NoneOf(patterns) => !Self::Any(patterns).holds(value),
            Self::Trimmed(patterns, position) => match trimmed(value, position) {
                "" => patterns.iter().any(Pattern::is_empty),
                command => Self::Any(patterns).holds(command),
            },
            Self::ForeignBranch => checkout::is_foreign_branch(value),
            Self::PullRequestRefspec => checkout::fetches_pull_request(value),
            Self::OddNumber => !checkout::is_number(value),
            Self::Unpinned => !address::to_plugin(value).is_pinned(),
            Self::OddCommit => commit::is_odd(value),
            Self::OddName => !commit::is_plain_name(value),
            Self::NotInForm(form) => !form.fits(value),
            Self::OutsideCheckout => !artifacts::stay_in_checkout(value),
            Self::OtherSettings(listed) => {
                settings::is_setting(value) && !Self::Any(listed).holds(value)
            }
            Self::Repositories(patterns, position) => {
                let (repository, mut matcher) =
                    (address::to_repository(value), Matcher::new(usize::MAX));
                patterns.iter().any(|pattern| {
                    pattern
                        .matches(&repository, position, &mut matcher)
                        .unwrap_or(false)
                })
            }
            Self::Plugins(patterns) => is_listed(value, patterns, Position::Refusing),
            Self::OtherPlugins(patterns) => !is_listed(value, patterns, Position::Granting),
        }
    }

    /// A regex for what it holds, but for its [`Self::exceptions`]. If it [`Self::is_negated`], this is
    /// the regex of all that it does not hold.
    pub(crate) fn regex(self) -> Option<String> {
        let alternatives: Vec<_> = match self {
            Self::Filled => vec!["(?s-u:.+)".into()],
            Self::Word(word, case) => vec![literal_regex(word, case)],
            Self::Any(patterns) | Self::NoneOf(patterns) => {
                patterns.iter().map(regex).collect::<Option<_>>()?
            }
            Self::Trimmed(patterns, position) => {
                let space = match position {
                    Position::Granting => r"[\t\n ]*",
                    Position::Refusing => r"[\t\n\x0c\r ]*",
                };
                vec![format!("{space}{}{space}", Self::Any(patterns).regex()?)]
            }
            Self::ForeignBranch => vec!["(?s-u:.*:.*)".into(), pull_request_refspec()],
            Self::PullRequestRefspec => vec![pull_request_refspec()],
            Self::OddNumber => vec!["[0-9]+".into()],
            Self::Unpinned => vec![r"(?s-u:[^?]*\?[^.].*#(?:[0-9a-f]{40}|[0-9a-f]{64}))".into()],
            Self::OddCommit => vec!["HEAD|[0-9a-f]{40}|[0-9a-f]{64}".into()],
            Self::OddName => vec![r"[A-Za-z0-9#+,./=@_][A-Za-z0-9#+,./=@_\-]*".into()],
            Self::NotInForm(form) => vec![form_regex(form).into()],
            Self::OutsideCheckout => {
                let start = r"(?:.*;)?[\t\n\x0c\r ]*[[^\t\n\x0c\r -~][/~\-]]";
                let pair = r".*(?:[{\[,][^A-Za-z0-9*_]|[^A-Za-z0-9*_][}\],]|\.\.|\\)";
                vec![format!("(?s-u:(?:{start}|{pair}).*)")]
            }
            Self::OtherSettings(_) => {
                let names = settings::NAMES.join("|");
                let families = settings::FAMILIES.join("|");
                let signs = literal_class(&settings::SHELL_SIGNS);
                vec![
                    format!(
                        "{}(?s-u:{names}|(?:{families}|.*[^A-Za-z0-9_]).*)",
                        settings::PREFIX
                    ),
                    format!("(?s-u:.*{signs}.*)"),
                ]
            }
            Self::Repositories(patterns, position) => patterns
                .iter()
                .map(|pattern| address::repository_regex(pattern, position))
                .collect::<Option<_>>()?,
            Self::Plugins(patterns) | Self::OtherPlugins(patterns) => {
                let position = if self.is_negated() {
                    Position::Granting
                } else {
                    Position::Refusing
                };
                patterns
                    .iter()
                    .map(|pattern| address::plugin_regex(pattern, position))
                    .collect::<Option<_>>()?
            }
        };
        Some(if alternatives.is_empty() {
            "[a&&b]".into()
        } else {
            format!("(?:{})", alternatives.join("|"))
        })
    }

    /// A regex for the strings that [`Self::regex`] matches in vain.
    pub(crate) fn exceptions(self) -> Option<String> {
        let Self::OtherSettings(listed) = self else {
            return None;
        };
        Some(format!(
            "{}|{}",
            var::MIRROR_URL,
            Self::Any(listed).regex()?
        ))
    }

    pub(crate) fn is_negated(self) -> bool {
        matches!(
            self,
            Self::NoneOf(_)
                | Self::NotInForm(_)
                | Self::OtherPlugins(_)
                | Self::OddCommit
                | Self::OddName
                | Self::OddNumber
                | Self::Unpinned
        )
    }

    /// Readable values that it is likely to hold.
    pub(crate) fn samples(self) -> Vec<String> {
        match self {
            Self::Filled | Self::NotInForm(_) | Self::OtherPlugins(_) | Self::Unpinned => {
                Vec::new()
            }
            Self::OddNumber => vec!["x".into()],
            Self::NoneOf(_) => vec!["OTHER_VARIABLE".into()],
            Self::ForeignBranch => vec!["stranger:topic".into(), "pull/1/head".into()],
            Self::OddCommit => vec!["abc1234".into()],
            Self::OddName => vec!["two words".into()],
            Self::OutsideCheckout => vec!["/etc/*".into()],
            Self::OtherSettings(_) => vec!["BUILDKITE_SKIP_CHECKOUT".into()],
            Self::PullRequestRefspec => vec!["refs/pull/1/head".into()],
            Self::Repositories(patterns, _) => patterns
                .iter()
                .take(MAX_SAMPLED)
                .flat_map(|pattern| address::samples(pattern, FILLER))
                .collect(),
            Self::Word(word, _) => vec![word.to_owned()],
            Self::Any(patterns) | Self::Trimmed(patterns, _) => patterns
                .iter()
                .take(MAX_SAMPLED)
                .flat_map(|pattern| samples(pattern, FILLER))
                .collect(),
            Self::Plugins(patterns) => patterns
                .iter()
                .take(MAX_SAMPLED)
                .flat_map(|pattern| address::plugin_samples(pattern, FILLER))
                .collect(),
        }
    }

    /// Whether its samples are all that it holds, letter case aside.
    pub(crate) fn is_finite(self) -> bool {
        match self {
            Self::Word(..) => true,
            Self::Any(patterns) => {
                patterns.len() <= MAX_SAMPLED && patterns.iter().all(Pattern::is_literal)
            }
            _ => false,
        }
    }

    pub(crate) fn ignores_case(self) -> bool {
        match self {
            Self::Filled | Self::NotInForm(Form::Line) => true,
            Self::Word(_, case) => case == LetterCase::Ignored,
            Self::Any(patterns) => patterns
                .iter()
                .all(|pattern| pattern.case() == LetterCase::Ignored),
            _ => false,
        }
    }

    /// The steps that one test takes.
    pub(crate) fn size(self) -> usize {
        match self {
            Self::Filled
            | Self::Word(..)
            | Self::ForeignBranch
            | Self::PullRequestRefspec
            | Self::NotInForm(_)
            | Self::OddCommit
            | Self::OddName
            | Self::OddNumber
            | Self::Unpinned
            | Self::OutsideCheckout => 1,
            Self::Repositories(patterns, _) => 1 + patterns.len() / 16,
            Self::Any(patterns)
            | Self::NoneOf(patterns)
            | Self::Trimmed(patterns, _)
            | Self::OtherSettings(patterns) => 1 + patterns.len() / 16,
            Self::Plugins(patterns) | Self::OtherPlugins(patterns) => 1 + patterns.len() / 16,
        }
    }
}

/// A regex for [`Form::fits`].
fn form_regex(form: Form) -> &'static str {
    match form {
        Form::Text => "(?s-u:.+)",
        Form::Line => r"(?-u:[^\n\r]+)",
        Form::Ref => r"(?-u:[^\x00-\x20\x7f\-][^\x00-\x20\x7f]*)",
        Form::Word => r"[A-Za-z0-9_.\-/:]+",
        Form::Host => r"[A-Za-z0-9_.\-:@]+",
        Form::Teams => r"[A-Za-z0-9_.\-:]+",
        Form::Id => r"[A-Za-z0-9_.\-]+",
        Form::Number => "[0-9]+",
        Form::NumberOrFalse => "[0-9]+|false",
        Form::Switch => "true|True|TRUE|t|T|1|(?i-u:false|f|0)",
    }
}

fn trimmed(command: &str, position: Position) -> &str {
    match position {
        Position::Granting => command::as_shell_reads(command),
        Position::Refusing => command::as_person_reads(command),
    }
}

fn is_listed(plugin: &str, patterns: &[PluginPattern], position: Position) -> bool {
    plugin_is_listed(
        &address::to_plugin(plugin),
        patterns,
        position,
        &mut Matcher::new(usize::MAX),
    )
    .unwrap_or(false)
}

/// A regex for [`checkout::fetches_pull_request`].
fn pull_request_refspec() -> String {
    const QUOTES: &str = r#"["'\\]*"#;
    const SPACE: &str = r"[\t\n\x0c\r ]";
    let word = |word: &str| {
        word.chars()
            .map(|c| format!("[{c}]{QUOTES}"))
            .collect::<String>()
    };
    let any = |words: &[&str]| {
        words
            .iter()
            .map(|each| word(each))
            .collect::<Vec<_>>()
            .join("|")
    };
    let (plus, refs, slash) = (word("+"), word("refs/"), word("/"));
    let (namespace, last) = (any(&PULL_REQUEST_NAMESPACES), any(&PULL_REQUEST_REFS));
    let name = format!("(?:{refs})?(?:{namespace}){slash}(?:[0-9]{QUOTES})+{slash}(?:{last})");
    format!("(?s-u:(?:.*{SPACE})?{QUOTES}(?:{plus})?{name}(?:(?:{SPACE}|:).*)?)")
}
