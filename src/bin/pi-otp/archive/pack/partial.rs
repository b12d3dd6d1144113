//! Keeps an incomplete archive as `NAME.partial`, so that it does not replace the archive `NAME`.

use crate::input::sealed::is_sealed_file;
use crate::location::Location;
use crate::os::file::canonicalize_path;
use crate::output::Output;
use crate::protected::ProtectedFiles;
use crate::report::{CliError, Result, WithPath, format_path};

/// Returns the location of the partial archive that stands in for the one at `archive_location`.
pub fn get_location(archive_location: &Location) -> Location {
    Location {
        directory: archive_location.directory.clone(),
        path: archive_location.path.with_added_extension("partial"),
    }
}

/// Commits the atomic `output` as a partial archive, and returns the name of that file. It replaces
/// only a sealed file that is not `protected_files`, and only if `output` may replace files.
pub fn commit_partial_archive(
    mut output: Output,
    protected_files: &ProtectedFiles,
) -> Result<String> {
    let file = output.as_atomic_file().expect("only an atomic output leaves files out");
    let location = get_location(&file.location);
    let name = format_path(&location.path);
    let old_stat = location.find_stat().with_path(&name)?;
    if let Some(old_stat) = &old_stat {
        if !old_stat.is_file() || !is_sealed_file(&location) {
            let error = CliError::from_system_message("already exists, and is not a sealed file");
            return Err(error.with_path(name).with_hint("move it away, or write to another name"));
        }
        protected_files
            .check_output(old_stat, canonicalize_path(&location.path))
            .with_path(&name)?;
        file.may_replace().ok_or_else(CliError::from_existing_output).with_path(&name)?;
    }
    file.change_target(location, old_stat);
    output.name.clone_from(&name);
    output.commit_output().map(|()| name)
}
