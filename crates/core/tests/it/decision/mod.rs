//! What a policy means.

mod conditions;
mod directory;
mod facts;
mod needs;
mod rules;
mod safeguards;

/// The start of a rule that may go on with `verify_commit` or `verify_steps`.
const ON_MAIN: &str = "[[allow]] | anyone = true | repositories = '*' | branches = 'main'";
