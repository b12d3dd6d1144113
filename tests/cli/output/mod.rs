//! Tests the output files and standard streams of all commands.

mod attributes;
mod input_protection;
mod modes;
mod ownership;
mod paths;
mod special_files;
mod standard_streams;
mod support;
