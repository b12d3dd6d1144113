//! Tests the access control list (ACL), extended attributes and modification time of output files.

use super::support::*;
use crate::common::*;
use crate::support::old_output::*;
use crate::support::*;

#[test]
#[ignore = "needs root, setpriv, setfacl and setfattr"]
fn a_replaced_file_keeps_its_xattrs_and_does_not_inherit_the_default_acl() {
    let sandbox = Sandbox::with_world_access();
    sandbox.assert_success(
        "$ENCRYPT msg -o f; setfattr -n user.note -v kept f; setfattr -n user.empty f",
    );
    sandbox.assert_success("chown 65534:65534 f; chmod 440 f; setfacl -dm u:1234:rw .");
    let read_attributes_and_acl = || sandbox.assert_success("getfattr -dm - f; getfacl -n f");
    let attributes_before = read_attributes_and_acl();
    for line in [format!("{REKEY_TO_SAME_PASSPHRASE} f"), "$ENCRYPT msg -f -o f".into()] {
        sandbox.run(&format!("{NOBODY} {line}")).success().stderr("");
        assert_eq!(read_attributes_and_acl(), attributes_before, "{line}");
    }
    // `security.ima` is a hash of the old contents, so it must not be copied to the new file.
    sandbox.assert_success(&format!(
        "setfattr -n security.ima -v 0x01{} f; {REKEY_TO_SAME_PASSPHRASE} f",
        "00".repeat(20)
    ));
    assert_eq!(read_attributes_and_acl(), attributes_before);
}

#[test]
#[ignore = "needs strace and setfattr"]
fn a_file_whose_acl_cannot_be_read_is_not_replaced() {
    let sandbox = create_sandbox_with_old_output(10);
    // strace overwrites this attribute's name with the name that NFS gives to an ACL. The
    // two names have the same length.
    sandbox.assert_success("setfattr -n user.nfs4_acl__ -v 1 d/out");
    let nfs_acl_injection =
        format!("-e inject=listxattr:poke_exit=@arg2={}", encode_hex(b"system.nfs4_acl"));
    for options in [
        "-e inject=getxattr:error=EIO",
        "-e inject=listxattr,getxattr,fgetxattr:error=EIO",
        &format!("{nfs_acl_injection} -e inject=getxattr:error=EIO:when=1"),
    ] {
        sandbox.assert_failure(
            1,
            "access list",
            &wrap_in_strace(options, "$ENCRYPT msg -f -o d/out"),
        );
        assert_old_output_unchanged(&sandbox, options);
    }
}

#[test]
#[ignore = "needs strace and setfacl"]
fn an_acl_is_kept_even_if_the_attributes_cannot_be_listed() {
    let sandbox = create_sandbox_with_old_output(10);
    sandbox.assert_success("setfacl -m u:1234:r d/out");
    sandbox.assert_success(&wrap_in_strace(
        "-e inject=listxattr:error=EIO",
        "$ENCRYPT msg -f -o d/out",
    ));
    assert!(sandbox.assert_success("getfacl -n d/out").contains("user:1234:r--"));
}

#[test]
#[ignore = "needs strace and setfattr"]
fn an_extended_attribute_that_cannot_be_copied_causes_a_warning() {
    let sandbox = create_sandbox_with_old_output(10);
    for syscall in ["listxattr", "fsetxattr"] {
        sandbox.assert_success("setfattr -n user.note -v 1 d/out");
        let options = format!("-e inject={syscall}:error=EIO");
        sandbox.assert_warning(
            "extended attributes could not",
            &wrap_in_strace(&options, "$ENCRYPT msg -f -o d/out"),
        );
    }
}

#[test]
#[ignore = "needs strace"]
fn modification_times_that_cannot_be_set_cause_one_warning_for_all_files() {
    let sandbox = Sandbox::new();
    sandbox
        .run(&wrap_in_strace(
            "-e inject=utimensat:error=EPERM",
            "$ENCRYPT msg new --output-dir safe",
        ))
        .success()
        .stderr("pi-otp: warning: safe/msg.piotp: its modification time could not be kept\n");
    assert_eq!(sandbox.list_directory("safe"), "msg.piotp new.piotp");
}
