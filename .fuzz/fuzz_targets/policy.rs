#![no_main]

use buildkite_gate::analysis::{lint, tests};
use buildkite_gate::policy::{load, load_in_parts, load_whole};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Some(parts) = load_in_parts(text, 0) {
        assert_eq!(format!("{:?}", Some(parts)), format!("{:?}", load_whole(text).ok()));
    }
    let now = "2030-01-01T00:00Z".parse().unwrap();
    let diagnostics = load(text).map_or_else(
        |errors| errors,
        |(policy, _)| {
            tests::run(&policy, now);
            lint::idle_rules(&policy, now).0
        },
    );
    for diagnostic in diagnostics.iter().take(3) {
        assert!(!diagnostic.render("policy.toml", text, false).contains('\x1b'));
    }
});
