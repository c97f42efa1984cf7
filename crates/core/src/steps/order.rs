//! Which file to try first. The order changes no verdict, only how many files the agent has to read.

use std::cmp::Reverse;

use super::File;
use crate::job::{Job, standard, var};

const MAX_HINTS: usize = 50;

/// Orders the files by how much of the job's own text they hold.
pub(super) fn likeliest_first<'f>(files: Vec<&'f File>, job: &Job) -> Vec<&'f File> {
    let variables = &job.variables;
    let mut hints = vec![variables.value(var::LABEL), variables.value(var::STEP_KEY)];
    hints.extend(
        variables
            .value(var::COMMAND)
            .split_whitespace()
            .take(MAX_HINTS),
    );
    let own = variables
        .iter()
        .filter(|(name, _)| !standard::is_fact(name));
    for (name, value) in own.take(MAX_HINTS) {
        hints.extend([name, value]);
    }

    let texts: Vec<_> = files
        .iter()
        .map(|file| String::from_utf8_lossy(&file.bytes))
        .collect();
    let mut scores = vec![0; files.len()];
    for hint in hints {
        let holders: Vec<usize> = (0..texts.len())
            .filter(|&index| texts[index].contains(hint))
            .collect();
        // What few files hold tells the most.
        for &index in &holders {
            scores[index] += 1000 / holders.len();
        }
    }
    let mut scored: Vec<(usize, &File)> = scores.into_iter().zip(files).collect();
    scored.sort_by_key(|(score, _)| Reverse(*score));
    scored.into_iter().map(|(_, file)| file).collect()
}
