//! *Armor* is a sealed file as base64 text between a BEGIN line and an END line.
//!
//! It is written in one form. It is read in any form that mail or chat programs make of it.

mod decoder;
mod engine;
mod error;
mod lexer;
#[cfg(feature = "internal")]
mod list;
mod marker;
mod reader;
mod scanner;
mod search;
mod writer;

#[cfg(feature = "internal")]
pub use error::ArmorError;
#[cfg(feature = "internal")]
pub use list::{Armor, find_all_armor};
pub use reader::ArmorReader;
#[cfg(feature = "internal")]
pub use search::MAGIC_IN_BASE64;
pub use writer::ArmorWriter;
