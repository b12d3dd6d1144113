//! Tests `verify`.

use crate::common::*;
use crate::support::damage::*;
use crate::support::*;

#[test]
fn verify_reports_each_intact_file_and_exits_with_the_code_of_the_first_failure() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir d; $ENCRYPT msg -o d/a.piotp; $ENCRYPT -a msg -o d/c.piotp; cp msg d/other",
    );
    let report = "d/a.piotp: OK\nd/c.piotp: OK\n";
    assert_eq!(sandbox.assert_success("pi-otp verify $KEY -r d"), report);

    // Alone, `d/b.piotp` would give code 4, `msg` code 5, and `missing` code 1.
    sandbox.assert_success("head -c 100 d/a.piotp > d/b.piotp");
    sandbox.run("pi-otp verify $KEY -r d msg missing").code(4).stdout(report);
}

#[test]
fn verify_lists_the_first_ten_damaged_ranges_and_continues_with_the_next_file() {
    let sandbox = Sandbox::with_big_file(100 * PIECE_LEN);
    let damaged_chunks: Vec<usize> = (0..12).map(|index| 8 * index + 1).collect();
    write_damaged_copy(&sandbox, |file| {
        for &chunk in &damaged_chunks {
            file[get_chunk_offset(chunk)] ^= 1;
        }
    });
    let ranges: Vec<_> = damaged_chunks[..10]
        .iter()
        .map(|chunk| format!("{}+{PIECE_LEN}", chunk * PIECE_LEN))
        .collect();
    let message = format!("196608 bytes of plaintext affected: {}, and 2 more", ranges.join(", "));
    for threads in [1, 3] {
        sandbox
            .assert_failure(
                4,
                &message,
                &format!("pi-otp verify $KEY --threads {threads} bad big.piotp"),
            )
            .stdout("big.piotp: OK\n");
    }
}

#[test]
#[ignore = "needs strace"]
fn verify_reports_a_read_error_as_a_system_error() {
    let sandbox = Sandbox::with_big_file(100 * PIECE_LEN);
    sandbox.assert_failure(
        1,
        "Input/output",
        &inject_read_errors(6, "pi-otp verify $KEY --threads 1 big.piotp"),
    );
}

#[test]
fn on_unix_a_link_with_a_sealed_name_gets_a_warning_even_if_quiet() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir d; $ENCRYPT msg -o d/a.piotp; ln -s a.piotp d/b.piotp");
    sandbox.assert_warning("d/b.piotp: skipped", "pi-otp verify $KEY -qr d");
}
