//! Values for each subject that make the atoms hold as a model says.

use std::collections::BTreeMap;

use buildkite_gate_core::job::var;
use buildkite_gate_core::policy::pattern::LetterCase;

use super::atom::{Atom, Subject};
use super::language::Language;
use super::strings::{Found, Strings, Test};
use super::{Model, Undecided};

pub(crate) type Values<'a> = BTreeMap<Subject<'a>, Vec<String>>;

/// How the choice of values for a model ended.
pub(crate) enum Chosen<'a> {
    Values(Values<'a>),
    /// The part of the model that no job can fit.
    Conflict(Model<'a>),
}

pub(crate) fn choose<'a>(
    model: &Model<'a>,
    strings: &mut Strings<'a>,
) -> Result<Chosen<'a>, Undecided> {
    let mut tests: BTreeMap<Subject, Vec<Test>> = BTreeMap::new();
    for &(atom, truth) in model {
        if let Atom::Is(subject, language) = atom {
            tests
                .entry(subject)
                .or_default()
                .push(Test::new(language, truth));
        }
    }
    // An unknown fact has no value, and every test of it fails.
    for (subject, unknown) in [
        (Subject::Queue, Atom::QueueUnknown),
        (Subject::Repository, Atom::RepositoryUnknown),
    ] {
        if model.contains(&(unknown, true)) {
            tests.remove(&subject);
        }
    }

    let mut values = Values::new();
    for (&subject, tests) in &tests {
        let found = values.entry(subject).or_default();
        for needs in needs(subject, tests) {
            if found
                .iter()
                .any(|value| needs.iter().all(|test| test.passes(value)))
            {
                continue;
            }
            match strings.find(subject, &needs)? {
                Found::Value(value) => found.push(value),
                Found::Conflict(places) => {
                    let mut conflict = Model::new();
                    for place in places {
                        let Test { language, wanted } = needs[place];
                        conflict.push((Atom::Is(subject, language), wanted));
                    }
                    if subject == Subject::Queue {
                        conflict.push((Atom::QueueUnknown, false));
                    }
                    return Ok(Chosen::Conflict(conflict));
                }
            }
        }
    }
    // The branch is in two pairs, so settling the second can upset the first.
    for pair in PAIRS.iter().chain(&PAIRS) {
        if let Some(conflict) = pair.settle(model, &tests, &mut values, strings)? {
            return Ok(Chosen::Conflict(conflict));
        }
    }
    Ok(Chosen::Values(values))
}

/// A single value has to pass every test. Of several, each need be in only one language that is
/// wanted, but none may be in a language that is not.
fn needs<'a>(subject: Subject, tests: &[Test<'a>]) -> Vec<Vec<Test<'a>>> {
    if subject.is_single() {
        return vec![tests.to_vec()];
    }
    let unwanted = tests.iter().copied().filter(|test| !test.wanted);
    tests
        .iter()
        .filter(|test| test.wanted)
        .map(|&wanted| [wanted].into_iter().chain(unwanted.clone()).collect())
        .collect()
}

/// Two values that the gate compares with each other.
struct Pair {
    are_equal: Atom<'static>,
    subjects: [Subject<'static>; 2],
    case: LetterCase,
}

const PAIRS: [Pair; 4] = [
    // Only an origin that is another repository has a value, so these two are never made the same.
    Pair {
        are_equal: Atom::OwnRepository,
        subjects: [Subject::Repository, Subject::Origin],
        case: LetterCase::Sensitive,
    },
    Pair {
        are_equal: Atom::OwnApproval,
        subjects: [
            Subject::Variable(var::CREATOR_EMAIL),
            Subject::Variable(var::APPROVER_EMAIL),
        ],
        case: LetterCase::Ignored,
    },
    Pair {
        are_equal: Atom::OnDefaultBranch,
        subjects: [
            Subject::Variable(var::BRANCH),
            Subject::Variable(var::DEFAULT_BRANCH),
        ],
        case: LetterCase::Sensitive,
    },
    Pair {
        are_equal: Atom::BranchIsTag,
        subjects: [Subject::Variable(var::TAG), Subject::Variable(var::BRANCH)],
        case: LetterCase::Sensitive,
    },
];

impl Pair {
    /// Makes the two values the same, or different, if the model says which.
    ///
    /// If that cannot be done, returns the part of the model that no job can fit.
    fn settle<'a>(
        &self,
        model: &Model<'a>,
        tests: &BTreeMap<Subject<'a>, Vec<Test<'a>>>,
        values: &mut Values<'a>,
        strings: &mut Strings<'a>,
    ) -> Result<Option<Model<'a>>, Undecided> {
        let Some(&(_, are_equal)) = model.iter().find(|(atom, _)| *atom == self.are_equal) else {
            return Ok(None);
        };
        let [first, second] = self.subjects.map(|subject| value_of(subject, values));
        if second.is_empty() || Language::Word(&first, self.case).holds(&second) == are_equal {
            return Ok(None);
        }
        let groups = self.subjects.map(|subject| equal_to(subject, model));
        if are_equal {
            let group = &groups[0];
            let wanted = tests_of(group, tests);
            if let Found::Value(value) = strings.find(self.subjects[0], &wanted)? {
                assign(group, &value, values);
                return Ok(None);
            }
            // Two spellings of one email might pass where one does not.
            if self.case == LetterCase::Ignored
                && !wanted.iter().all(|test| test.language.ignores_case())
            {
                return Err(Undecided::Entangled);
            }
        } else {
            for (subject, group) in self.subjects.into_iter().zip(&groups) {
                let mut wanted: Vec<Test> = tests_of(group, tests);
                wanted.push(Test::new(Language::Word(&first, self.case), false));
                if let Found::Value(value) = strings.apart().find(subject, &wanted)? {
                    assign(group, &value, values);
                    return Ok(None);
                }
            }
        }
        Ok(Some(statements_about(&groups.concat(), model)))
    }
}

fn value_of<'a>(subject: Subject<'a>, values: &Values<'a>) -> String {
    match values.get(&subject).map(Vec::as_slice) {
        Some([value, ..]) => value.clone(),
        _ => String::new(),
    }
}

/// `subject`, and the subjects that the model makes equal to it.
fn equal_to<'a>(subject: Subject<'a>, model: &Model<'a>) -> Vec<Subject<'a>> {
    let mut group = vec![subject];
    // Twice, to follow a chain such as tag, branch, default branch in either direction.
    for pair in PAIRS.iter().chain(&PAIRS) {
        let touches_group = pair.subjects.iter().any(|one| group.contains(one));
        if touches_group && model.contains(&(pair.are_equal, true)) {
            group.extend(pair.subjects);
        }
    }
    group.sort();
    group.dedup();
    group
}

fn tests_of<'a>(
    group: &[Subject<'a>],
    tests: &BTreeMap<Subject<'a>, Vec<Test<'a>>>,
) -> Vec<Test<'a>> {
    let lists = group.iter().filter_map(|subject| tests.get(subject));
    lists.flatten().copied().collect()
}

fn assign<'a>(group: &[Subject<'a>], value: &str, values: &mut Values<'a>) {
    for &subject in group {
        values.insert(subject, vec![value.to_owned()]);
    }
}

/// The part of the model that tests these subjects, or compares two of them.
fn statements_about<'a>(subjects: &[Subject<'a>], model: &Model<'a>) -> Model<'a> {
    let mut statements = model.clone();
    statements.retain(|(atom, _)| match atom {
        Atom::Is(subject, _) => subjects.contains(subject),
        _ => PAIRS.iter().any(|pair| {
            pair.are_equal == *atom && pair.subjects.iter().all(|one| subjects.contains(one))
        }),
    });
    statements
}
