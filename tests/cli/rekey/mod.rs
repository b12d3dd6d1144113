//! Tests `rekey`.

mod concurrency;
mod identity_files;
mod passphrases;
mod recipients;
mod recursive;
mod refusals;
mod support;
