//! Re-encrypts a sealed file with another key in one pass. The plaintext is only ever in memory.

use std::io::{self, Read, Write};
use std::num::NonZeroUsize;

use super::chunks::{CHUNK_LEN, PIECE_LEN};
use super::{reader::Reader, writer::Writer};
use crate::aead::TAG_LEN;
use crate::{Error, parallel};

/// Returns the plaintext of the next chunk of `reader` without consuming it. A `reader` that was
/// unused can still be passed to [`reseal`].
pub fn peek_piece(reader: &mut Reader<impl Read>) -> Result<Vec<u8>, Error> {
    reader.fill_chunk()?;
    let mut piece = vec![0; reader.chunk.len().saturating_sub(TAG_LEN)];
    reader.keys.open(reader.next_index, &reader.chunk, &mut piece)?;
    Ok(piece)
}

/// Decrypts all of `reader`, encrypts it into `writer`, finishes the writer and returns its sink.
///
/// Both must be unused. Panics if either of them has already handled a chunk.
pub fn reseal<W: Write + Send>(
    mut reader: Reader<impl Read + Send>,
    mut writer: Writer<W>,
    threads: NonZeroUsize,
) -> Result<W, Error> {
    assert!(reader.next_index == 0 && writer.next_index == Some(0), "a nonce would be used twice");
    let transform =
        parallel::create_unit_transform(CHUNK_LEN, CHUNK_LEN, |index, old_chunk, new_chunk| {
            let mut piece = [0; PIECE_LEN];
            reader.keys.open(index, old_chunk, &mut piece)?;
            writer.keys.seal(index, &mut piece, new_chunk)
        });
    let chunks_done = parallel::run_pipeline(
        transform,
        &mut reader.source,
        &mut reader.chunk,
        &mut writer.sink,
        threads,
    )?;
    reader.skip_chunks(chunks_done);
    writer.next_index = Some(chunks_done);
    // The last chunk is shorter than the others, so the parallel run has left it in the reader.
    io::copy(&mut reader, &mut writer)?;
    writer.finish()
}
