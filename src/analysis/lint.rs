//! Rules that have no effect, as shown by the solver.

use jiff::Timestamp;

use super::solver::{Answer, Placed, Solver, Undecided, WORK_LIMIT, placed};
use crate::policy::diagnostic::Diagnostic;
use crate::policy::problem::Warning;
use crate::policy::{Effect, Policy};
use crate::report::rule_names;

/// The warnings, and why some rules could not be examined, if any could not.
pub fn idle_rules(policy: &Policy, now: Timestamp) -> (Vec<Diagnostic>, Option<Undecided>) {
    let mut solver = Solver::new(now, WORK_LIMIT / 5);
    let (mut warnings, mut undecided) = (Vec::new(), None);
    for effect in [Effect::Allow, Effect::Deny] {
        let denies = if effect == Effect::Allow { placed(policy, Effect::Deny) } else { Vec::new() };
        let mut rules = placed(policy, effect);
        // From the last, and an idle rule covers no other: of two that are alike, one has to stay.
        for place in (0..rules.len()).rev() {
            let rule = rules.remove(place);
            match examine(&mut solver, rule, &rules, &denies) {
                Ok(Some(warning)) => warnings.push(warning.at(rule.rule.span.clone())),
                Err(Undecided::WorkLimit) => return (warnings, Some(Undecided::WorkLimit)),
                other => {
                    undecided = undecided.or(other.err());
                    rules.insert(place, rule);
                }
            }
        }
    }
    (warnings, undecided)
}

/// A deny rule for jobs that nothing allows is not idle: it guards against a later allow rule.
fn examine<'a>(
    solver: &mut Solver<'a>,
    rule: Placed<'a>,
    peers: &[Placed<'a>],
    denies: &[Placed<'a>],
) -> Result<Option<Warning>, Undecided> {
    let Answer::Impossible(cover) = solver.find(&[rule], &[denies, peers].concat())? else { return Ok(None) };
    let (mut cover, warning): (_, fn(String) -> Warning) = match solver.find(&[rule], denies)? {
        Answer::Impossible(denies) => (denies, Warning::Cancelled),
        Answer::Found(_) => (cover, Warning::AddsNothing),
    };
    for place in (0..cover.len()).rev() {
        let spared = cover.remove(place);
        if solver.find(&[rule], &cover)?.example().is_some() {
            cover.insert(place, spared);
        }
    }
    let rules: Vec<_> = cover.iter().map(|placed| placed.rule).collect();
    Ok(Some(if rules.is_empty() { Warning::NeverMatches } else { warning(rule_names(&rules)) }))
}
