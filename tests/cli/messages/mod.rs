//! Tests the errors, warnings, notes and hints that several commands share.

mod endless_input;
mod hints;
mod inputs;
mod quiet;
mod usage;
