//! Encrypts or decrypts in one call, with one passphrase or with public keys. It uses pi as the
//! pool, the default cost and all processor cores.

use std::io::{Read, Write};

use crate::parallel::get_available_threads;
use crate::{
    Cost, Error, Header, Identity, Key, Passphrase, Pool, Reader, Recipient, Writer, open,
};

/// Encrypts `plaintext` with `passphrase` as `pi-otp encrypt` does, and returns the sealed file.
///
/// # Errors
/// As for [`encrypt_stream`].
pub fn encrypt(plaintext: &[u8], passphrase: &str) -> Result<Vec<u8>, Error> {
    let mut sealed_bytes = Vec::new();
    encrypt_stream(plaintext, &mut sealed_bytes, passphrase)?;
    Ok(sealed_bytes)
}

/// Decrypts a sealed file, binary or armor, and returns the whole plaintext. After an error, no
/// part of the plaintext is returned.
///
/// # Errors
/// As for [`decrypt_stream`].
pub fn decrypt(sealed_bytes: &[u8], passphrase: &str) -> Result<Vec<u8>, Error> {
    let mut plaintext = Vec::new();
    decrypt_stream(sealed_bytes, &mut plaintext, passphrase)?;
    Ok(plaintext)
}

/// Encrypts `plaintext` so that the identity of any one of `recipients` opens it, and returns the
/// sealed file. Such a file does not prove who wrote it.
///
/// # Errors
/// As for [`Key::for_recipients`].
pub fn encrypt_for_recipients(
    plaintext: &[u8],
    recipients: &[Recipient],
) -> Result<Vec<u8>, Error> {
    let mut sealed_bytes = Vec::new();
    seal_stream(plaintext, &mut sealed_bytes, &Key::for_recipients(recipients)?)?;
    Ok(sealed_bytes)
}

/// Decrypts a sealed file, binary or armor, with any one of `identities`, and returns the whole
/// plaintext. After an error, no part of the plaintext is returned.
///
/// # Errors
/// Any [`Error`]. It is [`Error::WrongKey`] if no identity is a recipient, or if the file needs a
/// passphrase.
pub fn decrypt_with_identities(
    sealed_bytes: &[u8],
    identities: &[Identity],
) -> Result<Vec<u8>, Error> {
    let mut plaintext = Vec::new();
    open_stream(sealed_bytes, &mut plaintext, |header| Key::for_identities(header, identities))?;
    Ok(plaintext)
}

/// Encrypts all of `source` into `sink`, flushes `sink`, and returns the length of the plaintext.
///
/// Each call runs Argon2, which is slow. To encrypt many files, create one [`Key`] and reuse it.
///
/// # Errors
/// [`Error::Invalid`] if `passphrase` is not a valid [`Passphrase`], or [`Error::Io`].
pub fn encrypt_stream(
    source: impl Read + Send,
    sink: impl Write + Send,
    passphrase: &str,
) -> Result<u64, Error> {
    let threads = get_available_threads();
    let key =
        Key::generate(&[Passphrase::new(passphrase)?], &Pool::pi(), Cost::default(), threads)?;
    seal_stream(source, sink, &key)
}

/// Decrypts a sealed file, binary or armor, into `sink`, flushes `sink`, and returns the length of
/// the plaintext.
///
/// The file's header decides how much memory Argon2 uses, up to 4 GiB. To check that amount first,
/// use [`open`].
///
/// # Errors
/// Any [`Error`]. After [`Error::Damaged`], `sink` has received the plaintext of the chunks before
/// the damage.
pub fn decrypt_stream(
    source: impl Read + Send,
    sink: impl Write + Send,
    passphrase: &str,
) -> Result<u64, Error> {
    open_stream(source, sink, |header| {
        Key::for_header(
            header,
            &[Passphrase::new(passphrase)?],
            &Pool::pi(),
            get_available_threads(),
        )
    })
}

/// Encrypts all of `source` into `sink` with `key`, and returns the length of the plaintext.
fn seal_stream(source: impl Read + Send, sink: impl Write + Send, key: &Key) -> Result<u64, Error> {
    let mut writer = Writer::new(sink, key)?;
    let len = writer.copy_from(source, get_available_threads())?;
    writer.finish().map(|_| len)
}

/// Decrypts `source` into `sink` with the key that `derive_key` returns for its header, and returns
/// the length of the plaintext.
fn open_stream(
    source: impl Read + Send,
    mut sink: impl Write + Send,
    derive_key: impl FnOnce(&Header) -> Result<Key, Error>,
) -> Result<u64, Error> {
    let (header, body) = open(source)?;
    let reader = Reader::new(body, &header, &derive_key(&header)?)?;
    let len = reader.copy_to(&mut sink, None, get_available_threads())?;
    sink.flush()?;
    Ok(len)
}
