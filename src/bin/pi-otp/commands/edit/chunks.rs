//! Checks that a sealed file can be edited, before the prompt and without reading the file twice.

use std::io::{self, Cursor, Read};

use pi_otp::{Body, Header};

use crate::commands::in_place::reject_other_text;
use crate::input::{Input, sealed};
use crate::os::signals;
use crate::report::{CliError, Result};

/// The size of the largest plaintext that can be edited, in bytes.
const MAX_PLAINTEXT_LEN: u64 = 1 << 30;
/// An upper bound on the total size of the chunks of an editable file, in bytes. The chunks' tags
/// add about a thousandth to [`MAX_PLAINTEXT_LEN`].
const MAX_BODY_LEN: u64 = MAX_PLAINTEXT_LEN + MAX_PLAINTEXT_LEN / 512;

/// Rejects the file with this `header` and `body` if it is too large to edit, or has other text
/// after its armor. Returns a reader of the file's encrypted chunks, and the length of its
/// plaintext in bytes.
///
/// Armor has to be decoded to its end for these checks, so its chunks are kept in memory.
pub fn open_editable_chunks<'a>(
    header: &Header,
    mut body: Body<&'a mut Input>,
) -> Result<(Box<dyn Read + Send + 'a>, u64)> {
    if !body.is_armor() {
        let plaintext_len =
            get_editable_plaintext_len(header, sealed::measure_remaining_len(&mut body)?)?;
        return Ok((Box::new(body), plaintext_len));
    }
    let mut chunks = Vec::new();
    let body_len = body.by_ref().take(MAX_BODY_LEN + 1).read_to_end(&mut chunks)? as u64;
    if body_len > MAX_BODY_LEN {
        return Err(create_too_large_error());
    }
    let plaintext_len = get_editable_plaintext_len(header, body_len)?;
    reject_other_text(&body)?;
    Ok((Box::new(ChunksInMemory(Cursor::new(chunks))), plaintext_len))
}

/// Returns the length of the plaintext in `body_len` bytes of chunks. Fails if no sealed file can
/// have that many, or if the plaintext is too large to edit.
fn get_editable_plaintext_len(header: &Header, body_len: u64) -> Result<u64> {
    let plaintext_len = header.plaintext_len(body_len)?;
    if plaintext_len > MAX_PLAINTEXT_LEN {
        Err(create_too_large_error())
    } else {
        Ok(plaintext_len)
    }
}

fn create_too_large_error() -> CliError {
    CliError::from_request_message("has over 1 GiB of plaintext, too much to edit")
        .with_hint("use decrypt and encrypt")
}

/// A reader of chunks that were decoded from armor. Like an [`Input`], it fails once a signal such
/// as Ctrl-C has arrived, so that no more plaintext is written.
struct ChunksInMemory(Cursor<Vec<u8>>);

impl Read for ChunksInMemory {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        signals::check_pending_signal()?;
        self.0.read(buffer)
    }
}
