//! Tests that an endless input is refused with a message that names the limit.
//!
//! Only the `on_unix_` tests check the memory use, because wine cannot run under `ulimit -v`.

use crate::support::*;

/// Commands whose input never ends. Each has its exit code, a part of its message, and its line.
const ENDLESS_INPUTS: [(i32, &str, &str); 6] = [
    (2, "64 KiB", "pi-otp pad --passphrase-file /dev/zero"),
    (2, "not random", "pi-otp pad $KEY --pool /dev/zero"),
    (2, "16 MiB", "yes '' | pi-otp pad $KEY --pool -"),
    (5, "not a pi-otp file", "yes Dear Bob | $DECRYPT"),
    (5, "not a pi-otp file", "$DECRYPT /dev/zero"),
    (2, "1 MiB", r"tr '\0' a </dev/zero | pi-otp phrase book - --word 1 --count 1"),
];

#[test]
fn an_endless_input_is_refused() {
    let sandbox = Sandbox::new();
    for (exit_code, message, line) in ENDLESS_INPUTS {
        sandbox.assert_failure(exit_code, message, line);
    }
}

#[test]
fn on_unix_an_endless_input_is_refused_within_1_gib_of_memory() {
    let sandbox = Sandbox::new();
    for (exit_code, message, line) in ENDLESS_INPUTS {
        sandbox.assert_failure(exit_code, message, &format!("{LIMIT_MEMORY_TO_1_GIB} {line}"));
    }
}

/// Under wine this would hang, because the wrapper script waits for a passphrase command to end.
#[test]
fn on_unix_an_endless_passphrase_command_is_refused_within_1_gib_of_memory() {
    let line = "pi-otp pad --passphrase-command 'exec cat /dev/zero'";
    Sandbox::new().assert_failure(2, "64 KiB", &format!("{LIMIT_MEMORY_TO_1_GIB} {line}"));
}
