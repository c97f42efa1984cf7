//! Lists of patterns, with their groups expanded, within one limit for the whole policy.

use std::collections::{BTreeMap, BTreeSet};

use super::groups::{self, GroupId, Groups};
use super::reader::{Reader, Value, items};
use crate::policy::pattern::PatternKind;
use crate::policy::{Pattern, PluginPattern, Problem, RepositoryPattern, Span};

pub const MOST_PATTERNS: usize = 1_000_000;

pub struct Lists<'t> {
    expander: Expander<'t>,
    patterns: ParsedGroups<Pattern>,
    repositories: ParsedGroups<RepositoryPattern>,
    plugins: ParsedGroups<PluginPattern>,
}

/// Each group's own entries, parsed once for each kind of list that uses the group.
type ParsedGroups<T> = BTreeMap<(GroupId, PatternKind), Vec<T>>;

struct Expander<'t> {
    groups: Groups<'t>,
    /// The patterns of all lists so far.
    pattern_count: usize,
}

impl<'t> Lists<'t> {
    /// `groups` is the table `[groups]`, if the policy has one.
    pub fn new(reader: &mut Reader, groups: Option<&'t Value<'t>>) -> Self {
        Self {
            expander: Expander {
                groups: Groups::read(reader, groups),
                pattern_count: 0,
            },
            patterns: BTreeMap::new(),
            repositories: BTreeMap::new(),
            plugins: BTreeMap::new(),
        }
    }

    pub fn patterns(
        &mut self,
        reader: &mut Reader,
        list: &Value,
        kind: PatternKind,
    ) -> Vec<Pattern> {
        let parse = |text: &str| Ok([Pattern::parse(text, kind)?]);
        self.expander
            .expand(reader, list, kind, parse, &mut self.patterns)
    }

    pub fn repositories(&mut self, reader: &mut Reader, list: &Value) -> Vec<RepositoryPattern> {
        let (kind, parse) = (PatternKind::Repository, RepositoryPattern::parse_item);
        self.expander
            .expand(reader, list, kind, parse, &mut self.repositories)
    }

    pub fn plugins(&mut self, reader: &mut Reader, list: &Value) -> Vec<PluginPattern> {
        let (kind, parse) = (PatternKind::Plugin, PluginPattern::parse_item);
        self.expander
            .expand(reader, list, kind, parse, &mut self.plugins)
    }

    pub fn warn_of_unused_groups(&self, reader: &mut Reader) {
        self.expander.groups.warn_of_unused(reader);
    }
}

impl Expander<'_> {
    /// Parses each item of `list`, and each entry of the groups that it refers to.
    fn expand<T: Clone, Parsed: IntoIterator<Item = T>>(
        &mut self,
        reader: &mut Reader,
        list: &Value,
        kind: PatternKind,
        parse: impl Fn(&str) -> Result<Parsed, Problem>,
        parsed_groups: &mut ParsedGroups<T>,
    ) -> Vec<T> {
        let mut patterns = Vec::with_capacity(items(list).len());
        let mut seen_groups = BTreeSet::new();
        for item in items(list) {
            let Some(text) = reader.string(item) else {
                continue;
            };
            let Some(name) = groups::reference(text) else {
                if self.make_room(reader, 1, item.span()) {
                    self.parse_into(&mut patterns, reader, &parse, text, item.span());
                }
                continue;
            };
            for id in self.groups_for(reader, name, item.span(), &mut seen_groups) {
                let parsed = parsed_groups.entry((id, kind)).or_insert_with(|| {
                    let mut parsed = Vec::new();
                    for (text, span) in self.groups.entries(id).to_vec() {
                        self.parse_into(&mut parsed, reader, &parse, text, span);
                    }
                    parsed
                });
                let spelt_out = parsed.len().saturating_sub(self.groups.entries(id).len());
                if self.make_room(reader, spelt_out, item.span()) {
                    patterns.extend_from_slice(parsed);
                }
            }
        }
        patterns
    }

    /// Parses one text, which has been counted as one pattern. Its braces may make it several.
    fn parse_into<T, Parsed: IntoIterator<Item = T>>(
        &mut self,
        patterns: &mut Vec<T>,
        reader: &mut Reader,
        parse: impl Fn(&str) -> Result<Parsed, Problem>,
        text: &str,
        span: Span,
    ) {
        if self.pattern_count > MOST_PATTERNS {
            return;
        }
        let count_with_one = patterns.len() + 1;
        match parse(text) {
            Ok(parsed) => patterns.extend(parsed),
            Err(problem) => return reader.error(span, problem),
        }
        self.make_room(reader, patterns.len().saturating_sub(count_with_one), span);
    }

    /// The groups whose entries the reference to `name` adds to a list. None after an error.
    fn groups_for(
        &mut self,
        reader: &mut Reader,
        name: &str,
        span: Span,
        seen: &mut BTreeSet<GroupId>,
    ) -> Vec<GroupId> {
        let Some(id) = self.groups.refer_to(reader, name, span.clone()) else {
            return Vec::new();
        };
        if !self.make_room(reader, self.groups.size(id), span) {
            return Vec::new();
        }
        self.groups.with_subgroups(id, seen)
    }

    /// Counts `more` patterns, and returns whether the policy is still within the limit. Going
    /// past the limit is an error.
    fn make_room(&mut self, reader: &mut Reader, more: usize, span: Span) -> bool {
        let was_within = self.pattern_count <= MOST_PATTERNS;
        self.pattern_count = self.pattern_count.saturating_add(more);
        let is_within = self.pattern_count <= MOST_PATTERNS;
        if was_within && !is_within {
            reader.error(span, Problem::TooManyPatterns);
        }
        is_within
    }
}
