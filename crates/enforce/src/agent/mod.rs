//! The agent on this host: its program, its settings, its hook files, and the gate's place in them.

pub mod checkout_hook;
mod clone_flags;
mod dry_run;
pub mod hook_file;
pub mod line;
mod program;
pub mod script;
pub mod second_hook;
pub(crate) mod settings;
pub mod shell;
pub(crate) mod state;

pub use clone_flags::CloneFlags;
pub use dry_run::Renderer;
pub(crate) use program::among;
pub use program::{PROGRAM, find, on_path};
