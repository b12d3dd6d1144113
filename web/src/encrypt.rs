//! Encrypting a file or a message, with a passphrase or for recipients.

use std::io::{BufWriter, Read};

use pi_otp::internal::{
    self, DEFAULT_WORDS, Weakness, find_hidden_character_warning, has_sealed_magic,
};
use pi_otp::{ArmorWriter, Cost, Key, Passphrase, Pool, Writer};
use wasm_bindgen::prelude::*;

use crate::THREADS;
use crate::error::{Field, PageError, PageErrorKind, Result, WithField};
use crate::key_file::KeyFile;
use crate::recipients::read_recipients;
use crate::stream::{FILE_TYPE_PEEK_BYTES, Input, STEP_BYTES, Sink, Source};

/// Returns a new passphrase of random words, with the default number of words.
#[wasm_bindgen(js_name = generatePassphrase)]
pub fn generate_passphrase() -> Result<String> {
    internal::generate_passphrase(DEFAULT_WORDS).with_field(Field::Passphrase)
}

/// The key for a new sealed file.
#[wasm_bindgen(getter_with_clone)]
pub struct NewKey {
    key: Key,
    /// The number of different recipients, which is 0 if the key comes from a passphrase.
    #[wasm_bindgen(js_name = recipientCount)]
    pub recipient_count: usize,
    /// Warnings for the user about the passphrase or the recipients.
    pub warnings: Vec<String>,
}

#[wasm_bindgen]
impl NewKey {
    /// Derives a key from `passphrase`, at the default Argon2 cost. Fails if the passphrase is
    /// known to others, as a public key is.
    #[wasm_bindgen(js_name = fromPassphrase)]
    pub fn from_passphrase(passphrase: &str) -> Result<Self> {
        let weakness = Weakness::from_passphrase(passphrase);
        if let Some(weakness) = weakness.filter(|weakness| weakness.is_publicly_known()) {
            return Err(PageError::from_kind(
                PageErrorKind::PublicPassphrase,
                Field::Passphrase,
                weakness.to_string(),
            ));
        }
        let key = Passphrase::new(passphrase)
            .and_then(|valid_passphrase| {
                Key::generate(&[valid_passphrase], &Pool::pi(), Cost::default(), THREADS)
            })
            .with_field(Field::Passphrase)?;
        let mut warnings: Vec<String> = weakness.iter().map(ToString::to_string).collect();
        warnings.extend(find_hidden_character_warning(passphrase).map(Into::into));
        Ok(Self { key, recipient_count: 0, warnings })
    }

    /// Creates a random key for the public keys in all of `key_files`.
    #[wasm_bindgen(js_name = forRecipients)]
    pub fn for_recipients(key_files: Vec<KeyFile>) -> Result<Self> {
        let (recipients, warnings) = read_recipients(&key_files)?;
        let key = Key::for_recipients(&recipients).with_field(Field::Recipients)?;
        Ok(Self { key, recipient_count: recipients.len(), warnings })
    }
}

/// The writer of a sealed file, in one of the file's two forms.
enum SealedWriter {
    Binary(Writer<BufWriter<Sink>>),
    Armor(Writer<ArmorWriter<BufWriter<Sink>>>),
}

/// The encryption of one file or message, which is done step by step.
#[wasm_bindgen]
pub struct Encryption {
    /// Whether the plaintext is itself a sealed file.
    #[wasm_bindgen(js_name = isSealedAlready)]
    pub is_sealed_already: bool,
    plaintext: Box<dyn Read + Send>,
    writer: SealedWriter,
}

#[wasm_bindgen]
impl Encryption {
    /// Starts to encrypt `source` with `key`. The sealed file goes to `sink`, as armor if
    /// `use_armor` is true.
    #[wasm_bindgen(constructor)]
    pub fn new(source: Source, sink: Sink, use_armor: bool, key: &NewKey) -> Result<Self> {
        let mut input = Input::new(source);
        let prefix = input.peek(FILE_TYPE_PEEK_BYTES).with_field(Field::Source)?;
        let is_sealed_already = has_sealed_magic(prefix);
        let writer = if use_armor {
            let armor_writer = ArmorWriter::new(sink.into_buffered());
            armor_writer
                .and_then(|armor_writer| Writer::new(armor_writer, &key.key))
                .map(SealedWriter::Armor)
        } else {
            Writer::new(sink.into_buffered(), &key.key).map(SealedWriter::Binary)
        };
        let writer = writer.with_field(Field::Source)?;
        Ok(Self { is_sealed_already, plaintext: input.into_reader(), writer })
    }

    /// Encrypts the next part of the plaintext. Returns whether another step is needed.
    #[wasm_bindgen(js_name = runStep)]
    pub fn run_step(&mut self) -> Result<bool> {
        let step_reader = self.plaintext.by_ref().take(STEP_BYTES);
        let copy_result = match &mut self.writer {
            SealedWriter::Binary(writer) => writer.copy_from(step_reader, THREADS),
            SealedWriter::Armor(writer) => writer.copy_from(step_reader, THREADS),
        };
        Ok(copy_result.with_field(Field::Source)? == STEP_BYTES)
    }

    /// Writes the end of the sealed file. The caller must have done all steps.
    pub fn finish(self) -> Result<()> {
        let flushed_sink = match self.writer {
            SealedWriter::Binary(writer) => writer.finish(),
            SealedWriter::Armor(writer) => writer.finish().and_then(ArmorWriter::finish),
        };
        flushed_sink.map(drop).with_field(Field::Source)
    }
}
