//! Tests the tar that `pack` writes, and that other tar programs can read it.

use crate::common::*;
use crate::support::archive::*;
use crate::support::*;

#[test]
#[ignore = "needs GNU tar and bsdtar"]
fn gnu_tar_and_bsdtar_extract_what_pack_writes() {
    let sandbox = create_sandbox_with_sparse_file();
    sandbox.assert_success(&format!("{PACK} d -o archive"));
    for tar_program in ["tar", "bsdtar"] {
        sandbox.assert_success(&format!(
            "$DECRYPT archive | LC_ALL=C.UTF-8 {tar_program} -xpf - -C out"
        ));
        assert_restored_and_remove(&sandbox, "out/d", WHOLE_SECONDS);
    }
}

#[test]
fn the_tar_is_padded_with_zeros_to_hide_its_exact_length() {
    let sandbox = Sandbox::new();
    for (file_len, padded_len) in
        [(0, 16_384), (14_848, 16_384), (14_849, 17_408), (995_000, 999_424)]
    {
        sandbox.write("f", generate_plaintext(file_len));
        let tar_bytes =
            sandbox.assert_success_bytes(&format!("touch -d @1000 f; {PACK} f | $DECRYPT"));
        assert_eq!(tar_bytes.len(), padded_len);
        let (header, rest) = tar_bytes.split_at(512);
        let (contents, padding) = rest.split_at(file_len);
        assert_eq!(&header[257..263], b"ustar\0");
        assert!(contents == generate_plaintext(file_len));
        assert!(padding.iter().all(|&byte| byte == 0));
    }
}

#[test]
#[ignore = "needs root, acl, attr, GNU tar and bsdtar"]
fn gnu_tar_and_bsdtar_read_the_acls_and_attributes_that_pack_writes() {
    let sandbox = create_sandbox_with_acls();
    for tar_program in ["tar", "bsdtar"] {
        sandbox.assert_success(&format!(
            "mkdir {tar_program}; $DECRYPT a | {tar_program} --acls --xattrs -xpf - -C {tar_program}"
        ));
        for file in ["d", "d/shared", "d/barred"] {
            let describe_tree = |parent| {
                sandbox
                    .assert_success(&format!("cd {parent}; getfacl -n {file}; getfattr -d {file}"))
            };
            assert_eq!(describe_tree(tar_program), describe_tree("."), "{tar_program}");
        }
    }
}

#[test]
#[ignore = "needs acl, attr and GNU tar"]
fn the_stored_mode_has_the_group_bits_and_not_the_acl_mask() {
    let sandbox = create_sandbox_with_acls();
    assert_eq!(sandbox.get_mode("d/shared"), 0o660);
    sandbox.assert_success("mkdir out; $DECRYPT a | tar -xpf - -C out");
    assert_eq!(sandbox.get_mode("out/d/shared"), 0o600);
}
