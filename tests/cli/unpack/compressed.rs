//! Tests the archives of `pack -z`, and the Zstandard streams of other programs.

use std::collections::BTreeSet;

use super::support::*;
use crate::common::*;
use crate::support::archive::*;
use crate::support::damage::*;
use crate::support::tar_builder::*;
use crate::support::*;

/// Writes `len` bytes that do not compress, and are different for each `name`, to the file `name`.
fn write_incompressible_file(sandbox: &Sandbox, name: &str, len: usize) {
    let mut state = name.bytes().fold(7, |state: u64, byte| state * 31 + u64::from(byte));
    let generate_byte = |_| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 56) as u8
    };
    sandbox.write(name, Vec::from_iter((0..len).map(generate_byte)));
}

/// Returns a sandbox with the files `0` to `9` of 700,000 bytes each, and their compressed archive
/// `big.piotp`. A frame has about three files and 128 chunks.
fn create_sandbox_with_four_frames() -> Sandbox {
    let sandbox = Sandbox::new();
    (0..10).for_each(|index| write_incompressible_file(&sandbox, &index.to_string(), 700_000));
    sandbox.assert_success(&format!("{PACK} -z [0-9] -o big.piotp"));
    sandbox
}

/// Writes `bad`, a copy of `big.piotp` in which each of `chunks` is damaged beyond repair.
fn corrupt_chunks(sandbox: &Sandbox, chunks: impl IntoIterator<Item = usize>) {
    sandbox.assert_success("rm -rf out");
    write_damaged_copy(sandbox, |file| {
        chunks.into_iter().for_each(|chunk| file[get_chunk_offset(chunk)..][..8].fill(0));
    });
}

#[test]
fn on_unix_every_member_type_is_restored_from_a_file_a_pipe_and_armor() {
    let sandbox = create_sandbox_with_sparse_file();
    sandbox.assert_success(&format!("{PACK} -z d -o z; {PACK} d -o plain; {PACK} -za d -o text"));
    assert!(sandbox.read("z").len() < sandbox.read("plain").len() / 20);
    for line in [
        "$UNPACK z",
        "cat z | $UNPACK",
        "$UNPACK text --threads 1",
        "$UNPACK z --salvage",
        "$UNPACK z d",
    ] {
        sandbox
            .run(&format!("umask 0; {} --output-dir out", line.replace("$UNPACK", UNPACK)))
            .success()
            .stderr("");
        assert_restored_and_remove(&sandbox, "out/d", WHOLE_SECONDS);
    }
    sandbox.assert_success(&format!(
        "cmp <({UNPACK} z --list --long) <({UNPACK} plain --list --long)"
    ));
    sandbox.assert_success(&format!(
        "{UNPACK} z d/a --output-dir a; {UNPACK} z d/hard --output-dir b; cmp a/d/a b/d/hard"
    ));
}

#[test]
fn the_released_compressed_archive_is_restored() {
    let sandbox = Sandbox::new();
    sandbox.write("z", std::fs::read(get_fixture_path("archives/compressed.piotp")).unwrap());
    sandbox.assert_success(&format!("{UNPACK} z"));
    assert_eq!(sandbox.read("d/small"), MESSAGE.as_bytes());
    assert!(sandbox.read("d/large") == generate_plaintext(3_000_000));
    let sparse_contents = [&vec![0; 1 << 20][..], b"data", &vec![0; (1 << 20) - 4]].concat();
    assert!(sandbox.read("d/sparse") == sparse_contents);
}

#[test]
fn a_higher_level_gives_a_smaller_archive() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "manual",
        include_str!("../../../man/pi-otp.1").repeat(2) + include_str!("../../../Cargo.lock"),
    );
    let measure_archive =
        |flags| sandbox.assert_success_bytes(&format!("{PACK} manual {flags}")).len();
    let lengths = ["--compress-level 19", "-z --compress-level 1", ""].map(measure_archive);
    assert!(lengths.is_sorted_by(|left, right| left < right), "{lengths:?}");
    sandbox.assert_failure(2, "1..=22", &format!("{PACK} manual --compress-level 0"));
}

#[test]
#[ignore = "needs GNU tar, bsdtar and zstd"]
fn gnu_tar_and_bsdtar_extract_a_compressed_archive() {
    let sandbox = create_sandbox_with_sparse_file();
    sandbox.assert_success(&format!("{PACK} -z d | $DECRYPT -o plaintext"));
    for command in ["tar --zstd -xp <plaintext", "tar -xpf plaintext", "bsdtar -xpf - <plaintext"] {
        sandbox.assert_success(&format!("LC_ALL=C.UTF-8 {command} -C out"));
        assert_restored_and_remove(&sandbox, "out/d", WHOLE_SECONDS);
    }
}

#[test]
fn the_frames_of_a_skipped_large_file_are_not_read() {
    let sandbox = Sandbox::new();
    write_incompressible_file(&sandbox, "large", 5 << 20);
    sandbox.assert_success(&format!("{PACK} -z msg large new -o big.piotp"));
    corrupt_chunks(&sandbox, (1..127).chain(130..255).chain(258..319));
    assert_eq!(sandbox.assert_success(&format!("{UNPACK} bad --list")), "msg\nlarge\nnew\n");
    sandbox
        .run(&format!("{UNPACK} bad new --output-dir out; cmp new out/new"))
        .success()
        .stderr("");
    sandbox.assert_failure(4, "--salvage", &format!("{UNPACK} bad large --output-dir out"));
}

#[test]
fn salvage_restores_every_member_outside_the_damaged_frames() {
    let sandbox = create_sandbox_with_four_frames();
    for (chunks, expected, warning) in [
        (vec![0], "3 4 5 6 7 8 9", "names are lost before 3"),
        (vec![0, 1, 2, 128, 130], "6 7 8 9", "names are lost before 6"),
        (vec![60], "0 3 4 5 6 7 8 9", "names are lost between 1 and 3"),
        (vec![120], "0 1 3 4 5 6 7 8 9", "member 2: damaged"),
        (vec![256], "0 1 2 3 4 9", "names are lost between 5 and 9"),
        (vec![420], "0 1 2 3 4 5 6 7 8", "member 9: damaged"),
    ] {
        for line in [format!("{UNPACK} bad"), format!("cat bad | {UNPACK}")] {
            corrupt_chunks(&sandbox, chunks.clone());
            let assert = sandbox.run(&format!("{line} --salvage --output-dir out")).code(4);
            assert.stderr(predicates::str::contains(warning));
            assert_eq!(sandbox.list_directory("out"), expected, "{chunks:?}");
            sandbox.assert_success("cd out; for name in *; do cmp $name ../$name; done");
            let listing = sandbox.run(&format!("{line} --salvage --list")).code(4);
            let names = str::from_utf8(&listing.get_output().stdout).unwrap().lines();
            assert_eq!(BTreeSet::from_iter(names), expected.split(' ').collect());
        }
    }
}

#[test]
fn salvage_of_a_truncated_archive_restores_the_members_before_the_end() {
    let sandbox = create_sandbox_with_four_frames();
    write_damaged_copy(&sandbox, |file| file.truncate(3_000_000));
    assert_unpack_is_refused(&sandbox, 4, "nothing was unpacked", "bad");
    sandbox.run(&format!("{UNPACK} bad --salvage --output-dir out")).code(4);
    assert_eq!(sandbox.list_directory("out"), "0 1 2 3");
}

#[test]
fn damage_in_the_padding_loses_nothing() {
    let sandbox = create_sandbox_with_four_frames();
    corrupt_chunks(&sandbox, [430]);
    sandbox.assert_warning("nothing is lost", &format!("{UNPACK} bad --salvage --output-dir out"));
    assert_eq!(sandbox.list_directory("out"), "0 1 2 3 4 5 6 7 8 9");
}

#[test]
fn salvage_takes_no_member_from_an_archive_inside_the_archive() {
    let sandbox = create_sandbox_with_four_frames();
    sandbox.assert_success(&format!(
        "$DECRYPT big.piotp -o inner; {PACK} -z inner msg -f -o big.piotp"
    ));
    corrupt_chunks(&sandbox, [0]);
    sandbox.run(&format!("{UNPACK} bad --salvage --output-dir out")).code(4);
    assert_eq!(sandbox.list_directory("out"), "msg");
}

#[test]
#[ignore = "needs GNU tar and zstd"]
fn the_stream_of_another_program_is_restored() {
    let sandbox = create_sandbox_with_every_member_type();
    for compress_command in ["zstd", "zstd --long=27", "pzstd -q"] {
        sandbox.assert_success(&format!("tar -c d | {compress_command} | $ENCRYPT -f -o z"));
        sandbox.assert_success(&format!("umask 0; cat z | {UNPACK} --output-dir out"));
        assert_restored_and_remove(&sandbox, "out/d", WHOLE_SECONDS);
        sandbox.assert_success(&format!("{UNPACK} z -O d/hard d/a | cmp - <(cat d/a d/a)"));
    }
}

#[test]
#[ignore = "needs GNU tar and zstd"]
fn salvage_of_another_programs_stream_ends_at_the_damage() {
    let sandbox = create_sandbox_with_four_frames();
    sandbox.assert_success("tar -c --zstd [0-9] | $ENCRYPT -f -o big.piotp");
    corrupt_chunks(&sandbox, [100]);
    let assert = sandbox.run(&format!("{UNPACK} bad --salvage --output-dir out")).code(4);
    assert.stderr(predicates::str::contains("any names after 2 are lost"));
    assert_eq!(sandbox.list_directory("out"), "0 1");
}

#[test]
#[ignore = "needs bsdtar"]
fn the_zeros_that_bsdtar_appends_in_a_pipe_are_accepted() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(&format!(
        "bsdtar --zstd -cf - msg | $ENCRYPT | {UNPACK} -C out; cmp msg out/msg"
    ));
}

#[test]
#[ignore = "needs GNU tar and zstd"]
fn no_member_is_restored_from_a_frame_with_a_wrong_checksum() {
    let sandbox = create_sandbox_with_four_frames();
    for command in ["tar -c 0 1".to_owned(), format!("{PACK} 0 1 | $DECRYPT -q")] {
        sandbox.assert_success(&format!("{command} | zstd >stream"));
        sandbox.flip_bit("stream", 5000);
        sandbox.assert_success("$ENCRYPT stream -f -o bin");
        assert_unpack_is_refused(&sandbox, 4, "Zstandard data", "bin 0");
        assert_unpack_is_refused(&sandbox, 4, "may be wrong", "bin 0 --salvage");
    }
}

#[test]
#[ignore = "needs GNU tar and zstd"]
fn data_after_the_last_frame_needs_salvage() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("{ tar -c --zstd msg; echo junk; } | $ENCRYPT -o bin");
    assert_unpack_is_refused(&sandbox, 4, "--salvage", "bin");
    sandbox.assert_success(&format!("{UNPACK} bin --salvage -C out; cmp msg out/msg"));
}

#[test]
fn a_frame_that_needs_too_much_memory_or_is_invalid_is_refused() {
    let sandbox = Sandbox::new();
    seal_plaintext(&sandbox, &[0x28, 0xb5, 0x2f, 0xfd, 0, 18 << 3, 9, 0, 0, 7]);
    assert_unpack_is_refused(&sandbox, 2, "more than 128 MiB", "bin");
    let mut plaintext = sandbox.assert_success_bytes(&format!("{PACK} -z msg | $DECRYPT"));
    plaintext[80] ^= 1;
    seal_plaintext(&sandbox, &plaintext);
    assert_unpack_is_refused(&sandbox, 4, "Zstandard data", "bin");
}
