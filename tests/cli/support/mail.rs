//! Builds saved mails from their MIME parts.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::{MESSAGE, Sandbox};
use crate::common::encode_in_all_encodings;

/// The line that comes before each mail in an mbox file.
pub const MBOX_FROM_LINE: &str = "From - Sat Dec 26 10:00:00 2026\n";

/// Returns a MIME part with the two given header fields. `body` is used as it is, and not encoded.
pub fn build_part(content_type: &str, transfer_encoding: &str, body: &str) -> String {
    format!(
        "Content-Type: {content_type}\nContent-Transfer-Encoding: {transfer_encoding}\n\n{body}"
    )
}

/// Returns a `text/plain` MIME part that contains `body` without any transfer encoding.
pub fn build_text_part(body: &str) -> String {
    build_part("text/plain", "8bit", body)
}

/// Returns a MIME part that contains `bytes` in base64, in lines of 76 characters.
pub fn build_base64_part(content_type: &str, bytes: impl AsRef<[u8]>) -> String {
    let encoded_text = BASE64_STANDARD.encode(bytes);
    let lines = encoded_text.as_bytes().chunks(76).map(|line| str::from_utf8(line).unwrap());
    build_part(content_type, "base64", &(lines.collect::<Vec<_>>().join("\n") + "\n"))
}

/// Returns a MIME part that is an attached file with the contents `bytes`.
pub fn build_attachment(bytes: impl AsRef<[u8]>) -> String {
    build_base64_part("application/octet-stream; name=\"a\"", bytes)
}

/// Returns a MIME part of the type `multipart/SUBTYPE` that contains the MIME parts `parts`.
pub fn build_multipart(subtype: &str, parts: &[&str]) -> String {
    let parts: String = parts.iter().map(|part| format!("--{subtype}\n{part}\n")).collect();
    format!("Content-Type: multipart/{subtype};\n boundary={subtype}\n\n{parts}--{subtype}--\n")
}

/// Returns a whole mail: a few usual header fields, followed by the MIME part `content`.
pub fn build_mail(content: &str) -> String {
    format!("Received: by a;\n\tFri, 25 Dec 2026\nFrom: a@example.org\nSubject: it\n{content}")
}

/// Returns a whole mail with a short text and one attached file, whose contents are `bytes`.
pub fn build_mail_with_attachment(bytes: impl AsRef<[u8]>) -> String {
    build_mail(&build_multipart("mixed", &[&build_text_part("Here."), &build_attachment(bytes)]))
}

/// Returns the files that mail programs and editors may write when they save `mail`: Apple Mail's
/// `.emlx`, with other line ends, with a blank first line, as an mbox file, and in several
/// encodings.
pub fn build_saved_mail_variants(mail: &str) -> Vec<Vec<u8>> {
    let mut variants = vec![
        format!("{}  \n{mail}<?xml version=\"1.0\"?>", mail.len()).into_bytes(),
        mail.replace('\n', "\r\n").into_bytes(),
        mail.replace('\n', "\r").into_bytes(),
        mail.replace('\n', "\r\r\n").into_bytes(),
        format!("\n{mail}").into_bytes(),
        format!("{MBOX_FROM_LINE}{mail}").into_bytes(),
    ];
    variants.extend(encode_in_all_encodings(mail));
    variants
}

/// Asserts that decrypting `mail` fails with the exit code `exit_code`, and with `message` in the
/// error.
#[track_caller]
pub fn assert_mail_is_refused(sandbox: &Sandbox, exit_code: i32, message: &str, mail: &str) {
    sandbox.write("mail", mail);
    sandbox.assert_failure(exit_code, message, "$DECRYPT mail -o out");
}

/// Asserts that a mail with any of the MIME parts `contents` decrypts to [`MESSAGE`], without a
/// warning, however it was saved.
#[track_caller]
pub fn assert_all_decrypt_to_message(sandbox: &Sandbox, contents: &[String]) {
    for (content_index, content) in contents.iter().enumerate() {
        for (variant_index, file) in
            build_saved_mail_variants(&build_mail(content)).iter().enumerate()
        {
            // The file's name shows which case has failed.
            let name = format!("{content_index}-{variant_index}.eml");
            sandbox.write(&name, file);
            sandbox.run(&format!("$DECRYPT {name}")).success().stdout(MESSAGE).stderr("");
        }
    }
}
