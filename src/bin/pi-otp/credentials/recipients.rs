//! Reading the recipients (public keys) that `--recipient` and `-R` give.

use std::io::Read;
use std::path::Path;

use pi_otp::internal::{KeyEntry, RecipientSet, find_key_entries};
use pi_otp::{Header, KeyKind, Recipient};

use super::files::KeyFiles;
use crate::args::RecipientArgs;
use crate::os::file::open_regular_file;
use crate::report::{CliError, Reporter, Result, WithPath, contains_secret_key};

/// Returns the recipients of all `--recipient` flags in `args` and then of all `-R` files, which
/// are opened through `files`, in order and without duplicates. The list is empty only if neither
/// flag is given.
pub fn read_recipients(args: &RecipientArgs, files: &mut KeyFiles) -> Result<RecipientSet> {
    let mut recipient_set = RecipientSet::default();
    for key in &args.recipient {
        if let Err(error) = add_recipients(
            &mut recipient_set,
            key.as_encoded_bytes(),
            false,
            "--recipient",
            &files.reporter,
        ) {
            let hint = Path::new(key).is_file().then_some("for a file of keys, use -R FILE");
            return Err(error.with_optional_hint(hint));
        }
    }
    for path in &args.recipients_file {
        if !path.exists() && is_public_key(path) {
            let error = CliError::from_request_message("-R takes a file, and this is a key");
            return Err(error.with_hint("use --recipient KEY"));
        }
        if !path.exists() && contains_secret_key(path) {
            return Err(CliError::from_request_message(
                "-R takes a file of public keys, and this is a secret key",
            ));
        }
        let (name, bytes) = files.read_key_file(path, "a recipients file")?;
        add_recipients(&mut recipient_set, &bytes, true, &name, &files.reporter)?;
    }
    warn_of_mixed_kinds(&recipient_set, &files.reporter);
    Ok(recipient_set)
}

/// Adds `own_recipients`, the public keys of the run's identities, to `recipient_set`.
pub fn add_own_recipients(
    recipient_set: &mut RecipientSet,
    own_recipients: Vec<Recipient>,
    reporter: &Reporter,
) -> Result<()> {
    own_recipients.into_iter().try_for_each(|recipient| recipient_set.add_recipient(recipient))?;
    warn_of_mixed_kinds(recipient_set, reporter);
    Ok(())
}

/// Warns, once in a run, if only some keys in `recipient_set` are post-quantum.
fn warn_of_mixed_kinds(recipient_set: &RecipientSet, reporter: &Reporter) {
    if let Some(warning) = recipient_set.get_mixed_kinds_warning() {
        reporter.report_warning_once(warning, warning);
    }
}

/// Adds all public keys in `text` to `recipient_set`, and prints any warnings. Messages start with
/// `name`.
///
/// `is_file` says that the text is the contents of a file, not the value of a flag. Then messages
/// give line numbers, and an SSH key of an unsupported type is skipped instead of refused.
fn add_recipients(
    recipient_set: &mut RecipientSet,
    text: &[u8],
    is_file: bool,
    name: &str,
    reporter: &Reporter,
) -> Result<()> {
    recipient_set
        .add_keys(text, is_file, |warning| reporter.report_warning(format!("{name}: {warning}")))
        .with_path(name)
}

/// Warns if a file with this `header` has only post-quantum recipients, and one of its
/// `new_recipients` is not post-quantum. A run warns only for the first such file, called `name`.
pub fn warn_of_post_quantum_loss(
    header: &Header,
    new_recipients: &[Recipient],
    name: &str,
    reporter: &Reporter,
) {
    const POST_QUANTUM: KeyKind = KeyKind::MlKem768X25519;
    let slots = header.slots();
    let was_post_quantum =
        !slots.is_empty() && slots.iter().all(|&kind| kind == Some(POST_QUANTUM));
    if was_post_quantum && new_recipients.iter().any(|recipient| recipient.kind() != POST_QUANTUM) {
        let warning =
            format!("{name}: was post-quantum, but not every new recipient is age1pq1...");
        reporter.report_warning_once("post-quantum", warning);
    }
}

/// Returns whether the file name of `path` ends in `.pub`, as the name of a public key file usually
/// does.
pub fn is_named_as_public_key(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "pub")
}

/// Returns whether `path` is a regular file whose first entry is a public key.
pub fn is_recipients_file(path: &Path) -> bool {
    const CHECKED_BYTES: u64 = 8 << 10;
    let mut prefix = Vec::new();
    let read_result =
        open_regular_file(path).and_then(|file| file.take(CHECKED_BYTES).read_to_end(&mut prefix));
    let is_public = |(_, entry): &(usize, KeyEntry)| {
        matches!(entry, KeyEntry::Public { .. } | KeyEntry::UnusablePublic(_))
    };
    read_result.is_ok() && find_key_entries(&prefix).first().is_some_and(is_public)
}

/// Returns whether the text of the command-line `argument` is itself a valid public key. It does
/// not open any file.
pub fn is_public_key(argument: &Path) -> bool {
    let entries = find_key_entries(argument.as_os_str().as_encoded_bytes());
    matches!(&entries[..], [(_, KeyEntry::Public { key, .. })] if key.parse::<Recipient>().is_ok())
}
