//! Tests that no command loses data after an I/O error, a signal or a power failure.

mod failing_disk;
mod io_errors;
mod power_failure;
mod signals;
mod support;
