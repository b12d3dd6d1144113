//! Times the release build of pi-otp against its peers, and prints the ratios as a Markdown table.
//!
//! A peer is another program that does a similar job: age, rage, `openssl enc`, or a plain copy. A
//! section is a named group of rows in the table. `cargo bench` runs every section, and
//! `cargo bench -- NAME...` runs only the named sections. The peers and GNU `time` are found on
//! `PATH`. `docs/performance.md` explains the method.
//!
//! Environment variables:
//! - `PI_OTP_BENCH_RAM` is the RAM-backed directory to use (default `/dev/shm`). It needs 5 GiB.
//! - `PI_OTP_BENCH_DISKS` lists the directories for the section `many`, separated as in `PATH`.
//! - `PI_OTP_NO_AVX512`, if it is set, stops all of the programs from using AVX-512.

mod harness;
mod sections;

use std::env;

use harness::{Bench, is_installed};
use sections::SECTIONS;

fn main() {
    let ram_directory = env::var("PI_OTP_BENCH_RAM").unwrap_or("/dev/shm".into());
    let bench = Bench::new_in(&ram_directory);
    for program in ["age", "rage", "gpg", "openssl", "rsync", "ssh-keygen", "time"] {
        if !is_installed(program) {
            println!("{program} is not on PATH, so it is left out");
        }
    }
    sections::create_shared_files(&bench);
    let selected_names: Vec<_> = env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    println!("| job | pi-otp | peers, and how many times as long they take |\n|---|---|---|");
    for (name, run_section) in SECTIONS {
        if selected_names.is_empty()
            || selected_names.iter().any(|selected_name| selected_name == name)
        {
            run_section(&bench);
        }
    }
}
