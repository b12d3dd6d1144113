//! Tests `rekey` from one passphrase to another.

use crate::common::*;
use crate::support::*;

/// A command that decrypts with the passphrase in the file `new`.
const DECRYPT_WITH_NEW: &str = "pi-otp decrypt --passphrase-file new";

/// Returns the Argon2 memory in KiB and the number of Argon2 passes from the header of the binary
/// sealed file `name`.
fn read_kdf_cost(sandbox: &Sandbox, name: &str) -> (u32, u32) {
    let file = sandbox.read(name);
    let read_field =
        |offset: usize| u32::from_be_bytes(file[offset..offset + 4].try_into().unwrap());
    (read_field(12), read_field(16))
}

#[test]
fn rekey_changes_the_passphrase_and_keeps_the_plaintext_settings_and_mode() {
    let sandbox = Sandbox::with_big_file(1_000_000);
    sandbox.write("pool", generate_test_pool());
    // Wine shows only the permissions of other users, so the two modes must differ in those.
    sandbox
        .assert_success("$ENCRYPT -a --pool pool big -o mail; chmod 664 mail; chmod 640 big.piotp");
    let inspect_report = sandbox.assert_success("pi-otp inspect big.piotp mail");

    assert_eq!(sandbox.assert_success(&format!("{REKEY} big.piotp")), "big.piotp: done\n");
    assert_eq!(sandbox.assert_success(&format!("{REKEY} --pool pool mail")), "mail: done\n");

    assert_eq!(sandbox.assert_success("pi-otp inspect big.piotp mail"), inspect_report);
    sandbox.assert_mode("mail", 0o664);
    sandbox.assert_mode("big.piotp", 0o640);
    assert!(
        sandbox.assert_success_bytes(&format!("{DECRYPT_WITH_NEW} big.piotp"))
            == sandbox.read("big")
    );
    assert!(
        sandbox.assert_success_bytes(&format!("{DECRYPT_WITH_NEW} --pool pool mail"))
            == sandbox.read("big")
    );
    sandbox.assert_failure(3, "wrong passphrase", "$DECRYPT big.piotp");
}

#[test]
fn on_unix_rekey_of_a_symbolic_link_changes_its_target() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT -a msg -o mail; chmod 664 mail; ln -s mail link");
    let inspect_report = sandbox.assert_success("pi-otp inspect mail");

    assert_eq!(sandbox.assert_success(&format!("{REKEY} link")), "link: done\n");
    assert!(sandbox.path("link").is_symlink());
    assert_eq!(sandbox.assert_success("pi-otp inspect mail"), inspect_report);
    sandbox.assert_mode("mail", 0o664);
    assert_eq!(sandbox.assert_success(&format!("{DECRYPT_WITH_NEW} mail")), MESSAGE);
}

#[test]
fn rekey_gives_a_file_the_time_of_writing() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "$ENCRYPT msg -o bin; touch -d @1000000000.5 bin; \
         pi-otp rekey $KEY --new-passphrase-file new bin",
    );
    sandbox.assert_success("test ! bin -ot key; test ! -e .pi-otp-manifest");
}

#[test]
fn rekey_with_new_passes_keeps_the_memory_cost() {
    let sandbox = Sandbox::with_big_file(PIECE_LEN);
    sandbox.assert_success("pi-otp rekey $KEY --new-passphrase-file key --kdf-passes 2 big.piotp");
    assert_eq!(read_kdf_cost(&sandbox, "big.piotp"), (1024, 2));
    assert!(sandbox.assert_success_bytes("$DECRYPT big.piotp") == sandbox.read("big"));
}

#[test]
fn an_already_rekeyed_file_still_gets_a_new_cost() {
    let sandbox = Sandbox::with_big_file(10);
    let rekey_with_passes = |pass_count: u32| {
        sandbox.assert_success(&format!("{REKEY} --kdf-passes {pass_count} big.piotp"))
    };
    assert_eq!(rekey_with_passes(1), "big.piotp: done\n");
    assert_eq!(rekey_with_passes(2), "big.piotp: done\n");
    assert_eq!(rekey_with_passes(2), "big.piotp: already done\n");
    assert_eq!(read_kdf_cost(&sandbox, "big.piotp"), (1024, 2));
    assert_eq!(
        sandbox.assert_success_bytes(&format!("{DECRYPT_WITH_NEW} big.piotp")),
        sandbox.read("big")
    );
}

#[test]
fn a_repeated_rekey_skips_finished_files_even_if_the_number_of_rounds_changes() {
    for second_round in ["", "--new-passphrase-file key"] {
        let sandbox = Sandbox::new();
        let rekey_command = format!("{REKEY} {second_round}");
        sandbox.assert_success(&format!(
            "mkdir d; $ENCRYPT msg -o d/a.piotp; $ENCRYPT msg -o d/b.piotp; {rekey_command} d/a.piotp"
        ));
        let finished_file = sandbox.read("d/a.piotp");

        assert_eq!(
            sandbox.assert_success(&format!("{rekey_command} -r d")),
            "d/a.piotp: already done\nd/b.piotp: done\n"
        );
        assert_eq!(sandbox.read("d/a.piotp"), finished_file);
    }
}

#[test]
fn rekey_warns_that_other_hard_links_keep_the_old_passphrase() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT msg -o a; ln a b");
    sandbox.assert_warning("hard links", &format!("{REKEY} a"));
    assert_eq!(sandbox.assert_success("$DECRYPT b"), MESSAGE);
}

#[test]
fn rekey_warns_if_the_file_gets_fewer_rounds() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT $KEY msg -o two-rounds");
    sandbox.assert_warning("fewer", &format!("{REKEY} $KEY two-rounds"));
    assert_eq!(sandbox.assert_success(&format!("{DECRYPT_WITH_NEW} two-rounds")), MESSAGE);
}
