//! The queue that a step, a group or a document names in its `agents`.

use super::json::Json;

/// Where a step is to run.
#[derive(Clone, PartialEq)]
pub(super) enum Queue {
    /// It names no queue, so it counts as a step for any.
    Any,
    Named(String),
    /// Its `agents` are in a form in which Buildkite might find a queue that the gate does not.
    Unreadable,
    /// Its `agents` use this variable, which the agent lacked.
    Lacking(String),
}

impl Queue {
    /// What `holder` itself says.
    pub(super) fn of(holder: &Json) -> Self {
        let mut names = Vec::new();
        for agents in [holder.get("agents"), holder.get("agent_query_rules")] {
            let Some(tags) = tags_of(agents) else {
                return Self::Unreadable;
            };
            for (tag, value) in tags {
                // These could be read as several tags, of which one is the queue.
                if tag.contains('=') || value.to_ascii_lowercase().contains("queue=") {
                    return Self::Unreadable;
                }
                if tag.trim().eq_ignore_ascii_case("queue") {
                    names.push(value.trim().to_owned());
                }
            }
        }
        names.dedup();
        match names.as_slice() {
            [] => Self::Any,
            [name] => Self::Named(name.clone()),
            _ => Self::Unreadable,
        }
    }

    /// This one, or the queue of what is `around` it if this one names none.
    pub(super) fn or(self, around: &Self) -> Self {
        match self {
            Self::Any => around.clone(),
            own => own,
        }
    }
}

/// Each tag and its value. `None` unless `agents` is a table of single values, or a list of `tag=value`.
fn tags_of(agents: &Json) -> Option<Vec<(String, String)>> {
    let mut tags = Vec::new();
    if let Json::Object(members) = agents {
        for (tag, value) in members {
            let is_about_queue = tag.to_ascii_lowercase().contains("queue");
            match value.to_text() {
                Some(text) => tags.push((tag.clone(), text)),
                None if is_about_queue && !value.is_null() => return None,
                None if is_about_queue && tag.contains('=') => return None,
                None => {}
            }
        }
        return Some(tags);
    }
    for rule in agents.items() {
        let text = rule.to_text()?;
        let (tag, value) = text.split_once('=')?;
        tags.push((tag.to_owned(), value.to_owned()));
    }
    Some(tags)
}
