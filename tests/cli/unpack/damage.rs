//! Tests that `unpack` reports an invalid or damaged archive, and restores nothing from it.

use predicates::prelude::*;
use predicates::str::contains;
use tar::EntryType;

use super::support::*;
use crate::common::*;
use crate::support::tar_builder::*;
use crate::support::*;

/// Returns a tar block that is not a valid header.
fn build_invalid_header() -> Vec<u8> {
    vec![7; TAR_BLOCK_LEN]
}

#[test]
fn an_invalid_tar_is_refused() {
    let sandbox = Sandbox::new();
    let build_with_map = |sparse_map: &str| {
        build_sparse_file_entries(&format!("{sparse_map:\0<TAR_BLOCK_LEN$}12345"))
    };
    for (exit_code, message, entries) in [
        (4, "truncated", vec![build_raw_entry(EntryType::Regular, "f", "", 5000, b"less")]),
        (4, "truncated", vec![build_raw_entry(EntryType::Regular, "f", "", 1 << 62, b"less")]),
        (4, "bad header", vec![build_invalid_header()]),
        (4, "bad header", vec![build_pax_header(&[("size", "-1")]), build_file_entry("f")]),
        (
            4,
            "bad pax record",
            vec![build_entry(EntryType::XHeader, "pax", b"99 path=x\n"), build_file_entry("f")],
        ),
        // The first map has a part that ends after the file. The second covers only four bytes.
        (4, "bad map", vec![build_with_map("1\n5\n5\n")]),
        (4, "bad map", vec![build_with_map("1\n0\n4\n")]),
        (5, "after the end of its tar", vec![TAR_END_MARKER.to_vec(), build_file_entry("second")]),
    ] {
        seal_archive(&sandbox, &entries);
        assert_unpack_is_refused(&sandbox, exit_code, message, "bin");
    }
    seal_plaintext(&sandbox, &build_file_entry("no end marker"));
    assert_unpack_is_refused(&sandbox, 4, "truncated", "bin");
}

#[test]
fn an_invalid_header_after_the_named_members_is_a_warning() {
    let sandbox = Sandbox::new();
    seal_archive(&sandbox, &[build_invalid_header()]);
    let warning = "bin: there is a problem after the members that were named: \
                   the encryption is intact, but the tar inside has a bad header; \
                   a later version of the named members may be lost\n";
    sandbox.assert_warning(warning, &format!("{UNPACK} bin good/file --output-dir out"));
    assert_eq!(sandbox.read("out/good/file"), b"from the archive");
}

#[test]
fn a_sealed_file_whose_plaintext_is_not_a_tar_is_refused() {
    let sandbox = Sandbox::new();
    // The last plaintext starts like an empty tar, but has a byte other than zero at its end.
    for non_tar_plaintext in [
        vec![],
        generate_plaintext(100),
        generate_plaintext(9000),
        [vec![0; 9000], vec![1]].concat(),
    ] {
        seal_plaintext(&sandbox, &non_tar_plaintext);
        assert_unpack_is_refused(&sandbox, 5, "not an archive", "bin");
    }
}

#[test]
fn an_archive_that_is_damaged_or_truncated_anywhere_unpacks_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("d/big", generate_plaintext((1 << 21) + 1));
    let intact_archive = sandbox.assert_success_bytes(&format!("{PACK} d"));
    // The last two offsets are in the zeros after the tar.
    for offset in [50, 200, 1_000_000, intact_archive.len() - 20_000, intact_archive.len() - 1] {
        sandbox.write("bin", &intact_archive);
        sandbox.flip_bit("bin", offset);
        assert_unpack_is_refused(&sandbox, 4, "damaged", "bin");
        sandbox.write("bin", &intact_archive[..offset]);
        assert_unpack_is_refused(&sandbox, 4, "damaged", "bin");
    }
}

#[test]
fn damage_is_detected_even_in_a_body_that_unpack_does_not_use() {
    let sandbox = Sandbox::new();
    // GNU tar's type `D` is a directory with a list of its files, which `unpack` ignores.
    seal_archive(&sandbox, &[build_entry(EntryType::new(b'D'), "listing/", &[7; 200_000])]);
    sandbox.flip_bit("bin", 100_000);
    assert_unpack_is_refused(&sandbox, 4, "unpack --salvage", "bin");
}

#[test]
fn an_armored_archive_with_a_missing_line_causes_the_hint_to_copy_it_again() {
    let sandbox = Sandbox::new();
    sandbox.write("big", generate_plaintext(100_000));
    sandbox.assert_success(&format!("{PACK} -a big msg -o intact"));
    // Lines 2 and 3 are the header. Line 5 is in the first chunk, which is read when the archive is
    // opened. Line 1000 is in a later chunk, inside the member `big`.
    let header_hint = "hint: copy all of it again";
    let chunk_hint = "it needs copying again; otherwise 'pi-otp unpack --salvage'";
    for (deleted_line_number, hint) in
        [(2, header_hint), (3, header_hint), (5, chunk_hint), (1000, chunk_hint)]
    {
        sandbox.assert_success(&format!("sed {deleted_line_number}d intact >short"));
        for flag in ["--output-dir out", "--list"] {
            sandbox.assert_failure(4, hint, &format!("{UNPACK} short {flag}"));
        }
    }
    assert!(!sandbox.path("out").exists());
}

#[test]
fn a_damaged_binary_archive_causes_the_hint_to_salvage_it() {
    let sandbox = Sandbox::new();
    sandbox.write("big", generate_plaintext(100_000));
    sandbox.assert_success(&format!("{PACK} big msg -o intact"));
    // `--list` reads only the chunks with tar headers. The first offset is in the chunk with the
    // header of `big`, and the second is in the chunk with the header of `msg`.
    for offset in [200, 101_000] {
        sandbox.assert_success("cp intact damaged");
        sandbox.flip_bit("damaged", offset);
        for flag in ["--output-dir out", "--list"] {
            sandbox
                .assert_failure(
                    4,
                    "hint: 'pi-otp unpack --salvage",
                    &format!("{UNPACK} damaged {flag}"),
                )
                .stderr(contains("again").not());
        }
    }
    assert!(!sandbox.path("out").exists());
}
