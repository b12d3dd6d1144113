//! Tests that a run over many files gives the same results on several threads as on one.
//!
//! The program divides its list of files into *groups* of consecutive files. A *worker* is a thread
//! that processes one group at a time. So a later file may be processed before an earlier one.

use std::os::unix::process::ExitStatusExt;

use predicates::str::contains;

use super::support::*;
use crate::support::old_output::*;
use crate::support::pty::Pty;
use crate::support::*;

/// Returns a sandbox with the 300 files `d/1000` to `d/1299`, each of which contains its number.
/// The directory `safe` has the same files, sealed.
fn create_sandbox_with_300_files() -> Sandbox {
    let sandbox = Sandbox::new();
    for file_number in 1000..1300 {
        sandbox.write(&format!("d/{file_number}"), file_number.to_string());
    }
    sandbox.assert_success("$ENCRYPT -r d --output-dir safe");
    sandbox
}

#[test]
fn messages_and_the_exit_code_follow_the_order_of_the_files() {
    let sandbox = create_sandbox_with_300_files();
    // With four threads a group has 60 or 75 files, so a worker reaches file 1076 (exit code 5)
    // before another reaches file 1060 (exit code 4).
    sandbox.flip_bit("safe/1060.piotp", 100);
    sandbox.assert_success("cp msg safe/1076.piotp; cp msg safe/1290.piotp; cp -r safe backup");
    for command in
        ["verify $KEY", "decrypt $KEY --output-dir out", "rekey $KEY --new-passphrase-file new"]
    {
        let run_with_threads = |threads: usize| {
            sandbox.assert_success("rm -rf safe out; cp -r backup safe");
            let run =
                sandbox.run(&format!("pi-otp {command} -r safe --threads {threads} 2>&1")).code(4);
            String::from_utf8_lossy(&run.get_output().stdout).into_owned()
        };
        let messages = run_with_threads(4);
        assert_eq!(messages, run_with_threads(1));
        let offsets = ["1060", "1076", "1290"].map(|name| messages.find(name).expect(name));
        assert!(offsets.is_sorted(), "{messages}");
    }
}

#[test]
fn on_unix_the_first_of_two_files_with_the_same_output_is_written() {
    let sandbox = create_sandbox_with_300_files();
    // `d/a/z` and `d/b/z` are next to each other in the list. The first ends its group and the
    // second begins the next group, so the second is processed first.
    sandbox.assert_success("mkdir -p d/a d/b d/c; mv d/10[0-5]? d/a; mv d/1* d/c; rm d/c/129[89]");
    sandbox.assert_success("echo first >d/a/z; echo second >d/b/z");
    for force_flag in ["", "-f", "-f"] {
        // The link gives both files the same output.
        sandbox.assert_success("mkdir -p out/a; ln -sfn a out/b");
        let line = format!("$ENCRYPT -r {force_flag} d --output-dir out --threads 4");
        sandbox.assert_failure(2, "out/b/z.piotp: this is another file's result", &line);
        assert_eq!(sandbox.assert_success("$DECRYPT out/a/z.piotp"), "first\n");
    }
}

#[test]
fn on_unix_only_the_first_file_that_requires_the_passphrase_prompts_for_it() {
    let sandbox = create_sandbox_with_300_files();
    // The first three files are not sealed, so they fail without a passphrase.
    sandbox.assert_success("for n in 1000 1001 1002; do cp msg safe/$n.piotp; done");
    let screen = Pty::spawn(&sandbox, "pi-otp decrypt -r safe --output-dir out --threads 4")
        .answer_prompt("Passphrase for safe/1003.piotp", NEW_PASSPHRASE)
        .answer_prompt("Passphrase for safe/1003.piotp", PASSPHRASE)
        .assert_exit_code(5);
    assert_eq!(screen.matches("Passphrase for").count(), 2, "{screen}");
    assert_eq!(sandbox.list_directory("out").split(' ').count(), 297);
}

#[test]
fn a_failed_passphrase_command_is_reported_once_and_ends_the_run() {
    let sandbox = create_sandbox_with_300_files();
    // The first file is not sealed. So it gives the first error, and the passphrase is first needed
    // when several workers are running.
    sandbox.assert_success("cp msg safe/1000.piotp");
    let line = "pi-otp decrypt --passphrase-command false -r safe --output-dir out --threads 4";
    sandbox.run(line).code(5).stderr(contains("pi-otp: error").count(2));
    assert!(!sandbox.path("out").exists());
}

#[test]
fn on_unix_rekey_handles_hard_links_and_a_file_that_is_listed_several_times() {
    let sandbox = create_sandbox_with_300_files();
    sandbox
        .assert_success("ln safe/1100.piotp safe/1100b.piotp; ln safe/1100.piotp safe/1299b.piotp");
    sandbox
        .run(&format!("{REKEY} -r safe safe/1299.piotp safe/1299.piotp --threads 4"))
        .success()
        .stdout(contains(": done").count(302))
        .stdout(contains("1299.piotp: already done").count(2));
    sandbox.assert_success("pi-otp verify --passphrase-file new -r safe");
}

#[test]
#[ignore = "needs strace"]
fn argon2_runs_once_for_each_passphrase_and_not_for_each_worker() {
    let sandbox = create_sandbox_with_300_files();
    for (command, argon2_run_count) in [
        ("encrypt $KEY --kdf-memory 100M --kdf-passes 1 -r d --output-dir costly", 1),
        ("verify $KEY -r costly", 1),
        ("rekey $KEY --new-passphrase-file new -r costly", 2),
    ] {
        sandbox.assert_success(&wrap_in_strace(
            "-e trace=madvise",
            &format!("pi-otp {command} --threads 4"),
        ));
        // Only Argon2 asks for huge pages.
        assert_eq!(
            sandbox.assert_success("grep -c MADV_HUGEPAGE trace"),
            format!("{argon2_run_count}\n"),
            "{command}"
        );
    }
}

#[test]
#[ignore = "needs root and unshare"]
fn rekey_of_many_files_succeeds_on_a_nearly_full_disk() {
    let sandbox = Sandbox::new();
    for file_number in 0..100 {
        sandbox.write(&format!("d/{file_number}"), vec![7; 100_000]);
    }
    // Each limit leaves space for about two more files, besides the manifest and its journal. The
    // first operand is on another disk.
    for limit_option in ["size=10324k", "nr_inodes=107"] {
        let report = sandbox.run_in_mount_namespace(&format!(
            "mkdir -p m; mount -t tmpfs -o {limit_option} none m
             $ENCRYPT -r d --output-dir m; $ENCRYPT msg -f -o one
             {REKEY} -r one m --threads 4; pi-otp verify --passphrase-file new -r m >/dev/null"
        ));
        assert_eq!(report.matches(": done").count(), 101, "{limit_option}");
    }
}

#[test]
#[ignore = "needs root and unshare"]
fn on_a_full_disk_each_file_is_either_written_or_reported() {
    let sandbox = create_sandbox_with_300_files();
    // Each file takes one page of 4 KiB, so there is space for 100 files.
    sandbox.run_in_mount_namespace(
        "mkdir m; mount -t tmpfs -o size=400k none m
         $ENCRYPT -r d --output-dir m --threads 4 2>stderr || echo $? >code; ls m >written",
    );
    assert_eq!(sandbox.assert_success("cat code"), "1\n");
    assert_eq!(sandbox.assert_success("wc -l <written"), "100\n");
    assert_eq!(sandbox.assert_success("grep -c 'No space' stderr"), "200\n");
}

#[test]
fn on_unix_a_kill_with_pending_groups_leaves_no_temporary_file() {
    let sandbox = create_sandbox_with_300_files();
    let _tmpfs_directory = link_output_to_tmpfs(&sandbox);
    sandbox.assert_success(
        "$DECRYPT -r safe --output-dir out; mkfifo slow.piotp; $ENCRYPT msg -o first.piotp",
    );
    let names_before = sandbox.list_directory("out");

    let mut process =
        sandbox.spawn("$DECRYPT -rf first.piotp slow.piotp safe --output-dir out --threads 4");
    // Opening the FIFO returns once the program has opened it too. The program then waits for data
    // from the FIFO, and the sleep gives the other workers time to run.
    let _writer = std::fs::File::create(sandbox.path("slow.piotp")).unwrap();
    std::thread::sleep(std::time::Duration::from_millis(500));
    process.send_signal(libc::SIGKILL);

    let (status, stderr) = process.wait();
    assert_eq!(status.signal(), Some(libc::SIGKILL), "{stderr}");
    assert_eq!(sandbox.list_directory("out"), format!("{names_before} first"));
}

#[test]
fn the_first_of_a_colliding_file_and_directory_is_written() {
    let sandbox = create_sandbox_with_300_files();
    sandbox.assert_success(
        "mkdir -p other/1299; cp safe/1000.piotp other/1299; cp safe/1001.piotp other/1299",
    );

    sandbox
        .run("$DECRYPT -r safe other --output-dir a --threads 4")
        .code(1)
        .stderr(contains("not a directory"));
    assert_eq!(sandbox.read("a/1299"), b"1299");

    sandbox.assert_failure(
        1,
        "is a directory",
        "$DECRYPT -r other safe --output-dir b --threads 4",
    );
    assert_eq!(sandbox.list_directory("b/1299"), "1000 1001");
}

#[test]
#[ignore = "needs root, FUSE, bindfs and strace"]
fn on_a_fuse_mount_each_file_gets_its_own_concurrent_fsync() {
    let sandbox = create_sandbox_with_300_files();
    let encrypt_command = "$ENCRYPT -r d --output-dir m/out --threads 2";
    // Each `fsync` is delayed by 20 ms, so that calls overlap if the program allows it.
    let options = "-y -e trace=fsync,syncfs -e inject=fsync:delay_enter=20000";
    sandbox.run_in_mount_namespace(&format!(
        "mkdir m back; bindfs back m </dev/null >/dev/null 2>&1; trap 'umount m' EXIT
         ({}); $DECRYPT -r m/out --output-dir plain; diff -r d plain",
        wrap_in_strace(options, encrypt_command)
    ));

    let trace = sandbox.assert_success("cat trace");
    assert_eq!(trace.matches(".tmp>").count(), 300);
    assert_eq!(trace.matches("syncfs").count(), 0);

    // When calls overlap, strace prints the start and the end of a call on separate lines.
    let mut active_call_count = 0;
    let mut max_active_call_count = 0;
    for line in trace.lines() {
        active_call_count += i32::from(line.contains("<unfinished"));
        active_call_count -= i32::from(line.contains("resumed>"));
        max_active_call_count = max_active_call_count.max(active_call_count);
    }
    assert!(max_active_call_count > 2, "{trace}");
}

#[test]
fn the_program_runs_single_threaded_if_spawning_a_thread_fails() {
    let sandbox = Sandbox::with_big_file(BIG_FILE_LEN);
    // No system can allocate a thread stack of this size.
    let run_without_threads = |line: &str| {
        sandbox.assert_success_bytes(&format!("export RUST_MIN_STACK=1000000000000000000; {line}"))
    };
    assert!(
        run_without_threads("$ENCRYPT --threads 4 big | $DECRYPT --threads 4")
            == sandbox.read("big")
    );
    assert_eq!(run_without_threads("pi-otp digits 4095 --bbp"), b"25a04abfc800bcad\n");
    let rekey_command = "pi-otp rekey $KEY --new-passphrase-file new big.piotp";
    assert_eq!(run_without_threads(rekey_command), b"big.piotp: done\n");
}
