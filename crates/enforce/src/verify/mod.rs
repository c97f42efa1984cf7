//! The questions that a hook puts to the job's repository.

pub(crate) mod clone;
pub(crate) mod commit;
pub(crate) mod receipt;
pub(crate) mod step;
