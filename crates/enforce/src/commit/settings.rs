//! The agent's settings for this job's checkout, as its hooks have left them so far.

use std::env;
use std::path::PathBuf;

/// The variable with the agent's flags for `git clone`.
pub(super) const CLONE_FLAGS: &str = "BUILDKITE_GIT_CLONE_FLAGS";

/// The short flags of `git clone` that take a value, which ends a bundle such as `-vc KEY=VALUE`.
const SHORT_WITH_VALUE: [char; 5] = ['b', 'c', 'j', 'o', 'u'];

/// What the gate needs to know of the agent's flags for `git clone`.
#[derive(Debug, Default, PartialEq)]
pub struct CloneFlags {
    /// Each `--config`. They can hold credentials.
    pub config: Vec<String>,
    /// The last `--branch`.
    pub branch: Option<String>,
    /// Whether the clone leaves its folder empty.
    pub no_checkout: bool,
}

impl CloneFlags {
    pub(super) fn of_agent() -> Self {
        Self::parse(&variable(CLONE_FLAGS))
    }

    /// Reads the flags as git does.
    pub fn parse(text: &str) -> Self {
        let mut flags = Self::default();
        let mut words = shlex::split(text).into_iter().flatten();
        while let Some(word) = words.next() {
            if let Some(long) = word.strip_prefix("--") {
                match long.split_once('=') {
                    Some(("branch", value)) => flags.branch = Some(value.to_owned()),
                    Some(("config", value)) => flags.config.push(value.to_owned()),
                    None if long == "branch" => flags.branch = words.next(),
                    None if long == "config" => flags.config.extend(words.next()),
                    None if long == "checkout" => flags.no_checkout = false,
                    None if long == "no-checkout" => flags.no_checkout = true,
                    _ => {}
                }
            } else if let Some(bundle) = word.strip_prefix('-') {
                flags.read_short(bundle, &mut words);
            }
        }
        flags
    }

    fn read_short(&mut self, bundle: &str, words: &mut impl Iterator<Item = String>) {
        let mut letters = bundle.chars();
        while let Some(letter) = letters.next() {
            if letter == 'n' {
                self.no_checkout = true;
            }
            if SHORT_WITH_VALUE.contains(&letter) {
                let value = match letters.as_str() {
                    "" => words.next(),
                    rest => Some(rest.to_owned()),
                };
                match letter {
                    'b' => self.branch = value,
                    'c' => self.config.extend(value),
                    _ => {}
                }
                return;
            }
        }
    }
}

/// The variable's value. It is empty if the variable is not set, which the agent treats alike.
pub(super) fn variable(name: &str) -> String {
    env::var(name).unwrap_or_default()
}

/// The agent's `hooks-path`. The agent sets this, whatever the job asks for.
pub(super) fn hooks_folder() -> Option<PathBuf> {
    env::var_os("BUILDKITE_HOOKS_PATH").map(PathBuf::from)
}

/// The folder that the agent will check out into. `pre-bootstrap` is not told.
pub(super) fn checkout_folder() -> Option<PathBuf> {
    let folder = PathBuf::from(env::var_os("BUILDKITE_BUILD_CHECKOUT_PATH")?);
    folder.is_absolute().then_some(folder)
}

/// Whether this process of the agent has a checkout ahead of it. A container that only runs the
/// command has not, and nor has a `pre-command` hook that is a link to `environment`.
pub(super) fn is_before_checkout() -> bool {
    let is_in_checkout = match (env::current_dir(), checkout_folder()) {
        (Ok(current), Some(folder)) => folder
            .canonicalize()
            .is_ok_and(|real| current.starts_with(real)),
        _ => false,
    };
    has_checkout_phase() && !is_in_checkout
}

/// Whether this process of the agent runs the `pre-checkout` hook.
pub(super) fn has_checkout_phase() -> bool {
    let phases = variable("BUILDKITE_BOOTSTRAP_PHASES");
    phases.is_empty() || phases.split(',').any(|name| name.trim() == "checkout")
}

/// Whether the agent takes git's flags from a hook.
pub(super) fn hooks_can_set_flags() -> bool {
    variable("BUILDKITE_CHECKOUT_OVERRIDE_MODE") != "strict"
}

/// Whether the agent runs the hooks of the job's repository.
pub(super) fn runs_repository_hooks() -> bool {
    variable("BUILDKITE_LOCAL_HOOKS_ENABLED") != "false"
        && !matches!(variable("BUILDKITE_NO_LOCAL_HOOKS").as_str(), "true" | "1")
}

/// Whether the agent's `git checkout` writes every file anew that is missing.
pub(super) fn forces_checkout() -> bool {
    variable("BUILDKITE_GIT_CHECKOUT_FLAGS")
        .split_whitespace()
        .any(|flag| matches!(flag, "-f" | "--force"))
}

/// How often the agent tries a checkout, if it says so.
pub(super) fn checkout_attempts() -> Option<u32> {
    let attempts = variable("BUILDKITE_CHECKOUT_ATTEMPTS").parse().ok()?;
    (attempts > 0).then_some(attempts)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_of_a_flag_is_read() {
        let flags = CloneFlags::parse("-v -ca=1 -vc b=2 --config 'c=3 4' --config=d=5 -onew -b x");
        assert_eq!(flags.config, ["a=1", "b=2", "c=3 4", "d=5"]);
        assert_eq!(flags.branch.as_deref(), Some("x"));
        assert!(!flags.no_checkout);
        assert!(CloneFlags::parse("-vn").no_checkout);
        assert!(!CloneFlags::parse("--no-checkout --checkout").no_checkout);
        assert!(!CloneFlags::parse("--branch --no-checkout").no_checkout);
    }
}
