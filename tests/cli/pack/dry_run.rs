//! Tests `pack --dry-run`.

use crate::support::archive::*;
use crate::support::*;

#[test]
fn on_unix_the_list_is_that_of_the_archive_and_needs_no_key() {
    let sandbox = create_sandbox_with_every_member_type();
    let arguments = "d msg --exclude block -o d/empty/a";
    sandbox.assert_success(&format!("{PACK} {arguments}; cp d/empty/a old"));
    let listing = sandbox.assert_success(&format!("pi-otp pack {arguments} --dry-run"));
    assert_eq!(listing, sandbox.assert_success(&format!("{UNPACK} old --list")));
    sandbox.assert_success("cmp old d/empty/a");
}

#[test]
fn nothing_is_run_or_written() {
    let sandbox = Sandbox::new();
    let line = "pi-otp pack msg --dry-run --passphrase-command 'touch ran' -z -o a";
    sandbox.run(line).success().stdout("msg\n").stderr("");
    assert_eq!(sandbox.list_directory(""), "key msg new");
}

#[test]
#[ignore = "needs root"]
fn an_unreadable_file_is_an_error() {
    let sandbox = Sandbox::with_world_access();
    let line =
        format!("mkdir d; touch d/secret; chmod 600 d/secret; {NOBODY} pi-otp pack d --dry-run");
    sandbox.assert_failure(1, "d/secret: Permission denied", &line).stdout("d/\n");
}
