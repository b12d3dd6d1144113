//! Helpers that several modules in `unpack` share.

use tar::EntryType;

use crate::support::tar_builder::*;
use crate::support::*;

/// Returns the tar entries of a sparse file of 9 bytes. `body` is the sparse map, which lists the
/// offset and length of each part that is stored, followed by those parts.
pub fn build_sparse_file_entries(body: &str) -> Vec<u8> {
    let header = build_pax_header(&[("GNU.sparse.major", "1"), ("GNU.sparse.realsize", "9")]);
    [header, build_entry(EntryType::Regular, "f", body.as_bytes())].concat()
}

/// Runs `unpack` with `arguments`. Asserts that it exits with `exit_code`, that its error or hint
/// contains `message`, and that no file in the sandbox was created or changed.
#[track_caller]
pub fn assert_unpack_is_refused(sandbox: &Sandbox, exit_code: i32, message: &str, arguments: &str) {
    let describe_files =
        || sandbox.assert_success("find . -mindepth 1 -printf '%p %m %n %s %T@\\n' | sort");
    let listing_before = describe_files();
    sandbox.assert_failure(exit_code, message, &format!("{UNPACK} {arguments} --output-dir out"));
    assert_eq!(describe_files(), listing_before);
}

/// Returns the absolute path of the file `name` in the sandbox. An empty `name` gives the sandbox.
pub fn get_absolute_path(sandbox: &Sandbox, name: &str) -> String {
    sandbox.path(name).to_str().unwrap().to_owned()
}
