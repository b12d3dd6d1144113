//! Tests how all commands process many files in one run.

mod group_commit;
mod leftovers;
mod races;
mod support;
mod workers;
