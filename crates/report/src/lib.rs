//! Words, advice, annotations and records, for a verdict that is already fixed.
//!
//! [`hook`] is what a hook calls. It has [`audit`] write the record, and prints an [`Explanation`].
//! That is made of the [`wording`] of each condition and, for a denial, of [`advice`].
//! [`diagnostic`] and [`problem`] have the words for a mistake in a policy.
//!
//! Nothing here can make a hook admit a job. This crate is no public interface.
#![warn(missing_docs, unreachable_pub)]

pub mod advice;
mod annotation;
pub mod audit;
mod checks;
mod chosen;
mod commit_check;
mod denial;
pub mod diagnostic;
mod distance;
mod explanation;
pub mod hold;
pub mod hook;
pub mod json_file;
mod label;
mod notes;
pub mod output;
mod phrase;
mod pin;
pub mod policy_loader;
pub mod problem;
pub mod stack_job;
pub mod steps;
pub mod text;
pub mod trial;
pub mod wording;

pub use checks::Checks;
pub use distance::closest;
pub use explanation::{Explanation, title};
pub use label::Label;
pub use notes::brief;
pub use wording::rule_names;
