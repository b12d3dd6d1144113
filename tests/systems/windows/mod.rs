//! Tests of the behaviour that is specific to Windows.

mod console;
mod files;
mod names;

use std::time::{Duration, Instant};

/// Waits until `condition` returns true. Panics after two minutes, which only a hang should take.
#[track_caller]
fn wait_until(mut condition: impl FnMut() -> bool) {
    let start_time = Instant::now();
    while !condition() {
        assert!(start_time.elapsed() < Duration::from_secs(120), "the program hangs");
        std::thread::sleep(Duration::from_millis(10));
    }
}
