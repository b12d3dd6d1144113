//! Helpers that several modules in `edit` share.

use std::path::Path;

use crate::support::*;

/// The `edit` command, with the sandbox's script `editor` as the editor.
pub const EDIT: &str = "EDITOR=./editor pi-otp edit";

/// Three ways to seal a file: with a passphrase, as armor with two passphrases and a pool, and to
/// two recipients. The sandbox needs key pairs and the file `pool`.
pub const ENCRYPTION_CASES: [EncryptionCase; 3] = [
    EncryptionCase { encrypt: "$ENCRYPT", open_flags: "$KEY", key_parameters_len: 36 },
    EncryptionCase {
        encrypt: "$ENCRYPT -a --pool pool $KEY",
        open_flags: "--pool pool $KEY $KEY",
        key_parameters_len: 84,
    },
    EncryptionCase {
        encrypt: "pi-otp encrypt -R ssh.pub -R x25519.pub",
        open_flags: "-i locked.key $KEY",
        key_parameters_len: 16 + 2 * 83,
    },
];

/// Returns a sandbox with key pairs, the sealed file `notes.piotp`, and the script `editor`. That
/// editor writes the temporary file's path into the file `temporary-path`, and then runs the bash
/// lines in `script`, in which `$1` is the temporary file.
pub fn create_sandbox_with_editor(script: &str) -> Sandbox {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.write("editor", format!("#!/bin/bash -e\necho \"$1\" >temporary-path\n{script}\n"));
    sandbox.assert_success("chmod +x editor; $ENCRYPT msg -o notes.piotp");
    sandbox
}

/// Asserts that the directory of the last temporary plaintext file was deleted, and that no
/// temporary file is left in the sandbox.
#[track_caller]
pub fn assert_temporary_file_is_deleted(sandbox: &Sandbox) {
    let temporary_path = sandbox.assert_success("cat temporary-path");
    assert!(!Path::new(temporary_path.trim()).parent().unwrap().exists(), "{temporary_path}");
    assert!(!sandbox.list_directory("").contains(".pi-otp"));
}

/// One way to seal a file and to open it again.
pub struct EncryptionCase {
    /// The `encrypt` command, without its input and output.
    pub encrypt: &'static str,
    /// The flags with which `edit` and `decrypt` open the file.
    pub open_flags: &'static str,
    /// The number of bytes at the start of the file that depend only on the key, and not on the
    /// file's random salt. For armor, this includes the BEGIN line.
    pub key_parameters_len: usize,
}

/// Returns a sandbox with `notes.piotp`, and with a mock editor `bin/NAME` for each of `names`. The
/// mock writes its arguments, except the file name, into the file `arguments`.
pub fn create_sandbox_with_mock_editors(names: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    for name in names {
        sandbox.write(
            &format!("bin/{name}"),
            "#!/bin/bash\nprintf '%s ' \"${@:1:$#-1}\" >arguments\n",
        );
    }
    sandbox.assert_success("chmod +x bin/*; $ENCRYPT msg -o notes.piotp");
    sandbox
}
