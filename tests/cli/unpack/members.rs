//! Tests `unpack --list`, and the selection of members by name.

use crate::common::*;
use crate::support::mail::*;
use crate::support::*;

/// The names of the archives that [`create_sandbox_with_archives`] creates.
const ARCHIVE_NAMES: [&str; 2] = ["binary", "armored"];

/// Returns a sandbox with the archives `binary` and `armored`. Each contains `msg`, `d/a/b/x`,
/// `d/a/y` and `d/ab/z`. The shell line `before_packing` can change the directory `d` first.
fn create_sandbox_with_archives(before_packing: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .assert_success("mkdir -p d/a/b d/ab; for f in d/a/b/x d/a/y d/ab/z; do echo $f >$f; done");
    sandbox.assert_success(before_packing);
    sandbox.assert_success(&format!("{PACK} d msg -o binary; {PACK} -a d msg -o armored"));
    sandbox
}

#[test]
fn list_prints_the_selected_members_and_writes_no_file() {
    let sandbox = create_sandbox_with_archives("");
    let all_members = "d/\nd/a/\nd/a/b/\nd/a/b/x\nd/a/y\nd/ab/\nd/ab/z\nmsg\n";
    for archive in ARCHIVE_NAMES {
        assert_eq!(
            sandbox.assert_success(&format!("{UNPACK} {archive} --list | LC_ALL=C sort")),
            all_members
        );
        assert_eq!(
            sandbox.assert_success(&format!("{UNPACK} {archive} d/ab --list")),
            "d/ab/\nd/ab/z\n"
        );
    }
    assert_eq!(sandbox.list_directory(""), "armored binary d key msg new");
}

#[test]
fn on_unix_list_escapes_control_characters_in_names() {
    let sandbox = create_sandbox_with_archives(r#"touch "$(printf 'd/e\033\nf')""#);
    let all_members = "d/\nd/a/\nd/a/b/\nd/a/b/x\nd/a/y\nd/ab/\nd/ab/z\nd/e\\u{1b}\\nf\nmsg\n";
    for archive in ARCHIVE_NAMES {
        assert_eq!(
            sandbox.assert_success(&format!("{UNPACK} {archive} --list | LC_ALL=C sort")),
            all_members
        );
    }
}

#[test]
fn only_named_members_are_unpacked() {
    let sandbox = create_sandbox_with_archives("");
    for archive in ARCHIVE_NAMES {
        // `d/a/y` is also inside `./d/a/`. `d/ab` starts with `d/a`, but is not inside it.
        sandbox.assert_success(&format!(
            "rm -rf out; {UNPACK} {archive} ./d/a/ d/a/y msg --output-dir out"
        ));
        assert_eq!(
            sandbox.assert_success("cd out; find . -type f | sort"),
            "./d/a/b/x\n./d/a/y\n./msg\n"
        );
    }
    assert_eq!(sandbox.list_directory(""), "armored binary d key msg new out");
}

#[test]
fn on_unix_the_parent_of_a_named_member_gets_its_stored_mode() {
    let sandbox = create_sandbox_with_archives("chmod 700 d");
    for archive in ARCHIVE_NAMES {
        sandbox.assert_success(&format!(
            "rm -rf out; {UNPACK} {archive} ./d/a/ d/a/y msg --output-dir out"
        ));
        assert_eq!(sandbox.get_mode("out/d"), 0o700);
    }
}

#[test]
fn a_missing_member_is_an_error_and_nothing_is_unpacked() {
    let sandbox = create_sandbox_with_archives("");
    for archive in ARCHIVE_NAMES {
        for missing_member in ["d/a/b/y", "/d", "a"] {
            let line = format!("{UNPACK} {archive} msg {missing_member} --output-dir out/below");
            sandbox.assert_failure(2, &format!("no member {missing_member}"), &line);
        }
    }
    assert_eq!(sandbox.list_directory(""), "armored binary d key msg new");
}

#[test]
fn a_named_member_is_unpacked_even_if_other_members_are_damaged_or_truncated() {
    let sandbox = Sandbox::new();
    sandbox.write("a", generate_plaintext(2_000_000));
    sandbox.assert_success(&format!("cp a z; {PACK} a msg z -o bin"));
    // The first two offsets are in the contents of `a`, and the other two in the contents of `z`.
    for offset in [100_000, 1_900_000, 2_100_000, 3_900_000] {
        sandbox.flip_bit("bin", offset);
    }
    sandbox.run(&format!("{UNPACK} bin --list")).success().stdout("a\nmsg\nz\n");
    sandbox
        .run(&format!("{UNPACK} bin msg --output-dir out; cmp msg out/msg"))
        .success()
        .stderr("");
    sandbox.assert_failure(4, "member z: damaged", &format!("{UNPACK} bin z --output-dir out"));
    assert_eq!(sandbox.list_directory("out"), "msg");

    sandbox.assert_success("truncate -s 3M bin");
    sandbox.assert_warning("after the members", &format!("{UNPACK} bin msg --output-dir cut"));
    assert_eq!(sandbox.assert_success("cat cut/msg"), MESSAGE);
}

/// Returns a sandbox with the archive `bin`, whose members are `msg`, `b`, `new`, `c` and `d`. `b`
/// and `c` are stored as hard links to `msg`, and `d` as a hard link to `new`.
fn create_sandbox_with_hard_links() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.assert_success(&format!("ln msg b; ln msg c; ln new d; {PACK} msg b new c d -o bin"));
    sandbox
}

#[test]
fn a_hard_link_can_be_unpacked_without_its_target() {
    let sandbox = create_sandbox_with_hard_links();
    sandbox.assert_success(&format!("{UNPACK} bin b c d --output-dir out"));
    assert_eq!(sandbox.list_directory("out"), "b c d");
    assert_eq!(sandbox.assert_success("cat out/b"), MESSAGE);
    sandbox.assert_success("cmp out/d new; test out/b -ef out/c");
}

/// To find the contents of the link's target, `unpack` reads the archive a second time.
#[test]
fn a_hard_link_is_unpacked_without_its_target_despite_later_damage() {
    let sandbox = Sandbox::new();
    sandbox.write("filler", generate_plaintext(30_000));
    sandbox.assert_success(&format!("ln msg b; cp filler more; {PACK} msg b filler more -o bad"));
    sandbox.flip_bit("bad", 20_000);
    sandbox.assert_warning(
        "after the members",
        &format!("{UNPACK} bad b --output-dir out; cmp msg out/b"),
    );
}

#[test]
fn a_hard_link_can_be_unpacked_from_a_pipe_only_with_its_target() {
    let sandbox = create_sandbox_with_hard_links();
    sandbox.assert_failure(
        2,
        "name that member too",
        &format!("cat bin | {UNPACK} - b --output-dir out"),
    );
    sandbox.assert_success(&format!("cat bin | {UNPACK} - b msg --output-dir out; cmp msg out/b"));
}

#[test]
fn an_attached_archive_can_be_unpacked() {
    let sandbox = Sandbox::with_big_file(100_000);
    sandbox.write(
        "tar.eml",
        build_mail_with_attachment(
            sandbox.assert_success_bytes("pi-otp pack $KEY $MIN_COST big msg"),
        ),
    );
    assert_eq!(
        sandbox.assert_success("pi-otp unpack $KEY tar.eml msg --output-dir out; cat out/*"),
        MESSAGE
    );
}
