//! TOML to [`Policy`], finding every mistake in one run. A part that is wrong is reported and
//! skipped, and a policy with any error is never returned.

mod conditions;
mod groups;
mod parts;
mod reader;
mod rule;
mod settings;
mod syntax;
mod test;

use std::collections::HashSet;

use groups::Groups;
use reader::{Reader, Table, Value};
use toml::de::DeValue;

use super::diagnostic::Diagnostic;
use super::keys::{Key, SwitchKey, TopKey};
use super::pattern::Kind;
use super::problem::Problem;
use super::{Audit, Effect, Mode, Patterns, Policy, Rule, Switches};

/// The policy and its warnings, or else all that is wrong with it, in file order.
type Loaded = Result<(Policy, Vec<Diagnostic>), Vec<Diagnostic>>;

pub fn load(text: &str) -> Loaded {
    load_in_parts(text, parts::SIZE).map_or_else(|| load_whole(text), Ok)
}

pub fn load_whole(text: &str) -> Loaded {
    let top = syntax::parse(text)?;
    let mut loader = Loader::new(&top)?;
    let policy = loader.policy(&top);
    loader.finish(policy)
}

/// `None` unless it is certain to give what [`load_whole`] would.
pub fn load_in_parts(text: &str, size: usize) -> Option<(Policy, Vec<Diagnostic>)> {
    let (head, parts) = parts::split(text, size);
    let top = syntax::parse(head).ok().filter(|top| !parts::LISTS.iter().any(|key| top.contains_key(key.name())))?;
    let mut loader = Loader::new(&top).ok()?;
    let mut policy = loader.policy(&top);
    for (offset, part) in parts {
        loader.reader.offset = offset;
        let count = policy.rules.len();
        for (name, value) in &syntax::parse(part).ok()? {
            let key = TopKey::parse(name.get_ref()).filter(|key| parts::LISTS.contains(key))?;
            loader.list_of_tables(key, value, &mut policy);
        }
        in_file_order(&mut policy.rules[count..]);
    }
    loader.reader.offset = 0;
    loader.finish(policy).ok()
}

/// Patterns from outside a valid policy, read as a list in it would be, with its groups.
pub fn patterns(policy: &str, texts: &[String], kind: Kind) -> Result<Patterns, Vec<Diagnostic>> {
    let top = syntax::parse(policy)?;
    let mut reader = Reader::default();
    let mut groups = Groups::read(&mut reader, top.get(TopKey::Groups.name()));
    let values = texts.iter().map(|text| Value::new(0..0, DeValue::String(text.into())));
    let patterns = values.flat_map(|value| groups.patterns(&mut reader, &value, kind)).collect();
    if reader.error_count() == 0 { Ok(patterns) } else { Err(reader.finish()) }
}

pub fn audit_alone(text: &str) -> Audit {
    let audit = |top: Table| Some(settings::audit(&mut Reader::default(), top.get(TopKey::Audit.name())?));
    syntax::recover(text).and_then(audit).unwrap_or_default()
}

struct Loader<'t> {
    reader: Reader,
    groups: Groups<'t>,
    has_directory: bool,
    defaults: Switches,
    /// How many allow rules, and how many deny rules, have been read.
    counts: [usize; 2],
}

fn in_file_order(rules: &mut [Rule]) {
    rules.sort_unstable_by_key(|rule| rule.span.start);
}

fn check_version(reader: &mut Reader, top: &Table) -> Result<(), Vec<Diagnostic>> {
    let Some(value) = top.get(TopKey::Version.name()) else {
        reader.error(0..0, Problem::NoVersion);
        return Ok(());
    };
    match value.get_ref().as_integer().map(|number| i128::from_str_radix(number.as_str(), number.radix())) {
        Some(Ok(1)) => {}
        // Errors about the keys of a format that we do not know would only mislead.
        Some(Ok(2..)) => return Err(vec![Problem::NewerVersion.at(value.span())]),
        _ => reader.expected(value, "`version = 1`"),
    }
    Ok(())
}

impl<'t> Loader<'t> {
    fn new(top: &'t Table<'t>) -> Result<Self, Vec<Diagnostic>> {
        let mut reader = Reader::default();
        check_version(&mut reader, top)?;
        let groups = Groups::read(&mut reader, top.get(TopKey::Groups.name()));
        let has_directory = top.contains_key(TopKey::Directory.name());
        let mut loader = Self { reader, groups, has_directory, defaults: Switches::default(), counts: [0; 2] };
        loader.defaults = top.get(TopKey::Defaults.name()).map(|value| loader.defaults(value)).unwrap_or_default();
        Ok(loader)
    }

    fn policy(&mut self, top: &Table) -> Policy {
        let mut policy = Policy::default();
        for (key, value) in self.reader.entries::<TopKey>(top) {
            match key {
                TopKey::Version | TopKey::Groups | TopKey::Defaults => {}
                TopKey::Mode => {
                    let modes = [("enforce", Mode::Enforce), ("audit", Mode::Audit)];
                    policy.mode = self.reader.word(value, "mode", &modes).unwrap_or_default();
                }
                TopKey::Organization => policy.organization = self.organization(value),
                TopKey::Contact => policy.contact = self.reader.text(value),
                TopKey::Audit => policy.audit = settings::audit(&mut self.reader, value),
                TopKey::Directory => {
                    policy.directory = Some(settings::directory(&mut self.reader, value));
                    if !top.contains_key(TopKey::Organization.name()) {
                        self.reader.error(value.span(), Problem::NeedsOrganization);
                    }
                }
                TopKey::Allow | TopKey::Deny | TopKey::Test => self.list_of_tables(key, value, &mut policy),
            }
        }
        in_file_order(&mut policy.rules);
        policy
    }

    fn list_of_tables(&mut self, key: TopKey, value: &Value, policy: &mut Policy) {
        match key {
            TopKey::Allow => self.rules(value, Effect::Allow, self.defaults, &mut policy.rules),
            TopKey::Deny => self.rules(value, Effect::Deny, Switches::default(), &mut policy.rules),
            _ => test::tests(&mut self.reader, value, &mut policy.tests),
        }
    }

    fn finish(mut self, policy: Policy) -> Loaded {
        let mut names = HashSet::with_capacity(policy.rules.len());
        for rule in policy.rules.iter().filter(|rule| !names.insert(&rule.name)) {
            self.reader.error(rule.span.clone(), Problem::DuplicateName(rule.name.clone()));
        }
        self.groups.warn_of_unused(&mut self.reader);
        let diagnostics = self.reader.finish();
        if diagnostics.iter().any(Diagnostic::is_error) { Err(diagnostics) } else { Ok((policy, diagnostics)) }
    }

    fn defaults(&mut self, value: &Value) -> Switches {
        let mut switches = Switches::default();
        for (key, value) in self.reader.table_entries::<SwitchKey>(value) {
            self.switch(key, value, &mut switches);
        }
        switches
    }

    fn organization(&mut self, value: &Value) -> Option<String> {
        let slug = self.reader.name(value)?;
        if !super::has_only_slug_characters(&slug) {
            self.reader.error(value.span(), Problem::NotASlug(slug.clone()));
        }
        Some(slug.to_ascii_lowercase())
    }
}
