//! Tests input files that another process modifies or deletes while `pack` runs.

use predicates::str::contains;

use crate::support::mounts::*;
use crate::support::*;

#[test]
fn an_operand_that_is_removed_during_the_run_gives_only_a_partial_archive() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir d; cp msg d");
    let line =
        format!("pi-otp pack $MIN_COST {} msg d -o out", build_concurrent_key_flag("rm -r d"));
    sandbox.assert_failure(1, "d: No such file", &line);
    assert_eq!(sandbox.list_directory(""), "key msg new out.partial");
}

#[test]
fn on_unix_a_directory_that_is_renamed_during_the_run_loses_no_file() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir -p d/{album,other}/{1..200}; for name in d/*/*; do head -c 20K /dev/zero >$name/photo; done");
    let rename_command =
        "dd bs=1k count=1 iflag=fullblock status=none; mv d/album d/moved; mv d/other d/moved/1";
    sandbox.assert_success(&format!("{PACK} d | {{ {rename_command}; cat; }} >bin"));
    assert_eq!(sandbox.assert_success(&format!("{UNPACK} bin --list | grep -c photo")), "400\n");
}

#[test]
#[ignore = "needs strace"]
fn a_file_that_is_torn_once_is_stored_whole() {
    for len in ["1K", "1M"] {
        let sandbox = Sandbox::new();
        sandbox.assert_success(&format!("head -c {len} /dev/zero >f; touch -d yesterday f"));
        let action_command =
            format!("yes | head -c {len} | dd of=f conv=notrunc status=none || test $? = 141");
        let pack_command = format!("{PACK} msg f new -o bin --threads 1");
        let (exit_code, stderr) =
            run_with_breakpoint(&sandbox, "-P \"$PWD/f\"", "read", &pack_command, &action_command);
        assert_eq!((exit_code, &stderr[..]), (Some(0), ""));
        sandbox.assert_success(&format!(
            "{UNPACK} bin --output-dir out; cmp f out/f; cmp new out/new"
        ));
    }
}

#[test]
#[ignore = "needs strace"]
fn a_file_that_never_holds_still_is_left_out_of_a_partial_archive() {
    for len in ["1K", "1M", "17M"] {
        let sandbox = Sandbox::new();
        sandbox.assert_success(&format!(
            "head -c {len} /dev/zero >f; touch -d yesterday f; {PACK} msg -o bin; cp bin old"
        ));
        let (exit_code, stderr) =
            run_with_changing_file(&sandbox, "f", &format!("{PACK} msg f new -f -o bin"));
        assert_eq!(exit_code, Some(1), "{stderr}");
        assert_eq!(stderr.matches("f: it changed while it was read").count(), 1, "{stderr}");
        assert_eq!(
            sandbox.assert_success(&format!("cmp bin old; {UNPACK} bin.partial --list")),
            "msg\nnew\n"
        );
    }
}

#[test]
#[ignore = "needs strace"]
fn a_read_error_in_a_large_file_leaves_no_part_of_it_in_the_partial_archive() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("head -c 2M /dev/zero >f; touch -d yesterday f");
    let line = wrap_in_strace(
        "-P $PWD/f -e inject=read:error=EIO:when=3",
        &format!("{PACK} msg f new -o bin --threads 1"),
    );
    sandbox.assert_failure(1, "f: Input/output", &line);
    assert_eq!(sandbox.assert_success(&format!("{UNPACK} bin.partial --list")), "msg\nnew\n");
}

#[test]
fn on_unix_a_file_whose_size_is_wrong_is_stored_with_its_contents() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(&format!("{PACK} /proc/version | {UNPACK}; cmp version /proc/version"));
}

/// Returns a shell line that packs a new 20 MiB file `f` into the archive `bin`, and runs the shell
/// command `change_command` when only the start of `f` has been read.
fn build_pack_line_with_change(change_command: &str) -> String {
    let read_start = "dd bs=1k count=1 iflag=fullblock of=bin status=none";
    format!("head -c 20M /dev/zero >f; {PACK} f | {{ {read_start}; {change_command}; cat >>bin; }}")
}

#[test]
fn a_growing_file_is_stored_at_its_initial_length() {
    let sandbox = Sandbox::new();
    sandbox.run(&build_pack_line_with_change("echo more >>f")).success().stderr("");
    sandbox.assert_success(&format!("{UNPACK} bin --output-dir out"));
    assert_eq!(sandbox.assert_success("stat -c %s out/f"), "20971520\n");
}

#[test]
fn a_shrinking_file_is_an_error_and_invalidates_the_archive() {
    let sandbox = Sandbox::new();
    sandbox
        .run(&build_pack_line_with_change("truncate -s 9M f"))
        .code(1)
        .stderr(contains("changed while"));
    sandbox.run(&format!("{UNPACK} bin --output-dir out")).code(4).stdout("");
}

#[test]
#[ignore = "needs strace"]
fn pack_fails_if_a_small_file_has_fewer_bytes_than_its_stated_length() {
    let sandbox = Sandbox::new();
    let line = wrap_in_strace("-P $PWD/msg -e inject=read:retval=0", &format!("{PACK} msg -o out"));
    sandbox.assert_failure(1, "msg: has fewer bytes", &line);
    assert!(!sandbox.path("out").exists());
}

#[test]
#[ignore = "needs strace"]
fn a_reused_inode_number_is_not_stored_as_a_hard_link() {
    // Each action gives `b` the inode of `a` with other contents, as a reused inode number does.
    for action_command in
        ["mv a b; (echo two; cat big) >b", "(echo two; cat big) >a; touch -r b a; ln -f a b"]
    {
        let sandbox = Sandbox::new();
        sandbox
            .assert_success("echo one >a; ln a elsewhere; head -c 99999 /dev/zero >big; cp -p a b");
        // The files must be too large to be read ahead. Then `b` is opened again after `big` has
        // been read.
        sandbox.assert_success(
            "for name in a b; do head -c 99999 /dev/zero >>$name; done; cp a first",
        );
        let pack_command = "pi-otp pack $KEY $MIN_COST a big b -o archive --threads 1";

        let (exit_code, stderr) =
            run_with_breakpoint(&sandbox, "-P \"$PWD/big\"", "read", pack_command, action_command);
        assert_eq!(exit_code, Some(0), "{stderr}");
        sandbox.assert_success(
            "pi-otp unpack $KEY archive --output-dir out; cmp first out/a; cmp b out/b",
        );
    }
}

#[test]
fn on_unix_a_renamed_old_archive_is_packed_as_a_regular_file() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir d; $ENCRYPT msg -o archive");
    sandbox.assert_success(&format!(
        "pi-otp pack $MIN_COST {} d -f -o archive",
        build_concurrent_key_flag("mv archive d/new")
    ));
    assert_eq!(sandbox.assert_success("pi-otp unpack $KEY archive --list"), "d/\nd/new\n");
}

#[test]
fn on_unix_directories_that_are_renamed_while_their_parent_is_listed_are_stored_once() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir -p d/old{1..40}; truncate -s 1K d/file{1..3000}; tee d/old{1..40}/photo <msg",
    );
    let rename_command =
        "dd bs=1k count=1 iflag=fullblock status=none; for n in {1..40}; do mv d/{old,new}$n; done";
    sandbox.run(&format!("{PACK} d | {{ {rename_command}; cat; }} >bin")).success().stderr("");
    assert_eq!(sandbox.assert_success(&format!("{UNPACK} bin --list | grep -c photo")), "40\n");
}

#[test]
fn on_unix_an_operand_that_is_deleted_during_its_walk_is_an_error() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir d; head -c 1M /dev/zero | tee d/file{1..20} >/dev/null; touch -d yesterday d/*",
    );
    let delete_command = "dd bs=1k count=1 iflag=fullblock status=none; rm -r d";
    sandbox.assert_failure(
        1,
        "d: No such file",
        &format!("{PACK} d | {{ {delete_command}; cat; }} >bin"),
    );
    sandbox.assert_failure(4, "truncated", "pi-otp verify $KEY bin");
}

#[test]
#[ignore = "needs root and bindfs"]
fn on_unix_a_disk_that_is_unmounted_before_it_is_read_is_an_error() {
    let MountedSandbox(sandbox) = &MountedSandbox::bindfs("");
    let line = format!(
        "cp msg m; pi-otp pack $MIN_COST {} msg m -o bin",
        build_concurrent_key_flag("umount m")
    );
    sandbox.assert_failure(1, "m: was mounted or unmounted during the run", &line);
}

#[test]
#[ignore = "needs strace"]
fn an_old_file_that_starts_to_grow_while_it_is_read_is_stored_whole() {
    for (seal_command, restore_command) in [
        (PACK, format!("{UNPACK} out --output-dir back")),
        ("$ENCRYPT", "mkdir back; $DECRYPT out -o back/f".into()),
    ] {
        let sandbox = Sandbox::new();
        sandbox.assert_success("head -c 1M /dev/zero >f; touch -d yesterday f");
        let line = format!("{seal_command} -q f -o out --threads 1");
        let result = run_with_breakpoint(&sandbox, "-P \"$PWD/f\"", "read", &line, "echo more >>f");
        assert_eq!(result, (Some(0), String::new()));
        sandbox.assert_success(&format!("{restore_command}; cmp f back/f"));
    }
}
