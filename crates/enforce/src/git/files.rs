//! Reads the pipeline files out of a commit, and fetches no other file's content if it can help it.

use anyhow::{Context, Result};
use buildkite_gate_core::policy::ReviewedSteps;
use buildkite_gate_core::steps::{File, MAX_FILE_BYTES, MAX_FILES};

use super::process::Failed;
use super::remote::{OverLimit, Remote};
use crate::text::quoted;

const WITHOUT_CONTENT: &str = "--filter=blob:none";
/// The modes of a regular file. A link's content is only a path, and a submodule has none.
const REGULAR_MODES: [&str; 2] = ["100644", "100755"];

/// A regular file of the commit.
struct Entry {
    path: String,
    id: String,
}

/// The regular files of `commit` that any of `lists` names. The commit has to be verified, and `tip` to
/// be the id of its branch or tag.
pub(crate) fn read(
    remote: &Remote,
    commit: &str,
    tip: &str,
    lists: &[&ReviewedSteps],
) -> Result<Vec<File>> {
    // Some servers filter nothing, or hand out no file by its id. Some give only what a ref names.
    let ways: [(&[&str], &str); 2] = [
        (&[WITHOUT_CONTENT, "--depth=1"], commit),
        (&["--depth=1"], commit),
    ];
    for (flags, id) in ways {
        match fetch_and_read(remote, flags, id, commit, lists) {
            Err(error) if error.is::<Failed>() && !Failed::is_login(&error) => {}
            result => return result,
        }
    }
    fetch_and_read(remote, &[], tip, commit, lists)
}

fn fetch_and_read(
    remote: &Remote,
    flags: &[&str],
    id: &str,
    commit: &str,
    lists: &[&ReviewedSteps],
) -> Result<Vec<File>> {
    remote.fetch_anew(flags, id)?;
    let entries = listed_entries(remote, commit, lists)?;
    if entries.is_empty() {
        return Ok(Vec::new());
    }
    let ids: Vec<&str> = entries.iter().map(|entry| entry.id.as_str()).collect();
    if flags.contains(&WITHOUT_CONTENT) {
        remote.git.fetch(&[WITHOUT_CONTENT], &ids)?;
    }

    let input = ids.join("\n") + "\n";
    let sizes = remote
        .git
        .run_with_input(&["cat-file", "--batch-check=%(objectsize)"], &input)?;
    let mut lengths = Vec::new();
    for (entry, size) in entries.iter().zip(String::from_utf8_lossy(&sizes).lines()) {
        let length: usize = size.parse().with_context(|| lacks(entry))?;
        if length > MAX_FILE_BYTES {
            let path = quoted(&entry.path);
            return Err(OverLimit(format!(
                "{path} is larger than the limit of 1 MiB for a pipeline file"
            ))
            .into());
        }
        lengths.push(length);
    }

    // With this format, git prints each file between two line breaks.
    let contents = remote
        .git
        .run_with_input(&["cat-file", "--batch="], &input)?;
    let mut rest = contents.as_slice();
    let mut files = Vec::new();
    for (index, entry) in entries.iter().enumerate() {
        let length = *lengths.get(index).with_context(|| lacks(entry))?;
        let (framed, after) = rest
            .split_at_checked(length + 2)
            .with_context(|| lacks(entry))?;
        files.push(File {
            path: entry.path.clone(),
            bytes: framed[1..=length].to_vec(),
        });
        rest = after;
    }
    Ok(files)
}

fn listed_entries(remote: &Remote, commit: &str, lists: &[&ReviewedSteps]) -> Result<Vec<Entry>> {
    let tree = remote
        .git
        .run_with_input(&["ls-tree", "-r", "-z", commit], "")?;
    let mut entries = Vec::new();
    // Each is `MODE TYPE ID<tab>PATH`. No pattern is known to mean a path that is not UTF-8.
    for line in tree.split(|&byte| byte == 0).flat_map(str::from_utf8) {
        let Some((details, path)) = line.split_once('\t') else {
            continue;
        };
        if let [mode, _, id] = details.split(' ').collect::<Vec<_>>()[..]
            && REGULAR_MODES.contains(&mode)
            && lists.iter().any(|steps| steps.lists_file(path))
        {
            entries.push(Entry {
                path: path.to_owned(),
                id: id.to_owned(),
            });
        }
        if entries.len() > MAX_FILES {
            return Err(OverLimit(format!(
                "`verify_steps` matches more files than the limit of {MAX_FILES}; narrow its patterns"
            ))
            .into());
        }
    }
    Ok(entries)
}

fn lacks(entry: &Entry) -> String {
    format!("git did not get the content of {}", quoted(&entry.path))
}
