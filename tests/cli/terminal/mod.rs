//! Tests the program in a pseudo-terminal.
//!
//! Wine passes no keystrokes to a program in a Unix pipeline, and redraws what the program prints.
//! So many of these tests run only on Unix. `tests/systems` has the cases for the Windows console.

mod default_names;
mod input;
mod output;
mod progress_bar;
mod prompt;
mod support;
