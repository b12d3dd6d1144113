//! Tests the command line, environment and terminal with which `edit` starts the editor.

use std::path::Path;

use predicates::str::contains;

use super::support::*;
use crate::support::pty::Pty;
use crate::support::*;

#[test]
fn on_unix_the_shell_interprets_the_editor_variable_but_not_the_file_name() {
    let sandbox = create_sandbox_with_editor("");
    sandbox.assert_success("mv notes.piotp -- '-a b;$(touch x)'");
    // VISUAL is preferred to EDITOR, unless it is empty.
    for env_assignments in
        ["VISUAL='sed -i s/noon/one/' EDITOR=false", "VISUAL= EDITOR='A=1 sed -i s/one/two/'"]
    {
        sandbox.assert_success(&format!("{env_assignments} pi-otp edit $KEY -- -a*"));
    }
    assert_eq!(sandbox.assert_success("$DECRYPT ./-a*"), "meet at two\n");
    assert!(!sandbox.path("x").exists());
}

#[test]
fn on_unix_the_editor_does_not_inherit_the_variable_with_the_passphrase() {
    let sandbox = create_sandbox_with_editor("env >variables");
    sandbox.assert_success(&format!("P=$(cat key) Q=kept {EDIT} --passphrase-env P notes.piotp"));
    assert_eq!(sandbox.assert_success("grep '^[PQ]=' variables"), "Q=kept\n");
}

#[test]
fn on_unix_a_missing_editor_is_an_error_that_names_the_variables_to_set() {
    let sandbox = create_sandbox_with_editor("");
    sandbox
        .run("EDITOR=no-such-editor pi-otp edit $KEY notes.piotp")
        .code(1)
        .stderr(contains("VISUAL or EDITOR"));
}

#[test]
fn on_unix_the_wait_flag_is_suggested_only_if_the_editor_exits_immediately() {
    // "At once" means within three seconds.
    let sandbox = create_sandbox_with_editor("sleep 3.1");
    sandbox.assert_warning("--wait", "EDITOR=true pi-otp edit $KEY notes.piotp");
    sandbox
        .run(&format!("{EDIT} $KEY notes.piotp"))
        .success()
        .stderr("pi-otp: note: notes.piotp: nothing was changed\n");
}

#[test]
fn on_unix_vim_is_started_without_a_viminfo_file() {
    // This editor saves its first two arguments as the new text.
    let sandbox = create_sandbox_with_editor(r#"echo "$1 $2" >"${@: -1}""#);
    sandbox.assert_success("mkdir b; cp editor b/vim.basic; ln -s vim.basic b/vi");
    sandbox.assert_success("PATH=$PWD/b:$PATH pi-otp edit $KEY notes.piotp");
    assert_eq!(sandbox.assert_success("$DECRYPT notes.piotp"), "-i NONE\n");

    // An editor that is given as a path must not be looked for on PATH, where the name `editor`
    // often leads to Vim.
    sandbox.assert_success("ln -s vim.basic b/editor");
    for (editor, is_vim) in [("./editor", false), ("b/vi", true), ("$PWD/b/editor", true)] {
        sandbox.assert_success(&format!(
            "PATH=$PWD/b:$PATH EDITOR={editor} pi-otp edit $KEY notes.piotp"
        ));
        assert_eq!(
            sandbox.assert_success("$DECRYPT notes.piotp") == "-i NONE\n",
            is_vim,
            "{editor}"
        );
    }
    sandbox.assert_success("EDITOR='b/vi -n' pi-otp edit $KEY notes.piotp");
    assert_eq!(sandbox.assert_success("$DECRYPT notes.piotp"), "-n -i\n");
}

#[test]
fn on_unix_the_passphrase_is_prompted_once_and_ctrl_c_affects_only_the_editor() {
    // This editor waits for Ctrl-C, and then saves and exits.
    let script =
        r#"trap 'echo typed >"$1"; exit' INT; echo ready; while sleep 0.05 || :; do :; done"#;
    // With the second value, a shell keeps running between pi-otp and the editor.
    for editor in ["./editor", "true; ./editor"] {
        let sandbox = create_sandbox_with_editor(script);
        let screen =
            Pty::spawn(&sandbox, &format!("EDITOR='{editor}' exec pi-otp edit notes.piotp"))
                .answer_prompt("Passphrase for notes.piotp", PASSPHRASE)
                .expect("ready")
                .send("\x03")
                .assert_exit_code(0);
        assert_eq!(screen.to_lowercase().matches("passphrase").count(), 1);
        assert_eq!(sandbox.assert_success("$DECRYPT notes.piotp"), "typed\n");
    }
}

#[test]
#[ignore = "needs vi and nano"]
fn vi_and_nano_can_edit_a_file_in_a_terminal() {
    // The keys insert "not " at the start of the text, save and quit. In the second case, standard
    // input is a pipe, and the editor must still get the terminal.
    for (line, keys) in [
        ("pi-otp edit $KEY", "Inot \x1b:wq\r"),
        ("cat key | EDITOR=nano pi-otp edit --passphrase-file -", "not \x0f\r\x18"),
    ] {
        let sandbox = create_sandbox_with_editor("");
        Pty::spawn(&sandbox, &format!("{line} notes.piotp"))
            .expect("at noon")
            .send(keys)
            .assert_exit_code(0);
        assert_eq!(sandbox.assert_success("$DECRYPT notes.piotp"), format!("not {MESSAGE}"));
    }
}

/// Runs `edit` with `editor` as the value of `EDITOR`, and returns the mock editor's arguments.
fn get_editor_arguments(sandbox: &Sandbox, editor: &str) -> String {
    sandbox.write("editor-value", editor);
    sandbox.assert_success(
        r#"PATH=$PWD/bin:$PATH EDITOR=$(cat editor-value) pi-otp edit $KEY notes.piotp"#,
    );
    sandbox.assert_success("cat arguments; rm arguments").trim().to_owned()
}

#[test]
fn on_unix_a_detaching_editor_gets_its_wait_flag_once() {
    let sandbox =
        create_sandbox_with_mock_editors(&["code", "subl", "zed", "gedit", "kate", "nano"]);
    sandbox.assert_success("ln -s code bin/editor");
    for (editor, expected) in [
        ("code", "--wait"),
        ("subl -n", "-n --wait"),
        ("~/bin/zed", "--wait"),
        ("A=1 gedit", "--wait"),
        ("kate", "--block"),
        ("editor", "--wait"),
        ("code -w", "-w"),
        ("code --wait", "--wait"),
        ("kate -b", "-b"),
        ("nano", ""),
    ] {
        assert_eq!(get_editor_arguments(&sandbox, editor), expected, "{editor}");
    }
}

#[test]
fn on_unix_vim_is_recognised_by_its_typed_name_or_its_link_target() {
    let sandbox = create_sandbox_with_mock_editors(&["vim", "wrapper"]);
    sandbox.assert_success("ln -s wrapper bin/nvim; ln -s vim bin/vi; cp -r bin 'my bin'");
    sandbox.assert_success(
        "mkdir fedora; printf '#!/bin/sh\\nexec vim \"$@\"' >fedora/vi; chmod +x fedora/vi",
    );
    assert!(get_editor_arguments(&sandbox, "vim -c 'a|b(c)'").starts_with("-c a|b(c) -i NONE -n "));
    for editor in [
        "fedora/vi",
        "~/bin/vim",
        "$HOME/bin/vim",
        "'my bin/vim'",
        "env A=1 vim",
        "nvim",
        "~/bin/vi",
    ] {
        assert!(get_editor_arguments(&sandbox, editor).starts_with("-i NONE -n "), "{editor}");
    }
}

#[test]
fn on_unix_the_state_directory_is_private_in_ram_and_not_recovered() {
    let sandbox = create_sandbox_with_mock_editors(&["editor"]);
    sandbox.write(
        "bin/editor",
        r#"#!/bin/sh -e
        echo "$XDG_STATE_HOME" >state-path
        stat -c %a "$XDG_STATE_HOME"; stat -fc %T "$XDG_STATE_HOME"
        mkdir "$XDG_STATE_HOME/nvim"; echo yanked >"$XDG_STATE_HOME/nvim/main.shada"
        echo edited >"$1""#,
    );
    sandbox
        .run("XDG_STATE_HOME=$PWD EDITOR=bin/editor pi-otp edit $KEY notes.piotp")
        .success()
        .stdout("700\ntmpfs\n")
        .stderr("");
    assert!(!Path::new(sandbox.assert_success("cat state-path").trim()).exists());
    assert!(!sandbox.list_directory("").contains("rescued"));
}

#[test]
#[ignore = "needs Neovim"]
fn neovim_leaves_no_plaintext_if_the_terminal_closes() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("echo classified | $ENCRYPT -o notes.piotp");
    sandbox.write(".config/nvim/init.vim", "set undofile undodir=~ backup backupdir=~ directory=~");
    let mut terminal = Pty::spawn(&sandbox, "EDITOR=nvim exec pi-otp edit $KEY notes.piotp");
    terminal.expect("classified").send("yyp:w\r").expect("written").send("yypAunsaved\x1b");
    terminal.expect("unsaved").send(":silent! preserve | echo 6 * 7777\r").expect("46662");
    terminal.hang_up().wait();
    sandbox.run("grep -rl classified .").code(1);
}
