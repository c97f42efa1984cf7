//! What a policy means, and what is said of one that is wrong.

mod addresses;
mod claims;
mod command_patterns;
mod directory;
mod meaning;
mod policy_errors;
mod policy_tests;
mod properties;
mod public;
mod spellings;
mod suspect_patterns;
mod warnings;
mod work_limit;
