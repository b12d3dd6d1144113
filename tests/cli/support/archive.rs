//! Creates and compares the directory trees for the tests of `pack` and `unpack`.

use super::*;
use crate::common::*;

/// The `find -printf` directive that prints a modification time in whole seconds.
pub const WHOLE_SECONDS: &str = "%Ts";

/// Returns a sandbox for use with [`NOBODY`], with the directory `d` and its archive `a`. `d` has a
/// default ACL. `d/shared` is for user 1234 but not for its group, `d/barred` is for everyone
/// except user 1234, and `d/plain` has no ACL. `d` and `d/shared` have `user.*` attributes.
pub fn create_sandbox_with_acls() -> Sandbox {
    let sandbox = Sandbox::with_world_access();
    sandbox.assert_success(
        r"mkdir d; install -m 644 msg d/shared; touch d/barred d/plain
           setfattr -n user.note -v 0x000aff d/shared; setfattr -n user.empty d/shared
           setfattr -n user.tag -v red d
           setfacl -m g::-,o::-,u:1234:rw d/shared; setfacl -m u:1234:- d/barred
           setfacl -d -m g:77:rx d",
    );
    sandbox.assert_success(&format!("{PACK} d -o a"));
    sandbox
}

/// Returns a sandbox with a directory `d` that has every kind of member, with unusual modes and
/// times. Some names are very long, contain a line break, or are not UTF-8.
pub fn create_sandbox_with_every_member_type() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("d/big", generate_plaintext(1_500_000));
    let script = r#"
        long=$(printf 'n%.0s' $(seq 200)); cd d; mkdir -p empty read-only/in "$long/$long"
        for name in a 'é b' "$(printf 'x\377')" "$(printf 'l\nf')" -f read-only/in/z \
            "$long/$long/$long" "$long/$(printf '\n%s' "$long")" \
            "$long/$(printf '\377%s' "$long")"; do
            echo "$name" >"./$name"
        done
        : >nothing; head -c 512 big >block; ln a hard; ln "$long/$long/$long" far
        ln -s a link; ln -s "/no/../$long//x" dangling; ln -s .. up
        chmod 751 a; chmod 400 block; chmod 1777 empty
        touch -d @1234567890.123456789 big read-only; touch -hd @1000000000 link
        chmod 555 read-only/in read-only .
    "#;
    sandbox.write("make", script);
    sandbox.assert_success("bash -e make");
    sandbox
}

/// Returns a listing of all that an archive keeps of `directory`: names, types, modes, owners,
/// times, links and contents. `time_format` is [`WHOLE_SECONDS`] or [`NANOSECONDS`].
fn describe_tree(sandbox: &Sandbox, directory: &str, time_format: &str) -> String {
    let listing = sandbox.assert_success_bytes(&format!(
        "cd {directory}; find . -printf '%p %y %m %U:%G {time_format} %l\\0' | sort -z
         find . -type f -printf '%p %n\\0' | sort -z
         find . -type f -print0 | sort -z | xargs -0 cksum"
    ));
    listing.escape_ascii().to_string()
}

/// Asserts that the directory `copy_directory` is the same as the directory `d`, and then removes
/// `copy_directory`. Times are compared in `time_format`, which is [`WHOLE_SECONDS`] or
/// [`NANOSECONDS`].
#[track_caller]
pub fn assert_restored_and_remove(sandbox: &Sandbox, copy_directory: &str, time_format: &str) {
    assert_eq!(
        describe_tree(sandbox, "d", time_format),
        describe_tree(sandbox, copy_directory, time_format)
    );
    sandbox.assert_success(&format!("chmod -R u+w {copy_directory}; rm -r {copy_directory}"));
}

/// Returns a sandbox like [`create_sandbox_with_every_member_type`], in which `d/nothing` is a
/// sparse file with 40 parts. It also has the empty directory `out`.
pub fn create_sandbox_with_sparse_file() -> Sandbox {
    let sandbox = create_sandbox_with_every_member_type();
    sandbox.assert_success(
        "mkdir out; truncate -s 9M d/nothing
          for n in $(seq 40); do
              echo $n | dd of=d/nothing bs=64k seek=$((n * 3)) conv=notrunc
          done",
    );
    sandbox
}

/// Returns a sandbox for use with [`NOBODY`], with the directory `d` and its archive `a`. `d` is
/// read-only and belongs to root. In it, user 3000000 owns the directory `in`, which has mode 0,
/// the set-ID file `in/f` and the symbolic link `in/l`.
pub fn create_sandbox_with_restricted_archive() -> Sandbox {
    let sandbox = Sandbox::with_world_access();
    sandbox
        .assert_success("mkdir -p d/in; cp msg d/in/f; ln -s f d/in/l; chown -hR 3000000:7 d/in");
    sandbox.assert_success(&format!("chmod 6755 d/in/f; chmod 500 d; chmod 0 d/in; {PACK} d -o a"));
    sandbox
}
