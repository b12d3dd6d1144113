//! Tests the operands and flags that `encrypt -u` refuses.

use crate::support::backup::*;
use crate::support::*;

#[test]
fn a_run_that_is_refused_leaves_no_output_directory() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_failure(2, "no terminal", &format!("pi-otp encrypt {UPDATE_ARGUMENTS}"));
    sandbox.assert_failure(1, "missing", "$ENCRYPT -ur missing --output-dir safe");
    sandbox.assert_failure(2, "no files", "mkdir none; $ENCRYPT -ur none --output-dir safe");
    assert!(!sandbox.path("safe").exists());
}

#[test]
fn an_update_refuses_standard_input_standard_output_and_raw_mode() {
    let sandbox = Sandbox::new();
    for line in ["$ENCRYPT -u msg", "$ENCRYPT -u -o out <msg", "$ENCRYPT -u msg -o -"] {
        sandbox.assert_failure(2, "both need names", line);
    }
    sandbox.assert_failure(2, "cannot be used with", "pi-otp encrypt $KEY -u --raw msg -o out");
}

#[test]
fn an_update_does_not_replace_or_move_its_input_or_an_unrelated_file() {
    let sandbox = Sandbox::new();
    sandbox.assert_failure(2, "cannot be the output", "$ENCRYPT -u msg -o msg");
    sandbox.assert_failure(1, "already exists", "$ENCRYPT -u msg -o new");
    sandbox.assert_success("$ENCRYPT new -o msg.piotp; touch -d @1 msg.piotp; cp msg.piotp before");
    sandbox.assert_failure(2, "cannot be the output", "$ENCRYPT -quf msg msg.piotp --output-dir .");
    assert_eq!(sandbox.assert_success("cat msg"), MESSAGE);
    assert_eq!(sandbox.assert_success("cat new"), format!("{NEW_PASSPHRASE}\n"));
    assert_eq!(sandbox.read("msg.piotp"), sandbox.read("before"));
}

#[test]
fn the_flags_for_a_history_need_a_backup_directory_and_a_known_unit() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_failure(2, "days or weeks", &format!("$ENCRYPT {UPDATE_ARGUMENTS} --keep 3m"));
    for line in [
        "$ENCRYPT -u msg -o out --keep 0",
        "$ENCRYPT -r d --output-dir out --keep 0",
        "$ENCRYPT -r d --output-dir out --dry-run",
        "$DECRYPT msg --output-dir out --as-of 2027-01-01",
        "pi-otp verify $KEY msg --against d",
    ] {
        sandbox.run(line).code(2);
        assert!(!sandbox.path("out").exists());
    }
}
