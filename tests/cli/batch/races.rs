//! Tests files that another process replaces or truncates after the program has listed or opened
//! them.

use predicates::str::contains;

use crate::support::*;

#[test]
#[ignore = "needs strace"]
fn stats_phrase_and_pad_fail_if_the_file_that_they_read_shrinks() {
    let sandbox = Sandbox::new();
    let input_filter = format!("-P '{}'", sandbox.path("in").display());
    for line in [
        "pi-otp stats in",
        "pi-otp phrase book in --word 1 --count 1",
        "pi-otp phrase bytes in 0 1",
        "pi-otp pad $KEY --pool in",
    ] {
        // The file has enough digits for a pool, even after it is truncated.
        sandbox.assert_success("pi-otp digits 0 -n 1049088 > pi; (echo 3.; cat pi pi) > in");
        let (exit_code, stderr) =
            run_with_breakpoint(&sandbox, &input_filter, "read", line, "truncate -s 2000000 in");
        assert_eq!(exit_code, Some(1), "{line}: {stderr}");
        assert!(stderr.contains("in: it shrank"), "{line}: {stderr}");
    }
}

/// Runs each command that takes `-r` on a directory, and replaces some of the files after they are
/// listed. Checks that a FIFO, a symbolic link and a file below a symbolic link are skipped, and
/// that a new regular file is used.
///
/// `wrapper_command` is empty, or is a command to run pi-otp under.
fn assert_replaced_entries_are_skipped(wrapper_command: &str) {
    let replace_files = build_concurrent_key_flag(
        "set -e; cd d; rm b.piotp c.piotp; mkfifo b.piotp; ln -s ../away/x.piotp c.piotp; \
         rm -r sub; ln -s ../away sub; cp a.piotp new; mv new e.piotp; cd ..",
    );
    for (arguments, stdout, output_count) in [
        ("encrypt $MIN_COST -r d --output-dir out", "", 2),
        ("decrypt -r d --output-dir out", "", 2),
        ("verify -r d", "d/a.piotp: OK\nd/e.piotp: OK\n", 0),
        ("rekey -r d --new-passphrase-file new", "d/a.piotp: done\nd/e.piotp: done\n", 0),
    ] {
        let sandbox = Sandbox::new();
        sandbox.assert_success(
            "mkdir -p d/sub away out; $ENCRYPT msg -o f; \
             tee d/{a,b,c,e,sub/x}.piotp away/x.piotp <f",
        );

        sandbox
            .run(&format!("{wrapper_command} pi-otp {arguments} {replace_files}"))
            .success()
            .stdout(stdout)
            .stderr(contains("d/b.piotp: skipped"))
            .stderr(contains("d/c.piotp: skipped"))
            .stderr(contains("d/sub/x.piotp: skipped"));
        assert_eq!(sandbox.read("away/x.piotp"), sandbox.read("f"));
        assert_eq!(sandbox.assert_success("ls out").lines().count(), output_count);
    }
}

#[test]
fn on_unix_a_link_or_fifo_that_replaces_a_listed_file_is_skipped() {
    assert_replaced_entries_are_skipped("");
}

#[test]
#[ignore = "needs strace"]
fn a_link_or_fifo_that_replaces_a_listed_file_is_skipped_even_without_openat2() {
    assert_replaced_entries_are_skipped("strace -f -qq -o trace -e inject=openat2:error=ENOSYS");
}
