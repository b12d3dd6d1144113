//! Tests for every operating system: the test vectors, and the main use of each subcommand.

use std::fs::{self, File};
use std::io::Read;
use std::process::Stdio;
use std::time::{Duration, UNIX_EPOCH};

use assert_cmd::assert::OutputAssertExt;
use predicates::str::contains;

use crate::common::*;
use crate::support::*;

#[test]
fn the_known_files_sealed_with_passphrases_are_decrypted() {
    let sandbox = Sandbox::new();
    sandbox.write("pool", generate_test_pool());
    for vector in read_vectors("sealed.json") {
        let mut decrypt_command = sandbox.build_command(if vector["pool"] == "test" {
            "decrypt --pool pool"
        } else {
            "decrypt"
        });
        for (round, passphrase) in get_passphrases(&vector).enumerate() {
            let variable_name = format!("P{round}");
            decrypt_command
                .args(["--passphrase-env", &variable_name])
                .env(variable_name, passphrase);
        }
        let expected = generate_plaintext(vector["length"].as_u64().unwrap() as usize);
        decrypt_command
            .arg(get_fixture_path(vector["file"].as_str().unwrap()))
            .assert()
            .success()
            .stdout(expected);
    }
}

#[test]
fn the_known_file_for_recipients_is_decrypted_with_each_identity() {
    let sandbox = Sandbox::new();
    for name in ["x25519", "hybrid"] {
        sandbox.write("id", get_age_identity(name));
        let file = get_fixture_path("written/version2.piotp");
        sandbox
            .build_command("decrypt -i id")
            .arg(file)
            .assert()
            .success()
            .stdout(generate_plaintext(20_000));
    }
}

#[test]
fn a_large_file_round_trips_through_a_pipe() {
    let sandbox = Sandbox::new();
    sandbox.write("big", generate_plaintext(5_000_000));
    let mut encrypt_process =
        sandbox.build_command("encrypt KEY MIN_COST big").stdout(Stdio::piped()).spawn().unwrap();
    sandbox
        .build_command("decrypt KEY -o back")
        .stdin(encrypt_process.stdout.take().unwrap())
        .assert()
        .success();
    assert!(
        encrypt_process.wait().unwrap().success() && sandbox.read("back") == sandbox.read("big")
    );
}

#[test]
fn a_flipped_bit_fails_decryption_and_is_repaired_by_salvage() {
    let sandbox = Sandbox::new();
    sandbox.write("big", generate_plaintext(5_000_000));
    sandbox.write("back", "old");
    let mut sealed_bytes = sandbox.assert_success_bytes("encrypt KEY MIN_COST big");
    sealed_bytes[1_000_000] ^= 1;
    sandbox.write("bad", sealed_bytes);
    sandbox.assert_failure(4, "damaged", "decrypt KEY bad -f -o back");
    sandbox.assert_success("decrypt KEY --salvage bad -o saved");
    // The failed run must not have replaced its output file.
    assert_eq!(sandbox.read("back"), b"old");
    assert!(sandbox.read("saved") == sandbox.read("big"));
    assert_eq!(sandbox.list_directory(""), "back bad big key msg new saved");
}

#[test]
fn each_kind_of_failure_has_its_own_exit_code() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("encrypt KEY MIN_COST msg -o a");
    sandbox.assert_failure(1, "missing", "decrypt KEY missing");
    sandbox.assert_failure(1, "is a directory", "stats .");
    sandbox.assert_failure(1, "already exists", "decrypt KEY a -o msg");
    sandbox.assert_failure(2, "cannot be the output", "decrypt KEY a -f -o ./a");
    sandbox.assert_failure(3, "wrong passphrase", "decrypt --passphrase-file new a");
    sandbox.assert_failure(5, "not a pi-otp file", "decrypt KEY msg");
}

#[test]
fn a_file_cannot_be_both_input_and_output_through_a_redirection() {
    let sandbox = Sandbox::new();
    let open_message =
        || File::options().read(true).append(true).open(sandbox.path("msg")).unwrap();
    sandbox.build_command("encrypt KEY -f -o msg").stdin(open_message()).assert().code(2);
    sandbox.build_command("encrypt KEY msg").stdout(open_message()).assert().code(2);
    assert_eq!(sandbox.read("msg"), MESSAGE.as_bytes());
}

#[test]
fn the_program_ends_silently_when_its_output_pipe_is_closed() {
    let sandbox = Sandbox::new();
    let mut command = sandbox.build_command("pad --passphrase-env P --endless");
    command.env("P", PASSPHRASE).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut pad = command.spawn().unwrap();
    // The pipe is dropped, and so closed, at the end of this statement.
    pad.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let output = pad.wait_with_output().unwrap();
    // On Unix, SIGPIPE ends the program, so there is no exit code. On Windows, the program exits
    // with the code that a Unix shell shows for SIGPIPE.
    assert_eq!(output.status.code(), if cfg!(windows) { Some(141) } else { None });
    assert_eq!(output.stderr, b"");
}

#[test]
fn a_directory_is_encrypted_updated_rekeyed_and_decrypted() {
    let sandbox = Sandbox::new();
    // This path is longer than the 260 characters that Windows allows without the `\\?\` prefix.
    let deep_path = format!("{0}/{0}/é π", "n".repeat(150));
    for name in [&deep_path, "a"] {
        sandbox.write(&format!("d/{name}"), name);
    }
    sandbox.assert_success("encrypt KEY MIN_COST -ur d --output-dir safe");
    sandbox.write("d/a", "changed");
    sandbox
        .run("encrypt KEY MIN_COST -ur d --output-dir safe")
        .stderr(contains("1 changed, 1 unchanged"));
    sandbox.write("me.pub", sandbox.assert_success("keygen -o me.key"));
    // The third file is the old version of `a`.
    assert_eq!(sandbox.assert_success("rekey KEY -R me.pub -r safe").matches(": done").count(), 3);
    assert_eq!(sandbox.assert_success("verify -i me.key -r safe").matches(": OK").count(), 2);
    assert!(sandbox.assert_success("inspect --json safe/a.piotp").contains(r#""version":2"#));
    sandbox.assert_success("decrypt -i me.key -r safe --output-dir back");
    assert_eq!(sandbox.read("back/a"), b"changed");
    assert_eq!(sandbox.read(&format!("back/{deep_path}")), deep_path.as_bytes());
}

#[test]
fn an_archive_keeps_names_times_hard_links_and_read_only_files() {
    let sandbox = Sandbox::new();
    sandbox.write("d/sub/é π", generate_plaintext(700_000));
    sandbox.write("d/a", "a");
    fs::create_dir(sandbox.path("d/empty")).unwrap();
    fs::hard_link(sandbox.path("d/a"), sandbox.path("d/b")).unwrap();
    let file = File::options().write(true).open(sandbox.path("d/sub/é π")).unwrap();
    let mtime = UNIX_EPOCH + Duration::from_secs(1_234_567_890);
    let mut read_only = file.metadata().unwrap().permissions();
    read_only.set_readonly(true);
    file.set_modified(mtime).unwrap();
    file.set_permissions(read_only).unwrap();
    drop(file);

    // The archive is inside the packed directory, and must not become a member of itself.
    sandbox.run("pack KEY MIN_COST d -o d/all").success().stderr("");
    let mut names: Vec<_> =
        sandbox.assert_success("unpack KEY d/all --list").lines().map(String::from).collect();
    names.sort();
    assert_eq!(names, ["d/", "d/a", "d/b", "d/empty/", "d/sub/", "d/sub/é π"]);
    sandbox.run("unpack KEY d/all --output-dir out").success().stderr("");
    let restored_metadata = sandbox.path("out/d/sub/é π").metadata().unwrap();
    assert!(
        restored_metadata.modified().unwrap() == mtime
            && restored_metadata.permissions().readonly()
    );
    assert!(sandbox.read("out/d/sub/é π") == generate_plaintext(700_000));
    // `a` and `b` are hard links to one file, so a write to `a` also changes `b`.
    sandbox.write("out/d/a", "one file");
    assert_eq!(sandbox.read("out/d/b"), b"one file");
    assert_eq!(sandbox.list_directory("out/d"), "a b empty sub");

    // If one of the named members does not exist, nothing is unpacked.
    sandbox.assert_failure(2, "no member", "unpack KEY d/all d/sub d/missing --output-dir none");
    assert_eq!(sandbox.list_directory(""), "d key msg new out");
}

#[test]
fn passphrase_commands_and_editors_run_in_the_system_shell() {
    let sandbox = Sandbox::new();
    let print_key = if cfg!(windows) { "type key" } else { "cat key" };
    // pi-otp appends the name of the file to edit, so this editor overwrites that file with `msg`.
    let editor = if cfg!(windows) { "type msg >" } else { "cat msg >" };
    sandbox.assert_success("encrypt KEY MIN_COST new -o notes");
    let mut edit_command = sandbox.build_command("edit notes --passphrase-command");
    edit_command.arg(print_key).env("EDITOR", editor).assert().success();
    assert_eq!(sandbox.assert_success("decrypt KEY notes"), MESSAGE);
    assert_eq!(sandbox.list_directory(""), "key msg new notes");
}

#[test]
fn a_missing_editor_gets_a_hint() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("encrypt KEY MIN_COST msg -o notes");
    let mut edit_command = sandbox.build_command("edit KEY notes");
    edit_command
        .env("EDITOR", "no-such-editor")
        .assert()
        .code(1)
        .stderr(contains("VISUAL or EDITOR"));
}

#[test]
fn the_output_of_a_command_is_sealed_only_if_the_command_succeeds() {
    let sandbox = Sandbox::new();
    let encrypt_digits = |address: &str| {
        let mut encrypt_command =
            sandbox.build_command("encrypt KEY MIN_COST --from-command -f -o digits --");
        encrypt_command.args([env!("CARGO_BIN_EXE_pi-otp"), "digits", address]).assert()
    };
    encrypt_digits("0").success();
    encrypt_digits("invalid").code(1);
    assert_eq!(sandbox.assert_success("decrypt KEY digits"), "243f6a8885a308d3\n");
}

#[test]
fn the_exit_code_of_a_failed_passphrase_command_is_reported() {
    let sandbox = Sandbox::new();
    sandbox
        .build_command("pad --passphrase-command")
        .arg("exit 7")
        .assert()
        .code(1)
        .stderr(contains(": 7)"));
}

#[test]
fn the_subcommands_from_the_paper_print_the_expected_results() {
    let sandbox = Sandbox::new();
    sandbox.write("key", "be firs a husbandman");
    assert_eq!(sandbox.assert_success("pad KEY -n 8"), "7e3047231f3ebc4a\n");
    assert_eq!(sandbox.assert_success("digits 0 --bbp"), "243f6a8885a308d3\n");
    assert!(sandbox.assert_success("stats msg --json --svg svg").contains(r#""bytes":13"#));
    assert_eq!(sandbox.assert_success("phrase book msg --word 2 --count 2"), "at noon\n");
    assert_eq!(sandbox.assert_success("phrase bytes msg 0+2"), "6d65\n");
    assert_eq!(sandbox.assert_success("phrase random").split('-').count(), 10);
}

#[test]
fn shell_completions_and_the_manual_page_are_generated() {
    let sandbox = Sandbox::new();
    assert!(sandbox.assert_success("completions powershell").contains("--passphrase-file"));
    sandbox.assert_success("man pages");
    assert_eq!(sandbox.list_directory("pages"), "pi-otp.1");
}
