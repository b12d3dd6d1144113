//! The hint that the program gives for each cause that the library reports as data.

use pi_otp::internal::{
    ArmorDamageCause, ForeignFile, KnownFileType, LineErrorKind, ParseErrorKind, UnusableKind,
    Weakness,
};

/// The hint for armor that is damaged for no known reason.
pub const COPY_ARMOR_AGAIN_HINT: &str =
    "copy all of it again, with nothing added to its lines, or ask for it as a file";

/// The hint for a mail or a document that has to be opened with another program.
const OPEN_IN_OTHER_PROGRAM_HINT: &str =
    "open it, and copy the armor or save the attachment from there";

/// Returns the hint for a damaged header or chunk. `command` is the subcommand whose `--salvage`
/// suits the file. In armor, such damage usually means that a line was lost.
pub fn get_damaged_data_hint(command: &str, is_armor: bool) -> String {
    let copy_again = "if the armor has lost a line, it needs copying again; otherwise ";
    let first_step = if is_armor { copy_again } else { "" };
    format!("{first_step}'pi-otp {command} --salvage' saves all that it can")
}

/// Returns the hint for damage to the text of armor, which salvage cannot repair. `cause` is `None`
/// if it is unknown.
pub fn get_damaged_armor_hint(cause: Option<ArmorDamageCause>) -> &'static str {
    match cause {
        Some(ArmorDamageCause::Backslashes) => {
            "take the text out first, as with 'jq -r .KEY FILE', or save it as plain text"
        }
        Some(ArmorDamageCause::Html) => "open it in a browser or a mail program, and copy the text",
        Some(ArmorDamageCause::QuotedPrintable) => "open it in a mail program, and copy the text",
        Some(ArmorDamageCause::MergeConflict) => {
            "decrypt each version, merge the texts and encrypt the result; see 'Merge two edits' \
             in docs/recipes.md"
        }
        None => COPY_ARMOR_AGAIN_HINT,
    }
}

/// Returns the hint for an input that is not a pi-otp file. `kind` is `None` if it is unknown.
pub fn get_foreign_file_hint(kind: Option<ForeignFile>) -> Option<&'static str> {
    let Some(kind) = kind else {
        return Some(
            "armor needs its BEGIN line, unchanged, after at most 64 KiB of other text; if this is \
             --raw output, use 'pi-otp decrypt --raw' with the --offset that encrypted it",
        );
    };
    Some(match kind {
        ForeignFile::Empty => return None,
        ForeignFile::Age => "try 'age -d'",
        ForeignFile::OpenPgp => "try 'gpg -d'",
        ForeignFile::OpenSsl => "try 'openssl enc -d', with the cipher that made it",
        ForeignFile::Scrypt => "try 'scrypt dec'",
        ForeignFile::ConvertedAsText => {
            "copy the original again in binary mode, or ask the sender to encrypt with -a"
        }
        ForeignFile::ConvertedByPowerShell => "encrypt it again with -o FILE, or with -a",
        ForeignFile::ZeroedHeader => {
            "nothing can be decrypted without the header; look for another copy, or par2 files"
        }
        ForeignFile::AppleDouble => "use the file that has the same name without the ._ in front",
        ForeignFile::OutlookOrWord | ForeignFile::PdfOrRtf | ForeignFile::Mail => {
            OPEN_IN_OTHER_PROGRAM_HINT
        }
        ForeignFile::Other(_) => "it may be decrypted already; check that you named the right file",
        ForeignFile::Compressed => "take the sealed file or the armor out of it first",
    })
}

/// Returns the hint for a key file or a mail that was rejected for `cause`, if there is a next
/// step.
pub fn get_parse_error_hint(cause: ParseErrorKind) -> Option<&'static str> {
    Some(match cause {
        ParseErrorKind::InvalidLine(kind) => return get_invalid_line_hint(kind),
        ParseErrorKind::DamagedKey => "find an intact copy of the key",
        ParseErrorKind::IdentityEncryptedToRecipients => {
            "-i takes the secret key, which may be locked with a passphrase"
        }
        ParseErrorKind::IdentityLockedTwice => "decrypt it, and name the result with -i",
        ParseErrorKind::TruncatedMail => "save the whole mail again, or copy the quoted armor",
        ParseErrorKind::PublicKeyAsIdentity => {
            "name the secret key's file; for SSH that is the file without .pub; a public key takes -R"
        }
        ParseErrorKind::SecretKeyAsRecipient => {
            "'pi-otp keygen --public FILE' prints the public key of an identity"
        }
        ParseErrorKind::SeveralFilesInMail => "save the one that you want as a file of its own",
        ParseErrorKind::AttachmentWithoutHeader => {
            "ask the sender to attach it again, or to encrypt with -a"
        }
        ParseErrorKind::TextAfterSealedIdentity => {
            "keep that key in a file of its own, and repeat -i"
        }
        ParseErrorKind::UnreadableMail => OPEN_IN_OTHER_PROGRAM_HINT,
        ParseErrorKind::TooManyRecipients => return None,
        ParseErrorKind::NoUsableIdentity(kind) | ParseErrorKind::UnusableKey(kind) => {
            get_unusable_key_hint(kind)
        }
    })
}

/// Returns the hint for a bad line of a key file with this `kind` of error, if there is a next
/// step.
fn get_invalid_line_hint(kind: LineErrorKind) -> Option<&'static str> {
    Some(match kind {
        LineErrorKind::Base64File => "decode it first, as with 'base64 -d'",
        LineErrorKind::EscapedLineEnds => r#"restore them, as with printf '%b\n' "$KEY""#,
        LineErrorKind::HostName => {
            "to let that host's key decrypt, remove the name, as with cut -d ' ' -f 2-"
        }
        LineErrorKind::LostLineEnds => {
            r#"store the key with its line ends, and put quotes around a variable: echo "$KEY""#
        }
        LineErrorKind::PemPublicKey => {
            "'pi-otp keygen --public FILE' prints the right form from the secret key"
        }
        LineErrorKind::PuttyPublicKey => "'ssh-keygen -i -f' converts it",
        _ => return None,
    })
}

/// Returns the hint for a secret key of this `kind`, which is valid, but that pi-otp cannot use.
pub fn get_unusable_key_hint(kind: UnusableKind) -> &'static str {
    match kind {
        UnusableKind::AgeEncryptedFile => "open it with 'age -d'",
        UnusableKind::LockedPkcs8 => {
            "unlock it in a pipe: openssl pkey -in KEY | pi-otp decrypt -i - FILE"
        }
        UnusableKind::OtherCipher => "'ssh-keygen -p -Z aes256-ctr -f KEY' changes the cipher",
        UnusableKind::Putty | UnusableKind::Ssh2 => "PuTTYgen can export it for OpenSSH",
        UnusableKind::AgePlugin | UnusableKind::OpenPgp | UnusableKind::OtherType => {
            "the keys that work are Ed25519 keys, and those from 'pi-otp keygen' and age-keygen"
        }
    }
}

/// Returns the hint for `file`, a key file or a document that was given as a passphrase file.
pub fn get_known_file_hint(file: KnownFileType) -> &'static str {
    match file {
        KnownFileType::Markup => "this is RTF or other markup; save the passphrase as plain text",
        KnownFileType::Key => {
            "this is a key file; use -i with a secret key to decrypt, or -R with a public key to \
             encrypt"
        }
    }
}

/// Returns the hint for a new passphrase that is easy to guess because of `weakness`.
pub fn get_weakness_hint(weakness: Weakness) -> &'static str {
    match weakness {
        Weakness::Short => "'pi-otp phrase random' makes a strong one",
        Weakness::KnownFirstLine(file) => get_known_file_hint(file),
        Weakness::EmptyInputDigest => "the command before the hash program has probably failed",
        Weakness::PublicKey => "to encrypt to a public key, use -R FILE",
    }
}
