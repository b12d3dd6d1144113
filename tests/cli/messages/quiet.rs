//! Tests the message levels: `-q` suppresses notes, and never warnings or errors.

use std::os::unix::net::UnixListener;

use predicates::str::contains;

use crate::support::*;

#[test]
fn quiet_shows_a_skipped_recipient() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.write("rsa.pub", RSA_PUBLIC_KEY);
    sandbox.assert_warning(
        "line 2 is skipped",
        "cat ssh.pub rsa.pub | pi-otp encrypt -q -R - msg -o sealed",
    );
}

#[test]
fn on_unix_quiet_shows_an_input_that_changed() {
    let sandbox = Sandbox::new();
    let key_flag = build_concurrent_key_flag("touch -d yesterday sealed");
    let line = format!("$ENCRYPT msg -o sealed; pi-otp decrypt -q {key_flag} sealed -o plain");
    sandbox.assert_warning("changed while it was read", &line);
}

#[test]
fn quiet_shows_a_file_that_is_skipped_for_its_name() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir safe; $ENCRYPT msg -o safe/a.piotp; $ENCRYPT msg -o safe/b.bin");
    sandbox.assert_warning("skipped 1 file", "pi-otp verify $KEY -qr safe");
}

#[test]
fn quiet_shows_repaired_damage() {
    let sandbox = Sandbox::with_big_file(100);
    sandbox.flip_bit("big.piotp", 120);
    sandbox.assert_warning("nothing is lost", "$DECRYPT -q --salvage big.piotp -o out");
}

#[test]
fn on_unix_quiet_shows_a_skipped_fifo() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir docs; cp msg docs; mkfifo docs/fifo");
    sandbox.assert_warning("docs/fifo: skipped", "$ENCRYPT -qr docs --output-dir safe");
    sandbox.assert_warning("docs/fifo: skipped", "pi-otp pack -q $KEY $MIN_COST docs -o archive");
}

#[test]
fn on_unix_a_routine_backup_prints_only_notes_and_nothing_with_quiet() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir docs more; cp msg docs; cp new more; \
         $ENCRYPT msg -o docs/sealed.piotp; echo pw >short",
    );
    UnixListener::bind(sandbox.path("docs/agent")).unwrap();
    let key_flags = "--passphrase-file short $KEY";
    for (command, note) in [
        (
            format!("encrypt {key_flags} $MIN_COST -ur docs more --output-dir safe"),
            "it is a socket",
        ),
        (
            format!("encrypt {key_flags} $MIN_COST -f docs/sealed.piotp -o twice"),
            "encrypted already",
        ),
        (
            format!("pack {key_flags} $MIN_COST docs -f -o docs/all.piotp"),
            "it is the archive itself",
        ),
        (format!("verify {key_flags} -r safe"), "skipped 1 file"),
    ] {
        sandbox.run(&format!("pi-otp -q {command}")).success().stderr("");
        sandbox.write("safe/.DS_Store", "x");
        let run_result = sandbox.run(&format!("pi-otp {command}")).success().stderr(contains(note));
        let stderr = String::from_utf8_lossy(&run_result.get_output().stderr);
        assert!(stderr.lines().all(|line| line.starts_with("pi-otp: note: ")), "{stderr}");
        sandbox.run(&format!("pi-otp -q {command}")).success().stderr("");
    }
}

#[test]
fn quiet_does_not_silence_errors() {
    // The flags are repeated to check that this is not a usage error.
    Sandbox::new().assert_failure(1, "missing", "pi-otp -q decrypt -q -q -f -f missing");
}
