//! The outline of a glob, which settles most matches without an automaton.
//!
//! An outline is a few texts with no wildcard but `*`. Together they match everything that the glob
//! does, so a value that fits none of them cannot match. The outline of `{a,b}?` is `a*` and `b*`.
//!
//! Without outlines, every distinct glob would be compiled for every job. A policy with a glob such as
//! `web-{a,b}` in each rule would cost four times as much, and reach the work limit at 2,500 rules.

use super::braces::spell_out;
use super::token::{Token, tokenize_with_text};

const MAX_ALTERNATIVES: usize = 32;

pub struct Outline {
    pub alternatives: Vec<String>,
    /// Whether it matches nothing but what the glob does, so that fitting it is enough.
    pub is_exact: bool,
}

impl Outline {
    /// The outline of a well-formed `glob`.
    pub fn of(glob: &str) -> Self {
        let mut tokens = tokenize_with_text(glob);
        let mut is_exact = true;
        for (token, text) in &mut tokens {
            match token {
                // These become a `*`, which matches more than they do.
                Token::OneByte | Token::WideClass | Token::Escaped('*') => {
                    *text = "*";
                    is_exact = false;
                }
                Token::Escaped(_) => *text = text.strip_prefix('\\').unwrap_or(text),
                _ => {}
            }
        }
        // `[:alpha:]` has rules of its own, which are left to the automaton.
        if !glob.contains("[:")
            && let Some(alternatives) = spell_out(&tokens, MAX_ALTERNATIVES)
        {
            return Self {
                alternatives,
                is_exact,
            };
        }
        let first_wildcard = glob.find(['*', '?', '[', '{', '\\']);
        let plain_start = &glob[..first_wildcard.unwrap_or(glob.len())];
        Self {
            alternatives: vec![format!("{plain_start}*")],
            is_exact: false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outline_is_exact_only_for_braces_and_stars() {
        for (glob, alternatives, is_exact) in [
            ("a{,-{b,c*}}", "a a-b a-c*", true),
            ("{a,b}?", "a* b*", false),
            (r"a\*", "a*", false),
            (&"{a,b}".repeat(6), "*", false),
        ] {
            let outline = Outline::of(glob);
            assert_eq!(
                (outline.alternatives.join(" "), outline.is_exact),
                (alternatives.to_owned(), is_exact)
            );
        }
    }
}
