//! The two positions of a condition. Its patterns are read, and matched, by the one that it is in.

/// Whether a condition helps a job by holding, or counts against it.
///
/// |             | Its own conditions | Its `unless` |
/// | ----------- | ------------------ | ------------ |
/// | `[[allow]]` | granting           | refusing     |
/// | `[[deny]]`  | refusing           | granting     |
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Position {
    /// It helps the job, so a claim that could be forged does not count.
    Granting,
    /// It counts against the job, so every claim counts, and so does an unknown fact.
    Refusing,
}
