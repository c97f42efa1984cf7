//! Sees to it that a draft passes `validate --strict`.

use std::path::Path;

use buildkite_gate_report::policy_loader;
use jiff::Timestamp;

use super::terms::Rule;
use super::{Draft, write};
use crate::lint::{self, ADDS_NOTHING};

/// Drops each rule that the others cover, and has the rest accept their warnings, with a comment.
pub(super) fn settle(draft: &Draft, rules: &mut Vec<Rule>) {
    let mut found = by_rule(draft, rules);
    let idle = found
        .iter()
        .rev()
        .filter(|(_, code, _)| *code == ADDS_NOTHING);
    let count_before = rules.len();
    for &(index, ..) in idle {
        rules.remove(index);
    }
    if rules.len() < count_before {
        found = by_rule(draft, rules);
    }
    for (index, code, title) in found {
        if let Some(rule) = rules.get_mut(index) {
            rule.warnings.entry(code).or_insert(title);
        }
    }
}

/// Each warning about these rules, in order: the index of its rule, its code and its title.
fn by_rule(draft: &Draft, rules: &[Rule]) -> Vec<(usize, &'static str, String)> {
    let text = write::policy(draft, rules);
    let Ok(file) = policy_loader::parse(text.into_bytes(), Path::new("")) else {
        return Vec::new();
    };
    let mut found = Vec::new();
    for warning in lint::lint(&file, Timestamp::now()).warnings {
        let rules_so_far = file
            .policy
            .rules
            .partition_point(|rule| rule.span.start <= warning.span.start);
        if let (Some(index), Some(code)) = (rules_so_far.checked_sub(1), warning.code) {
            found.push((index, code, warning.title));
        }
    }
    found
}
