//! Updates the manifest for `edit`.

use super::{ManifestUpdates, OpenStore, Replacement};

use pi_otp::internal::{Entry, Role, Timestamp};

use crate::backup::cache::generate_random_bytes;
use crate::backup::entry::{OldOutput, create_change};
use crate::output::{AtomicFile, Output};
use crate::report::{CliError, Result, WithPath};

impl ManifestUpdates<'_> {
    /// Fails with status 3 if a file that `edit` is to replace is in a backup with an unfinished
    /// `rekey`.
    pub fn begin_edit(&self) -> Result<()> {
        self.stores.iter().try_for_each(|open_store| open_store.store.reject_unfinished_rekey())
    }

    /// Commits `output`, the result of `edit` that `replacement` describes. `new_size` is the size
    /// of its plaintext if that has changed. In a backup, the old output becomes an old version.
    pub fn commit_edit(
        &mut self,
        mut output: Output,
        replacement: &Replacement,
        new_size: Option<u64>,
    ) -> Result<()> {
        let threads = self.threads;
        let Some((OpenStore { store, recipients, .. }, key)) = self.find_store(&replacement.path)
        else {
            return output.commit_output();
        };
        let Some(old_entry) = store
            .manifest
            .entries
            .get(key)
            .map(Box::as_ref)
            .filter(|entry| entry.salt == replacement.old_salt)
            .cloned()
        else {
            return output.commit_output();
        };
        let mut entry = Entry {
            salt: replacement.new_salt,
            output_size: replacement.new_size,
            recipients: recipients.or(old_entry.recipients),
            ..old_entry.clone()
        };
        if let Some(size) = new_size {
            (entry.size, entry.modified, entry.change_hash) = (size, Timestamp::now(), 0);
            if store.manifest.role == Role::Current {
                (entry.version_id, entry.created_at) = (generate_random_bytes()?, store.run.time);
            }
        }
        let has_new_recipients = entry.recipients != old_entry.recipients;
        let old_output = OldOutput::Listed(old_entry.get_output_name(key));
        let change = create_change(
            key,
            Some(&old_entry),
            old_output,
            Some(entry),
            Role::Versions,
            store.manifest.retention_days,
        );
        let name = output.name.clone();
        let file = output.as_atomic_file().expect("an edited file is a regular file");
        file.sync_and_flush_file().with_path(&name)?;
        if change.moved_output.is_some() {
            let is_unchanged = file.location.read_stat().ok() == file.old_stat;
            is_unchanged.ok_or_else(|| {
                CliError::from_system_message(AtomicFile::REPLACED_FILE_CHANGED_MESSAGE)
            })?;
            file.lock = None;
            file.change_target(file.location.clone(), None);
        }
        let move_errors = store.prepare_changes(vec![change], false, threads)?;
        let commit_result = move_errors
            .into_iter()
            .next()
            .map_or_else(|| output.commit_output(), |(_, error)| Err(error));
        if commit_result.is_ok() {
            store.confirm_change(key);
            if has_new_recipients && store.manifest.role == Role::Current {
                store.manifest.rekeyed_recipients = *recipients;
            }
        }
        commit_result.and(store.save_manifest())
    }
}
