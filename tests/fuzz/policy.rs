#![no_main]

use buildkite_gate_analysis::{lint, test_runner};
use buildkite_gate_core::policy::{load, load_in_parts, load_whole};
use buildkite_gate_report::{policy_loader, problem};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Some(parts) = load_in_parts(text, 0) {
        assert_eq!(
            format!("{:?}", Some(parts)),
            format!("{:?}", load_whole(text).ok())
        );
    }
    let now = "2030-01-01T00:00Z".parse().unwrap();
    let diagnostics = load(text).map_or_else(problem::diagnostics, |loaded| {
        test_runner::run(&loaded.policy, now);
        let file = policy_loader::parse(text.into(), "policy.toml".as_ref());
        file.map_or(Vec::new(), |file| lint::lint(&file, now).warnings)
    });
    for diagnostic in diagnostics.iter().take(3) {
        assert!(
            !diagnostic
                .render("policy.toml", text, false)
                .contains('\x1b')
        );
    }
});
