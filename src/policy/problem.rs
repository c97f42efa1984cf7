//! Everything that can be wrong with a policy, in words: what it is, and how to mend it.

use jiff::Timestamp;

use super::Span;
use super::diagnostic::{Diagnostic, Severity};
use crate::text::{self, nearest, quoted};

#[derive(Debug)]
pub enum Problem {
    Syntax(String),
    CurlyQuotes,
    TooManyErrors(usize),
    NoVersion,
    NewerVersion,
    UnknownWord { what: &'static str, word: String, known: Vec<&'static str> },
    Misplaced { key: String, home: &'static str },
    Expected { wanted: &'static str, found: &'static str },
    EmptyTable,
    EmptyText,
    OnlyTrue,
    NotASlug(String),
    NotATime,
    UnexpandedPath,
    RequiredNowhere,
    MissingKey(&'static str, &'static str),
    NotADuration,
    NeedsOrganization,
    NeedsDirectory(&'static str),
    UnknownRole(&'static str),

    NobodyNamed,
    NoCondition,
    AnyoneBesidePeople,
    ForksOnDeny,
    DuplicateName(String),
    NeverInForce,

    UnknownGroup { name: String, nearest: Option<String> },
    CircularGroup(String),
    GroupsTooDeep(usize),
    TooManyPatterns,

    EmptyPattern,
    PatternTooLong,
    Negation,
    Invisible(char),
    MalformedGlob(String),
    WideClass,
    BracesTooDeep(usize),
    DisplayName(String),
    Separator(char, String),
    AssignmentAsName,
    NotAVariable,
    NoHost(String),
    UnclearRepository,
}

/// Valid, but probably a mistake.
#[derive(Debug)]
pub enum Warning {
    EmptyList,
    UnusedGroup(String),
    Expired(Timestamp),
    NeverVerified,
    ForksEverywhere,
    ClaimedRef,
    DoubledPluginSuffix,
    NeverMatches,
    /// With the names of the rules that make it so.
    Cancelled(String),
    AddsNothing(String),
    UnknownTeam {
        name: String,
        nearest: Option<String>,
    },
}

impl Problem {
    pub fn unknown_word(what: &'static str, word: &str, known: impl IntoIterator<Item = &'static str>) -> Self {
        Self::UnknownWord { what, word: word.to_owned(), known: known.into_iter().collect() }
    }

    pub fn at(self, span: Span) -> Diagnostic {
        let (title, mend) = self.words();
        Diagnostic { severity: Severity::Error, span, title, mend }
    }

    /// What is wrong, and the mend.
    pub fn words(self) -> (String, String) {
        match self {
            Self::Syntax(message) => say(
                format!("this is not valid TOML: {}", text::plain(&message)),
                "write `key = \"text\"` or `key = [\"a\", \"b\"]`, each key once in its table",
            ),
            Self::CurlyQuotes => {
                say("these are curly quotes, as a word processor types them", "use straight quotes: \"")
            }
            Self::TooManyErrors(most) => {
                say(format!("there are more than {most} errors"), "mend those above, then try again")
            }
            Self::NoVersion => say("the policy has no `version`", "make `version = 1` its first line"),
            Self::NewerVersion => say("this policy is of a newer format than version 1", "upgrade buildkite-gate"),
            Self::UnknownWord { what, word, known } => say(
                format!("unknown {what} {}", quoted(&word)),
                match nearest(&word, known.iter().copied()) {
                    Some(meant) => format!("did you mean `{meant}`?"),
                    None => format!("use one of: {}", known.join(", ")),
                },
            ),
            Self::Misplaced { key, home } => say(format!("`{key}` is not valid here"), format!("it belongs {home}")),
            Self::Expected { wanted, found } => {
                say(format!("this {found} is not valid here"), format!("write {wanted}"))
            }
            Self::EmptyTable => say("this table is empty", "put a condition in it, or remove it"),
            Self::EmptyText => say("this is an empty string", "fill it in, or remove the key"),
            Self::OnlyTrue => say("this key is valid only as `true`", "remove it, or use `unless` for an exception"),
            Self::NotASlug(text) => say(
                format!("{} is not an organization's slug", quoted(&text)),
                "write it as in buildkite.com/<slug>, with no pattern",
            ),
            Self::NotATime => say(
                "this is neither a date nor a date-time with an offset",
                "write 2030-01-31 or 2030-01-31T09:00:00+10:00, without quotes",
            ),
            Self::UnexpandedPath => say("`~` and variables are not expanded in a path", "write the path in full"),
            Self::RequiredNowhere => {
                say("a record is `required`, but has nowhere to go", "add `file`, or `syslog = true`")
            }
            Self::MissingKey(key, description) => {
                say(format!("this table has no `{key}`"), format!("add it. {description}"))
            }
            Self::NotADuration => {
                say("this is not a length of time", "write a number and a unit in quotes: \"45m\", \"2h\" or \"1d\"")
            }
            Self::NeedsOrganization => {
                say("[directory] needs `organization`", "add `organization = \"<slug>\"` at the top of the file")
            }
            Self::NeedsDirectory(key) => say(
                format!("`{key}` needs a [directory]: a job does not tell of roles or access"),
                "add [directory] with the `file` that buildkite-gate-sync writes",
            ),
            Self::UnknownRole(mend) => say("this is not a role", mend),

            Self::NobodyNamed => say(
                "this allow rule does not say whom it allows",
                "add `teams`, `users` or `approved_by`, or `anyone = true` if you mean everyone",
            ),
            Self::NoCondition => {
                say("this deny rule has no condition", "add one, or `anyone = true` to deny every job")
            }
            Self::AnyoneBesidePeople => say("`anyone` stands beside a key that names people", "keep one of the two"),
            Self::ForksOnDeny => {
                say("`allow_forks` is valid only on allow rules", "remove it: a deny rule always covers forks")
            }
            Self::DuplicateName(name) => say(format!("two rules are named {}", quoted(&name)), "rename one of them"),
            Self::NeverInForce => say("`expires` is not after `starts`", "correct one of the two times"),

            Self::UnknownGroup { name, nearest } => say(
                format!("unknown group {}", quoted(&format!("@{name}"))),
                match nearest {
                    Some(meant) => format!("did you mean `@{}`?", text::plain(&meant)),
                    None if name.contains('.') => {
                        format!("for every address of a domain, write {}", quoted(&format!("*@{name}")))
                    }
                    None => "define it under [groups]".to_owned(),
                },
            ),
            Self::CircularGroup(name) => {
                say(format!("the group {} is circular: it contains itself", quoted(&name)), "remove this entry")
            }
            Self::GroupsTooDeep(most) => {
                say(format!("groups are nested deeper than the limit of {most}"), "flatten some of them")
            }
            Self::TooManyPatterns => say(
                "the policy has more patterns, once groups are expanded, than the limit of 1,000,000",
                "replace long lists with globs",
            ),

            Self::EmptyPattern => say("an empty string can never match", "remove it, or write \"*\" for any value"),
            Self::PatternTooLong => {
                say("this pattern is longer than the limit of 1 KiB", "shorten it, or split it into a list")
            }
            Self::Negation => say("a leading `!` does not negate a pattern", "use `unless = { … }` for an exception"),
            Self::Invisible(c) => say(
                format!("this holds the invisible character or unusual space U+{:04X}", u32::from(c)),
                "remove it, or type the text again",
            ),
            Self::MalformedGlob(why) => say(
                format!("malformed glob: {}", text::plain(&why)),
                "escape a character that stands for itself with `\\`, in single quotes: 'a\\[b'",
            ),
            Self::WideClass => {
                say("`[…]` matches one byte, so never a character outside ASCII", "use alternatives: {é,è}")
            }
            Self::BracesTooDeep(most) => {
                say(format!("braces are nested deeper than the limit of {most}"), "write a list")
            }
            Self::DisplayName(text) => say(
                "a slug has no space in it, so this can never match",
                format!(
                    "write the slug, {}, or a list of several",
                    quoted(&text.to_lowercase().split_whitespace().collect::<Vec<_>>().join("-"))
                ),
            ),
            Self::Separator(separator, text) => {
                let name = match separator {
                    ',' => "comma",
                    ':' => "colon",
                    _ => "space",
                };
                let items: Vec<_> = text.split([separator, ' ']).filter(|item| !item.is_empty()).map(quoted).collect();
                let mend = match text.contains('{') {
                    true => format!("remove the {name}"),
                    false => format!("write a list: [{}]", items.join(", ")),
                };
                say(format!("with a {name} in it, this can never match"), mend)
            }
            Self::AssignmentAsName => {
                say("a variable's name has no `=` in it", "match a value with `env = { NAME = \"value\" }`")
            }
            Self::NotAVariable => {
                say("this is not the name of one variable", "name it in full; only `env_set` takes patterns for names")
            }
            Self::NoHost(text) => say(
                "this repository has no host, so it can never match",
                format!("start with the host, as in {}", quoted(&format!("github.com/{text}"))),
            ),
            Self::UnclearRepository => say(
                "no repository or plugin is ever reduced to this form, so it can never match",
                "write it as host/path, such as \"github.com/acme/*\", and several as a list",
            ),
        }
    }
}

impl Warning {
    pub fn at(self, span: Span) -> Diagnostic {
        let (title, mend) = match self {
            Self::EmptyList => {
                say("this list is empty, so it matches nothing", "fill it in; to match everything, remove the key")
            }
            Self::UnusedGroup(name) => say(
                format!("the group {} is unused", quoted(&name)),
                format!("refer to it as {}, or remove it", quoted(&format!("@{name}"))),
            ),
            Self::Expired(time) => say(format!("this rule expired at {time}"), "remove it, or move `expires`"),
            Self::NeverVerified => say(
                "this rule names people, but all of its `sources` leave the creator unverified",
                "add \"ui\" or \"api\", or set `allow_unverified = true` if every commit's author is trusted",
            ),
            Self::ForksEverywhere => {
                say("this rule opens every queue to forks", "name the `queues` that may run strangers' code")
            }
            Self::ClaimedRef => say(
                "this rule lets anyone in by branch or tag, and whoever creates a build can claim one",
                "add `sources = \"webhook\"` beside it",
            ),
            Self::DoubledPluginSuffix => say(
                "a plugin's shorthand gains `-buildkite-plugin`, so this rule names it twice",
                "leave the ending out, or write the plugin's whole address",
            ),
            Self::NeverMatches => {
                say("this rule can never match", "look for conditions that exclude each other, or remove it")
            }
            Self::Cancelled(rules) => say(
                format!("every job that this rule allows is denied by {rules}"),
                "narrow the denial, or remove this rule",
            ),
            Self::AddsNothing(rules) => {
                say(format!("this rule adds nothing to {rules}"), "remove it, or narrow what covers it")
            }
            Self::UnknownTeam { name, nearest } => say(
                format!("the directory has no team {}", quoted(&name)),
                match nearest {
                    Some(meant) => format!("did you mean {}?", quoted(&meant)),
                    None => "look for a typo or a rename, or a secret team that the token's user cannot see".to_owned(),
                },
            ),
        };
        Diagnostic { severity: Severity::Warning, span, title, mend }
    }
}

fn say(title: impl Into<String>, mend: impl Into<String>) -> (String, String) {
    (title.into(), mend.into())
}
