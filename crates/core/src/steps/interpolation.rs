//! Which variables the agent reads when it interpolates a text.
//!
//! The agent writes nothing in place of a variable that it lacks, and does not say so. But
//! `rm -rf /srv/$DIR` must not admit `rm -rf /srv/`. So the gate looks for such variables itself, in
//! what the agent has parsed. It replaces none of them. A test compares this with the real agent.

use std::collections::BTreeMap;

use crate::policy::pattern::is_plain_word;

/// One `$NAME` or `${NAME…}`.
pub(super) struct Use<'a> {
    pub name: &'a str,
    pub form: Form<'a>,
    /// The index of the use in whose default this one stands.
    within: Option<usize>,
    /// Whether a dot or another variable stands before it, or it is within a default.
    may_follow_dot: bool,
    /// Whether a dot or another variable stands after it, or it is within a default.
    may_precede_dot: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form<'a> {
    /// `$NAME` or `${NAME}`.
    Plain,
    /// `${NAME:0:7}`, with its `0:7`.
    Substring(&'a str),
    /// `${NAME?message}`. Without that variable, the agent rejects the whole file.
    Required,
    /// `${NAME-default}`.
    DefaultIfUnset,
    /// `${NAME:-default}`.
    DefaultIfEmpty,
}

/// What is known of one variable.
#[derive(Clone, PartialEq)]
pub(super) enum Value {
    /// The agent has this value, which was reviewed or verified.
    Known(String),
    /// The agent has this value, but whoever started the build could choose all or a part of it, with
    /// the variable `by`.
    Chosen { text: String, by: String },
    /// The upload had the empty value, which is no plain word, so the agent was not given it.
    WithheldEmpty,
    /// The agent does not have what the upload had, for want of the variable of this name.
    MadeWithout(String),
}

/// The variables at some point in a file. The agent lacks all others.
pub(super) type Scope = BTreeMap<String, Value>;

/// Every use of a variable in `text`, in order.
pub(super) fn uses(text: &str) -> Vec<Use<'_>> {
    let mut uses = Vec::new();
    // The uses whose closing brace is still to come.
    let mut open = Vec::new();
    let mut rest = text;
    while let Some(start) = rest.find(['$', '\\', '}']) {
        // With no text since the last variable, that variable's value could end in a dot.
        let follows_dot = rest[..start].ends_with('.') || (start == 0 && !uses.is_empty());
        rest = &rest[start..];
        if [r"\\", r"\$", "$$"]
            .iter()
            .any(|escape| rest.starts_with(escape))
        {
            rest = &rest[2..];
            continue;
        }
        let (sign, after_sign) = rest.split_at(1);
        rest = after_sign;
        // A `}` closes the innermost `${`, and is plain text if none is open.
        if sign == "}"
            && let Some(closed) = open.pop().and_then(|index| uses.get_mut(index))
        {
            mark_end(closed, rest);
        }
        if sign != "$" {
            continue;
        }

        let has_brace = rest.starts_with('{');
        let (name, after_name) = split_name(if has_brace { &rest[1..] } else { rest });
        if name.is_empty() {
            continue;
        }
        rest = after_name;
        let mut used = Use {
            name,
            form: Form::Plain,
            within: open.last().copied(),
            // A default takes the place of the use around it, and so gets that one's neighbours.
            may_follow_dot: follows_dot || !open.is_empty(),
            may_precede_dot: !open.is_empty(),
        };
        if has_brace {
            used.form = form_within_braces(rest);
            open.push(uses.len());
        } else {
            mark_end(&mut used, rest);
        }
        uses.push(used);
    }
    uses
}

fn mark_end(used: &mut Use, after: &str) {
    used.may_precede_dot |= after.starts_with(['.', '$']);
}

fn form_within_braces(after_name: &str) -> Form<'_> {
    if after_name.starts_with('?') {
        Form::Required
    } else if after_name.starts_with('-') {
        Form::DefaultIfUnset
    } else if after_name.starts_with(":-") {
        Form::DefaultIfEmpty
    } else if let Some(rest) = after_name.strip_prefix(':') {
        let end = rest.find(|c: char| c != ':' && !c.is_ascii_digit());
        Form::Substring(&rest[..end.unwrap_or(rest.len())])
    } else {
        Form::Plain
    }
}

/// Splits `text` after the name that it starts with. That is empty if it starts with none.
fn split_name(text: &str) -> (&str, &str) {
    if !text.starts_with(char::is_alphabetic) {
        return ("", text);
    }
    let end = text.find(|c: char| !c.is_alphanumeric() && c != '_');
    text.split_at(end.unwrap_or(text.len()))
}

/// The first variable for which the agent's result for `text` cannot be trusted.
pub(super) fn first_lacking(text: &str, scope: &Scope) -> Option<String> {
    // For each use so far, whether the agent may read what stands within its braces.
    let mut reads_default: Vec<bool> = Vec::new();
    for used in uses(text) {
        let is_read = match used.within {
            Some(outer) => reads_default[outer],
            None => true,
        };
        let value = scope.get(used.name);
        let is_sound = match value {
            _ if !is_read => true,
            Some(Value::MadeWithout(cause)) => return Some(cause.clone()),
            Some(Value::Known(text) | Value::Chosen { text, .. }) => used.keeps_to_one_word(text),
            // The upload had the empty value, so only `:-` took the default there too.
            Some(Value::WithheldEmpty) => used.form == Form::DefaultIfEmpty,
            // The job lacks it, or may not choose it. So only the reviewed default is admitted.
            None => matches!(used.form, Form::DefaultIfEmpty | Form::DefaultIfUnset),
        };
        if !is_sound {
            return Some(used.name.to_owned());
        }
        let is_filled = value
            .and_then(Value::text)
            .is_some_and(|text| !text.is_empty());
        reads_default.push(is_read && !is_filled);
    }
    None
}

/// The first variable with which whoever started the build could choose a part of `text`.
pub(super) fn first_chosen(text: &str, scope: &Scope) -> Option<String> {
    uses(text)
        .iter()
        .find_map(|used| match scope.get(used.name) {
            Some(Value::Chosen { by, .. }) => Some(by.clone()),
            _ => None,
        })
}

impl Value {
    /// The value that the agent is given, if it is given one.
    pub(super) fn text(&self) -> Option<&str> {
        match self {
            Self::Known(text) | Self::Chosen { text, .. } => Some(text),
            Self::WithheldEmpty | Self::MadeWithout(_) => None,
        }
    }
}

impl Use<'_> {
    /// A part of a plain word need not be one, and a word can make a `..` with its neighbours.
    fn keeps_to_one_word(&self, value: &str) -> bool {
        let inserted = match self.form {
            Form::Substring(range) => match substring(value, range) {
                Some(part) if is_plain_word(part) => part,
                _ => return false,
            },
            _ => value,
        };
        let joins_before = self.may_follow_dot && inserted.starts_with('.');
        let joins_after = self.may_precede_dot && inserted.ends_with('.');
        !joins_before && !joins_after
    }
}

/// The part that `range`, such as `1` or `0:7`, stands for. `None` for any other form of range.
fn substring<'v>(value: &'v str, range: &str) -> Option<&'v str> {
    let Some((start, length)) = range.split_once(':') else {
        return value.get(range.parse().ok()?..);
    };
    let rest = value.get(start.parse().ok()?..)?;
    rest.get(..rest.len().min(length.parse().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_variable_that_is_read_without_a_default_is_lacking() {
        let scope = Scope::from([
            ("A".to_owned(), Value::Known("v-1".to_owned())),
            ("D".to_owned(), Value::Known(".".to_owned())),
            ("E".to_owned(), Value::Known(String::new())),
            ("W".to_owned(), Value::WithheldEmpty),
            ("M".to_owned(), Value::MadeWithout("CAUSE".to_owned())),
        ]);
        for (text, lacking) in [
            (
                r"$A ${A} $$X \$X $(X) $1 $_X ${X:-a} ${X-a} ${A:-$X} $",
                None,
            ),
            ("rm -rf /srv/$DIR", Some("DIR")),
            (r"\\$X", Some("X")),
            ("$$$X", Some("X")),
            ("$A_B", Some("A_B")),
            ("${X:0:7}", Some("X")),
            ("${X?}", Some("X")),
            ("${X:-${Y:-$Z}}", Some("Z")),
            ("${A:-a}$X", Some("X")),
            ("${E:-$X}", Some("X")),
            ("${M:-a}", Some("CAUSE")),
            ("${W:-a} ${A:0:1} ${A:0:9} ${A:2} $A.$A $D/a", None),
            ("${W-a}", Some("W")),
            ("${A:1}", Some("A")),
            ("${A:3}", Some("A")),
            ("${A:0:0}", Some("A")),
            ("${A:0:-3}", Some("A")),
            ("${A: -2}", Some("A")),
            ("$D.", Some("D")),
            (".${D}", Some("D")),
            ("${D:-a}$D", Some("D")),
            (".${X:-$D}", Some("D")),
            ("${X:-$D}.", Some("D")),
            (".$E$D", Some("D")),
            ("${X:-.}$D", Some("D")),
        ] {
            assert_eq!(first_lacking(text, &scope).as_deref(), lacking, "{text}");
        }
    }
}
