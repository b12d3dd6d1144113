//! Tests `encrypt -u`, which keeps an encrypted copy of its sources up to date.

mod arguments;
mod cache;
mod conflicts;
mod crashes;
mod dry_run;
mod file_systems;
mod guards;
mod history;
mod keys;
mod manifest;
mod migration;
mod model;
mod orphans;
mod updates;
