//! Tests that passphrases and keys are zeroized after use, by searching memory dumps.

use std::collections::HashSet;

use hkdf::Hkdf;
use predicates::prelude::*;
use predicates::str::contains;
use serde_json::Value;
use sha2::{Digest, Sha256, Sha512};

use crate::common::*;
use crate::support::pty::Pty;
use crate::support::*;

/// A passphrase for the tests that search memory. It is random, so it does not occur by chance.
const RANDOM_PASSPHRASE: &str = "zq7Kx-wv9Jm-hp3Lt-bn5Rc-yd8Fg-us2Ae";

/// A second passphrase like [`RANDOM_PASSPHRASE`].
const OTHER_RANDOM_PASSPHRASE: &str = "Xo4iW-Pk6eT-Mj1aZ-Gv0uQ-Ns7yB-Lc9rH";

/// Returns a shell line that runs pi-otp with `arguments` under gdb, saves its memory and registers
/// in the file `core` at its first `fsync`, and then kills it. At that moment the output is still
/// being written, and the keys are in use.
fn build_fsync_dump_line(arguments: &str) -> String {
    let gdb_flags = "-ex 'catch syscall fsync' -ex run -ex 'gcore core' -ex kill";
    format!("gdb -q -batch -nx {gdb_flags} --args pi-otp {arguments}")
}

/// Returns a shell line that runs pi-otp with `arguments` under gdb, and saves its memory and
/// registers in the file `core` just before it exits. The line has the exit code of pi-otp.
fn build_exit_dump_line(arguments: &str) -> String {
    let gdb_flags = "-ex 'catch syscall exit_group' -ex run -ex 'gcore core' -ex continue";
    format!("gdb -q -batch -nx -return-child-result {gdb_flags} --args pi-otp {arguments}")
}

/// Returns the contents of the file `core`, and removes the file so that no later check can read it
/// by mistake.
fn read_and_delete_dump(sandbox: &Sandbox) -> Vec<u8> {
    let core_dump = sandbox.read("core");
    std::fs::remove_file(sandbox.path("core")).unwrap();
    core_dump
}

/// Runs `dump_line`, which comes from [`build_fsync_dump_line`] or [`build_exit_dump_line`], and
/// checks that pi-otp does not fail. Returns the dump without the registers, which pi-otp does not
/// zeroize.
#[track_caller]
fn dump_memory(sandbox: &Sandbox, dump_line: &str) -> Vec<u8> {
    // Without `LD_BIND_NOW`, the dynamic linker would copy the registers to the stack when it binds
    // a symbol late.
    sandbox
        .run(&format!("LD_BIND_NOW=1 {dump_line}"))
        .success()
        .stderr(contains("pi-otp: error").not());
    zero_registers(read_and_delete_dump(sandbox))
}

/// Returns the 64-bit ELF core file `core_dump` with zeros in its note segments, which contain the
/// registers.
fn zero_registers(mut core_dump: Vec<u8>) -> Vec<u8> {
    const PROGRAM_HEADER_LEN: usize = 56;
    let decode_little_endian =
        |bytes: &[u8]| bytes.iter().rfold(0, |value, &byte| value << 8 | usize::from(byte));
    let table_offset = decode_little_endian(&core_dump[32..40]);
    let segment_count = decode_little_endian(&core_dump[56..58]);
    let program_headers = core_dump[table_offset..][..PROGRAM_HEADER_LEN * segment_count].to_vec();
    for program_header in program_headers.chunks(PROGRAM_HEADER_LEN) {
        let segment_type = decode_little_endian(&program_header[..4]);
        let offset = decode_little_endian(&program_header[8..16]);
        let len = decode_little_endian(&program_header[32..40]);
        if segment_type == libc::PT_NOTE as usize {
            core_dump[offset..][..len].fill(0);
        }
    }
    core_dump
}

/// Checks that `dump` contains no fragment of 12 bytes from any of the `secrets`. `context` is
/// shown if the check fails.
#[track_caller]
fn assert_not_in_dump(dump: &[u8], secrets: &[impl AsRef<[u8]>], context: &str) {
    // Freeing memory overwrites its start, so a leaked secret may be incomplete.
    const FRAGMENT_LEN: usize = 12;
    let secret_fragments: HashSet<_> = secrets
        .iter()
        .flat_map(|secret| secret.as_ref().windows(FRAGMENT_LEN).step_by(4))
        .collect();
    // Most of a dump is zeros, and skipping them makes the search much faster.
    let iterate_dump_fragments = || dump.windows(FRAGMENT_LEN).filter(|fragment| fragment[0] != 0);

    // The environment is on the stack, so finding `$MIN_COST` shows that the search works.
    assert!(
        iterate_dump_fragments().any(|bytes| bytes == b"MIN_COST=--k"),
        "the dump lacks the stack"
    );
    assert_eq!(
        iterate_dump_fragments().find(|bytes| secret_fragments.contains(bytes)),
        None,
        "{context}"
    );
}

/// Returns a sandbox with two random passphrases, and the forms in which memory could contain them.
///
/// `key` contains [`RANDOM_PASSPHRASE`], and `bin` is `msg` sealed with it. `new` contains
/// [`OTHER_RANDOM_PASSPHRASE`] in UTF-16.
fn create_sandbox_with_random_passphrases() -> (Sandbox, [Vec<u8>; 4]) {
    let sandbox = Sandbox::new();
    let [_, _, utf16_with_bom, _] = encode_in_all_encodings(OTHER_RANDOM_PASSPHRASE);
    sandbox.write("key", RANDOM_PASSPHRASE);
    sandbox.write("new", &utf16_with_bom);
    sandbox.assert_success("$ENCRYPT msg -o bin");

    let utf16_bytes = utf16_with_bom[2..].to_vec();
    let utf32_bytes =
        RANDOM_PASSPHRASE[..16].chars().flat_map(|c| u32::from(c).to_ne_bytes()).collect();
    (sandbox, [RANDOM_PASSPHRASE.into(), OTHER_RANDOM_PASSPHRASE.into(), utf16_bytes, utf32_bytes])
}

#[test]
#[ignore = "needs gdb"]
fn a_passphrase_from_a_file_or_command_is_zeroized_after_key_derivation() {
    let (sandbox, secrets) = create_sandbox_with_random_passphrases();
    for arguments in [
        "encrypt $KEY --passphrase-file new $MIN_COST msg -o out",
        "encrypt --passphrase-command 'cat key' $MIN_COST msg -o out",
        "encrypt --raw $KEY msg -o out",
        "pad $KEY -o out",
        "decrypt $KEY bin -o out",
        "rekey $KEY --new-passphrase-file new bin",
    ] {
        sandbox.assert_success(&build_fsync_dump_line(&format!("{arguments} --threads 2")));
        assert_not_in_dump(&read_and_delete_dump(&sandbox), &secrets, arguments);
    }
}

#[test]
#[ignore = "needs gdb"]
fn a_typed_passphrase_is_zeroized_after_key_derivation() {
    let (sandbox, secrets) = create_sandbox_with_random_passphrases();
    Pty::spawn(&sandbox, &build_fsync_dump_line("encrypt $MIN_COST msg -o out --threads 2"))
        .answer_prompt("New passphrase", RANDOM_PASSPHRASE)
        .answer_prompt("again", RANDOM_PASSPHRASE)
        .assert_exit_code(0);
    assert_not_in_dump(&read_and_delete_dump(&sandbox), &secrets, "encrypt");

    // The first answer is wrong, and must be zeroized too.
    Pty::spawn(&sandbox, &build_fsync_dump_line("decrypt bin -o out --threads 2"))
        .answer_prompt("for bin", OTHER_RANDOM_PASSPHRASE)
        .answer_prompt("for bin", RANDOM_PASSPHRASE)
        .assert_exit_code(0);
    assert_not_in_dump(&read_and_delete_dump(&sandbox), &secrets, "decrypt");
}

/// Returns the two forms in which memory could contain `key`: as it is, and as the 32-bit words
/// that SHA-256 works on.
fn get_memory_representations(key: &[u8]) -> [Vec<u8>; 2] {
    let words = key.as_chunks().0.iter().flat_map(|&word| u32::from_be_bytes(word).to_ne_bytes());
    [key.to_vec(), words.collect()]
}

/// Returns the master key, the seal key, the seeds and the AES key of a `vector` from
/// `sealed.json`. `file` is the contents of that vector's sealed file.
fn derive_vector_keys(vector: &Value, file: &[u8]) -> Vec<Vec<u8>> {
    // The vector does not list the AES key, so it is derived as `docs/format.md` describes.
    let padded_seal_key = [decode_hex(&vector["seal_key"]), vec![0; 32]].concat();
    let hkdf_info =
        [b"c2sp.org/chunked-encryption@v1+AEAD_AES_256_GCM\0", &file[40..64], &file[..36]];
    let mut derived_bytes = [0; 76];
    let hkdf = Hkdf::<Sha512>::from_prk(&padded_seal_key).unwrap();
    hkdf.expand_multi_info(&hkdf_info, &mut derived_bytes).unwrap();
    assert_eq!(derived_bytes[44..], file[64..96], "the commitment");
    let aes_key = derived_bytes[..32].to_vec();

    let mut keys = vec![decode_hex(&vector["master"]), decode_hex(&vector["seal_key"]), aes_key];
    keys.extend(vector["seeds"].as_array().unwrap().iter().map(decode_hex));
    keys
}

#[test]
#[ignore = "needs gdb"]
fn every_derived_key_is_zeroized_before_exit() {
    let sandbox = Sandbox::new();
    // This vector has three chunks and three rounds.
    let vector = &read_vectors("sealed.json")[4];
    let file = std::fs::read(get_fixture_path(vector["file"].as_str().unwrap())).unwrap();
    let key_flags = sandbox.write_passphrase_files(vector);
    sandbox.write("bin", &file);
    sandbox.write("big", generate_plaintext(8_000_000));

    let mut keys = derive_vector_keys(vector, &file);
    let seed_of_raw_mode = Sha256::digest(PASSPHRASE).to_vec();
    keys.push(seed_of_raw_mode);
    let secrets: Vec<_> = keys.iter().flat_map(|key| get_memory_representations(key)).collect();

    for arguments in [
        format!("decrypt {key_flags} bin -f -o out"),
        format!("decrypt {key_flags} bin --range 20000+5 -f -o out"),
        format!("verify {key_flags} bin"),
        format!("rekey {key_flags} --new-passphrase-file new bin"),
        "pad $KEY -n 5 -f -o out".into(),
        "encrypt --raw $KEY big -f -o out".into(),
    ] {
        let dump =
            dump_memory(&sandbox, &build_exit_dump_line(&format!("{arguments} --threads 3")));
        assert_not_in_dump(&dump, &secrets, &arguments);
    }
}

/// Returns the forms in which memory could contain the identities `x25519`, `hybrid` and `ssh` of
/// [`Sandbox::with_key_pairs`]: their seeds, their text, and the hash of the SSH key's seed.
fn get_identity_representations(sandbox: &Sandbox) -> Vec<Vec<u8>> {
    let mut representations = vec![Sha512::digest(get_seed("ssh")).to_vec()];
    for name in ["x25519", "hybrid", "ssh"] {
        // The text starts with a prefix that is not secret.
        let text = get_age_identity(name).split_off(20);
        representations.extend([get_seed(name).into(), text.to_lowercase().into(), text.into()]);
    }
    // This part of the SSH key's base64 encodes its seed.
    let ssh_key = String::from_utf8(sandbox.read("ssh.key")).unwrap();
    representations.push(ssh_key.lines().nth(4).unwrap()[6..46].into());
    representations
}

#[test]
#[ignore = "needs gdb"]
fn identities_are_zeroized_after_use_and_the_master_key_before_exit() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.write("key", RANDOM_PASSPHRASE);
    sandbox.assert_success("$ENCRYPT hybrid.key -o sealed.key");
    sandbox.write("ssh-passphrase", PASSPHRASE);
    let file =
        std::fs::read(get_fixture_path("recipients/three_recipients_three_chunks.piotp")).unwrap();
    let mut identities_and_passphrases = get_identity_representations(&sandbox);
    identities_and_passphrases.extend([RANDOM_PASSPHRASE.into(), PASSPHRASE.into()]);
    let master_key = get_memory_representations(&decode_hex(&read_public_key_vectors()["master"]));

    for arguments in [
        "decrypt bin -f -o out -i x25519.key",
        "decrypt bin -f -o out -i stranger.key -i hybrid.key",
        "decrypt bin -f -o out -i ssh.key",
        "decrypt bin -f -o out -i locked.key --passphrase-file ssh-passphrase",
        "decrypt bin -f -o out -i sealed.key $KEY",
        "rekey bin -i hybrid.key -i ssh.key -R ssh.pub",
    ] {
        for (dump_line, secrets) in [
            (build_fsync_dump_line(arguments), &identities_and_passphrases[..]),
            (build_exit_dump_line(arguments), &master_key),
        ] {
            sandbox.write("bin", &file);
            assert_not_in_dump(&dump_memory(&sandbox, &dump_line), secrets, arguments);
        }
    }
}

#[test]
#[ignore = "needs gdb"]
fn keygen_zeroizes_the_new_identity_before_exit() {
    for flag in ["", "--x25519"] {
        let sandbox = Sandbox::new();
        let dump =
            dump_memory(&sandbox, &build_exit_dump_line(&format!("keygen {flag} -f -o me.key")));
        let text = sandbox.assert_success("tail -n 1 me.key");
        let (_prefix, secret_bytes) = bech32::decode(text.trim()).unwrap();
        assert_not_in_dump(&dump, &[secret_bytes, text[20..].into()], flag);
    }
}
