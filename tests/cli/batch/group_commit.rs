//! Tests runs that write many small files. The program commits such files in *groups*: the files of
//! a group are linked to their paths only after one `syncfs` call has stored them all.

use predicates::str::contains;

use super::support::*;
use crate::common::*;
use crate::support::*;

/// A command that encrypts the 100 small files into `out`, and replaces any earlier outputs.
const ENCRYPT_SMALL_FILES: &str = "$ENCRYPT -rf d/a --output-dir out";

/// Returns a sandbox with 100 small files, `d/a/100` to `d/a/199`, and the 9 MiB file `d/b/big`.
fn create_sandbox_with_small_files() -> Sandbox {
    let sandbox = Sandbox::new();
    for file_number in 100..200 {
        sandbox.write(&format!("d/a/{file_number}"), file_number.to_string());
    }
    sandbox.write("d/b/big", generate_plaintext(9 << 20));
    sandbox
}

#[test]
fn on_unix_all_files_are_written_with_a_low_descriptor_limit() {
    for descriptor_limit in [16, 130, 192, 300] {
        let sandbox = create_sandbox_with_small_files();
        sandbox.assert_success(&format!(
            "ulimit -n {descriptor_limit}; $ENCRYPT -r d --output-dir out; $DECRYPT -r out --output-dir back"
        ));
        sandbox.assert_success("diff -r d back; test ! back/a/150 -nt d/a/150");

        // Replacing files with -u must work under the same limit.
        sandbox.assert_success(&format!(
            "ulimit -n {descriptor_limit}; $ENCRYPT -ur d --output-dir out; sed -i s/^/x/ d/a/1[0-5]?"
        ));
        sandbox
            .run(&format!("ulimit -n {descriptor_limit}; $ENCRYPT -ur d --output-dir out"))
            .success()
            .stderr(contains("0 new, 60 changed, 41 unchanged"));
    }
}

#[test]
fn a_pending_output_is_not_replaced_by_a_colliding_output() {
    // Through the links in `out`, `colliding_path` has the same output as `d/a/150`. The file
    // `d/c/150` is small, and `d/b/150` is large.
    for (flag, colliding_path) in [("", "d/c/150"), ("-f", "d/c/150"), ("-f", "d/b/150")] {
        let sandbox = create_sandbox_with_small_files();
        sandbox.assert_success(
            "mkdir -p out/a d/c; ln -s a out/b; ln -s a out/c; mv d/b/big d/b/150; echo >d/c/150",
        );
        sandbox.assert_success(&format!(
            "for name in d/[bc]/150; do [ $name = {colliding_path} ] || rm $name; done"
        ));
        sandbox.assert_failure(
            2,
            "another file's result",
            &format!("$ENCRYPT -r {flag} d --output-dir out"),
        );
        assert_eq!(sandbox.list_directory("out/a").split(' ').count(), 100);
    }
}

#[test]
#[ignore = "needs strace"]
fn each_file_is_synced_before_linking_and_each_link_before_exit() {
    let sandbox = create_sandbox_with_small_files();
    let _tmpfs_directory = link_output_to_tmpfs(&sandbox);
    let trace_flags = "-e trace=write,fsync,syncfs,linkat,mkdir,mkdirat";
    sandbox
        .assert_success(&wrap_in_strace(trace_flags, "$ENCRYPT -r d --output-dir out --threads 1"));
    let trace = sandbox.assert_success("cat trace");

    let mut unsynced_fds = Vec::new();
    let mut has_unsynced_name = false;
    let mut linked_file_count = 0;
    let mut syncfs_count = 0;
    // A line of the trace has the form `PID CALL(ARGUMENTS) = RESULT`.
    for line in trace.lines().filter(|line| line.contains('(')) {
        let (syscall, arguments) = line.split_once(' ').unwrap().1.trim().split_once('(').unwrap();
        // The first number in the arguments is the file descriptor.
        let fd = arguments.split(|c: char| !c.is_ascii_digit()).find(|digits| !digits.is_empty());
        match syscall {
            "write" => unsynced_fds.push(fd),
            "fsync" => unsynced_fds.retain(|&unsynced_fd| unsynced_fd != fd),
            "syncfs" => {
                unsynced_fds.clear();
                has_unsynced_name = false;
                syncfs_count += 1;
            }
            "linkat" => {
                assert!(!unsynced_fds.contains(&fd), "{line}");
                has_unsynced_name = true;
                linked_file_count += 1;
            }
            // The remaining calls create directories.
            _ => has_unsynced_name = true,
        }
    }
    assert_eq!(linked_file_count, 101, "{trace}");
    assert!(syncfs_count > 0, "{trace}");
    assert!(!has_unsynced_name, "{trace}");
}

#[test]
#[ignore = "needs strace"]
fn no_file_is_replaced_if_syncing_fails_or_is_interrupted() {
    let sandbox = create_sandbox_with_small_files();
    let _tmpfs_directory = link_output_to_tmpfs(&sandbox);
    sandbox.assert_success(ENCRYPT_SMALL_FILES);
    let snapshot_outputs = || sandbox.assert_success("ls -A out/; cat out/* | cksum");
    let initial_snapshot = snapshot_outputs();
    sandbox
        .run(&wrap_in_strace("-e inject=syncfs,fsync:error=EIO", ENCRYPT_SMALL_FILES))
        .code(1)
        .stderr(contains("out/100.piotp: Input/output"))
        .stderr(contains("out/199.piotp: Input/output"));
    for signal in ["TERM", "KILL"] {
        let fault_flags = format!("-e inject=syncfs,fsync:signal={signal}");
        sandbox.run(&wrap_in_strace(&fault_flags, ENCRYPT_SMALL_FILES)).interrupted();
    }
    assert_eq!(snapshot_outputs(), initial_snapshot);
}

#[test]
#[ignore = "needs strace"]
fn a_signal_removes_the_temporary_names_of_a_group() {
    let sandbox = create_sandbox_with_small_files();
    let _tmpfs_directory = link_output_to_tmpfs(&sandbox);
    sandbox.assert_success(ENCRYPT_SMALL_FILES);
    // At the second `syncfs`, the files have temporary names in a temporary directory.
    sandbox
        .run(&wrap_in_strace("-e inject=syncfs:signal=TERM:when=2", ENCRYPT_SMALL_FILES))
        .interrupted();
    assert!(!sandbox.list_directory("out").contains(".tmp"));
}

#[test]
#[ignore = "needs strace"]
fn a_failed_link_does_not_stop_the_other_files() {
    let sandbox = create_sandbox_with_small_files();
    let _tmpfs_directory = link_output_to_tmpfs(&sandbox);
    // The file 100 is the first, and is committed alone. The file 150 is in a group.
    for name in ["100", "150"] {
        let fault_flags = format!("-P {name}.piotp -e inject=linkat:error=ENOSPC");
        let encrypt_command =
            wrap_in_strace(&fault_flags, "$ENCRYPT -r d/a --output-dir out/new --threads 2");
        let line = format!("rm -rf out/new; ulimit -n 300; {encrypt_command}");
        sandbox.assert_failure(1, &format!("{name}.piotp: No space"), &line);
        assert_eq!(sandbox.list_directory("out/new").split(' ').count(), 99);
    }
}

#[test]
#[ignore = "needs strace"]
fn a_failing_syncfs_is_reported_for_every_file_of_the_group() {
    let sandbox = create_sandbox_with_small_files();
    let _tmpfs_directory = link_output_to_tmpfs(&sandbox);
    sandbox.assert_success(ENCRYPT_SMALL_FILES);
    // The first and the last file have syncs of their own. The other 98 share three syncs: the
    // first for their data, the second for their link counts and the third for their directory
    // entries.
    let run_with_failing_sync = |sync_number| {
        let fault_flags = format!("-e inject=syncfs:error=EIO:when={sync_number}");
        sandbox.run(&wrap_in_strace(&fault_flags, &format!("{ENCRYPT_SMALL_FILES} --threads 1")))
    };
    let snapshot_outputs = || sandbox.assert_success("ls -A out/; cat out/1[1-8]* | cksum");
    let initial_snapshot = snapshot_outputs();
    for sync_number in [1, 2] {
        let stderr_predicate = contains(".piotp: Input/output error\n").count(98);
        run_with_failing_sync(sync_number).code(1).stderr(stderr_predicate);
        assert_eq!(snapshot_outputs(), initial_snapshot);
    }
    run_with_failing_sync(3).code(1).stderr(contains("its name could not be synced").count(98));
}
