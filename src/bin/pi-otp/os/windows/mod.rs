//! The system-specific code for Windows 10 and later.

pub mod access;
mod acl;
pub mod attributes;
mod console;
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
mod win32;

/// The settings of a console, such as whether it echoes what is typed.
pub(super) type TerminalModes = windows_sys::Win32::System::Console::CONSOLE_MODE;
