//! Tests that `unpack` writes nothing outside its output directory.

use super::support::*;
use crate::support::tar_builder::*;
use crate::support::*;

#[test]
fn a_path_outside_the_output_directory_is_refused() {
    let sandbox = Sandbox::new();
    for entries in [
        vec![build_file_entry(&get_absolute_path(&sandbox, "msg"))],
        vec![build_file_entry("../x")],
        vec![build_file_entry("good/../../../x")],
        vec![build_long_name_entry("../x\0"), build_file_entry("x")],
        vec![build_pax_header(&[("path", "../x")]), build_file_entry("x")],
        vec![build_pax_header(&[("path", "a\0b")]), build_file_entry("x")],
        vec![build_directory_entry("..")],
    ] {
        seal_archive(&sandbox, &entries);
        assert_unpack_is_refused(&sandbox, 2, "outside", "bin");
    }
}

#[test]
fn a_name_that_is_both_a_file_and_a_directory_with_contents_is_refused() {
    let sandbox = Sandbox::new();
    for name in ["./good", "good/file/x"] {
        seal_archive(&sandbox, &[build_file_entry(name)]);
        assert_unpack_is_refused(&sandbox, 2, "twice", "bin");
    }
}

#[test]
fn on_unix_a_symbolic_link_in_the_archive_cannot_redirect_other_members() {
    let sandbox = Sandbox::new();
    let outside_directory = &get_absolute_path(&sandbox, "");
    for (message, entries) in [
        (
            "through a link",
            vec![build_symlink_entry("l", outside_directory), build_file_entry("l/x")],
        ),
        ("through a link", vec![build_symlink_entry("l", "good"), build_file_entry("./l//deep/x")]),
        (
            "through a link",
            vec![build_symlink_entry("l", outside_directory), build_symlink_entry("l/x", "y")],
        ),
        ("twice", vec![build_symlink_entry("good", outside_directory)]),
        ("no name", vec![build_symlink_entry(".", outside_directory)]),
    ] {
        seal_archive(&sandbox, &entries);
        assert_unpack_is_refused(&sandbox, 2, message, "bin");
    }
}

/// Asserts that an archive of `entries` is refused because of its hard link `h`, both when all
/// members are unpacked and when only `h` is named.
#[track_caller]
fn assert_hard_link_is_refused(sandbox: &Sandbox, entries: &[Vec<u8>]) {
    seal_archive(sandbox, entries);
    assert_unpack_is_refused(sandbox, 2, "hard link", "bin");
    assert_unpack_is_refused(sandbox, 2, "hard link", "bin h");
}

#[test]
fn a_hard_link_to_anything_but_an_earlier_file_is_refused() {
    let sandbox = Sandbox::new();
    assert_hard_link_is_refused(
        &sandbox,
        &[build_hard_link_entry("h", &get_absolute_path(&sandbox, "msg"))],
    );
    assert_hard_link_is_refused(&sandbox, &[build_hard_link_entry("h", "../../../msg")]);
    assert_hard_link_is_refused(&sandbox, &[build_hard_link_entry("h", "good")]);
    assert_hard_link_is_refused(
        &sandbox,
        &[build_hard_link_entry("h", "later"), build_file_entry("later")],
    );
}

#[test]
fn on_unix_a_hard_link_through_a_symbolic_link_is_refused() {
    let sandbox = Sandbox::new();
    let outside_directory = &get_absolute_path(&sandbox, "");
    assert_hard_link_is_refused(
        &sandbox,
        &[build_symlink_entry("l", outside_directory), build_hard_link_entry("h", "l/msg")],
    );
}
