//! Tests `phrase random`, which generates a passphrase from random words.

use crate::support::*;

#[test]
fn a_random_phrase_is_one_line_of_ten_words_and_differs_each_time() {
    let sandbox = Sandbox::new();
    let phrase = sandbox.assert_success("pi-otp phrase random");
    assert_eq!(phrase.split('-').count(), 10);
    assert_eq!(phrase.lines().count(), 1);
    assert_ne!(phrase, sandbox.assert_success("pi-otp phrase random"));
}

#[test]
fn the_longest_random_phrase_is_a_valid_passphrase() {
    let sandbox = Sandbox::new();
    let phrase = sandbox.assert_success("pi-otp phrase random --words 400 | tee key");
    assert_eq!(phrase.split('-').count(), 400);
    assert_eq!(sandbox.assert_success("pi-otp pad $KEY -n 0").trim(), "");
}

#[test]
fn few_random_words_cause_a_note_and_zero_words_are_refused() {
    let sandbox = Sandbox::new();
    sandbox.assert_note("33 bits", "pi-otp phrase random --words 3");
    sandbox.assert_failure(2, "--words", "pi-otp phrase random --words 0");
}
