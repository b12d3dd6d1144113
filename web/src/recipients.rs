//! Reading the public keys for which a file is encrypted.

use pi_otp::Recipient;
use pi_otp::internal::{RecipientSet, prefix_file_name};

use crate::error::{Field, Result, WithField};
use crate::key_file::KeyFile;

/// Returns the distinct public keys in all of `key_files`, and warnings for the user.
///
/// In a file, an unusable key is skipped with a warning, as in the program. A pasted one is an
/// error.
pub fn read_recipients(key_files: &[KeyFile]) -> Result<(Vec<Recipient>, Vec<String>)> {
    let mut recipient_set = RecipientSet::default();
    let mut warnings = Vec::new();
    for key_file in key_files {
        let file_name = key_file.name();
        let add_warning = |warning| warnings.push(prefix_file_name(file_name, warning));
        key_file.parse(Field::Recipients, |text| {
            recipient_set
                .add_keys(text, file_name.is_some(), add_warning)
                .with_field(Field::Recipients)
        })?;
    }
    warnings.extend(recipient_set.get_mixed_kinds_warning().map(Into::into));
    Ok((recipient_set.recipients, warnings))
}
