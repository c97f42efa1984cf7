//! A job's command, without the white space around it.

/// `command` without what a shell would skip around it. Only that may be left out to admit a job.
///
/// To a shell, a carriage return or a form feed is part of a word. So a script that gets
/// `--dry-run` with one after it does not see its flag.
pub fn as_shell_reads(command: &str) -> &str {
    command.trim_matches([' ', '\t', '\n'])
}

/// `command` without any white space around it. This is what a rule refuses a job by.
pub fn as_person_reads(command: &str) -> &str {
    command.trim_ascii()
}
