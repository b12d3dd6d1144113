//! Tests what `encrypt -u` does with *orphans*, which are outputs that have no source file.

use predicates::prelude::*;
use predicates::str::contains;

use crate::support::backup::*;
use crate::support::*;

#[test]
fn the_outputs_of_deleted_files_and_directories_are_moved_to_pi_otp_old() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "mkdir -p d/empty/inner; $ENCRYPT {UPDATE_ARGUMENTS}; \
         cp msg safe/sub/Thumbs.db; cp msg safe/sub/mine"
    ));
    sandbox.assert_success("rm -r d/a d/sub d/empty");
    assert_counts(
        &sandbox,
        &format!("$ENCRYPT {UPDATE_ARGUMENTS}"),
        "0 new, 0 changed, 1 unchanged, 2 gone",
    )
    .stderr(contains("safe/a.piotp: moved to safe/.pi-otp-old/"))
    .stderr(contains("warning: safe/sub/mine: moved").and(contains("Thumbs").not()));
    assert_counts(
        &sandbox,
        &format!("$ENCRYPT {UPDATE_ARGUMENTS}"),
        "0 new, 0 changed, 1 unchanged, 0 gone",
    );
    assert_eq!(sandbox.list_directory("safe"), ".pi-otp-id .pi-otp-manifest .pi-otp-old b.piotp");
    assert_eq!(list_pi_otp_old(&sandbox), "a.piotp sub/Thumbs.db sub/c.piotp sub/mine");
    assert_restores(&sandbox, "$DECRYPT");
}

#[test]
fn recursive_commands_skip_pi_otp_old_unless_it_is_named() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; rm d/a; $ENCRYPT {UPDATE_ARGUMENTS}"
    ));
    sandbox
        .run("$DECRYPT -r safe --output-dir back")
        .success()
        .stderr(contains("safe/.pi-otp-old: has files").and(contains("warning").not()));
    sandbox
        .run("pi-otp verify $KEY -r safe")
        .success()
        .stdout("safe/b.piotp: OK\nsafe/sub/c.piotp: OK\n")
        .stderr(contains("warning").not());
    assert_eq!(
        sandbox.assert_success("$DECRYPT -r safe/.pi-otp-old --output-dir old; cat old/*/a"),
        "a\n"
    );
}

#[test]
fn a_path_deleted_twice_in_one_second_keeps_both_versions() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "for i in 1 2 3; do echo $i >d/x; $ENCRYPT {UPDATE_ARGUMENTS}; \
         rm d/x; $ENCRYPT {UPDATE_ARGUMENTS}; done"
    ));
    assert_eq!(
        sandbox.assert_success("$DECRYPT -r safe/.pi-otp-old --output-dir old; sort old/*/x"),
        "1\n2\n3\n"
    );
}

#[test]
fn a_file_may_become_a_directory_and_a_directory_a_file() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; rm -r d/a d/b d/sub; mkdir d/a d/b.piotp"
    ));
    sandbox.assert_success(&format!(
        "cp msg d/a/x; cp msg d/b.piotp/x; cp msg d/sub; $ENCRYPT {UPDATE_ARGUMENTS}"
    ));
    assert_restores(&sandbox, "$DECRYPT");
    sandbox.assert_success(&format!("rm -r d/b.piotp; cp msg d/b; $ENCRYPT {UPDATE_ARGUMENTS}"));
    assert_restores(&sandbox, "$DECRYPT");
}

#[test]
fn an_excluded_file_is_moved_to_pi_otp_old() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; $ENCRYPT {UPDATE_ARGUMENTS} --exclude sub"
    ));
    assert_eq!(list_pi_otp_old(&sandbox), "sub/c.piotp");
    assert!(!sandbox.path("safe/sub").exists());
}

#[test]
#[ignore = "needs root"]
fn the_outputs_of_an_unreadable_directory_are_kept() {
    let sandbox = Sandbox::with_world_access();
    sandbox.assert_success("mkdir -p d/sub/empty; cp msg d/a; cp msg d/b; cp msg d/sub/c");
    let update_command = format!("{NOBODY} $ENCRYPT -qf {UPDATE_ARGUMENTS}");
    sandbox.assert_success(&format!("{update_command}; rm d/b"));
    // With mode 744, the names in the directory can be listed, but not looked up.
    for mode in ["700", "744"] {
        sandbox
            .run(&format!("chmod {mode} d/sub; {update_command}"))
            .code(1)
            .stderr(contains("Permission denied"));
        assert_eq!(list_pi_otp_old(&sandbox), "b.piotp");
        assert_eq!(sandbox.list_directory("safe/sub"), "c.piotp empty");
    }
}

#[test]
fn a_source_without_files_empties_the_backup_only_with_force() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}; rm -r d/*"));
    let initial_snapshot = snapshot_backup(&sandbox);
    sandbox.assert_failure(1, "d: has no files", &format!("$ENCRYPT {UPDATE_ARGUMENTS}"));
    sandbox.assert_failure(
        1,
        "d: No such file",
        &format!("rmdir d; $ENCRYPT -f {UPDATE_ARGUMENTS}"),
    );
    assert_eq!(snapshot_backup(&sandbox), initial_snapshot);
    sandbox.assert_failure(1, "d: has no files", "mkdir d; $ENCRYPT -qur d msg --output-dir safe");
    assert_eq!(list_pi_otp_old(&sandbox), "");

    sandbox.assert_success(&format!("$ENCRYPT -f {UPDATE_ARGUMENTS}; $ENCRYPT {UPDATE_ARGUMENTS}"));
    assert_eq!(list_pi_otp_old(&sandbox), "a.piotp b.piotp sub/c.piotp");
}

#[test]
fn outputs_of_other_sources_and_foreign_files_are_not_modified() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; mkdir -p e/sub/kept; \
         cp msg e/x; $ENCRYPT -ur e --output-dir safe"
    ));
    sandbox.assert_success("$ENCRYPT -u msg --output-dir safe; cp msg safe/mine; rm -r d/sub");
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}; $ENCRYPT -f {UPDATE_ARGUMENTS}"));
    assert_eq!(list_pi_otp_old(&sandbox), "sub/c.piotp");
    assert_eq!(sandbox.list_directory("safe/sub"), "kept");
}

#[test]
fn a_foreign_file_that_shadows_a_source_is_a_conflict() {
    for foreign_path in ["safe/sub.piotp", "safe/a/x.piotp", "safe/a.piotp-link"] {
        let sandbox = create_sandbox_with_source_tree();
        sandbox.assert_success(&format!(
            "$ENCRYPT {UPDATE_ARGUMENTS}; mkdir -p $(dirname {foreign_path}); $ENCRYPT msg -o {foreign_path}"
        ));
        sandbox.assert_failure(
            1,
            "under a name that a source needs",
            &format!("$ENCRYPT -q {UPDATE_ARGUMENTS}"),
        );
        sandbox.assert_warning("moved to", &format!("$ENCRYPT -qf {UPDATE_ARGUMENTS}"));
        assert_restores(&sandbox, "$DECRYPT");
    }
}

#[test]
fn an_unknown_output_fails_every_run_until_it_is_resolved() {
    for fix_command in
        ["cp msg d/sub/c", "rm safe/sub/c.piotp", "$ENCRYPT -fur d --output-dir safe"]
    {
        let sandbox = create_sandbox_with_source_tree();
        sandbox.assert_success("$ENCRYPT -r d --output-dir safe; rm d/sub/c");
        for _ in 0..2 {
            sandbox.assert_failure(
                1,
                "safe/sub/c.piotp: may be stale",
                &format!("$ENCRYPT -q {UPDATE_ARGUMENTS}"),
            );
        }
        sandbox.assert_success(&format!(
            "$ENCRYPT {UPDATE_ARGUMENTS} --exclude c; \
             $ENCRYPT {UPDATE_ARGUMENTS} --exclude d/sub/*; test -f safe/sub/c.piotp"
        ));
        sandbox
            .run(&format!("$ENCRYPT {UPDATE_ARGUMENTS} --exclude c"))
            .success()
            .stderr(contains("1 excluded output"));
        sandbox.assert_success(&format!("{fix_command}; $ENCRYPT {UPDATE_ARGUMENTS}"));
        assert_restores(&sandbox, "$DECRYPT");
    }
}

#[test]
fn an_unknown_empty_directory_is_neither_reported_nor_restored() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success("mkdir -p d/old/empty; $ENCRYPT -r d --output-dir safe; rm -r d/old");
    sandbox.run(&format!("$ENCRYPT -q {UPDATE_ARGUMENTS}")).success().stderr("");
    assert_restores(&sandbox, "$DECRYPT");
}

#[test]
fn an_orphan_that_reappears_is_reported_until_force_moves_it() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; cp -p safe/a.piotp copy; rm d/a; $ENCRYPT {UPDATE_ARGUMENTS}"
    ));
    sandbox.assert_failure(
        1,
        "may be stale",
        &format!("cp -p copy safe/a.piotp; $ENCRYPT {UPDATE_ARGUMENTS}"),
    );
    sandbox.assert_success(&format!("$ENCRYPT -f {UPDATE_ARGUMENTS}"));
    assert_restores(&sandbox, "$DECRYPT");
}

#[test]
fn a_nested_backup_is_never_modified() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success("mkdir e; cp msg e/x; $ENCRYPT -ur e --output-dir safe/nested");
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}; $ENCRYPT -f {UPDATE_ARGUMENTS}"));
    assert_eq!(sandbox.list_directory("safe/nested"), ".pi-otp-id .pi-otp-manifest x.piotp");
}

#[test]
fn a_source_directory_whose_copy_is_another_backup_is_an_error_until_it_is_excluded() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; $ENCRYPT -ur d/sub --output-dir safe/sub"
    ));
    sandbox.assert_failure(
        1,
        "safe/sub: is another backup",
        &format!("$ENCRYPT -qf {UPDATE_ARGUMENTS}"),
    );
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS} --exclude sub"));
    assert_restores(&sandbox, "$DECRYPT");
}

#[test]
fn on_unix_no_output_is_moved_through_a_link() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; rm d/a; mkdir away; ln -s ../away safe/.pi-otp-old"
    ));
    sandbox.assert_failure(
        1,
        "safe/.pi-otp-old: is a link",
        &format!("$ENCRYPT -q {UPDATE_ARGUMENTS}"),
    );
    assert_eq!(sandbox.list_directory("away"), "");
}

#[test]
fn empty_git_directories_in_the_backup_are_not_restored() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "mkdir -p d/.empty safe/.git/refs/tags; cp msg safe/.git/HEAD; $ENCRYPT {UPDATE_ARGUMENTS}"
    ));
    assert_restores(&sandbox, "$DECRYPT");
}

#[test]
#[ignore = "needs root"]
fn a_drive_is_restored_although_its_lost_and_found_cannot_be_read() {
    let sandbox = Sandbox::with_world_access();
    sandbox.assert_success(&format!(
        "mkdir d; cp msg d; $ENCRYPT {UPDATE_ARGUMENTS}; mkdir -m 700 safe/lost+found"
    ));
    assert_restores(&sandbox, &format!("{NOBODY} $DECRYPT"));
}

#[test]
fn outputs_next_to_their_sources_are_neither_encrypted_nor_moved() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox
        .assert_success("$ENCRYPT msg -o d/other.piotp; $ENCRYPT -u -r d --output-dir d; rm d/a");
    assert_counts(
        &sandbox,
        "$ENCRYPT -uf -r d --output-dir d",
        "0 new, 0 changed, 2 unchanged, 0 gone",
    );
    assert_eq!(
        sandbox.list_directory("d"),
        ".pi-otp-id .pi-otp-manifest a.piotp b b.piotp other.piotp sub"
    );
}

#[test]
fn an_output_directory_inside_the_source_follows_deletions() {
    let sandbox = create_sandbox_with_source_tree();
    let update_command = "$ENCRYPT -ur d --output-dir d/safe";
    sandbox.assert_success(&format!("{update_command}; rm d/a; {update_command}"));
    assert_counts(&sandbox, update_command, "0 new, 0 changed, 2 unchanged, 0 gone")
        .stderr(contains("warning").not());
    assert_eq!(
        sandbox.list_directory("d/safe"),
        ".pi-otp-id .pi-otp-manifest .pi-otp-old b.piotp sub"
    );
}

#[test]
#[ignore = "needs git"]
fn a_git_repository_has_its_last_commit_after_garbage_collection() {
    let sandbox = Sandbox::new();
    let commit_command =
        "git -C d -c user.name=x -c user.email=x@example.org commit -q --allow-empty -m";
    sandbox.assert_success(&format!(
        "git init -q d; {commit_command} first; $ENCRYPT {UPDATE_ARGUMENTS}"
    ));
    sandbox.assert_success(&format!(
        "{commit_command} second; git -C d gc -q; $ENCRYPT {UPDATE_ARGUMENTS}"
    ));
    assert_restores(&sandbox, "$DECRYPT");
    assert_eq!(
        sandbox.assert_success("git -C back fsck --strict; git -C back log --format=%s"),
        "second\nfirst\n"
    );
}
