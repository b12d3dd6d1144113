//! Tests the errors and hints for an invalid command line.

use crate::support::pty::Pty;
use crate::support::*;

#[test]
fn a_flag_instead_of_a_subcommand_causes_a_subcommand_hint() {
    let sandbox = Sandbox::new();
    sandbox.assert_failure(2, "pi-otp decrypt FILE", "pi-otp -d msg");
    sandbox.assert_failure(2, "pi-otp decrypt FILE", "pi-otp -o out -d msg");
    sandbox.assert_failure(2, "pi-otp encrypt FILE", "pi-otp -e msg");
}

#[test]
fn a_misspelt_subcommand_causes_a_suggestion() {
    Sandbox::new().assert_failure(2, "decrypt", "pi-otp decrpyt");
}

#[test]
fn a_missing_flag_causes_a_hint_to_the_subcommands_help() {
    Sandbox::new().assert_failure(2, "phrase book --help", "pi-otp phrase book msg");
}

#[test]
fn a_passphrase_on_the_command_line_is_refused_and_not_printed() {
    let sandbox = Sandbox::new();
    // `assert_failure` also checks that the passphrase is not in the message.
    for flag in ["-p", "-p ", "--passphrase ", "--passphrase=", "--password="] {
        sandbox.assert_failure(
            2,
            "--passphrase-file",
            &format!("pi-otp encrypt {flag}'{PASSPHRASE}' msg"),
        );
    }
    sandbox.assert_failure(2, "too many", &format!("pi-otp pad '{PASSPHRASE}'"));
}

#[test]
fn conflicting_flags_and_invalid_values_are_usage_errors() {
    let sandbox = Sandbox::new();
    // With these files, each line below has only the one error that its message names.
    sandbox.assert_success("$ENCRYPT msg -o a.piotp; pi-otp digits 0 -n 1049088 > pool");
    for (arguments, message) in [
        ("encrypt --raw -a", "'--raw' cannot be used with '--armor'"),
        ("encrypt --raw --kdf-passes 2", "'--raw' cannot be used with '--kdf-passes"),
        ("encrypt --offset 5", "--raw"),
        ("encrypt --offset 5 -a", "cannot be used with '--armor'"),
        ("encrypt --kdf-memory 65536000", "needs a unit"),
        ("encrypt --kdf-memory 1023K", "from 1 MiB to 4 GiB"),
        ("encrypt --kdf-memory 5G", "from 1 MiB to 4 GiB"),
        ("encrypt --kdf-passes 17", "from 1 to 16"),
        ("encrypt --rounds 4", "'4' for '--rounds"),
        ("encrypt --threads 0", "'0' for '--threads"),
        ("encrypt msg -o a --output-dir b", "cannot be used with '--output-dir"),
        ("encrypt -r -o a msg", "'--recursive' cannot be used with"),
        ("decrypt a.piotp --raw --range 0", "'--raw' cannot be used with '--range"),
        ("decrypt a.piotp --range 1-2", "'1-2' for '--range"),
        ("pad -n 1 --endless", "cannot be used with '--endless'"),
        ("pad --endless -o file", "fill the disk"),
        ("pad --original -n 1", "'--original' cannot be used with '--length"),
        ("pad --original --pool pool", "'--original' cannot be used with '--pool"),
        ("rekey --new-passphrase-file new", "<FILE>"),
    ] {
        sandbox.assert_failure(2, message, &format!("pi-otp {arguments} $KEY")).stdout("");
    }
}

#[test]
fn running_without_a_subcommand_is_a_usage_error() {
    Sandbox::new().run("pi-otp").code(2).stdout("");
}

#[test]
fn a_second_file_argument_causes_a_hint_about_the_output_flag_or_pack() {
    let sandbox = Sandbox::new();
    for command in ["$ENCRYPT", "$DECRYPT", "$DECRYPT --salvage", "pi-otp encrypt --raw"] {
        sandbox.assert_failure(2, "put -o before it", &format!("{command} msg out"));
    }
    sandbox.assert_failure(2, "'pi-otp pack'", "$ENCRYPT msg key -o out");
}

#[test]
fn a_hex_number_without_0x_causes_a_hint_but_other_invalid_numbers_do_not() {
    let sandbox = Sandbox::new();
    sandbox.assert_failure(2, "write 0x61d44", "pi-otp digits 61d44");
    sandbox.assert_failure(2, "write 0xff+16", "$DECRYPT --range ff+16");
    // These values are invalid for other reasons, so they get the general hint.
    for arguments in ["encrypt --kdf-memory 5a", "pad -n 10B", "pad --offset ff+1"] {
        sandbox.assert_failure(2, "--help'", &format!("pi-otp {arguments}"));
    }
}

#[test]
fn no_hint_names_a_flag_that_would_be_refused() {
    let sandbox = Sandbox::new();
    // The escape character makes `phrase book` refuse to print this word to a terminal.
    sandbox.write("dir/book", "a\x1bb");
    for (line, refused_flag) in [
        ("pi-otp encrypt $KEY --raw msg", "-a"),
        ("pi-otp encrypt $KEY --raw dir", "-r "),
        ("$DECRYPT --salvage dir", "-r "),
        ("$DECRYPT --range 0 dir", "-r "),
        ("pi-otp pad $KEY -o dir", "--output-dir"),
        ("pi-otp pack $KEY msg -o dir/", "--output-dir"),
        ("pi-otp phrase book dir/book --word 1 --count 1", "-o"),
    ] {
        let (_, screen) = Pty::spawn(&sandbox, line).wait_for_exit();
        let (_, hint) = screen.split_once("hint: ").unwrap_or_else(|| panic!("{line}: {screen}"));
        assert!(!hint.contains(refused_flag), "{line}: {hint}");
    }
}
