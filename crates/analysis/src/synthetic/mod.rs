//! Jobs that a person describes, for `check`, for a policy's tests and for the examples of `diff`.

pub mod flags;
pub mod job;
pub mod roles;
