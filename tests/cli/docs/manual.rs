//! Tests the manual page and `pi-otp man`.

use super::support::*;
use crate::support::*;

const MANUAL_PAGE: &str = include_str!("../../../man/pi-otp.1");

/// Returns the flags that a help text lists, such as `-o` and `--output`.
fn parse_flags(help: &str) -> Vec<&str> {
    help.lines()
        .flat_map(|line| line.split_whitespace().take_while(|word| word.starts_with('-')))
        .map(|flag| flag.trim_end_matches(','))
        .collect()
}

/// Returns whether the manual page has `flag` in an `Fl` macro, which omits the first hyphen.
fn is_in_manual(flag: &str) -> bool {
    let mut lines = MANUAL_PAGE.lines().filter(|line| line.contains("Fl "));
    lines.any(|line| line.split(' ').any(|word| word == &flag[1..]))
}

#[test]
fn the_manual_has_every_flag_that_help_lists() {
    let sandbox = Sandbox::new();
    for command in SUBCOMMANDS {
        let help = sandbox.assert_success(&format!("pi-otp {command} --help"));
        let flags = parse_flags(&help);
        // Every command has at least the common flags, which have seven names.
        assert!(flags.len() >= 7, "{help}");
        for flag in flags {
            assert!(is_in_manual(flag), "{flag}");
        }
    }
}

#[test]
fn on_unix_the_examples_in_the_manual_work() {
    let sandbox = Sandbox::new();
    sandbox.write("report.pdf", "a report");
    sandbox.write("docs/x.txt", "precious");
    let examples = MANUAL_PAGE.split(".Bd -literal -offset indent\n").skip(1);
    let script: String = examples.map(|text| text.split_once(".Ed\n").unwrap().0).collect();
    // In roff, `\e` is a backslash.
    sandbox.write("examples", script.replace(r"\e", r"\"));

    sandbox.run("sh -e examples").success().stdout("report.piotp: OK\nhello\n").stderr("");
    assert_eq!(sandbox.read("copy.pdf"), b"a report");
    assert_eq!(sandbox.read("restored/docs/x.txt"), b"precious");
}

#[test]
fn man_writes_the_page_and_can_replace_it() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("pi-otp man a/man1; pi-otp man a/man1");
    assert!(sandbox.read("a/man1/pi-otp.1") == MANUAL_PAGE.as_bytes());
}
