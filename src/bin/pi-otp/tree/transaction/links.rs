//! Stages symbolic links and hard links.

use std::fs::File;
use std::io::{self, ErrorKind};

use pi_otp::internal::Attributes;

use super::Transaction;
use super::error::{explain_creation_error, format_member_name};
use super::staging::NewFile;
use crate::location::Location;
use crate::os::name::bytes_to_path;
use crate::os::{FileStat, extended, links};
use crate::report::{CliError, Result};

impl Transaction<'_> {
    /// Stages a symbolic link at `path` that points to `target`, and returns `true`. If the system
    /// or the file system does not support the link, this warns and returns `false`.
    pub fn add_symlink(
        &mut self,
        path: &[u8],
        target: &[u8],
        attributes: Attributes,
    ) -> Result<bool> {
        let location = self.prepare_member(path)?;
        let writer = &self.staging.writer;
        let create_symlink = |link: &Location| link.directory.create_symlink(link.name(), target);
        let apply_attributes = |link: &Location, ()| {
            writer.apply_link_attributes(link, attributes);
            Ok(())
        };
        match self.staging.create_entry(&location, path, create_symlink, apply_attributes) {
            Err(error) if links::is_unsupported(&error) => {
                let (name, cause) = (format_member_name(path), CliError::from(error));
                writer.reporter.report_warning(format!(
                    "{name}: skipped, as the link cannot be made: {cause}"
                ));
                Ok(false)
            }
            Err(error) => Err(explain_creation_error(error.into())),
            Ok(result) => {
                self.has_symlinks = true;
                result.map(|()| true)
            }
        }
    }

    /// Stages a hard link at `path` to `target`, which is a staged file or symbolic link. If the
    /// file system has no hard links, or no more for this file, this warns and stages a copy.
    /// `attributes` are those of the link's own header.
    pub fn add_hard_link(
        &mut self,
        path: &[u8],
        target: &[u8],
        attributes: Attributes,
    ) -> Result<()> {
        self.wait_for_file(target)?;
        let original_location = self.cursor.locate_entry(&bytes_to_path(target))?;
        let location = self.prepare_member(path)?;
        let create_hard_link = |original_location: &Location, link: &Location| {
            original_location.directory.link_entry(
                original_location.name(),
                &link.directory,
                link.name(),
            )
        };
        let link_original = |link: &Location| create_hard_link(&original_location, link);
        let error = match self.staging.create_entry(&location, path, link_original, |_, ()| Ok(()))
        {
            Ok(result) => return result,
            Err(error) => error,
        };
        let has_too_many_links = error.kind() == ErrorKind::TooManyLinks;
        if !has_too_many_links && !links::is_unsupported(&error) {
            return Err(explain_creation_error(error.into()));
        }
        let (name, cause) = (format_member_name(path), CliError::from(error));
        self.staging
            .writer
            .reporter
            .report_warning(format!("{name}: is a copy, as the link cannot be made: {cause}"));
        let stat = original_location.read_stat()?;
        if stat.is_symlink() {
            self.add_symlink(
                path,
                &original_location.directory.read_link(original_location.name())?,
                attributes,
            )?;
        } else {
            self.copy_file(path, &original_location, stat)?;
        }
        // The target's name moves to the copy. So the next links share that copy, and do not each
        // need one of their own.
        if has_too_many_links {
            original_location.remove_file()?;
            create_hard_link(&location, &original_location)?;
        }
        Ok(())
    }

    /// Stages a copy at `path` of the staged file `original_location`, whose metadata is `stat`.
    fn copy_file(
        &mut self,
        path: &[u8],
        original_location: &Location,
        stat: FileStat,
    ) -> Result<()> {
        let mut source = open_own_file(original_location, stat)?;
        let (extended_attributes, omitted) = extended::read_extended_attributes(&source)?;
        let lost_property = omitted.has_user_attributes.then_some("extended attributes");
        self.staging.writer.reporter.warn_of_lost_property(&bytes_to_path(path), lost_property);
        let copy =
            NewFile { path: path.to_vec(), attributes: stat.to_attributes(), extended_attributes };
        let copy_contents = |mut file: &File| Ok(io::copy(&mut source, &mut file).map(drop)?);
        self.staging.write_file(&mut self.cursor, &copy, copy_contents)
    }
}

/// Opens the staged file at `location` for reading, even if the mode in its `stat` forbids that.
fn open_own_file(location: &Location, stat: FileStat) -> io::Result<File> {
    let file = match location.open_file() {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            location.directory.set_mode(location.name(), 0o400)?;
            let file = location.open_file();
            location.directory.set_mode(location.name(), stat.mode)?;
            file
        }
        open_result => open_result,
    };
    file?.ok_or(ErrorKind::NotFound.into())
}
