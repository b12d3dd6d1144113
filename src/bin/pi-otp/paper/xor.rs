//! Shows a message, its pad and their XOR. This is the text of `encrypt --raw --explain`, which
//! fits in 80 columns.

use std::fmt::Write;

use pi_otp::{Error, Pad};

/// The maximum number of bytes of the message that are shown.
pub const MAX_SHOWN_LEN: usize = 64;
/// The number of bytes in one row.
const ROW_LEN: usize = 16;

/// Returns the text for the start of `message`, which is encrypted with `pad` from byte `offset`.
pub fn render_xor(message: &[u8], pad: &Pad, offset: u64) -> Result<String, Error> {
    let shown_bytes = &message[..message.len().min(MAX_SHOWN_LEN)];
    let mut ciphertext = shown_bytes.to_vec();
    pad.apply(offset, &mut ciphertext)?;
    let mut text = format!(
        "Each byte of the message is XORed with one of the pad, from its byte {offset} on:\n"
    );
    for (message_row, ciphertext_row) in shown_bytes.chunks(ROW_LEN).zip(ciphertext.chunks(ROW_LEN))
    {
        let pad_row: Vec<_> = message_row.iter().zip(ciphertext_row).map(|(a, b)| a ^ b).collect();
        let format_character = |&byte: &u8| {
            format!("  {}", if matches!(byte, b' '..=b'~') { byte.into() } else { '.' })
        };
        let characters: String = message_row.iter().map(format_character).collect();
        let _ = writeln!(text, "\n     text   {}", characters.trim_end());
        for (label, row) in [("message", message_row), ("pad", &pad_row), ("XOR", ciphertext_row)] {
            let digits: String = row.iter().map(|byte| format!(" {byte:02x}")).collect();
            let _ = writeln!(text, "     {label:<7}{digits}");
        }
    }
    if message.len() > MAX_SHOWN_LEN {
        text += "     ...\n";
    }
    Ok(text + "\nThe XOR is the ciphertext. XORing it with the same pad gives the message back.\n")
}
