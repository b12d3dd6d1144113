//! Tests `edit`.

mod editor_command;
mod recipients;
mod recovery;
mod saving;
mod support;
mod temporary_file;
