//! The members of a JSON object, with their values left unread.

use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// Far more than a job has variables, or any object of a pipeline has keys.
pub(crate) const MAX_MEMBERS: usize = 100_000;

/// Every member of a JSON object. A map would keep only the last of two members with one name.
///
/// Past [`MAX_MEMBERS`], it has one more than that, and the rest are dropped.
pub(crate) struct Members<'a>(pub Vec<(String, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some(member) = map.next_entry()? {
            if self.0.len() <= MAX_MEMBERS {
                self.0.push(member);
            }
        }
        Ok(self)
    }
}
