//! Tests `unpack --salvage`, which restores the intact members of a damaged archive.

use predicates::prelude::*;
use predicates::str::contains;
use tar::EntryType;

use super::support::*;
use crate::common::*;
use crate::support::tar_builder::*;
use crate::support::*;

/// The command that salvages the archive `bin` into the directory `out`.
const SALVAGE: &str = "pi-otp unpack $KEY --salvage bin --output-dir out";

/// Returns the tar entry of a file that fills exactly `piece_count` pieces, together with its
/// header.
fn build_file_entry_of_pieces(piece_count: usize, name: &str) -> Vec<u8> {
    build_entry(EntryType::Regular, name, &generate_plaintext(piece_count * PIECE_LEN - 512))
}

/// Zeroes 4 KiB in each of these `chunk_indices` of the archive `bin`, which loses their whole
/// pieces.
fn corrupt_chunks(sandbox: &Sandbox, chunk_indices: &[usize]) {
    let mut archive = sandbox.read("bin");
    for chunk in chunk_indices {
        archive[HEADER_LEN + chunk * CHUNK_LEN..][..4096].fill(0);
    }
    sandbox.write("bin", archive);
}

/// Returns a sandbox with the archive `bin` of these tar `entries`, in which `chunk_indices` are
/// corrupted.
fn create_sandbox_with_damaged_archive(entries: &[Vec<u8>], chunk_indices: &[usize]) -> Sandbox {
    let sandbox = Sandbox::new();
    seal_plaintext(&sandbox, &[entries.concat(), TAR_END_MARKER.to_vec()].concat());
    corrupt_chunks(&sandbox, chunk_indices);
    sandbox
}

/// Returns the paths of the files below `out`, sorted and joined by spaces.
fn find_restored_files(sandbox: &Sandbox) -> String {
    sandbox
        .assert_success("find out -type f -printf '%P\\n' | LC_ALL=C sort | xargs")
        .trim_end()
        .to_owned()
}

/// Returns the files that `--salvage --list` prints, in the form of [`find_restored_files`].
fn list_salvageable_files(sandbox: &Sandbox) -> String {
    let list_command = format!("{UNPACK} --salvage bin --list || test $? = 4");
    sandbox
        .assert_success(&format!("({list_command}) | grep -v /$ | LC_ALL=C sort | xargs"))
        .trim_end()
        .to_owned()
}

#[test]
fn an_intact_archive_is_salvaged_without_messages() {
    let sandbox = Sandbox::new();
    sandbox.write("d/big", generate_plaintext(9_000_000));
    sandbox.assert_success(&format!("ln d/big d/hard; {PACK} d -o bin"));
    sandbox.run(SALVAGE).success().stdout("").stderr("");
    sandbox.assert_success("diff -r d out/d");
}

#[test]
fn flipped_bits_are_repaired_and_damaged_padding_is_ignored() {
    let sandbox = create_sandbox_with_damaged_archive(
        &[build_file_entry_of_pieces(2, "d/a"), vec![0; 3 * PIECE_LEN]],
        &[3],
    );
    sandbox.flip_bit("bin", 50);
    sandbox.flip_bit("bin", HEADER_LEN + 7);
    sandbox.assert_warning("damaged, but nothing is lost; repaired 2 flipped bits", SALVAGE);
    assert!(sandbox.read("out/d/a") == generate_plaintext(2 * PIECE_LEN - 512));
}

#[test]
fn a_damaged_file_and_its_hard_link_are_reported_and_not_written() {
    // The name has a character that would change the direction of the text on the screen.
    let raw_name = "d/a\u{202e}";
    // Under wine, the sandbox turns each backslash in a message into a slash.
    let name = if is_wine() { "d/a/u{202e}" } else { r"d/a\u{202e}" };
    let sandbox = create_sandbox_with_damaged_archive(
        &[
            build_file_entry_of_pieces(3, raw_name),
            build_hard_link_entry("d/h", raw_name),
            build_file_entry("e/b"),
        ],
        &[1],
    );
    sandbox
        .assert_failure(4, "lost 2 members; all other members are whole", &format!("{SALVAGE} -q"))
        .stderr(contains(format!("member {name}: damaged")))
        .stderr(contains(format!("member d/h: is a hard link to {name}, which is lost")))
        .stderr(contains("names").not());
    assert_eq!(find_restored_files(&sandbox), "e/b");
    assert_eq!(list_salvageable_files(&sandbox), "e/b");
}

#[test]
fn salvage_resumes_after_each_lost_header_and_reports_the_gap() {
    let entries =
        ["d/a", "d/b", "d/c", "d/e", "d/f"].map(|name| build_file_entry_of_pieces(2, name));
    let sandbox = create_sandbox_with_damaged_archive(&entries, &[2, 6]);
    for line in [SALVAGE, "cat bin | pi-otp unpack $KEY --salvage --output-dir out"] {
        sandbox
            .assert_failure(4, "lost the names in 2 gaps", &format!("rm -rf out; {line}"))
            .stderr(contains("names are lost between d/a and d/c"))
            .stderr(contains("names are lost between d/c and d/f"));
        assert_eq!(find_restored_files(&sandbox), "d/a d/c d/f");
        assert!(sandbox.read("out/d/f") == generate_plaintext(2 * PIECE_LEN - 512));
    }
    assert_eq!(list_salvageable_files(&sandbox), "d/a d/c d/f");
}

#[test]
fn every_salvaged_file_matches_its_source() {
    let sandbox = Sandbox::new();
    for file_index in 0..200 {
        sandbox.write(
            &format!("d/{}/{file_index}", file_index % 9),
            generate_plaintext(3000 + file_index),
        );
    }
    sandbox.assert_success(&format!("{PACK} d -o bin"));
    corrupt_chunks(&sandbox, &[20]);
    sandbox.assert_failure(4, "names are lost between d/", SALVAGE);
    assert_eq!(sandbox.list_directory("out"), "d");
    assert_eq!(sandbox.assert_success("diff -r d out/d | grep -v '^Only in d' || :"), "");
    // A piece touches at most six of these files.
    assert!((194..200).contains(&find_restored_files(&sandbox).split(' ').count()));
}

#[test]
fn a_truncated_archive_yields_its_complete_members() {
    let sandbox = create_sandbox_with_damaged_archive(
        &[
            build_file_entry_of_pieces(1, "a"),
            build_file_entry_of_pieces(3, "b"),
            build_file_entry("c"),
        ],
        &[],
    );
    sandbox.assert_success(&format!("truncate -s {} bin", HEADER_LEN + 2 * CHUNK_LEN));
    sandbox
        .assert_failure(4, "any names after b are lost", SALVAGE)
        .stderr(contains("member b: damaged"));
    assert_eq!(find_restored_files(&sandbox), "a");
}

#[test]
fn members_under_an_unknown_top_level_name_are_restored_to_a_new_lost_and_found() {
    let sandbox = create_sandbox_with_damaged_archive(
        &[
            build_file_entry_of_pieces(1, "d/a"),
            build_file_entry_of_pieces(1, "e/a"),
            build_file_entry("e/b"),
        ],
        &[1],
    );
    assert_eq!(list_salvageable_files(&sandbox), "d/a lost+found/e/b");
    sandbox.assert_failure(4, "unverified go to lost+found\n", SALVAGE);
    sandbox.assert_failure(
        4,
        "unverified go to lost+found.~2~\n",
        &format!("rm -r out/d; {SALVAGE}"),
    );
    assert_eq!(find_restored_files(&sandbox), "d/a lost+found.~2~/e/b lost+found/e/b");
}

#[test]
fn all_members_are_unverified_if_the_first_chunk_is_lost() {
    let sandbox = create_sandbox_with_damaged_archive(
        &[build_file_entry_of_pieces(1, "d/a"), build_file_entry("d/b")],
        &[0],
    );
    sandbox.assert_failure(4, "names are lost before d/b", SALVAGE);
    assert_eq!(find_restored_files(&sandbox), "lost+found/d/b");
}

/// Returns the entry of the member `d/old.tar`, whose contents are a tar of `d/filler` and then of
/// `entries`. The first piece of the entry has its own header and that of `d/filler`.
fn build_nested_tar_entry(entries: &[Vec<u8>]) -> Vec<u8> {
    let tar =
        [build_file_entry_of_pieces(2, "d/filler"), entries.concat(), TAR_END_MARKER.to_vec()]
            .concat();
    build_entry(EntryType::Regular, "d/old.tar", &tar)
}

#[test]
fn a_nested_tar_whose_header_is_known_is_skipped_by_its_size() {
    let sandbox = create_sandbox_with_damaged_archive(
        &[
            build_file_entry_of_pieces(1, "d/a"),
            build_nested_tar_entry(&[build_file_entry("d/x")]),
            build_file_entry("d/b"),
        ],
        &[2],
    );
    sandbox.assert_failure(4, "member d/old.tar: damaged", SALVAGE);
    assert_eq!(find_restored_files(&sandbox), "d/a d/b");
}

#[test]
fn a_nested_tar_with_the_same_top_level_name_is_recognized_by_its_end() {
    let nested_entry = build_nested_tar_entry(&[
        build_file_entry("d/x"),
        build_directory_entry("d/new/"),
        build_file_entry("d/new/y"),
    ]);
    let sandbox = create_sandbox_with_damaged_archive(
        &[build_file_entry_of_pieces(1, "d/a"), nested_entry, build_file_entry("d/new/b")],
        &[1],
    );
    sandbox.assert_failure(4, "names are lost between d/a and d/x", SALVAGE);
    let expected = "d/a d/new/b lost+found/d/new/y lost+found/d/x";
    assert_eq!(find_restored_files(&sandbox), expected);
    assert_eq!(list_salvageable_files(&sandbox), expected);
}

#[test]
fn a_trailing_nested_tar_is_detected_by_a_duplicate_name() {
    let nested_entry = build_nested_tar_entry(&[
        build_file_entry("d/x"),
        build_file_entry("d/a"),
        build_file_entry("d/y"),
        build_file_entry("d/y"),
    ]);
    let sandbox = create_sandbox_with_damaged_archive(
        &[build_file_entry_of_pieces(1, "d/a"), nested_entry],
        &[1],
    );
    sandbox.assert_failure(4, "lost+found", SALVAGE);
    assert_eq!(sandbox.list_directory("out/d"), "a");
    assert_eq!(sandbox.list_directory("out/lost+found/d"), "a x y y.~2~");
    assert!(sandbox.read("out/d/a") == generate_plaintext(PIECE_LEN - 512));
}

#[test]
fn a_file_in_a_nested_tar_does_not_replace_a_damaged_member() {
    let nested_entry = build_nested_tar_entry(&[build_file_entry("d/a")]);
    let sandbox = create_sandbox_with_damaged_archive(
        &[build_file_entry_of_pieces(2, "d/a"), nested_entry, build_hard_link_entry("d/h", "d/a")],
        &[1, 2],
    );
    sandbox.assert_failure(4, "lost 2 members", SALVAGE);
    assert_eq!(find_restored_files(&sandbox), "lost+found/d/a");
}

#[test]
fn a_truncated_foreign_tar_is_unverified_and_hides_no_member() {
    let sandbox = Sandbox::new();
    let truncated_entry = build_raw_entry(EntryType::Regular, "d/cut", "", 1 << 30, b"less");
    sandbox.write(
        "old.tar",
        [
            build_file_entry_of_pieces(2, "d/filler"),
            build_file_entry("d/x"),
            build_file_entry("../up"),
            truncated_entry,
        ]
        .concat(),
    );
    // With its header and that of its directory, this file fills the first piece.
    sandbox.write("d/a", generate_plaintext(PIECE_LEN - 1024));
    sandbox.assert_success(&format!("{PACK} d old.tar msg -o bin"));
    corrupt_chunks(&sandbox, &[1]);
    sandbox
        .assert_failure(4, "member lost+found/d/cut: damaged", SALVAGE)
        .stderr(contains("member ../up: would be written outside"));
    assert_eq!(find_restored_files(&sandbox), "d/a lost+found/d/x lost+found/msg");
}

#[test]
fn a_member_whose_long_name_is_lost_is_unverified() {
    let name = format!("d/{}", "n".repeat(150));
    let padding_entry = build_entry(EntryType::Regular, "d/filler", &[7; PIECE_LEN - 3 * 512]);
    let entries = [
        build_file_entry_of_pieces(1, "d/a"),
        padding_entry,
        build_long_name_entry(&name),
        build_file_entry(&name[..100]),
        build_file_entry("d/b"),
    ];
    let sandbox = create_sandbox_with_damaged_archive(&entries, &[1]);
    sandbox.assert_failure(4, "lost+found", SALVAGE);
    assert_eq!(find_restored_files(&sandbox), format!("d/a d/b lost+found/{}", &name[..100]));
}

#[test]
fn on_unix_a_directory_whose_header_is_lost_is_private() {
    let entries = [
        build_file_entry_of_pieces(1, "d/a"),
        build_directory_entry("d/secret/"),
        build_file_entry_of_pieces(1, "d/secret/b"),
        build_file_entry("d/secret/c"),
    ];
    let sandbox = create_sandbox_with_damaged_archive(&entries, &[1]);
    sandbox.assert_failure(4, "names are lost", SALVAGE);
    assert_eq!(find_restored_files(&sandbox), "d/a d/secret/c");
    assert_eq!(sandbox.get_mode("out/d/secret"), 0o700);
}

#[test]
fn named_members_are_salvaged_into_an_existing_directory() {
    let entries = [
        build_file_entry_of_pieces(1, "d/a"),
        build_file_entry_of_pieces(1, "d/b"),
        build_file_entry("d/c"),
        build_hard_link_entry("d/h", "d/c"),
    ];
    let sandbox = create_sandbox_with_damaged_archive(&entries, &[1]);
    sandbox.write("out/d/own", "mine");
    sandbox.assert_failure(1, "hint: choose another --output-dir\n", SALVAGE);
    sandbox.assert_failure(4, "lost the names in 1 gap", &format!("{SALVAGE} d/h"));
    assert_eq!(sandbox.read("out/d/h"), b"from the archive");
    sandbox.assert_failure(
        4,
        "member d/b: not among the names that are left",
        &format!("{SALVAGE} d/a d/b"),
    );
    assert_eq!(find_restored_files(&sandbox), "d/a d/h d/own");
}

#[test]
fn a_named_member_is_verified_only_before_the_gap() {
    let sandbox = Sandbox::new();
    for name in ["d/a", "d/b", "d/c"] {
        sandbox.write(name, generate_plaintext(2 * PIECE_LEN));
    }
    sandbox.assert_success(&format!("{PACK} d -o bin"));
    let names = sandbox.assert_success(&format!("{UNPACK} bin --list"));
    let [_, first_name, _, last_name] = names.lines().collect::<Vec<_>>()[..] else {
        panic!("{names}")
    };
    // With its header and that of its directory, the first file then fills two pieces.
    sandbox.assert_success(&format!(
        "head -c {} /dev/zero >{first_name}; {PACK} d -f -o bin",
        2 * PIECE_LEN - 1024
    ));
    corrupt_chunks(&sandbox, &[2]);
    sandbox.assert_warning("nothing of what was named is lost", &format!("{SALVAGE} {first_name}"));
    sandbox.assert_failure(4, "lost the names in 1 gap", &format!("{SALVAGE} {last_name}"));
    sandbox.assert_success(&format!(
        "cmp {first_name} out/{first_name}; cmp {last_name} out/{last_name}"
    ));
}

#[test]
#[ignore = "needs tar"]
fn a_gap_in_a_foreign_tar_may_hide_a_later_version_of_a_named_member() {
    let sandbox = Sandbox::new();
    sandbox.write("filler", generate_plaintext(2 * PIECE_LEN));
    sandbox.assert_success(
        "echo old >f; tar -cf t f filler; echo new >f; tar -rf t f; $ENCRYPT t -o bin",
    );
    corrupt_chunks(&sandbox, &[2]);
    sandbox.assert_failure(4, "lost the names in 1 gap", &format!("{SALVAGE} f"));
    sandbox.assert_failure(
        4,
        "a later version of the named members may be lost",
        &format!("{UNPACK} -f bin f"),
    );
    assert_eq!(sandbox.read("f"), b"new\n");
    sandbox.assert_warning(
        "a later version of the named members may be lost",
        &format!("{UNPACK} -q bin f --output-dir one"),
    );
}

#[test]
fn an_earlier_version_is_restored_to_lost_and_found_only_if_the_later_one_is_damaged() {
    let entries = [
        build_file_entry("d/a"),
        build_file_entry("d/b"),
        build_file_entry_of_pieces(3, "d/a"),
        build_file_entry_of_pieces(1, "d/b"),
    ];
    let sandbox = create_sandbox_with_damaged_archive(&entries, &[1]);
    sandbox.assert_failure(4, "member d/a: damaged", SALVAGE);
    assert_eq!(find_restored_files(&sandbox), "d/b lost+found/d/a");
    assert_eq!(sandbox.read("out/lost+found/d/a"), b"from the archive");
    assert!(sandbox.read("out/d/b") == generate_plaintext(PIECE_LEN - 512));
}

#[test]
fn a_file_whose_pax_size_is_lost_is_not_written_as_empty() {
    for contents in [[7; 1024], [0; 1024]] {
        let header = build_raw_entry(EntryType::Regular, "d/huge", "", 0, b"");
        let entries = [
            build_file_entry_of_pieces(1, "d/a"),
            build_file_entry_of_pieces(1, "d/b"),
            header,
            contents.to_vec(),
            build_file_entry("d/c"),
        ];
        let sandbox = create_sandbox_with_damaged_archive(&entries, &[1]);
        sandbox.assert_failure(4, "names are lost between d/a and d/c", SALVAGE);
        assert_eq!(find_restored_files(&sandbox), "d/a d/c");
    }
}

#[test]
#[ignore = "needs root and setfacl"]
fn a_member_whose_acl_may_be_lost_is_restored_only_for_its_owner() {
    let sandbox = Sandbox::new();
    // With its own header and the two pax headers, this file fills two pieces.
    sandbox.write("a", generate_plaintext(2 * PIECE_LEN - 5 * 512));
    sandbox.assert_success(&format!("setfacl -m u:65534:--- a msg; {PACK} a msg -o bin"));
    corrupt_chunks(&sandbox, &[1]);
    sandbox.assert_failure(4, "names are lost", SALVAGE);
    assert_eq!(sandbox.get_mode("out/lost+found/msg"), 0o600);
}

#[test]
fn an_unverified_hard_link_resolves_only_to_the_latest_target_after_the_gap() {
    let later_entry = build_entry(EntryType::Regular, "e/f", b"later");
    let link_entries =
        [build_hard_link_entry("e/link", "e/f"), build_hard_link_entry("d/inner", "d/a")];
    let entries = [
        build_file_entry_of_pieces(1, "d/a"),
        build_file_entry_of_pieces(1, "d/b"),
        build_directory_entry("d/"),
        build_file_entry("e/f"),
        later_entry,
        link_entries.concat(),
    ];
    let sandbox = create_sandbox_with_damaged_archive(&entries, &[1]);
    sandbox.assert_failure(4, "member d/inner: is a hard link to d/a, which is lost", SALVAGE);
    assert_eq!(sandbox.read("out/lost+found/e/link"), b"later");
}

#[test]
fn an_invalid_tar_in_an_intact_file_is_salvaged_too() {
    let sandbox = create_sandbox_with_damaged_archive(
        &[build_file_entry("d/a"), vec![7; 512], build_file_entry("d/b")],
        &[],
    );
    sandbox.assert_failure(4, "names are lost between d/a and d/b", SALVAGE);
    assert_eq!(find_restored_files(&sandbox), "d/a d/b");
}

#[test]
fn a_non_tar_plaintext_and_a_missing_member_are_refused() {
    let sandbox = create_sandbox_with_damaged_archive(&[build_file_entry("a")], &[]);
    assert_unpack_is_refused(&sandbox, 2, "has no member b", "--salvage bin a b");
    seal_plaintext(&sandbox, &generate_plaintext(9000));
    assert_unpack_is_refused(&sandbox, 5, "not an archive", "--salvage bin");
}

#[test]
fn on_unix_a_large_archive_is_salvaged_in_bounded_memory() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(&format!("head -c 100M /dev/zero >big; {PACK} msg big new -o bin"));
    corrupt_chunks(&sandbox, &[3000]);
    sandbox.assert_failure(
        4,
        "member big: damaged",
        &format!("ulimit -d 32768; {SALVAGE} --threads 1"),
    );
    assert_eq!(find_restored_files(&sandbox), "msg new");
}

#[test]
fn the_list_agrees_with_the_restore_about_repeated_dangling_and_unsafe_names() {
    let entries = [
        build_file_entry_of_pieces(1, "d/a"),
        build_file_entry_of_pieces(1, "d/b"),
        build_file_entry("d/x"),
        build_hard_link_entry("d/dangling", "d/missing"),
        build_file_entry("../unsafe"),
        build_file_entry("d/a"),
        build_file_entry("d/a"),
    ];
    let sandbox = create_sandbox_with_damaged_archive(&entries, &[1]);
    let expected = "d/a lost+found/d/a lost+found/d/a.~2~ lost+found/d/x";
    assert_eq!(list_salvageable_files(&sandbox), expected);
    let list_messages =
        sandbox.run(&format!("{UNPACK} --salvage bin --list")).get_output().stderr.clone();
    sandbox.assert_failure(4, "lost 2 members", SALVAGE).stderr(list_messages);
    assert_eq!(find_restored_files(&sandbox), expected);
}
