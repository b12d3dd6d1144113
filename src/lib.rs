//! Encryption with a pad made from the hex digits of pi.
//!
//! A pad that comes from a passphrase is a stream cipher, not a true one-time pad. So a *sealed*
//! file puts AES-256-GCM over it, under a key from Argon2id, and is as strong as its passphrases.
//!
//! | to do this | use |
//! |---|---|
//! | encrypt with a passphrase | [`encrypt`], [`encrypt_stream`] |
//! | decrypt with a passphrase | [`decrypt`], [`decrypt_stream`] |
//! | encrypt to public keys | [`encrypt_for_recipients`] |
//! | decrypt with a secret key | [`decrypt_with_identities`] |
//! | choose the cost, rounds or threads, or write many files | [`Key::generate`], then [`Writer`] |
//! | read a part of a file, or look at it first | [`open`], [`Key::for_header`], then [`Reader`] |
//! | stream with public keys | [`Key::for_recipients`], [`Key::for_identities`] |
//! | send a sealed file as text | [`ArmorWriter`], [`ArmorReader`] |
//! | get the raw, unauthenticated pad | [`Pad`] |
//! | replace pi with other digits | [`Pool`] |
//!
//! ```
//! let sealed = pi_otp::encrypt(b"meet at noon", "be firs a husbandman")?;
//! assert_eq!(pi_otp::decrypt(&sealed, "be firs a husbandman")?, b"meet at noon");
//! # Ok::<(), pi_otp::Error>(())
//! ```
//!
//! With public keys, encrypting needs no secret. [`Error::WrongKey`] means that the file's header
//! is intact and another key may open it. [`Error::Damaged`] means that the file was changed or
//! truncated:
//!
//! ```
//! use pi_otp::{Error, Identity, KeyKind, Recipient, decrypt_with_identities};
//!
//! let identities = [Identity::generate(KeyKind::MlKem768X25519)?];
//! let recipient: Recipient = identities[0].recipient().to_string().parse()?;
//! let sealed = pi_otp::encrypt_for_recipients(b"meet at noon", &[recipient])?;
//! assert_eq!(decrypt_with_identities(&sealed, &identities)?, b"meet at noon");
//!
//! let other_keys = [Identity::generate(KeyKind::MlKem768X25519)?];
//! assert!(matches!(decrypt_with_identities(&sealed, &other_keys), Err(Error::WrongKey { .. })));
//! let truncated = &sealed[..sealed.len() - 1];
//! assert!(matches!(decrypt_with_identities(truncated, &identities), Err(Error::Damaged { .. })));
//! # Ok::<(), Error>(())
//! ```
//!
//! A [`Writer`] encrypts step by step. **Always call [`Writer::finish`].** A writer that is only
//! dropped loses up to 16 KiB and writes no last chunk, so reading the file gives
//! [`Error::Damaged`].
//!
//! ```
//! use std::io::{Read, Write};
//! use pi_otp::{Cost, Key, Passphrase, Pool, Reader, Writer};
//!
//! let passphrases = [Passphrase::new("be firs a husbandman")?];
//! let threads = std::thread::available_parallelism()?;
//!
//! let key = Key::generate(&passphrases, &Pool::pi(), Cost::default(), threads)?;
//! let mut writer = Writer::new(Vec::new(), &key)?;
//! writer.write_all(b"meet at noon")?;
//! let sealed = writer.finish()?;
//!
//! let (header, body) = pi_otp::open(sealed.as_slice())?;
//! let key = Key::for_header(&header, &passphrases, &Pool::pi(), threads)?;
//! let mut text = String::new();
//! Reader::new(body, &header, &key)?.read_to_string(&mut text)?;
//! assert_eq!(text, "meet at noon");
//! # Ok::<(), pi_otp::Error>(())
//! ```
//!
//! The library never prints, prompts or exits. Turn off the default feature `cli` to build it
//! without the program's dependencies.

mod aead;
#[cfg(target_arch = "x86_64")]
mod cpu;
#[cfg(feature = "internal")]
mod email;
mod error;
#[cfg(feature = "internal")]
mod executor;
#[cfg(feature = "internal")]
mod file_type;
mod format;
mod key;
#[cfg(feature = "internal")]
mod key_file;
#[cfg(feature = "internal")]
mod manifest;
mod pad;
mod parallel;
#[cfg(feature = "internal")]
mod parse_error;
mod passphrase;
#[cfg(feature = "internal")]
mod passphrase_check;
mod pi;
mod pool;
#[cfg(feature = "internal")]
mod random_passphrase;
mod sealed;
mod secret;
mod simple;
#[cfg(feature = "internal")]
mod tar;
#[cfg(test)]
mod tests;
mod text;

pub use error::Error;
pub use format::armor::{ArmorReader, ArmorWriter};
pub use format::header::{Header, v1::Cost, v2::KeyKind};
pub use format::stream::{chunks::FileKeys, reader::Reader, writer::Writer};
pub use key::{Key, identity::Identity, recipient::Recipient};
pub use pad::Pad;
pub use passphrase::Passphrase;
pub use pool::Pool;
pub use sealed::{Body, open};
pub use simple::{
    decrypt, decrypt_stream, decrypt_with_identities, encrypt, encrypt_for_recipients,
    encrypt_stream,
};

/// What the `pi-otp` program and the web page need beyond the API. Any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::error::ArmorDamageCause;
    #[cfg(feature = "internal")]
    pub use crate::format::armor::{ArmorError, MAGIC_IN_BASE64};
    pub use crate::format::header::repair::{MAX_REPAIRABLE_HEADER_LEN, repair_header};
    pub use crate::format::salvage::reader::SalvageReader;
    pub use crate::format::salvage::scanner::{Damage, salvage, scan_for_damage};
    pub use crate::format::stream::chunks::PIECE_LEN;
    pub use crate::format::stream::reseal::{peek_piece, reseal};
    pub use crate::pad::{explain_block, plain::Round};
    pub use crate::parallel::with_thread_pool;
    pub use crate::pi::PI;
    pub use crate::pool::read_pool_file;
    pub use crate::sealed::{FileSalt, get_file_salt, open_decoded_armor, start_sealed_file};
    pub use crate::secret::run_and_wipe_stack;
    #[cfg(all(feature = "internal", not(target_family = "wasm")))]
    pub use crate::tar::compression::writer::CompressingEncoder;
    #[cfg(feature = "internal")]
    pub use crate::tar::{
        Attributes, ExtendedAttributes, Extent, Member, MemberKind, TAR_BLOCK_LEN, Timestamp,
        acl::Acl,
        compression::{
            decoder::DecodeError,
            source::{DecompressingSource, ReadOptions},
        },
        encoder::{MemberSource, TarEncoder},
        error::{Compression, TarError},
        is_archive_from_pack,
        path_index::{
            NodeId, PathIndex, ROOT_NODE, join_path, split_first_component, split_last_component,
        },
        placement::{LOST_AND_FOUND, NodeKind, PathConflict, Placement, Relocation},
        reader::MemberReader,
        search::{Confidence, MemberSearch, SearchEvent},
        source::{IntactSource, TarSource},
        sparse::{SparseWrite, collect_extents},
    };
    #[cfg(feature = "internal")]
    pub use crate::{
        email::{FileInMail, find_file_in_mail},
        executor::{Executor, join_tasks, lock_mutex, map_in_parallel},
        file_type::{
            foreign::{APPLE_DOUBLE_MAGIC, ForeignFile},
            saved_mail::MAX_MAIL_HEADER_BYTES,
            sealed::{SIGNATURE_BYTES, has_sealed_magic, is_probably_sealed},
        },
        key_file::{
            entries::{KEY_FILE_STARTS_IN_BASE64, KeyEntry, MAX_KEY_FILE_BYTES, find_key_entries},
            identity_file::{find_leading_identities, parse_identity_file},
            identity_set::{IdentitySet, KeySearchError, LockedEntry, prefix_file_name},
            recipient_set::RecipientSet,
            secret_keys::{LockedIdentity, SecretKeys},
        },
        manifest::{
            Batch, Change, DIRECTORY_SUFFIX, Entry, EntryName, FILE_SUFFIX, LINK_SUFFIX, Manifest,
            Role, Run, VersionId,
            encoding::{Authenticator, MANIFEST_MAGIC, Tag, UnverifiedManifest, is_valid_key},
            split_key,
        },
        parse_error::{LineErrorKind, ParseError, ParseErrorKind, UnusableKey, UnusableKind},
        passphrase_check::{
            KnownFileType, Weakness, find_hidden_character_warning, is_hidden_character,
        },
        random_passphrase::{BITS_PER_WORD, DEFAULT_WORDS, generate_passphrase},
    };
}
