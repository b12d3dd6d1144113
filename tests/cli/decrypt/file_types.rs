//! Tests the errors and hints for an input that is not a sealed file.

use crate::common::*;
use crate::support::*;

#[test]
fn a_foreign_file_with_a_known_signature_is_named_in_the_error() {
    let sandbox = Sandbox::new();
    for (prefix, message) in [
        (&b"age-encryption.org/v1\n-> scrypt"[..], "an age file"),
        (b"-----BEGIN AGE ENCRYPTED FILE-----\n", "an age file"),
        (b"-----BEGIN PGP MESSAGE-----\n", "OpenPGP"),
        (b"\x8c\x0d\x04\x09\x03\x02", "OpenPGP"),
        (b"\x85\x01\x8c\x03abcdefgh", "OpenPGP"),
        (b"Salted__12345678", "openssl enc"),
        (b"U2FsdGVkX18x", "openssl enc"),
        (b"scrypt\0\x12", "scrypt"),
        (&[0; 512], "header is lost"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Outlook"),
        (b"%PDF-1.7", "PDF"),
        (b"\x1f\x8b\x08\0", "gzip"),
        (b"\0\x05\x16\x07\0\x02\0\0", "macOS"),
    ] {
        sandbox.write("file", prefix);
        sandbox.assert_failure(5, message, "pi-otp decrypt file");
        sandbox.assert_failure(5, message, "pi-otp inspect <file");
    }
}

#[test]
fn a_known_file_type_is_named_without_a_raw_hint() {
    let sandbox = Sandbox::new();
    for (prefix, name) in
        [(&b"\xff\xd8\xff\xe0\0\x10JFIF"[..], ".jpg"), (b"\x89PNG\r\n\x1a\n", ".png")]
    {
        sandbox.write("file", prefix);
        let run_result = sandbox.assert_failure(
            5,
            &format!("it looks like a {name} file"),
            "pi-otp decrypt file",
        );
        assert!(!String::from_utf8_lossy(&run_result.get_output().stderr).contains("--raw"));
    }
}

#[test]
fn every_unknown_input_causes_the_same_hint() {
    let sandbox = Sandbox::new();
    let mut hints = Vec::new();
    for prefix in [
        // Armor that has lost its BEGIN line.
        &b"iVBJT1RQDQoB\n"[..],
        // Text in Latin-1, UTF-8, Windows-1251, and UTF-16 with and without a BOM.
        b"Gr\xfc\xdfe, und bis morgen",
        "Привет".as_bytes(),
        &b"\xcc\xe8\xf0 ".repeat(20),
        b"\xff\xfeH\0e\0l\0l\0o\0",
        &b"H\0i\0".repeat(20),
        // Binary data that is not encrypted.
        b"a tar\0\0\0\0\0\0\0\0",
        // Random bytes, like the output of --raw.
        b"\x17\x99a\xe0b\x03\xfac",
    ] {
        sandbox.write("file", prefix);
        for line in ["pi-otp decrypt file", "pi-otp inspect <file"] {
            // The error ends after these words, without a guess at what the input is.
            let run_result = sandbox.assert_failure(5, "not a pi-otp file\npi-otp: hint: ", line);
            let stderr = String::from_utf8_lossy(&run_result.get_output().stderr);
            hints.push(stderr.split_once("hint: ").unwrap().1.to_owned());
        }
    }
    hints.dedup();
    assert_eq!(hints.len(), 1, "{hints:?}");
    assert!(hints[0].contains("BEGIN line"), "{hints:?}");
    assert!(hints[0].contains("use 'pi-otp decrypt --raw'"), "{hints:?}");
}

#[test]
fn a_sealed_file_that_was_converted_as_text_is_recognised() {
    let sandbox = Sandbox::new();
    let sealed_bytes = sandbox.assert_success_bytes("$ENCRYPT msg");
    let without_cr = sealed_bytes.iter().copied().filter(|&byte| byte != b'\r').collect();
    let with_crlf =
        sealed_bytes.split(|&byte| byte == b'\n').collect::<Vec<_>>().join(&b"\r\n"[..]);
    let seven_bit_bytes = sealed_bytes.iter().map(|byte| byte & 0x7f).collect();
    let lossy_utf8 = String::from_utf8_lossy(&sealed_bytes).into_owned().into_bytes();
    let read_as_latin1: String = sealed_bytes.iter().map(|&byte| char::from(byte)).collect();
    let [_, _, utf16_le, _] = encode_in_all_encodings(&read_as_latin1);
    for (file, message) in [
        (without_cr, "text-mode"),
        (with_crlf, "text-mode"),
        (seven_bit_bytes, "text-mode"),
        (lossy_utf8, "text-mode"),
        (utf16_le, "PowerShell"),
    ] {
        sandbox.write("file", file);
        sandbox.assert_failure(5, message, "$DECRYPT file");
    }
}
