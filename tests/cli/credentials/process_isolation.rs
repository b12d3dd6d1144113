//! Tests that secrets do not reach core dumps, child processes or other processes of the user.

use predicates::str::contains;

use crate::support::*;

#[test]
fn on_unix_the_soft_and_hard_limits_on_core_dumps_are_set_to_zero() {
    let sandbox = Sandbox::new();
    // The soft limit is usually zero from the start, so the test raises it first.
    let raise_limit = "ulimit -Sc $(ulimit -Hc)";
    // The passphrase command inherits the limits of pi-otp.
    let save_limits = build_concurrent_key_flag("ulimit -Sc >limits; ulimit -Hc >>limits");
    sandbox.assert_success(&format!("{raise_limit}; pi-otp pad {save_limits}"));
    assert_eq!(sandbox.read("limits"), b"0\n0\n");
}

#[test]
#[ignore = "needs root and setpriv"]
fn other_processes_of_the_same_user_cannot_inspect_the_program() {
    // The passphrase command can list its own open files, but not those of pi-otp, its parent.
    let check_command = "ls /proc/$$/fd && ! ls /proc/$PPID/fd";
    let line = format!(
        "{NOBODY} pi-otp pad --passphrase-command '({check_command}) >&2 && cat key' -o out"
    );
    Sandbox::with_world_access().run(&line).success().stderr(contains("Permission denied"));
}

#[test]
fn on_unix_a_passphrase_command_inherits_no_variable_or_descriptor_with_a_passphrase() {
    let sandbox = Sandbox::new();
    let probe_flag =
        "--passphrase-command 'env >variables; ls -l /proc/$$/fd >descriptors; cat msg'";
    for line in [
        format!(
            "pi-otp encrypt $MIN_COST {probe_flag} --passphrase-env OLD --passphrase-fd 7 msg -o three"
        ),
        format!(
            "NEW=$(cat new) pi-otp rekey three {probe_flag} --passphrase-env OLD --passphrase-file new \
             --new-passphrase-fd 7 --new-passphrase-env NEW --new-passphrase-file /dev/fd/8 8<key"
        ),
    ] {
        sandbox.assert_success(&format!("OLD=$(cat key) OTHER=kept {line} 6<msg 7<new"));
        let variables = sandbox.assert_success("cat variables");
        let descriptors = sandbox.assert_success("cat descriptors");
        let is_open = |name| descriptors.lines().any(|line| line.ends_with(name));

        // Other variables and descriptors are inherited, which shows that the probe works.
        assert!(variables.lines().any(|line| line == "OTHER=kept"), "{variables}");
        assert!(is_open("/msg"), "{descriptors}");
        assert!(!is_open("/key") && !is_open("/new"), "{descriptors}");
        assert!(!variables.contains(PASSPHRASE) && !variables.contains(NEW_PASSPHRASE));
    }
}
