//! The agent on this host: its program, its hook files, and the gate's place in them.

pub mod hook_file;
pub mod line;
mod program;
pub mod script;
pub mod shell;

pub(crate) use program::among;
pub use program::{PROGRAM, find, on_path};
