//! Tests which files `rekey -r` selects.

use predicates::prelude::*;
use predicates::str::contains;

use super::support::*;
use crate::common::*;
use crate::support::backup::*;
use crate::support::pty::Pty;
use crate::support::*;

#[test]
fn sealed_files_of_any_name_are_rekeyed() {
    let sandbox = create_sandbox_with_one_sealed_file();
    sandbox.write("big", generate_plaintext(100_000));
    sandbox.assert_success(
        "cp d/a.piotp d/a.piotp.bak; mkdir d/sub; \
         $ENCRYPT big -o d/sub/msg.bin; $ENCRYPT -a msg -o d/mail.txt",
    );
    sandbox.write("d/readme", "Copy from -----BEGIN PI-OTP ENCRYPTED FILE----- to the end.");
    sandbox.write("d/empty", "");
    let names = ["d/a.piotp", "d/a.piotp.bak", "d/mail.txt", "d/sub/msg.bin"];

    let report = names.map(|name| format!("{name}: done\n")).concat();
    sandbox.run(&format!("{QUIET_REKEY} -r d")).success().stdout(report).stderr("");
    sandbox.assert_success(&format!("pi-otp verify --passphrase-file new {}", names.join(" ")));
    sandbox.assert_success("pi-otp decrypt --passphrase-file new d/sub/msg.bin | cmp - big");
}

#[test]
fn a_failure_on_a_file_without_the_suffix_is_a_warning() {
    for (setup_command, name, reason) in [
        ("pi-otp encrypt $MIN_COST --passphrase-file msg msg", "0.bin", "wrong passphrase"),
        ("$ENCRYPT $KEY msg", "0.bin", "needs 2 passphrases"),
        ("pi-otp encrypt -R ssh.pub msg", "0.bin", "needs an identity"),
        ("(echo Hello; $ENCRYPT -a msg)", "letter", "other text"),
        ("($ENCRYPT -a msg; echo Bye)", "letter", "other text"),
        (
            "(printf 'Content-Transfer-Encoding: base64\\n\\n'; $ENCRYPT msg | base64)",
            "m.eml",
            "is a mail",
        ),
        ("(printf 'From: me\\n\\n'; $ENCRYPT -a msg; $ENCRYPT -a new)", "m.eml", "2 sealed files"),
        ("head -c 100 d/a.piotp", ".pi-otp-0123456789abcdef.tmp", "temporary file"),
        ("mkdir d/.git; $ENCRYPT msg", ".git/object", "git repository"),
    ] {
        let sandbox = create_sandbox_with_one_sealed_file();
        sandbox.assert_success(&format!("{setup_command} >d/{name}"));
        let bytes_before = sandbox.read(&format!("d/{name}"));
        sandbox
            .run(&format!("{QUIET_REKEY} -r d"))
            .success()
            .stdout("d/a.piotp: done\n")
            .stderr(contains(format!("warning: d/{name}: ")).and(contains(reason)));
        assert_eq!(sandbox.read(&format!("d/{name}")), bytes_before);
    }
}

#[test]
fn a_damaged_file_without_the_suffix_is_an_error() {
    let sandbox = create_sandbox_with_one_sealed_file();
    sandbox.assert_success("head -c -1 d/a.piotp >d/a.part");
    sandbox
        .assert_failure(4, "d/a.part", &format!("{QUIET_REKEY} -r d"))
        .stdout("d/a.piotp: done\n");
}

#[test]
fn a_passphrase_that_opens_no_file_is_an_error() {
    let sandbox = create_sandbox_with_one_sealed_file();
    sandbox.assert_success("mv d/a.piotp d/a.bin");
    let line = "pi-otp rekey -r d --passphrase-file msg --new-passphrase-file new";
    sandbox.assert_failure(3, "no file was rekeyed", line);
    sandbox.assert_success("pi-otp encrypt $MIN_COST --passphrase-file msg hybrid.key -o d/me.key");
    sandbox.assert_warning("is a locked identity", line);
}

#[test]
fn a_file_without_the_suffix_causes_no_second_prompt() {
    let sandbox = create_sandbox_with_one_sealed_file();
    sandbox.assert_success("pi-otp encrypt $MIN_COST --passphrase-file msg msg -o d/0.bin");
    let screen = Pty::spawn(&sandbox, "pi-otp rekey -r d --new-passphrase-file new")
        .answer_prompt("Passphrase for d", PASSPHRASE)
        .assert_exit_code(0);
    assert!(!screen.contains("Try again"), "{screen}");
}

#[test]
fn the_times_of_files_and_directories_are_restored_after_two_rekeys() {
    for update_flag in ["", "-u"] {
        let sandbox = create_sandbox_with_source_tree();
        sandbox.assert_success(&format!(
            "touch -d @1100000000 d/sub; $ENCRYPT {update_flag} -r d --output-dir safe; {REKEY} -r safe
             pi-otp rekey --passphrase-file new --new-passphrase-file key -r safe; test ! safe/a.piotp -ot key"
        ));
        assert_restores(&sandbox, "$DECRYPT");
        assert_eq!(
            sandbox.assert_success("stat -c %.1Y back/sub back/sub/c"),
            "1100000000.0\n1000000000.5\n"
        );
    }
}

#[test]
fn the_times_that_rekey_has_saved_do_not_bind_other_commands() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "$ENCRYPT -r d --output-dir safe; {REKEY} -r safe; cp new key; rm d/b safe/b.piotp"
    ));
    sandbox.assert_success("touch -d @7 d/a; cp msg d; $ENCRYPT -f d/a d/msg --output-dir safe");
    assert_restores(&sandbox, "$DECRYPT");
    assert_eq!(sandbox.assert_success("stat -c %Y back/a back/sub/c"), "7\n1000000000\n");
}

#[test]
fn rekey_includes_pi_otp_old_and_reports_its_key_mismatches_as_warnings() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; rm d/a d/b; $ENCRYPT {UPDATE_ARGUMENTS}"
    ));
    sandbox.assert_success("pi-otp encrypt -R ssh.pub msg -f -o safe/.pi-otp-old/*/b.piotp");
    sandbox.assert_warning("b.piotp: it is encrypted to public keys", &format!("{REKEY} -r safe"));
    assert_eq!(
        sandbox.assert_success("pi-otp decrypt --passphrase-file new safe/.pi-otp-old/*/a.piotp"),
        "a\n"
    );
}

#[test]
fn rekey_fails_on_a_damaged_file_in_pi_otp_old() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir -p safe/.pi-otp-old; $ENCRYPT msg -o safe/a.piotp; cp safe/a.piotp safe/.pi-otp-old",
    );
    sandbox.flip_bit("safe/.pi-otp-old/a.piotp", 100);
    sandbox.assert_failure(
        4,
        ".pi-otp-old",
        "pi-otp rekey -qr safe $KEY --new-passphrase-file new",
    );
}
