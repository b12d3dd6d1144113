//! Tests that `unpack` restores exactly the tree that `pack` has stored.

use crate::support::archive::*;
use crate::support::*;

#[test]
fn on_unix_unpack_restores_a_packed_directory_exactly() {
    let sandbox = create_sandbox_with_every_member_type();
    // Neither of these times fits in a ustar header.
    sandbox.assert_success("touch -d @-1.25 d/nothing; touch -d @9000000000 d/block");
    sandbox.assert_success("pi-otp keygen -o id >to");
    for line in [
        format!("{PACK} d -o a; umask 077; {UNPACK} a --output-dir out"),
        format!("{PACK} -a ./d/ | {UNPACK} --output-dir out"),
        "cd d; pi-otp pack -R ../to . | (cd ../out; pi-otp unpack -i ../id --threads 1)".into(),
    ] {
        sandbox.run(&line).success().stdout("").stderr("");
        assert_eq!(sandbox.list_directory("out"), "d");
        assert_restored_and_remove(&sandbox, "out/d", WHOLE_SECONDS);
    }
    // Without this, only root could remove the sandbox.
    sandbox.assert_success("chmod -R u+w d");
}

#[test]
#[ignore = "needs git"]
fn a_git_repository_is_intact_after_packing_and_unpacking() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "git init -q r; cd r; cp ../msg run; chmod +x run; ln -s run link; git add .
          git -c user.name=a -c user.email=a@example.invalid commit -qm one; git gc -q",
    );
    sandbox.assert_success(&format!("{PACK} r | {UNPACK} --output-dir out"));
    sandbox
        .run("cd out/r; git fsck --strict; git status --porcelain")
        .success()
        .stdout("")
        .stderr("");
}
