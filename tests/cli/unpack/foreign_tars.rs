//! Tests `unpack` with tars that `pack` never writes, but that other programs do.

use tar::{EntryType, Header};

use super::support::*;
use crate::support::archive::*;
use crate::support::tar_builder::*;
use crate::support::*;

/// The `find -printf` directive that prints a modification time with the fraction of its second.
const NANOSECONDS: &str = "%T@";

#[test]
#[ignore = "needs GNU tar and bsdtar"]
fn unpack_restores_what_gnu_tar_and_bsdtar_write() {
    let sandbox = create_sandbox_with_sparse_file();
    for (tar_command, time_format) in [
        ("tar", WHOLE_SECONDS),
        ("tar -S -V label", WHOLE_SECONDS),
        ("tar --format=posix", NANOSECONDS),
        ("tar --format=posix -S --pax-option=comment=hello", NANOSECONDS),
        ("tar -g snapshot", WHOLE_SECONDS),
        ("bsdtar", WHOLE_SECONDS),
        ("bsdtar --format=pax", NANOSECONDS),
    ] {
        sandbox.assert_success(&format!(
            "LC_ALL=C.UTF-8 {tar_command} -cf - ./d | $ENCRYPT | {UNPACK} --output-dir out"
        ));
        assert_restored_and_remove(&sandbox, "out/d", time_format);
    }
}

#[test]
#[ignore = "needs GNU tar"]
fn a_sparse_file_in_an_old_format_is_refused() {
    let sandbox = create_sandbox_with_sparse_file();
    sandbox.assert_success("tar -S --sparse-version=0.1 -H posix -c d | $ENCRYPT -o old");
    sandbox.assert_failure(5, "old format", &format!("{UNPACK} old --list"));
}

#[test]
#[ignore = "needs GNU tar"]
fn a_compressed_tar_is_refused_with_a_hint_to_decompress_it() {
    let sandbox = Sandbox::new();
    sandbox.assert_failure(5, "gzip -d", &format!("tar -cz msg | $ENCRYPT | {UNPACK}"));
}

#[test]
#[ignore = "needs GNU tar"]
fn concatenated_tars_are_refused_even_for_a_named_member() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir t; cp msg t/f; tar -cf 1.tar t; cp new t/f; tar -cf 2.tar t; rm -r t",
    );
    sandbox.assert_success("cat 1.tar 2.tar | $ENCRYPT -o joined");
    for arguments in ["t", "--list"] {
        sandbox.run(&format!("{UNPACK} joined {arguments}")).code(5);
    }
    assert!(!sandbox.path("t").exists());
}

/// Returns the tar entry of a regular file that contains `text`.
fn build_text_file_entry(name: &str, text: &str) -> Vec<u8> {
    build_entry(EntryType::Regular, name, text.as_bytes())
}

#[test]
#[ignore = "needs GNU tar"]
fn snapshots_and_repeated_members_yield_the_tree_that_gnu_tar_yields() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir -p d/sub; echo 1 >d/a; echo 3 >d/sub/b; ln -s a d/link; cp -al d snapshot
          tar -cf linked.tar d snapshot; find d snapshot | tar -cf found.tar -T -
          tar -cf appended.tar d snapshot; rm d/a d/link; echo 2 >d/a; mkdir d/link
          tar -rf appended.tar d/a d/link",
    );
    let describe_tree = |directory| {
        sandbox.assert_success(&format!(
            "cd {directory}; find * -printf '%p %y %m %n %l\\n' | sort; grep -r . | sort"
        ))
    };
    for tar_name in ["linked.tar", "found.tar", "appended.tar"] {
        sandbox.assert_success(&format!("rm -rf out gnu; mkdir gnu; tar -xf {tar_name} -C gnu"));
        sandbox
            .run(&format!("$ENCRYPT {tar_name} | {UNPACK} --output-dir out"))
            .success()
            .stderr("");
        assert_eq!(describe_tree("out"), describe_tree("gnu"), "{tar_name}");
    }
}

#[test]
fn the_last_duplicate_member_takes_precedence_among_many_small_files() {
    let sandbox = Sandbox::new();
    // The names come again both within a batch of the background thread, and batches later.
    let build_name = |index: usize| format!("d/{}", index % if index < 900 { 300 } else { 7 });
    let entries: Vec<_> = (0..1000)
        .map(|entry_index| {
            build_text_file_entry(&build_name(entry_index), &entry_index.to_string())
        })
        .collect();
    seal_archive(&sandbox, &entries);
    sandbox.assert_success(&format!("{UNPACK} bin --threads 2 --output-dir out"));
    for path in (0..300).map(build_name) {
        let last_index = (0..1000).rfind(|&index| build_name(index) == path).unwrap();
        assert_eq!(sandbox.read(&format!("out/{path}")), last_index.to_string().as_bytes());
    }
}

#[test]
fn a_file_and_an_empty_directory_can_replace_each_other() {
    let sandbox = Sandbox::new();
    seal_archive(
        &sandbox,
        &[
            build_file_entry("a"),
            build_directory_entry("a/"),
            build_file_entry("a/x"),
            build_directory_entry("b/"),
            build_file_entry("b"),
        ],
    );
    sandbox.assert_success(&format!("{UNPACK} bin --output-dir out"));
    assert_eq!(sandbox.assert_success("cd out; find a b -type f"), "a/x\nb\n");
}

#[test]
fn on_unix_a_later_member_replaces_a_symbolic_link_and_not_its_target() {
    let sandbox = Sandbox::new();
    let (directory, target) = (get_absolute_path(&sandbox, ""), get_absolute_path(&sandbox, "msg"));
    let directory_entries = [
        build_symlink_entry("d", &directory),
        build_directory_entry("d/"),
        build_file_entry("d/msg"),
    ];
    seal_archive(
        &sandbox,
        &[build_symlink_entry("l", &target), build_file_entry("l"), directory_entries.concat()],
    );
    sandbox.assert_success(&format!("{UNPACK} bin --output-dir out"));
    assert_eq!(sandbox.assert_success("cd out; find d l -type f"), "d/msg\nl\n");
    assert_eq!(sandbox.assert_success("cat msg"), MESSAGE);
}

#[test]
fn on_unix_a_hard_link_to_a_symbolic_link_is_that_link_and_not_its_target() {
    let sandbox = Sandbox::new();
    let target = get_absolute_path(&sandbox, "msg");
    seal_archive(&sandbox, &[build_symlink_entry("l", &target), build_hard_link_entry("h", "l")]);
    for members in ["", "h"] {
        sandbox.assert_success(&format!("rm -rf out; {UNPACK} bin {members} --output-dir out"));
        assert_eq!(
            sandbox.assert_success("readlink out/h; stat -c %h msg"),
            format!("{target}\n1\n")
        );
    }
}

#[test]
fn a_hard_link_resolves_to_the_latest_preceding_version_of_its_target() {
    let sandbox = Sandbox::new();
    let build_version = |text| build_text_file_entry("t", text);
    let first_entries = [
        build_version("0"),
        build_version("1"),
        build_hard_link_entry("t", "t"),
        build_hard_link_entry("a", "t"),
    ];
    let second_entries = [
        build_hard_link_entry("c", "t"),
        build_version("2"),
        build_hard_link_entry("b", "t"),
        build_version("3"),
    ];
    seal_archive(
        &sandbox,
        &[
            first_entries.concat(),
            second_entries.concat(),
            build_text_file_entry("c", "4"),
            build_hard_link_entry("d", "a"),
        ],
    );
    for members in ["", "a b c d"] {
        sandbox.assert_success(&format!("rm -rf out; {UNPACK} bin {members} --output-dir out"));
        assert_eq!(sandbox.assert_success("cd out; cat a b c d"), "1241");
    }
}

#[test]
fn a_sparse_file_may_have_very_many_parts() {
    let sandbox = Sandbox::new();
    let extent_count = 150_000;
    let sparse_map: String =
        (0..extent_count).map(|extent_index| format!("{}\n1\n", 2 * extent_index)).collect();
    let mut body = format!("{extent_count}\n{sparse_map}").into_bytes();
    body.resize(body.len().next_multiple_of(512), 0);
    body.extend(b"x".repeat(extent_count));
    let len = (2 * extent_count).to_string();
    let pax_header = build_pax_header(&[("GNU.sparse.major", "1"), ("GNU.sparse.realsize", &len)]);
    seal_archive(&sandbox, &[pax_header, build_entry(EntryType::Regular, "f", &body)]);
    sandbox.assert_success(&format!("{UNPACK} bin --output-dir out"));
    assert!(sandbox.read("out/f") == b"x\0".repeat(extent_count));
}

#[test]
fn a_header_may_have_a_signed_checksum() {
    let sandbox = Sandbox::new();
    let mut entry = build_file_entry("é");
    let mut header = Header::from_byte_slice(&entry[..512]).clone();
    // As a signed number, each of the name's two bytes is 256 less.
    let signed_sum = header.cksum().unwrap() - 2 * 256;
    header.as_old_mut().cksum.copy_from_slice(format!("{signed_sum:06o}\0 ").as_bytes());
    entry[..512].copy_from_slice(header.as_bytes());
    seal_archive(&sandbox, &[entry]);
    assert_eq!(sandbox.assert_success(&format!("{UNPACK} bin --list")), "good/file\né\n");
}

#[test]
fn a_global_header_sets_the_default_time_of_later_members() {
    let sandbox = Sandbox::new();
    let build_global_header =
        |records: &str| build_entry(EntryType::XGlobalHeader, "global", records.as_bytes());
    let member_time_header = build_pax_header(&[("mtime", "1200000000")]);
    let first_entries = [
        build_global_header("20 mtime=1000000000\n"),
        build_file_entry("a"),
        member_time_header,
        build_file_entry("b"),
    ];
    seal_archive(
        &sandbox,
        &[first_entries.concat(), build_global_header("13 comment=x\n"), build_file_entry("c")],
    );
    sandbox.assert_success(&format!("{UNPACK} bin --output-dir out"));
    assert_eq!(
        sandbox.assert_success("cd out; stat -c %Y a b c"),
        "1000000000\n1200000000\n1000000000\n"
    );
}

#[test]
fn an_archive_without_members_is_an_error() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("head -c 10240 /dev/zero | $ENCRYPT -o archive");
    for arguments in ["--output-dir out", "--list", "--salvage --output-dir out", "member"] {
        sandbox.assert_failure(5, "no members", &format!("{UNPACK} archive {arguments}"));
    }
    assert!(!sandbox.path("out").exists());
}

#[test]
fn devices_and_fifos_are_skipped_with_a_warning() {
    let sandbox = Sandbox::new();
    let device_entry = build_entry(EntryType::Char, "null", b"");
    let fifo_entry = build_entry(EntryType::Fifo, "fifo", b"");
    seal_archive(&sandbox, &[device_entry, fifo_entry, build_file_entry("f")]);
    sandbox.assert_warning("null: skipped", &format!("{UNPACK} bin --output-dir out"));
    assert_eq!(sandbox.list_directory("out"), "f good");
}

#[test]
fn the_size_in_a_pax_header_overrides_the_size_in_the_members_header() {
    let sandbox = Sandbox::new();
    // The line break in the first value must not be parsed as the end of its record.
    let pax_header = build_pax_header(&[("SCHILY.xattr.user.a", "\n"), ("size", "4")]);
    seal_archive(&sandbox, &[pax_header, build_raw_entry(EntryType::Regular, "f", "", 0, b"four")]);
    sandbox.assert_success(&format!("{UNPACK} bin --output-dir out"));
    assert_eq!(sandbox.list_directory("out"), "f good");
    assert_eq!(sandbox.read("out/f"), b"four");
}
