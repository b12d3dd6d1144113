//! Installs the signal handlers, and ends the program after a fatal signal.

use std::ffi::c_int;
use std::io;
use std::os::fd::AsRawFd;

use rustix::termios::{OptionalActions, tcsetattr};
use signal_hook::consts::signal::*;
use signal_hook::low_level::{exit, register};

use crate::os::cleanup::{CleanupList, SignalCallback};

/// The signals that a terminal sends for Ctrl-C and for Ctrl-\.
pub const KEYBOARD_SIGNALS: [c_int; 2] = [SIGINT, SIGQUIT];
/// The signal that ends the program when the reader of its output has closed the pipe.
pub const BROKEN_PIPE_SIGNAL: c_int = SIGPIPE;

/// Installs handlers that call `on_signal` for the common fatal signals. Also sets how the program
/// reacts to SIGXFSZ, SIGCONT and SIGCHLD.
pub fn install_handlers(on_signal: SignalCallback) -> io::Result<()> {
    let fatal_signals = [
        SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGVTALRM, SIGPROF, SIGXCPU,
        SIGABRT,
    ];
    for signal in fatal_signals {
        catch_signal(signal, on_signal)?;
    }
    // SAFETY: these handlers do nothing.
    unsafe {
        // With a handler, a write past the file size limit fails, and is reported like a full disk.
        register(SIGXFSZ, || {})?;
        // With a handler, SIGCONT interrupts a waiting prompt, which then turns echo off again.
        register(SIGCONT, || {})?;
        // If SIGCHLD is ignored, the system discards the exit status of child processes.
        libc::signal(SIGCHLD, libc::SIG_DFL);
    }
    Ok(())
}

/// Installs a handler that calls `on_signal` when `signal` arrives. Does nothing if the signal is
/// ignored or has a handler already.
fn catch_signal(signal: c_int, on_signal: SignalCallback) -> io::Result<()> {
    // SAFETY: a `SignalCallback` neither allocates nor waits for a lock. A zeroed `sigaction` is
    // valid, and without a new action `libc::sigaction` only fills it in.
    unsafe {
        let mut current_action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &raw mut current_action);
        // A signal that is ignored, as under `nohup`, stays ignored.
        if current_action.sa_sigaction == libc::SIG_DFL {
            // SIGABRT cannot be postponed, because `abort` does not return to the program.
            let may_postpone = signal != SIGABRT;
            register(signal, move || {
                on_signal(signal, may_postpone);
            })?;
        }
    }
    Ok(())
}

/// Installs handlers that call `on_signal` for Linux's rare fatal signals, such as the real-time
/// signals. [`install_handlers`] leaves them out, because that would cost time in every run.
pub fn install_rare_signal_handlers(_on_signal: SignalCallback) {
    #[cfg(target_os = "linux")]
    {
        let real_time = libc::SIGRTMIN()..=libc::SIGRTMAX();
        for signal in real_time.chain([libc::SIGPWR, libc::SIGIO, libc::SIGSTKFLT]) {
            let _ = catch_signal(signal, _on_signal);
        }
    }
}

/// Undoes what `cleanup_list` lists, and then lets `signal` end the program. For SIGABRT the
/// program exits with code 1 instead. This makes only calls that are safe in a signal handler.
pub fn run_cleanup_and_exit(cleanup_list: &CleanupList, signal: c_int) -> ! {
    for (name, directory) in &cleanup_list.temporaries {
        let _ = directory.remove_file(name);
    }
    for (name, directory) in &cleanup_list.temporaries {
        let _ = directory.remove_subdirectory(name);
    }
    // If this process is a background job, the terminal's modes belong to the shell, and setting
    // them would stop this process.
    if let Some((terminal, modes)) = &cleanup_list.terminal
        // SAFETY: both calls only read state, and the descriptor is open.
        && unsafe { [-1, libc::getpgrp()].contains(&libc::tcgetpgrp(terminal.as_raw_fd())) }
    {
        let _ = tcsetattr(terminal, OptionalActions::Now, modes);
        let _ = rustix::io::write(terminal, b"\n");
    }
    if cleanup_list.has_progress_bar {
        const ERASE_LINE: &[u8] = b"\r\x1b[K";
        let _ = rustix::io::write(rustix::stdio::stderr(), ERASE_LINE);
    }
    if !cleanup_list.exit_warning.is_empty() {
        let _ = rustix::io::write(rustix::stdio::stderr(), cleanup_list.exit_warning.as_bytes());
    }
    // Rust aborts when a small allocation fails, and has printed a message already. Exit code 1
    // means that the system refused something.
    if signal == SIGABRT {
        exit(1);
    }
    // SAFETY: these calls are allowed in a signal handler, and `signal_set` outlives those that use
    // it.
    unsafe {
        let mut signal_set = std::mem::zeroed();
        libc::sigemptyset(&raw mut signal_set);
        libc::sigaddset(&raw mut signal_set, signal);
        libc::signal(signal, libc::SIG_DFL);
        libc::pthread_sigmask(libc::SIG_UNBLOCK, &raw const signal_set, std::ptr::null_mut());
        libc::raise(signal);
    }
    // Process 1 of a container cannot kill itself with a signal. So exit with the code that a shell
    // would report for that signal.
    exit(128 + signal)
}
