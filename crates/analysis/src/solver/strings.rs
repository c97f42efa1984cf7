//! Finds a string that is in some languages and not in others: among readable samples first, and
//! then by walking the languages' automata side by side, which is exact.

use std::collections::{HashMap, HashSet, VecDeque};

use regex_automata::hybrid::LazyStateID;
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::nfa::thompson;
use regex_automata::util::{start, syntax};
use regex_automata::{Anchored, MatchKind};

use super::atom::Subject;
use super::language::Language;
use super::{Budget, Undecided};

const MAX_AUTOMATON_BYTES: usize = 16 << 20;
const MAX_STATES: usize = 200_000;
/// Past this many, automata are dropped and built again as needed.
const MAX_KEPT: usize = 2000;

/// A language, and whether the string has to be in it or not.
#[derive(Clone, Copy)]
pub(crate) struct Test<'a> {
    pub language: Language<'a>,
    pub wanted: bool,
}

/// How a search for a string ended.
pub(crate) enum Found {
    /// It passes every test.
    Value(String),
    /// The places of some tests that no string passes together.
    Conflict(Vec<usize>),
}

pub(crate) struct Strings<'a> {
    automata: Vec<Automaton>,
    places: HashMap<Key<'a>, usize>,
    budget: Budget,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Key<'a> {
    Domain(Subject<'a>),
    Impossible(Subject<'a>),
    Language(Language<'a>),
}

struct Automaton {
    dfa: DFA,
    cache: Cache,
    start: LazyStateID,
}

/// The place of an automaton, and whether it has to accept the string or not.
#[derive(Clone, Copy)]
struct Walker {
    place: usize,
    wanted: bool,
}

/// One byte of a string that a walk has reached.
struct Step {
    /// The place of the step before it, unless it is the first.
    previous: Option<usize>,
    byte: u8,
}

impl<'a> Test<'a> {
    pub(crate) fn new(language: Language<'a>, wanted: bool) -> Self {
        Self { language, wanted }
    }

    pub(crate) fn passes(self, value: &str) -> bool {
        self.language.holds(value) == self.wanted
    }
}

impl<'a> Strings<'a> {
    pub(crate) fn new(budget: Budget) -> Self {
        Self {
            automata: Vec::new(),
            places: HashMap::new(),
            budget,
        }
    }

    /// For languages that do not live as long as these.
    pub(crate) fn apart<'b>(&self) -> Strings<'b> {
        Strings::new(self.budget.clone())
    }

    /// Whether any value of `subject` passes all of `tests`.
    pub(crate) fn exists(
        &mut self,
        subject: Subject<'a>,
        tests: &[Test<'a>],
    ) -> Result<bool, Undecided> {
        Ok(matches!(self.find(subject, tests)?, Found::Value(_)))
    }

    /// Looks for a value of `subject` that passes all of `tests`, the most readable first.
    pub(crate) fn find(
        &mut self,
        subject: Subject<'a>,
        tests: &[Test<'a>],
    ) -> Result<Found, Undecided> {
        if self.automata.len() > MAX_KEPT {
            *self = self.apart();
        }
        if let Some(value) = self.among_usual_values(subject, tests)? {
            return Ok(Found::Value(value.to_owned()));
        }
        if let Some(found) = self.among_samples(subject, tests)? {
            return Ok(found);
        }
        self.by_walking(subject, tests)
    }

    fn among_usual_values(
        &self,
        subject: Subject<'a>,
        tests: &[Test<'a>],
    ) -> Result<Option<&'a str>, Undecided> {
        for value in subject.usual() {
            if self.place_of_failing_test(tests, value)?.is_none() {
                return Ok(Some(value));
            }
        }
        let may_be_empty =
            subject.is_single() && ![Subject::PIPELINE, Subject::Queue].contains(&subject);
        if may_be_empty && self.place_of_failing_test(tests, "")?.is_none() {
            return Ok(Some(""));
        }
        Ok(None)
    }

    /// Tries the samples of each language that is wanted. `None` if that settles nothing.
    fn among_samples(
        &mut self,
        subject: Subject<'a>,
        tests: &[Test<'a>],
    ) -> Result<Option<Found>, Undecided> {
        for (place, test) in tests.iter().enumerate() {
            if !test.wanted {
                continue;
            }
            let language = test.language;
            let mut conflict = vec![place];
            // If the samples are all of the language, and each fails some test, no string passes.
            let mut is_exhaustive = language.is_finite();
            for sample in language.samples() {
                match self.place_of_failing_test(tests, &sample)? {
                    None if self.is_possible(subject, &sample)? => {
                        return Ok(Some(Found::Value(sample)));
                    }
                    // The sample stands for its other spellings only if they fail alike.
                    Some(other)
                        if tests[other].language.ignores_case() || !language.ignores_case() =>
                    {
                        conflict.push(other)
                    }
                    _ => is_exhaustive = false,
                }
            }
            if is_exhaustive {
                return Ok(Some(Found::Conflict(conflict)));
            }
        }
        Ok(None)
    }

    /// Each test makes a walk longer, so one joins only once a string has failed it.
    fn by_walking(&mut self, subject: Subject<'a>, tests: &[Test<'a>]) -> Result<Found, Undecided> {
        let mut active = Vec::new();
        if let Some(first_wanted) = tests.iter().position(|test| test.wanted) {
            active.push(first_wanted);
        }
        while let Some(value) = self.walk(subject, active.iter().map(|&place| tests[place]))? {
            match self.place_of_failing_test(tests, &value)? {
                None => return Ok(Found::Value(value)),
                Some(place) if active.contains(&place) => return Err(Undecided::Entangled),
                Some(place) => active.push(place),
            }
        }
        Ok(Found::Conflict(active))
    }

    /// The first of `tests` that `value` fails, or `None` if it passes them all.
    fn place_of_failing_test(
        &self,
        tests: &[Test<'a>],
        value: &str,
    ) -> Result<Option<usize>, Undecided> {
        let cost = tests.iter().map(|test| test.language.size()).sum();
        self.budget.spend(cost)?;
        Ok(tests.iter().position(|test| !test.passes(value)))
    }

    fn is_possible(&mut self, subject: Subject<'a>, value: &str) -> Result<bool, Undecided> {
        for Walker { place, wanted } in self.possible_values(subject)? {
            let automaton = &mut self.automata[place];
            let end = value
                .bytes()
                .try_fold(automaton.start, |state, byte| automaton.next(state, byte))?;
            if automaton.accepts(end)? != wanted {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The walkers that together let through only the values that a job can have.
    fn possible_values(&mut self, subject: Subject<'a>) -> Result<Vec<Walker>, Undecided> {
        let mut walkers = vec![Walker {
            place: self.place(Key::Domain(subject))?,
            wanted: true,
        }];
        if subject.impossible_values().is_some() {
            walkers.push(Walker {
                place: self.place(Key::Impossible(subject))?,
                wanted: false,
            });
        }
        Ok(walkers)
    }

    /// The shortest string that passes, other than the empty one.
    fn walk(
        &mut self,
        subject: Subject<'a>,
        tests: impl Iterator<Item = Test<'a>>,
    ) -> Result<Option<String>, Undecided> {
        let mut walkers = self.possible_values(subject)?;
        for Test { language, wanted } in tests {
            walkers.push(Walker {
                place: self.place(Key::Language(language))?,
                wanted: wanted != language.is_negated(),
            });
        }
        let alphabet = self.alphabet(&walkers);
        let start: Vec<_> = walkers
            .iter()
            .map(|walker| self.automata[walker.place].start)
            .collect();
        let mut steps: Vec<Step> = Vec::new();
        let mut pending = VecDeque::from([(None, start)]);
        let mut seen = HashSet::new();

        while let Some((last, states)) = pending.pop_front() {
            self.budget.spend(alphabet.len() * walkers.len() / 4 + 1)?;
            'bytes: for &byte in &alphabet {
                let mut next = Vec::with_capacity(states.len());
                for (&Walker { place, wanted }, &state) in walkers.iter().zip(&states) {
                    let state = self.automata[place].next(state, byte)?;
                    if wanted && state.is_dead() {
                        continue 'bytes;
                    }
                    next.push(state);
                }
                if seen.contains(&next) {
                    continue;
                }
                steps.push(Step {
                    previous: last,
                    byte,
                });
                let mut passes = true;
                for (&Walker { place, wanted }, &state) in walkers.iter().zip(&next) {
                    passes &= self.automata[place].accepts(state)? == wanted;
                }
                if passes {
                    return Ok(Some(string_to_last(&steps)));
                }
                if steps.len() > MAX_STATES {
                    return Err(Undecided::TooManyStates);
                }
                seen.insert(next.clone());
                pending.push_back((Some(steps.len() - 1), next));
            }
        }
        Ok(None)
    }

    /// One byte of each kind that the automata can tell apart, the most readable first.
    fn alphabet(&self, walkers: &[Walker]) -> Vec<u8> {
        let bytes = (b'a'..=b'z')
            .chain(b'0'..=b'9')
            .chain(*b"-_.")
            .chain(b'!'..=b'~')
            .chain((0..=u8::MAX).rev());
        let mut alphabet = Vec::new();
        let mut seen = HashSet::new();
        for byte in bytes {
            let kind: Vec<u8> = walkers
                .iter()
                .map(|walker| self.automata[walker.place].dfa.byte_classes().get(byte))
                .collect();
            if seen.insert(kind) {
                alphabet.push(byte);
            }
        }
        alphabet
    }

    fn place(&mut self, key: Key<'a>) -> Result<usize, Undecided> {
        if let Some(&place) = self.places.get(&key) {
            return Ok(place);
        }
        let regex = match key {
            Key::Domain(subject) => subject.domain(),
            Key::Impossible(subject) => subject.impossible_values().unwrap_or_default(),
            Key::Language(language) => language.regex().ok_or(Undecided::TooManyStates)?,
        };
        self.budget.spend(200 + regex.len())?;
        let exceptions = match key {
            Key::Language(language) => language.exceptions(),
            Key::Domain(_) | Key::Impossible(_) => None,
        };
        self.automata
            .push(Automaton::new(regex, exceptions).ok_or(Undecided::TooManyStates)?);
        self.places.insert(key, self.automata.len() - 1);
        Ok(self.automata.len() - 1)
    }
}

/// The string that leads to the last of `steps`.
fn string_to_last(steps: &[Step]) -> String {
    let backwards = std::iter::successors(steps.last(), |step| steps.get(step.previous?));
    let mut bytes: Vec<u8> = backwards.map(|step| step.byte).collect();
    bytes.reverse();
    String::from_utf8_lossy(&bytes).into_owned()
}

impl Automaton {
    /// Accepts what `regex` matches and `exceptions` does not.
    fn new(regex: String, exceptions: Option<String>) -> Option<Self> {
        let whole = [regex]
            .into_iter()
            .chain(exceptions)
            .map(|regex| format!("(?:{regex})$"));
        // Clearing a full cache would renumber the states that a walk holds, so it is an error instead.
        let config = DFA::config()
            .match_kind(MatchKind::All)
            .cache_capacity(MAX_AUTOMATON_BYTES)
            .minimum_cache_clear_count(Some(0));
        let dfa = DFA::builder()
            .configure(config)
            .syntax(syntax::Config::new().utf8(false))
            .thompson(
                thompson::Config::new()
                    .utf8(false)
                    .nfa_size_limit(Some(MAX_AUTOMATON_BYTES)),
            )
            .build_many(&Vec::from_iter(whole))
            .ok()?;
        let mut cache = dfa.create_cache();
        let start = dfa
            .start_state(&mut cache, &start::Config::new().anchored(Anchored::Yes))
            .ok()?;
        Some(Self { dfa, cache, start })
    }

    fn next(&mut self, state: LazyStateID, byte: u8) -> Result<LazyStateID, Undecided> {
        self.dfa
            .next_state(&mut self.cache, state, byte)
            .map_err(|_| Undecided::TooManyStates)
    }

    fn accepts(&mut self, state: LazyStateID) -> Result<bool, Undecided> {
        let (dfa, cache) = (&self.dfa, &mut self.cache);
        let end = dfa
            .next_eoi_state(cache, state)
            .map_err(|_| Undecided::TooManyStates)?;
        Ok(end.is_match()
            && dfa.match_len(cache, end) == 1
            && dfa.match_pattern(cache, end, 0).as_usize() == 0)
    }
}
