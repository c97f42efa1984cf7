//! A job's variables, and the agent's JSON file of them.

use std::fmt;

use crate::Error;
use crate::members::{MAX_MEMBERS, Members};
use crate::text::quoted;

/// Far more than the environment of a process has room for. Readers stop just past it.
pub(super) const MAX_VARIABLES: usize = MAX_MEMBERS;

/// The names and values of a job's variables. No name occurs twice.
#[derive(Clone, Default, PartialEq)]
pub struct Variables {
    /// Sorted by name.
    pairs: Vec<(String, String)>,
}

impl Variables {
    /// Takes pairs of a name and a value, in any order.
    ///
    /// # Errors
    ///
    /// Fails if the job's process could end up with other variables than a rule sees: if a name
    /// occurs twice, or has a `=` or a NUL byte in it. Also fails for over 100,000 variables.
    pub fn new(mut pairs: Vec<(String, String)>) -> Result<Self, Error> {
        if pairs.len() > MAX_VARIABLES {
            return Err(Error::new(
                "it has more variables than the limit of 100,000",
            ));
        }
        for (name, _) in &pairs {
            // The agent would turn the name `BASH_ENV=x` into the variable BASH_ENV.
            if let Some((start, _)) = name.split_once(['=', '\0']) {
                let start = quoted(start);
                return Err(Error::new(format!(
                    "the name of the variable {start} goes on with `=` or a NUL byte"
                )));
            }
        }
        pairs.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
        for neighbours in pairs.windows(2) {
            if let [(name, _), (next_name, _)] = neighbours
                && name == next_name
            {
                let name = quoted(name);
                return Err(Error::new(format!("it names the variable {name} twice")));
            }
        }
        Ok(Self { pairs })
    }

    /// Reads the agent's JSON file, which is one object of strings.
    ///
    /// # Errors
    ///
    /// Fails for any other text, and as [`Self::new`] does.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        if !text.trim_start().starts_with('{') {
            return Err(Error::new("it is not a JSON object"));
        }
        let members: Members = serde_json::from_str(text)
            .map_err(|error| Error::new(format!("it is malformed JSON: {error}")))?;

        let mut pairs = Vec::with_capacity(members.0.len());
        for (name, json) in members.0 {
            // Serde's own message would quote the value, which can be a secret.
            let Ok(value) = serde_json::from_str(json.get()) else {
                let name = quoted(&name);
                return Err(Error::new(format!(
                    "the value of {name} is not a JSON string"
                )));
            };
            pairs.push((name, value));
        }
        Self::new(pairs)
    }

    /// The value of the variable `name`, if the job has that variable.
    pub fn get(&self, name: &str) -> Option<&str> {
        let index = self
            .pairs
            .binary_search_by(|(other, _)| other.as_str().cmp(name))
            .ok()?;
        let (_, value) = self.pairs.get(index)?;
        Some(value)
    }

    /// The same, but empty if the job lacks the variable.
    pub fn value(&self, name: &str) -> &str {
        self.get(name).unwrap_or("")
    }

    /// Whether the job has the variable `name`, with a value that is not empty.
    pub fn is_set(&self, name: &str) -> bool {
        !self.value(name).is_empty()
    }

    /// Every name with its value, in order.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.pairs
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// Every name, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.pairs.iter().map(|(name, _)| name.as_str())
    }

    /// The names of the variables whose name and value pass `test`.
    pub(super) fn names_where(&self, test: fn(&str, &str) -> bool) -> Vec<String> {
        let passing = self.iter().filter(|(name, value)| test(name, value));
        passing.map(|(name, _)| name.to_owned()).collect()
    }

    /// Drops the variable `name` if it is set to the empty string.
    pub(super) fn remove_if_empty(&mut self, name: &str) {
        if self.get(name) == Some("") {
            self.pairs.retain(|(other, _)| other != name);
        }
    }
}

/// Shows the names, and never the values.
impl fmt::Debug for Variables {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_list().entries(self.names()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_empty_variable_is_there_and_a_missing_one_is_not() {
        let variables = Variables::from_json(r#"{"B": "", "A": "1\n"}"#).unwrap();
        assert_eq!(
            ["A", "B", "C"].map(|name| variables.get(name)),
            [Some("1\n"), Some(""), None]
        );
    }

    #[test]
    fn a_file_that_could_be_read_in_two_ways_is_refused_without_its_values() {
        for (json, cause) in [
            (r#"{"A": "secret", "A": "2"}"#, "twice"),
            (r#"{"A=secret": "1"}"#, "goes on with `=`"),
            (r#"{"A": ["secret"]}"#, "not a JSON string"),
            (r#""secret""#, "not a JSON object"),
        ] {
            let message = Variables::from_json(json).unwrap_err().to_string();
            assert!(
                message.contains(cause) && !message.contains("secret"),
                "{message}"
            );
        }
    }
}
