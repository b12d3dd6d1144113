//! Tests that `decrypt -r` restores symbolic links, and never writes through a restored link.

use predicates::str::contains;

use crate::support::mounts::*;
use crate::support::*;

/// Returns a sandbox in which `safe` is an encrypted copy of `d`. That directory has the file
/// `file`, the link `link` to it, and the link `sub/out` to the empty directory `outside`.
fn create_sandbox_with_sealed_links() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir -p d/sub outside; cp msg d/file; ln -s file d/link; ln -s ../../outside d/sub/out",
    );
    sandbox.run("$ENCRYPT -r d --output-dir safe").success().stderr("");
    sandbox
}

#[test]
fn on_unix_links_are_restored_with_their_targets_and_times() {
    let sandbox = create_sandbox_with_sealed_links();
    sandbox.assert_success(
        "ln -s $'no such\\n\\xff file' d/dangling; touch -h -d @1000000000.5 d/dangling",
    );
    sandbox.assert_success(
        "$ENCRYPT -rf d --output-dir safe; \
         $DECRYPT -r safe --output-dir back; diff -r --no-dereference d back",
    );
    assert_eq!(
        sandbox.list_directory("safe"),
        "dangling.piotp-link file.piotp link.piotp-link sub"
    );
    assert_eq!(sandbox.assert_success("stat -c %.1Y back/dangling"), "1000000000.5\n");
    assert_eq!(sandbox.assert_success("$DECRYPT safe/link.piotp-link"), "file");
}

#[test]
fn on_unix_every_recursive_command_includes_sealed_links() {
    let sandbox = create_sandbox_with_sealed_links();
    for command in ["verify $KEY", "inspect --json", "rekey $KEY --new-passphrase-file new"] {
        let output = sandbox.assert_success(&format!("pi-otp {command} -r safe 2>&1"));
        assert_eq!(output.matches(".piotp-link").count(), 2, "{output}");
    }
}

#[test]
fn on_unix_a_link_that_is_named_on_the_command_line_is_followed() {
    let sandbox = create_sandbox_with_sealed_links();
    assert_eq!(
        sandbox.assert_success("$ENCRYPT d/link --output-dir one; $DECRYPT one/link.piotp"),
        MESSAGE
    );
}

#[test]
fn on_unix_a_file_is_not_written_through_a_link_of_the_same_restore() {
    let sandbox = create_sandbox_with_sealed_links();
    sandbox.assert_success("mkdir safe/sub/out; $ENCRYPT msg -o safe/sub/out/x.piotp");
    sandbox.assert_success("cp safe/link.piotp-link safe/sub/out/y.piotp-link");
    sandbox.assert_failure(
        1,
        "back/sub/out: is a directory",
        "$DECRYPT -rf safe --output-dir back",
    );
    assert_eq!(sandbox.list_directory("outside"), "");
    assert_eq!(sandbox.list_directory("back/sub/out"), "x y");
}

#[test]
fn on_unix_nothing_is_written_through_a_link_of_an_earlier_restore() {
    for sealed_path in ["later/sub/out/x.piotp", "later/sub/out/deep/x.piotp-link"] {
        let sandbox = create_sandbox_with_sealed_links();
        sandbox.assert_success("$DECRYPT -r safe --output-dir back");
        sandbox.assert_success(&format!(
            "mkdir -p $(dirname {sealed_path}); $ENCRYPT msg -o {sealed_path}"
        ));
        sandbox.assert_failure(
            1,
            "back/sub/out: is a link",
            "$DECRYPT -rf later --output-dir back",
        );
        assert_eq!(sandbox.list_directory("outside"), "");
    }
}

#[test]
fn on_unix_force_replaces_a_link_itself_and_replaces_a_file_with_a_link() {
    let sandbox = create_sandbox_with_sealed_links();
    sandbox.assert_success(
        "$DECRYPT -r safe --output-dir back; mkdir later; $ENCRYPT new -o later/link.piotp",
    );
    sandbox.assert_failure(1, "back/link: already exists", "$DECRYPT -r later --output-dir back");
    sandbox.assert_success(
        "$DECRYPT -rf later --output-dir back; \
         cmp back/file msg; cmp back/link new; test ! -L back/link",
    );

    sandbox.assert_failure(
        1,
        "back/link: already exists",
        "$DECRYPT safe/link.piotp-link --output-dir back",
    );
    sandbox.assert_success("$DECRYPT -rf safe --output-dir back; diff -r --no-dereference d back");
}

#[test]
fn on_unix_a_link_replaces_neither_an_output_of_its_run_nor_a_key_file() {
    let sandbox = create_sandbox_with_sealed_links();
    sandbox.assert_success(
        "cp safe/link.piotp-link safe/file.piotp-link; cp safe/link.piotp-link key.piotp-link",
    );
    sandbox.assert_failure(2, "another file's result", "$DECRYPT -rf safe --output-dir back");
    assert_eq!(sandbox.assert_success("cat back/file"), MESSAGE);
    sandbox.assert_failure(2, "cannot be the output", "$DECRYPT -f key.piotp-link --output-dir .");
}

#[test]
fn an_invalid_link_target_creates_no_link() {
    for plaintext in [":", "printf 'a\\0b'", "seq 2000"] {
        let sandbox = Sandbox::new();
        sandbox.assert_success(&format!("{plaintext} | $ENCRYPT -o x.piotp-link"));
        sandbox
            .assert_failure(2, "target", "$DECRYPT x.piotp-link --output-dir back")
            .stderr(contains("-o FILE"));
        assert!(!sandbox.path("back").exists());
    }
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse and exfatprogs"]
fn on_exfat_a_link_is_skipped_with_a_warning() {
    let MountedSandbox(sandbox) = &MountedSandbox::exfat();
    sandbox.assert_success("mkdir d; cp msg d; ln -s msg d/link; $ENCRYPT -r d --output-dir safe");
    sandbox.assert_warning("m/back/link: skipped", "$DECRYPT -r safe --output-dir m/back");
    assert_eq!(sandbox.list_directory("m/back"), "msg");
}

#[test]
fn on_unix_nothing_is_written_through_a_link_that_replaces_an_output_directory() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir -p d/sub outside back/sub; tee d/sub/{a,b,c} <msg; $ENCRYPT -r d --output-dir safe",
    );
    let swap_flag = build_concurrent_key_flag("mv back/sub back/old; ln -s ../outside back/sub");
    sandbox
        .run(&format!("pi-otp decrypt {swap_flag} -r safe --output-dir back"))
        .code(1)
        .stderr(contains("back/sub: is a link"));
    assert_eq!(sandbox.list_directory("outside"), "");
}
