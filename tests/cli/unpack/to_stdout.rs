//! Tests `unpack -O`.

use tar::EntryType;

use crate::support::pty::Pty;
use crate::support::tar_builder::*;
use crate::support::*;

#[test]
fn the_named_files_are_written_in_the_order_of_the_archive() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(&format!(
        "mkdir d; echo 1 >d/a; echo 2 >b; echo 3 >c; {PACK} d b c -o bin"
    ));
    for line in [format!("{UNPACK} bin"), format!("cat bin | {UNPACK} -")] {
        sandbox.run(&format!("{line} -O c d")).success().stdout("1\n3\n").stderr("");
    }
    sandbox.assert_failure(2, "has no member e", &format!("{UNPACK} bin -O e"));
}

#[test]
fn only_one_version_of_a_name_is_written() {
    let sandbox = Sandbox::new();
    let build_version = |text: &str| build_entry(EntryType::Regular, "f", text.as_bytes());
    let links = [build_hard_link_entry("link", "f"), build_hard_link_entry("chain", "link")];
    seal_archive(&sandbox, &[build_version("old"), links.concat(), build_version("new")]);
    for (names, expected) in
        [("f", "new"), ("link", "old"), ("chain", "old"), ("f link chain", "oldoldnew")]
    {
        assert_eq!(sandbox.assert_success(&format!("{UNPACK} bin -O {names}")), expected);
    }
    sandbox
        .assert_failure(2, "another version", &format!("cat bin | {UNPACK} - -O f"))
        .stdout("old");
    sandbox
        .assert_failure(2, "hard link to f", &format!("cat bin | {UNPACK} - -O link"))
        .stdout("");
}

#[test]
fn a_named_symbolic_link_is_an_error_and_another_one_is_skipped() {
    let sandbox = Sandbox::new();
    seal_archive(&sandbox, &[build_symlink_entry("good/link", "file")]);
    sandbox.assert_failure(2, "symbolic link to file", &format!("{UNPACK} bin -O good/link"));
    sandbox.assert_warning("good/link: skipped", &format!("{UNPACK} bin -O good >out"));
}

#[test]
fn on_unix_a_redirected_file_is_private_and_a_terminal_gets_only_text() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(&format!(r"printf 'a\033[2J' >binary; {PACK} msg binary -o bin"));
    sandbox.assert_success(&format!("{UNPACK} bin -O binary >out; cmp out binary"));
    sandbox.assert_mode("out", 0o600);
    let screen = Pty::spawn(&sandbox, &format!("{UNPACK} bin -O msg binary")).assert_exit_code(2);
    assert!(screen.contains("meet at noon") && !screen.contains("[2J"), "{screen}");
    let screen = Pty::spawn(&sandbox, &format!("{UNPACK} bin -Of binary")).assert_exit_code(0);
    assert!(screen.contains("[2J"), "{screen}");
}
