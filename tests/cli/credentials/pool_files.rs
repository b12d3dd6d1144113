//! Tests `--pool`.

use crate::common::*;
use crate::support::*;

#[test]
fn a_pool_file_with_the_digits_of_pi_is_the_same_as_the_built_in_pool() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("pi-otp digits 0 -n 1049088 > pi");
    assert_eq!(
        sandbox.assert_success("pi-otp pad $KEY --pool pi"),
        sandbox.assert_success("pi-otp pad $KEY")
    );
    assert_eq!(sandbox.assert_success("$ENCRYPT --pool pi msg | $DECRYPT"), MESSAGE);
    assert_eq!(sandbox.assert_success("$ENCRYPT msg | $DECRYPT --pool pi"), MESSAGE);
}

#[test]
fn a_pool_file_is_the_same_pool_in_binary_and_in_hex() {
    let sandbox = Sandbox::new();
    sandbox.write("pool", generate_test_pool());
    sandbox.write("pool.hex", encode_hex(&generate_test_pool()));
    assert_eq!(
        sandbox.assert_success("$ENCRYPT --pool pool msg -o bin; $DECRYPT --pool pool.hex bin"),
        MESSAGE
    );
}

#[test]
fn a_missing_unexpected_or_different_pool_file_is_a_wrong_key() {
    let sandbox = Sandbox::new();
    sandbox.write("pool", generate_test_pool());
    sandbox.assert_success("$ENCRYPT --pool pool msg -o with_pool; $ENCRYPT msg -o without_pool");
    sandbox.assert_failure(3, "--pool FILE", "pi-otp decrypt with_pool");
    sandbox.assert_failure(3, "leave out --pool", "pi-otp decrypt --pool pool without_pool");

    let last_byte = generate_test_pool().len() - 1;
    sandbox.flip_bit("pool", last_byte);
    sandbox.assert_failure(3, "passphrase or pool", "$DECRYPT --pool pool with_pool");
}

#[test]
fn a_non_random_pool_is_an_error_for_encryption_and_a_warning_for_decryption() {
    let sandbox = Sandbox::new();
    let decimal_digits: String =
        generate_test_pool().iter().map(|byte| format!("{:02}", byte % 100)).collect();
    let digits = encode_hex(&generate_test_pool());
    let invalid_hex = format!("{}\r\n\r\n{}O{digits}", &digits[..70], &digits[..9]);
    let only_odd_bytes = generate_test_pool().iter().map(|byte| byte | 1).collect();
    for (pool, message) in [
        (format!("3.{decimal_digits}").into_bytes(), "decimal digits"),
        (invalid_hex.into_bytes(), "invalid character at line 3"),
        (only_odd_bytes, "not random"),
    ] {
        sandbox.write("pool", pool);
        sandbox.assert_failure(2, message, "$ENCRYPT --pool pool msg");
        sandbox.assert_failure(2, message, "pi-otp pad $KEY --pool pool");
        sandbox.assert_warning(message, "$DECRYPT --raw --pool pool msg");
    }
}

#[test]
fn a_pool_file_that_is_too_short_is_refused_with_the_required_size() {
    Sandbox::new().assert_failure(2, "524544 bytes", "$ENCRYPT --pool key msg");
}

#[test]
fn trailing_data_in_a_pool_file_causes_one_warning() {
    let sandbox = Sandbox::new();
    let binary_pool = generate_test_pool();
    let hex_pool = encode_hex(&binary_pool).into_bytes();
    let pi_pool = sandbox.assert_success_bytes("pi-otp digits 0 -n 1049088");
    for (pool, extra_flags, warning_count) in [
        (&binary_pool, "", 0),
        (&binary_pool, "x", 1),
        // White space after hex digits is not data.
        (&hex_pool, "\r\n\n", 0),
        (&hex_pool, "\n0", 1),
        (&pi_pool, "", 0),
        (&pi_pool, "0123", 1),
    ] {
        sandbox.write("pool", [pool, extra_flags.as_bytes()].concat());
        let stderr =
            sandbox.assert_success("$ENCRYPT --pool pool msg new -f --output-dir out 2>&1");
        assert_eq!(
            stderr.matches("the rest goes unused").count(),
            warning_count,
            "{extra_flags:?}"
        );
    }
}
