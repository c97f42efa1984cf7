//! Finds a `checkout` hook, which the agent runs in place of git, and which need not heed a refspec.

use std::path::{Path, PathBuf};

use buildkite_gate_core::evidence::PinFailure;
use buildkite_gate_core::job::{Job, Plugin, plugin, var};
use percent_encoding::percent_decode_str;

use super::settings::Settings;

/// The `checkout` hook in `folder`, under either of the names that the agent looks for.
pub fn in_folder(folder: &Path) -> Option<PathBuf> {
    ["checkout", "checkout.ps1"]
        .into_iter()
        .map(|name| folder.join(name))
        .find(|path| path.is_file())
}

/// The hook that would check this job out, or the plugin that may have one. Call this only once the
/// agent has cloned the job's plugins.
pub(super) fn find(job: &Job, settings: &Settings) -> Option<PinFailure> {
    let mut folders = Vec::new();
    // The `?` is never taken: `Job::new` has refused any list that cannot be read.
    let references = plugin::references(job.variables.value(var::PLUGINS))?;
    for (reference, plugin) in references.iter().zip(&job.plugins) {
        // A vendored plugin comes with the checkout, too late to change it.
        if reference.starts_with('.') {
            continue;
        }
        match plugin
            .as_ref()
            .and_then(|plugin| hooks_of(reference, plugin, settings))
        {
            Some(folder) => folders.push(folder),
            None => {
                let name = plugin.as_ref().map_or("unknown", Plugin::name);
                return Some(PinFailure::PluginNotFound(name.to_owned()));
            }
        }
    }
    folders.extend(settings.hooks_folder());
    for folder in settings
        .value("BUILDKITE_ADDITIONAL_HOOKS_PATHS")
        .split(',')
    {
        if !folder.is_empty() {
            folders.push(folder.into());
        }
    }
    let hook = folders.iter().find_map(|folder| in_folder(folder))?;
    Some(PinFailure::CheckoutHook(hook.display().to_string()))
}

/// The folder of hooks in the agent's clone of a plugin, if it is there.
fn hooks_of(reference: &str, plugin: &Plugin, settings: &Settings) -> Option<PathBuf> {
    let folder = Path::new(settings.get("BUILDKITE_PLUGINS_PATH")?)
        .join(settings.get("BUILDKITE_AGENT_NAME")?)
        .join(place_of(reference, plugin.folder.len())?)
        .join("hooks");
    folder.is_dir().then_some(folder)
}

/// Where the agent puts a plugin whose folder has this length, among its clones.
fn place_of(reference: &str, folder_length: usize) -> Option<PathBuf> {
    let (address, version) = reference.split_once('#').unwrap_or((reference, ""));
    let after_scheme = address.rsplit("://").next()?;
    let location = percent_decode_str(after_scheme.rsplit('@').next()?)
        .decode_utf8()
        .ok()?;
    let words = [&*location, version]
        .into_iter()
        .flat_map(|text| text.split(|c: char| !c.is_ascii_alphanumeric()));
    let clone = Vec::from_iter(words.filter(|word| !word.is_empty())).join("-");

    let path = location
        .strip_suffix(".git")
        .unwrap_or(&location)
        .trim_end_matches('/');
    Some(Path::new(&clone).join(path.get(path.len().checked_sub(folder_length)?..)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plugin_lies_under_its_address_with_hyphens() {
        let place = place_of(
            "ssh://git@h.test:22/a/t%6Fols.git/Sub/dir#v1.0",
            "sub/dir".len(),
        );
        assert_eq!(
            place.unwrap(),
            Path::new("h-test-22-a-tools-git-Sub-dir-v1-0/Sub/dir")
        );
    }
}
