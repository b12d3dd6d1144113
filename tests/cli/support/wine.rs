//! Lets the tests run the Windows build of pi-otp under wine, instead of the Linux build.
//!
//! The variable `PI_OTP_WINE` turns this on, and contains the path of the Windows program.
//! `tests/wine/run` shows the command, which skips the tests that have `unix` in their names.

use std::process::{Command, Output};

/// Returns whether the tests are running the Windows build of pi-otp under wine.
pub fn is_wine() -> bool {
    std::env::var_os("PI_OTP_WINE").is_some()
}

/// The directory of the script named `pi-otp` that starts the Windows build under wine.
pub const WRAPPER_DIRECTORY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/wine");

/// Gives `command` the environment variables that wine and the wrapper script need.
pub fn pass_variables(command: &mut Command) {
    for name in ["PI_OTP_WINE", "WINEPREFIX"] {
        command.env(name, std::env::var_os(name).unwrap());
    }
    command.env("WINEDEBUG", "-all").env("LC_ALL", "C.UTF-8");
}

/// Applies [`translate_text`] to standard error, and to the lines of standard output that report on
/// a file. Other output may be data, so it is not changed.
pub fn translate_output(mut output: Output) -> Output {
    output.stderr = translate_text(&String::from_utf8_lossy(&output.stderr)).into();
    if let Ok(text) = str::from_utf8(&output.stdout) {
        let is_report = |line: &str| {
            [": OK", "done\n", "\"file\""].iter().any(|pattern| line.contains(pattern))
        };
        let lines = text.split_inclusive('\n');
        let lines =
            lines.map(|line| if is_report(line) { translate_text(line) } else { line.into() });
        output.stdout = lines.collect::<String>().into();
    }
    output
}

/// Returns the text that wine has written to a terminal, without the escape sequences that wine
/// draws with, and translated by [`translate_text`].
pub fn convert_screen_to_text(screen: &[u8]) -> Vec<u8> {
    let screen = String::from_utf8_lossy(screen);
    let mut segments = screen.split("\x1b[");
    let mut text = segments.next().unwrap().to_owned();
    for segment in segments {
        // A letter ends the sequence. If there is none, the rest has not arrived yet.
        let Some(end) = segment.find(char::is_alphabetic) else { break };
        // `C` moves the cursor to the right, which wine does instead of writing spaces.
        if segment[end..].starts_with('C') {
            text += &" ".repeat(segment[..end].parse().unwrap());
        }
        text += &segment[end + 1..];
    }
    translate_text(&text.replace("\r\r", "\r")).into()
}

/// Rewrites messages of the Windows build as the Linux build would print them, so that a test can
/// expect one text on both systems. This changes path separators and a few system-specific phrases.
pub fn translate_text(text: &str) -> String {
    let replacements = [
        (r"\\", r"\"),
        ("Ctrl-Z and Enter", "Ctrl-D"),
        ("File not found", "No such file"),
        ("Path not found", "No such file"),
        ("exit code", "exit status"),
    ];
    let mut text = text.to_owned();
    for (windows_text, unix_text) in replacements {
        text = text.replace(windows_text, unix_text);
    }
    // A backslash counts as a path separator only if it follows a letter, a digit or a dot.
    let mut translated_text = String::new();
    let mut previous_char = ' ';
    for c in text.chars() {
        let is_separator = c == '\\' && (previous_char.is_alphanumeric() || previous_char == '.');
        translated_text.push(if is_separator { '/' } else { c });
        previous_char = c;
    }
    translated_text
}
