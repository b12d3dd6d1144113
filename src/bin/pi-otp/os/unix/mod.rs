//! The system-specific code for Linux and macOS.

pub mod access;
pub mod attributes;
pub mod descriptor;
pub mod directory;
pub mod executable;
pub mod file;
pub mod file_id;
pub mod links;
pub mod name;
pub mod process;
pub(super) mod signal_handler;
mod stat;
pub mod state;
pub mod terminal;
mod xattr;

/// The settings of a terminal, such as whether it echoes what is typed.
pub(super) type TerminalModes = rustix::termios::Termios;
