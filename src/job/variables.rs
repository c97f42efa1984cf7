//! A job's variables, and the JSON form of them.

use std::fmt;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::text::quoted;

/// Sorted by name, with no name twice.
#[derive(Default, PartialEq)]
pub struct Variables {
    pairs: Vec<(String, String)>,
}

impl Variables {
    pub fn new(mut pairs: Vec<(String, String)>) -> Result<Self> {
        for (name, _) in &pairs {
            // The agent would turn the name `BASH_ENV=x` into the variable BASH_ENV, unseen by a rule.
            if let Some((start, _)) = name.split_once(['=', '\0']) {
                bail!("the name of the variable {} goes on with `=` or a NUL byte", quoted(start));
            }
        }
        pairs.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        if let Some((twice, _)) = pairs.iter().zip(pairs.iter().skip(1)).find(|(a, b)| a.0 == b.0) {
            bail!("it names the variable {} twice", quoted(&twice.0));
        }
        Ok(Self { pairs })
    }

    /// Drops the variable `name` if it is set to the empty string.
    pub fn remove_if_empty(&mut self, name: &str) {
        if self.get(name) == Some("") {
            self.pairs.retain(|(other, _)| other != name);
        }
    }

    /// The job's command, without the spaces around it.
    pub fn command(&self) -> &str {
        self.value(super::var::COMMAND).trim_ascii()
    }

    /// With spaces between them. A space within a name becomes `=`, which no name has.
    pub fn joined_names(&self) -> String {
        self.names().map(|name| name.replace(' ', "=")).collect::<Vec<_>>().join(" ")
    }

    pub fn from_joined_names(names: &str) -> Result<Self> {
        let pairs = names.split(' ').map(|name| (name.replace('=', " "), String::new()));
        Self::new(pairs.collect())
    }

    /// The agent's JSON file: one object of strings.
    pub fn from_json(text: &str) -> Result<Self> {
        Self::from_members(members(text)?)
    }

    /// The same, or the API's reply, which wraps it in `{"env": …}`.
    pub fn from_json_or_reply(text: &str) -> Result<Self> {
        let members = members(text)?;
        match members.as_slice() {
            [(name, inner)] if name == "env" && inner.get().starts_with('{') => Self::from_json(inner.get()),
            _ => Self::from_members(members),
        }
    }

    fn from_members(members: Vec<(String, &RawValue)>) -> Result<Self> {
        // serde's own message would quote the value.
        let pair = |(name, value): (String, &RawValue)| match serde_json::from_str(value.get()) {
            Ok(value) => Ok((name, value)),
            Err(_) => Err(anyhow!("the value of {} is not a JSON string", quoted(&name))),
        };
        Self::new(members.into_iter().map(pair).collect::<Result<_>>()?)
    }

    /// Empty when the variable is absent.
    pub fn value(&self, name: &str) -> &str {
        self.get(name).unwrap_or_default()
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        let index = self.pairs.binary_search_by(|pair| pair.0.as_str().cmp(name)).ok()?;
        self.pairs.get(index).map(|pair| pair.1.as_str())
    }

    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.pairs.iter().map(|pair| pair.0.as_str())
    }
}

impl fmt::Debug for Variables {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_list().entries(self.names()).finish()
    }
}

/// Every member of a JSON object. A map would keep only the last of two with one name.
fn members(text: &str) -> Result<Vec<(String, &RawValue)>> {
    struct Members<'a>(Vec<(String, &'a RawValue)>);

    impl<'a> Visitor<'a> for Members<'a> {
        type Value = Self;

        fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
            formatter.write_str("an object")
        }

        fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<Self, M::Error> {
            while let Some(member) = map.next_entry()? {
                self.0.push(member);
            }
            Ok(self)
        }
    }

    impl<'a> Deserialize<'a> for Members<'a> {
        fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
            deserializer.deserialize_map(Members(Vec::new()))
        }
    }

    ensure!(text.trim_start().starts_with('{'), "it is not a JSON object");
    Ok(serde_json::from_str::<Members>(text).context("it is malformed JSON")?.0)
}
