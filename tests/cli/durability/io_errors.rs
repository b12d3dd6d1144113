//! Tests that a failed system call is reported, and never loses the old output file.

use super::support::*;
use crate::common::*;
use crate::support::mounts::*;
use crate::support::old_output::*;
use crate::support::*;

/// Finds a system call in the file `trace`, and returns its number for strace's `when=`. It is the
/// first call named `syscall` that comes after the text `start_marker` and has the text `substring`
/// in its line.
fn find_call_number(
    sandbox: &Sandbox,
    syscall: &str,
    start_marker: &str,
    substring: &str,
) -> usize {
    let trace = sandbox.assert_success("cat trace");
    let (trace_prefix, rest) = trace.split_at(trace.find(start_marker).expect(start_marker));
    let is_call = |line: &&str| line.contains(&format!(" {syscall}("));
    let later_call_count =
        rest.lines().filter(is_call).position(|line| line.contains(substring)).expect(substring);
    trace_prefix.lines().filter(is_call).count() + later_call_count + 1
}

#[test]
#[ignore = "needs strace"]
fn a_failing_write_sync_or_rename_keeps_the_old_file() {
    for_each_writer(|sandbox, writer| {
        let mut cases = vec![
            ("write:error=ENOSPC:when=1".to_owned(), "d/out: No space"),
            ("fsync:error=EIO:when=1".to_owned(), "d/out: Input/output"),
            (format!("{RENAME_CALLS}:error=EIO"), "d/out: Input/output"),
        ];
        if writer.has_tmpfile {
            // An unnamed file is synced a second time, because linking it changes its link count.
            cases.push(("fsync:error=EIO:when=2".to_owned(), "d/out: Input/output"));
        }
        for (injection, message) in cases {
            sandbox.assert_failure(
                1,
                message,
                &writer.wrap_in_strace(&format!("-e inject={injection}")),
            );
            assert_old_output_unchanged(sandbox, writer.line);
        }
    });
}

#[test]
#[ignore = "needs strace"]
fn a_failing_directory_sync_reports_that_the_file_was_replaced() {
    for_each_writer(|sandbox, writer| {
        // The directory is synced last. Before that, an unnamed file is synced twice.
        let call_number = if writer.has_tmpfile { 3 } else { 2 };
        let line = writer.wrap_in_strace(&format!("-e inject=fsync:error=EIO:when={call_number}"));
        sandbox.assert_failure(1, "new file is in place", &line);
        assert_eq!(sandbox.list_directory("d"), "out");
        assert!(sandbox.read("d/out") != sandbox.read("big.piotp"), "{line}");
    });
}

#[test]
#[ignore = "needs strace"]
fn redirected_output_is_synced_unless_it_is_a_report() {
    let sandbox = Sandbox::with_big_file(10);
    let inject_sync_error = |error, line| {
        wrap_in_strace(&format!("-e inject=fsync:error={error}"), &format!("{line} >out"))
    };
    for line in [
        "$ENCRYPT msg",
        "$ENCRYPT -a msg",
        "$DECRYPT big.piotp",
        "pi-otp keygen",
        "pi-otp phrase random",
        "pi-otp phrase bytes msg 0",
        "pi-otp pad $KEY",
    ] {
        sandbox.assert_failure(1, "standard output: Input/output", &inject_sync_error("EIO", line));
        // EINVAL means that the file cannot be synced at all, as in /proc. That is not an error.
        sandbox.assert_success(&inject_sync_error("EINVAL", line));
    }
    sandbox.assert_success(&inject_sync_error("EIO", "pi-otp inspect big.piotp"));
}

#[test]
#[ignore = "needs root, losetup and strace"]
fn output_to_a_block_device_is_synced() {
    let sandbox = Sandbox::new();
    let attach_command =
        "truncate -s 1M image; disk=$(losetup -f --show image); trap 'losetup -d $disk' EXIT";
    let encrypt_command = wrap_in_strace("-e inject=fsync:error=EIO", "$ENCRYPT msg -o $disk");
    sandbox.assert_failure(1, "Input/output", &format!("{attach_command}; ({encrypt_command})"));
}

#[test]
#[ignore = "needs strace"]
fn a_failing_close_keeps_the_old_file() {
    for_each_writer(|sandbox, writer| {
        let build_single_thread_line =
            |options: &str| writer.wrap_in_strace(options) + " --threads 1";
        // A first run, with paths in the trace (-y), shows which close is that of the new file.
        sandbox.assert_success(&build_single_thread_line("-y"));
        let call_number = find_call_number(sandbox, "close", " fsync(", "/d/");
        sandbox.assert_success("cp big.piotp d/out");

        let options = format!("-e inject=close:error=EDQUOT:when={call_number}");
        sandbox.assert_failure(1, "d/out: Disk quota", &build_single_thread_line(&options));
        assert_old_output_unchanged(sandbox, writer.line);
    });
}

#[test]
#[ignore = "needs strace"]
fn a_failing_close_of_redirected_output_is_an_error() {
    let sandbox = Sandbox::with_big_file(10);
    let options = format!("-P '{}' -e inject=close:error=EDQUOT", sandbox.path("out").display());
    for line in STDOUT_WRITING_COMMANDS.map(|line| line.replace("--endless", "")) {
        sandbox.assert_failure(
            1,
            "standard output: Disk quota",
            &wrap_in_strace(&options, &format!("{line} >out")),
        );
    }
    sandbox.assert_failure(
        1,
        "/dev/fd/3: Disk quota",
        &wrap_in_strace(&options, "$ENCRYPT msg -o /dev/fd/3 3>out"),
    );
}

/// Runs `line` many times, and each time makes another early system call on `file` fail. Returns
/// the standard error of each run that failed. A run succeeds if it never makes that call, or if it
/// does not need the result.
fn collect_injected_errors(sandbox: &Sandbox, file: &str, line: &str) -> Vec<String> {
    let path = sandbox.path(file);
    let mut errors = Vec::new();
    for syscall in ["read", "write", "statx", "lseek", "close"] {
        for call_number in 1..5 {
            let options =
                format!("-P '{}' -e inject={syscall}:error=EIO:when={call_number}", path.display());
            let output = sandbox.build_command(&wrap_in_strace(&options, line)).output().unwrap();
            if !output.status.success() {
                errors.push(String::from_utf8_lossy(&output.stderr).into_owned());
            }
        }
    }
    errors
}

#[test]
#[ignore = "needs strace"]
fn an_io_error_names_the_file_whose_system_call_failed() {
    let sandbox = Sandbox::with_big_file(100_000);
    for (line, input) in [
        ("$ENCRYPT big", "big"),
        ("$DECRYPT big.piotp", "big.piotp"),
        ("$DECRYPT big.piotp --range 20000+5", "big.piotp"),
        ("pi-otp verify $KEY big.piotp", "big.piotp"),
        ("pi-otp phrase bytes big 5", "big"),
    ] {
        for (file, name_in_message) in [(input, input), ("out", "standard output")] {
            let errors = collect_injected_errors(&sandbox, file, &format!("{line} >out"));
            let expected = format!("pi-otp: error: {name_in_message}: Input/output error");
            assert!(errors.len() > 1, "{line}");
            for error in errors {
                assert!(error.starts_with(&expected), "{line}: {error}");
            }
        }
    }
}

#[test]
#[ignore = "needs strace"]
fn a_failing_read_of_the_input_keeps_the_old_file() {
    // `pad` has no input file.
    for line in FILE_WRITING_COMMANDS.iter().filter(|line| !line.contains(" pad ")) {
        let sandbox = create_sandbox_with_old_output(600_000);
        let inputs = ["big", "big.piotp", "out.piotp", "d/out"]
            .map(|name| format!("-P '{}'", sandbox.path(name).display()));
        let options = format!("{} -e inject=read:error=EIO:when=4", inputs.join(" "));
        sandbox.assert_failure(1, "Input/output", &wrap_in_strace(&options, line));
        assert_old_output_unchanged(&sandbox, line);
    }
}

/// Returns a shell line that runs the command `line` as if the file system had no `O_TMPFILE`, no
/// hard links, and no rename that refuses to replace a file.
fn simulate_minimal_file_system(line: &str) -> String {
    let options =
        format!("{NO_TMPFILE} -e inject=renameat2:error=EINVAL -e inject=link,linkat:error=EPERM");
    wrap_in_strace(&options, line)
}

#[test]
#[ignore = "needs strace"]
fn a_private_file_with_the_longest_name_is_written_without_tmpfile_or_links() {
    let sandbox = create_sandbox_with_old_output(10);
    let name = "n".repeat(255);
    let path = format!("d/{name}");
    sandbox.assert_success(&simulate_minimal_file_system(&format!("$DECRYPT big.piotp -o {path}")));
    assert_eq!(sandbox.read(&path), sandbox.read("big"));
    assert_eq!(sandbox.get_mode(&path), 0o600);
    assert_eq!(sandbox.list_directory("d"), format!("{name} out"));
}

#[test]
#[ignore = "needs strace"]
fn a_concurrently_created_file_is_kept_without_tmpfile_or_links() {
    let sandbox = create_sandbox_with_old_output(10);
    // The passphrase command creates the file after the program has seen that the name is free.
    let line = "pi-otp pad --passphrase-command 'echo a | tee d/late' -o d/late";
    sandbox.assert_failure(1, "already exists", &simulate_minimal_file_system(line));
    assert_eq!(sandbox.read("d/late"), b"a\n");
    assert_eq!(sandbox.list_directory("d"), "late out");
}

#[test]
fn on_unix_exceeding_the_file_size_limit_is_an_error_and_keeps_the_old_file() {
    let sandbox = create_sandbox_with_old_output(100_000);
    for line in FILE_WRITING_COMMANDS {
        sandbox.assert_failure(1, "d/out: File too large", &format!("ulimit -f 8; {line}"));
        assert_old_output_unchanged(&sandbox, line);
    }
    sandbox.assert_failure(1, "too large", "ulimit -f 8; pi-otp man d");
    assert_old_output_unchanged(&sandbox, "man");
}

#[test]
#[ignore = "needs root, FUSE and rclone"]
fn an_upload_that_fails_at_close_is_an_error_and_replaces_nothing() {
    // rclone uploads a file to `back` when the file is closed. `back` has space for only one copy.
    let MountedSandbox(sandbox) =
        &MountedSandbox::new("mount -t tmpfs -o size=64k none back; rclone mount --daemon back m");
    sandbox.write("big", generate_plaintext(40_000));
    sandbox.assert_success("$ENCRYPT big -o m/backup; cp back/backup good");
    for line in
        ["$ENCRYPT big -f -o m/backup", "pi-otp rekey $KEY --new-passphrase-file new m/backup"]
    {
        sandbox.assert_failure(1, "m/backup: Input/output", line).stdout("");
        assert!(sandbox.read("back/backup") == sandbox.read("good"), "{line}");
        // rclone leaves the start of the failed upload in `back`, where no client can see it.
        assert_eq!(sandbox.list_directory("m"), "backup");
    }
    sandbox.assert_failure(1, "standard output: Input/output", "$ENCRYPT big > m/other");
}
