//! Tests which files `decrypt -r` selects, and the output names that it derives.

use predicates::prelude::*;
use predicates::str::contains;

use crate::support::*;

#[test]
fn decrypting_into_a_directory_requires_a_name_of_the_form_name_dot_piotp() {
    let sandbox = Sandbox::new();
    sandbox.assert_failure(2, "NAME.piotp", "$DECRYPT msg --output-dir back");
    // Without its suffix, this name would be `..`.
    sandbox.assert_failure(
        2,
        "NAME.piotp",
        "$ENCRYPT msg >...piotp; $DECRYPT ...piotp --output-dir back",
    );
}

#[test]
fn files_without_the_piotp_suffix_are_skipped_and_counted_in_a_warning() {
    let sandbox = Sandbox::with_docs();
    sandbox.assert_success("$ENCRYPT -r docs --output-dir safe; cp msg key safe/a");
    for command in ["verify $KEY", "inspect", "decrypt $KEY --output-dir out"] {
        sandbox.assert_warning("skipped 2 files", &format!("pi-otp {command} -r safe"));
    }
    let last_reported_file =
        sandbox.assert_success("pi-otp inspect -r --json safe | cut -d, -f2 | tail -1");
    assert_eq!(last_reported_file, "\"file\":\"safe/a/x.txt.piotp\"\n");
}

#[test]
fn a_directory_without_any_piotp_file_is_refused_with_a_hint() {
    let sandbox = Sandbox::new();
    sandbox.write("plain/z", "");
    sandbox.assert_failure(2, "name other files one by one", "pi-otp inspect -r plain");
}

#[test]
fn on_unix_an_upper_case_suffix_is_accepted_if_the_file_is_sealed() {
    let sandbox = Sandbox::new();
    // `C.PIOTP` is not sealed. `D.PIOTP` and `D.piotp` would both be decrypted to `D`.
    sandbox.assert_success("mkdir safe; $ENCRYPT msg -o safe/B.PIOTP; cp msg safe/C.PIOTP");
    sandbox.assert_success("$ENCRYPT new -o safe/D.PIOTP; $ENCRYPT msg -o safe/D.piotp");
    sandbox.assert_warning(
        "D.PIOTP: skipped, as safe/D.piotp becomes D",
        "$DECRYPT -r safe --output-dir back",
    );
    assert_eq!(sandbox.list_directory("back"), "B D");
    assert_eq!(sandbox.assert_success("cat back/*"), MESSAGE.repeat(2));
    assert_eq!(
        sandbox.assert_success("$DECRYPT safe/B.PIOTP --output-dir one; cat one/B"),
        MESSAGE
    );
    assert_eq!(
        sandbox.assert_success("pi-otp rekey -r safe $KEY --new-passphrase-file new"),
        "safe/B.PIOTP: done\nsafe/D.PIOTP: done\nsafe/D.piotp: done\n"
    );
    sandbox.assert_success("$ENCRYPT -r safe --output-dir safe");
    assert_eq!(
        sandbox.list_directory("safe"),
        ".pi-otp-manifest B.PIOTP C.PIOTP C.PIOTP.piotp D.PIOTP D.piotp"
    );
}

#[test]
fn macos_metadata_files_are_skipped_but_sealed_files_with_such_names_are_not() {
    let sandbox = Sandbox::with_docs();
    sandbox.assert_success("cp msg docs/._own; $ENCRYPT -r docs --output-dir safe");
    // macOS writes such an AppleDouble file, named `._NAME`, beside each file on a FAT drive.
    for name in ["safe/._y.piotp.piotp", "safe/a/._x.txt.piotp"] {
        sandbox.write(name, b"\0\x05\x16\x07\0\x02\0\0Mac OS X        ");
    }
    sandbox.run("$ENCRYPT -ur docs --output-dir safe").success().stderr(contains("0 gone"));
    sandbox
        .run("$DECRYPT -r safe --output-dir back")
        .success()
        .stderr(contains("safe/._y.piotp.piotp: skipped").and(contains("1 more")));
    sandbox
        .assert_success("diff -r docs back; pi-otp rekey -r safe $KEY --new-passphrase-file new");
}
