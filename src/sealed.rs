//! Starting to write or read a sealed file. This joins the header, the key and the stream of
//! chunks.

use std::io::{self, Read, Seek, SeekFrom, Write};

use crate::{ArmorReader, Error, Header, Key, Reader, Writer, secret};

/// The random bytes in a header that give a file its own keys. They are not secret, and no two
/// files have the same salt.
pub type FileSalt = [u8; 24];

impl<W: Write> Writer<W> {
    /// Starts a new sealed file by writing its header, with a random salt, to `sink`.
    ///
    /// # Errors
    /// [`Error::Io`] if the sink fails or the system has no randomness.
    pub fn new(sink: W, key: &Key) -> Result<Self, Error> {
        Self::with_salt(sink, key, secret::generate_random_bytes()?)
    }

    /// Starts a new sealed file with the given salt. A salt must never be used twice with one key.
    pub(crate) fn with_salt(mut sink: W, key: &Key, file_salt: FileSalt) -> Result<Self, Error> {
        let (header, keys) = key.derive_file_keys(file_salt);
        sink.write_all(&header.to_bytes())?;
        Ok(Self::with_keys(sink, keys))
    }
}

/// Starts a new sealed file as [`Writer::new`] does, and also returns the file's salt.
pub fn start_sealed_file<W: Write>(sink: W, key: &Key) -> Result<(Writer<W>, FileSalt), Error> {
    let salt = secret::generate_random_bytes()?;
    Ok((Writer::with_salt(sink, key, salt)?, salt))
}

/// Returns the salt of the file that has this header.
pub fn get_file_salt(header: &Header) -> FileSalt {
    header.file_salt
}

impl<R: Read> Reader<R> {
    /// Starts to decrypt the chunks in `source`, from which `header` has just been read.
    ///
    /// # Errors
    /// The errors of [`Key::unlock`], such as [`Error::WrongKey`].
    pub fn new(source: R, header: &Header, key: &Key) -> Result<Self, Error> {
        Ok(Self::with_keys(source, key.unlock(header)?))
    }
}

/// Reads the header of a sealed file, binary or armor. Returns the header, and the rest of the file
/// for a [`Reader`].
///
/// # Errors
/// [`Error::NotSealed`], [`Error::Unsupported`], [`Error::Damaged`] or [`Error::Io`].
pub fn open<R: Read>(mut source: R) -> Result<(Header, Body<R>), Error> {
    let mut prefix = Vec::new();
    match Header::read_into(&mut prefix, &mut source) {
        Err(Error::NotSealed) => {}
        header => return Ok((header?, Body(BodyFormat::Binary(source)))),
    }
    let mut armor_reader = ArmorReader::with_start(prefix, source)?;
    Ok((read_header_in_armor(&mut armor_reader)?, Body(BodyFormat::Armor(armor_reader.into()))))
}

/// Reads the header of a sealed file whose armor the caller has decoded already. The [`Body`] still
/// reports that the file is armor.
pub fn open_decoded_armor<R: Read>(mut decoded_source: R) -> Result<(Header, Body<R>), Error> {
    Ok((read_header_in_armor(&mut decoded_source)?, Body(BodyFormat::DecodedArmor(decoded_source))))
}

/// Reads a header from decoded armor. Armor with anything else in it counts as damaged.
fn read_header_in_armor(decoded_source: &mut impl Read) -> Result<Header, Error> {
    match Header::read(decoded_source) {
        Err(Error::NotSealed) => {
            Err(Error::damaged_header("the armor does not begin with a header, at byte 0"))
        }
        header => header,
    }
}

/// The bytes after the header of a file that [`open`] has opened: its chunks, with any armor
/// decoded.
///
/// A body can seek if the file is binary and the source can seek. It uses the source's positions.
#[derive(Debug)]
pub struct Body<R>(BodyFormat<R>);

/// The form in which a [`Body`] gets its chunks.
#[derive(Debug)]
enum BodyFormat<R> {
    /// The file is binary, and the source gives its chunks directly.
    Binary(R),
    /// The file is armor, which is decoded as it is read.
    Armor(Box<ArmorReader<R>>),
    /// The file was armor, but the source gives the decoded bytes.
    DecodedArmor(R),
}

impl<R: Read> Body<R> {
    /// Returns whether the file is armor.
    pub fn is_armor(&self) -> bool {
        !matches!(self.0, BodyFormat::Binary(_))
    }

    /// Returns whether there is text around the armor, or bytes in it that do not decode. Writing
    /// the file again would lose those. The answer is final only after the whole body has been
    /// read.
    pub fn has_other_text(&self) -> bool {
        matches!(&self.0, BodyFormat::Armor(armor) if armor.has_other_text())
    }
}

impl<R: Read> Read for Body<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match &mut self.0 {
            BodyFormat::Binary(source) | BodyFormat::DecodedArmor(source) => source.read(buffer),
            BodyFormat::Armor(armor_reader) => armor_reader.read(buffer),
        }
    }
}

impl<R: Seek> Seek for Body<R> {
    fn seek(&mut self, seek_from: SeekFrom) -> io::Result<u64> {
        match &mut self.0 {
            BodyFormat::Binary(source) => source.seek(seek_from),
            BodyFormat::Armor(_) | BodyFormat::DecodedArmor(_) => {
                Err(io::Error::new(io::ErrorKind::NotSeekable, "armor cannot seek"))
            }
        }
    }
}
