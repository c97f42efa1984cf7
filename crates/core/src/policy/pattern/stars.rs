//! Matches plain text, and patterns whose only wildcard is `*`, in time linear in the value.

use super::LetterCase;

#[inline(always)]
pub fn equal(a: &[u8], b: &[u8], case: LetterCase) -> bool {
    match case {
        LetterCase::Sensitive => a == b,
        LetterCase::Ignored => {
            // From the end, where names such as `team-1` and `team-2` differ.
            let mut pairs = a.iter().zip(b).rev();
            a.len() == b.len() && pairs.all(|(a, b)| a.eq_ignore_ascii_case(b))
        }
    }
}

/// Whether `pattern`, in which only `*` is special, matches all of `value`.
pub fn stars_match(pattern: &str, value: &str, case: LetterCase) -> bool {
    let first_star = pattern.bytes().position(|byte| byte == b'*');
    let last_star = pattern.bytes().rposition(|byte| byte == b'*');
    let (Some(first_star), Some(last_star)) = (first_star, last_star) else {
        return equal(pattern.as_bytes(), value.as_bytes(), case);
    };

    // The pattern is `start`, then `middle`, which is empty or starts with a star, then `*end`.
    let start = &pattern.as_bytes()[..first_star];
    let middle = &pattern[first_star..last_star];
    let end = &pattern.as_bytes()[last_star + 1..];
    if value.len() < start.len() + end.len() {
        return false;
    }
    let end_at = value.len() - end.len();
    if !equal(start, &value.as_bytes()[..start.len()], case)
        || !equal(end, &value.as_bytes()[end_at..], case)
    {
        return false;
    }
    if middle.is_empty() {
        return true;
    }
    match (value.get(start.len()..end_at), case) {
        (Some(inner), LetterCase::Sensitive) => parts_occur_in_order(middle, inner),
        (Some(inner), LetterCase::Ignored) => {
            parts_occur_in_order(&middle.to_ascii_lowercase(), &inner.to_ascii_lowercase())
        }
        (None, _) => false,
    }
}

/// Whether the texts between the stars of `pattern` occur in `value`, one after the other.
fn parts_occur_in_order(pattern: &str, value: &str) -> bool {
    let mut rest = value;
    for part in pattern.split('*') {
        match rest.split_once(part) {
            Some((_, after)) => rest = after,
            None => return false,
        }
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parts_of_a_pattern_may_not_overlap() {
        let matches = |pattern, value| stars_match(pattern, value, LetterCase::Sensitive);
        assert!(matches("ab*ba", "abba") && !matches("ab*ba", "aba"));
        assert!(matches("*a*a*", "a/\na") && !matches("*a*a*", "a"));
    }

    #[test]
    fn only_ascii_letters_are_folded() {
        assert!(stars_match("A*B*C", "abc", LetterCase::Ignored));
        assert!(!stars_match("É*", "é", LetterCase::Ignored));
    }
}
