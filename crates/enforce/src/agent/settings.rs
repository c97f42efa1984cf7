//! The agent's settings for this job, as its hooks have left them so far.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::env;
use std::ffi::OsString;
use std::path::PathBuf;

use super::clone_flags::CloneFlags;

/// The variable with the agent's flags for `git clone`.
pub(crate) const CLONE_FLAGS: &str = "BUILDKITE_GIT_CLONE_FLAGS";

/// A copy of this process's variables. In `pre-bootstrap` they are the agent's own, and in the later
/// hooks the job's.
#[derive(Clone, Default)]
pub(crate) struct Settings(BTreeMap<OsString, OsString>);

impl Settings {
    pub(crate) fn of_process() -> Self {
        Self(env::vars_os().collect())
    }

    #[cfg(test)]
    pub(crate) fn set(&mut self, name: &str, value: &str) {
        self.0.insert(name.into(), value.into());
    }

    /// The variable's value as it is, if it is set.
    pub(crate) fn get(&self, name: &str) -> Option<&OsString> {
        self.0.get(&OsString::from(name))
    }

    /// The variable's value. It is empty if the variable is not set, which the agent treats alike.
    /// Bytes that are not UTF-8 become U+FFFD, as in the agent's file of the job.
    pub(crate) fn value(&self, name: &str) -> Cow<'_, str> {
        match self.get(name) {
            Some(value) => value.to_string_lossy(),
            None => Cow::Borrowed(""),
        }
    }

    pub(crate) fn clone_flags(&self) -> CloneFlags {
        CloneFlags::parse(&self.value(CLONE_FLAGS))
    }

    /// The agent's `hooks-path`. The agent sets this, whatever the job asks for.
    pub(crate) fn hooks_folder(&self) -> Option<PathBuf> {
        self.get("BUILDKITE_HOOKS_PATH").map(PathBuf::from)
    }

    /// The folder that the agent will check out into. `pre-bootstrap` is not told.
    pub(crate) fn checkout_folder(&self) -> Option<PathBuf> {
        let folder = PathBuf::from(self.get("BUILDKITE_BUILD_CHECKOUT_PATH")?);
        folder.is_absolute().then_some(folder)
    }

    /// Whether this process of the agent checks out, and so runs the `pre-checkout` hook. A container
    /// that only runs the command does not.
    pub(crate) fn has_checkout_phase(&self) -> bool {
        let phases = self.value("BUILDKITE_BOOTSTRAP_PHASES");
        phases.is_empty() || phases.split(',').any(|name| name.trim() == "checkout")
    }

    /// Whether the agent takes git's flags from a hook.
    pub(crate) fn hooks_can_set_flags(&self) -> bool {
        self.value("BUILDKITE_CHECKOUT_OVERRIDE_MODE") != "strict"
    }

    /// Whether the agent runs the hooks of the job's repository.
    pub(crate) fn runs_repository_hooks(&self) -> bool {
        self.value("BUILDKITE_LOCAL_HOOKS_ENABLED") != "false"
            && !matches!(&*self.value("BUILDKITE_NO_LOCAL_HOOKS"), "true" | "1")
    }

    /// Whether the agent's `git checkout` writes every file anew that is missing.
    pub(crate) fn forces_checkout(&self) -> bool {
        self.value("BUILDKITE_GIT_CHECKOUT_FLAGS")
            .split_whitespace()
            .any(|flag| matches!(flag, "-f" | "--force"))
    }

    /// With this option of the shell, the agent's wrapper cannot write down what a hook has exported.
    pub(crate) fn has_noclobber(&self) -> bool {
        self.value("SHELLOPTS").contains("noclobber")
    }

    /// How often the agent tries a checkout, if it says so.
    pub(crate) fn checkout_attempts(&self) -> Option<u32> {
        let attempts = self.value("BUILDKITE_CHECKOUT_ATTEMPTS").parse().ok()?;
        (attempts > 0).then_some(attempts)
    }
}
