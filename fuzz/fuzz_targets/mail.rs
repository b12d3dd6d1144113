//! Fuzzes the reader of saved mail. The input is first read as a mail, and is then put into each
//! part of a reply in which it may not change the message that is chosen.
#![no_main]

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use pi_otp::ArmorWriter;
use pi_otp::internal::find_file_in_mail;

const OLD_FILE: &[u8] = include_bytes!("../../fixtures/sealed/empty.piotp");
const NEW_FILE: &[u8] = include_bytes!("../../fixtures/sealed/short.piotp");

/// Returns the sealed file that is chosen in `mail`, or `None` if the mail is rejected or has none.
fn select_file(mut mail: &[u8]) -> Option<Vec<u8>> {
    Some(find_file_in_mail(&mut mail, 0, |mail, _| Ok(mail)).ok()??.bytes)
}

/// Returns a reply that quotes [`OLD_FILE`] and attaches [`NEW_FILE`], with the part `other`
/// between them.
fn build_reply(other: &[u8]) -> Vec<u8> {
    let mut armor = ArmorWriter::new(Vec::new()).unwrap();
    armor.write_all(OLD_FILE).unwrap();
    let quoted = String::from_utf8(armor.finish().unwrap()).unwrap().replace('\n', "\n> ");
    let before = format!("Content-Type: multipart/mixed; boundary=b\n\n--b\n\n> {quoted}\n--b\n");
    let after = format!(
        "\n--b\nContent-Transfer-Encoding: base64\n\n{}\n--b--\n",
        BASE64_STANDARD.encode(NEW_FILE)
    );
    [before.as_bytes(), other, after.as_bytes()].concat()
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    select_file(data);
    // These bytes could end the reply before its attachment.
    if data.windows(5).any(|bytes| bytes == b"--b--") {
        return;
    }
    for start in [
        "",
        "Content-Type: text/html\n\n<blockquote>-BEGIN PI-OTP ENCRYPTED FILE-\n",
        "Content-Type: text/plain; charset=utf-7\nContent-Transfer-Encoding: quoted-printable\n\n",
        "Content-Type: message/rfc822\nContent-Transfer-Encoding: base64\n\n",
        "Content-Type: multipart/alternative; boundary=c\n\n--c\nContent-Disposition: a; filename*",
    ] {
        let selected = select_file(&build_reply(&[start.as_bytes(), data].concat()));
        assert!(selected.as_deref().is_none_or(|file| file == NEW_FILE));
        assert!(selected.is_some() || !data.is_empty());
    }
});
