//! Tests `unpack`. An *archive* is a sealed tar, and a *member* is one file, directory or link in
//! it.

mod access;
mod compressed;
mod damage;
mod file_systems;
mod foreign_tars;
mod interruption;
mod limits;
mod members;
mod merging;
mod names;
mod round_trip;
mod salvage;
mod support;
mod to_stdout;
mod unsafe_paths;
