//! Keeps the agent to the commit that is checked, and the job from the variables that it may not have.
//!
//! The [plan](crate::plan) says what is to be done. This only does it.

mod stale_hook;

use anyhow::Result;
use buildkite_gate_core::job::var;

use crate::agent::settings::{CLONE_FLAGS, Settings};

/// What a hook changes for a job that it admits.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Preparation {
    /// What the agent is to fetch. It has no quote in it.
    pub refspec: Option<String>,
    /// Whether to add `--no-checkout` to the agent's flags for `git clone`.
    pub adds_clone_flag: bool,
    pub stale_hook: StaleHook,
    /// The variables to empty. Each name is an identifier.
    pub emptied: Vec<String>,
}

/// What to do about a `pre-exit` hook that an earlier job left in the checkout's folder.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum StaleHook {
    #[default]
    Leave,
    Remove,
    /// Also look again when the host's script ends, since that may choose another folder.
    RemoveNowAndAtEnd,
    /// Also commit the removal, since the checkout might not bring the job's own hook back.
    RemoveAndCommit,
}

impl Preparation {
    /// Changes the checkout's folder, and returns the shell commands that the hook's script has to run.
    ///
    /// # Errors
    ///
    /// Fails if an earlier job's `pre-exit` hook cannot be removed.
    pub(crate) fn carry_out(&self, settings: &Settings) -> Result<String> {
        if self.stale_hook != StaleHook::Leave
            && let Some(folder) = settings.checkout_folder()
        {
            stale_hook::remove(&folder)?;
            if self.stale_hook == StaleHook::RemoveAndCommit {
                stale_hook::commit_removal(&folder);
            }
        }

        let mut commands = String::new();
        if let Some(refspec) = &self.refspec {
            commands += &format!("export {}='{refspec}'\n", var::REFSPEC);
        }
        if self.adds_clone_flag {
            commands += &format!("export {CLONE_FLAGS}=\"${{{CLONE_FLAGS}-}} --no-checkout\"\n");
        }
        if self.stale_hook == StaleHook::RemoveNowAndAtEnd {
            commands += stale_hook::AT_END_OF_HOOK;
        }
        for name in &self.emptied {
            // `unset` would not do: the agent gives each later process the job's value again.
            commands += &format!("export {name}=''\n");
        }
        Ok(commands)
    }
}
