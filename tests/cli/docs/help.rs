//! Tests `--help` and `--version`.

use super::support::*;
use crate::support::*;

/// Returns whether `text` has at most `max_lines` lines, each of at most 80 columns.
fn fits_terminal(text: &str, max_lines: usize) -> bool {
    text.lines().count() <= max_lines && text.lines().all(|line| line.len() <= 80)
}

#[test]
fn short_help_fits_24_lines_and_has_an_example() {
    let sandbox = Sandbox::new();
    for command in SUBCOMMANDS {
        let help = sandbox.assert_success(&format!("pi-otp {command} -h"));
        assert!(fits_terminal(&help, 24), "{help}");
        assert!(help.contains("--help lists everything"), "{help}");
        assert!(help.contains("Example:"), "{help}");
    }
}

#[test]
fn long_help_fits_52_lines_and_ends_with_an_example() {
    let sandbox = Sandbox::new();
    for command in SUBCOMMANDS {
        let help = sandbox.assert_success(&format!("pi-otp {command} --help"));
        assert!(fits_terminal(&help, 52), "{help}");
        assert!(help.split("\n\n").last().unwrap().starts_with("Example:\n"), "{help}");
    }
}

#[test]
fn every_command_prints_the_version() {
    let sandbox = Sandbox::new();
    let expected = format!("pi-otp {}\n", env!("CARGO_PKG_VERSION"));
    for command in SUBCOMMANDS {
        assert_eq!(sandbox.assert_success(&format!("pi-otp {command} -V")), expected);
    }
}
