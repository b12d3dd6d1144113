//! Opening *key files*: the files that flags name as a passphrase, a pool, recipients or
//! identities.

use std::io::Read;
use std::path::{Path, PathBuf};

use pi_otp::internal::MAX_KEY_FILE_BYTES;
use zeroize::Zeroizing;

use crate::input::{self, Input};
use crate::os::file::get_file_path;
use crate::os::{self, FileId, FileStat, descriptor};
use crate::path::{self, get_input_descriptor};
use crate::protected::ProtectedFiles;
use crate::report::{CliError, Reporter, Result, WithPath};

/// The number of standard input's file descriptor.
const STDIN_FD: i32 = 0;
/// The number of standard error's file descriptor, which is the highest of the standard three.
const STDERR_FD: i32 = 2;
/// How messages refer to the files that a run encrypts or decrypts.
const DATA_ROLE: &str = "the data";

/// Opens the key files of a run, and records them so that no output overwrites them.
///
/// It rejects a key file that is the same stream as the data, and any second use of standard input,
/// because the first reader would leave nothing for the second.
pub struct KeyFiles {
    /// The pipes and descriptors from which the run reads the data to encrypt or decrypt.
    data_streams: Vec<FileId>,
    /// What standard input is used for, such as "the pool". It is `None` while nothing uses it.
    stdin_role: Option<&'static str>,
    /// The inherited descriptors that were opened as key files, except for the standard three.
    descriptors: Vec<i32>,
    /// The key files that have been opened so far.
    protected_files: ProtectedFiles,
    /// Gets the notes and warnings about the key files.
    pub reporter: Reporter,
}

impl KeyFiles {
    /// Starts with no key files. `data_paths` are the files that the run encrypts or decrypts.
    pub fn new(data_paths: &[PathBuf], reporter: &Reporter) -> Self {
        let find_stream_id =
            |path| get_stream_id(&path::stat_input(path).ok()?.0, get_input_descriptor(path));
        let data_is_stdin =
            data_paths.iter().any(|path| get_input_descriptor(path) == Some(STDIN_FD));
        Self {
            data_streams: data_paths
                .iter()
                .map(PathBuf::as_path)
                .filter_map(find_stream_id)
                .collect(),
            stdin_role: data_is_stdin.then_some(DATA_ROLE),
            descriptors: Vec::new(),
            protected_files: ProtectedFiles::default(),
            reporter: reporter.clone(),
        }
    }

    /// Opens the key file at `path`, and records it so that no output overwrites it. Fails if the
    /// file is a stream that has another use, as when standard input also carries the data.
    ///
    /// Messages call the file `name`, and say what it is used for with `role`, such as "the pool".
    pub fn open_key_file(
        &mut self,
        path: &Path,
        name: String,
        role: &'static str,
    ) -> Result<Input> {
        let fd = get_input_descriptor(path);
        let input = Input::open_with_name(path, name, &self.reporter)?;
        let id = get_stream_id(&input.stat, fd);
        let is_data = id.is_some_and(|id| self.data_streams.contains(&id));
        let earlier_role = if fd == Some(STDIN_FD) { self.stdin_role.replace(role) } else { None };
        if let Some(other_role) = earlier_role.or(is_data.then_some(DATA_ROLE)) {
            let error =
                CliError::from_request_message(format!("cannot be both {other_role} and {role}"));
            return Err(error.with_path(input.name).with_hint("give one of them as a file"));
        }
        if let Some(fd) = fd
            && fd > STDERR_FD
        {
            self.descriptors.push(fd);
        }
        let canonical_path =
            get_file_path(&input.file).or_else(|| os::file::canonicalize_path(path));
        self.protected_files.add_file(&input.stat, canonical_path, role);
        Ok(input)
    }

    /// Reads a whole file of recipients or identities. Returns its name for messages, and its
    /// bytes.
    ///
    /// `role` says in messages what the file is used for, such as "an identity file".
    pub fn read_key_file(
        &mut self,
        path: &Path,
        role: &'static str,
    ) -> Result<(String, Zeroizing<Vec<u8>>)> {
        let input = self.open_key_file(path, input::format_input_name(path), role)?;
        let name = input.name.clone();
        let mut bytes = Zeroizing::new(Vec::new());
        input.take(MAX_KEY_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        check_key_file_len(&bytes, role).with_path(&name)?;
        Ok((name, bytes))
    }

    /// Returns the key files, which no output may overwrite. It also marks their descriptors as
    /// close-on-exec, so that an editor or a passphrase command does not inherit them.
    pub fn into_protected_files(self) -> ProtectedFiles {
        for fd in self.descriptors {
            descriptor::set_close_on_exec(fd);
        }
        self.protected_files
    }
}

/// Fails if `bytes` are too long for a file of keys. `role` says what they are used for.
pub fn check_key_file_len(bytes: &[u8], role: &str) -> Result<()> {
    (bytes.len() <= MAX_KEY_FILE_BYTES).ok_or_else(|| {
        CliError::from_request_message(format!("is over 2 MiB, too long for {role}"))
    })
}

/// Returns the file's ID if one reader would leave nothing for a second one, and otherwise `None`.
///
/// That is so for a pipe. It is also so for a regular file or block device that is read through the
/// inherited descriptor `fd`, because descriptors can share their position.
fn get_stream_id(file: &FileStat, fd: Option<i32>) -> Option<FileId> {
    (file.is_pipe() || (fd.is_some() && file.is_storage())).then_some(file.id)
}
