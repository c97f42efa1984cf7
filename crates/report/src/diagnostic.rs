//! An error or warning about a stretch of the policy, drawn as a compiler would.

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use buildkite_gate_core::policy::Span;

use crate::text;

/// How much of a long line is shown on each side of the mistake's start.
const CONTEXT: usize = 120;

/// The code of the warning about an empty list.
pub const EMPTY_LIST: &str = "empty-list";
/// The code of the warning about an unused group.
pub const UNUSED_GROUP: &str = "unused-group";

/// One mistake in a policy: where it is, what it is, and how to fix it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    /// The stable name of a kind of warning. An error, which keeps the policy from loading, has none.
    pub code: Option<&'static str>,
    /// Byte offsets into the policy's decoded text.
    pub span: Span,
    /// What is wrong, with no full stop. Text from the policy is already escaped.
    pub title: String,
    /// What to do about it, in the same form.
    pub fix: String,
}

impl Diagnostic {
    /// Whether it keeps the policy from loading.
    pub fn is_error(&self) -> bool {
        self.code.is_none()
    }

    /// The title, followed by any code in brackets.
    pub fn headline(&self) -> String {
        match self.code {
            Some(code) => format!("{} [{code}]", self.title),
            None => self.title.clone(),
        }
    }

    /// Draws it under the line of `source` where its span starts, and ends with a blank line.
    /// `file_name` has to be safe to print.
    pub fn render(&self, file_name: &str, source: &str, color: bool) -> String {
        let (before, after) = source.split_at(source.floor_char_boundary(self.span.start));
        let before = before.rsplit('\n').next().unwrap_or_default();
        let before = &before[before.floor_char_boundary(before.len().saturating_sub(CONTEXT))..];
        let after = after.split('\n').next().unwrap_or_default();
        let after = text::truncate(after, CONTEXT);
        let (marked, after) = after.split_at(after.floor_char_boundary(self.span.len()));
        let [before, marked, after] =
            [before, marked, after].map(|part| text::plain(&part.replace('\t', " ")));

        let snippet = Snippet::source(format!("{before}{marked}{after}"))
            .path(file_name)
            .line_start(line_of(source, self.span.start))
            .annotation(AnnotationKind::Primary.span(before.len()..before.len() + marked.len()));
        let level = if self.is_error() {
            Level::ERROR
        } else {
            Level::WARNING
        };
        let group = level
            .primary_title(self.headline())
            .element(snippet)
            .element(Level::HELP.message(&self.fix));
        let renderer = if color {
            Renderer::styled()
        } else {
            Renderer::plain()
        };
        renderer.render(&[group]) + "\n\n"
    }
}

/// Orders diagnostics by where they start. Those that start together keep their order.
pub fn sort(diagnostics: &mut [Diagnostic]) {
    diagnostics.sort_by_key(|diagnostic| diagnostic.span.start);
}

/// An index from a text's byte offsets to its line numbers.
pub struct Lines(Vec<usize>);

impl Lines {
    /// Indexes `source` in one pass.
    pub fn of(source: &str) -> Self {
        Self(
            source
                .match_indices('\n')
                .map(|(offset, _)| offset)
                .collect(),
        )
    }

    /// The line of a byte offset, counted from 1. An offset past the end is on the last line.
    pub fn at(&self, offset: usize) -> usize {
        1 + self.0.partition_point(|&newline| newline < offset)
    }
}

pub(crate) fn line_of(source: &str, offset: usize) -> usize {
    1 + text::truncate(source, offset).matches('\n').count()
}
