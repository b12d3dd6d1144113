//! Tests *recovery files*. `edit` writes such a sealed file for text that the editor has saved, but
//! that does not reach the edited file.

use std::os::unix::process::ExitStatusExt;

use assert_cmd::assert::Assert;
use predicates::str::contains;

use super::support::*;
use crate::support::*;

/// Returns the standard error of a finished run as text.
fn get_stderr(run_result: &Assert) -> String {
    String::from_utf8_lossy(&run_result.get_output().stderr).into_owned()
}

/// Returns the plaintext of the recovery file that the message in `stderr` names, and removes that
/// file.
fn read_and_delete_recovery_file(sandbox: &Sandbox, stderr: &str) -> String {
    let name = stderr.split("kept, sealed, in ").nth(1).expect(stderr).lines().next().unwrap();
    let linux_path = name.replace(r"C:\", "$WINEPREFIX/drive_c/");
    sandbox.assert_success(&format!("$DECRYPT '{name}'; rm \"{linux_path}\""))
}

/// Returns the lines of the plaintexts of all recovery files in the sandbox, sorted.
fn read_all_recovered_text(sandbox: &Sandbox) -> String {
    sandbox.assert_success(
        "shopt -s nullglob dotglob; for file in *.rescued-*; do $DECRYPT $file; done | sort",
    )
}

#[test]
fn the_file_is_not_modified_if_the_text_is_unchanged_or_the_editor_fails() {
    for (script, exit_code, recovered_text) in [
        (r#"touch "$1""#, 0, None),
        ("false", 1, None),
        (r#"rm "$1""#, 1, None),
        (r#"echo work >"$1"; false"#, 1, Some("work\n")),
        (r#"echo work >"$1"; mv "$1" "$1~"; false"#, 1, Some("work\n")),
        // The editor saves under another name, and also creates a backup of the old text.
        (r#"echo work >"$1.txt"; cp "$1" "$1.bak""#, 1, Some("work\n")),
        // Swap files and empty files contain no user edits.
        (r#"echo swap >"${1%/*}/.swp""#, 0, None),
        (r#"echo swap >"${1%/*}/.notes.swm"; : >"${1%/*}/.lock""#, 0, None),
        (r#"echo work >"$1"; kill -KILL $$"#, 1, Some("work\n")),
    ] {
        let sandbox = create_sandbox_with_editor(script);
        let get_inode_and_ctime = || sandbox.assert_success("stat -c '%i %z' notes.piotp");
        let metadata_before = get_inode_and_ctime();
        let run_result = sandbox.run(&format!("{EDIT} $KEY notes.piotp")).code(exit_code);
        if let Some(text) = recovered_text {
            assert_eq!(read_and_delete_recovery_file(&sandbox, &get_stderr(&run_result)), text);
        }
        assert_eq!(get_inode_and_ctime(), metadata_before);
        assert!(!sandbox.list_directory("").contains("rescued"));
        assert_temporary_file_is_deleted(&sandbox);
    }
}

#[test]
fn other_files_that_the_editor_saved_are_recovered_and_reported_even_with_quiet() {
    // `old`, `same` and the swap file have no new text, so only the last three files are recovered.
    let sandbox = create_sandbox_with_editor(
        r#"cd "${1%/*}"; cp "$1" old; echo new >"$1"; cp "$1" same; echo swap >.notes.swp
           echo one >other; echo two >.hidden; mkdir below; echo three >below/deep"#,
    );
    sandbox
        .run(&format!("{EDIT} -q $KEY notes.piotp"))
        .success()
        .stderr(contains("kept, sealed, in notes.rescued-").count(3))
        .stderr(contains("as other is"));
    assert_eq!(sandbox.assert_success("$DECRYPT notes.piotp"), "new\n");
    assert_eq!(read_all_recovered_text(&sandbox), "one\nthree\ntwo\n");
    assert_temporary_file_is_deleted(&sandbox);
}

#[test]
fn a_dotfile_saved_under_another_name_is_recovered_without_its_swap_file() {
    let sandbox = create_sandbox_with_editor(r#"echo work >"$1.new"; echo swap >"$1.swp""#);
    sandbox.assert_success("mv notes.piotp .env.piotp");
    sandbox.assert_failure(1, "saved as .env.new is kept", &format!("{EDIT} -q $KEY .env.piotp"));
    assert_eq!(sandbox.assert_success("$DECRYPT .env.piotp"), MESSAGE);
    assert_eq!(read_all_recovered_text(&sandbox), "work\n");
}

#[test]
fn on_unix_a_temporary_file_that_the_editor_replaced_with_a_symbolic_link_is_recovered() {
    let sandbox =
        create_sandbox_with_editor(r#"echo work >elsewhere; ln -sf "$PWD/elsewhere" "$1"; false"#);
    sandbox.assert_failure(1, "is kept", &format!("{EDIT} $KEY notes.piotp"));
    assert_eq!(read_all_recovered_text(&sandbox), "work\n");
}

/// Returns a sandbox whose `notes.piotp` belongs to the user nobody, and a shell line that edits
/// the file as that user, with an editor that runs `script`. Tests of unreadable files need this,
/// because root can read any file.
fn create_sandbox_with_unprivileged_editor(script: &str) -> (Sandbox, String) {
    let sandbox = Sandbox::with_world_access();
    sandbox.write("editor", format!("#!/bin/bash -e\n{script}\n"));
    sandbox.assert_success(&format!("chmod 755 editor; {NOBODY} $ENCRYPT msg -o notes.piotp"));
    (sandbox, format!("EDITOR=./editor {NOBODY} pi-otp edit -q $KEY notes.piotp"))
}

#[test]
#[ignore = "needs root and setpriv"]
fn files_that_the_editor_made_unreadable_are_still_saved_or_recovered() {
    let (sandbox, edit_command) = create_sandbox_with_unprivileged_editor(
        r#"cd "${1%/*}"; echo new >"$1"; mkdir d; echo work >d/f; chmod 0 "$1" d/f d ."#,
    );
    sandbox.assert_warning("d/f is kept", &edit_command);
    assert_eq!(sandbox.assert_success("$DECRYPT notes.piotp"), "new\n");
    assert_eq!(read_all_recovered_text(&sandbox), "work\n");
}

#[test]
#[ignore = "needs root, setpriv and strace"]
fn unrecoverable_changes_are_reported_as_lost() {
    // The editor makes one file unreadable: the temporary file in the first case, and `notes~` in
    // the other.
    let revoke_read_permission = r#"chmod 0 "$(ls "$1"* | tail -n 1)""#;
    let edit_with_failing_chmod =
        "strace -qq -o /dev/null -e inject=?chmod,fchmodat:error=EPERM pi-otp edit";
    for (script, expected_text) in
        [(r#"echo work >"$1""#, MESSAGE), (r#"echo new >"$1"; echo >"$1~""#, "new\n")]
    {
        let (sandbox, edit_command) =
            create_sandbox_with_unprivileged_editor(&format!("{script}; {revoke_read_permission}"));
        let line = edit_command.replace("pi-otp edit", edit_with_failing_chmod);
        sandbox.assert_failure(1, "is lost: Permission denied", &line);
        assert_eq!(sandbox.assert_success("$DECRYPT notes.piotp"), expected_text);
    }
}

#[test]
fn a_concurrent_write_is_kept_and_the_edit_is_recovered() {
    // Wine does not let a file be replaced while it is open, so there it is overwritten.
    let output_flags = if is_wine() { ">" } else { "-f -o" };
    let sandbox = create_sandbox_with_editor(&format!(
        r#"echo ours >"$1"; echo theirs | $ENCRYPT {output_flags} "$FILE""#
    ));
    // `new.piotp` does not exist when the edit starts.
    for (file, cost_flags) in [("notes.piotp", ""), ("new.piotp", "$MIN_COST")] {
        let run_result = sandbox.assert_failure(
            1,
            "during the run",
            &format!("FILE={file} {EDIT} $KEY {cost_flags} {file}"),
        );
        assert_eq!(read_and_delete_recovery_file(&sandbox, &get_stderr(&run_result)), "ours\n");
        assert_eq!(sandbox.assert_success(&format!("$DECRYPT {file}")), "theirs\n");
    }
}

#[test]
fn the_edit_is_recovered_elsewhere_if_the_parent_directory_is_deleted() {
    let sandbox = create_sandbox_with_editor(r#"echo ours >"$1"; rm -r d"#);
    sandbox.assert_success("mkdir d; mv notes.piotp d");
    let run_result = sandbox.assert_failure(1, "kept", &format!("{EDIT} $KEY d/notes.piotp"));
    assert_eq!(read_and_delete_recovery_file(&sandbox, &get_stderr(&run_result)), "ours\n");
}

#[test]
fn the_next_edit_warns_about_a_recovery_file() {
    let sandbox = create_sandbox_with_editor(r#"echo work >"$1"; false"#);
    sandbox.run(&format!("{EDIT} $KEY notes.piotp")).code(1);
    sandbox.assert_warning("notes.rescued-", "EDITOR=true pi-otp edit $KEY notes.piotp");
}

#[test]
fn a_second_edit_or_a_rekey_is_refused_while_the_file_is_being_edited() {
    for second_command in ["EDITOR=true pi-otp edit", "pi-otp rekey --new-passphrase-file new"] {
        // The editor runs the second command, and saves its error message as the new text.
        let sandbox =
            create_sandbox_with_editor(&format!(r#"! {second_command} $KEY notes.piotp 2>"$1""#));
        sandbox.assert_success(&format!("{EDIT} $KEY notes.piotp"));
        assert!(sandbox.assert_success("$DECRYPT notes.piotp").contains("is locked"));
    }
}

#[test]
fn on_unix_a_signal_terminates_the_editor_and_saved_changes_are_recovered() {
    // In the last case, the editor ignores the signal.
    for (signal, trap_command) in
        [(libc::SIGTERM, ""), (libc::SIGHUP, ""), (libc::SIGTERM, "trap '' TERM")]
    {
        let sandbox = create_sandbox_with_editor(&format!(
            "{trap_command}\necho work >\"$1\"; echo ready; exec sleep 900"
        ));
        let bytes_before = sandbox.read("notes.piotp");
        let mut process = sandbox.spawn("env EDITOR='A=b:c ./editor' pi-otp edit $KEY notes.piotp");
        process.read_stdout("ready\n".len());
        process.send_signal(signal);
        let (status, stderr) = process.wait();
        assert_eq!(status.signal(), Some(signal));
        assert_eq!(read_and_delete_recovery_file(&sandbox, &stderr), "work\n");
        assert_eq!(sandbox.read("notes.piotp"), bytes_before);
        assert_temporary_file_is_deleted(&sandbox);
    }
}
