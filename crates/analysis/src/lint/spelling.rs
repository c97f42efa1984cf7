//! Patterns that are valid, but by their spelling cannot be what was meant.

use buildkite_gate_core::job::var;
use buildkite_gate_core::policy::keys::{ConditionKey, Key};
use buildkite_gate_core::policy::pattern::{PatternKind, is_json_list, spell_out_braces};
use buildkite_gate_core::policy::{Pattern, Position};
use buildkite_gate_report::problem::{Words, say};
use buildkite_gate_report::text::{is_visible, plain, quoted};

use super::every_job::IN_EVERY_JOB;
use super::regex::{looks_like_regex, to_glob};
use super::{Warning, code, shell};
use buildkite_gate_core::policy::places::Written;

const POSIX_CLASSES: [(&str, &str); 8] = [
    ("[:digit:]", "0-9"),
    ("[:alpha:]", "A-Za-z"),
    ("[:alnum:]", "A-Za-z0-9"),
    ("[:lower:]", "a-z"),
    ("[:upper:]", "A-Z"),
    ("[:xdigit:]", "0-9A-Fa-f"),
    ("[:blank:]", " "),
    ("[:space:]", " "),
];

/// Looks for one kind of typo, which has this code.
type Check = (&'static str, fn(&Written) -> Option<Words>);

/// The first typo in a pattern.
pub(crate) fn typo(written: &Written) -> Option<Warning> {
    const INVISIBLE: Check = (code::INVISIBLE_CHARACTER, invisible_character);
    const REGEX: Check = (code::REGEX, regex);
    let checks: &[Check] = match written.kind {
        PatternKind::Command => &[INVISIBLE, REGEX, (code::STAR_IN_COMMAND, star_in_command)],
        PatternKind::CommandPattern => &[
            INVISIBLE,
            REGEX,
            (code::OPEN_COMMAND, shell::word_that_runs),
            (code::STAR_IN_COMMAND, shell::other_wildcard),
            (code::STAR_IN_COMMAND, shell::word_that_refuses),
        ],
        _ => &[
            INVISIBLE,
            (code::OPEN_COMMAND, open_command),
            (code::BRACKETS, json),
            (code::OPEN_PLUGIN_SETTINGS, open_plugin_settings),
            (code::COUNTED_REPEAT, counted_repeat),
            REGEX,
            (code::BRACKETS, word_in_brackets),
            (code::FACT_IN_ENV, fork_in_branch),
            (code::FACT_IN_ENV, fact_as_name),
            (code::UNEXPANDED_VARIABLE, variable),
            (code::POSIX_CLASS, posix_class),
            (code::DOUBLE_STAR, double_star),
            (code::EMPTY_ALTERNATIVE, empty_alternative),
            (code::STANDARD_VARIABLE, allow_list),
            (code::IMPOSSIBLE_VALUE, tag_syntax),
        ],
    };
    checks
        .iter()
        .find_map(|(code, check)| Some(Warning::Typo(code, check(written)?)))
}

/// The typo in a key of `env`.
pub(crate) fn typo_in_name(name: &str) -> Option<Warning> {
    let fact = match name {
        var::LABELS => say(
            "this is one text for all labels, and counts also where no webhook reported it",
            "use `labels`",
        ),
        var::PULL_REQUEST_REPO => say(
            "a fork has many addresses, and this counts also where no webhook reported it",
            "use `fork_repositories`",
        ),
        _ => return odd_name(name).map(|typo| Warning::Typo(code::ENV_NAME, typo)),
    };
    Some(Warning::Typo(code::FACT_IN_ENV, fact))
}

fn odd_name(name: &str) -> Option<Words> {
    if name.contains(['$', '%']) {
        let bare = name.trim_matches(['$', '%', '{', '}']);
        return Some(say(
            "no variable has a `$` or `%` in its name",
            format!("write the bare name, {}", plain(bare)),
        ));
    }
    if name.contains(['^', '[', '{', '|', '+']) {
        return Some(say(
            "a key of `env` is one name, not a pattern",
            "name each variable, or use `env_set` for a pattern",
        ));
    }
    let in_capitals = name.to_ascii_uppercase();
    if in_capitals.starts_with("BUILDKITE_") && in_capitals != name {
        return Some(say(
            "Buildkite's variables are in capitals, and a name has to be equal",
            format!("write {}", plain(&in_capitals)),
        ));
    }
    let is_plugin_setting =
        name.starts_with("BUILDKITE_PLUGIN_") && name != "BUILDKITE_PLUGIN_VALIDATION";
    is_plugin_setting.then(|| {
        say(
            "the agent makes a plugin's settings into variables after the gate has run, so this never sees them",
            "name the plugin in `plugins`, or look at its settings with `env.BUILDKITE_PLUGINS`",
        )
    })
}

/// Advice to write `text`, quoted as TOML needs it.
pub(crate) fn write(text: &str) -> String {
    if text.contains('\\') && !text.contains('\'') {
        format!("write '{}'", plain(text))
    } else {
        format!("write {}", quoted(&text.replace('\\', r"\\")))
    }
}

fn invisible_character(written: &Written) -> Option<Words> {
    let is_suspect = |c: char| !is_visible(c) && c != '\n' && c != '\t';
    if written.text.starts_with(['“', '‘']) && written.text.ends_with(['”', '’']) {
        return Some(say(
            "these curly quotes are part of the text that has to match",
            "remove them",
        ));
    }
    let c = written.text.chars().find(|&c| is_suspect(c))?;
    let title = format!(
        "this has the invisible character or unusual space U+{:04X}",
        u32::from(c)
    );
    Some(say(title, "remove it, or type the text again"))
}

fn regex(Written { text, kind, .. }: &Written) -> Option<Words> {
    if !looks_like_regex(text, *kind) {
        return None;
    }
    if *kind == PatternKind::CommandPattern {
        return Some(say(
            "this looks like a regular expression, but only `*` is special here",
            "list each command, with a bare `*` for one free word",
        ));
    }
    if *kind == PatternKind::Command {
        return Some(say(
            "this looks like a regular expression, but a command has to be equal",
            "list each command in full",
        ));
    }
    let fix = match to_glob(text, *kind) {
        Some(glob) => write(&glob),
        None => {
            "use `*` for any text, `?` for one character and `{a,b}` for alternatives".to_owned()
        }
    };
    Some(say(
        "this looks like a regular expression, but a pattern is a glob",
        fix,
    ))
}

fn variable(Written { text, kind, .. }: &Written) -> Option<Words> {
    let (_, rest) = text
        .split_once('$')
        .filter(|(before, _)| !before.ends_with('\\'))?;
    let name: String = rest
        .trim_start_matches('{')
        .chars()
        .take_while(|&c| c.is_ascii_alphanumeric() || c == '_')
        .collect();
    if !name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') {
        return None;
    }
    // A value may well hold `$(command)` or `$HOME`, which a rule can then look for between stars.
    if *kind == PatternKind::Value && text.starts_with('*') {
        return None;
    }
    let fix = match kind {
        PatternKind::Ref if name == var::DEFAULT_BRANCH => {
            "write `default_branch = true`".to_owned()
        }
        PatternKind::VariableName => write(&text.replace('$', "")),
        _ => r"write the value itself, or `\$` for a dollar sign".to_owned(),
    };
    Some(say("variables are not expanded in a pattern", fix))
}

fn posix_class(Written { text, .. }: &Written) -> Option<Words> {
    let (_, rest) = text.split_once("[:")?;
    let (name, _) = rest.split_once(":]").filter(|(name, _)| {
        name.bytes().all(|byte| byte.is_ascii_lowercase()) && !name.is_empty()
    })?;
    let mut glob = text.clone();
    for (class, members) in POSIX_CLASSES {
        let is_bracketed = |at: usize| text[..at].rfind('[') > text[..at].rfind(']');
        let members = if text.find(class).is_some_and(is_bracketed) {
            members.to_owned()
        } else {
            format!("[{members}]")
        };
        glob = glob.replace(class, &members);
    }
    let fix = if glob.contains("[:") {
        "list the characters, as in [a-z0-9]".to_owned()
    } else {
        write(&glob)
    };
    Some(say(
        format!(
            "the POSIX class [:{name}:] is not part of the policy's syntax, and in single brackets is a list of letters"
        ),
        fix,
    ))
}

fn double_star(Written { text, .. }: &Written) -> Option<Words> {
    if !text.replace(r"\*", "").contains("**") {
        return None;
    }
    let glob = match text.strip_prefix("**/") {
        Some(rest) => format!("{{,*/}}{rest}"),
        None => text.clone(),
    };
    let glob = glob
        .replace("/**/", "/{,*/}")
        .replace("***", "*")
        .replace("**", "*");
    Some(say(
        "`*` already matches across `/`, and `**` has odd rules of its own",
        write(&glob),
    ))
}

fn empty_alternative(Written { text, kind, .. }: &Written) -> Option<Words> {
    if !text.starts_with('{') || !spell_out_braces(text, 100)?.contains(&String::new()) {
        return None;
    }
    let fix = match kind {
        PatternKind::Value => {
            "remove it, and for an unset variable add a second rule with `unless.env.NAME = \"*\"`"
        }
        _ => {
            "remove it, and for an absent fact add a second rule whose `unless` has the pattern \"*\""
        }
    };
    Some(say(
        "an empty or unset value matches no pattern, not even an empty alternative",
        fix,
    ))
}

/// `env_set` holds if any one variable matches, so a list with one of Buildkite's always does.
fn allow_list(written: &Written) -> Option<Words> {
    if written.key != ConditionKey::EnvSet.name() {
        return None;
    }
    let pattern = Pattern::parse(&written.text, written.kind).ok()?;
    let name = IN_EVERY_JOB.iter().find(|name| pattern.matches(name))?;
    let fix = match written.position {
        Position::Granting => {
            "to admit no other variables than those listed, write `env_only` in place of `env_set`"
        }
        Position::Refusing => {
            "name the variables to refuse more closely, or list those to admit in `env_only`"
        }
    };
    Some(say(
        format!("every job has {name}, so this `env_set` always matches"),
        fix,
    ))
}

/// The agent's configuration has `queue=NAME`.
fn tag_syntax(Written { text, kind, .. }: &Written) -> Option<Words> {
    let name = text
        .strip_prefix("queue=")
        .filter(|_| *kind == PatternKind::Queue)?;
    Some(say(
        "`queue=` belongs to the agent's tag, not to the queue's name",
        write(name),
    ))
}

fn star_in_command(Written { text, position, .. }: &Written) -> Option<Words> {
    let way = match position {
        Position::Granting => "for one free word use `command_patterns`",
        Position::Refusing => "to refuse a command by a part of it use `env.BUILDKITE_COMMAND`",
    };
    text.contains('*').then(|| {
        say(
            "a command has to be equal, so this `*` is no wildcard",
            format!("{way}; if the `*` is the shell's own, accept this warning"),
        )
    })
}

/// To refuse a command by a part of it is another matter.
fn open_command(written: &Written) -> Option<Words> {
    if written.key != var::COMMAND || written.position != Position::Granting {
        return None;
    }
    let wildcard = long_wildcard(&written.text)?;
    Some(say(
        format!(
            "this `{wildcard}` also matches `;` and line breaks, so a second command can follow"
        ),
        "use `command_patterns`, where `*` is one plain word",
    ))
}

/// To refuse a plugin's setting by a part of the list is another matter.
fn open_plugin_settings(written: &Written) -> Option<Words> {
    if written.key != var::PLUGINS || written.position != Position::Granting {
        return None;
    }
    let wildcard = long_wildcard(&written.text)?;
    Some(say(
        format!(
            "this `{wildcard}` also matches quotes, so a step can add any setting, such as `privileged` or a mount of `/`"
        ),
        "name the pipeline's file in `verify_steps`, which compares each plugin's settings with the reviewed ones",
    ))
}

/// A wildcard that has room for a command or a setting. A shorter run of `?` does not.
pub(crate) fn long_wildcard(glob: &str) -> Option<&'static str> {
    let unescaped = glob
        .replace(r"\\", "")
        .replace(r"\*", "")
        .replace("[*]", "");
    ["*", "???"]
        .into_iter()
        .find(|sign| unescaped.contains(sign))
}

/// A JSON list, as in `BUILDKITE_PLUGINS`, that was pasted as it is.
fn json(Written { text, kind, .. }: &Written) -> Option<Words> {
    if *kind != PatternKind::Value || !is_json_list(text) {
        return None;
    }
    let mut escaped = text.clone();
    for sign in ['\\', '[', ']', '{', '}'] {
        escaped = escaped.replace(sign, &format!(r"\{sign}"));
    }
    Some(say(
        "a pattern is a glob, in which this JSON list matches one character (`verify_steps` admits a reviewed step's plugins with no such list)",
        write(&escaped),
    ))
}

/// A glob has no `{40}`, and takes that for the one alternative `40`.
fn counted_repeat(Written { text, kind, .. }: &Written) -> Option<Words> {
    let count = text.match_indices('{').find_map(|(at, _)| {
        let (count, _) = text[at + 1..].split_once('}')?;
        let before = &text[..at];
        let is_count = count.contains(|c: char| c.is_ascii_digit())
            && count
                .chars()
                .all(|c| c.is_ascii_digit() || ", ".contains(c));
        // `v{1,2}` and `v1.{2,3}` have two honest alternatives.
        let follows_any_character = before
            .strip_suffix('.')
            .is_some_and(|rest| rest.is_empty() || rest.ends_with(['#', '-', '/', '^', '_']));
        let is_meant = !count.contains(',')
            || before.ends_with([']', ')', '?'])
            || before.ends_with(r"\d")
            || follows_any_character;
        (at > 0 && !before.ends_with('\\') && is_count && is_meant).then_some(count)
    })?;
    let fix = if *kind == PatternKind::Plugin && (count.contains("40") || count.contains("64")) {
        "for a commit's full id, use `pinned_plugins = true`, which in a deny rule goes under `unless`"
    } else {
        "write out what is to repeat, or use `*`"
    };
    Some(say(
        format!("`{{{count}}}` repeats nothing, but is text that has to match"),
        fix,
    ))
}

/// Only `users` takes brackets as plain text.
fn word_in_brackets(Written { text, kind, .. }: &Written) -> Option<Words> {
    if *kind == PatternKind::User {
        return None;
    }
    let (mut glob, mut first, mut copied) = (String::new(), None, 0);
    for (at, _) in text.match_indices('[') {
        if let Some((word, _)) = text[at + 1..].split_once(']')
            && is_word(word)
            && !text[..at].ends_with('\\')
        {
            first.get_or_insert(word);
            glob.extend([&text[copied..at], r"\"]);
            copied = at;
        }
    }
    Some(say(
        format!(
            "`[{}]` matches one of its letters, and not the word",
            first?
        ),
        write(&(glob + &text[copied..])),
    ))
}

/// Whether `class` reads like `bot` or `skip ci`. Whoever lists letters puts them in order.
fn is_word(class: &str) -> bool {
    let letters = class.to_ascii_lowercase();
    ["bot", "ci"].contains(&letters.as_str())
        || (letters.len() > 2
            && letters.chars().all(|c| c.is_ascii_lowercase() || c == ' ')
            && letters.contains(['a', 'e', 'i', 'o', 'u'])
            && !letters.bytes().is_sorted())
}

/// Buildkite can put a fork's owner before its branch, as in `partner:topic`.
fn fork_in_branch(written: &Written) -> Option<Words> {
    let is_granting = written.position == Position::Granting;
    (is_granting && written.key == var::BRANCH && written.text.contains(':')).then(|| {
        say(
            "whoever creates a build can claim a branch with a fork's owner before it",
            "use `fork_repositories`",
        )
    })
}

fn fact_as_name(written: &Written) -> Option<Words> {
    let fix = match written.text.as_str() {
        _ if written.key != ConditionKey::EnvSet.name() => return None,
        var::LABELS => "use `labels = \"*\"`",
        var::PULL_REQUEST_REPO => "use `fork_repositories = \"*\"`",
        _ => return None,
    };
    Some(say(
        "this also matches if the variable is empty, or no webhook reported it",
        fix,
    ))
}

/// Whether `slug` is more likely a UUID with a typo in it.
pub(crate) fn is_nearly_a_uuid(slug: &str) -> bool {
    let digits = slug.chars().filter(char::is_ascii_hexdigit).count();
    let others = slug.chars().filter(|&c| c != '-' && c != '_').count() - digits;
    digits >= 20 && others <= 2
}
