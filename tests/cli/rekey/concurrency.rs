//! Tests `rekey` while another process modifies, locks or rekeys the same file.

use crate::support::*;

#[test]
#[ignore = "needs strace"]
fn a_concurrent_change_during_the_commit_is_kept_and_is_an_error() {
    // The line succeeds even if `f` does not exist, because one of the changes removes it.
    let describe_file = "(ls -li f; cat f) 2>&1 || true";
    for syscall in ["fsync", "linkat"] {
        for change_command in [
            "echo more >> f",
            // The contents change, but the size and the modification time do not.
            "cp -p f g; printf x | dd of=f conv=notrunc 2>&1; touch -r g f",
            // Only the inode changes.
            "cp -p f g; mv g f",
            "mv f g; ln -s g f",
            "rm f",
        ] {
            let sandbox = Sandbox::new();
            sandbox.assert_success("$ENCRYPT msg -o f");
            let action_command = format!("{change_command}; ({describe_file}) > after-change");

            let (exit_code, stderr) =
                run_with_breakpoint(&sandbox, "", syscall, &format!("{REKEY} f"), &action_command);
            assert_eq!(exit_code, Some(1), "{syscall}, {change_command}: {stderr}");
            assert!(
                sandbox.assert_success_bytes(describe_file) == sandbox.read("after-change"),
                "{syscall}, {change_command}"
            );
            assert!(!sandbox.list_directory("").contains(".tmp"), "{syscall}, {change_command}");
        }
    }
}

/// Starts a second `rekey` of the sealed file `f` while a first one is running. Checks that the
/// second is refused, and that the first succeeds.
fn assert_second_rekey_is_refused(sandbox: &Sandbox) {
    let second_command = "pi-otp rekey $KEY --new-passphrase-file msg f 2>stderr || echo $? >code";
    let first_command = format!(
        "pi-otp rekey {} --new-passphrase-file new f",
        build_concurrent_key_flag(second_command)
    );
    assert_eq!(sandbox.assert_success(&first_command), "f: done\n");
    assert_eq!(sandbox.assert_success("cat code"), "1\n");
    assert!(sandbox.assert_success("cat stderr").contains("locked"));
    assert_eq!(sandbox.assert_success("pi-otp decrypt --passphrase-file new f"), MESSAGE);
}

#[test]
fn a_second_rekey_is_refused_while_the_first_is_running() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT msg -o f");
    assert_second_rekey_is_refused(&sandbox);
}

#[test]
fn on_unix_a_second_rekey_is_refused_even_if_the_file_is_read_only() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT msg -o f; chmod 400 f");
    assert_second_rekey_is_refused(&sandbox);
}

#[test]
fn on_unix_rekey_succeeds_while_a_script_has_locked_the_file_with_flock() {
    let sandbox = Sandbox::with_big_file(10);
    let file = std::fs::File::open(sandbox.path("big.piotp")).unwrap();
    rustix::fs::flock(&file, rustix::fs::FlockOperation::LockExclusive).unwrap();
    assert_eq!(sandbox.assert_success(&format!("{REKEY} big.piotp")), "big.piotp: done\n");
}
