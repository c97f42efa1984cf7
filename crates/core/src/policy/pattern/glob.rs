//! Globs with more than `*` in them, which may need an automaton.

use std::sync::OnceLock;

use globset::GlobBuilder;
use regex_automata::hybrid::dfa::DFA;
use regex_automata::nfa::thompson;
use regex_automata::util::syntax;

use super::outline::Outline;
use super::token::{Token, tokenize, tokenize_with_text};
use crate::policy::Problem;

/// Whether a pattern tells upper from lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LetterCase {
    /// It does.
    Sensitive,
    /// It does not, for ASCII letters.
    Ignored,
}

/// Deeper braces than this can exceed the limits of the regular expression's parser.
const MAX_BRACE_DEPTH: usize = 32;
/// The most memory that the states of one automaton may take, in bytes.
const MAX_AUTOMATON_BYTES: usize = 32 << 20;

pub struct FullGlob {
    /// What `globset` makes of the glob.
    pub regex: String,
    pub outline: Outline,
    dfa: OnceLock<Option<Box<DFA>>>,
}

impl FullGlob {
    /// Checks the glob's syntax, but does not compile it.
    pub fn parse(text: &str, case: LetterCase) -> Result<Self, Problem> {
        let plain = without_double_stars(text);
        let regex = regex(&plain, case)?;
        check_tokens(&tokenize(text))?;
        Ok(Self {
            regex,
            outline: Outline::of(&plain),
            dfa: OnceLock::new(),
        })
    }

    /// A glob that is given as an anchored `regex` over bytes, which matches no more than `stars` does.
    pub fn of_regex(regex: String, stars: &str) -> Self {
        Self {
            regex,
            outline: Outline {
                alternatives: vec![stars.to_owned()],
                is_exact: false,
            },
            dfa: OnceLock::new(),
        }
    }

    /// The automaton for [`Self::regex`], compiled on first use.
    ///
    /// The matcher of `globset` cannot be stopped, whereas this one is run a byte at a time.
    pub fn dfa(&self) -> Option<&DFA> {
        self.dfa
            .get_or_init(|| compile(&self.regex).map(Box::new))
            .as_deref()
    }
}

pub fn regex(text: &str, case: LetterCase) -> Result<String, Problem> {
    let glob = GlobBuilder::new(text)
        .case_insensitive(case == LetterCase::Ignored)
        .backslash_escape(true)
        .empty_alternates(true)
        .build()
        .map_err(|error| Problem::MalformedGlob(error.kind().to_string()))?;
    Ok(glob.regex().to_owned())
}

/// Writes `**` as what it means: `*`, except that `**/` can match nothing where a segment starts.
///
/// `globset` has further cases of its own. It takes `**/` alone for any text, for one.
fn without_double_stars(glob: &str) -> String {
    use Token::{Escaped, Open, Or, Plain, Star};
    if !glob.contains("**") {
        return glob.to_owned();
    }
    let mut plain = String::with_capacity(glob.len());
    let mut previous = Plain('/');
    let mut rest = &tokenize_with_text(glob)[..];
    while let [(token, text), after_one @ ..] = rest {
        let starts_segment = matches!(previous, Plain('/') | Escaped('/') | Open | Or);
        if starts_segment && let [(Star, _), (Star, _), (Plain('/'), _), after_three @ ..] = rest {
            plain += "{,*/}";
            previous = Plain('/');
            rest = after_three;
            continue;
        }
        let repeats_star = previous == Star && *token == Star;
        if !repeats_star {
            plain += text;
        }
        previous = *token;
        rest = after_one;
    }
    plain
}

/// Refuses what `globset` accepts, but could not match or compile.
fn check_tokens(tokens: &[Token]) -> Result<(), Problem> {
    let mut depth = 0_usize;
    for token in tokens {
        match token {
            Token::WideClass => return Err(Problem::WideClass),
            Token::Open if depth == MAX_BRACE_DEPTH => {
                return Err(Problem::BracesTooDeep(MAX_BRACE_DEPTH));
            }
            Token::Open => depth += 1,
            Token::Close => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Ok(())
}

/// Compiles with the settings that `globset` uses.
fn compile(regex: &str) -> Option<DFA> {
    // Clearing a full cache would renumber its states, so a full cache is an error instead.
    let config = DFA::config()
        .cache_capacity(MAX_AUTOMATON_BYTES)
        .minimum_cache_clear_count(Some(0));
    DFA::builder()
        .configure(config)
        .syntax(syntax::Config::new().utf8(false).dot_matches_new_line(true))
        .thompson(thompson::Config::new().utf8(false))
        .build(regex)
        .ok()
}
