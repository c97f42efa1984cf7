//! The boundaries that ARCHITECTURE.md promises, and that the compiler cannot check.

use std::fs;
use std::path::Path;

use crate::support::ROOT;

/// The source files under `folder` that have any of these words, relative to the project's root.
fn files_with(folder: &Path, words: &[&str]) -> Vec<String> {
    let mut found = Vec::new();
    for entry in fs::read_dir(Path::new(ROOT).join(folder)).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            found.extend(files_with(&path, words));
        } else if words
            .iter()
            .any(|word| fs::read_to_string(&path).unwrap().contains(word))
        {
            found.push(path.strip_prefix(ROOT).unwrap().display().to_string());
        }
    }
    found
}

#[track_caller]
fn assert_only_in(words: &[&str], allowed: &[&str]) {
    let files = files_with("src".as_ref(), words);
    assert!(!files.is_empty(), "nothing has {words:?}");
    for file in files {
        assert!(
            allowed.iter().any(|start| file.starts_with(start)),
            "{file} has one of {words:?}"
        );
    }
}

#[test]
fn the_client_and_the_server_each_have_one_folder() {
    assert_only_in(&["ureq"], &["src/remote/"]);
    assert_only_in(&["rustls", "std::net"], &["src/remote/", "src/admission/"]);
    assert_only_in(&["tokio", "hyper::"], &["src/admission/"]);
}

#[test]
fn the_hooks_program_uses_neither() {
    assert_only_in(
        &["remote::"],
        &[
            "src/remote/",
            "src/cli/sync",
            "src/admission/",
            "src/cli/admission",
        ],
    );
    assert_only_in(
        &["admission::"],
        &["src/cli/admission", "src/bin/buildkite-gate-admission.rs"],
    );
    assert_only_in(&["sync::main"], &["src/bin/buildkite-gate-sync.rs"]);
}
