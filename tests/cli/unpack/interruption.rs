//! Tests that `unpack` leaves no files after a signal, an I/O error or a concurrent change.

use std::os::unix::process::ExitStatusExt;

use crate::common::*;
use crate::support::*;

/// Starts `unpack` into `out`, and writes to its standard input only the start of an archive of
/// `msg`, `new` and `d/big`. Returns the process, which is writing `d/big`, and the rest of the
/// archive.
///
/// It also asserts that the unfinished members are in a private temporary directory.
fn spawn_partial_unpack(sandbox: &Sandbox) -> (BackgroundProcess, Vec<u8>) {
    sandbox.write("d/big", generate_plaintext(900_000));
    let archive = sandbox.assert_success_bytes(&format!("{PACK} msg new d"));
    let (prefix, rest) = archive.split_at(200_000);
    let mut process = sandbox.spawn(&format!("{UNPACK} --output-dir out"));
    process.write_stdin(prefix);
    wait_until(|| {
        sandbox
            .assert_success("find . -path './out/*' -name big || :")
            .contains("big")
            .then_some(())
    });
    sandbox.assert_mode(&format!("out/{}", sandbox.list_directory("out")), 0o700);
    assert_eq!(sandbox.assert_success("ls out"), "");
    (process, rest.to_vec())
}

#[test]
fn nothing_is_unpacked_if_a_members_path_is_created_concurrently() {
    let sandbox = Sandbox::new();
    let (mut process, rest) = spawn_partial_unpack(&sandbox);
    sandbox.assert_success("mkdir out/d");
    process.write_stdin(&rest);
    let (status, stderr) = process.close_and_wait();
    assert_eq!(status.code(), Some(1), "{stderr}");
    assert!(stderr.contains("out/d: already exists"), "{stderr}");
    assert_eq!(sandbox.assert_success("find out"), "out\nout/d\n");
}

#[test]
fn on_unix_a_signal_during_unpacking_leaves_no_files() {
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGPWR] {
        let sandbox = Sandbox::new();
        let (mut process, _) = spawn_partial_unpack(&sandbox);
        process.send_signal(signal);
        let (status, stderr) = process.wait();
        assert_eq!(status.signal(), Some(signal));
        assert_eq!(stderr, "");
        assert_eq!(sandbox.list_directory(""), "d key msg new");
    }
}

#[test]
#[ignore = "needs strace"]
fn a_failing_write_or_sync_during_unpacking_leaves_no_files() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(&format!("mkdir d; cp msg d; {PACK} d -o bin; : >trace"));
    let unpack_command = format!("{UNPACK} bin --output-dir out");
    for (fault, message) in
        [("write:error=ENOSPC:when=1", "No space"), ("syncfs,fsync:error=EIO", "Input/output")]
    {
        sandbox.assert_success("mkdir -p out");
        sandbox.assert_failure(
            1,
            message,
            &wrap_in_strace(&format!("-e inject={fault}"), &unpack_command),
        );
        assert_eq!(sandbox.list_directory("out"), "");
    }
}
