//! Tests archives at the limits of the system and of `unpack`: long paths, deep directories, many
//! hard links and large metadata.

use tar::EntryType;

use super::support::*;
use crate::support::tar_builder::*;
use crate::support::*;

#[test]
fn on_unix_the_longest_path_that_pack_can_read_is_restored_and_replaced() {
    let sandbox = Sandbox::new();
    // With a slash and one more letter, this path has 4,095 bytes, which is Linux's limit.
    let directory = format!("d/{}{}", format!("{}/", "n".repeat(254)).repeat(16), "e".repeat(11));
    sandbox.assert_success(&format!(
        "mkdir -p {directory}; cp msg {directory}/f; ln {directory}/f {directory}/h"
    ));
    sandbox.assert_success(&format!(
        "ln -s f {directory}/l; mkdir -m 500 {directory}/r; {PACK} d -o bin"
    ));
    for flag in ["", "-f"] {
        sandbox
            .run(&format!("{UNPACK} bin {flag} --output-dir out/further/below"))
            .success()
            .stderr("");
        sandbox
            .assert_success(&format!("cd out/further/below; test {directory}/l -ef {directory}/h"));
        assert_eq!(
            sandbox.assert_success(&format!("cd out/further/below; cat {directory}/l")),
            MESSAGE
        );
        assert_eq!(
            sandbox.assert_success(&format!("cd out/further/below; stat -c %a {directory}/r")),
            "500\n"
        );
    }
    assert_eq!(sandbox.list_directory("out/further/below"), "d");
}

#[test]
fn on_unix_a_path_beyond_the_systems_limit_is_restored_or_removed_completely() {
    let sandbox = Sandbox::new();
    let path = format!("{}/", "n".repeat(200)).repeat(50) + "f";
    seal_archive(
        &sandbox,
        &[build_long_name_entry(&path), build_file_entry("x"), build_file_entry("..")],
    );
    assert_unpack_is_refused(&sandbox, 2, "outside", "bin");
    seal_archive(&sandbox, &[build_long_name_entry(&path), build_file_entry("x")]);
    sandbox.assert_success(&format!("{UNPACK} bin --output-dir out"));
    assert_eq!(sandbox.assert_success("find out/n* -name f -execdir cat {} +"), "from the archive");
}

#[test]
fn on_unix_deep_directories_are_unpacked_in_bounded_memory() {
    let sandbox = Sandbox::new();
    // The paths of these 3,000 directories have 144 MB in total, and the limit on data is 32 MiB.
    let build_deep_path_entries = |root_name| {
        [
            build_long_name_entry(&format!(
                "{root_name}/{}f",
                "0123456789abcdefghijklmnopqrstu/".repeat(3000)
            )),
            build_file_entry("x"),
        ]
    };
    seal_archive(&sandbox, &build_deep_path_entries("a"));
    sandbox.assert_success(&format!("ulimit -d 32768; {UNPACK} bin --threads 1 --output-dir out"));
    assert_eq!(sandbox.assert_success("find out/a -name f -printf %d; rm -r out"), "3001");
}

#[test]
#[ignore = "needs strace"]
fn hard_links_beyond_the_link_limit_share_one_copy() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(&format!(
        "chmod 640 msg; for n in 1 2 3 4; do ln msg $n; done; {PACK} msg 1 2 3 4 -o bin"
    ));
    let unpack_command = format!("{UNPACK} bin --output-dir out");
    sandbox.assert_warning(
        "2: is a copy",
        &wrap_in_strace("-e inject=linkat:error=EMLINK:when=2", &unpack_command),
    );
    assert_eq!(
        sandbox.assert_success("cd out; stat -c %h:%a 1 2 3 4 msg | xargs"),
        "1:640 4:640 4:640 4:640 4:640\n"
    );
    assert_eq!(sandbox.assert_success("cat out/*"), MESSAGE.repeat(5));
}

#[test]
#[ignore = "needs root, setpriv and strace"]
fn a_write_only_file_is_copied_if_a_hard_link_fails() {
    let sandbox = Sandbox::with_world_access();
    sandbox.assert_success(&format!("chmod 200 msg; ln msg hard; {PACK} msg hard -o bin"));
    let unpack_command = format!("env {NOBODY} {UNPACK} bin --output-dir out");
    sandbox.assert_warning(
        "hard: is a copy",
        &wrap_in_strace("-e inject=linkat:error=EPERM", &unpack_command),
    );
    assert_eq!(
        sandbox.assert_success("stat -c %a out/msg out/hard; cat out/hard"),
        format!("200\n200\n{MESSAGE}")
    );
}

#[test]
fn metadata_of_over_1_mib_is_refused() {
    let sandbox = Sandbox::new();
    // These entries have no body, so `unpack` must refuse them by their size, without reading it.
    for kind in [
        EntryType::XHeader,
        EntryType::XGlobalHeader,
        EntryType::GNULongName,
        EntryType::GNULongLink,
    ] {
        seal_archive(&sandbox, &[build_raw_entry(kind, "long", "", (1 << 20) + 1, b"")]);
        assert_unpack_is_refused(&sandbox, 2, "over 1 MiB", "bin");
    }
}

#[test]
fn a_sparse_file_with_too_many_parts_is_refused() {
    let sandbox = Sandbox::new();
    seal_archive(&sandbox, &[build_sparse_file_entries("16777217\n")]);
    assert_unpack_is_refused(&sandbox, 2, "over 16,777,216 parts", "bin");
}

#[test]
fn a_name_that_is_too_long_for_the_system_is_refused() {
    let sandbox = Sandbox::new();
    // This name has exactly 1 MiB, which is the most that `unpack` reads.
    seal_archive(&sandbox, &[build_long_name_entry(&"a/".repeat(1 << 19)), build_file_entry("x")]);
    assert_unpack_is_refused(&sandbox, 1, "name too long", "bin");
}

#[test]
#[ignore = "needs strace"]
fn a_deep_path_costs_a_few_short_system_calls_for_each_level() {
    let sandbox = Sandbox::new();
    let path = "d/".repeat(5000) + "f";
    seal_archive(&sandbox, &[build_long_name_entry(&path), build_file_entry("x")]);
    // The second run merges into the existing tree.
    for flag in ["", "-f"] {
        sandbox.assert_success(&wrap_in_strace(
            "-e trace=%file",
            &format!("{UNPACK} bin {flag} --output-dir out"),
        ));
        let trace = sandbox.assert_success("cat trace");
        assert!(trace.lines().count() < 5000 * 40, "{}", trace.lines().count());
        assert!(trace.matches("d/d/").count() < 10_000);
    }
    assert_eq!(sandbox.assert_success("find out -name f -printf %d; rm -r out"), "5001");
}
