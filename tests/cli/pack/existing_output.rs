//! Tests when `pack` must not replace an existing output file.

use crate::support::archive::*;
use crate::support::*;

#[test]
#[ignore = "needs root and setpriv"]
fn an_unreadable_file_makes_pack_fail_and_keep_the_old_output() {
    let sandbox = create_sandbox_with_restricted_archive();
    sandbox.assert_success("chmod 755 d d/in; chmod 600 d/in/f; cp msg old; chown 65534:65534 old");
    sandbox.assert_failure(1, "d/in/f: Permission denied", &format!("{NOBODY} {PACK} d -f -o old"));
    assert_eq!(sandbox.assert_success("cat old"), MESSAGE);
}

#[test]
fn pack_does_not_replace_a_plaintext_file_in_the_directory_that_it_packs() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir d; cp msg d");
    sandbox.assert_failure(2, "cannot be the output", &format!("{PACK} d -f -o d/msg"));
    sandbox.assert_success("cmp msg d/msg");
}

/// A backup of a disk that is not mounted must not replace the last good backup.
#[test]
fn an_archive_of_only_empty_directories_does_not_replace_an_existing_file() {
    let sandbox = Sandbox::new();
    sandbox
        .assert_success(&format!("mkdir -p disk/empty; cp msg disk; {PACK} disk -o a; cp a good"));
    sandbox.assert_failure(2, "a: not replaced", &format!("{PACK} disk --exclude msg -f -o a"));
    sandbox.assert_failure(2, "is mounted", &format!("rm disk/msg; {PACK} disk -f -o a"));
    assert_eq!(sandbox.read("a"), sandbox.read("good"));
    // Such an archive may be a new file, and a single empty file is enough to allow replacing.
    sandbox
        .assert_success(&format!("{PACK} disk -f -o other; touch disk/file; {PACK} disk -f -o a"));
}

#[test]
fn on_unix_a_dangling_link_does_not_replace_an_archive() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(&format!(
        "{PACK} msg -o backup; cp backup before; ln -s disk/photos photos"
    ));
    sandbox.assert_failure(2, "not replaced", &format!("{PACK} -q photos -f -o backup"));
    sandbox.assert_success("cmp backup before");
}
