//! All code that uses the network. Only `buildkite-gate-sync` calls it, so the linker leaves it out
//! of the hook's program. `tests/it/layout.rs` and `packaging/test` check both.

mod api;
mod client;
pub mod directory;
mod resolver;
mod scopes;
pub mod store;
mod token;

pub use api::Api;
pub use client::cryptography;
pub use scopes::check_token;
pub use token::{Token, looks_like_token};
