//! The variables that a rule which verifies lets a build add, in `env_only` and `env`.

use super::Pattern;
use super::pattern::{LetterCase, Matcher, WorkLimit};
use crate::job::{settings, var};

/// Stands for any name of Buildkite's that nobody has thought of.
const UNHEARD_OF: &str = "BUILDKITE_UNHEARD_OF_0";

/// What one rule lists.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Listed {
    /// The patterns of `env_only`, and the names in `env`.
    pub names: Vec<Pattern>,
    /// Those of them that match some of the names `BUILDKITE_*`, at most, and not just any.
    specific: Vec<Pattern>,
    /// Each name in `env`, with the values that it may have.
    values: Vec<(String, Vec<Pattern>)>,
    /// Whether a step without a key may be given any. It takes `env_only` to spell the key's variable
    /// out. `env` is no such consent, since it is there to narrow a rule to one step.
    pub frees_key: bool,
}

impl Listed {
    pub(super) fn new(env_only: Vec<Pattern>, values: Vec<(String, Vec<Pattern>)>) -> Self {
        let frees_key = spells_out(&env_only, var::STEP_KEY);
        let mut names = env_only;
        for (name, _) in &values {
            names.push(Pattern::literal(name, LetterCase::Sensitive));
        }
        let mut specific = names.clone();
        specific.retain(|pattern| !pattern.matches(UNHEARD_OF));
        Self {
            names,
            specific,
            values,
            frees_key,
        }
    }

    /// Whether the rule lists the variable `name`.
    ///
    /// One of the agent's settings is listed only by its exact name. A pattern that matches any
    /// name `BUILDKITE_*` lists none of them, since it does not show that its author meant this one.
    pub fn has(&self, name: &str, matcher: &mut Matcher) -> Result<bool, WorkLimit> {
        if settings::is_setting(name) {
            Ok(self.has_exactly(name))
        } else if name.starts_with(settings::PREFIX) {
            matcher.any(&self.specific, name)
        } else {
            matcher.any(&self.names, name)
        }
    }

    /// Whether the rule spells this name out.
    pub fn has_exactly(&self, name: &str) -> bool {
        spells_out(&self.names, name)
    }

    /// Whether `env` spells out this very value of the variable `name`, so that it was reviewed with
    /// the policy.
    pub fn pins(&self, name: &str, value: &str) -> bool {
        self.values.iter().any(|(pinned, patterns)| {
            pinned == name && patterns.iter().any(|pattern| pattern.spells_out(value))
        })
    }

    /// The names of the agent's settings that it lists.
    pub(super) fn settings(&self) -> Vec<Pattern> {
        let mut settings = self.names.clone();
        settings.retain(|pattern| pattern.is_literal() && settings::is_setting(pattern.text()));
        settings
    }
}

fn spells_out(patterns: &[Pattern], name: &str) -> bool {
    let mut patterns = patterns.iter();
    patterns.any(|pattern| pattern.is_literal() && pattern.text() == name)
}
