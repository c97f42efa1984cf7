//! The agent's systemd services, read from their files, so that it also works while an image is
//! being built.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use buildkite_gate_enforce::input::{self, Accept};

use super::{Launch, Origin, scope, words_after_start};
use crate::files::AGENT_CONFIG;

/// Those of the agent's packages.
pub(crate) const NAMES: [&str; 2] = ["buildkite-agent.service", "buildkite-agent@.service"];
/// Where systemd looks, in its order. The first is the operator's.
pub(crate) const FOLDERS: [&str; 5] = [
    "etc/systemd/system",
    "run/systemd/system",
    "usr/local/lib/systemd/system",
    "usr/lib/systemd/system",
    "lib/systemd/system",
];

/// The services of the system whose root directory is `root`.
pub fn all(root: &Path) -> Vec<Launch> {
    if !scope::includes(root) {
        return Vec::new();
    }
    NAMES.iter().filter_map(|name| read(root, name)).collect()
}

fn read(root: &Path, name: &'static str) -> Option<Launch> {
    let mut files = unit_files(root, name)?;
    let lines: Vec<_> = files.iter().flat_map(|file| service_lines(file)).collect();
    // An empty value takes back the values before it.
    let values = |key: &str| {
        let mut values = Vec::new();
        for (_, value) in lines.iter().filter(|(name, _)| name == key) {
            if value.is_empty() {
                values.clear();
            } else {
                values.push(value.as_str());
            }
        }
        values
    };

    let mut launch = Launch {
        user: Some(values("User").pop().unwrap_or("root").into()),
        folder: Some(values("WorkingDirectory").pop().unwrap_or("/"))
            .filter(|folder| folder.starts_with('/') && !folder.contains('%'))
            .map(Into::into),
        ..Launch::default()
    };
    let command = words(values("ExecStart").pop()?);
    // A script that starts the agent may add anything, which only the running process shows.
    if let Some(flags) = words_after_start(&command) {
        launch.program = command.first().map(Into::into);
        launch.set_flags(flags);
    }
    for pair in values("Environment").into_iter().flat_map(words) {
        if let Some((name, value)) = pair.split_once('=') {
            launch.set_variable(name, value);
        }
    }
    // These override `Environment`, wherever they stand.
    for file in values("EnvironmentFile") {
        let file = root.join(file.trim_start_matches('-').trim_start_matches('/'));
        for (name, value) in assignments(&text_of(&file)) {
            launch.set_variable(&name, &words(&value).join(" "));
        }
        files.push(file);
    }
    launch.origin = Origin::Service { name, files };
    Some(launch)
}

/// The unit's file, and then its drop-ins in the order of their names. `None` if it is masked.
fn unit_files(root: &Path, name: &str) -> Option<Vec<PathBuf>> {
    let folders = FOLDERS.map(|folder| root.join(folder));
    let mut units = folders.iter().map(|folder| folder.join(name));
    let unit = units
        .find(|unit| unit.exists())
        .filter(|unit| unit.is_file())?;
    let mut drop_ins = BTreeMap::new();
    for folder in &folders {
        let entries = fs::read_dir(folder.join(format!("{name}.d")));
        for entry in entries.into_iter().flatten().flatten() {
            if entry.path().extension() == Some("conf".as_ref()) {
                drop_ins.entry(entry.file_name()).or_insert(entry.path());
            }
        }
    }
    Some([unit].into_iter().chain(drop_ins.into_values()).collect())
}

/// The keys and values in a file's `[Service]` sections.
fn service_lines(file: &Path) -> Vec<(String, String)> {
    let mut text = String::new();
    let mut is_in_service = false;
    for line in text_of(file).lines().map(str::trim) {
        if line.starts_with('[') {
            is_in_service = line == "[Service]";
        } else if is_in_service && !is_comment(line) {
            match line.strip_suffix('\\') {
                Some(continued) => text.extend([continued, " "]),
                None => text.extend([line, "\n"]),
            }
        }
    }
    assignments(&text)
}

fn assignments(text: &str) -> Vec<(String, String)> {
    text.lines()
        .filter(|line| !is_comment(line.trim()))
        .filter_map(|line| line.split_once('='))
        .map(|(key, value)| (key.trim().to_owned(), value.trim().to_owned()))
        .collect()
}

fn is_comment(line: &str) -> bool {
    line.starts_with(['#', ';'])
}

/// A specifier such as `%i` becomes a variable that no one sets, so a path with one is unknown.
fn words(value: &str) -> Vec<String> {
    shlex::split(&value.replace('%', "$SYSTEMD_SPECIFIER_")).unwrap_or_default()
}

fn text_of(file: &Path) -> String {
    match input::read(file, AGENT_CONFIG, Accept::Regular) {
        Ok(contents) => String::from_utf8_lossy(&contents.bytes).into_owned(),
        Err(_) => String::new(),
    }
}
