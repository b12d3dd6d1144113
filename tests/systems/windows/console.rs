//! Tests the passphrase prompt, typed text and Ctrl-C in a Windows console. Each test runs in a new
//! process that has its own hidden console.
#![allow(unsafe_code)]

use std::fs::File;
use std::io::Write;
use std::os::windows::io::AsRawHandle;
use std::os::windows::process::CommandExt;
use std::process::{Child, Command, Stdio};

use assert_cmd::assert::OutputAssertExt;
use predicates::str::contains;
use windows_sys::Win32::Foundation::STATUS_CONTROL_C_EXIT;
use windows_sys::Win32::System::Console::*;
use windows_sys::Win32::System::Threading::CREATE_NO_WINDOW;

use super::wait_until;
use crate::common::generate_plaintext;
use crate::support::*;

/// The console of the test process, on which a test types keys and reads the screen.
struct Console {
    /// The console's input buffer, `CONIN$`.
    input_buffer: File,
    /// The console's screen buffer, `CONOUT$`.
    screen: File,
}

/// Runs `run_test` with a hidden console of its own and a new directory.
///
/// A process has only one console. So this function starts the test program again for the current
/// test alone, and asserts that the test passes there. Only that second process calls `run_test`.
fn run_with_console(run_test: impl FnOnce(Console, Sandbox)) {
    /// Reports a console event as handled, so that Ctrl-C does not end the test process.
    extern "system" fn ignore_event(_: u32) -> i32 {
        1
    }
    if std::env::var_os("HAS_OWN_CONSOLE").is_none() {
        let mut child = Command::new(std::env::current_exe().unwrap());
        // The test harness names each thread after its test.
        child.args(["--exact", std::thread::current().name().unwrap()]).env("HAS_OWN_CONSOLE", "1");
        child.creation_flags(CREATE_NO_WINDOW).assert().success().stdout(contains("1 passed"));
        return;
    }
    // SAFETY: the only pointer is to a handler that does nothing.
    unsafe {
        // This process may have inherited the setting to ignore Ctrl-C, and pi-otp would inherit it
        // in turn. A handler is not inherited.
        SetConsoleCtrlHandler(None, 0);
        SetConsoleCtrlHandler(Some(ignore_event), 1);
    }
    let open_device = |name| File::options().read(true).write(true).open(name).unwrap();
    run_test(
        Console { input_buffer: open_device("CONIN$"), screen: open_device("CONOUT$") },
        Sandbox::new(),
    );
}

impl Console {
    /// Starts `command` with `input` as its standard input. Its standard output and standard error
    /// go to the console's screen.
    fn spawn(&self, mut command: Command, input: impl Into<Stdio>) -> Child {
        let clone_screen = || self.screen.try_clone().unwrap();
        command.stdin(input).stdout(clone_screen()).stderr(clone_screen()).spawn().unwrap()
    }

    /// Returns a new handle to the console's input, for use as a program's standard input.
    fn clone_input(&self) -> File {
        self.input_buffer.try_clone().unwrap()
    }

    /// Returns the console's input mode flags, such as `ENABLE_ECHO_INPUT`.
    fn get_input_modes(&self) -> u32 {
        let mut mode_flags = 0;
        // SAFETY: the handle is open.
        let status = unsafe { GetConsoleMode(self.input_buffer.as_raw_handle(), &mut mode_flags) };
        assert_ne!(status, 0);
        mode_flags
    }

    /// Returns the first 4,000 characters on the screen, row after row, without line breaks.
    fn read_screen(&self) -> String {
        const CAPACITY: usize = 4000;
        let mut code_units = [0; CAPACITY];
        let mut len = 0;
        // SAFETY: the handle is open, and `code_units` has capacity for `CAPACITY` UTF-16 code
        // units.
        unsafe {
            ReadConsoleOutputCharacterW(
                self.screen.as_raw_handle(),
                code_units.as_mut_ptr(),
                CAPACITY as u32,
                COORD::default(),
                &mut len,
            )
        };
        String::from_utf16_lossy(&code_units[..len as usize])
    }

    /// Waits until `prompt` is on the screen, and types `text`.
    #[track_caller]
    fn answer_prompt(&self, prompt: &str, text: &str) -> &Self {
        wait_until(|| self.read_screen().contains(prompt));
        for code_unit in text.encode_utf16() {
            let key_event = KEY_EVENT_RECORD {
                bKeyDown: 1,
                wRepeatCount: 1,
                // Enter's virtual key code equals its character code.
                wVirtualKeyCode: if code_unit == 0x0d { code_unit } else { 0 },
                uChar: KEY_EVENT_RECORD_0 { UnicodeChar: code_unit },
                ..Default::default()
            };
            let event = INPUT_RECORD {
                EventType: KEY_EVENT as u16,
                Event: INPUT_RECORD_0 { KeyEvent: key_event },
            };
            // SAFETY: the handle is open, and the pointer is to exactly one event.
            let result =
                unsafe { WriteConsoleInputW(self.input_buffer.as_raw_handle(), &event, 1, &mut 0) };
            assert_ne!(result, 0);
        }
        self
    }

    /// Sends Ctrl-C to every process that is attached to this console.
    fn press_ctrl_c(&self) {
        // SAFETY: this reaches only the processes of the test's own console.
        assert_ne!(unsafe { GenerateConsoleCtrlEvent(CTRL_C_EVENT, 0) }, 0);
    }
}

#[test]
fn a_unicode_passphrase_is_typed_without_echo_while_the_data_is_piped() {
    run_with_console(|console, sandbox| {
        let initial_modes = console.get_input_modes();
        let typed_text = "café π 🥧 horse";
        let mut encrypt_process =
            console.spawn(sandbox.build_command("encrypt MIN_COST -o ünï"), Stdio::piped());
        encrypt_process.stdin.take().unwrap().write_all("grüße π\n".as_bytes()).unwrap();
        // The first answer has an extra `x`, which Backspace deletes.
        console
            .answer_prompt("New passphrase", &format!("{typed_text}x\x08\r"))
            .answer_prompt("again", &format!("{typed_text}\r"));
        assert!(encrypt_process.wait().unwrap().success());
        sandbox.write("key", typed_text);
        assert_eq!(sandbox.assert_success("decrypt KEY ünï"), "grüße π\n");

        let mut decrypt_process =
            console.spawn(sandbox.build_command("decrypt ünï"), console.clone_input());
        console.answer_prompt("Passphrase for ünï:", &format!("{typed_text}\r"));
        assert!(decrypt_process.wait().unwrap().success());
        assert!(
            console.read_screen().contains("grüße π") && !console.read_screen().contains("horse")
        );
        assert_eq!(console.get_input_modes(), initial_modes);
    });
}

#[test]
fn ctrl_c_at_the_prompt_restores_the_console_and_leaves_no_file() {
    run_with_console(|console, sandbox| {
        let initial_modes = console.get_input_modes();
        let mut encrypt_process =
            console.spawn(sandbox.build_command("encrypt msg -o out"), console.clone_input());
        console.answer_prompt("New passphrase", "half");
        assert_ne!(initial_modes & ENABLE_ECHO_INPUT, 0);
        assert_eq!(console.get_input_modes() & ENABLE_ECHO_INPUT, 0);
        console.press_ctrl_c();
        assert_eq!(encrypt_process.wait().unwrap().code(), Some(STATUS_CONTROL_C_EXIT));
        assert_eq!(console.get_input_modes(), initial_modes);
        assert_eq!(sandbox.list_directory(""), "key msg new");
    });
}

#[test]
fn ctrl_c_during_decryption_keeps_the_old_file_and_leaves_no_plaintext() {
    run_with_console(|console, sandbox| {
        sandbox.write("big", generate_plaintext(3_000_000));
        sandbox.write("d/out", "old");
        let archive = sandbox.assert_success_bytes("pack KEY MIN_COST msg big");
        for args in ["decrypt KEY -f -o d/out", "unpack KEY --output-dir d"] {
            let mut process = console.spawn(sandbox.build_command(args), Stdio::piped());
            let mut pipe = process.stdin.take().unwrap();
            pipe.write_all(&archive[..2_000_000]).unwrap();
            assert!(sandbox.list_directory("d").contains(".tmp"));
            console.press_ctrl_c();
            assert_eq!(process.wait().unwrap().code(), Some(STATUS_CONTROL_C_EXIT));
            assert_eq!(sandbox.list_directory("d"), "out");
            assert_eq!(sandbox.read("d/out"), b"old");
        }
    });
}

#[test]
fn plaintext_can_be_typed_and_armor_can_be_pasted() {
    run_with_console(|console, sandbox| {
        let mut encrypt_process = console
            .spawn(sandbox.build_command("encrypt KEY MIN_COST -a -o text"), console.clone_input());
        // `\x1a` is Ctrl-Z, which ends the input.
        console.answer_prompt("Ctrl-Z", "grüße π\r\x1a\r");
        assert!(encrypt_process.wait().unwrap().success());
        assert_eq!(sandbox.assert_success("decrypt KEY text"), "grüße π\r\n");

        let mut decrypt_process =
            console.spawn(sandbox.build_command("decrypt KEY -o plain"), console.clone_input());
        console.answer_prompt(
            "paste",
            &String::from_utf8(sandbox.read("text")).unwrap().replace('\n', "\r"),
        );
        assert!(decrypt_process.wait().unwrap().success());
        assert_eq!(sandbox.read("plain"), "grüße π\r\n".as_bytes());
    });
}

#[test]
fn a_second_message_in_the_same_paste_is_refused() {
    run_with_console(|console, sandbox| {
        sandbox.write("plain", "text");
        let two_messages =
            [0, 1].map(|_| sandbox.assert_success("encrypt KEY MIN_COST -a plain")).concat();
        let mut decrypt_process =
            console.spawn(sandbox.build_command("decrypt KEY -o out"), console.clone_input());
        console.answer_prompt("paste", &two_messages.replace('\n', "\r"));
        assert_eq!(decrypt_process.wait().unwrap().code(), Some(2));
        assert!(console.read_screen().contains("a second message"));
    });
}

#[test]
fn ctrl_c_while_typing_plaintext_cancels_the_run() {
    run_with_console(|console, sandbox| {
        sandbox.write("out", "old");
        let mut encrypt_process = console
            .spawn(sandbox.build_command("encrypt KEY MIN_COST -f -o out"), console.clone_input());
        console.answer_prompt("Ctrl-Z", "half of it\r");
        // The console shows the line only when the program reads it.
        wait_until(|| console.read_screen().contains("half of it"));
        console.press_ctrl_c();
        assert_eq!(encrypt_process.wait().unwrap().code(), Some(STATUS_CONTROL_C_EXIT));
        assert_eq!(sandbox.read("out"), b"old");
    });
}

#[test]
fn in_the_console_an_output_gets_its_default_name() {
    run_with_console(|console, sandbox| {
        let command = sandbox.build_command("encrypt KEY MIN_COST msg");
        assert!(console.spawn(command, Stdio::null()).wait().unwrap().success());
        sandbox.assert_success("verify KEY msg.piotp");
    });
}

#[test]
fn binary_output_and_escape_sequences_are_not_written_to_the_console() {
    run_with_console(|console, sandbox| {
        // This escape sequence would clear the screen.
        sandbox.write("codes", "fine\x1b[2Jnot");
        sandbox.assert_success("encrypt KEY MIN_COST codes -o bin");
        for args in ["encrypt KEY msg -o -", "encrypt KEY msg -o CON", "decrypt KEY bin"] {
            let status = console.spawn(sandbox.build_command(args), Stdio::null()).wait().unwrap();
            assert_eq!(status.code(), Some(2), "{args}");
        }
        assert_eq!(console.read_screen().matches("output is binary").count(), 2);
        assert!(console.read_screen().contains("fine") && !console.read_screen().contains("2J"));
    });
}
