//! Tests names on Windows: names that Windows does not allow, wildcards, devices, and the command
//! lines that pi-otp passes to `cmd`.

use assert_cmd::assert::OutputAssertExt;
use predicates::prelude::*;
use predicates::str::contains;
use tar::{EntryType, Header};

use crate::support::*;

/// The type flag of a regular file in a tar header.
const FILE: u8 = b'0';
/// The type flag of a hard link in a tar header.
const HARD_LINK: u8 = b'1';
/// The type flag of a symbolic link in a tar header.
const SYMLINK: u8 = b'2';
/// The type flag of a directory in a tar header.
const DIRECTORY: u8 = b'5';

/// Writes a tar of empty members to the file `tar` in the directory, and encrypts it to the file
/// `bin`. Each member is given as `(type flag, name, link target)`. The names are not checked.
fn write_archive(sandbox: &Sandbox, members: &[(u8, &[u8], &str)]) {
    let mut tar = Vec::new();
    for &(kind, name, target) in members {
        let mut header = Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name);
        header.set_link_name_literal(target).unwrap();
        header.set_entry_type(EntryType::new(kind));
        header.set_size(0);
        header.set_mode(0o444);
        header.set_cksum();
        tar.extend(header.as_bytes());
    }
    sandbox.write("tar", [tar, vec![0; 1024]].concat());
    sandbox.assert_success("encrypt KEY MIN_COST tar -f -o bin");
}

#[test]
fn a_member_name_that_is_invalid_on_windows_is_refused_with_the_reason() {
    let sandbox = Sandbox::new();
    for (name, message) in [
        (
            &b"d/CON"[..],
            "member d/CON: Windows does not allow a name that is reserved for the device CON",
        ),
        (b"./d/nul.txt/x", "member d/nul.txt/x: Windows does not allow"),
        (b"d/aux .txt", "the device aux"),
        ("d/LPT²".as_bytes(), "the device LPT²"),
        (b"d/conout$", "the device conout$"),
        (b"d/a:b", "member d/a:b: Windows does not allow a name that has a :"),
        (b"d/good:stream", "has a :"),
        (b"d/C:x", "has a :"),
        (br"d/..\..\..\x", r"has a \"),
        (br"d/a\b", r"member d/a\b: Windows does not allow"),
        (b"d/a.", "member d/a.: Windows does not allow a name that ends in a dot"),
        (b"d/.. /x", "ends in a dot or a space"),
        (b"d/what?", "has a ?"),
        (b"d/a\nb", "has a control character"),
        (b"d/caf\xe9", "is not UTF-8"),
        // These names differ from an earlier member or directory only in case.
        (b"d/GOOD", "member d/GOOD: appears twice"),
        (b"d/SUB", "member d/SUB: appears twice"),
        (
            b"D/other",
            "member D/other: the file system treats D and an earlier directory as the same",
        ),
    ] {
        write_archive(
            &sandbox,
            &[(FILE, b"d/good", ""), (DIRECTORY, b"d/sub", ""), (FILE, name, "")],
        );
        sandbox.assert_failure(2, message, "unpack KEY bin --output-dir out");
        // The operand `d` selects every member except `D/other`.
        if name != b"D/other" {
            sandbox.assert_failure(2, message, "unpack KEY bin d --output-dir out");
        }
        assert_eq!(sandbox.list_directory(""), "bin key msg new tar");
        assert_eq!(sandbox.assert_success("unpack KEY bin --list").lines().count(), 3);
    }
}

#[test]
fn a_member_with_a_windows_path_out_of_the_output_directory_is_refused() {
    let sandbox = Sandbox::new();
    for name in [&br"\x"[..], br"C:\x", b"C:/x", br"..\x", br"\\?\C:\x"] {
        write_archive(&sandbox, &[(FILE, b"d/good", ""), (FILE, name, "")]);
        sandbox.assert_failure(2, "Windows does not allow", "unpack KEY bin --output-dir out");
    }
}

#[test]
fn a_valid_member_is_selected_with_backslashes_despite_an_invalid_one() {
    let sandbox = Sandbox::new();
    write_archive(&sandbox, &[(FILE, b"d/good", ""), (FILE, br"\\?\C:\x", "")]);
    sandbox.assert_success(r"unpack KEY bin .\d\good --output-dir out");
    assert_eq!(sandbox.list_directory("out"), "d");
    assert_eq!(sandbox.list_directory("out/d"), "good");
}

#[test]
fn a_hard_link_target_that_only_windows_would_resolve_is_refused() {
    let sandbox = Sandbox::new();
    for target in [r"..\..\..\msg", r"d\good", "d/good."] {
        write_archive(&sandbox, &[(FILE, b"d/good", ""), (HARD_LINK, b"h", target)]);
        sandbox.assert_failure(2, "hard link", "unpack KEY bin --output-dir other");
    }
}

#[test]
fn names_that_only_resemble_device_names_are_unpacked() {
    let sandbox = Sandbox::new();
    let names = [".a", "COM", "COM10", "CONSOLE", "a.con", "com12", "é"];
    write_archive(&sandbox, &names.map(|name| (FILE, name.as_bytes(), "")));
    sandbox.assert_success("unpack KEY bin --output-dir out");
    assert_eq!(sandbox.list_directory("out"), names.join(" "));
}

#[test]
fn a_symbolic_link_is_either_created_or_skipped_with_a_warning() {
    let sandbox = Sandbox::new();
    write_archive(
        &sandbox,
        &[(SYMLINK, b"l", "d"), (SYMLINK, b"far", "//server/share"), (FILE, b"d/a", "")],
    );
    let result = sandbox.run("unpack KEY bin --output-dir out").success();
    let result =
        result.stderr(contains("far: skipped, as the link cannot be made: it leads to a net"));
    // Windows lets only some users create symbolic links.
    if sandbox.path("out/l").is_symlink() {
        assert_eq!(sandbox.list_directory("out"), "d l");
        assert_eq!(sandbox.list_directory("out/l"), "a");
    } else {
        result.stderr(contains("warning: l: skipped, as the link cannot be made"));
        assert_eq!(sandbox.list_directory("out"), "d");
    }
}

#[test]
fn decrypting_a_directory_refuses_an_output_name_that_windows_does_not_allow() {
    let sandbox = Sandbox::new();
    sandbox.write("safe/a..piotp", sandbox.assert_success_bytes("encrypt KEY MIN_COST msg"));
    sandbox.assert_failure(2, "ends in a dot", "decrypt KEY -r safe --output-dir out");
    assert!(!sandbox.path("out").exists());
}

#[test]
fn wildcards_are_expanded_in_lists_of_files_and_nowhere_else() {
    let sandbox = Sandbox::new();
    for name in ["d/a.txt", "d/B.TXT", "d/[c].txt", "d/plain", "d/x.o", "e/z.txt", "top.o"] {
        sandbox.write(name, name);
    }
    sandbox.assert_success(r"encrypt KEY MIN_COST ?\*.txt --output-dir safe");
    assert_eq!(sandbox.list_directory("safe"), "B.TXT.piotp [c].txt.piotp a.txt.piotp z.txt.piotp");
    assert_eq!(sandbox.assert_success("verify KEY safe/[c]*"), "safe\\[c].txt.piotp: OK\n");
    assert_eq!(
        sandbox.assert_success(r"rekey KEY --new-passphrase-file new safe\**").lines().count(),
        4
    );
    // Wildcards are expanded in `d\*.*`, but not in the patterns of `--exclude`.
    sandbox.assert_success(
        r"pack KEY MIN_COST d\*.* e --exclude *.o --exclude *.txt --exclude e\z.txt -o all",
    );
    assert_eq!(sandbox.assert_success("unpack KEY all --list"), "B.TXT\nplain\ne/\n");
    // A pattern without a match is an error, but the other operands are still processed.
    let partial_result = sandbox.run(r"inspect *.none safe\a*").code(1);
    partial_result.stderr(contains("*.none: No such file")).stdout(contains("a.txt.piotp"));
}

#[test]
fn nul_works_as_input_and_output_but_cannot_be_edited() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("encrypt KEY MIN_COST NUL -o empty");
    sandbox.run("decrypt KEY empty").success().stdout("");
    for name in ["NUL", "nul", r"\\.\NUL"] {
        sandbox
            .run(&format!("encrypt KEY MIN_COST {name} -o {name}"))
            .success()
            .stdout("")
            .stderr("");
    }
    sandbox.assert_failure(2, "regular file", "edit KEY NUL");
    assert_eq!(sandbox.list_directory(""), "empty key msg new");
}

#[test]
fn passphrase_fd_accepts_only_descriptor_0() {
    let sandbox = Sandbox::new();
    sandbox.assert_failure(2, "hint: use standard input", "pad --passphrase-fd 3");
    let key_file = std::fs::File::open(sandbox.path("key")).unwrap();
    sandbox
        .build_command("pad --passphrase-fd 0")
        .stdin(key_file)
        .assert()
        .success()
        .stdout(sandbox.assert_success("pad KEY"));
}

#[test]
fn a_passphrase_command_keeps_its_quotes_and_does_not_inherit_a_passphrase_variable() {
    let sandbox = Sandbox::new();
    sandbox.write("my key", PASSPHRASE);
    let mut pad = sandbox.build_command("pad --passphrase-env SECRET --passphrase-command");
    pad.arg(r#"set >variables& type "my key""#).env("SECRET", PASSPHRASE).env("OTHER", "kept");
    pad.assert().success().stdout(sandbox.assert_success("pad KEY KEY"));
    let variables = String::from_utf8_lossy(&sandbox.read("variables")).into_owned();
    assert!(variables.contains("OTHER=kept") && !variables.contains(PASSPHRASE));
}

#[test]
fn cmd_does_not_interpret_the_name_of_an_edited_file() {
    let sandbox = Sandbox::new();
    for name in ["a&mkdir x", "%OS% ^!OS!", "b..piotp"] {
        let mut edit_command = sandbox.build_command("edit KEY MIN_COST");
        edit_command
            .arg(name)
            .env("EDITOR", "type msg >")
            .assert()
            .success()
            .stderr(contains("error").not());
        sandbox.build_command("decrypt KEY").arg(name).assert().success().stdout(MESSAGE);
    }
    assert!(!sandbox.path("x").exists());
}

#[test]
fn the_examples_in_the_manual_work() {
    let sandbox = Sandbox::new();
    for name in ["report.pdf", "a.docx", "b.docx", "photos/c.jpg"] {
        sandbox.write(name, name);
    }
    let manual_page = include_str!("../../../man/pi-otp.1");
    // The examples for Windows are in the first block of the manual that has this indentation.
    let examples = manual_page.split_once("-offset 4n\n").unwrap().1.split_once(".Ed").unwrap().0;
    for line in examples.lines() {
        sandbox.assert_success(&format!("{} KEY", line.strip_prefix("pi-otp").unwrap()));
    }
    assert_eq!(sandbox.read("copy.pdf"), b"report.pdf");
    assert_eq!(sandbox.list_directory("safe"), "a.docx.piotp b.docx.piotp");
    assert_eq!(sandbox.list_directory("restored/photos"), "c.jpg");
}
