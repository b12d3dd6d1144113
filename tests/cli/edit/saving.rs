//! Tests how `edit` replaces or creates the sealed file.

use super::support::*;
use crate::common::*;
use crate::support::mounts::*;
use crate::support::pty::Pty;
use crate::support::*;

#[test]
fn an_edited_file_keeps_its_settings_and_mode_and_gets_a_new_salt() {
    let sandbox = create_sandbox_with_editor(r#"echo more >>"$1""#);
    sandbox.write("pool", generate_test_pool());
    // On Unix, the file is edited through a symbolic link, which `edit` must follow.
    sandbox.assert_success("ln -s notes.piotp link");
    let path = if is_wine() { "notes.piotp" } else { "link" };
    for EncryptionCase { encrypt, open_flags, key_parameters_len } in ENCRYPTION_CASES {
        sandbox.assert_success(&format!("{encrypt} msg -f -o notes.piotp; chmod 640 notes.piotp"));
        let bytes_before = sandbox.read("notes.piotp");
        sandbox.assert_success(&format!("{EDIT} {open_flags} {path}"));
        let bytes_after = sandbox.read("notes.piotp");

        assert_eq!(bytes_before[..key_parameters_len], bytes_after[..key_parameters_len]);
        // The salt follows the key part and its checksum of four bytes.
        let salt_start = key_parameters_len + 4;
        assert_ne!(bytes_before[salt_start..][..24], bytes_after[salt_start..][..24]);
        let text = sandbox.assert_success(&format!("pi-otp decrypt {open_flags} notes.piotp"));
        assert_eq!(text, format!("{MESSAGE}more\n"));
        sandbox.assert_mode("notes.piotp", 0o640);
        assert_temporary_file_is_deleted(&sandbox);
    }
}

/// `edit` decodes all of the armor to check its length and the text after it. It must then decrypt
/// those same bytes, and not read the file again.
#[test]
#[ignore = "needs strace"]
fn the_bytes_of_an_armored_file_are_read_only_once() {
    let sandbox = create_sandbox_with_editor(r#"echo more >>"$1""#);
    let old_text = generate_plaintext(300_000);
    sandbox.write("big", &old_text);
    sandbox.assert_success("$ENCRYPT -a big -f -o notes.piotp");
    let file_len = sandbox.read("notes.piotp").len();

    let strace_options = "-P $PWD/notes.piotp -e trace=read,readv,pread64,preadv,preadv2";
    sandbox
        .assert_success(&wrap_in_strace(strace_options, &format!("env {EDIT} $KEY notes.piotp")));
    // The line of a finished read ends with ` = ` and the number of bytes that were read.
    let trace = sandbox.assert_success("cat trace");
    let read_lengths =
        trace.lines().filter_map(|line| line.rsplit_once(" = ")?.1.parse::<usize>().ok());
    assert_eq!(read_lengths.sum::<usize>(), file_len, "{trace}");
    assert!(
        sandbox.assert_success_bytes("$DECRYPT notes.piotp") == [&old_text[..], b"more\n"].concat()
    );
}

#[test]
fn an_editor_may_save_by_renaming_and_create_extra_files() {
    let sandbox = create_sandbox_with_editor(
        r#"mv "$1" "$1~"; echo new >"$1.new"; mv "$1.new" "$1"; mkdir -m 0 "$1.d""#,
    );
    sandbox.assert_success(&format!("{EDIT} $KEY notes.piotp"));
    assert_eq!(sandbox.assert_success("$DECRYPT notes.piotp"), "new\n");
    assert_eq!(sandbox.assert_success("basename $(cat temporary-path)"), "notes\n");
    assert_temporary_file_is_deleted(&sandbox);
}

#[test]
fn a_missing_file_is_created_as_encrypt_would_create_it() {
    let sandbox = create_sandbox_with_editor(r#"cat msg >>"$1""#);
    sandbox.assert_success(&format!("{EDIT} $KEY $MIN_COST -a armored"));
    assert_eq!(sandbox.assert_success("grep -c BEGIN armored"), "1\n");
    assert_eq!(sandbox.assert_success("$DECRYPT armored"), MESSAGE);
    assert_eq!(sandbox.get_mode("armored"), 0o644);

    sandbox.assert_success(&format!("{EDIT} -R ssh.pub for-recipient"));
    assert_eq!(sandbox.assert_success("pi-otp decrypt -i ssh.key for-recipient"), MESSAGE);
}

#[test]
fn a_missing_file_is_not_created_if_the_editor_saves_nothing() {
    let sandbox = create_sandbox_with_editor("");
    sandbox.assert_success("EDITOR=true pi-otp edit -R ssh.pub missing");
    assert!(!sandbox.path("missing").exists());
}

#[test]
fn the_passphrase_for_a_new_file_is_prompted_twice() {
    let sandbox = create_sandbox_with_editor(r#"cat msg >>"$1""#);
    Pty::spawn(&sandbox, &format!("{EDIT} $MIN_COST diary"))
        .answer_prompt("New passphrase for diary", PASSPHRASE)
        .answer_prompt("again", PASSPHRASE)
        .assert_exit_code(0);
    assert_eq!(sandbox.assert_success("$DECRYPT diary"), MESSAGE);
}

#[test]
fn invalid_flags_and_unsuitable_files_are_refused_before_the_editor_starts() {
    let sandbox = create_sandbox_with_editor("");
    sandbox.assert_success(
        "(echo Hello; $ENCRYPT -a msg) >text-before; ($ENCRYPT -a msg; echo Bye) >text-after",
    );
    sandbox.assert_success(
        "cp notes.piotp huge; truncate -s 1100M huge; mkfifo fifo; cp notes.piotp damaged",
    );
    sandbox.flip_bit("damaged", 100);
    // Only the header is left of the armor. The damage is reported, not the text after it.
    sandbox.assert_success("($ENCRYPT -a msg | sed '4,/END/{/END/!d}'; echo Bye) >truncated");
    for (exit_code, message, arguments) in [
        (4, "damaged", "$KEY truncated"),
        (2, "rekey", "$KEY -a notes.piotp"),
        (2, "rekey", "$KEY $MIN_COST notes.piotp"),
        (2, "rekey", "-R ssh.pub notes.piotp"),
        (2, "not both", "$KEY -R ssh.pub missing"),
        (2, "-R FILE", "-i ssh.key missing"),
        (2, "other text", "text-before"),
        (2, "other text", "text-after"),
        (2, "over 1 GiB", "huge"),
        (2, "regular file", "$KEY fifo"),
        (2, "regular file", "$KEY - <notes.piotp"),
        (1, "No such file", "$KEY missing/notes"),
        (3, "wrong passphrase", "--passphrase-file new notes.piotp"),
        (4, "--salvage", "$KEY damaged"),
        (5, "not a pi-otp file", "$KEY msg"),
    ] {
        sandbox.assert_failure(exit_code, message, &format!("{EDIT} {arguments}"));
    }
    assert!(!sandbox.path("temporary-path").exists());
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse, exfatprogs and ntfs-3g"]
fn on_a_usb_drive_a_sealed_file_can_be_edited() {
    for_each_usb_file_system(|sandbox| {
        sandbox.assert_success("$ENCRYPT -u -r d --output-dir m/safe");
        sandbox.assert_success("EDITOR='sed -i s/noon/one/' pi-otp edit $KEY m/safe/b.piotp");
        assert_eq!(sandbox.assert_success("$DECRYPT m/safe/b.piotp"), "meet at one\n");
    });
}

#[test]
#[ignore = "needs root and unshare"]
fn a_bind_mounted_file_is_refused_before_any_command_starts() {
    let sandbox = create_sandbox_with_mock_editors(&["editor"]);
    sandbox.assert_success("touch mounted.piotp");
    let message = format!("{} is a mount point", sandbox.path("mounted.piotp").display());
    for command in [
        "EDITOR=bin/editor pi-otp edit $KEY mounted.piotp",
        "pi-otp rekey $KEY --new-passphrase-command \"touch arguments\" mounted.piotp",
        "$ENCRYPT -f -o mounted.piotp --from-command -- touch arguments",
    ] {
        let mount_command = "mount --bind notes.piotp mounted.piotp";
        sandbox.assert_failure(
            1,
            &message,
            &format!("unshare -m sh -ec '{mount_command}; {command}'"),
        );
        assert!(!sandbox.path("arguments").exists(), "{command}");
    }
}
