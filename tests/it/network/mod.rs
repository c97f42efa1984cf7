//! The programs that talk to Buildkite's APIs, against stand-ins for those.

#[cfg(feature = "admission")]
mod admission;
mod builds;
mod stacks;
mod sync;
mod whole_view;
