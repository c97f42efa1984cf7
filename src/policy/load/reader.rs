//! Reads single TOML values, and collects what is wrong with them.

use jiff::Timestamp;
use toml::Spanned;
use toml::de::{DeString, DeTable, DeValue};

use crate::policy::Span;
use crate::policy::diagnostic::{self, Diagnostic};
use crate::policy::keys::{ConditionKey, Key, PeopleKey, RuleKey, SwitchKey, TopKey};
use crate::policy::problem::{Problem, Warning};

pub type Table<'t> = DeTable<'t>;
pub type Value<'t> = Spanned<DeValue<'t>>;
pub type Name<'t> = Spanned<DeString<'t>>;

/// Bounds the time that a hopeless file takes.
pub const MOST_ERRORS: usize = 500;

#[derive(Default)]
pub struct Reader {
    errors: Vec<Diagnostic>,
    warnings: Vec<Diagnostic>,
    /// Where in the file the part that is being read starts.
    pub offset: usize,
}

impl Reader {
    pub fn error(&mut self, span: Span, problem: Problem) {
        match self.errors.len() {
            ..MOST_ERRORS => self.errors.push(problem.at(span)),
            MOST_ERRORS => self.errors.push(Problem::TooManyErrors(MOST_ERRORS).at(span)),
            _ => {}
        }
    }

    pub fn warn(&mut self, span: Span, warning: Warning) {
        if self.warnings.len() < MOST_ERRORS {
            self.warnings.push(warning.at(self.in_file(span)));
        }
    }

    pub fn in_file(&self, span: Span) -> Span {
        span.start + self.offset..span.end + self.offset
    }

    pub fn error_count(&self) -> usize {
        self.errors.len()
    }

    pub fn finish(mut self) -> Vec<Diagnostic> {
        self.errors.append(&mut self.warnings);
        diagnostic::sort(&mut self.errors);
        // A group's entry is read once for each kind of list that uses it.
        self.errors.dedup();
        self.errors
    }

    pub fn expected(&mut self, value: &Value, wanted: &'static str) {
        self.error(value.span(), Problem::Expected { wanted, found: value.get_ref().type_str() });
    }

    fn require<T>(&mut self, found: Option<T>, value: &Value, wanted: &'static str) -> Option<T> {
        if found.is_none() {
            self.expected(value, wanted);
        }
        found
    }

    pub fn unknown_key(&mut self, name: &Name, known: impl Iterator<Item = &'static str>) {
        let key = name.get_ref().as_ref();
        let home = if TopKey::parse(key).is_some() {
            Some("at the top of the file, above the first [table]")
        } else if RuleKey::parse(key).is_some() || SwitchKey::parse(key).is_some() {
            Some("directly in an [[allow]] or [[deny]] rule")
        } else if ConditionKey::parse(key).is_some() || PeopleKey::parse(key).is_some() {
            Some("in an [[allow]] or [[deny]] rule, or in its `unless`")
        } else {
            None
        };
        let known: Vec<_> = known.collect();
        let problem = match home.filter(|_| !known.iter().any(|singular| key.starts_with(singular))) {
            Some(home) => Problem::Misplaced { key: key.to_owned(), home },
            None => Problem::unknown_word("key", key, known),
        };
        self.error(name.span(), problem);
    }

    /// The entries of a table whose keys are all of one kind.
    pub fn entries<'v, 't, K: Key>(&mut self, table: &'v Table<'t>) -> Vec<(K, &'v Value<'t>)> {
        let mut entries = Vec::new();
        for (name, value) in table {
            match K::parse(name.get_ref()) {
                Some(key) => entries.push((key, value)),
                None => self.unknown_key(name, K::names()),
            }
        }
        entries
    }

    pub fn table_entries<'v, 't, K: Key>(&mut self, value: &'v Value<'t>) -> Vec<(K, &'v Value<'t>)> {
        self.table(value).map(|table| self.entries(table)).unwrap_or_default()
    }

    /// The same, for a table that has to have some keys.
    pub fn entries_with<'v, 't, K: Key>(&mut self, value: &'v Value<'t>, required: &[K]) -> Vec<(K, &'v Value<'t>)> {
        let errors = self.error_count();
        let entries = self.table_entries::<K>(value);
        // A misspelt key is reported already, and may be the one that seems to be missing.
        if self.error_count() == errors {
            for key in required.iter().filter(|key| entries.iter().all(|entry| entry.0.name() != key.name())) {
                self.error(value.span(), Problem::MissingKey(key.name(), key.description()));
            }
        }
        entries
    }

    pub fn table<'v, 't>(&mut self, value: &'v Value<'t>) -> Option<&'v Table<'t>> {
        self.require(value.get_ref().as_table(), value, "a table: { key = value }")
    }

    /// A table that would be a condition that always holds if it were empty.
    pub fn filled_table<'v, 't>(&mut self, value: &'v Value<'t>) -> Option<&'v Table<'t>> {
        let table = self.table(value)?;
        if table.is_empty() {
            self.error(value.span(), Problem::EmptyTable);
        }
        Some(table)
    }

    /// The tables under `[[name]]` headers.
    pub fn tables<'v, 't>(&mut self, value: &'v Value<'t>) -> &'v [Value<'t>] {
        let array = value.get_ref().as_array().map(|array| array.as_ref());
        self.require(array, value, "double brackets around the header, as in [[allow]]").unwrap_or_default()
    }

    pub fn boolean(&mut self, value: &Value) -> Option<bool> {
        self.require(value.get_ref().as_bool(), value, "true or false, without quotes")
    }

    pub fn only_true(&mut self, value: &Value) {
        if self.boolean(value) == Some(false) {
            self.error(value.span(), Problem::OnlyTrue);
        }
    }

    pub fn string<'v>(&mut self, value: &'v Value) -> Option<&'v str> {
        self.require(value.get_ref().as_str(), value, "a string in quotes")
    }

    /// Free text, which may be left empty.
    pub fn text(&mut self, value: &Value) -> Option<String> {
        self.string(value).map(str::trim).filter(|text| !text.is_empty()).map(str::to_owned)
    }

    /// Text that may not be empty.
    pub fn name(&mut self, value: &Value) -> Option<String> {
        let name = self.string(value)?.trim();
        if name.is_empty() {
            self.error(value.span(), Problem::EmptyText);
        }
        Some(name.to_owned())
    }

    pub fn word<T: Copy>(&mut self, value: &Value, what: &'static str, words: &[(&'static str, T)]) -> Option<T> {
        let text = self.string(value)?.trim();
        let found = words.iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
        if found.is_none() {
            self.error(value.span(), Problem::unknown_word(what, text, words.iter().map(|word| word.0)));
        }
        found.map(|word| word.1)
    }

    pub fn time(&mut self, value: &Value) -> Option<Timestamp> {
        let time = value.get_ref().as_datetime().and_then(|written| {
            let text = match (written.date?, written.time) {
                (date, None) => format!("{date}T00:00Z"),
                _ => written.offset.map(|_| written.to_string())?,
            };
            // People write 9999-12-31 for "never", which is a day past the last timestamp.
            text.parse().ok().or(text.starts_with("9999-12-3").then_some(Timestamp::MAX))
        });
        if time.is_none() {
            self.error(value.span(), Problem::NotATime);
        }
        time
    }
}

/// The items of a list. One value may stand for a list of one.
pub fn items<'v, 't>(value: &'v Value<'t>) -> &'v [Value<'t>] {
    value.get_ref().as_array().map_or(std::slice::from_ref(value), |array| array.as_ref())
}
