//! Seals the text that the editor has saved, either into the edited file or into a rescue file. A
//! rescue file is a new sealed file, `NAME.rescued-*.piotp`, for work that would otherwise be lost.

use std::fs::File;
use std::io::Seek;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use pi_otp::Key;
use pi_otp::internal::FileSalt;

use crate::backup::in_place::{ManifestUpdates, Replacement};
use crate::os::FileStat;
use crate::os::file_system::list_ram_directory_candidates;
use crate::output::{Content, Output};
use crate::path::{self, SEALED_EXTENSION};
use crate::protected::ProtectedFiles;
use crate::report::{Reporter, Result, format_path};

/// The maximum number of characters that a rescue file's name takes from the edited file's name.
const MAX_RESCUE_STEM_CHARS: usize = 50;

/// The sealed file that is being edited, and the settings for sealing its new text.
pub struct EditTarget<'a> {
    /// The path of the sealed file, which may not exist yet.
    pub path: &'a Path,
    /// The master key that seals the new text and any rescue files.
    pub key: &'a Key,
    /// Whether the new text and any rescue files are written as armor.
    pub armor: bool,
    /// Whether `key` is for new recipients, so that even an unchanged text has to be sealed.
    pub has_new_recipients: bool,
    /// The file that is replaced, unless the edited file is new.
    pub old_file: Option<OldFile<'a>>,
    /// The maximum number of threads that seal the text.
    pub threads: NonZeroUsize,
    pub reporter: &'a Reporter,
}

/// The sealed file that an edit replaces.
pub struct OldFile<'a> {
    pub salt: FileSalt,
    pub stat: FileStat,
    /// The manifest that lists the file, if there is one.
    pub manifests: ManifestUpdates<'a>,
}

impl EditTarget<'_> {
    /// Seals the whole file `text` into `output`, and commits that as the edited file. `is_changed`
    /// says whether the text differs from the old one.
    pub fn save_text(&mut self, text: &File, mut output: Output, is_changed: bool) -> Result<()> {
        let new_salt = self.seal_text(text, &mut output)?;
        let Some(OldFile { salt, stat, manifests }) = &mut self.old_file else {
            return output.commit_output();
        };
        output.set_time_after(Some(stat.modified));
        let new_size = output.get_written_len()?;
        let replacement = Replacement {
            path: self.path.into(),
            old_salt: *salt,
            old_stat: *stat,
            new_salt,
            new_size,
        };
        let text_len = FileStat::from_file(text)?.len;
        manifests.commit_edit(output, &replacement, is_changed.then_some(text_len))
    }

    /// Seals the whole file `text`, from its start, into `output`, and returns the new salt.
    fn seal_text(&self, mut text: &File, output: &mut Output) -> Result<FileSalt> {
        text.rewind()?;
        output.seal_plaintext(self.armor, self.key, text, self.threads)
    }

    /// Seals `text` into a new file called `NAME.rescued-*.piotp`, and returns that file's path as
    /// messages show it.
    ///
    /// The file is written beside the edited file. If that fails, the home directory, the temporary
    /// directory and the directories in RAM are tried. If all fail, the first error is returned.
    pub fn write_rescue_file(&self, text: &File) -> Result<String> {
        let random_number = getrandom::u32().unwrap_or(std::process::id());
        let name =
            format!("{}{random_number:08x}.{SEALED_EXTENSION}", self.get_rescue_name_prefix());
        let write_file = |path: PathBuf| {
            // The file is sealed, but `Content::Plaintext` makes it readable only by its owner.
            let mut output = Output::open_path(
                Some(&path),
                Content::Plaintext,
                false,
                &ProtectedFiles::default(),
                self.reporter,
            )?;
            self.seal_text(text, &mut output)?;
            output.commit_output().map(|()| format_path(&path))
        };
        write_file(self.path.with_file_name(&name)).or_else(|error| {
            let mut fallback_directories = std::env::home_dir()
                .into_iter()
                .chain([std::env::temp_dir()])
                .chain(list_ram_directory_candidates());
            fallback_directories
                .find_map(|directory| write_file(directory.join(&name)).ok())
                .ok_or(error)
        })
    }

    /// Prints a warning for each rescue file that an earlier edit has left beside the edited file.
    /// The user may have missed the original message, for example if the terminal was closed.
    pub fn warn_of_existing_rescue_files(&self) {
        let prefix = self.get_rescue_name_prefix();
        let Ok(entries) = path::get_parent_directory(self.path).read_dir() else { return };
        for entry in entries.flatten() {
            if entry.file_name().to_string_lossy().starts_with(&prefix) {
                let name = format_path(&self.path.with_file_name(entry.file_name()));
                self.reporter.report_warning(format!(
                    "{name} contains work that was rescued from an earlier edit"
                ));
            }
        }
    }

    /// Returns how the names of this file's rescue files start: "notes.rescued-" for `notes.piotp`.
    fn get_rescue_name_prefix(&self) -> String {
        let stem = self.path.file_stem().unwrap_or_default().to_string_lossy();
        format!("{stem:.MAX_RESCUE_STEM_CHARS$}.rescued-")
    }
}
