//! Finds the *default identity*, which opens files for public keys in a run that names no key.

use std::ffi::OsString;
use std::path::PathBuf;

use super::files::KeyFiles;
use super::identities::Identities;
use crate::args::IdentityArgs;
use crate::os::{self, FileStat};
use crate::protected::ProtectedFiles;
use crate::report::{CliError, Result, contains_secret_key, format_path};

/// The environment variable with the path of the default identity.
const PATH_VARIABLE: &str = "PI_OTP_IDENTITY";
/// The environment variable with a command that prints the default identity.
const COMMAND_VARIABLE: &str = "PI_OTP_IDENTITY_COMMAND";

/// Returns the path at which `keygen` saves the default identity, or `None` if the user's
/// configuration directory is not known.
pub fn get_default_identity_path() -> Option<PathBuf> {
    Some(os::state::get_configuration_directory()?.join("pi-otp").join("identity"))
}

/// Returns the flag that the default identity stands for, and the variable that it comes from, if
/// any. Returns `None` if the user has no default identity.
fn find_source() -> Option<(IdentityArgs, Option<&'static str>)> {
    let read_variable = |name| std::env::var_os(name).filter(|value: &OsString| !value.is_empty());
    let create_args = |path| IdentityArgs { identity: vec![path], ..IdentityArgs::default() };
    if let Some(path) = read_variable(PATH_VARIABLE) {
        return Some((create_args(path.into()), Some(PATH_VARIABLE)));
    }
    if let Some(command_line) = read_variable(COMMAND_VARIABLE) {
        let args = IdentityArgs { identity_command: vec![command_line], ..IdentityArgs::default() };
        return Some((args, Some(COMMAND_VARIABLE)));
    }
    let path = get_default_identity_path().filter(|path| path.symlink_metadata().is_ok())?;
    Some((create_args(path), None))
}

/// Returns whether the user has a default identity, whether or not this run may use it.
pub fn has_default_identity() -> bool {
    find_source().is_some()
}

/// A default identity that has not been read yet.
pub struct DefaultIdentity {
    /// The flag that it stands for.
    args: IdentityArgs,
    /// The environment variable that it comes from, if any.
    variable: Option<&'static str>,
    files: KeyFiles,
}

impl DefaultIdentity {
    /// Returns the default identity, if the user has one. It will be opened through `files`.
    pub(super) fn find(files: KeyFiles) -> Option<Self> {
        find_source().map(|(args, variable)| Self { args, variable, files })
    }

    /// Adds the identity's file to `protected_files`, so that no output replaces it.
    pub fn protect_file(&self, protected_files: &mut ProtectedFiles) {
        for path in &self.args.identity {
            if let Ok(stat) = FileStat::from_path(path) {
                protected_files.add_file(
                    &stat,
                    os::file::canonicalize_path(path),
                    "the default identity",
                );
            }
        }
    }

    /// Says in a note that the identity is used, and reads it. Any error is fatal.
    pub(super) fn read_identities(mut self) -> Result<Option<Identities>> {
        let path = self.args.identity.first();
        if path.is_some_and(|path| contains_secret_key(path) && !path.exists()) {
            let error = CliError::from_request_message(format!(
                "{PATH_VARIABLE} takes a path, and has a secret key"
            ));
            let hint =
                format!("for a key in the variable NAME, set {COMMAND_VARIABLE}='printenv NAME'");
            return Err(error.with_hint(hint).into_fatal());
        }
        let parts =
            [path.map(|path| format_path(path)), self.variable.map(|name| format!("from {name}"))];
        let description = Vec::from_iter(parts.into_iter().flatten()).join(", ");
        self.files.reporter.report_note(format!("using the default identity {description}"));
        // If the command runs pi-otp, that must not run the command again.
        let hidden_variables = vec![COMMAND_VARIABLE.into()];
        Identities::read_files(&self.args, hidden_variables, &mut self.files)
            .map_err(CliError::into_fatal)
    }
}
