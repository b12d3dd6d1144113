//! Helpers for the library's tests: a shared key, shortcuts to seal and decrypt with it, and
//! readers that return short reads or errors.

use std::io::{self, Cursor, Read, Write};
use std::num::NonZeroUsize;
use std::sync::LazyLock;

use pi_otp::{
    ArmorReader, ArmorWriter, Cost, Error, Header, Key, Passphrase, Pool, Reader, Writer,
};

/// The length in bytes of the authentication tag at the end of each chunk.
pub const TAG_LEN: usize = 16;

/// The numbers of threads with which a test repeats its work.
pub const THREAD_COUNTS: [usize; 4] = [1, 2, 3, 8];

/// A number of pieces after which a stream is certain to use more than one thread. The library
/// processes the start of every stream on the calling thread alone.
pub const MULTITHREADED_PIECES: usize = 40;

/// The numbers of pieces that a test puts before the data that it examines. With the first number
/// the calling thread processes that data alone, and with the second other threads take part.
pub const LEADING_PIECES: [usize; 2] = [0, MULTITHREADED_PIECES];

/// The key that most tests use. It comes from the passphrase `hush`, with pi as the pool and the
/// lowest Argon2 cost.
pub static KEY: LazyLock<Key> = LazyLock::new(|| {
    let cost = Cost::new(1024, 1).unwrap();
    Key::generate(&to_passphrases(["hush"]), &Pool::pi(), cost, to_thread_count(2)).unwrap()
});

/// Converts a number of threads to the type that the library takes. Panics if `thread_count` is 0.
pub fn to_thread_count(thread_count: usize) -> NonZeroUsize {
    thread_count.try_into().unwrap()
}

/// Converts each text to a [`Passphrase`]. Panics if a text is not a valid passphrase.
pub fn to_passphrases<'a>(texts: impl IntoIterator<Item = &'a str>) -> Vec<Passphrase> {
    texts.into_iter().map(|text| Passphrase::new(text).unwrap()).collect()
}

/// Encrypts `plaintext` with [`KEY`], and returns the sealed file.
pub fn seal_plaintext(plaintext: &[u8]) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new(), &KEY).unwrap();
    writer.write_all(plaintext).unwrap();
    writer.finish().unwrap()
}

/// Reads the header of the sealed file in `source`, and returns a reader that decrypts the rest
/// with [`KEY`].
pub fn create_reader<R: Read>(mut source: R) -> Result<Reader<R>, Error> {
    let header = Header::read(&mut source)?;
    Reader::new(source, &header, &KEY)
}

/// Encodes `bytes` as armor. The bytes do not have to be a sealed file.
pub fn encode_armor(bytes: &[u8]) -> String {
    let mut writer = ArmorWriter::new(Vec::new()).unwrap();
    writer.write_all(bytes).unwrap();
    String::from_utf8(writer.finish().unwrap()).unwrap()
}

/// Decodes the armor in `text`, and returns its bytes without decrypting them.
pub fn decode_armor(text: impl Read) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    ArmorReader::new(text)?.read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// The outcome of a library call, without its details, so that tests can compare outcomes.
/// `Success` means success. Each other variant corresponds to the variant of [`Error`] with the
/// same name.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    Success,
    Invalid,
    WrongKey,
    Damaged,
    NotSealed,
    Unsupported,
}

/// Returns whether `result` is a success, or else which kind of error it is. Panics on an error
/// that has no [`Outcome`], such as an I/O error.
pub fn to_outcome<T>(result: Result<T, Error>) -> Outcome {
    match result.err() {
        None => Outcome::Success,
        Some(Error::Invalid { .. }) => Outcome::Invalid,
        Some(Error::WrongKey { .. }) => Outcome::WrongKey,
        Some(Error::Damaged { .. }) => Outcome::Damaged,
        Some(Error::NotSealed) => Outcome::NotSealed,
        Some(Error::Unsupported { .. }) => Outcome::Unsupported,
        Some(other_error) => panic!("{other_error}"),
    }
}

/// Returns where an [`Error::Damaged`] says that the damage is, as `[offset in the file, offset in
/// the plaintext, line of the armor]`. Panics on any other error.
pub fn get_damage_location(error: impl Into<Error>) -> [Option<usize>; 3] {
    match error.into() {
        Error::Damaged { file_offset, plaintext_offset, line, .. } => {
            [file_offset, plaintext_offset, line].map(|number| Some(number? as usize))
        }
        other_error => panic!("{other_error}"),
    }
}

/// Decrypts `file` with [`KEY`]. Returns the outcome, and the plaintext that the reader returned
/// before any error.
///
/// Asserts that `read_to_end`, `copy_to` and `verify` all agree, with each number of threads.
pub fn decrypt_with_all_methods(file: &[u8]) -> (Outcome, Vec<u8>) {
    let mut decrypted_bytes = Vec::new();
    let result =
        create_reader(file).and_then(|mut reader| Ok(reader.read_to_end(&mut decrypted_bytes)?));
    let expected = to_outcome(result);
    for thread_count in THREAD_COUNTS {
        let mut copied_bytes = Vec::new();
        let result = create_reader(file).and_then(|reader| {
            reader.copy_to(&mut copied_bytes, None, to_thread_count(thread_count))
        });
        assert_eq!(to_outcome(result), expected, "{thread_count} threads");
        assert!(copied_bytes == decrypted_bytes, "{thread_count} threads");

        let result =
            create_reader(file).and_then(|reader| reader.verify(to_thread_count(thread_count)));
        assert_eq!(to_outcome(result), expected, "{thread_count} threads");
    }
    (expected, decrypted_bytes)
}

/// A reader that returns its bytes in short or interrupted reads, as a pipe may.
pub struct ShortReader<'a> {
    bytes: Cursor<&'a [u8]>,
    /// The maximum size in bytes of each following read. A size of 0 interrupts that read.
    sizes: std::iter::Cycle<std::vec::IntoIter<usize>>,
}

/// Returns a reader of `bytes` whose reads return at most `sizes[0]` bytes, then at most `sizes[1]`
/// bytes, and so on in a cycle. A size of 0 makes that read fail with `ErrorKind::Interrupted`.
pub fn create_short_reader<'a>(bytes: &'a [u8], read_sizes: &[usize]) -> ShortReader<'a> {
    ShortReader { bytes: Cursor::new(bytes), sizes: Vec::from(read_sizes).into_iter().cycle() }
}

impl Read for ShortReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.sizes.next().unwrap() {
            0 => Err(io::ErrorKind::Interrupted.into()),
            size => (&mut self.bytes).take(size as u64).read(buffer),
        }
    }
}

/// A reader that fails the given number of reads with an I/O error, and then reports the end of its
/// input. Chain it between two other readers to put an error in the middle of a stream.
pub struct FailingReader(pub usize);

impl Read for FailingReader {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        if self.0 == 0 {
            return Ok(0);
        }
        self.0 -= 1;
        Err(io::Error::other("broken"))
    }
}
