//! Tests that `encrypt -r` and `decrypt -r` preserve the owner's execute bit.

use crate::support::*;

#[test]
fn on_unix_only_the_owners_execute_bit_is_preserved() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir d; install -m 755 msg d/script; install -m 655 msg d/plain");
    sandbox
        .run("$ENCRYPT -r d --output-dir safe; $DECRYPT -r safe --output-dir back")
        .success()
        .stderr("");
    assert_eq!(sandbox.assert_success("stat -c %a safe/* back/*"), "644\n744\n600\n700\n");
}

#[test]
fn on_unix_a_replacement_follows_the_execute_bit_and_gains_no_other_permission() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir d; cp msg d/a; $ENCRYPT -ur d --output-dir safe; $DECRYPT -r safe --output-dir back",
    );
    sandbox.assert_success("chmod 600 safe/a.piotp; chmod 400 back/a");
    for (mode_change, expected_modes) in [("+x", "600\n500\n"), ("-x", "600\n400\n")] {
        sandbox.assert_success(&format!(
            "chmod {mode_change} d/a; $ENCRYPT -ur d --output-dir safe; \
             $DECRYPT -rf safe --output-dir back"
        ));
        assert_eq!(sandbox.assert_success("stat -c %a safe/a.piotp back/a"), expected_modes);
    }
}
