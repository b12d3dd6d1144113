//! Decrypting a sealed file. The page first reads the header, to learn which keys it must ask the
//! user for, and then decrypts the rest.

use std::io::{self, BufWriter, Cursor, Read, Write};

use pi_otp::internal::{
    FileInMail, ForeignFile, IdentitySet, find_file_in_mail, find_hidden_character_warning,
    open_decoded_armor,
};
use pi_otp::{Body, Error, FileKeys, Header, Key, Passphrase, Pool, Reader};
use wasm_bindgen::prelude::*;

use crate::THREADS;
use crate::cost::check_argon2_cost;
use crate::error::{Field, PageError, PageErrorKind, Result, WithField};
use crate::identities::{find_key, read_identities};
use crate::key_file::KeyFile;
use crate::stream::{FILE_TYPE_PEEK_BYTES, Input, STEP_BYTES, Sink, Source};

/// The format version of a file that is sealed for recipients, and not with passphrases.
const RECIPIENTS_VERSION: u8 = 2;

/// What is needed to unlock a sealed file or a locked identity.
#[wasm_bindgen]
pub struct UnlockRequirements {
    /// The number of passphrases.
    pub passphrases: usize,
    /// Whether a pool file is needed.
    pub pool: bool,
}

/// A sealed file whose header has been read, and whose chunks are not yet decrypted.
#[wasm_bindgen(getter_with_clone)]
pub struct SealedFile {
    /// The attachment's file name, if the sealed file was attached to a saved mail under a name.
    #[wasm_bindgen(js_name = attachmentName)]
    pub attachment_name: Option<String>,
    header: Header,
    /// The chunks after the header, which are not yet read.
    body: Body<Box<dyn Read + Send>>,
    /// The user's secret keys, if the file is sealed for recipients.
    identities: IdentitySet<PageError>,
    /// Whether the sealed file was found inside a saved mail.
    is_from_mail: bool,
    /// The warning for a sealed file that may not be its mail's newest message.
    mail_warning: Option<&'static str>,
}

#[wasm_bindgen]
impl SealedFile {
    /// Reads the header of a sealed file. `source` may be a binary file, armor, or a saved mail
    /// that contains either of these.
    #[wasm_bindgen(constructor)]
    pub fn new(source: Source) -> Result<Self> {
        Self::from_input(Input::new(source))
    }

    /// Reads the header as [`Self::new`] does, from an `input` whose first bytes may have been
    /// examined.
    pub(crate) fn from_input(mut input: Input) -> Result<Self> {
        let len = input.len;
        let in_mail = find_file_in_mail(&mut input, len, Input::peek).with_field(Field::Source)?;
        let prefix = input.peek(FILE_TYPE_PEEK_BYTES).with_field(Field::Source)?;
        let foreign_type = ForeignFile::from_signature(prefix);
        let attachment_name = in_mail.as_ref().and_then(|file| file.name.clone());
        let mail_warning = in_mail.as_ref().and_then(|file| file.warning);
        let is_from_mail = in_mail.is_some();
        let open_result = match in_mail {
            Some(FileInMail { armor_error: Some(error), .. }) => Err(error.into()),
            Some(file) => {
                let reader: Box<dyn Read + Send> = Box::new(Cursor::new(file.bytes));
                if file.is_armor { open_decoded_armor(reader) } else { pi_otp::open(reader) }
            }
            None => pi_otp::open(input.into_reader()),
        };
        let (header, body) = open_result.map_err(|error| match error {
            Error::NotSealed => PageError::not_sealed(foreign_type),
            _ => PageError::new(Field::Source, error),
        })?;
        if header.version() != RECIPIENTS_VERSION {
            check_argon2_cost(&header, Field::Source)?;
        }
        let identities = IdentitySet::default();
        Ok(Self { attachment_name, header, body, identities, is_from_mail, mail_warning })
    }

    /// Returns whether the file is sealed for recipients, so that only an identity can open it.
    #[wasm_bindgen(getter, js_name = needsIdentity)]
    pub fn needs_identity(&self) -> bool {
        self.header.version() == RECIPIENTS_VERSION
    }

    /// Returns whether the file could be an identity file that is locked with a passphrase.
    pub(crate) fn may_be_identity_file(&self) -> bool {
        !self.needs_identity() && !self.is_from_mail
    }

    /// Reads the user's secret keys, and keeps them for [`Self::unlock`].
    ///
    /// If an identity has to be unlocked, [`Self::get_requirements`] afterwards returns what that
    /// needs.
    #[wasm_bindgen(js_name = setIdentities)]
    pub fn set_identities(&mut self, key_files: Vec<KeyFile>) -> Result<()> {
        self.identities = read_identities(&key_files, &self.header)?;
        Ok(())
    }

    /// Returns what the user must give to open the file, besides identities. For a file that is
    /// sealed for recipients, there is one requirement for each locked identity, and any one may be
    /// enough.
    #[wasm_bindgen(js_name = getRequirements)]
    pub fn get_requirements(&self) -> Vec<UnlockRequirements> {
        if !self.needs_identity() {
            return vec![UnlockRequirements {
                passphrases: self.header.rounds(),
                pool: self.header.needs_pool_file(),
            }];
        }
        let locked_keys = self.identities.locked();
        locked_keys
            .map(|key| UnlockRequirements {
                passphrases: key.rounds(),
                pool: key.needs_pool_file(),
            })
            .collect()
    }

    /// Derives the file's keys, and returns the decryption that writes its plaintext to `sink`.
    /// `pool_file` is the start of the pool file, or `None` for the digits of pi.
    pub fn unlock(
        mut self,
        passphrases: Vec<String>,
        pool_file: Option<Vec<u8>>,
        sink: Sink,
    ) -> Result<Decryption> {
        let pool =
            pool_file.as_deref().map_or(Ok(Pool::pi()), Pool::read).with_field(Field::Pool)?;
        let keys = self.derive_file_keys(&passphrases, &pool).map_err(|error| match passphrases
            .iter()
            .find_map(|text| find_hidden_character_warning(text))
        {
            Some(warning) if error.kind == PageErrorKind::WrongKey => error.append_details(warning),
            _ => error,
        })?;
        let mut warnings = self.identities.describe_unusable_keys().to_vec();
        warnings.extend(self.mail_warning.map(String::from));
        Ok(Decryption {
            warnings,
            plaintext: Reader::with_keys(self.body, keys),
            sink: sink.into_buffered(),
        })
    }

    /// Derives the keys that decrypt the file's chunks. `typed_passphrases` and `pool` belong to
    /// the file itself, or to a locked identity if the file is sealed for recipients.
    fn derive_file_keys(&mut self, typed_passphrases: &[String], pool: &Pool) -> Result<FileKeys> {
        let passphrases = typed_passphrases
            .iter()
            .map(|text| Passphrase::new(text).with_field(Field::Passphrase))
            .collect::<Result<Vec<_>>>()?;
        if self.needs_identity() {
            let key = find_key(&mut self.identities, &self.header, typed_passphrases, pool)?;
            return key.unlock(&self.header).with_field(Field::Source);
        }
        let wrong_key_field =
            if self.header.needs_pool_file() { Field::Pool } else { Field::Passphrase };
        let key = Key::for_header(&self.header, &passphrases, pool, THREADS);
        key.and_then(|key| key.unlock(&self.header)).with_field(wrong_key_field)
    }
}

/// The decryption of one sealed file, which is done step by step.
#[wasm_bindgen(getter_with_clone)]
pub struct Decryption {
    /// Warnings for the user about a saved mail, and about secret keys that cannot be used.
    pub warnings: Vec<String>,
    plaintext: Reader<Body<Box<dyn Read + Send>>>,
    sink: BufWriter<Sink>,
}

#[wasm_bindgen]
impl Decryption {
    /// Decrypts the next part of the file. Returns whether another step is needed. After an error,
    /// the caller must discard all that was written to the sink.
    #[wasm_bindgen(js_name = runStep)]
    pub fn run_step(&mut self) -> Result<bool> {
        let mut step_reader = self.plaintext.by_ref().take(STEP_BYTES);
        let len = io::copy(&mut step_reader, &mut self.sink).with_field(Field::Source)?;
        self.sink.flush().with_field(Field::Source)?;
        Ok(len == STEP_BYTES)
    }
}
