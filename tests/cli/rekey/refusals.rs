//! Tests the inputs that `rekey` refuses without modifying any file.

use crate::support::mail::*;
use crate::support::*;

/// Checks that `line` fails with the exit code `exit_code` and a message that contains `message`,
/// and that it does not create, remove or change any regular file in the sandbox.
#[track_caller]
fn assert_fails_and_changes_nothing(sandbox: &Sandbox, exit_code: i32, message: &str, line: &str) {
    let snapshot_files = || {
        (
            sandbox.list_directory(""),
            sandbox.assert_success_bytes("find . -type f | sort | xargs cat"),
        )
    };
    let snapshot_before = snapshot_files();
    sandbox.assert_failure(exit_code, message, line);
    assert!(snapshot_files() == snapshot_before, "{line}");
}

#[test]
fn a_damaged_file_is_refused_even_if_already_rekeyed() {
    let sandbox = Sandbox::with_big_file(100_000);
    sandbox.assert_success(&format!("cp big.piotp rekeyed; {REKEY} rekeyed"));
    for name in ["big.piotp", "rekeyed"] {
        sandbox.flip_bit(name, 90_000);
        assert_fails_and_changes_nothing(&sandbox, 4, "damaged", &format!("{REKEY} {name}"));
    }
}

#[test]
fn rekey_refuses_armor_that_has_other_text_before_or_after_it() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "$ENCRYPT -a msg -o armor; (echo Hello; cat armor) > before; (cat armor; echo Bye) > after",
    );
    assert_fails_and_changes_nothing(&sandbox, 2, "other text", &format!("{REKEY} before"));
    assert_fails_and_changes_nothing(&sandbox, 2, "other text", &format!("{REKEY} after"));
}

#[test]
fn rekey_refuses_a_fifo_standard_input_and_a_missing_file() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT -a msg -o armor; mkfifo fifo");
    assert_fails_and_changes_nothing(&sandbox, 2, "regular file", &format!("{REKEY} fifo"));
    assert_fails_and_changes_nothing(&sandbox, 2, "regular file", &format!("{REKEY} - <armor"));
    assert_fails_and_changes_nothing(&sandbox, 1, "No such file", &format!("{REKEY} missing"));
}

#[test]
fn rekey_requires_the_correct_old_passphrase_and_a_new_one() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT -a msg -o armor");
    let wrong_passphrase_line =
        "pi-otp rekey --passphrase-file msg --new-passphrase-file new armor";
    assert_fails_and_changes_nothing(&sandbox, 3, "wrong passphrase", wrong_passphrase_line);
    assert_fails_and_changes_nothing(
        &sandbox,
        2,
        "--new-passphrase-file",
        "pi-otp rekey $KEY armor",
    );
}

#[test]
fn rekey_fails_if_another_program_replaces_the_file_during_the_run() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT -a msg -o a");
    let line = "pi-otp rekey $KEY --new-passphrase-command 'cp a b; mv b a; cat new' a";
    assert_fails_and_changes_nothing(&sandbox, 1, "changed it during the run", line);
}

#[test]
fn armor_with_a_repeated_quoted_or_partial_message_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "$ENCRYPT -a msg -o one; $ENCRYPT -a new | sed 's/^/> /' > old; head -n 1 one > mention",
    );
    for file_names in ["one one", "one old", "one mention", "mention one"] {
        let text_before = sandbox.assert_success(&format!("cat {file_names} | tee text"));
        assert_eq!(sandbox.assert_success("$DECRYPT text"), MESSAGE);
        sandbox.assert_failure(
            2,
            "has other text",
            "pi-otp rekey $KEY --new-passphrase-file new $MIN_COST text",
        );
        assert_eq!(sandbox.read("text"), text_before.as_bytes());
    }
}

#[test]
fn rekey_and_edit_refuse_to_replace_a_mail() {
    let sandbox = Sandbox::with_input_fixtures();
    sandbox.write("attached.eml", build_mail(&build_attachment(sandbox.read("message.piotp"))));
    for name in ["html_only.eml", "attached.eml"] {
        let bytes_before = sandbox.read(name);
        sandbox.assert_failure(
            2,
            "is a mail",
            &format!("pi-otp rekey $KEY --new-passphrase-file new {name}"),
        );
        sandbox.assert_failure(
            2,
            "is a mail",
            &format!("EDITOR='echo x >' pi-otp edit $KEY {name}"),
        );
        assert_eq!(sandbox.read(name), bytes_before);
    }
}
