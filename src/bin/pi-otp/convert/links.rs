//! Creates the symbolic links that `decrypt` restores. They come after all files and directories,
//! so that nothing is written through one of them.

use std::io;
use std::path::{Path, PathBuf};

use pi_otp::internal::Attributes;

use crate::location::Location;
use crate::os;
use crate::output::CommittedOutputs;
use crate::path::generate_temporary_name;
use crate::protected::ProtectedFiles;
use crate::report::{CliError, Reporter, Result, WithPath, format_path};
use crate::tree::TreeWriter;

/// A symbolic link whose target has been decrypted, and that is still to be created.
pub struct PendingLink {
    /// The link's path below the output directory.
    relative_path: PathBuf,
    /// The link's target, with `/` between its components.
    target: Vec<u8>,
    /// The attributes of the sealed file. The link gets its modification time.
    attributes: Attributes,
    /// Whether the link may replace an existing file or link, as with `-f`.
    may_replace: bool,
}

impl PendingLink {
    /// Describes a link to `target` at `relative_path`, with `attributes`. `may_replace` says
    /// whether it may replace an existing entry. Fails if no link can have `target`.
    pub fn new(
        relative_path: &Path,
        target: Vec<u8>,
        attributes: Attributes,
        may_replace: bool,
    ) -> Result<Self> {
        if target.is_empty() || target.contains(&0) {
            return Err(CliError::from_request_message(
                "its plaintext is not the target of a link",
            )
            .with_hint("decrypt the file on its own, with -o FILE"));
        }
        Ok(Self { relative_path: relative_path.into(), target, attributes, may_replace })
    }

    /// Creates the link at `location`, and returns `true`. If the system or the file system cannot
    /// create it, this warns and returns `false`. It replaces no `committed_outputs` or
    /// `protected_files` file.
    fn create_link(
        &self,
        location: &Location,
        committed_outputs: &mut CommittedOutputs,
        protected_files: &ProtectedFiles,
        reporter: &Reporter,
    ) -> Result<bool> {
        let create_result = match location.find_stat()? {
            None => location.directory.create_symlink(location.name(), &self.target),
            Some(old_stat) if old_stat.is_dir() => {
                let hint = "move it away, or use another --output-dir";
                return Err(CliError::from_system_message("is a directory").with_hint(hint));
            }
            Some(old_stat) => {
                if !old_stat.is_symlink() {
                    committed_outputs.check_output_path(&location.path)?;
                    protected_files
                        .check_output(&old_stat, os::file::canonicalize_path(&location.path))?;
                }
                self.may_replace.ok_or_else(CliError::from_existing_output)?;
                self.replace_entry(location)
            }
        };
        match create_result {
            Err(error) if os::links::is_unsupported(&error) => {
                let reason = format!("a link cannot be made here: {}", CliError::from(error));
                reporter.warn_of_skipped_file(&location.path, &reason);
                Ok(false)
            }
            create_result => Ok(create_result.map(|()| true)?),
        }
    }

    /// Replaces the file or link at `location` atomically, by renaming a new link over it.
    fn replace_entry(&self, location: &Location) -> io::Result<()> {
        let temporary_location = location.get_sibling(generate_temporary_name()?);
        temporary_location.directory.create_symlink(temporary_location.name(), &self.target)?;
        temporary_location
            .move_entry(location, true)
            .inspect_err(|_| _ = temporary_location.remove_file())
    }
}

/// Creates all `links` with `writer`, and reports each error. No link replaces one of the
/// `committed_outputs` outputs of this run, or a `protected_files` file.
pub fn create_links(
    links: &[PendingLink],
    writer: &TreeWriter,
    committed_outputs: &mut CommittedOutputs,
    protected_files: &ProtectedFiles,
    reporter: &Reporter,
) {
    let mut cursor = writer.create_cursor();
    // All directories exist before the first link does, so no link can take the name of one. An
    // error comes again in the next loop.
    for link in links {
        let _ = writer.prepare_entry(&mut cursor, &link.relative_path);
    }
    let mut created_paths = Vec::new();
    for link in links {
        let path = cursor.root_path().join(&link.relative_path);
        let create_result =
            writer.prepare_entry(&mut cursor, &link.relative_path).and_then(|location| {
                if link.create_link(&location, committed_outputs, protected_files, reporter)? {
                    writer.apply_link_attributes(&location, link.attributes);
                    writer.record_change(&mut cursor)?;
                    created_paths.push(location.path);
                }
                Ok(())
            });
        reporter.report_result(create_result.with_path(format_path(&path)));
    }
    let finish_result = os::links::finish_symlinks(created_paths.into_iter());
    reporter.report_result(finish_result.with_path(format_path(cursor.root_path())));
}
