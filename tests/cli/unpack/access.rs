//! Tests the modes, owners, access control lists (ACLs) and `user.*` attributes that `unpack`
//! restores. No user may gain access to a file by its being packed and unpacked.

use crate::support::archive::*;
use crate::support::*;

/// Returns the modes, ACLs and `user.*` attributes of the directory `d` in `parent`, and of its
/// files.
fn describe_access(sandbox: &Sandbox, parent: &str) -> String {
    let files = "d d/shared d/barred d/plain";
    sandbox.assert_success(&format!(
        "cd {parent}; stat -c %a {files}; getfacl -n {files}; getfattr -de hex {files}"
    ))
}

#[test]
#[ignore = "needs root, acl and attr"]
fn acls_and_user_attributes_are_restored_for_root() {
    let sandbox = create_sandbox_with_acls();
    sandbox.assert_success("setfattr -n 'user.a=b%3D' -v $(seq -s x 200) d/plain");
    sandbox.run(&format!("{PACK} d | {UNPACK} --output-dir out")).success().stderr("");
    assert_eq!(describe_access(&sandbox, "out"), describe_access(&sandbox, "."));
}

#[test]
#[ignore = "needs root, acl, attr, GNU tar and bsdtar"]
fn unpack_reads_the_acls_and_attributes_that_gnu_tar_and_bsdtar_write() {
    let sandbox = create_sandbox_with_acls();
    for tar_command in ["tar --acls --xattrs", "tar --xattrs", "bsdtar"] {
        sandbox.assert_success(&format!(
            "rm -rf out; {tar_command} -cf - d | $ENCRYPT | {UNPACK} --output-dir out"
        ));
        assert_eq!(
            describe_access(&sandbox, "out"),
            describe_access(&sandbox, "."),
            "{tar_command}"
        );
    }
}

#[test]
#[ignore = "needs root, setpriv, acl, attr and GNU tar"]
fn an_unprivileged_user_gets_attributes_and_restricted_modes_but_no_acls() {
    let sandbox = create_sandbox_with_acls();
    sandbox.assert_success("tar --acls --xattrs -c d | $ENCRYPT -o gnu");
    for archive in ["a", "gnu"] {
        let unpack_command =
            format!("rm -rf out; umask 0; {NOBODY} {UNPACK} {archive} --output-dir out");
        sandbox.run(&unpack_command).success().stderr("");
        assert_eq!(
            sandbox.assert_success("cd out/d; stat -c %a shared barred plain"),
            "600\n600\n644\n"
        );
        assert_eq!(sandbox.assert_success("getfacl -Rs out"), "");
        assert_eq!(sandbox.assert_success("getfattr --only-values -n user.tag out/d"), "red");
        assert_eq!(
            sandbox.assert_success_bytes("getfattr --only-values -n user.note out/d/shared"),
            b"\0\n\xff"
        );
    }
}

#[test]
#[ignore = "needs acl and attr"]
fn members_do_not_inherit_the_default_acl_of_the_output_directory() {
    let sandbox = create_sandbox_with_acls();
    sandbox.assert_success(&format!(
        "mkdir out; setfacl -d -m u:55:rwx out; {UNPACK} a --output-dir out"
    ));
    assert!(!sandbox.assert_success("getfacl -Rn out/d").contains("user:55"));
}

#[test]
#[ignore = "needs root and setpriv"]
fn the_umask_applies_to_every_user_except_root() {
    let sandbox = Sandbox::with_world_access();
    sandbox.assert_success(&format!("mkdir -m 777 d; install -m 666 msg d; {PACK} d -o a"));
    for (user_prefix, umask, expected_modes) in
        [(NOBODY, "077", "700\n600\n"), (NOBODY, "002", "775\n664\n"), ("", "077", "777\n666\n")]
    {
        sandbox.assert_success(&format!(
            "rm -rf out; umask {umask}; {user_prefix} {UNPACK} a --output-dir out"
        ));
        assert_eq!(sandbox.assert_success("stat -c %a out/d out/d/msg"), expected_modes);
    }
}

#[test]
#[ignore = "needs bsdtar, setfattr and getfattr"]
fn attribute_names_that_bsdtar_has_encoded_are_restored() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir d; cp msg d; setfattr -n 'user.my café=%41' -v 1 d/msg");
    sandbox.assert_success("bsdtar -cf - d | $ENCRYPT | pi-otp unpack $KEY --output-dir out");
    assert_eq!(
        sandbox.assert_success("getfattr --only-values -n 'user.my café=%41' out/d/msg"),
        "1"
    );
}

#[test]
#[ignore = "needs GNU tar"]
fn the_member_named_dot_does_not_change_the_mode_of_the_output_directory() {
    let sandbox = create_sandbox_with_every_member_type();
    sandbox.assert_success(&format!(
        "mkdir -m 750 out; tar -C d/read-only -c . | $ENCRYPT | {UNPACK} --output-dir out"
    ));
    assert_eq!(sandbox.list_directory("out"), "in");
    assert_eq!(sandbox.get_mode("out"), 0o750);
    assert_eq!(sandbox.get_mode("out/in"), 0o555);
}

#[test]
#[ignore = "needs root and setpriv"]
fn modes_are_restored_without_set_id_bits_and_owners_only_for_root() {
    let sandbox = create_sandbox_with_restricted_archive();
    sandbox.assert_success(&format!("{UNPACK} a --output-dir root"));
    sandbox.run(&format!("{NOBODY} {UNPACK} a --output-dir user")).success().stderr("");
    let get_modes_and_owners = |directory| {
        sandbox.assert_success(&format!("cd {directory}; stat -c '%a %u' d d/in d/in/f d/in/l"))
    };
    assert_eq!(get_modes_and_owners("root"), "500 0\n0 3000000\n755 3000000\n777 3000000\n");
    assert_eq!(get_modes_and_owners("user"), "500 65534\n0 65534\n755 65534\n777 65534\n");
}

#[test]
#[ignore = "needs root, setpriv and strace"]
fn a_failure_after_directories_were_made_read_only_leaves_no_files() {
    let sandbox = create_sandbox_with_restricted_archive();
    let unpack_command = format!("env {NOBODY} {UNPACK} a --output-dir out");
    sandbox.assert_failure(
        1,
        "already exists",
        &wrap_in_strace("-e inject=renameat2:error=EEXIST", &unpack_command),
    );
    assert!(!sandbox.path("out").exists());
}

#[test]
#[ignore = "needs root and setpriv"]
fn unpack_reports_a_read_only_destination_before_it_requires_a_passphrase() {
    let sandbox = create_sandbox_with_restricted_archive();
    sandbox.assert_success("mkdir root");
    sandbox.assert_failure(
        1,
        "Permission denied",
        &format!("{NOBODY} pi-otp unpack a --output-dir root/below"),
    );
}

#[test]
#[ignore = "needs GNU tar"]
fn on_unix_a_new_output_directory_gets_the_mode_of_the_dot_member() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir -m 750 private; cp msg private; tar -cf - -C private . | $ENCRYPT -o sealed",
    );
    sandbox.assert_success(&format!(
        "mkdir old; {UNPACK} sealed --output-dir old; {UNPACK} sealed --output-dir fresh"
    ));
    assert_eq!([sandbox.get_mode("old"), sandbox.get_mode("fresh")], [0o755, 0o750]);
}

#[test]
#[ignore = "needs root"]
fn force_replaces_an_earlier_restore_of_a_read_only_directory() {
    let sandbox = Sandbox::with_world_access();
    sandbox.assert_success(&format!(
        "mkdir -p d/in; cp msg d/in; cp msg d; chmod 555 d d/in; {PACK} d -o a"
    ));
    sandbox.assert_success(&format!(
        "{NOBODY} {UNPACK} a --output-dir out; rm out/d/msg; cp new out/d/in/msg"
    ));
    sandbox
        .run(&format!("{NOBODY} {UNPACK} a -f --output-dir out; diff -r d out/d"))
        .success()
        .stderr("");
    assert_eq!(["out/d", "out/d/in"].map(|name| sandbox.get_mode(name)), [0o555; 2]);
}

#[test]
#[ignore = "needs root"]
fn only_root_gets_the_set_group_id_bit_of_a_directory_back() {
    let sandbox = Sandbox::with_world_access();
    sandbox.assert_success(&format!("mkdir d; cp msg d; chmod 6755 d d/msg; {PACK} d -o a"));
    sandbox.assert_success(&format!(
        "{UNPACK} a --output-dir root; {NOBODY} {UNPACK} a --output-dir user"
    ));
    assert_eq!(
        sandbox.assert_success("stat -c %a root/d root/d/msg user/d | xargs"),
        "2755 755 755\n"
    );
}

#[test]
#[ignore = "needs root and attr"]
fn pack_warns_of_file_capabilities() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("setfattr -n security.capability -v 0sAQAAAgAgAAAAAAAAAAAAAAAAAAA= msg");
    sandbox.assert_warning("msg: its file capabilities are left out", &format!("{PACK} msg -o a"));
}
