#![no_main]

use buildkite_gate::job::Location;
use buildkite_gate::policy::Pattern;
use buildkite_gate::policy::pattern::Kind;

libfuzzer_sys::fuzz_target!(|address: &str| {
    let (location, pattern) = (Location::parse(address), Pattern::parse(address, Kind::Repository));
    if let Some(name) = location.known() {
        assert!(!name.contains(|c: char| c.is_ascii_uppercase() || c.is_ascii_control() || "?#\\%".contains(c)));
        assert!(name.split('/').all(|segment| segment != ".."));
        // A deny rule that copies a job's address has to match that job.
        if let (Ok(pattern), false) = (pattern, address.contains(['[', '{', '*']) || address != address.trim()) {
            assert!(pattern.matches(name), "{pattern:?} misses {name:?}");
        }
    }
    if !address.contains(['/', '?', '#', '\\']) && !address.contains("hunter2") {
        let location = Location::parse(&format!("https://user:{address}hunter2@host.test/path"));
        assert!(location.known().is_none_or(|name| name == "host.test/path"));
    }
});
