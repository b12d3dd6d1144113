//! Tests files on Windows: files that another program has open, different names for the same file,
//! reparse points, ACLs and pipes.

use std::fs::{self, File};
use std::io::Write;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::AsRawHandle;
use std::path::Path;
use std::process::Stdio;
use std::ptr::null_mut;
use std::time::Duration;

use assert_cmd::assert::OutputAssertExt;
use predicates::str::contains;
use windows_sys::Win32::Security::Authorization::*;
use windows_sys::Win32::Security::{DACL_SECURITY_INFORMATION, GetFileSecurityW};
use windows_sys::Win32::Storage::FileSystem::{FILE_SHARE_READ, FILE_SHARE_WRITE};
use windows_sys::Win32::System::IO::DeviceIoControl;

use super::wait_until;
use crate::support::*;

/// Opens a file as a virus scanner might. Until the result is dropped, no program can rename,
/// replace or delete the file.
fn open_without_delete_sharing(path: &Path) -> File {
    let share_mode = FILE_SHARE_READ | FILE_SHARE_WRITE;
    File::options().read(true).share_mode(share_mode).open(path).unwrap()
}

#[test]
fn encrypt_waits_while_another_program_briefly_has_its_output_open() {
    // The other program opens either the old output file or the new temporary file.
    for (flag, opens_temporary_file) in [("-f", false), ("-f", true), ("", true)] {
        let sandbox = Sandbox::new();
        sandbox.write(if flag.is_empty() { "d/other" } else { "d/out" }, "old");
        let mut encrypt_command =
            sandbox.build_command(&format!("encrypt KEY MIN_COST {flag} -o d/out"));
        let mut encrypt_command = encrypt_command.stdin(Stdio::piped()).spawn().unwrap();
        wait_until(|| sandbox.list_directory("d").contains(".tmp"));
        let listing = sandbox.list_directory("d");
        // The name of the temporary file starts with a dot, so it is listed first.
        let (temporary_name, old_name) = listing.split_once(' ').unwrap();
        let name = if opens_temporary_file { temporary_name } else { old_name };
        let open_file = open_without_delete_sharing(&sandbox.path("d").join(name));
        encrypt_command.stdin.take().unwrap().write_all(MESSAGE.as_bytes()).unwrap();
        std::thread::sleep(Duration::from_millis(700));
        assert!(encrypt_command.try_wait().unwrap().is_none());
        drop(open_file);
        assert!(
            encrypt_command.wait().unwrap().success()
                && !sandbox.list_directory("d").contains(".tmp")
        );
        assert_eq!(sandbox.assert_success("decrypt KEY d/out"), MESSAGE);
    }
}

#[test]
fn an_output_file_that_stays_open_or_is_read_only_is_not_replaced() {
    let sandbox = Sandbox::new();
    sandbox.write("out", "old");
    let open_file = open_without_delete_sharing(&sandbox.path("out"));
    sandbox.assert_failure(
        1,
        "out: another program has it open",
        "encrypt KEY MIN_COST msg -f -o out",
    );
    let mut read_only = open_file.metadata().unwrap().permissions();
    read_only.set_readonly(true);
    fs::set_permissions(sandbox.path("out"), read_only).unwrap();
    // The passphrase command does not exist, so this error must come before the command is run.
    sandbox.assert_failure(
        1,
        "out: is read-only",
        "encrypt --passphrase-command unused msg -f -o out",
    );
    assert_eq!(sandbox.read("out"), b"old");
    assert_eq!(sandbox.list_directory(""), "key msg new out");
}

#[test]
fn the_input_cannot_be_the_output_under_another_name() {
    let sandbox = Sandbox::new();
    fs::hard_link(sandbox.path("msg"), sandbox.path("hard")).unwrap();
    let canonical_path = sandbox.path("msg").canonicalize().unwrap();
    // Windows ignores the case of a name, and a dot at its end.
    for name in ["MSG".into(), "msg.".into(), "hard".into(), canonical_path] {
        let mut encrypt_command = sandbox.build_command("encrypt KEY msg -f -o");
        encrypt_command.arg(name).assert().code(2).stderr(contains("cannot be the output"));
    }
    assert_eq!(sandbox.read("msg"), MESSAGE.as_bytes());
}

#[test]
fn a_file_that_is_being_rekeyed_can_be_read_but_not_rekeyed_again() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("encrypt KEY MIN_COST msg -o a");
    // The first rekey locks the file, and then waits for its passphrase on standard input.
    let mut first_rekey =
        sandbox.build_command("rekey --passphrase-file - --new-passphrase-file new a");
    let mut first_rekey = first_rekey.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    wait_until(|| sandbox.list_directory("").contains(".tmp"));
    sandbox.assert_failure(1, "is locked", "rekey KEY --new-passphrase-file msg a");
    assert_eq!(sandbox.assert_success("decrypt KEY a"), MESSAGE);
    first_rekey.stdin.take().unwrap().write_all(PASSPHRASE.as_bytes()).unwrap();
    assert!(first_rekey.wait().unwrap().success());
    assert_eq!(sandbox.assert_success("decrypt --passphrase-file new a"), MESSAGE);
}

/// Turns the file at `path` into a reparse point that is not a link, like the placeholder of a file
/// in cloud storage. No driver on the system can read the file afterwards.
#[allow(unsafe_code)]
fn create_reparse_point(path: &Path) {
    const FSCTL_SET_REPARSE_POINT: u32 = 0x0009_00a4;
    // The fields are a tag that is not Microsoft's, a data length of 0, and the GUID that such a
    // tag needs.
    let reparse_data: [u32; 6] = [0x1234, 0, 1, 2, 3, 4];
    let file = File::options().write(true).open(path).unwrap();
    let mut returned_len = 0;
    // SAFETY: the handle is open, the input length is the size of `reparse_data`, and there is no
    // output buffer.
    let is_set = unsafe {
        DeviceIoControl(
            file.as_raw_handle(),
            FSCTL_SET_REPARSE_POINT,
            reparse_data.as_ptr().cast(),
            size_of_val(&reparse_data) as u32,
            null_mut(),
            0,
            &mut returned_len,
            null_mut(),
        )
    };
    assert_ne!(is_set, 0, "{}", std::io::Error::last_os_error());
}

#[test]
#[ignore = "needs real Windows, since wine cannot make a reparse point"]
fn an_unreadable_reparse_point_is_an_error() {
    let sandbox = Sandbox::new();
    sandbox.write("d/in/cloud", MESSAGE);
    create_reparse_point(&sandbox.path("d/in/cloud"));
    sandbox.assert_failure(1, "cloud", "encrypt KEY MIN_COST -r d --output-dir out");
    sandbox.assert_failure(1, "cloud", "pack KEY MIN_COST d -o archive");
}

/// Returns the users and groups in the ACL of the file at `path`, as SDDL strings. For
/// example, `WD` means everyone. The result leaves out `OW` (owner rights) and `SY` (the system
/// account, which wine adds).
#[allow(unsafe_code)]
fn read_trustees(path: &Path) -> Vec<String> {
    let path: Vec<_> = path.as_os_str().encode_wide().chain([0]).collect();
    let mut buffer = [0_u32; 1024];
    let descriptor = buffer.as_mut_ptr().cast();
    let information_type = DACL_SECURITY_INFORMATION;
    let mut text = null_mut();
    let mut len = 0;
    // SAFETY: `buffer` has 4096 bytes. The second call points `text` to `len` UTF-16 code units.
    let text = unsafe {
        assert_ne!(
            GetFileSecurityW(path.as_ptr(), information_type, descriptor, 4096, &mut len),
            0
        );
        let convert_descriptor = ConvertSecurityDescriptorToStringSecurityDescriptorW;
        assert_ne!(
            convert_descriptor(descriptor, SDDL_REVISION_1, information_type, &mut text, &mut len),
            0
        );
        String::from_utf16_lossy(std::slice::from_raw_parts(text, len as usize))
    };
    // Each entry is in parentheses, and its last field names the user or group.
    let entries = text.split(')').filter_map(|entry| Some(entry.rsplit_once(';')?.1));
    entries.filter(|&trustee| !["SY", "OW"].contains(&trustee)).map(String::from).collect()
}

#[test]
fn plaintext_and_keys_are_private_and_a_replaced_file_keeps_its_acl() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("encrypt KEY MIN_COST msg -o sealed");
    sandbox.assert_success("pack KEY MIN_COST msg -o archive");
    sandbox.write("replaced", "old");
    for args in [
        "decrypt KEY sealed -o plain",
        "decrypt KEY sealed -f -o replaced",
        "unpack KEY archive --output-dir out",
        "keygen -o id",
    ] {
        sandbox.run(args).success().stderr("");
    }
    sandbox
        .build_command("keygen")
        .stdout(File::create(sandbox.path("redirected")).unwrap())
        .assert()
        .success()
        .stderr("");
    let owner_trustees = read_trustees(&sandbox.path("plain"));
    assert_eq!(owner_trustees.len(), 1);
    assert_ne!(owner_trustees[0], "WD");
    // A new sealed file is not secret, so it has the default ACL.
    assert_ne!(read_trustees(&sandbox.path("sealed")), owner_trustees);

    // Both commands replace `plain` with a sealed file, which must keep the private ACL.
    sandbox.assert_success("encrypt KEY MIN_COST msg -f -o plain");
    sandbox.assert_success("rekey KEY --new-passphrase-file new plain");
    for name in ["plain", "replaced", "out/msg", "id", "redirected"] {
        assert_eq!(read_trustees(&sandbox.path(name)), owner_trustees, "{name}");
    }
}

#[test]
fn an_empty_write_to_the_input_pipe_is_not_treated_as_its_end() {
    let sandbox = Sandbox::new();
    let mut encrypt_process =
        sandbox.build_command("encrypt KEY MIN_COST -o out").stdin(Stdio::piped()).spawn().unwrap();
    let mut pipe = encrypt_process.stdin.take().unwrap();
    for information_type in ["one", "", "two"] {
        // The pause lets the program receive each write in a separate read.
        std::thread::sleep(Duration::from_millis(500));
        assert_eq!(pipe.write(information_type.as_bytes()).unwrap(), information_type.len());
    }
    drop(pipe);
    assert!(encrypt_process.wait().unwrap().success());
    assert_eq!(sandbox.assert_success("decrypt KEY out"), "onetwo");
}
