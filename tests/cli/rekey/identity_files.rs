//! Tests that `rekey` cannot make a locked identity undecryptable.

use predicates::str::contains;

use super::support::*;
use crate::common::*;
use crate::support::*;

#[test]
fn the_key_files_of_the_run_are_skipped_with_a_warning() {
    for name in ["d/me.key", "d/me.piotp"] {
        let sandbox = Sandbox::with_key_pairs();
        sandbox.assert_success(&format!(
            "mkdir d; $ENCRYPT x25519.key -o {name}; pi-otp encrypt -R x25519.pub msg -o d/a"
        ));
        let line = format!("pi-otp rekey -qfr d -i {name} $KEY -R x25519.pub -R ssh.pub");
        sandbox.assert_warning(&format!("{name}: this is an identity file"), &line);
        assert_eq!(sandbox.assert_success(&format!("$DECRYPT -i {name} d/a")), MESSAGE);
        assert_eq!(sandbox.assert_success("pi-otp decrypt -i ssh.key d/a"), MESSAGE);
    }
}

#[test]
fn a_locked_identity_in_a_directory_is_skipped_with_a_warning() {
    let sandbox = create_sandbox_with_one_sealed_file();
    let key = get_age_identity("hybrid") + "\n";
    let mut identity_files = encode_in_all_encodings(&key).to_vec();
    identity_files.extend([sandbox.read("ssh.key"), key.repeat(300).into_bytes()]);
    for identity_file in identity_files {
        sandbox.write("identity", identity_file);
        for new_key in ["--new-passphrase-file new", "-f -R hybrid.pub"] {
            sandbox.assert_success(
                "$ENCRYPT msg -f -o d/a.piotp; \
                 $ENCRYPT identity -f -o d/me.key; cp d/me.key d/me.piotp",
            );
            sandbox
                .run(&format!("pi-otp rekey -qr d $KEY {new_key}"))
                .success()
                .stdout("d/a.piotp: done\n")
                .stderr(contains("is a locked identity").count(2));
            sandbox.assert_success("pi-otp verify $KEY d/me.key d/me.piotp");
        }
    }
}

#[test]
fn a_named_locked_identity_gets_recipients_only_with_force() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_success("$ENCRYPT hybrid.key -o me.key");
    sandbox.assert_failure(2, "is a locked identity", "pi-otp rekey me.key $KEY -R hybrid.pub");
    sandbox.run(&format!("{QUIET_REKEY} me.key")).success().stdout("me.key: done\n").stderr("");
    sandbox.assert_success("pi-otp rekey -f me.key --passphrase-file new -R ssh.pub");
    sandbox.assert_success("pi-otp decrypt -i ssh.key me.key | cmp - hybrid.key");
}

#[test]
fn a_secret_key_in_a_backup_is_rekeyed_except_to_its_own_recipient() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox
        .assert_success("mkdir docs; cp msg hybrid.key docs; $ENCRYPT -ur docs --output-dir safe");
    sandbox.run(&format!("{QUIET_REKEY} -r safe")).success().stderr("");
    sandbox.assert_success("pi-otp verify -r safe --passphrase-file new");
    sandbox.assert_warning(
        "is a locked identity",
        "pi-otp rekey -r safe --passphrase-file new -R hybrid.pub",
    );

    sandbox.assert_success(
        "$ENCRYPT -ur docs --output-dir other; pi-otp rekey -r other $KEY -R ssh.pub",
    );
    sandbox.assert_success("pi-otp verify -r other -i ssh.key");
}
