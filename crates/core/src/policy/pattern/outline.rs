//! The outline of a glob, which settles most matches without an automaton.
//!
//! An outline is a few texts with no wildcard but `*`. Together they match everything that the glob
//! does, so a value that fits none of them cannot match. The outline of `{a,b}?` is `a*` and `b*`.

use super::token::Token;

const MOST_ALTERNATIVES: usize = 32;

pub struct Outline {
    pub alternatives: Vec<String>,
    /// Whether it matches nothing but what the glob does, so that fitting it is enough.
    pub is_exact: bool,
}

impl Outline {
    /// The outline of a well-formed `glob`, which consists of these `tokens`.
    pub fn of(glob: &str, tokens: &[Token]) -> Self {
        // `**` and `[:alpha:]` have rules of their own, which are left to the automaton.
        let is_simple = !glob.contains("**") && !glob.contains("[:");
        if is_simple && let Some(alternatives) = spell_out(&mut tokens.iter().copied()) {
            // These become a `*` in the outline, which matches more than they do.
            let is_widened = |token: &Token| matches!(token, Token::OneByte | Token::Escaped('*'));
            return Self {
                alternatives,
                is_exact: !tokens.iter().any(is_widened),
            };
        }
        let plain_start = glob
            .split(['*', '?', '[', '{', '\\'])
            .next()
            .unwrap_or_default();
        Self {
            alternatives: vec![format!("{plain_start}*")],
            is_exact: false,
        }
    }
}

/// Spells out the alternatives up to the next unmatched `}`. Returns `None` if they are too many.
fn spell_out(tokens: &mut impl Iterator<Item = Token>) -> Option<Vec<String>> {
    // `finished` has the alternatives before the last `,`, and `current` those since.
    let mut finished = Vec::new();
    let mut current = vec![String::new()];
    while let Some(token) = tokens.next() {
        match token {
            Token::Plain(c) | Token::Escaped(c) => push_to_each(&mut current, c),
            Token::Star | Token::OneByte | Token::WideClass => push_to_each(&mut current, '*'),
            Token::Open => current = every_pair(&current, &spell_out(tokens)?),
            Token::Or => {
                finished.append(&mut current);
                current.push(String::new());
            }
            Token::Close => break,
        }
        if finished.len() + current.len() > MOST_ALTERNATIVES {
            return None;
        }
    }
    finished.append(&mut current);
    Some(finished)
}

fn push_to_each(texts: &mut [String], c: char) {
    for text in texts {
        text.push(c);
    }
}

/// Each of `starts` followed by each of `ends`.
fn every_pair(starts: &[String], ends: &[String]) -> Vec<String> {
    let mut pairs = Vec::new();
    for start in starts {
        pairs.extend(ends.iter().map(|end| format!("{start}{end}")));
    }
    pairs
}

#[cfg(test)]
mod tests {
    use super::super::token::tokenize;
    use super::*;

    #[test]
    fn an_outline_is_exact_only_for_braces_and_stars() {
        for (glob, alternatives, is_exact) in [
            ("a{,-{b,c*}}", "a a-b a-c*", true),
            ("{a,b}?", "a* b*", false),
            (r"a\*", "a*", false),
            ("a/**/b", "a/*", false),
            (&"{a,b}".repeat(6), "*", false),
        ] {
            let outline = Outline::of(glob, &tokenize(glob));
            assert_eq!(
                (outline.alternatives.join(" "), outline.is_exact),
                (alternatives.to_owned(), is_exact)
            );
        }
    }
}
