//! Tests which output paths are accepted, and when an existing file is replaced.

use crate::support::old_output::*;
use crate::support::*;

#[test]
fn an_existing_file_is_replaced_only_with_force() {
    let sandbox = Sandbox::with_big_file(10);
    for command in
        ["$ENCRYPT msg -o", "$DECRYPT big.piotp -o", "pi-otp pad $KEY -o", "pi-otp stats msg --svg"]
    {
        sandbox.write("out", "old");
        sandbox.assert_failure(1, "out: already exists", &format!("{command} out"));
        assert_eq!(sandbox.read("out"), b"old");
        sandbox.assert_success(&format!("{command} out -f"));
        assert_ne!(sandbox.read("out"), b"old");
    }
}

#[test]
fn a_directory_is_refused_as_the_output_file_even_with_force() {
    let sandbox = Sandbox::new();
    sandbox.assert_failure(1, "is a directory", "$ENCRYPT msg -f -o .");
    sandbox.assert_failure(1, "names a directory", "$ENCRYPT msg -f -o missing/");
}

#[test]
fn on_unix_output_to_a_symbolic_link_writes_its_target_and_keeps_the_link() {
    let sandbox = Sandbox::new();
    // The target does not exist at first, so the first run needs no -f.
    sandbox.assert_success("mkdir d; ln -s ../d/target d/link; $ENCRYPT msg -o d/link");
    sandbox.assert_failure(1, "already exists", "$ENCRYPT msg -o d/link");
    assert_eq!(
        sandbox.assert_success("$ENCRYPT new -f -o d/link; $DECRYPT d/target"),
        format!("{NEW_PASSPHRASE}\n")
    );
    assert!(sandbox.path("d/link").is_symlink());
}

#[test]
fn on_unix_output_to_a_loop_of_symbolic_links_is_an_error() {
    Sandbox::new().assert_failure(1, "symbolic links", "ln -s loop loop; $ENCRYPT msg -f -o loop");
}

#[test]
fn on_unix_an_output_name_can_have_255_bytes_or_be_invalid_utf8() {
    let sandbox = Sandbox::new();
    for name in ["n".repeat(255), r#""$(printf 'caf\351')""#.to_owned()] {
        assert_eq!(
            sandbox.assert_success(&format!(
                "$ENCRYPT msg -o {name}; $ENCRYPT msg -f -o {name}; $DECRYPT {name}"
            )),
            MESSAGE
        );
    }
}

#[test]
fn on_unix_an_output_name_over_255_bytes_is_refused() {
    let sandbox = Sandbox::new();
    // The input's name is allowed, but the output's name also has `.piotp`.
    let longest_name = "n".repeat(255);
    sandbox.write(&longest_name, MESSAGE);
    sandbox.assert_failure(1, "too long", &format!("$ENCRYPT {longest_name} --output-dir out"));

    // The refusal comes before the passphrase command, which would fail with another error.
    let too_long = "n".repeat(256);
    for flag in ["-o", "--output-dir"] {
        let line = format!("pi-otp encrypt --passphrase-command false msg {flag} {too_long}");
        sandbox.assert_failure(1, "too long", &line);
    }
}

#[test]
fn an_output_directory_is_created_even_if_its_path_has_dot_components() {
    assert_eq!(
        Sandbox::new()
            .assert_success("$ENCRYPT msg --output-dir a/../b/./c/; $DECRYPT b/c/msg.piotp"),
        MESSAGE
    );
}

#[test]
fn on_unix_names_that_differ_only_in_case_are_different_files_on_a_case_sensitive_disk() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir d D; cp msg d/a; cp new d/A; cp key D/a; cp key KEY");
    // Two outputs differ only in case. The second run replaces both.
    sandbox.assert_success("$ENCRYPT -rf d --output-dir out; $ENCRYPT -rf d --output-dir out");
    // The output differs only in case from the input, and then from the passphrase file.
    sandbox.assert_success("$ENCRYPT d/a -f -o D/a; $ENCRYPT msg -f -o KEY");
    assert_eq!(
        sandbox.assert_success("$DECRYPT out/a.piotp; $DECRYPT D/a; $DECRYPT KEY"),
        MESSAGE.repeat(3)
    );
    assert_eq!(sandbox.assert_success_bytes("$DECRYPT out/A.piotp"), sandbox.read("new"));
}

#[test]
fn a_concurrently_created_file_is_not_replaced() {
    let sandbox = create_sandbox_with_old_output(BIG_FILE_LEN);
    let mut process = spawn_with_partial_input(&sandbox, "$ENCRYPT -o d/new");
    sandbox.write("d/new", "theirs");
    let (status, stderr) = process.close_and_wait();
    assert_eq!(status.code(), Some(1), "{stderr}");
    assert!(stderr.contains("already exists"), "{stderr}");
    assert_eq!(sandbox.list_directory("d"), "new out");
    assert_eq!(sandbox.read("d/new"), b"theirs");
}
