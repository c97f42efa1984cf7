//! Reads a policy from TOML.
//!
//! The loader finds every mistake in one run: it reports a part that is wrong, puts a placeholder
//! in its stead, and goes on. Placeholders never reach a decision, because a policy with any error
//! is not returned.

mod conditions;
mod groups;
mod lists;
mod parts;
mod reader;
mod rule;
mod safeguards;
mod settings;
mod size;
mod syntax;
mod test;

use std::collections::HashSet;

use lists::Lists;
use reader::{MAX_ERRORS, Reader, Table, Value};
pub use safeguards::UNLISTED_NAMES;
use toml::de::DeValue;

use super::keys::{Key, TopKey};
use super::pattern::PatternKind;
use super::{
    Audit, Effect, Mistake, Mode, Pattern, Places, Policy, Position, Problem, Rule, Switches,
};

/// A valid policy.
#[derive(Debug)]
pub struct Loaded {
    /// The policy.
    pub policy: Policy,
    /// What is valid in it but probably not meant, in the order of the file.
    pub warnings: Vec<Mistake>,
    /// They are empty, unless [`load_with_places`] read the policy.
    pub places: Places,
}

/// Reads a policy.
///
/// # Errors
///
/// If the policy is invalid, returns its errors and warnings in the order of the file.
pub fn load(text: &str) -> Result<Loaded, Vec<Mistake>> {
    read(text, Collect::Nothing)
}

/// As [`load`], and also notes how and where each part was written. That takes time and memory.
pub fn load_with_places(text: &str) -> Result<Loaded, Vec<Mistake>> {
    read(text, Collect::Places)
}

#[derive(Clone, Copy, PartialEq)]
enum Collect {
    Nothing,
    Places,
}

/// Why a policy could not be read in parts.
enum PartsError {
    /// Cutting the text into parts could change its meaning.
    CannotCut,
    /// The parts have these mistakes.
    Invalid(Vec<Mistake>),
}

/// Reads the text in parts, which needs little memory. If that fails, the plain way has the last word.
fn read(text: &str, collect: Collect) -> Result<Loaded, Vec<Mistake>> {
    match read_in_parts(text, parts::SIZE, collect) {
        Ok(loaded) => Ok(loaded),
        Err(PartsError::CannotCut) => read_whole(text, collect),
        Err(PartsError::Invalid(mistakes)) => {
            if size::check(text).is_err() || is_too_large(&mistakes) {
                // The plain way could only say that the policy is too large for it.
                return Err(mistakes);
            }
            read_whole(text, collect)
        }
    }
}

fn is_too_large(mistakes: &[Mistake]) -> bool {
    mistakes.iter().any(|mistake| {
        matches!(
            mistake.problem,
            Problem::TooManyPatterns | Problem::TooMuchMemory
        )
    })
}

/// The plain way of [`load`]. It is public so that tests can compare the two ways.
pub fn load_whole(text: &str) -> Result<Loaded, Vec<Mistake>> {
    read_whole(text, Collect::Nothing)
}

fn read_whole(text: &str, collect: Collect) -> Result<Loaded, Vec<Mistake>> {
    let top = syntax::parse(text)?;
    let mut loader = Loader::new(&top, collect)?;
    let policy = loader.top_level(&top);
    loader.finish(policy)
}

/// The fast way of [`load`], which reads rules and tests in parts of about `size` bytes.
///
/// Returns `None` if the policy is invalid, or if cutting it into parts could change its meaning.
pub fn load_in_parts(text: &str, size: usize) -> Option<Loaded> {
    read_in_parts(text, size, Collect::Nothing).ok()
}

fn read_in_parts(text: &str, size: usize, collect: Collect) -> Result<Loaded, PartsError> {
    let (head, parts) = parts::split(text, size);
    let Ok(top) = syntax::parse(head) else {
        return Err(PartsError::CannotCut);
    };
    if parts::LISTS.iter().any(|key| top.contains_key(key.name())) {
        return Err(PartsError::CannotCut);
    }
    let Ok(mut loader) = Loader::new(&top, collect) else {
        return Err(PartsError::CannotCut);
    };
    loader.reader.take_memory(text.len(), 0..0);
    let mut policy = loader.top_level(&top);

    for (offset, part) in parts {
        loader.reader.offset = offset;
        let rules_before = policy.rules.len();
        let table = match syntax::parse(part) {
            Ok(table) => table,
            Err(mistakes) => {
                for Mistake { problem, span } in mistakes {
                    loader.reader.error(span, problem);
                }
                Table::default()
            }
        };
        for (name, value) in &table {
            // Any other key, known or not, is not ignored: the whole text is then read the plain way.
            match TopKey::parse(name.get_ref()) {
                Some(TopKey::Allow) => loader.rules(value, Effect::Allow, &mut policy.rules),
                Some(TopKey::Deny) => loader.rules(value, Effect::Deny, &mut policy.rules),
                Some(TopKey::Test) => test::read_all(&mut loader.reader, value, &mut policy.tests),
                _ => return Err(PartsError::CannotCut),
            }
        }
        sort_by_place(&mut policy.rules[rules_before..]);
        if loader.reader.error_count() > MAX_ERRORS {
            break;
        }
    }
    loader.reader.offset = 0;
    loader.finish(policy).map_err(PartsError::Invalid)
}

/// Reads `texts` as a list in the valid `policy` would be read, so they can name its groups.
///
/// # Errors
///
/// Returns what is wrong with them.
pub fn load_patterns(
    policy: &str,
    texts: &[String],
    kind: PatternKind,
) -> Result<Vec<Pattern>, Vec<Mistake>> {
    let top = syntax::parse(policy)?;
    let mut reader = Reader::default();
    let mut lists = Lists::new(&mut reader, top.get(TopKey::Groups.name()));
    let mut patterns = Vec::new();
    for text in texts {
        let value = Value::new(0..0, DeValue::String(text.into()));
        patterns.extend(lists.patterns(&mut reader, &value, kind));
    }
    if reader.error_count() > 0 {
        return Err(reader.finish());
    }
    Ok(patterns)
}

/// As much of `[audit]` as can be read from an invalid policy, so that its failure can be recorded.
pub fn load_audit_alone(text: &str) -> Audit {
    let (head, parts) = parts::split(text, parts::SIZE);
    if let Some(audit) = audit_in(head) {
        return audit;
    }
    for (_, part) in parts {
        if part.contains(TopKey::Audit.name())
            && let Some(audit) = audit_in(part)
        {
            return audit;
        }
    }
    Audit::default()
}

fn audit_in(text: &str) -> Option<Audit> {
    let top = syntax::recover(text)?;
    let table = top.get(TopKey::Audit.name())?;
    Some(settings::audit(&mut Reader::default(), table))
}

/// What is needed to read a rule.
struct Loader<'t> {
    reader: Reader,
    lists: Lists<'t>,
    has_directory: bool,
    /// The switches of `[defaults]`.
    defaults: Switches,
    /// How many rules of each kind have been read, for those that have no name.
    allow_count: usize,
    deny_count: usize,
}

impl<'t> Loader<'t> {
    /// Reads the keys that rules depend on: `version`, `[groups]` and `[defaults]`.
    fn new(top: &'t Table<'t>, collect: Collect) -> Result<Self, Vec<Mistake>> {
        let mut reader = Reader::default();
        if collect == Collect::Places {
            reader.places = Some(Places::default());
        }
        check_version(&mut reader, top)?;
        let lists = Lists::new(&mut reader, top.get(TopKey::Groups.name()));
        let defaults = match top.get(TopKey::Defaults.name()) {
            Some(table) => settings::defaults(&mut reader, table),
            None => Switches::default(),
        };
        let has_directory = top.contains_key(TopKey::Directory.name());
        Ok(Self {
            reader,
            lists,
            has_directory,
            defaults,
            allow_count: 0,
            deny_count: 0,
        })
    }

    /// Reads every other key of the top level.
    fn top_level(&mut self, top: &Table) -> Policy {
        let mut policy = Policy::default();
        for (key, value) in self.reader.entries::<TopKey>(top) {
            let reader = &mut self.reader;
            match key {
                TopKey::Version | TopKey::Groups | TopKey::Defaults => {}
                TopKey::Mode => policy.mode = settings::mode(reader, value),
                TopKey::AuditQueues => {
                    self.begin_list(key.name(), Position::Granting);
                    policy.audit_queues =
                        self.lists
                            .patterns(&mut self.reader, value, PatternKind::Queue);
                }
                TopKey::Organization => {
                    policy.organization = settings::organization(reader, value);
                    reader.note(value.span(), |places, span| places.organization = span);
                }
                TopKey::Contact => policy.contact = reader.optional_text(value),
                TopKey::Audit => policy.audit = settings::audit(reader, value),
                TopKey::Directory => {
                    policy.directory = Some(settings::directory(reader, value));
                    if !top.contains_key(TopKey::Organization.name()) {
                        reader.error(value.span(), Problem::NeedsOrganization);
                    }
                }
                TopKey::Test => test::read_all(reader, value, &mut policy.tests),
                TopKey::Allow => self.rules(value, Effect::Allow, &mut policy.rules),
                TopKey::Deny => self.rules(value, Effect::Deny, &mut policy.rules),
            }
        }
        sort_by_place(&mut policy.rules);
        policy
    }

    /// Makes the checks that need the whole policy, and returns it only if it has no error.
    fn finish(mut self, mut policy: Policy) -> Result<Loaded, Vec<Mistake>> {
        policy.rules.shrink_to_fit();
        let mut names = HashSet::with_capacity(policy.rules.len());
        for rule in &policy.rules {
            let is_new = names.insert(&rule.name);
            if !is_new {
                self.reader
                    .error(rule.span.clone(), Problem::DuplicateName(rule.name.clone()));
            }
        }
        policy.trials = policy
            .rules
            .extract_if(.., |rule| rule.mode == Mode::Audit)
            .collect();
        self.lists.warn_of_unused_groups(&mut self.reader);

        let is_valid = self.reader.error_count() == 0;
        let places = self.reader.places.take();
        let mistakes = self.reader.finish();
        if is_valid {
            Ok(Loaded {
                policy,
                warnings: mistakes,
                places: places.unwrap_or_default(),
            })
        } else {
            Err(mistakes)
        }
    }
}

/// TOML gives all allow rules and then all deny rules. This restores the order of the file.
fn sort_by_place(rules: &mut [Rule]) {
    rules.sort_unstable_by_key(|rule| rule.span.start);
}

/// Fails at once for a newer format, since errors about its keys would only mislead.
fn check_version(reader: &mut Reader, top: &Table) -> Result<(), Vec<Mistake>> {
    let Some(value) = top.get(TopKey::Version.name()) else {
        reader.error(0..0, Problem::NoVersion);
        return Ok(());
    };
    let integer = value.get_ref().as_integer();
    match integer.map(|digits| i128::from_str_radix(digits.as_str(), digits.radix())) {
        Some(Ok(1)) => {}
        Some(Ok(2..)) => return Err(vec![Problem::NewerVersion.at(value.span())]),
        _ => reader.wrong_type(value, "`version = 1`"),
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn problems(rules: &str) -> Vec<Problem> {
        let mistakes = load(&format!("version = 1\n{rules}")).unwrap_err();
        mistakes
            .into_iter()
            .map(|mistake| mistake.problem)
            .collect()
    }

    #[test]
    fn every_mistake_is_found_in_one_run() {
        let found = problems("[[allow]]\nqueues = ''\n[[deny]]\n");
        assert_eq!(
            found,
            [
                Problem::NobodyNamed,
                Problem::EmptyPattern,
                Problem::NoCondition
            ]
        );
    }

    #[test]
    fn an_unknown_key_is_never_ignored() {
        for table in [
            "",
            "[audit]",
            "[defaults]",
            "[[deny]]",
            "[[deny]]\n[deny.unless]",
            "[[test]]",
        ] {
            let found = problems(&format!("{table}\ntypo = 1"));
            assert!(
                matches!(found[..], [Problem::UnknownKey(..)]),
                "{table}: {found:?}"
            );
        }
    }

    #[test]
    fn groups_are_expanded_and_may_not_contain_themselves() {
        let text =
            "version = 1\ngroups = { a = ['x', '@b'], b = 'y' }\n[[deny]]\nteams = ['@a', '@b']";
        let policy = load(text).unwrap().policy;
        let teams = &policy.rules[0].creator().unwrap().teams;
        assert_eq!(
            teams.iter().map(Pattern::text).collect::<Vec<_>>(),
            ["x", "y"]
        );
        assert_eq!(
            problems("groups.a = '@a'"),
            [Problem::CircularGroup("a".into())]
        );
    }
}
