//! JSON whose objects keep all their members, in order, and whose numbers keep their spelling.
//!
//! The order of a file's `env` decides what is interpolated, and that of its plugins what runs first.
//! And a job could hide a setting behind a second one of the same name.

use std::collections::BTreeMap;

use serde::ser::Error;
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;

use crate::members::{MAX_MEMBERS, Members};

/// Far deeper than any plugin's settings go.
const MAX_DEPTH: usize = 100;

#[derive(Clone, Debug)]
pub(super) enum Json {
    Null,
    Bool(bool),
    /// As it is spelt.
    Number(String),
    Text(String),
    List(Vec<Json>),
    Object(Vec<(String, Json)>),
}

impl Json {
    /// Each of the values in `text`. `None` if it is no JSON, or is nested too deeply.
    pub(super) fn parse_all(text: &str) -> Option<Vec<Self>> {
        let mut values = Vec::new();
        for raw in serde_json::Deserializer::from_str(text).into_iter::<&RawValue>() {
            values.push(Self::parse(raw.ok()?.get(), MAX_DEPTH)?);
        }
        Some(values)
    }

    /// Reads one value that is known to be well-formed. Serde keeps a number's spelling only in a raw
    /// value, so this goes a level at a time.
    fn parse(text: &str, depth_left: usize) -> Option<Self> {
        let depth_left = depth_left.checked_sub(1)?;
        Some(match text.as_bytes().first()? {
            b'n' => Self::Null,
            b't' => Self::Bool(true),
            b'f' => Self::Bool(false),
            b'"' => Self::Text(serde_json::from_str(text).ok()?),
            b'[' => {
                let mut items = Vec::new();
                for raw in serde_json::from_str::<Vec<&RawValue>>(text).ok()? {
                    items.push(Self::parse(raw.get(), depth_left)?);
                }
                Self::List(items)
            }
            b'{' => {
                let Members(unread) = serde_json::from_str(text).ok()?;
                if unread.len() > MAX_MEMBERS {
                    return None;
                }
                let mut members = Vec::new();
                for (key, raw) in unread {
                    members.push((key, Self::parse(raw.get(), depth_left)?));
                }
                Self::Object(members)
            }
            _ => Self::Number(text.to_owned()),
        })
    }

    /// The member `key` of an object. It is null if there is none.
    pub(super) fn get(&self, key: &str) -> &Self {
        match self.members().iter().find(|(name, _)| name == key) {
            Some((_, value)) => value,
            None => &Self::Null,
        }
    }

    pub(super) fn has(&self, key: &str) -> bool {
        self.members().iter().any(|(name, _)| name == key)
    }

    pub(super) fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// The members of an object. Anything else has none.
    pub(super) fn members(&self) -> &[(String, Self)] {
        match self {
            Self::Object(members) => members,
            _ => &[],
        }
    }

    /// The items of a list. A pipeline may write a list of one as that item, and an empty one as null.
    pub(super) fn items(&self) -> &[Self] {
        match self {
            Self::Null => &[],
            Self::List(items) => items,
            one => std::slice::from_ref(one),
        }
    }

    /// A single value as a variable would hold it. `None` for null, a list or an object.
    pub(super) fn to_text(&self) -> Option<String> {
        match self {
            Self::Bool(value) => Some(value.to_string()),
            Self::Number(text) | Self::Text(text) => Some(text.clone()),
            Self::Null | Self::List(_) | Self::Object(_) => None,
        }
    }

    /// The [items](Self::items) as one text. `None` if any is not a single value.
    pub(super) fn join(&self, separator: &str) -> Option<String> {
        let texts: Option<Vec<String>> = self.items().iter().map(Self::to_text).collect();
        Some(texts?.join(separator))
    }

    /// Adds every string within this to `texts`, also the keys of objects.
    pub(super) fn collect_texts<'a>(&'a self, texts: &mut Vec<&'a str>) {
        match self {
            Self::Null | Self::Bool(_) | Self::Number(_) => {}
            Self::Text(text) => texts.push(text),
            Self::List(items) => items.iter().for_each(|item| item.collect_texts(texts)),
            Self::Object(members) => {
                for (key, value) in members {
                    texts.push(key);
                    value.collect_texts(texts);
                }
            }
        }
    }

    /// Whether this, of a job, is the same data as `other`, of a step, whatever the order of their keys.
    /// An object that has a key
    /// twice is the same as nothing.
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Null, Self::Null) => true,
            (Self::Bool(a), Self::Bool(b)) => a == b,
            (Self::Number(a), Self::Number(b)) => is_same_number(a, b),
            (Self::Text(a), Self::Text(b)) => a == b,
            (Self::List(a), Self::List(b)) => {
                a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.is_same_as(b))
            }
            (Self::Object(a), Self::Object(b)) if a.len() == b.len() => {
                let (Some(a), Some(b)) = (self.by_key(), other.by_key()) else {
                    return false;
                };
                a.keys().eq(b.keys()) && a.values().zip(b.values()).all(|(a, b)| a.is_same_as(b))
            }
            _ => false,
        }
    }

    /// The [members](Self::members) by their keys. `None` if a key occurs twice.
    pub(super) fn by_key(&self) -> Option<BTreeMap<&str, &Self>> {
        let mut map = BTreeMap::new();
        for (key, value) in self.members() {
            if map.insert(key.as_str(), value).is_some() {
                return None;
            }
        }
        Some(map)
    }
}

impl Serialize for Json {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => serializer.serialize_unit(),
            Self::Bool(value) => value.serialize(serializer),
            Self::Number(number) => RawValue::from_string(number.clone())
                .map_err(S::Error::custom)?
                .serialize(serializer),
            Self::Text(text) => text.serialize(serializer),
            Self::List(items) => items.serialize(serializer),
            Self::Object(members) => {
                serializer.collect_map(members.iter().map(|(key, value)| (key, value)))
            }
        }
    }
}

/// Whether `of_job` is how the agent or Buildkite's server spells the number that the agent printed as
/// `of_step`. A plugin gets a number as it is spelt, and the version `3.10` is not `3.1`.
fn is_same_number(of_job: &str, of_step: &str) -> bool {
    if of_job == of_step {
        return true;
    }
    // The server writes a float with an exponent if it is very large or small, as in `1.0e-05`.
    let Ok(value) = of_step.parse::<f64>() else {
        return false;
    };
    let is_small = value != 0.0 && value.abs() < 1e-4;
    if !is_small && !of_step.contains('e') {
        return false;
    }
    let shortest = format!("{value:e}");
    let Some((digits, exponent)) = shortest.split_once('e') else {
        return false;
    };
    let Ok(exponent) = exponent.parse::<i32>() else {
        return false;
    };
    let point = if digits.contains('.') { "" } else { ".0" };
    of_job == format!("{digits}{point}e{exponent:+03}")
        || of_job == format!("{digits}e{exponent:+03}")
}
