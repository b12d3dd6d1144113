//! Tests key flags that conflict with each other, with the file, or with their argument.

use crate::common::*;
use crate::support::*;

#[test]
fn key_flags_for_the_other_format_version_fail_with_a_hint() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.write("pool", generate_test_pool());
    sandbox.assert_success("$ENCRYPT msg -o v1; pi-otp encrypt -R x25519.pub msg -o v2");
    for command in ["decrypt", "verify", "rekey -R ssh.pub"] {
        // A run with an identity opens no version 1 file, even if it has the right passphrase.
        sandbox.assert_failure(
            3,
            "leave out -i",
            &format!("pi-otp {command} $KEY -i x25519.key v1"),
        );
        sandbox.assert_failure(3, "with -i FILE", &format!("pi-otp {command} $KEY v2"));
        sandbox.assert_failure(3, "with -i FILE", &format!("pi-otp {command} v2"));
        sandbox.assert_failure(
            3,
            "leave out --pool",
            &format!("pi-otp {command} -i x25519.key --pool pool v2"),
        );
    }
}

#[test]
fn flags_for_passphrases_cannot_be_used_with_public_keys() {
    let sandbox = Sandbox::with_key_pairs();
    for flag in ["$KEY", "--passphrase-env HOME", "--rounds 1", "--pool msg", "--raw", "$MIN_COST"]
    {
        sandbox.assert_failure(
            2,
            "cannot be used with",
            &format!("pi-otp encrypt -R ssh.pub {flag} msg"),
        );
    }
    for flag in ["--new-passphrase-file new", "--rounds 1", "--kdf-passes 1"] {
        sandbox.assert_failure(
            2,
            "cannot be used with",
            &format!("pi-otp rekey $KEY -R ssh.pub {flag} msg"),
        );
    }
    sandbox.assert_failure(2, "cannot be used with", "pi-otp decrypt -i ssh.key --raw msg");
}

#[test]
fn a_key_file_cannot_also_be_the_input_or_the_output() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_failure(2, "cannot be both", "pi-otp encrypt -R - <ssh.pub");
    sandbox.assert_failure(2, "cannot be both", "pi-otp decrypt -i - <ssh.key");
    sandbox.assert_failure(2, "a recipients file", "pi-otp encrypt -R ssh.pub msg -f -o ssh.pub");
    sandbox.assert_failure(2, "an identity file", "pi-otp decrypt -i ssh.key msg -f -o ssh.key");
}

// Several of these usages come from age, whose flags have other meanings.
#[test]
fn a_key_given_to_the_wrong_flag_causes_a_hint_that_names_the_correct_flag() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_failure(2, "--recipient KEY", "pi-otp encrypt -r $(cat x25519.pub) msg");
    sandbox.assert_failure(2, "--recipient KEY", "pi-otp encrypt -R \"$(cat ssh.pub)\" msg");
    sandbox.assert_failure(2, "-R FILE", "pi-otp encrypt --recipient ssh.pub msg");
    sandbox.assert_failure(2, "takes -R", "pi-otp encrypt -i ssh.pub msg");
    sandbox.assert_failure(2, "takes -R", "pi-otp encrypt -r ssh.pub msg -o out");
    sandbox.assert_failure(2, "-i FILE", "pi-otp decrypt -R ssh.pub msg");
}

#[test]
fn a_public_key_operand_after_the_recipients_flag_is_refused() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_failure(2, "its own -R", "pi-otp encrypt -q -R s*.pub < msg").stdout("");
    sandbox.assert_failure(
        2,
        "its own -R",
        "cp ssh.pub team.txt; pi-otp encrypt -aR x25519.pub team.txt",
    );
    sandbox.assert_success(
        "pi-otp encrypt x25519.pub -R ssh.pub | pi-otp decrypt -i ssh.key | cmp - x25519.pub",
    );
    // Microsoft Publisher's documents have the same extension.
    sandbox.assert_success("cp msg flyer.pub; pi-otp encrypt -R ssh.pub flyer.pub -o flyer");
}

#[test]
fn a_secret_key_on_the_command_line_is_refused_and_not_printed() {
    let sandbox = Sandbox::with_key_pairs();
    for name in ["x25519", "hybrid", "ssh"] {
        let key = String::from_utf8(sandbox.read(&format!("{name}.key"))).unwrap();
        // An SSH key has its seed on its fifth line. The other keys have only one line.
        let secret_part = &key.lines().nth(4).unwrap_or(key.trim())[30..50];
        for argument_prefix in [
            "encrypt --recipient ",
            "encrypt --recipient=",
            "encrypt -R",
            "decrypt -i",
            "decrypt ",
            "",
        ] {
            // As an operand, an age key is the name of a missing file. An SSH key starts with
            // hyphens, so it is an unknown flag.
            let is_file_name = argument_prefix == "decrypt " && name != "ssh";
            let exit_code = if is_file_name { 1 } else { 2 };
            let run = sandbox
                .run(&format!("pi-otp {argument_prefix}\"$(cat {name}.key)\""))
                .code(exit_code);
            let stderr = String::from_utf8_lossy(&run.get_output().stderr);
            assert!(stderr.contains("secret key"), "{stderr}");
            assert!(!stderr.contains(secret_part), "{stderr}");
        }
    }
}
