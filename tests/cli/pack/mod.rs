//! Tests `pack`. An *archive* is a sealed tar, and a *member* is one file, directory or link in it.

mod changing_input;
mod dry_run;
mod existing_output;
mod format;
mod inputs;
mod partial;
mod sparse;
