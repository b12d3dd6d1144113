//! Tests of the library through its public API.

#[cfg(feature = "internal")]
mod archive;
mod armor;
#[path = "../common/mod.rs"]
mod common;
mod damage;
mod parallel;
mod pool;
mod properties;
mod recipients;
mod replies;
mod simple;
mod support;
mod vectors;
