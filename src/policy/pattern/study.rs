//! What analysis needs to know of a pattern. The hook uses none of it.

use super::{Case, Form, Pattern, build};

impl Pattern {
    /// A regex over bytes, without anchors, that matches what the pattern does. Unlike the
    /// pattern, it may match the empty string. Only `None` if globset changes its ways.
    pub fn regex(&self) -> Option<String> {
        let glob = match &self.form {
            Form::Literal => return Some(literal_regex(&self.text, self.case)),
            Form::Stars => build(&self.text, self.case).ok()?,
            Form::Glob(lazy) => lazy.glob.clone(),
        };
        Some(group(glob.regex().split_once('^')?.1.strip_suffix('$')?, self.case))
    }

    /// Values that the pattern is likely to match, with `filler` for each wildcard.
    pub fn samples(&self, filler: &str) -> Vec<String> {
        match &self.form {
            Form::Literal => vec![self.text.to_string()],
            Form::Stars => vec![self.text.replace('*', filler)],
            Form::Glob(lazy) => lazy.outline.alternatives.iter().map(|text| text.replace('*', filler)).collect(),
        }
    }

    pub fn case(&self) -> Case {
        self.case
    }
}

pub fn literal_regex(text: &str, case: Case) -> String {
    group(&text.bytes().map(|byte| format!("\\x{byte:02x}")).collect::<String>(), case)
}

fn group(regex: &str, case: Case) -> String {
    format!("(?s{}-u:{regex})", if case == Case::Ignored { "i" } else { "" })
}
