//! Tests `encrypt -u --dry-run`.

use crate::support::backup::*;
use crate::support::*;

/// A shell line that prints a text which changes with any write in the sandbox.
const SNAPSHOT_SANDBOX: &str = "find . -printf '%p %s %T@\\n' | sort";

/// Runs `line` with `--dry-run`, and returns what it has printed. It must change nothing, and end
/// with `exit_code`, as the real run then does too.
#[track_caller]
fn compare_with_real_run(sandbox: &Sandbox, line: &str, exit_code: i32) -> String {
    let snapshot = sandbox.assert_success(SNAPSHOT_SANDBOX);
    let dry_run = sandbox.run(&format!("{line} --dry-run")).code(exit_code);
    assert_eq!(sandbox.assert_success(SNAPSHOT_SANDBOX), snapshot);
    sandbox.run(line).code(exit_code);
    String::from_utf8_lossy(&dry_run.get_output().stdout).replace('\\', "/")
}

#[test]
fn a_dry_run_prints_each_action_and_changes_nothing() {
    let sandbox = create_sandbox_with_source_tree();
    let update_command = format!("pi-otp encrypt -R team {UPDATE_ARGUMENTS}");
    for (change_command, expected_lines) in [
        (
            "cp ssh.pub team",
            "add safe/a.piotp\nadd safe/b.piotp\nadd safe/sub/\nadd safe/sub/c.piotp\n",
        ),
        (":", ""),
        (
            "echo A >d/a; touch d/b; rm d/sub/c",
            "replace safe/a.piotp\nupdate safe/b.piotp\ndelete safe/sub/c.piotp\n",
        ),
        ("cp x25519.pub team", "rekey safe/a.piotp\nrekey safe/b.piotp\n"),
    ] {
        sandbox.assert_success(change_command);
        assert_eq!(compare_with_real_run(&sandbox, &update_command, 0), expected_lines);
    }
    let lines = compare_with_real_run(&sandbox, &format!("{update_command} --keep 0"), 0);
    assert!(
        lines.starts_with("expire safe/.pi-otp-old/versions/2") && lines.ends_with("/a.piotp\n"),
        "{lines}"
    );
}

#[test]
fn a_dry_run_fails_as_the_run_would() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}; cp safe/a.piotp safe/x.piotp"));
    compare_with_real_run(&sandbox, &format!("$ENCRYPT {UPDATE_ARGUMENTS}"), 1);
    compare_with_real_run(
        &sandbox,
        &format!("pi-otp encrypt --passphrase-file new {UPDATE_ARGUMENTS}"),
        3,
    );
}

#[test]
fn a_dry_run_works_for_a_single_output() {
    let sandbox = Sandbox::new();
    for (change_command, expected_lines) in
        [(":", "add out\n"), (":", ""), ("echo x >>msg", "replace out\n")]
    {
        sandbox.assert_success(change_command);
        assert_eq!(compare_with_real_run(&sandbox, "$ENCRYPT -u msg -o out", 0), expected_lines);
    }
}
