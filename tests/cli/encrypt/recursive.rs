//! Tests `encrypt` with several input files, or with directories and `-r`.

use std::fs;
use std::ops::Range;

use predicates::str::contains;

use crate::support::mounts::*;
use crate::support::*;

/// The bytes of a version 1 header that say how to derive the master key, including the key salt.
const KEY_PARAMETERS: Range<usize> = 0..36;

/// The bytes of a version 1 header that are random for each file.
const FILE_SALT: Range<usize> = 40..64;

#[test]
fn a_directory_keeps_its_structure_and_times_but_not_its_special_files() {
    let sandbox = Sandbox::with_docs();
    sandbox
        .assert_success("touch -t 200102030405 docs/a/x.txt; mkdir docs/empty; mkfifo docs/fifo");
    sandbox.assert_warning("docs/fifo: skipped", "$ENCRYPT -r docs --output-dir up/safe");
    assert_eq!(sandbox.list_directory("up/safe"), ".hidden.piotp a empty y.piotp.piotp");

    sandbox.assert_success("$DECRYPT -r up/safe --output-dir back");
    assert_eq!(sandbox.list_directory("back"), ".hidden a empty y.piotp");
    assert_eq!(sandbox.read("back/a/x.txt"), b"docs/a/x.txt");
    let get_mtime = |name| fs::metadata(sandbox.path(name)).unwrap().modified().unwrap();
    assert_eq!(get_mtime("back/a/x.txt"), get_mtime("docs/a/x.txt"));
}

#[test]
fn the_files_of_a_run_share_one_key_and_the_passphrase_is_prompted_once() {
    let sandbox = Sandbox::with_docs();
    // This command adds a line to the file `asked` each time that it runs.
    let counting_key_flag = "--passphrase-command 'echo >>asked; cat key'";
    sandbox.assert_success(&format!(
        "pi-otp encrypt $MIN_COST {counting_key_flag} -r docs --output-dir safe"
    ));
    sandbox
        .assert_success(&format!("pi-otp decrypt {counting_key_flag} -r safe --output-dir back"));
    assert_eq!(sandbox.read("asked"), b"\n\n");

    let first_file = sandbox.read("safe/.hidden.piotp");
    let second_file = sandbox.read("safe/a/x.txt.piotp");
    assert_eq!(first_file[KEY_PARAMETERS], second_file[KEY_PARAMETERS]);
    assert_ne!(first_file[FILE_SALT], second_file[FILE_SALT]);
}

#[test]
fn earlier_outputs_are_not_encrypted_again_if_the_output_directory_is_the_input_directory() {
    let sandbox = Sandbox::with_docs();
    sandbox.assert_success(
        "$ENCRYPT -r docs --output-dir docs; $ENCRYPT -rf docs --output-dir ./docs/",
    );
    assert_eq!(sandbox.list_directory("docs"), ".hidden .hidden.piotp a y.piotp");
}

#[test]
fn earlier_outputs_are_not_encrypted_again_if_the_output_directory_is_in_the_input_directory() {
    let sandbox = Sandbox::with_docs();
    sandbox.assert_success(
        "$ENCRYPT -r docs --output-dir docs/safe; $ENCRYPT -rf docs --output-dir docs/safe",
    );
    assert_eq!(sandbox.list_directory("docs/safe"), ".hidden.piotp a y.piotp.piotp");
}

#[test]
fn an_invalid_list_of_inputs_is_refused_before_anything_is_written() {
    let sandbox = Sandbox::with_docs();
    sandbox.assert_success("mkdir none; cp msg docs/msg");
    sandbox.assert_failure(2, "--output-dir", "$ENCRYPT msg key");
    sandbox.assert_failure(2, "--output-dir", "$ENCRYPT -r docs");
    sandbox.assert_failure(2, "no files", "$ENCRYPT -r none --output-dir out");
    sandbox.assert_failure(2, "both become msg.piotp", "$ENCRYPT msg docs/msg --output-dir out");
    sandbox.assert_failure(2, "standard input", "$ENCRYPT --output-dir out <msg");
    sandbox.assert_failure(2, "one file", "pi-otp encrypt $KEY --raw msg new --output-dir out");
    sandbox.assert_failure(2, "one file", "$DECRYPT --range 0 msg new --output-dir out");
    sandbox.assert_failure(1, "-r", "$ENCRYPT docs");
    assert!(!sandbox.path("out").exists());
}

#[test]
fn a_file_that_fails_does_not_stop_the_other_files() {
    let sandbox = Sandbox::with_docs();
    sandbox.assert_success("$ENCRYPT -r docs --output-dir safe");
    sandbox.assert_success(
        "pi-otp encrypt $MIN_COST --passphrase-file new msg -f -o safe/a/x.txt.piotp",
    );
    // Three inputs fail: one is missing, one is not sealed, and one has another passphrase.
    sandbox
        .run("$DECRYPT missing.piotp msg -r safe --output-dir back")
        .code(1)
        .stderr(contains("wrong passphrase"));
    assert_eq!(sandbox.list_directory("back"), ".hidden y.piotp");
    // If only one file fails, the run has the exit code of that failure.
    sandbox.assert_failure(3, "safe/a/x.txt.piotp", "$DECRYPT -rf safe --output-dir back");
}

#[test]
fn an_input_is_not_replaced_by_the_output_of_another_input() {
    let sandbox = Sandbox::new();
    sandbox.write("msg.piotp", "precious");
    sandbox.assert_failure(2, "cannot be the output", "$ENCRYPT msg msg.piotp -f --output-dir .");
    assert_eq!(sandbox.read("msg.piotp"), b"precious");
}

#[test]
fn a_missing_passphrase_is_reported_once_and_not_for_each_file() {
    let sandbox = Sandbox::with_docs();
    sandbox.assert_failure(2, "no terminal", "pi-otp encrypt -r docs --output-dir safe");
    sandbox.assert_failure(
        1,
        "failed",
        "pi-otp encrypt --passphrase-command false -r docs --output-dir safe",
    );
    assert!(!sandbox.path("safe").exists());
}

#[test]
#[ignore = "needs strace"]
fn the_number_of_system_calls_grows_only_linearly_with_the_depth_of_a_directory() {
    let count_calls = |depth: usize| {
        let sandbox = Sandbox::new();
        for level in 1..=depth {
            sandbox.write(&format!("{}f", "d/".repeat(level)), "x");
        }
        // A directory that has just been modified is listed twice.
        sandbox.assert_success("find d -exec touch -d yesterday {} +");
        // How often threads wait, or interrupt each other's lines, depends on the machine's load.
        let strace_command = "strace -f -e trace=%file,%desc -o trace";
        sandbox.assert_success(&format!(
            "$ENCRYPT -r d --output-dir out; {strace_command} $ENCRYPT -rf d --output-dir out --threads 2"
        ));
        sandbox.assert_success("grep -v 'resumed>' trace").lines().count()
    };
    // The top levels stay open, and so cost less. Only the differences show the cost of a level.
    let call_counts = [50, 100, 200].map(count_calls);
    let shallow_level_cost = (call_counts[1] - call_counts[0]) as f64 / 50.0;
    let deep_level_cost = (call_counts[2] - call_counts[1]) as f64 / 100.0;
    assert!(deep_level_cost < 1.02 * shallow_level_cost, "{call_counts:?}");
}

#[test]
fn a_run_does_not_replace_its_own_output() {
    let sandbox = Sandbox::new();
    // Through the link `out/b`, both inputs have the output `out/a/x.piotp`.
    sandbox.assert_success("mkdir -p d/a d/b out/a; ln -s a out/b; cp msg d/a/x; cp new d/b/x");
    sandbox.assert_failure(2, "another file's result", "$ENCRYPT -rf d --output-dir out");
    assert_eq!(sandbox.assert_success("$DECRYPT out/a/x.piotp"), MESSAGE);
}

#[test]
fn an_output_directory_below_a_regular_file_is_reported_once() {
    let sandbox = Sandbox::with_docs();
    sandbox.assert_failure(1, "msg: is not a directory", "$ENCRYPT -r docs --output-dir msg/out");
}

#[test]
fn a_file_and_a_directory_of_the_same_name_from_two_directories_are_refused() {
    let sandbox = Sandbox::with_docs();
    sandbox.write("more/a", "");
    sandbox.assert_failure(
        2,
        "more/a: another input has the same name",
        "$ENCRYPT -r docs more --output-dir safe",
    );
    sandbox.assert_success("$DECRYPT -r safe --output-dir back; diff -r docs back");
}

#[test]
fn merging_several_directories_into_the_output_directory_causes_one_warning() {
    let sandbox = Sandbox::with_docs();
    sandbox.write("more/z", "");
    let warnings = sandbox.assert_success("$ENCRYPT -r docs more --output-dir safe 2>&1");
    assert_eq!(warnings.lines().count(), 1, "{warnings}");
    assert!(warnings.contains("merged"), "{warnings}");
}

#[test]
fn on_unix_a_name_that_is_too_long_for_the_suffix_fails_and_other_files_are_encrypted() {
    let sandbox = Sandbox::new();
    sandbox.write("more/z", "");
    sandbox.write(&format!("more/{}", "n".repeat(250)), "");
    sandbox.assert_failure(
        1,
        "too long to add .piotp; 'pi-otp pack'",
        "$ENCRYPT -r more --output-dir long",
    );
    assert_eq!(sandbox.list_directory("long"), "z.piotp");
}

#[test]
#[ignore = "needs git"]
fn a_git_repository_still_works_after_encrypting_and_decrypting() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("git init -q repository");
    sandbox.assert_success(
        "$ENCRYPT -qr repository --output-dir safe; $DECRYPT -r safe --output-dir back",
    );
    sandbox.assert_success("git --git-dir back/.git fsck");
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse and exfatprogs"]
fn on_exfat_outputs_in_the_input_directory_are_not_encrypted_again() {
    let MountedSandbox(sandbox) = &MountedSandbox::exfat();
    sandbox.assert_success("mkdir m/own; cp msg m/own");
    // `m/own` and `m/OWN` are the same directory.
    sandbox.assert_success(
        "$ENCRYPT -r m/own --output-dir m/OWN; $ENCRYPT -rf m/own --output-dir m/OWN",
    );
    assert_eq!(sandbox.list_directory("m/own"), "msg msg.piotp");
}

#[test]
fn on_unix_an_output_of_another_type_is_replaced_only_with_force() {
    for change_command in
        ["rm d/a; ln -s b d/a", "rm d/l; cp new d/l", "rm d/a; mkdir d/a; cp new d/a"]
    {
        let sandbox = Sandbox::new();
        sandbox.assert_success(&format!(
            "mkdir d; tee d/{{a,b}} <msg; ln -s b d/l; $ENCRYPT -r d --output-dir safe; {change_command}"
        ));
        sandbox
            .run("$ENCRYPT -r d --output-dir safe")
            .code(1)
            .stderr(contains("a restore would give it"));
        sandbox
            .assert_success("$ENCRYPT -rf d --output-dir safe; $DECRYPT -r safe --output-dir back");
        sandbox.assert_success("diff -r --no-dereference d back");
    }
}

#[test]
fn a_sealed_file_below_the_output_directory_is_an_input_if_no_output_goes_there() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir docs; $ENCRYPT msg -o docs/notes.piotp; $ENCRYPT -r docs --output-dir .",
    );
    sandbox.assert_success("$DECRYPT notes.piotp.piotp | cmp - docs/notes.piotp");
}

#[test]
#[ignore = "needs root and exfat-fuse"]
fn on_exfat_force_keeps_an_output_whose_name_differs_only_in_case_from_another_input() {
    let MountedSandbox(sandbox) = &MountedSandbox::exfat();
    sandbox.assert_success(
        "mkdir -p d/build; tee d/{BUILD,README,build/x} <msg; ln -s README d/readme",
    );
    for _ in 0..2 {
        sandbox.assert_success("$ENCRYPT -rf d --output-dir m/safe");
        assert_eq!(
            sandbox.list_directory("m/safe"),
            "BUILD.piotp README.piotp build readme.piotp-link"
        );
    }
}

#[test]
fn on_unix_a_directory_that_is_renamed_after_the_scan_is_an_error_even_if_its_name_is_reused() {
    for change_command in
        ["mv d/sub d/old; mkdir d/sub", "mv d/sub d/old; ln -s old d/sub", "mv d old; mkdir d"]
    {
        let sandbox = Sandbox::new();
        sandbox.assert_success("mkdir -p d/sub; tee d/{a,sub/b} <msg");
        let key_flag = build_concurrent_key_flag(change_command);
        let line = format!("pi-otp encrypt $MIN_COST {key_flag} -r d --output-dir safe");
        sandbox.assert_failure(1, "was moved or unmounted during the run", &line);
    }
}
