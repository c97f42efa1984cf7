//! The lines of an explanation, and the word that stands before each.

use std::fmt;

use crate::text;

/// One line of an explanation.
pub(crate) type Line = (Label, String);

/// What a line of an explanation tells. Its `Display` is the word that stands before the line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Label {
    /// Who started the build.
    Creator,
    /// Who unblocked it.
    Approver,
    /// Its pipeline and queues.
    Job,
    /// The rule that came nearest to admitting it.
    Closest,
    /// One cause of the refusal.
    Why,
    /// Background to a cause.
    Note,
    /// A change that would get the job admitted.
    WouldWork,
    /// A rule's own `message`.
    Message,
    /// The policy's `contact`.
    Contact,
}

impl fmt::Display for Label {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Creator => "Creator",
            Self::Approver => "Approver",
            Self::Job => "Job",
            Self::Closest => "Closest",
            Self::Why => "Why",
            Self::Note => "Note",
            Self::WouldWork => "Would work",
            Self::Message => "Message",
            Self::Contact => "Contact",
        })
    }
}

pub(crate) fn free_text(label: Label, text: Option<&str>) -> Option<Line> {
    text.map(|text| {
        (
            label,
            text::plain(&text.split_whitespace().collect::<Vec<_>>().join(" ")),
        )
    })
}
