//! All code that uses the network. Only the other two programs call it, so the linker leaves it out
//! of the hook's program. `tests/it/layout.rs` and `packaging/test` check both.

mod api;
pub mod builds;
mod client;
pub mod directory;
mod progress;
mod resolver;
mod scopes;
pub mod stacks;
pub mod store;
mod token;

pub use api::Api;
pub use client::cryptography;
use progress::Progress;
pub use scopes::{DIRECTORY_SCOPES, Owner, check_token};
pub use token::{Token, looks_like_token};
