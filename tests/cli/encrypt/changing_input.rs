//! Tests input files that another process modifies or replaces during the run.

use predicates::str::contains;

use crate::support::*;

/// The file and the arguments for each way to seal the file `in`.
const SEALING_CASES: [(&str, &str); 2] =
    [("big", "encrypt $MIN_COST in"), ("big", "encrypt $MIN_COST <in")];
/// The file and the arguments for each way to apply the raw pad to the file `in`.
const RAW_CASES: [(&str, &str); 2] = [("big", "encrypt -q --raw in"), ("big", "decrypt --raw in")];
/// The file and the arguments for each way to open the sealed file `in`.
const OPENING_CASES: [(&str, &str); 2] =
    [("big.piotp", "decrypt in"), ("big.piotp", "decrypt in --range 5+5")];
/// A shell line that overwrites the first and the last byte of the 100,000 in the file `in`.
const OVERWRITE_INPUT: &str = "for offset in 0 99999; do printf x | dd of=in bs=1 seek=$offset conv=notrunc status=none; done";

/// Returns a shell line that copies `source_path` to `in`, writes `old` to `out`, and then runs
/// pi-otp with `arguments` to replace `out`. The shell line `action_command` runs after pi-otp has
/// opened `in`.
fn build_line_with_input_change(
    (source_path, arguments): (&str, &str),
    action_command: &str,
) -> String {
    format!(
        "cp {source_path} in; echo old > out; pi-otp {arguments} {} -f -o out",
        build_concurrent_key_flag(action_command)
    )
}

#[test]
fn an_input_that_shrinks_and_cannot_be_retried_is_an_error_and_the_old_output_is_kept() {
    let sandbox = Sandbox::with_big_file(100_000);
    for (cases, message) in
        [(RAW_CASES, "changed while it was read"), (OPENING_CASES, "shrank while it was read")]
    {
        for case in cases {
            sandbox.assert_failure(
                1,
                message,
                &build_line_with_input_change(case, "truncate -s 70000 in"),
            );
            assert_eq!(sandbox.read("out"), b"old\n");
        }
    }
}

#[test]
fn an_input_that_shrinks_once_is_sealed_again() {
    let sandbox = Sandbox::with_big_file(100_000);
    for case in SEALING_CASES {
        sandbox
            .run(&build_line_with_input_change(case, "truncate -s 70000 in"))
            .success()
            .stderr("");
        assert!(sandbox.assert_success_bytes("$DECRYPT out") == sandbox.read("big")[..70_000]);
    }
}

#[test]
fn a_new_modification_time_causes_a_warning_only_if_the_bytes_are_not_compared() {
    let sandbox = Sandbox::with_big_file(100_000);
    let build_line = |case| build_line_with_input_change(case, "touch -t 200102030405 in");
    for case in OPENING_CASES {
        sandbox.assert_warning("changed while it was read", &build_line(case));
    }
    for case in [SEALING_CASES, RAW_CASES].concat() {
        sandbox.run(&build_line(case)).success().stderr("");
    }
}

#[test]
fn an_input_that_grows_is_read_to_its_new_end() {
    let sandbox = Sandbox::new();
    let append_flag = build_concurrent_key_flag("echo more >> msg");
    sandbox
        .run(&format!("pi-otp encrypt $MIN_COST {append_flag} msg -o grown"))
        .success()
        .stderr("");
    assert_eq!(sandbox.assert_success("$DECRYPT grown"), format!("{MESSAGE}more\n"));
}

#[test]
#[ignore = "needs strace"]
fn a_torn_read_starts_the_output_again_with_a_new_salt() {
    let sandbox = Sandbox::with_big_file(100_000);
    sandbox.assert_success("cp big in");
    let options = "-P \"$PWD/in\"";
    let (exit_code, stderr) = run_with_breakpoint(
        &sandbox,
        options,
        "read",
        "$ENCRYPT in -o out --threads 1",
        OVERWRITE_INPUT,
    );
    assert_eq!((exit_code, &stderr[..]), (Some(0), ""));
    sandbox.assert_success("$DECRYPT out | cmp - in");

    // In a second run, the trace shows the header of each attempt.
    let options = "-y -xx -s 72 -e trace=read,write,ftruncate";
    sandbox.assert_success(&wrap_in_strace(
        options,
        &format!(
            "pi-otp encrypt $MIN_COST {} in -f -o out --threads 1",
            build_concurrent_key_flag("truncate -s 10 in")
        ),
    ));
    let trace = sandbox.assert_success("cat trace");
    let is_header = |line: &&str| {
        line.contains(" write(")
            && line.contains(&format_as_strace_bytes(&sandbox.read("out")[..8]))
    };
    let headers: Vec<_> =
        trace.lines().filter(is_header).map(|line| line.split('"').nth(1)).collect();
    assert!(matches!(headers[..], [first, second] if first != second), "{trace}");
}

/// Returns `bytes` as `strace -xx` shows them.
fn format_as_strace_bytes(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("\\x{byte:02x}")).collect()
}

#[test]
#[ignore = "needs strace"]
fn a_torn_read_is_an_error_for_a_stream_and_for_the_raw_pad() {
    for line in ["$ENCRYPT in --threads 1 >out", "pi-otp encrypt -q --raw $KEY in -o raw"] {
        let sandbox = Sandbox::with_big_file(100_000);
        // An old file is not read into memory first.
        sandbox.assert_success("cp big in; touch -d yesterday in; touch out");
        let (exit_code, stderr) =
            run_with_breakpoint(&sandbox, "-P \"$PWD/in\"", "read", line, OVERWRITE_INPUT);
        assert_eq!(exit_code, Some(1), "{stderr}");
        assert!(stderr.contains("in: it changed while it was read"), "{stderr}");
        sandbox.assert_success("test ! -e raw; if $DECRYPT out >/dev/null 2>&1; then false; fi");
    }
}

#[test]
#[ignore = "needs strace"]
fn a_file_that_never_holds_still_replaces_no_output() {
    for arguments in ["-rf d --output-dir out", "-ur d --output-dir out"] {
        let sandbox = Sandbox::new();
        sandbox.assert_success(&format!(
            "mkdir d; cp msg d/live; $ENCRYPT {arguments}; cp new d/live; cp new d/other"
        ));
        let (exit_code, stderr) =
            run_with_changing_file(&sandbox, "d/live", &format!("$ENCRYPT {arguments}"));
        assert_eq!(exit_code, Some(1), "{stderr}");
        assert!(stderr.contains("d/live: it changed while it was read"), "{stderr}");
        assert_eq!(sandbox.assert_success("$DECRYPT out/live.piotp"), MESSAGE);
        sandbox.assert_success("$DECRYPT out/other.piotp | cmp - new");
    }
}

#[test]
fn a_file_or_directory_that_is_deleted_after_the_listing_is_only_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir -p d/sub; tee d/{a,b,c,sub/x} <msg");
    let line = format!(
        "pi-otp encrypt $MIN_COST {} -r d --output-dir out",
        build_concurrent_key_flag("rm -r d/b d/sub")
    );
    sandbox.run(&line).success().stderr(contains("skipped, as it no longer exists").count(2));
    assert_eq!(sandbox.list_directory("out"), "a.piotp c.piotp");
}

#[test]
fn on_unix_a_directory_that_is_renamed_after_the_listing_is_an_error() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir -p d/sub/inner; tee d/{a,sub/x,sub/inner/y} <msg");
    let line = format!(
        "pi-otp encrypt $MIN_COST {} -r d --output-dir out",
        build_concurrent_key_flag("mv d/sub d/other")
    );
    sandbox.assert_failure(1, "d/sub: was moved", &line).stderr(contains("error").count(1));
}

// The sizes that these files report say nothing about their contents.
#[test]
fn files_in_proc_and_sys_are_not_reported_as_changed() {
    let sandbox = Sandbox::new();
    sandbox
        .run("$ENCRYPT /proc/version; $ENCRYPT /sys/devices/system/cpu/online")
        .success()
        .stderr("");
}

#[test]
fn on_unix_a_fifo_that_replaces_a_file_named_on_the_command_line_is_an_error() {
    let sandbox = Sandbox::new();
    let replace_file = build_concurrent_key_flag("rm new; mkfifo new");
    let line = format!("pi-otp encrypt $MIN_COST {replace_file} msg new --output-dir out");
    sandbox.assert_failure(1, "new: is no longer", &line);
}

#[test]
#[ignore = "needs strace"]
fn a_reused_inode_number_does_not_match_an_earlier_input_or_output() {
    // A new file may get the inode number of a deleted one by chance. Moving the earlier file has
    // the same effect every time.
    for earlier_file in ["out/a.piotp", "a"] {
        let sandbox = Sandbox::new();
        sandbox.assert_success("cp msg a; cp msg b; cp msg c");
        let encrypt_command = "$ENCRYPT -f a b c --output-dir out";
        let action_command = format!("mv {earlier_file} out/c.piotp");

        let (exit_code, stderr) = run_with_breakpoint(
            &sandbox,
            "-P \"$PWD/b\"",
            "read",
            encrypt_command,
            &action_command,
        );
        assert_eq!(exit_code, Some(0), "{stderr}");
        assert_eq!(stderr, "");
        assert_eq!(sandbox.assert_success("$DECRYPT out/c.piotp"), MESSAGE);
    }
}
