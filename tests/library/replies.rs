//! Tests which message is read from a text that has several, or that mentions the BEGIN line.

use pi_otp::{Identity, Key, KeyKind, Writer};

use crate::common::*;
use crate::support::{Outcome::*, *};

const BEGIN_LINE: &str = "-----BEGIN PI-OTP ENCRYPTED FILE-----";
const END_LINE: &str = "-----END PI-OTP ENCRYPTED FILE-----";

/// Returns `text` with `prefix` before each of its lines.
fn quote_lines(prefix: &str, text: &str) -> String {
    text.lines().map(|line| format!("{prefix}{line}\n")).collect()
}

/// Asserts that `text` gives the bytes `expected`, in every encoding and however it is read.
#[track_caller]
fn assert_decodes_to(text: &str, expected: &[u8]) {
    for file in encode_in_all_encodings(text) {
        for read_sizes in [&[usize::MAX][..], &[1, 0], &[7]] {
            let decoded_bytes = decode_armor(create_short_reader(&file, read_sizes));
            assert!(decoded_bytes.is_ok_and(|bytes| bytes == expected), "{text}");
        }
    }
}

#[test]
fn the_same_message_twice_counts_once() {
    let sealed_bytes = seal_plaintext(b"new");
    let text = encode_armor(&sealed_bytes);
    assert_decodes_to(&text.repeat(3), &sealed_bytes);
    assert_decodes_to(
        &format!("{}{}", quote_lines("> ", &text), text.replace('\n', " ")),
        &sealed_bytes,
    );
}

#[test]
fn a_later_message_that_is_quoted_more_deeply_is_skipped_even_if_it_is_damaged() {
    let new_file = seal_plaintext(b"new");
    let old_armor = encode_armor(&seal_plaintext(b"old"));
    for old_armor in [&old_armor, &old_armor[..120], &old_armor.replace("iVBJ", "iVBJ[...]")] {
        for (new_prefix, old_prefix) in [("", "> "), ("", "  >"), ("> ", "> > "), (">", ">>>")] {
            let text = quote_lines(new_prefix, &encode_armor(&new_file))
                + "You wrote:\n"
                + &quote_lines(old_prefix, old_armor);
            assert_decodes_to(&text, &new_file);
            assert_decodes_to(&text.replace('\n', "\r\n"), &new_file);
        }
    }
}

#[test]
fn any_other_second_message_is_rejected() {
    let [first_armor, second_armor] =
        [b"one", b"two"].map(|text| encode_armor(&seal_plaintext(text)));
    let long_quotation =
        quote_lines("> ", &encode_armor(&seal_plaintext(&generate_plaintext(200_000))));
    for text in [
        format!("{first_armor}{second_armor}"),
        quote_lines("> ", &first_armor) + &second_armor,
        quote_lines("> ", &first_armor) + &quote_lines("> ", &second_armor),
        format!("{first_armor}An arrow -> {second_armor}"),
        format!("{first_armor}{first_armor}{second_armor}"),
        format!("{first_armor}{}", &first_armor[..120]),
        format!("{first_armor}{long_quotation}{second_armor}"),
        // The quotation is truncated, and the next message follows it directly.
        format!("{first_armor}{}{second_armor}", quote_lines("> ", &second_armor[..120])),
        // A line's worth of base64 makes a message, also inside a sentence.
        format!("{first_armor}I sent {BEGIN_LINE} {} yesterday.", "A".repeat(64)),
    ] {
        assert_eq!(to_outcome(decode_armor(text.as_bytes())), Invalid, "{text:.2000}");
    }
}

#[test]
fn two_files_of_one_run_differ_even_if_their_shared_slots_are_long() {
    let generate_recipient = |_| Identity::generate(KeyKind::MlKem768X25519).unwrap().recipient();
    let key = Key::for_recipients(&(0..64).map(generate_recipient).collect::<Vec<_>>()).unwrap();
    let create_message = || encode_armor(&Writer::new(Vec::new(), &key).unwrap().finish().unwrap());
    assert_eq!(
        to_outcome(decode_armor((create_message() + &create_message()).as_bytes())),
        Invalid
    );
}

#[test]
fn a_damaged_first_message_never_falls_back_to_a_quoted_one() {
    let new_armor = encode_armor(&seal_plaintext(b"new"));
    let old_armor = quote_lines("> ", &encode_armor(&seal_plaintext(b"old")));
    for damaged_armor in [
        new_armor[..45].to_owned(),
        new_armor.replace('\n', "<br>"),
        new_armor.replace('\n', "</div><div dir=\"ltr\">"),
        new_armor.replace("iVBJ", "iV…"),
        new_armor.replace('\n', "\n| "),
    ] {
        let text = format!("{damaged_armor}\n{old_armor}");
        assert_eq!(to_outcome(decode_armor(text.as_bytes())), Damaged, "{text}");
    }
}

#[test]
fn a_message_without_its_begin_line_never_falls_back_to_a_quoted_one() {
    let new_armor = encode_armor(&seal_plaintext(b"new")).replace(BEGIN_LINE, "BEGIN PI-OTP");
    let old_armor = quote_lines("> ", &encode_armor(&seal_plaintext(b"old")));
    for text in [format!("{new_armor}{old_armor}"), format!("{old_armor}{new_armor}")] {
        assert_eq!(to_outcome(decode_armor(text.as_bytes())), Damaged, "{text}");
    }
}

#[test]
fn a_sentence_that_mentions_the_begin_line_is_text_before_and_after_the_armor() {
    let sealed_bytes = seal_plaintext(b"new");
    let text = encode_armor(&sealed_bytes);
    for mention in [
        format!("Copy everything from {BEGIN_LINE} to the end."),
        format!(
            "Copy from {BEGIN_LINE} to the very end of this mail and paste all of that \
             into the page that I sent you last week"
        ),
        format!("Copy from {BEGIN_LINE} till {END_LINE}"),
        format!("Copy what is between\n{BEGIN_LINE}\nand\n{END_LINE}"),
        format!("Copy\n{BEGIN_LINE}\nthru\n{END_LINE}"),
        format!("Paste from {BEGIN_LINE}\nhttps://example.org/{}", "page/".repeat(20)),
        format!("It looks like this:\n{BEGIN_LINE}\n...\n{END_LINE}"),
        format!("It starts with \"{BEGIN_LINE}\"."),
        format!("It starts with\n{BEGIN_LINE}"),
        format!("Скопируйте всё от {BEGIN_LINE} до конца."),
        format!("{BEGIN_LINE}から最後までコピーしてください。"),
        format!("Copy from {BEGIN_LINE} on. My key is {}", get_recipient("hybrid")),
    ] {
        assert_decodes_to(&format!("{mention}\n\n{text}"), &sealed_bytes);
        assert_decodes_to(&format!("{text}\n{mention}\n"), &sealed_bytes);
    }
}

#[test]
fn a_text_that_only_mentions_the_begin_line_is_not_sealed() {
    let text = format!("Copy everything from {BEGIN_LINE} to the end.");
    assert_eq!(to_outcome(decode_armor(text.as_bytes())), NotSealed);
}
