//! Tests `unpack` into existing directories: with named members, and with `-f`.

use predicates::prelude::*;
use predicates::str::contains;

use super::support::*;
use crate::support::*;

/// Returns a sandbox with the archive `bin` of `docs/a/x`, `docs/a/y` and `docs/b/z`, which each
/// contain "packed". The directory `out` has only `docs/a/y` and `docs/own`, which contain "mine".
fn create_sandbox_with_conflicts() -> Sandbox {
    let sandbox = Sandbox::new();
    for name in ["docs/a/x", "docs/a/y", "docs/b/z"] {
        sandbox.write(name, "packed");
    }
    sandbox.assert_success(&format!("{PACK} docs -o bin"));
    sandbox.write("out/docs/a/y", "mine");
    sandbox.write("out/docs/own", "mine");
    sandbox
}

/// Returns each file below `out` with its contents, as in `docs/a/y:mine docs/own:mine`.
fn list_output_contents(sandbox: &Sandbox) -> String {
    sandbox.assert_success("cd out; grep -r . | LC_ALL=C sort | xargs").trim_end().to_owned()
}

/// Does what [`assert_unpack_is_refused`] does for exit code 1, but ignores the time of `out`
/// itself, which the private directory changes.
#[track_caller]
fn assert_conflict_is_refused(sandbox: &Sandbox, message: &str, arguments: &str) {
    let describe_output =
        || sandbox.assert_success("find out -mindepth 1 -printf '%p %y %m %s %T@\\n' | sort");
    let listing_before = describe_output();
    sandbox.assert_failure(1, message, &format!("{UNPACK} bin {arguments} --output-dir out"));
    assert_eq!(describe_output(), listing_before);
}

#[test]
fn named_members_are_merged_into_existing_directories() {
    let sandbox = create_sandbox_with_conflicts();
    sandbox.run(&format!("{UNPACK} bin docs/a/x docs/b --output-dir out")).success().stderr("");
    assert_eq!(
        list_output_contents(&sandbox),
        "docs/a/x:packed docs/a/y:mine docs/b/z:packed docs/own:mine"
    );
    assert_eq!(sandbox.list_directory("out"), "docs");
}

#[test]
fn on_unix_existing_directories_keep_their_modes_and_new_ones_get_the_stored_modes() {
    let sandbox = create_sandbox_with_conflicts();
    sandbox
        .assert_success(&format!("chmod 777 docs docs/a; chmod 550 docs/b; {PACK} docs -f -o bin"));
    sandbox.assert_success(&format!(
        "chmod 700 out/docs out/docs/a; {UNPACK} bin -f --output-dir out"
    ));
    assert_eq!(sandbox.assert_success("cd out; stat -c %a docs docs/a docs/b"), "700\n700\n550\n");
    sandbox.assert_success("chmod -R u+w .");
}

#[test]
fn an_existing_top_level_directory_is_refused_without_members_or_force() {
    let sandbox = create_sandbox_with_conflicts();
    sandbox.assert_success("rm out/docs/a/y");
    assert_conflict_is_refused(&sandbox, "docs: already exists", "");
}

#[test]
fn an_existing_file_is_refused_before_any_rename() {
    let sandbox = create_sandbox_with_conflicts();
    assert_conflict_is_refused(&sandbox, "y: already exists", "docs");
    // For a file that is named, no passphrase is needed to find that out.
    sandbox.assert_failure(1, "y: already exists", "pi-otp unpack bin docs/a/y --output-dir out");
}

#[test]
fn force_replaces_files_without_writing_into_them() {
    let sandbox = create_sandbox_with_conflicts();
    sandbox
        .assert_success(&format!("ln out/docs/a/y other_name; {UNPACK} bin -f --output-dir out"));
    assert_eq!(
        list_output_contents(&sandbox),
        "docs/a/x:packed docs/a/y:packed docs/b/z:packed docs/own:mine"
    );
    assert_eq!(sandbox.read("other_name"), b"mine");
}

#[test]
fn force_never_replaces_a_directory_with_a_file_or_the_reverse() {
    let sandbox = create_sandbox_with_conflicts();
    sandbox.assert_success("mkdir out/docs/a/x");
    assert_conflict_is_refused(&sandbox, "x: already exists as a directory", "-f");
    sandbox.assert_success("rmdir out/docs/a/x; touch out/docs/b");
    assert_conflict_is_refused(&sandbox, "b: already exists as a file", "-f");
}

#[test]
fn on_unix_a_link_to_a_directory_is_never_written_through() {
    let sandbox = create_sandbox_with_conflicts();
    sandbox.assert_success("mkdir elsewhere; ln -s ../../elsewhere out/docs/b");
    for arguments in ["-f", "docs/b/z", "-f docs/b"] {
        assert_conflict_is_refused(&sandbox, "never writes through a link", arguments);
    }
    assert_eq!(sandbox.list_directory("elsewhere"), "");
}

#[test]
fn on_unix_force_replaces_a_link_itself_but_no_special_file() {
    let sandbox = create_sandbox_with_conflicts();
    sandbox.assert_success("mkfifo out/docs/a/x");
    assert_conflict_is_refused(&sandbox, "x: already exists as a special file", "-f");
    sandbox.assert_success(&format!(
        "ln -sf ../own out/docs/a/x; {UNPACK} bin -f docs/a/x --output-dir out"
    ));
    assert_eq!(list_output_contents(&sandbox), "docs/a/x:packed docs/a/y:mine docs/own:mine");
}

#[test]
fn force_never_replaces_the_archive_or_the_key_file() {
    let sandbox = Sandbox::new();
    sandbox.write("old/key", "an older passphrase");
    sandbox.write("old/bin", "an older archive");
    sandbox.assert_success(&format!("{PACK} old/key old/bin -o bin"));
    for member in ["key", "bin"] {
        let bytes_before = sandbox.read(member);
        sandbox.assert_failure(2, "cannot be the output", &format!("{UNPACK} bin -f {member}"));
        assert_eq!(sandbox.read(member), bytes_before);
    }
}

#[test]
fn force_replaces_nothing_if_the_archive_is_damaged() {
    let sandbox = create_sandbox_with_conflicts();
    sandbox.flip_bit("bin", sandbox.read("bin").len() - 1);
    sandbox.assert_failure(4, "nothing was unpacked", &format!("{UNPACK} bin -f --output-dir out"));
    assert_eq!(list_output_contents(&sandbox), "docs/a/y:mine docs/own:mine");
}

#[test]
fn force_cannot_be_combined_with_salvage_or_list() {
    let sandbox = create_sandbox_with_conflicts();
    assert_unpack_is_refused(&sandbox, 2, "cannot be used with", "bin -f --salvage");
    sandbox.assert_failure(2, "cannot be used with", &format!("{UNPACK} bin -f --list"));
}

#[test]
#[ignore = "needs strace"]
fn a_failed_rename_is_rolled_back_if_no_file_was_replaced() {
    let sandbox = create_sandbox_with_conflicts();
    let unpack_command = format!("{UNPACK} bin -f --output-dir out");
    sandbox.assert_failure(
        1,
        "nothing was unpacked",
        &wrap_in_strace("-e inject=renameat2:error=EEXIST:when=2", &unpack_command),
    );
    assert_eq!(list_output_contents(&sandbox), "docs/a/y:mine docs/own:mine");
}

#[test]
#[ignore = "needs strace"]
fn a_failed_rename_after_a_replacement_lists_the_restored_paths() {
    let sandbox = create_sandbox_with_conflicts();
    sandbox.write("out/docs/b/z", "mine");
    let unpack_command = format!("{UNPACK} bin -fq --output-dir out");
    let lists_restored_files =
        contains("docs/a/x: was restored").and(contains("docs/a/y: was restored"));
    let result = sandbox.assert_failure(
        1,
        "only the 2 paths",
        &wrap_in_strace("-e inject=renameat:error=EIO:when=2", &unpack_command),
    );
    // The order of the two replacements is that of the directories in the archive.
    if sandbox.read("out/docs/a/y") == b"packed" {
        result.stderr(lists_restored_files);
        assert_eq!(sandbox.read("out/docs/b/z"), b"mine");
    } else {
        result.stderr(contains("docs/a/x: was restored").and(contains("docs/b/z: was restored")));
        assert_eq!(sandbox.read("out/docs/b/z"), b"packed");
    }
}

#[test]
#[ignore = "needs root and setpriv"]
fn an_unwritable_directory_is_reported_before_any_rename() {
    let sandbox = create_sandbox_with_conflicts();
    sandbox.assert_success(&format!("cp '{PROGRAM}' .; chmod -R 777 .; chmod 555 out/docs/a"));
    let unpack_command = format!("{NOBODY} {UNPACK} bin -f --output-dir out");
    sandbox.assert_failure(
        1,
        "out/docs/a: Permission denied; nothing was unpacked",
        &unpack_command,
    );
    assert_eq!(list_output_contents(&sandbox), "docs/a/y:mine docs/own:mine");
}

#[test]
#[ignore = "needs root and unshare"]
fn members_below_a_mount_point_are_restored_if_only_they_are_named() {
    let sandbox = create_sandbox_with_conflicts();
    let output = sandbox.run_in_mount_namespace(&format!(
        "mount -t tmpfs none out/docs/a
         {UNPACK} bin -f --output-dir out 2>&1 || ls -A out/docs out/docs/a
         {UNPACK} bin docs/a/x docs/a/y --output-dir out; ls -A out/docs/a"
    ));
    assert!(output.contains("out/docs/a: is on another file system"), "{output}");
    assert!(output.ends_with("out/docs:\na\nown\n\nout/docs/a:\nx\ny\n"), "{output}");
}

#[test]
#[ignore = "needs root"]
fn a_file_is_restored_into_a_writable_subdirectory_of_a_read_only_output_directory() {
    let sandbox = Sandbox::with_world_access();
    sandbox.write("alice/a/x", "precious");
    sandbox.assert_success(&format!(
        "{PACK} alice -o bin; mkdir -p home/alice; chown 65534 home/alice"
    ));
    for flags in ["", "--salvage"] {
        sandbox.assert_success(&format!(
            "rm -rf home/alice/a; {NOBODY} {UNPACK} {flags} bin alice/a/x --output-dir home"
        ));
        assert_eq!(sandbox.read("home/alice/a/x"), b"precious");
        assert_eq!(sandbox.list_directory("home/alice"), "a");
    }
}

#[test]
#[ignore = "needs root"]
fn a_file_is_restored_into_a_bind_mount() {
    let sandbox = Sandbox::new();
    sandbox.write("d/x", "precious");
    sandbox.assert_success(&format!("{PACK} d -o bin; mkdir -p out/d real"));
    sandbox.run_in_mount_namespace(&format!(
        "mount --bind real out/d; {UNPACK} bin d/x --output-dir out"
    ));
    assert_eq!(sandbox.read("real/x"), b"precious");
}

#[test]
#[ignore = "needs root"]
fn a_file_inherits_the_group_of_a_setgid_directory() {
    let sandbox = Sandbox::with_world_access();
    sandbox.write("d/x", "precious");
    sandbox.assert_success(&format!(
        "{PACK} d -o bin; rm d/x; chown 65534:777 d; chmod 2770 d; {NOBODY} {UNPACK} bin d/x"
    ));
    assert_eq!(sandbox.assert_success("stat -c %g d/x"), "777\n");
}

#[test]
fn unpack_replaces_no_existing_file() {
    let sandbox = Sandbox::new();
    // On Unix, even a dangling symbolic link counts as an existing file.
    let create_conflicting_path = if is_wine() { "touch" } else { "ln -s nowhere" };
    sandbox.assert_success(&format!(
        "mkdir d out; cp msg d; {PACK} new d msg -o bin; {create_conflicting_path} out/d"
    ));
    sandbox.assert_failure(1, "out/d: already exists", &format!("{UNPACK} bin --output-dir out"));
    // For a member that is named, the conflict is found before a passphrase is needed.
    sandbox.assert_failure(1, "out/d: already exists", "pi-otp unpack bin d/msg --output-dir out");
    sandbox.assert_failure(1, "error: new: already exists", &format!("{UNPACK} bin"));
    assert_eq!(sandbox.list_directory("out"), "d");
    assert_eq!(sandbox.list_directory(""), "bin d key msg new out");
}
