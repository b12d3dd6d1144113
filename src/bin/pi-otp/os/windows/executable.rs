//! Stands in for the functions that handle the owner's execute bit, which Windows does not have.

use std::fs::File;

use crate::os::FileStat;

/// Always returns `false`. On Unix this returns whether a file really stores the execute bit.
pub fn has_stored_execute_bit(_file: &File, _stat: &FileStat) -> bool {
    false
}

/// Changes nothing. Returns whether the file has the value `is_executable`, which is so only for
/// `false`.
pub fn set_execute_bit(_file: &File, is_executable: bool) -> bool {
    !is_executable
}
