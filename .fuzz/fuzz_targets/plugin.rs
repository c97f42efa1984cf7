#![no_main]

use buildkite_gate::job::{Plugin, plugin};
use buildkite_gate::policy::PluginPattern;
use buildkite_gate::policy::pattern::Kind;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let _ = plugin::parse_list(text);
    let (plugin, pattern) = (Plugin::parse(text), PluginPattern::parse(text, Kind::Plugin));
    assert!(plugin.location.known() != Some("") && !plugin.version.contains(['#', '%']));
    // A deny rule that copies a job's plugin has to match that job.
    let is_plain = !text.contains(['[', '{', '*', '?', '\\']) && !text.contains(char::is_whitespace);
    if let (Ok(pattern), Some(_), true) = (pattern, plugin.location.known(), is_plain) {
        assert!(pattern.matches(&plugin), "{pattern:?} misses {plugin:?}");
    }
});
