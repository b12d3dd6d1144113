//! Tests `digits`.

use crate::support::*;

#[test]
fn digits_prints_16_digits_by_default() {
    assert_eq!(Sandbox::new().assert_success("pi-otp digits 0"), "243f6a8885a308d3\n");
}

#[test]
fn digits_refuses_an_address_or_count_over_the_limit() {
    let sandbox = Sandbox::new();
    sandbox.assert_failure(2, "2^36", "pi-otp digits 0x10_0000_0001");
    // At most 1024 digits are computed. They must be computed if they go past the built-in table,
    // which has 1,049,088 digits, or if --bbp is given.
    sandbox.assert_failure(2, "1024", "pi-otp digits 0 -n 1049089");
    sandbox.assert_failure(2, "1024", "pi-otp digits 0 -n 1025 --bbp");
}
