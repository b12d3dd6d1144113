//! The `pi-otp` program. It handles arguments, prompts, files and messages, and calls the library
//! for the cryptography and the file format.
//!
//! [`cli::run_command_line`] calls one of the [`commands`]. `docs/architecture.md` describes the
//! other modules.

mod archive;
mod args;
mod backup;
mod cli;
mod commands;
mod convert;
mod credentials;
mod hash_index;
mod hex;

mod input;
mod location;
mod os;
mod output;
mod paper;
mod path;
mod protected;
mod report;
mod tree;

use std::alloc::System;
use std::process::ExitCode;

use zeroizing_alloc::ZeroAlloc;

/// The global allocator. It overwrites all freed memory with zeros, so it also wipes the copies of
/// secrets that other crates make on the heap.
#[global_allocator]
static ALLOCATOR: ZeroAlloc<System> = ZeroAlloc(System);

/// Disables core dumps, installs the signal handlers, runs the command, and returns the exit code
/// that the reporter gives.
fn main() -> ExitCode {
    let reporter = report::Reporter::default();
    let setup_result =
        os::process::disable_core_dumps().and_then(|()| os::signals::install_signal_handlers());
    reporter.report_result(
        setup_result.map_err(Into::into).and_then(|()| cli::run_command_line(&reporter)),
    );
    reporter.get_exit_code()
}
