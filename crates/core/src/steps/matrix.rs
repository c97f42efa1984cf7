//! The combinations of a step's matrix, and what each makes of the step.

use std::collections::BTreeMap;

use super::MAX_MATRIX_JOBS;
use super::json::Json;

/// One job of a matrix.
#[derive(Clone, Default)]
pub(super) struct Combination {
    /// A value for each dimension. The one dimension of a plain list has the empty name.
    values: BTreeMap<String, String>,
    pub is_skipped: bool,
}

/// Every combination. A step without a matrix has one. `None` if there are more than the limit.
pub(super) fn combinations(matrix: &Json) -> Option<Vec<Combination>> {
    let setup = match matrix {
        Json::Object(_) => matrix.get("setup"),
        list => list,
    };
    let mut combinations = vec![Combination::default()];
    for (dimension, values) in by_dimension(setup) {
        let values = values.items();
        if combinations.len().saturating_mul(values.len()) > MAX_MATRIX_JOBS {
            return None;
        }
        let mut longer = Vec::new();
        for combination in &combinations {
            for value in values.iter().filter_map(Json::to_text) {
                let mut next = combination.clone();
                next.values.insert(dimension.to_owned(), value);
                longer.push(next);
            }
        }
        combinations = longer;
    }

    for adjustment in matrix.get("adjustments").items() {
        let mut values = BTreeMap::new();
        for (dimension, value) in by_dimension(adjustment.get("with")) {
            values.insert(dimension.to_owned(), value.to_text().unwrap_or_default());
        }
        // A combination that any adjustment skips stays skipped.
        let is_skipped = is_skip(adjustment.get("skip"));
        let mut is_new = true;
        for combination in combinations
            .iter_mut()
            .filter(|known| known.values == values)
        {
            combination.is_skipped |= is_skipped;
            is_new = false;
        }
        if is_new {
            combinations.push(Combination { values, is_skipped });
        }
        if combinations.len() > MAX_MATRIX_JOBS {
            return None;
        }
    }
    Some(combinations)
}

/// Whether the value of a `skip` key skips. Any text is a reason to, even `"false"`.
pub(super) fn is_skip(value: &Json) -> bool {
    match value {
        Json::Null | Json::Bool(false) => false,
        Json::Text(reason) => !reason.is_empty(),
        _ => true,
    }
}

fn by_dimension(value: &Json) -> Vec<(&str, &Json)> {
    match value {
        Json::Null => Vec::new(),
        Json::Object(members) => members
            .iter()
            .map(|(name, value)| (name.as_str(), value))
            .collect(),
        only => vec![("", only)],
    }
}

impl Combination {
    /// The length of its longest value.
    pub(super) fn longest_value(&self) -> usize {
        self.values.values().map(String::len).max().unwrap_or(0)
    }

    /// Whether any of its values starts or ends with a dot.
    pub(super) fn has_dot_at_an_end(&self) -> bool {
        self.values
            .values()
            .any(|value| value.starts_with('.') || value.ends_with('.'))
    }

    /// `text` with the values in place of `{{matrix}}` and `{{matrix.NAME}}`.
    pub(super) fn fill(&self, text: &str) -> String {
        let mut filled = String::with_capacity(text.len());
        let mut rest = text;
        while let Some(start) = rest.find("{{") {
            filled += &rest[..start];
            match self.value_at(&rest[start..]) {
                Some((value, after)) => {
                    filled += value;
                    rest = after;
                }
                None => {
                    filled.push('{');
                    rest = &rest[start + 1..];
                }
            }
        }
        filled + rest
    }

    /// As [`Self::fill`], for every string and key within `value`.
    pub(super) fn fill_all(&self, value: &Json) -> Json {
        match value {
            Json::Text(text) => Json::Text(self.fill(text)),
            Json::List(items) => Json::List(items.iter().map(|item| self.fill_all(item)).collect()),
            Json::Object(members) => {
                let filled = members
                    .iter()
                    .map(|(key, value)| (self.fill(key), self.fill_all(value)));
                Json::Object(filled.collect())
            }
            other => other.clone(),
        }
    }

    /// The value for the token that `text` starts with, and what follows that token.
    fn value_at<'t>(&self, text: &'t str) -> Option<(&str, &'t str)> {
        let rest = text
            .strip_prefix("{{")?
            .trim_ascii_start()
            .strip_prefix("matrix")?;
        let end = rest.find(|c: char| !c.is_ascii_alphanumeric() && !"_-.".contains(c))?;
        let (suffix, rest) = rest.split_at(end);
        let dimension = match suffix.strip_prefix('.') {
            Some(name) if !name.is_empty() => name,
            None if suffix.is_empty() => "",
            _ => return None,
        };
        let after = rest.trim_ascii_start().strip_prefix("}}")?;
        Some((self.values.get(dimension)?, after))
    }
}
