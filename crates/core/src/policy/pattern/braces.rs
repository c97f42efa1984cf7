//! Spells out the alternatives of a glob, so that each can be read as an address of its own.

use super::token::{Token, tokenize_with_text};

/// Spells out `glob`: `{a,b}c` gives `ac` and `bc`. Wildcards and escapes stay as they are written.
///
/// Returns `None` if that gives more than `most` texts, or if the braces do not pair up.
pub fn spell_out_braces(glob: &str, most: usize) -> Option<Vec<String>> {
    spell_out(&tokenize_with_text(glob), most)
}

/// The same for a glob's tokens, each with the text that is to stand for it.
pub fn spell_out(tokens: &[(Token, &str)], most: usize) -> Option<Vec<String>> {
    // For each open brace: the texts before it, and its alternatives up to the last comma.
    let mut open_braces: Vec<(Vec<String>, Vec<String>)> = Vec::new();
    let mut current = vec![String::new()];
    let start_anew = |current: &mut Vec<String>| std::mem::replace(current, vec![String::new()]);
    for (token, text) in tokens {
        match token {
            Token::Open => open_braces.push((start_anew(&mut current), Vec::new())),
            Token::Or => {
                let (_, alternatives) = open_braces.last_mut()?;
                alternatives.extend(start_anew(&mut current));
                if alternatives.len() > most {
                    return None;
                }
            }
            Token::Close => {
                let (before, mut alternatives) = open_braces.pop()?;
                alternatives.append(&mut current);
                if before.len() * alternatives.len() > most {
                    return None;
                }
                current = every_pair(&before, &alternatives);
            }
            _ => current.iter_mut().for_each(|start| start.push_str(text)),
        }
    }
    open_braces.is_empty().then_some(current)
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
    use super::*;

    #[test]
    fn nested_and_neighbouring_braces_multiply() {
        let texts = spell_out_braces(r"{a,b{,[,]}}{\,,*}", 6).unwrap();
        assert_eq!(texts, [r"a\,", "a*", r"b\,", "b*", r"b[,]\,", "b[,]*"]);
        for glob in ["{a,b}{a,b}{a,b}", "{a", "a}"] {
            assert_eq!(spell_out_braces(glob, 6), None);
        }
    }
}
