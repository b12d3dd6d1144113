//! Tests `edit` of a file that is encrypted to recipients.

use predicates::str::contains;

use super::support::*;
use crate::support::*;

#[test]
fn an_edit_keeps_all_recipients_and_prints_a_note() {
    let sandbox = create_sandbox_with_editor(r#"echo more >>"$1""#);
    sandbox.assert_success("pi-otp encrypt -R ssh.pub -R x25519.pub msg -f -o notes.piotp");
    sandbox.assert_success(&format!("{EDIT} -i locked.key $KEY notes.piotp"));
    sandbox
        .run(&format!("{EDIT} -i x25519.key notes.piotp"))
        .success()
        .stderr(contains("has 2 slots"));
    sandbox.assert_success("pi-otp verify -i ssh.key notes.piotp");
}

#[test]
fn new_recipients_get_a_new_master_key_even_if_the_text_is_unchanged() {
    for (script, text) in [(":", MESSAGE), ("echo changed >\"$1\"", "changed\n")] {
        let sandbox = create_sandbox_with_editor(script);
        sandbox.assert_success(
            "pi-otp encrypt -R ssh.pub -R x25519.pub msg -o team; touch -d @1000000000 team",
        );
        sandbox.assert_success(&format!("{EDIT} team -i ssh.key -R ssh.pub -R hybrid.pub"));
        assert_eq!(sandbox.assert_success("pi-otp decrypt -i hybrid.key team"), text);
        sandbox.assert_failure(3, "not encrypted to any", "pi-otp decrypt -i x25519.key team");
        sandbox.assert_success("test ! team -ot key");
    }
}

#[test]
fn new_recipients_that_exclude_the_user_require_force() {
    let sandbox = create_sandbox_with_editor(":");
    sandbox.assert_success("pi-otp encrypt -R ssh.pub msg -o team; cp team before");
    let edit_command = format!("{EDIT} team -i ssh.key -R hybrid.pub");
    sandbox.assert_failure(2, "do not include you", &edit_command);
    assert_eq!(sandbox.read("team"), sandbox.read("before"));
    assert!(!sandbox.path("temporary-path").exists());
    sandbox.assert_success(&format!("{edit_command} -f"));
    assert_eq!(sandbox.assert_success("pi-otp decrypt -i hybrid.key team"), MESSAGE);
}
