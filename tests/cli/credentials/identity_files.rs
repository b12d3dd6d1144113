//! Tests how identity files are parsed: from other tools, concatenated, or altered by variable
//! expansion.

use base64::prelude::{BASE64_STANDARD, Engine};
use pi_otp::Identity;
use predicates::prelude::*;
use predicates::str::contains;

use super::support::*;
use crate::common::*;
use crate::support::*;

/// The secret bytes of the Ed25519 key that the tests write in PKCS#8.
const SEED: [u8; 32] = [7; 32];

#[test]
fn a_reformatted_identity_file_yields_the_same_keys() {
    let sandbox = Sandbox::with_key_pairs();
    let text = format!(
        "# created: 2026-01-01T00:00:00Z\n# public key: {}\n{}\n{}{}\n",
        get_recipient("hybrid"),
        get_age_identity("hybrid"),
        sandbox.assert_success("cat ssh.key"),
        get_age_identity("x25519"),
    );
    let expected = sandbox.assert_success("cat hybrid.pub ssh.pub x25519.pub");
    for variant in build_saved_key_file_variants(&text) {
        sandbox.write("keys", &variant);
        assert_eq!(sandbox.assert_success("pi-otp keygen --public keys"), expected);
    }
}

#[test]
fn an_unusable_identity_file_is_refused_with_the_reason() {
    let sandbox = Sandbox::with_key_pairs();
    let rsa_secret_key = "-----BEGIN RSA PRIVATE KEY-----\nAAAA\n-----END RSA PRIVATE KEY-----\n";
    for (text, message) in [
        ("", "contains no secret key"),
        (&get_recipient("ssh"), "contains a public key"),
        (&get_age_identity("x25519")[..73], "line 1: the secret key is mistyped"),
        (&sandbox.assert_success("sed 5d ssh.key"), "damaged"),
        (rsa_secret_key, "a key of the type RSA"),
        ("AGE-PLUGIN-YUBIKEY-1QQQQ", "plugin"),
        ("age-encryption.org/v1\n-> scrypt", "'age -d'"),
        (PASSPHRASE, "line 1 is neither a key"),
    ] {
        sandbox.write("id", text);
        sandbox.assert_failure(2, message, "pi-otp decrypt -i id msg");
    }
    sandbox.assert_failure(1, "missing: No such file", "pi-otp decrypt -i missing msg");
}

/// Returns `bytes` in PEM, with `label` in the BEGIN and END lines.
fn encode_pem(label: &str, bytes: &[u8]) -> String {
    let lines: String = bytes.chunks(48).map(|line| BASE64_STANDARD.encode(line) + "\n").collect();
    format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n")
}

/// Returns a key in PKCS#8 with [`SEED`]. `algorithm` is the last number of the identifier, which
/// is 112 for Ed25519. A `public_key` field, if it is not empty, makes this version 2 of the
/// format.
fn encode_pkcs8(algorithm: u8, public_key: &[u8]) -> String {
    let version = u8::from(!public_key.is_empty());
    let len = 46 + public_key.len() as u8;
    let der_prefix = [0x30, len, 2, 1, version, 0x30, 5, 6, 3, 0x2b, 0x65, algorithm, 4, 34, 4, 32];
    encode_pem("PRIVATE KEY", &[&der_prefix[..], &SEED, public_key].concat())
}

/// Returns a sandbox with key pairs, and with `sealed`, which only `x25519.key` opens.
fn create_sandbox_with_sealed_file() -> Sandbox {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_success("pi-otp encrypt -R x25519.pub msg -o sealed");
    sandbox
}

/// Returns keys that pi-otp cannot use, each with the words that name it.
fn build_unsupported_keys() -> [(String, &'static str); 8] {
    let ec_key = encode_pem("EC PARAMETERS", b"curve") + &encode_pem("EC PRIVATE KEY", b"key");
    let ssh2_key = "---- BEGIN SSH2 ENCRYPTED PRIVATE KEY ----\nComment: \"2048-bit rsa, me@host\"\n\
                P2/56wAAA+4AAAA3aWYtbW9kbntzaWdue3JzYS1wa2NzMS1zaGExfQ==\n\
                ---- END SSH2 ENCRYPTED PRIVATE KEY ----\n";
    [
        (ssh2_key.to_owned(), "the SSH2 format"),
        (encode_pem("RSA PRIVATE KEY", b"key"), "of the type RSA"),
        (ec_key, "of the type EC"),
        (encode_pkcs8(110, &[]), "of the type X25519 in PKCS#8"),
        (encode_pem("ENCRYPTED PRIVATE KEY", b"key"), "PKCS#8 key that is locked"),
        ("# a token\nAGE-PLUGIN-YUBIKEY-1QQQQ\n".to_owned(), "age plugin"),
        ("PuTTY-User-Key-File-3: ssh-rsa\nEncryption: none\nAAAA\n".to_owned(), "PuTTY's format"),
        (encode_pem("PGP PRIVATE KEY BLOCK", b"key"), "OpenPGP"),
    ]
}

#[test]
fn an_ed25519_key_in_pkcs8_decrypts_with_or_without_its_public_key() {
    let sandbox = Sandbox::new();
    sandbox.write("me.pub", Identity::from_ed25519_seed(&SEED).recipient().to_string());
    sandbox.assert_success("pi-otp encrypt -R me.pub msg -o sealed");
    let rfc_8410_field = [&[0x81, 33, 0][..], &[9; 32]].concat();
    let onepassword_field = [&[0xa1, 35, 3, 33, 0][..], &[9; 32]].concat();
    for public_key in [Vec::new(), rfc_8410_field, onepassword_field] {
        for file in encode_in_all_encodings(&encode_pkcs8(112, &public_key).replace('\n', "\r\n")) {
            sandbox.write("me.key", file);
            sandbox.run("pi-otp decrypt -i me.key sealed").success().stdout(MESSAGE).stderr("");
        }
    }
}

#[test]
fn a_truncated_pkcs8_key_is_reported_as_damaged() {
    let sandbox = create_sandbox_with_sealed_file();
    sandbox.write("id", encode_pkcs8(112, &[]).replacen("BwcH", "", 1));
    sandbox.assert_failure(2, "line 1: the secret key is damaged", "pi-otp decrypt -i id sealed");
}

#[test]
fn an_unsupported_key_is_a_warning_if_another_key_matches() {
    let sandbox = create_sandbox_with_sealed_file();
    for (key, name) in build_unsupported_keys() {
        sandbox.write("other", key);
        sandbox.assert_success(
            "cat other x25519.key > first; \
             cat x25519.key other > last; $ENCRYPT first -f -o locked",
        );
        for flags in ["-i other -i x25519.key", "-i first", "-i last", "$KEY -i locked"] {
            sandbox.assert_warning(name, &format!("pi-otp decrypt {flags} sealed | cmp - msg"));
        }
    }
}

#[test]
fn an_unsupported_key_is_named_in_the_error_if_no_key_matches() {
    let sandbox = create_sandbox_with_sealed_file();
    for (key, name) in build_unsupported_keys() {
        sandbox.write("other", key);
        for (exit_code, flags) in [(2, "-i other"), (3, "-i stranger.key -i other")] {
            sandbox
                .assert_failure(exit_code, name, &format!("pi-otp decrypt -q {flags} sealed"))
                .stderr(contains("other: line").and(contains("damaged").not()));
        }
        sandbox.assert_failure(2, name, "$ENCRYPT other | pi-otp keygen -q $KEY --public -");
    }
}

#[test]
fn plain_and_locked_keys_in_one_file_are_all_used() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_success("$ENCRYPT -a hybrid.key -o armor; $ENCRYPT -a stranger.key -o armor2");
    sandbox.assert_success("$ENCRYPT hybrid.key -o binary; $ENCRYPT stranger.key -o binary2");
    let expected = sandbox.assert_success("sort x25519.pub hybrid.pub stranger.pub ssh.pub");
    for files in [
        "x25519.key armor armor2 locked.key",
        "armor locked.key armor2 x25519.key",
        "armor2 x25519.key locked.key binary",
        "locked.key x25519.key binary binary2",
    ] {
        assert_eq!(
            sandbox.assert_success(&format!("cat {files} | pi-otp keygen $KEY --public - | sort")),
            expected
        );
    }
}

#[test]
fn an_armored_locked_identity_may_have_surrounding_text() {
    let sandbox = create_sandbox_with_sealed_file();
    sandbox.assert_success(
        "{ echo 'Here is the key.'; $ENCRYPT -a x25519.key | sed 's/^/> /'; echo 'Bye'; } > id",
    );
    assert_eq!(sandbox.assert_success("pi-otp decrypt $KEY -i id sealed"), MESSAGE);
}

#[test]
fn a_key_after_a_binary_locked_key_causes_a_specific_error() {
    let sandbox = create_sandbox_with_sealed_file();
    sandbox.assert_success("$ENCRYPT hybrid.key | cat - x25519.key > id");
    sandbox.assert_failure(
        2,
        "has other keys after a locked key",
        "pi-otp decrypt $KEY -i id sealed",
    );
}

#[test]
fn a_key_file_altered_by_variable_expansion_is_refused_with_the_cause() {
    let sandbox = create_sandbox_with_sealed_file();
    let [first_identity, second_identity] = ["x25519", "hybrid"].map(get_age_identity);
    let from_keygen = format!("# public key: {}\n{first_identity}\n", get_recipient("x25519"));
    let mut cases = Vec::new();
    for text in [from_keygen, sandbox.assert_success("cat ssh.key"), encode_pkcs8(112, &[])] {
        cases.extend([
            (text.replace('\n', " "), "lost their line ends"),
            (text.replace('\n', ""), "lost their line ends"),
            (text.replace('\n', "\\n"), "\\n instead of line ends"),
            (format!("\"{}\"", text.replace('\n', "\\r\\n")), "\\n instead of line ends"),
            (BASE64_STANDARD.encode(&text), "encoded in base64"),
        ]);
    }
    for separator in [",", ", ", " ", ";", ""] {
        cases.push((format!("{first_identity}{separator}{second_identity}"), "has a second key"));
    }
    cases.push((format!("{first_identity}\\n"), "\\n instead of line ends"));
    cases.push((format!("KEY={first_identity}"), "other text before the key"));
    cases.push((
        format!("AGE-PLUGIN-YUBIKEY-1{},{first_identity}", "Q".repeat(60)),
        "has a second key",
    ));
    for separator in ["", " ", ","] {
        let joined_keys =
            format!("{}{separator}{first_identity}", encode_pkcs8(112, &[]).trim_end());
        cases.push((joined_keys, "no line end between its END line and the next key"));
    }
    let armor = sandbox.assert_success("$ENCRYPT -a hybrid.key");
    cases.push((format!("{armor}KEY={first_identity}"), "other text before the key"));
    cases.push((format!("{}{first_identity}", armor.trim_end()), "other text before the key"));
    for (text, cause) in cases {
        sandbox.write("id", text);
        sandbox.assert_failure(2, cause, "pi-otp decrypt -i id sealed");
    }
}

#[test]
fn a_secret_key_may_have_its_public_key_in_a_comment_on_the_same_line() {
    let sandbox = create_sandbox_with_sealed_file();
    sandbox.write(
        "id",
        format!("{} # public key: {}", get_age_identity("x25519"), get_recipient("x25519")),
    );
    assert_eq!(sandbox.assert_success("pi-otp decrypt -i id sealed"), MESSAGE);
}

#[test]
fn a_key_passed_as_a_file_name_is_never_printed() {
    let sandbox = create_sandbox_with_sealed_file();
    sandbox.write("id", encode_pkcs8(112, &[]));
    for command in ["xargs < id", "sed -n 2p id", "base64 -w0 id", "base64 -w0 x25519.key"] {
        let key = sandbox.assert_success(command);
        let line = format!("pi-otp decrypt --identity='{}' sealed", key.trim());
        sandbox
            .assert_failure(2, "must be given as a file", &line)
            .stderr(contains(&key[30..50]).not());
    }
}

#[test]
#[ignore = "needs ssh-keygen"]
fn an_ssh_key_decrypts_with_every_cipher_or_the_cipher_is_named() {
    let sandbox = Sandbox::new();
    for cipher in sandbox.assert_success("ssh -Q cipher").lines() {
        sandbox.assert_success(&format!(
            "rm -f id; ssh-keygen -qt ed25519 -a 1 -Z {cipher} -N '{PASSPHRASE}' -f id"
        ));
        let line = "pi-otp encrypt -R id.pub msg -f -o bin; pi-otp decrypt $KEY -i id bin";
        if cipher == "3des-cbc" {
            sandbox.assert_failure(2, "locked with the cipher 3des-cbc", line);
            sandbox.assert_success(&format!(
                "ssh-keygen -p -Z aes256-ctr -f id -P '{PASSPHRASE}' -N '{PASSPHRASE}'"
            ));
        }
        assert_eq!(sandbox.assert_success(line), MESSAGE, "{cipher}");
        sandbox.assert_failure(
            3,
            "wrong passphrase",
            "pi-otp decrypt --passphrase-file new -i id bin",
        );
    }
}

#[test]
#[ignore = "needs ssh-keygen and openssl"]
fn the_type_of_a_key_from_ssh_keygen_or_openssl_is_named() {
    let sandbox = create_sandbox_with_sealed_file();
    for (command, name) in [
        ("ssh-keygen -q -t rsa -b 1024 -N '' -f id", "type RSA"),
        ("ssh-keygen -q -t rsa -b 1024 -N locked -f id", "type RSA"),
        ("ssh-keygen -q -t rsa -b 1024 -N locked -m PEM -f id", "type RSA"),
        ("ssh-keygen -q -t ecdsa -N '' -f id", "type ecdsa-sha2-nistp256"),
        ("openssl genpkey -quiet -algorithm rsa -out id", "type RSA"),
        ("openssl genpkey -algorithm ed448 -out id", "type Ed448"),
        ("openssl ecparam -genkey -name prime256v1 -out id", "type EC"),
        ("openssl genpkey -algorithm ed25519 -aes256 -pass pass:locked -out id", "is locked"),
    ] {
        sandbox.assert_success(&format!("rm -f id; {command}"));
        sandbox.assert_failure(2, name, "pi-otp decrypt -i id sealed");
    }
}

#[test]
#[ignore = "needs openssl"]
fn an_ed25519_key_from_openssl_has_the_public_key_that_openssl_yields() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("openssl genpkey -algorithm ed25519 -out id");
    let actual_output = sandbox.assert_success("pi-otp keygen --public id");
    let actual_output =
        BASE64_STANDARD.decode(actual_output.split_whitespace().nth(1).unwrap()).unwrap();
    let expected = sandbox.assert_success_bytes("openssl pkey -in id -pubout -outform DER");
    assert_eq!(actual_output.last_chunk::<32>(), expected.last_chunk());
}
