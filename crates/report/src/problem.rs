//! What can be wrong with a policy, in words: what it is, and how to fix it.

use buildkite_gate_core::policy::{Mistake, Problem, Span};

use crate::diagnostic::{Diagnostic, EMPTY_LIST, UNUSED_GROUP};
use crate::text::{self, nearest, quoted};

/// A mistake in words. The fields are those of a [`Diagnostic`].
#[derive(Debug)]
pub struct Words {
    /// `None` for an error.
    pub code: Option<&'static str>,
    /// What is wrong.
    pub title: String,
    /// What to do about it.
    pub fix: String,
}

impl Words {
    /// The same words, as a warning with this code.
    pub fn warning(self, code: &'static str) -> Self {
        Self {
            code: Some(code),
            ..self
        }
    }

    /// The diagnostic for these words at this place.
    pub fn at(self, span: Span) -> Diagnostic {
        let Self { code, title, fix } = self;
        Diagnostic {
            code,
            span,
            title,
            fix,
        }
    }
}

/// The loader's mistakes, in words.
pub fn diagnostics(mistakes: Vec<Mistake>) -> Vec<Diagnostic> {
    mistakes
        .into_iter()
        .map(|mistake| words(mistake.problem).at(mistake.span))
        .collect()
}

/// What is wrong, and the fix.
pub fn words(problem: Problem) -> Words {
    match problem {
        Problem::Syntax(message) => say(
            format!("this is not valid TOML: {}", text::plain(&message)),
            "write `key = \"text\"` or `key = [\"a\", \"b\"]`, each key once in its table",
        ),
        Problem::CurlyQuotes => say(
            "these are curly quotes, as a word processor types them",
            "use straight quotes: \"",
        ),
        Problem::TooManyErrors(most) => say(
            format!("there are more than {most} errors"),
            "fix those above, then try again",
        ),
        Problem::NoVersion => say(
            "the policy has no `version`",
            "make `version = 1` its first line",
        ),
        Problem::NewerVersion => say(
            "this policy is of a newer format than version 1",
            "upgrade buildkite-gate",
        ),
        Problem::UnknownKey(word, known) => words(Problem::UnknownWord {
            what: "key",
            word,
            known,
        }),
        Problem::UnknownWord { what, word, known } => say(
            format!("unknown {what} {}", quoted(&word)),
            match nearest(&word, known.iter().copied()) {
                Some(meant) => format!("did you mean `{meant}`?"),
                None => format!("use one of: {}", known.join(", ")),
            },
        ),
        Problem::Misplaced(key, home) => say(
            format!("`{key}` is not valid here"),
            format!("it belongs {home}"),
        ),
        Problem::Expected { wanted, found } => say(
            format!("this {found} is not valid here"),
            format!("write {wanted}"),
        ),
        Problem::EmptyTable => say("this table is empty", "put a condition in it, or remove it"),
        Problem::EmptyText => say("this is an empty string", "fill it in, or remove the key"),
        Problem::OnlyTrue => say(
            "this key is valid only as `true`",
            "remove it, or use `unless` for an exception",
        ),
        Problem::NotASlug(text) => say(
            format!("{} is not an organization's slug or UUID", quoted(&text)),
            "write it as in buildkite.com/<slug>, or the bare UUID, with no braces or pattern",
        ),
        Problem::NotATime => say(
            "this is neither a date nor a date-time with an offset",
            "write 2030-01-31 or 2030-01-31T09:00:00+10:00, without quotes",
        ),
        Problem::UnexpandedPath => say(
            "`~` and variables are not expanded in a path",
            "write the path in full",
        ),
        Problem::RequiredNowhere => say(
            "a record is `required`, but has nowhere to go",
            "add `file`, or `syslog = true`",
        ),
        Problem::MissingKey(key, description) => say(
            format!("this table has no `{key}`"),
            format!("add it. {description}"),
        ),
        Problem::NotADuration => say(
            "this is not a length of time",
            "write a number and a unit in quotes: \"45m\", \"2h\" or \"1d\"",
        ),
        Problem::NeedsOrganization => say(
            "[directory] needs `organization`",
            "add `organization = \"<slug>\"` at the top of the file",
        ),
        Problem::NeedsDirectory(key) => say(
            format!("`{key}` needs a [directory]: a job does not tell of roles or access"),
            "add [directory] with the `file` that buildkite-gate-sync writes",
        ),
        Problem::UnknownRole(fix) => say("this is not a role", fix),

        Problem::NobodyNamed => say(
            "this allow rule does not say whom it allows",
            "add `teams`, `users` or `approved_by`, or `anyone = true` if you mean everyone",
        ),
        Problem::NoCondition => say(
            "this deny rule has no condition",
            "add one, or `anyone = true` to deny every job",
        ),
        Problem::AnyoneBesidePeople => say(
            "`anyone` stands beside a key that names people",
            "keep one of the two",
        ),
        Problem::ModeWithoutCheck => say(
            "only a rule with `verify_commit` or `verify_steps` can have a `mode`",
            "for the whole policy, put `mode` at the top of the file, before any [table]",
        ),
        Problem::NotAFilePath => say(
            "this is not the path of a file from the top of its repository",
            "write it as \".buildkite/pipeline.yml\" or \".buildkite/*.yml\", with no `./` or `..`, and no `/` at either end",
        ),
        Problem::NothingToVerify(key) => say(
            format!("`{key}` needs an allow rule that says which code is reviewed"),
            "put it in an [[allow]] rule with `repositories`, and `branches`, `tags` or `default_branch`",
        ),
        Problem::ForksOnDeny => say(
            "`allow_forks` is valid only on allow rules",
            "remove it: a deny rule always covers forks",
        ),
        Problem::DuplicateName(name) => say(
            format!("two rules are named {}", quoted(&name)),
            "rename one of them",
        ),
        Problem::NeverInForce => say(
            "`expires` is not after `starts`",
            "correct one of the two times",
        ),

        Problem::UnknownGroup(name, known) => say(
            format!("unknown group {}", quoted(&format!("@{name}"))),
            match nearest(&name, known.iter().map(String::as_str)) {
                Some(meant) => format!("did you mean `@{}`?", text::plain(meant)),
                None if name.contains('.') => {
                    format!(
                        "for every address of a domain, write {}",
                        quoted(&format!("*@{name}"))
                    )
                }
                None => "define it under [groups]".to_owned(),
            },
        ),
        Problem::CircularGroup(name) => say(
            format!(
                "the group {} is circular: it contains itself",
                quoted(&name)
            ),
            "remove this entry",
        ),
        Problem::GroupsTooDeep(most) => say(
            format!("groups are nested deeper than the limit of {most}"),
            "flatten some of them",
        ),
        Problem::TooMuchMemory => say(
            "from here on, the policy would take more memory to load than the limit of 240 MB",
            "replace long lists and braces with globs, and write each rule under its own [[header]]",
        ),
        Problem::TooManyPatterns => say(
            "the policy has more patterns, once groups are expanded, than the limit of 1,000,000",
            "replace long lists with globs",
        ),

        Problem::EmptyPattern => say(
            "an empty string can never match",
            "remove it, or write \"*\" for any value; for a step with no command, write `commands = \"\"`",
        ),
        Problem::PatternTooLong => say(
            "this pattern is longer than the limit of 1 KiB",
            "shorten it, or split it into a list",
        ),
        Problem::Negation => say(
            "a leading `!` does not negate a pattern",
            "use `unless = { … }` for an exception",
        ),
        Problem::Invisible(c) => say(
            format!(
                "this has the invisible character or unusual space U+{:04X}",
                u32::from(c)
            ),
            "remove it, or type the text again",
        ),
        Problem::MalformedGlob(why) => say(
            format!("malformed glob: {}", text::plain(&why)),
            "escape a character that stands for itself with `\\`, in single quotes: 'a\\[b'",
        ),
        Problem::PastedJson => say(
            "this JSON list is a malformed glob, or longer than a pattern may be",
            "to admit only reviewed plugins and settings, name the pipeline's file in `verify_steps`; or else put a `\\` before each `[`, `]`, `{` and `}`",
        ),
        Problem::WideClass => say(
            "`[…]` matches one byte, so never a character outside ASCII",
            "use alternatives: {é,è}",
        ),
        Problem::BracesTooDeep(most) => say(
            format!("braces are nested deeper than the limit of {most}"),
            "write a list",
        ),
        Problem::DisplayName(text) => say(
            "a slug has no space in it, so this can never match",
            format!(
                "write the slug, {}, or a list of several",
                quoted(
                    &text
                        .to_lowercase()
                        .split_whitespace()
                        .collect::<Vec<_>>()
                        .join("-")
                )
            ),
        ),
        Problem::Separator(separator, text) => {
            let name = match separator {
                ',' => "comma",
                ':' => "colon",
                _ => "space",
            };
            let items: Vec<_> = text
                .split([separator, ' '])
                .filter(|item| !item.is_empty())
                .map(quoted)
                .collect();
            let fix = match text.contains('{') {
                true => format!("remove the {name}"),
                false => format!("write a list: [{}]", items.join(", ")),
            };
            say(format!("with a {name} in it, this can never match"), fix)
        }
        Problem::AssignmentAsName => say(
            "a variable's name has no `=` in it",
            "match a value with `env = { NAME = \"value\" }`",
        ),
        Problem::NotAVariable => say(
            "this is not the name of one variable",
            "name it in full; only `env_set` takes patterns for names",
        ),
        Problem::NoHost(text) => say(
            "this repository has no host, so it can never match",
            format!(
                "start with the host, as in {}",
                quoted(&format!("github.com/{text}"))
            ),
        ),
        Problem::UnclearRepository => say(
            "no repository or plugin has a canonical name of this form, so it can never match",
            "write it as host/path, such as \"github.com/acme/*\", and several as a list",
        ),
        Problem::EmptyList => say(
            "this list is empty, so it matches nothing",
            "fill it in; to match everything, remove the key",
        )
        .warning(EMPTY_LIST),
        Problem::UnusedGroup(name) => say(
            format!("the group {} is unused", quoted(&name)),
            format!(
                "refer to it as {}, or remove it",
                quoted(&format!("@{name}"))
            ),
        )
        .warning(UNUSED_GROUP),
    }
}

/// An error with this title and this fix.
pub fn say(title: impl Into<String>, fix: impl Into<String>) -> Words {
    Words {
        code: None,
        title: title.into(),
        fix: fix.into(),
    }
}
