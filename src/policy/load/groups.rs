//! `[groups]`, and the pattern lists that use them. A group's size is counted before it is
//! expanded, so one that grows exponentially is refused at once.

use std::collections::{BTreeMap, BTreeSet};

use super::reader::{MOST_ERRORS, Reader, Value, items};
use crate::policy::pattern::Kind;
use crate::policy::problem::{Problem, Warning};
use crate::policy::{Pattern, PluginPattern, RepositoryPattern, Span};
use crate::text::nearest;

const DEEPEST_NESTING: usize = 32;
pub const MOST_PATTERNS: usize = 1_000_000;

#[derive(Default)]
pub struct Groups<'t> {
    numbers: BTreeMap<&'t str, usize>,
    groups: Vec<Group<'t>>,
    pattern_count: usize,
    patterns: Parsed<Pattern>,
    repositories: Parsed<RepositoryPattern>,
    plugins: Parsed<PluginPattern>,
}

/// Each group's own entries, parsed once for each kind of list.
type Parsed<T> = BTreeMap<(usize, Kind), Vec<T>>;
type Parse<T> = fn(&str, Kind) -> Result<T, Problem>;

#[derive(Default)]
struct Group<'t> {
    name: &'t str,
    span: Span,
    entries: Vec<(&'t str, Span)>,
    subgroups: Vec<(usize, Span)>,
    measure: Measure,
    used: bool,
}

#[derive(Clone, Copy, Default)]
enum Measure {
    #[default]
    Pending,
    UnderWay,
    Done {
        size: usize,
        depth: usize,
    },
}

impl<'t> Groups<'t> {
    pub fn read(reader: &mut Reader, value: Option<&'t Value<'t>>) -> Self {
        let mut this = Self::default();
        let Some(table) = value.and_then(|value| reader.table(value)) else { return this };
        this.numbers = table.keys().map(|name| name.get_ref().as_ref()).zip(0..).collect();
        for (name, list) in table {
            let mut group = Group { name: name.get_ref(), span: name.span(), ..Group::default() };
            for item in items(list) {
                let Some(text) = reader.string(item) else { continue };
                match text.trim().strip_prefix('@') {
                    Some(name) => group.subgroups.extend(this.find(reader, name, item).zip(Some(item.span()))),
                    None => group.entries.push((text, item.span())),
                }
            }
            this.groups.push(group);
        }
        for number in 0..this.groups.len() {
            this.measure(reader, number, 1);
        }
        this
    }

    fn find(&self, reader: &mut Reader, name: &str, item: &Value) -> Option<usize> {
        let number = self.numbers.get(name).copied();
        if number.is_none() && reader.error_count() <= MOST_ERRORS {
            let nearest = nearest(name, self.numbers.keys().copied().take(1000)).map(str::to_owned);
            reader.error(item.span(), Problem::UnknownGroup { name: name.to_owned(), nearest });
        }
        number
    }

    /// A group's size and depth. Drops each reference that is circular, too deep or to nothing,
    /// so that expanding always ends.
    fn measure(&mut self, reader: &mut Reader, number: usize, level: usize) -> (usize, usize) {
        if let Measure::Done { size, depth } = self.groups[number].measure {
            return (size, depth);
        }
        self.groups[number].measure = Measure::UnderWay;
        let (mut size, mut depth) = (self.groups[number].entries.len(), 1);
        for (inner, span) in std::mem::take(&mut self.groups[number].subgroups) {
            self.groups[inner].used = true;
            if matches!(self.groups[inner].measure, Measure::UnderWay) {
                reader.error(span, Problem::CircularGroup(self.groups[inner].name.to_owned()));
                continue;
            }
            let measured = (level < DEEPEST_NESTING).then(|| self.measure(reader, inner, level + 1));
            let Some((inner_size, inner_depth)) = measured.filter(|&(_, depth)| depth < DEEPEST_NESTING) else {
                reader.error(span, Problem::GroupsTooDeep(DEEPEST_NESTING));
                continue;
            };
            size = size.saturating_add(inner_size);
            depth = depth.max(inner_depth + 1);
            if inner_size > 0 {
                self.groups[number].subgroups.push((inner, span));
            }
        }
        self.groups[number].measure = Measure::Done { size, depth };
        (size, depth)
    }

    pub fn warn_of_unused(&self, reader: &mut Reader) {
        for group in self.groups.iter().filter(|group| !group.used) {
            reader.warn(group.span.clone(), Warning::UnusedGroup(group.name.to_owned()));
        }
    }

    pub fn patterns(&mut self, reader: &mut Reader, list: &Value, kind: Kind) -> Vec<Pattern> {
        let mut parsed = std::mem::take(&mut self.patterns);
        let patterns = self.expand(reader, list, kind, Pattern::parse, &mut parsed);
        self.patterns = parsed;
        patterns
    }

    pub fn repositories(&mut self, reader: &mut Reader, list: &Value) -> Vec<RepositoryPattern> {
        let mut parsed = std::mem::take(&mut self.repositories);
        let patterns =
            self.expand(reader, list, Kind::Repository, |text, _| RepositoryPattern::parse(text), &mut parsed);
        self.repositories = parsed;
        patterns
    }

    pub fn plugins(&mut self, reader: &mut Reader, list: &Value) -> Vec<PluginPattern> {
        let mut parsed = std::mem::take(&mut self.plugins);
        let patterns = self.expand(reader, list, Kind::Plugin, |text, _| PluginPattern::parse(text), &mut parsed);
        self.plugins = parsed;
        patterns
    }

    fn expand<T: Clone>(
        &mut self,
        reader: &mut Reader,
        list: &Value,
        kind: Kind,
        parse: Parse<T>,
        parsed: &mut Parsed<T>,
    ) -> Vec<T> {
        let parse = |reader: &mut Reader, text: &str, span: Span| {
            parse(text, kind).map_err(|problem| reader.error(span, problem)).ok()
        };
        let mut patterns = Vec::with_capacity(items(list).len());
        let mut seen = BTreeSet::new();
        for item in items(list) {
            let Some(text) = reader.string(item) else { continue };
            let Some(name) = text.trim().strip_prefix('@') else {
                if self.count(reader, 1, item) {
                    patterns.extend(parse(reader, text, item.span()));
                }
                continue;
            };
            let Some(number) = self.find(reader, name, item) else { continue };
            self.groups[number].used = true;
            let (size, _) = self.measure(reader, number, 1);
            let mut pending = if self.count(reader, size, item) { vec![number] } else { Vec::new() };
            while let Some(number) = pending.pop() {
                if seen.insert(number) {
                    let group = &self.groups[number];
                    patterns.extend_from_slice(parsed.entry((number, kind)).or_insert_with(|| {
                        group.entries.iter().filter_map(|(text, span)| parse(reader, text, span.clone())).collect()
                    }));
                    pending.extend(group.subgroups.iter().rev().map(|subgroup| subgroup.0));
                }
            }
        }
        patterns
    }

    /// Whether the policy is still within the limit with this many more patterns.
    fn count(&mut self, reader: &mut Reader, more: usize, item: &Value) -> bool {
        let was_within = self.pattern_count <= MOST_PATTERNS;
        self.pattern_count = self.pattern_count.saturating_add(more);
        let is_within = self.pattern_count <= MOST_PATTERNS;
        if was_within && !is_within {
            reader.error(item.span(), Problem::TooManyPatterns);
        }
        is_within
    }
}
