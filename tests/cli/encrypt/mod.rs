//! Tests `encrypt`. The tests of `encrypt -u` are in `backup`.

mod armor;
mod changing_input;
mod empty_directories;
mod empty_input;
mod exclude;
mod execute_bit;
mod from_command;
mod raw;
mod recipients;
mod recursive;
mod streaming;
