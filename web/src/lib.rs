//! The pi-otp library as a WebAssembly module for the web page.
//!
//! The page runs this module in a web worker. `page/jobs.ts` contains the JavaScript that calls it.
#![cfg(target_family = "wasm")]

mod archive;
mod cost;
mod decrypt;
mod encrypt;
mod error;
mod figure;
mod file_type;
mod identities;
mod key_file;
mod recipients;
mod stream;

use std::num::NonZeroUsize;

/// The number of threads that the library may use. It is one, because a page that is opened from a
/// local file cannot share memory between threads.
const THREADS: NonZeroUsize = NonZeroUsize::MIN;
