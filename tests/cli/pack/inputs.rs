//! Tests which files `pack` stores, and which operands it refuses.

use predicates::str::contains;

use crate::support::*;

/// Returns a sandbox with a directory `d` that has `*.o` files and `tmp` directories at two depths.
fn create_sandbox_with_excludable_files() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir -p d/tmp d/s/tmp; touch d/a.o d/.b.o d/tmp/x d/s/c.o d/s/tmp/y d/s/z",
    );
    sandbox
}

#[test]
fn exclude_matches_names_and_paths() {
    let sandbox = create_sandbox_with_excludable_files();
    for (flags, packed_files) in [
        ("--exclude '*.o' --exclude tmp", "d/s/z"),
        ("--exclude 'd/*.o' --exclude ./d/s/tmp", "d/s/c.o d/s/z d/tmp/x"),
        ("--exclude '**/tmp/*' --exclude z/ --exclude '?.o'", "d/.b.o d/s/z"),
    ] {
        let line =
            format!("{PACK} d {flags} | {UNPACK} --list | grep -v /$ | LC_ALL=C sort | xargs");
        sandbox.run(&line).success().stdout(format!("{packed_files}\n")).stderr("");
    }
}

#[test]
fn an_exclude_pattern_that_matches_nothing_or_everything_or_is_invalid_is_reported() {
    let sandbox = create_sandbox_with_excludable_files();
    sandbox.assert_warning("matches nothing", &format!("{PACK} d --exclude s/tmp -o a"));
    sandbox.assert_failure(2, "nothing to pack", &format!("{PACK} d --exclude d -o b"));
    sandbox.assert_failure(2, "--exclude", &format!("{PACK} d --exclude '[[:a:]]' -o b"));
}

#[test]
fn on_unix_pack_skips_special_files_and_the_archive_itself() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir d; cp msg d; mkfifo d/fifo");
    // In the first run, `d/a` does not exist yet, so there is no warning about it.
    for (output, warning_count) in [("-o d/a", 0), ("-f -o d/a", 1), (">d/a", 1)] {
        sandbox
            .run(&format!("{PACK} d {output}"))
            .success()
            .stderr(contains("d/fifo: skipped"))
            .stderr(contains("d/a: skipped, as it is the archive").count(warning_count));
        assert_eq!(sandbox.assert_success(&format!("{UNPACK} d/a --list")), "d/\nd/msg\n");
    }
}

#[test]
fn pack_warns_if_the_archive_has_no_regular_file() {
    let sandbox = Sandbox::new();
    sandbox.assert_warning("no regular file", &format!("mkdir none; {PACK} none -o none.piotp"));
}

#[test]
fn on_unix_pack_follows_a_link_to_a_directory_only_if_the_path_ends_with_a_slash() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir d; cp msg d; ln -s d link");
    sandbox
        .run(&format!("{PACK} -q link msg | {UNPACK} --list"))
        .success()
        .stdout("link\nmsg\n")
        .stderr(contains("only the link"));
    assert!(
        sandbox.assert_success(&format!("{PACK} link/ | {UNPACK} --list")).contains("link/msg\n")
    );
}

#[test]
fn on_unix_pack_fails_if_a_link_to_a_directory_would_yield_an_archive_without_files() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir d; cp msg d; ln -s d link");
    sandbox.assert_failure(2, "end the path with a /", &format!("{PACK} link -o backup"));
    assert!(!sandbox.path("backup").exists());
}

#[test]
fn pack_refuses_invalid_arguments_before_it_prompts_for_a_passphrase() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir d; cp msg d");
    for (exit_code, message, arguments) in [
        (2, "would both be stored as msg", "msg d/msg -o out"),
        (2, "no name", "- -o out"),
        (2, "no name", "/ -o out"),
        (2, "cannot be the output", "d msg -f -o msg"),
        (2, "cannot be the output", "d $KEY -f -o key"),
        (2, "cannot be used with", "d $KEY -R msg"),
        (1, "missing: No such file", "d missing -o out"),
        (1, "already exists", "d -o msg"),
    ] {
        sandbox.assert_failure(exit_code, message, &format!("pi-otp pack {arguments}"));
    }
    assert_eq!(sandbox.list_directory(""), "d key msg new");
}

#[test]
fn on_unix_a_deep_tree_needs_few_descriptors() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "for level in {1..100}; do mkdir d side; echo $level | tee f >side/f; cd d; done",
    );
    sandbox.assert_success(&format!(
        "ulimit -n 32; {PACK} d -o bin; {UNPACK} bin --output-dir out; diff -r d out/d"
    ));
}
