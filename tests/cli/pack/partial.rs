//! Tests that an archive which lacks files becomes `NAME.partial`, and does not replace `NAME`.

use predicates::str::contains;

use crate::support::*;

/// Returns a sandbox with the directory `docs`, the empty directory `mnt`, and the archive `bin`,
/// of which `old` is a copy.
fn create_sandbox_with_empty_operand() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.assert_success(&format!(
        "mkdir docs mnt; cp msg docs; {PACK} docs mnt -o bin; cp bin old"
    ));
    sandbox
}

#[test]
fn an_empty_directory_operand_does_not_replace_the_archive() {
    let sandbox = create_sandbox_with_empty_operand();
    for name in ["first", "second"] {
        sandbox
            .assert_failure(
                1,
                "mnt: is empty",
                &format!("cp msg docs/{name}; {PACK} -q docs mnt -f -o bin"),
            )
            .stderr(contains("all other files are in bin.partial"));
        sandbox.assert_success(&format!("cmp bin old; {UNPACK} bin.partial docs/{name} --list"));
    }
    sandbox.assert_success(&format!("{PACK} docs mnt --exclude mnt -f -o bin"));
}

#[test]
fn a_partial_archive_is_never_an_input() {
    let sandbox = create_sandbox_with_empty_operand();
    sandbox.assert_success("mv bin docs");
    for _ in 0..2 {
        sandbox.assert_failure(1, "docs/bin.partial", &format!("{PACK} docs mnt -f -o docs/bin"));
    }
    sandbox.assert_success(&format!("{PACK} docs -f -o docs/bin"));
    for name in ["bin", "bin.partial"] {
        assert!(!sandbox.assert_success(&format!("{UNPACK} docs/{name} --list")).contains("bin"));
    }
}

#[test]
fn a_file_that_is_not_sealed_is_not_replaced_by_a_partial_archive() {
    let sandbox = create_sandbox_with_empty_operand();
    let line = format!("cp msg bin.partial; {PACK} docs mnt -f -o bin");
    sandbox
        .run(&line)
        .code(1)
        .stderr(contains("bin.partial: already exists, and is not a sealed file"));
    sandbox.assert_success("cmp bin old; cmp bin.partial msg");
}

#[test]
#[ignore = "needs root and setpriv"]
fn each_unreadable_path_is_named_and_only_force_replaces_the_partial_archive() {
    let sandbox = Sandbox::with_world_access();
    sandbox.assert_success("mkdir -p d/locked; tee d/{a,secret,locked/x} operand <msg; chmod 0 d/{secret,locked} operand");
    let pack_command = format!("{NOBODY} {PACK} d operand -o bin");
    sandbox
        .run(&pack_command)
        .code(1)
        .stderr(contains("Permission denied").count(3))
        .stderr(contains("warning").count(0));
    assert_eq!(
        sandbox.assert_success(&format!("test ! -e bin; {UNPACK} bin.partial --list | grep -v /$")),
        "d/a\n"
    );
    sandbox.run(&pack_command).code(1).stderr(contains("bin.partial: already exists"));
    sandbox
        .run(&format!("{pack_command} -f"))
        .code(1)
        .stderr(contains("all other files are in bin.partial"));
    sandbox.assert_failure(
        4,
        "truncated",
        &format!("({NOBODY} {PACK} d >stream 2>log || :); pi-otp verify $KEY stream"),
    );
}
