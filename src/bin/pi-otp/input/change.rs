//! Detects that another program changes a regular file while it is read, and reads it again.
//!
//! A copy of such a file may be *torn*: a mix of old and new bytes that the file never had. To rule
//! that out, an input can keep a hash of the bytes that were read. If the file may have changed,
//! those bytes are read again. If they are the same, as for a log that only grows, the copy is
//! good.

use std::io::{self, BufReader, Cursor, Read, Seek, SeekFrom};
use std::time::{Duration, Instant};

use pi_otp::internal::Timestamp;
use twox_hash::XxHash3_128;

use super::Input;
use super::extents::ExtentCursor;
use crate::os::{FileStat, get_clock_tick};
use crate::report::{CliError, ErrorCause, Result, WithPath};

/// The pauses, in milliseconds, before each further attempt to read a file that has changed.
const RETRY_DELAYS_MS: [u64; 4] = [10, 30, 100, 300];
/// The maximum size in bytes of a file that is read into memory before it is sealed.
pub const MAX_BUFFERED_FILE_LEN: u64 = 16 << 20;
/// The size in bytes of the buffer with which a file is read again.
const REREAD_BUFFER_LEN: usize = 128 << 10;

/// Describes the bytes that have been read from a regular file.
pub(super) struct ReadDigest {
    /// The offset at which reading began. It is 0 except for an inherited descriptor.
    start_offset: u64,
    /// The number of bytes that have been read.
    byte_count: u64,
    /// Hashes those bytes. The hash has to detect only accidents, so it is not cryptographic.
    /// Without it, any change of the file's metadata counts as a torn copy.
    hasher: Option<XxHash3_128>,
    /// Whether the file was written so shortly before reading began that a further write might not
    /// change its metadata.
    is_racy: bool,
}

impl ReadDigest {
    /// Starts a digest at `start_offset` of the file that has just had the metadata `stat`.
    fn new(start_offset: u64, stat: &FileStat) -> Self {
        let is_racy = is_modified_since(stat, Timestamp::now());
        Self { start_offset, byte_count: 0, hasher: Some(XxHash3_128::new()), is_racy }
    }

    /// Adds the next `bytes` that have been read.
    pub(super) fn add_bytes(&mut self, bytes: &[u8]) {
        self.byte_count += bytes.len() as u64;
        if let Some(hasher) = &mut self.hasher {
            hasher.write(bytes);
        }
    }
}

/// Returns whether the file with the metadata `stat` may have been written between `time` and now.
/// It allows for one tick of the file system's clock, which is two seconds on FAT, and for at
/// least 50 ms.
pub fn is_modified_since(stat: &FileStat, time: Timestamp) -> bool {
    let tick = get_clock_tick(stat.modified).max(Timestamp::SECOND / 20);
    stat.modified + tick > time && stat.modified < Timestamp::now() + tick
}

impl Input {
    /// Starts to hash what is read from a regular file, so that [`Self::check_file_unchanged`]
    /// fails with [`ErrorCause::InputChanged`] exactly if the copy may be torn. Call this before
    /// the first read.
    pub fn track_changes(&mut self) -> Result<()> {
        if self.stat.is_file() {
            let offset = if self.is_descriptor { self.file.stream_position() } else { Ok(0) };
            self.digest = Some(ReadDigest::new(offset.with_path(&self.name)?, &self.stat));
        }
        Ok(())
    }

    /// Turns off hashing until [`Self::restart_reading`], unless the file has just been modified. A
    /// file that grows then counts as torn, so the caller must be able to retry.
    pub fn skip_hashing(&mut self) {
        if let Some(digest) = self.digest.as_mut().filter(|digest| !digest.is_racy) {
            digest.hasher = None;
        }
    }

    /// Returns the hash of a link's target, or of the bytes that have been read from a file whose
    /// changes are tracked. Returns `None` if they were not hashed.
    pub fn get_content_hash(&self) -> Option<[u8; 16]> {
        if self.stat.is_symlink() {
            return Some(XxHash3_128::oneshot(self.lookahead.get_ref()).to_le_bytes());
        }
        Some(self.digest.as_ref()?.hasher.as_ref()?.finish_128().to_le_bytes())
    }

    /// Waits until the file system's clock has ticked since the file got its metadata. Otherwise a
    /// write after the reading might leave that metadata as it is, and no later run would notice.
    ///
    /// If the file still has the `listed_stat`, the wait counts from `listed_at`. So it seldom
    /// takes any time, and it does not rely on the clock of a file server.
    pub fn wait_for_next_tick(&self, listed_stat: &FileStat, listed_at: Instant) {
        let has_same_times =
            (listed_stat.changed, listed_stat.modified) == (self.stat.changed, self.stat.modified);
        let elapsed_time = if has_same_times { listed_at.elapsed() } else { Duration::ZERO };
        let tick = Duration::from_nanos(get_clock_tick(self.stat.changed) as u64);
        std::thread::sleep(tick.saturating_sub(elapsed_time));
    }

    /// If changes are tracked, reads the file's metadata again, and goes back to where reading
    /// began.
    pub fn restart_reading(&mut self) -> Result<()> {
        let Some(ReadDigest { start_offset, .. }) = self.digest else { return Ok(()) };
        self.stat = FileStat::from_file(&self.file).with_path(&self.name)?;
        self.digest = Some(ReadDigest::new(start_offset, &self.stat));
        self.seek(SeekFrom::Start(start_offset))?;
        if self.extent_cursor.is_some() { self.skip_holes() } else { Ok(()) }
    }

    /// Calls `read_all`, and calls it again from the start of the file, a few times, for as long as
    /// it fails because the file has changed.
    pub fn retry_on_change<T>(
        &mut self,
        mut read_all: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        for delay in RETRY_DELAYS_MS.map(Duration::from_millis) {
            match read_all(self) {
                Err(error) if error.cause == ErrorCause::InputChanged => std::thread::sleep(delay),
                result => return result,
            }
            self.restart_reading()?;
        }
        read_all(self)
    }

    /// Returns all contents of a file whose changes are tracked, and retries while they are torn.
    /// The file's size may be wrong, as in `/proc`.
    pub fn read_stable_contents(&mut self) -> Result<Vec<u8>> {
        self.retry_on_change(|input| {
            // This asks for one extra byte. If it does not come, no further read is needed.
            let mut bytes = vec![0; input.get_data_len().min(MAX_BUFFERED_FILE_LEN) as usize + 1];
            let read_len = input.read(&mut bytes)?;
            bytes.truncate(read_len);
            input.by_ref().take(2 * MAX_BUFFERED_FILE_LEN).read_to_end(&mut bytes)?;
            input.has_ended.then_some(bytes).ok_or_else(|| {
                CliError::from_system_message("has more bytes than its length says")
                    .with_path(&input.name)
            })
        })
    }

    /// Prepares a file whose changes are tracked to be read once more, with no chance of a retry. A
    /// small file is read into memory. A large one is read and discarded until it is not torn,
    /// which makes it likely that the next read is not torn either.
    pub fn wait_for_stable_contents(&mut self) -> Result<()> {
        if self.get_data_len() <= MAX_BUFFERED_FILE_LEN {
            self.lookahead = Cursor::new(self.read_stable_contents()?);
            self.has_ended = true;
            return Ok(());
        }
        self.retry_on_change(|input| {
            let len = input.get_data_len();
            let mut reader = BufReader::with_capacity(REREAD_BUFFER_LEN, input.by_ref().take(len));
            io::copy(&mut reader, &mut io::sink())?;
            input.check_file_unchanged()
        })?;
        self.restart_reading()
    }

    /// Checks whether another program has changed a regular file since it was opened. The check
    /// runs automatically at the end of the file, so only a caller that stops earlier needs it.
    ///
    /// If changes are tracked, it fails unless the bytes that were read are still the start of the
    /// file. Otherwise it fails if the file has shrunk, and warns about any other change.
    pub fn check_file_unchanged(&mut self) -> Result<()> {
        if !self.stat.is_file() {
            return Ok(());
        }
        let current_stat = FileStat::from_file(&self.file).with_path(&self.name)?;
        let change_description = if self.digest.is_some() {
            self.is_torn(current_stat).with_path(&self.name)?.then_some("changed")
        } else {
            self.has_shrunk(current_stat).with_path(&self.name)?.then_some("shrank")
        };
        if let Some(change_description) = change_description {
            return Err(CliError::from_system_message(format!(
                "it {change_description} while it was read"
            ))
            .with_cause(ErrorCause::InputChanged)
            .with_path(&self.name)
            .with_hint("try again when no other program is writing it"));
        }
        if self.digest.is_none() && current_stat != self.stat {
            let warning = format!("{}: it changed while it was read", self.name);
            self.reporter.report_warning_once(&warning, &warning);
        }
        Ok(())
    }

    /// Returns whether the bytes in the digest may differ from the start of the file, whose
    /// metadata is now `current_stat`.
    fn is_torn(&self, current_stat: FileStat) -> io::Result<bool> {
        let Some(digest) = &self.digest else { return Ok(false) };
        let hole_len = self.stat.len - self.get_data_len();
        let end_offset = digest.start_offset + digest.byte_count + hole_len;
        // A file whose size is wrong, as in `/proc`, may give other bytes at every read.
        if current_stat == self.stat
            && !(digest.is_racy && end_offset == current_stat.len && current_stat.len > 0)
        {
            return Ok(false);
        }
        let Some(hasher) = digest.hasher.as_ref().filter(|_| end_offset >= self.stat.len) else {
            return Ok(true);
        };
        let mut file = &self.file;
        let mut cursor = match &self.extent_cursor {
            Some(first_cursor) => match ExtentCursor::new(file, self.stat.len)? {
                Some(cursor)
                    if cursor.extents == first_cursor.extents
                        && current_stat.len >= self.stat.len =>
                {
                    Some(cursor)
                }
                _ => return Ok(true),
            },
            None => None,
        };
        file.seek(SeekFrom::Start(digest.start_offset))?;
        let mut second_digest = ReadDigest::new(digest.start_offset, &current_stat);
        let mut buffer = vec![0; digest.byte_count.min(REREAD_BUFFER_LEN as u64) as usize];
        while let remaining_len @ 1.. = digest.byte_count - second_digest.byte_count {
            let buffer = &mut buffer[..remaining_len.min(REREAD_BUFFER_LEN as u64) as usize];
            let read_result = match &mut cursor {
                Some(cursor) => cursor.read_data(file, buffer),
                None => file.read(buffer),
            };
            match read_result {
                Ok(0) => return Ok(true),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                len => second_digest.add_bytes(&buffer[..len?]),
            }
        }
        Ok(second_digest.hasher.map(|hasher| hasher.finish_128()) != Some(hasher.finish_128()))
    }

    /// Returns whether the file, whose metadata is now `current_stat`, has shrunk since it was
    /// opened.
    fn has_shrunk(&self, current_stat: FileStat) -> io::Result<bool> {
        if current_stat == self.stat {
            return Ok(false);
        }
        let offset = (&self.file).stream_position()?;
        // Comparing the two sizes is not enough. The file may have grown again after a read met its
        // end too early. Or it may have grown first, been read past its original size, and shrunk.
        let has_ended_early = self.has_ended && offset < self.stat.len;
        Ok(current_stat.len < self.stat.len || has_ended_early || current_stat.len < offset)
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::report::Reporter;

    /// Reads a file with the text "first", which becomes `new_text` after the first three bytes.
    /// Returns what was read in the end, and the number of attempts.
    fn read_during_change(new_text: &str) -> (String, usize) {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, "first").unwrap();
        let mut input = Input::open_path(file.path(), &Reporter::default()).unwrap();
        input.track_changes().unwrap();
        let mut attempt_count = 0;
        let text = input.retry_on_change(|input| {
            attempt_count += 1;
            let mut text = io::read_to_string(input.by_ref().take(3))?;
            if attempt_count == 1 {
                fs::write(&file, new_text)?;
            }
            input.read_to_string(&mut text)?;
            Ok(text)
        });
        (text.unwrap(), attempt_count)
    }

    #[test]
    fn a_file_that_only_grows_is_read_once() {
        assert_eq!(read_during_change("first and more"), ("first and more".into(), 1));
    }

    #[test]
    fn a_file_that_is_overwritten_or_shrinks_is_read_again() {
        for new_text in ["other", "other and more", "firs"] {
            assert_eq!(read_during_change(new_text), (new_text.into(), 2));
        }
    }
}
