//! The two sources of the bytes of a tar: an intact sealed file, and a damaged one.

use std::io::{self, Read, Seek, Write};
use std::num::NonZeroUsize;

use crate::format::salvage::reader::SalvageReader;
use crate::format::stream::reader::copy_part;
use crate::{Error, Reader};

/// Up to this many unneeded bytes are skipped by reading them. That costs no more than a seek,
/// after which a chunk has to be decrypted again.
const MAX_SKIP_BY_READING: u64 = 32 << 10;

/// Supplies the bytes of a tar. They may have *gaps*: runs of whole tar blocks that are lost.
pub trait TarSource {
    /// Writes the next `len` bytes to `sink`, and returns their number. That is less than `len`
    /// only at a gap or at the end of the data.
    fn copy_bytes(&mut self, sink: impl Write + Send, len: u64) -> Result<u64, Error>;

    /// Does what [`Self::copy_bytes`] does, but discards the bytes. It need not read or check them.
    fn skip_bytes(&mut self, len: u64) -> Result<u64, Error> {
        self.copy_bytes(io::sink(), len)
    }

    /// If the next byte is in a gap, moves past that gap and returns its length. Otherwise returns
    /// 0.
    fn skip_gap(&mut self) -> Result<u64, Error>;

    /// Returns whether the bytes so far are checked only when the source is read to its end.
    fn has_final_checksum(&self) -> bool {
        false
    }

    /// Returns whether the source knows where members start, so that none has to be searched for.
    fn records_member_starts(&self) -> bool {
        false
    }

    /// Moves forward to the next recorded start of a member, past any gaps, and returns its offset
    /// in the tar. Returns `None` if there is none.
    fn skip_to_member(&mut self) -> Result<Option<u64>, Error> {
        Ok(None)
    }

    /// Goes back to the first byte. Fails if the source cannot seek.
    fn rewind_to_start(&mut self) -> Result<(), Error>;
}

/// The plaintext of a sealed file, as a source that has no gaps. Any damage in it is an error.
pub struct IntactSource<R> {
    reader: Reader<R>,
    /// Whether unneeded bytes may be skipped by seeking, which leaves their tags unchecked.
    may_seek: bool,
    /// The maximum number of threads that decrypt.
    threads: NonZeroUsize,
}

impl<R: Read + Seek> IntactSource<R> {
    /// Creates a source of the plaintext of `reader`. If `may_seek` is true, unneeded bytes may be
    /// skipped without reading them, and then their tags are not checked.
    pub fn new(
        mut reader: Reader<R>,
        may_seek: bool,
        threads: NonZeroUsize,
    ) -> Result<Self, Error> {
        // A `Reader` can seek after a damaged chunk only if it has done a seek before the error.
        if may_seek {
            reader.rewind()?;
        }
        Ok(Self { reader, may_seek, threads })
    }
}

impl<R: Read + Seek + Send> TarSource for IntactSource<R> {
    fn copy_bytes(&mut self, sink: impl Write + Send, len: u64) -> Result<u64, Error> {
        copy_part(&mut self.reader, sink, Some(len), self.threads)
    }

    fn skip_bytes(&mut self, len: u64) -> Result<u64, Error> {
        if self.may_seek && len > MAX_SKIP_BY_READING {
            // A seek past the end succeeds. The next read then finds that the data has ended.
            self.reader.seek_relative(len.try_into().unwrap_or(i64::MAX))?;
            return Ok(len);
        }
        self.copy_bytes(io::sink(), len)
    }

    fn skip_gap(&mut self) -> Result<u64, Error> {
        Ok(0)
    }

    fn rewind_to_start(&mut self) -> Result<(), Error> {
        Ok(self.reader.rewind()?)
    }
}

impl<R: Read + Seek + Send> TarSource for SalvageReader<'_, R> {
    fn copy_bytes(&mut self, sink: impl Write + Send, len: u64) -> Result<u64, Error> {
        self.copy_until_gap(sink, len)
    }

    fn skip_gap(&mut self) -> Result<u64, Error> {
        self.skip_gap()
    }

    fn rewind_to_start(&mut self) -> Result<(), Error> {
        self.rewind_to_start()
    }
}
