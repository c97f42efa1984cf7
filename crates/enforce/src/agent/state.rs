//! All that a check has to know of the host. It is read once, so that the plan need read nothing.

use std::env;
use std::path::Path;

use buildkite_gate_core::evidence::PinFailure;
use buildkite_gate_core::job::Job;

use super::hook_file::HookFile;
use super::settings::Settings;
use super::{checkout_hook, script, second_hook};
use crate::Phase;
use crate::input::Accept;

/// The host, as one hook finds it.
#[derive(Clone, Default)]
pub(crate) struct HostState {
    pub settings: Settings,
    /// Why the `pre-checkout` hook would not check the job, and what to run. That hook itself does not look.
    pub second_hook_fault: Option<String>,
    /// Whether the hook runs in the checkout's folder, as a `pre-command` does that is a link to `environment`.
    pub is_in_checkout: bool,

    // Only `pre-checkout` looks at the rest, since only by then has the agent cloned the job's plugins.
    /// Whether the `environment` hook runs the commands that the gate prints there.
    pub environment_has_line: bool,
    /// Whether the `pre-checkout` hook holds nothing but the gate's line.
    pub is_pre_checkout_only_gate: bool,
    /// The hook that checks out in the agent's place, or the plugin that may have one.
    pub checkout_hook: Option<PinFailure>,
}

impl HostState {
    /// `policy` and `queues` are as the hook's line names them.
    pub(crate) fn read(phase: Phase, policy: &Path, queues: &[String], job: &Job) -> Self {
        let mut state = Self {
            settings: Settings::of_process(),
            ..Self::default()
        };
        let settings = &state.settings;
        state.is_in_checkout = is_in_checkout(settings);
        if phase == Phase::PreCheckout {
            state.environment_has_line =
                hook(Phase::Environment, settings).is_some_and(|file| has_line(&file));
            state.is_pre_checkout_only_gate =
                hook(phase, settings).is_some_and(|file| file.is_only_gate());
            state.checkout_hook = checkout_hook::find(job, settings);
        } else if let Err(error) = second_hook::require(phase, policy, queues, settings) {
            state.second_hook_fault = Some(format!("{error:#}"));
        }
        state
    }
}

fn is_in_checkout(settings: &Settings) -> bool {
    let (Ok(current), Some(folder)) = (env::current_dir(), settings.checkout_folder()) else {
        return false;
    };
    folder
        .canonicalize()
        .is_ok_and(|real| current.starts_with(real))
}

fn hook(phase: Phase, settings: &Settings) -> Option<HookFile> {
    HookFile::read(&settings.hooks_folder()?, phase, Accept::Regular).ok()
}

fn has_line(environment: &HookFile) -> bool {
    match environment.script().and_then(script::first_line) {
        Some(line) => line.is_complete && line.phase() == Some(Phase::Environment),
        None => false,
    }
}
