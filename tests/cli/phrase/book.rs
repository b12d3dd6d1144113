//! Tests `phrase book` with text files.

use crate::common::*;
use crate::support::*;

/// A book of three pages, each ended by a form feed. The pages have six, zero and four words, with
/// several kinds of white space between them.
const BOOK: &str =
    "Chapter  one\r\nIt was\u{a0}a cafe\u{301}.\n\x0c \n\x0cthird page, four\twords\x0c";

#[test]
fn a_book_yields_the_same_words_in_utf8_and_utf16() {
    let sandbox = Sandbox::new();
    for file in encode_in_all_encodings(BOOK) {
        sandbox.write("book", file);
        for (flags, words) in [
            ("--word 1 --count 3", "Chapter one It"),
            ("--page 1 --word 5 --count 3", "a café. third"),
            ("--page 3 --word 4 --count 1", "words"),
            ("--word 8 --count 3", "page, four words"),
        ] {
            assert_eq!(
                sandbox.assert_success(&format!("pi-otp phrase book book {flags}")),
                format!("{words}\n")
            );
        }
    }
}

#[test]
fn a_page_or_word_that_is_not_in_the_book_is_refused_with_the_reason() {
    let sandbox = Sandbox::new();
    sandbox.write("book", BOOK);
    for (flags, message) in [
        ("--page 4 --word 1 --count 1", "it has 3 pages"),
        // A page without words may be a scanned image.
        ("--page 2 --word 1 --count 1", "OCR"),
        ("--page 1 --word 7 --count 1", "page 1 has 6 words"),
        ("--word 11 --count 1", "the book has 10 words"),
        ("--page 3 --word 3 --count 3", "after 2 words"),
        ("--word 0 --count 1", "--word"),
    ] {
        sandbox.assert_failure(2, message, &format!("pi-otp phrase book book {flags}")).stdout("");
    }
}

#[test]
fn a_selected_word_that_does_not_decode_is_refused() {
    let sandbox = Sandbox::new();
    // The cases are Latin-1, truncated UTF-8, a NUL, and UTF-16 with half of a surrogate pair.
    for book in [&b"caf\xe9 au lait"[..], b"caf\xc3", b"a\0b", b"\xff\xfea\0\x00\xd8b\0"] {
        sandbox.write("book", book);
        sandbox.assert_failure(2, "--encoding", "pi-otp phrase book book --word 1 --count 1");
    }
}

#[test]
fn a_replacement_character_in_a_book_is_not_a_decoding_error() {
    let sandbox = Sandbox::new();
    // pdftotext can write U+FFFD. The invalid byte comes after the chosen word, so it is harmless.
    sandbox.write("book", ["a\u{fffd}b ".as_bytes(), b"\xe9"].concat());
    assert_eq!(
        sandbox.assert_success("pi-otp phrase book book --word 1 --count 1"),
        "a\u{fffd}b\n"
    );
}

#[test]
fn characters_split_across_reads_are_decoded() {
    let sandbox = Sandbox::new();
    for file in encode_in_all_encodings(&format!("{}end", "你好🥧 ".repeat(9000))) {
        sandbox.write("book", file);
        assert_eq!(
            sandbox.assert_success("pi-otp phrase book book --word 9000 --count 2"),
            "你好🥧 end\n"
        );
    }
}

/// Returns a shell line that runs `phrase book` with `flags` on the example book in Latin-1. Its
/// only word that is not ASCII is word 11, "café".
fn build_latin1_book_line(flags: &str) -> String {
    format!("pi-otp phrase book latin1_book.txt {flags}")
}

#[test]
fn an_undecodable_word_is_ignored_only_after_the_selected_words() {
    let sandbox = Sandbox::with_input_fixtures();
    let preceding_words_line = build_latin1_book_line("--word 9 --count 2");
    sandbox.run(&preceding_words_line).success().stdout("left the\n").stderr("");

    let overlapping_words_line = build_latin1_book_line("--word 10 --count 2");
    sandbox.assert_failure(2, "word 11 is not text in UTF-8", &overlapping_words_line).stdout("");

    let following_words_line = build_latin1_book_line("--word 12 --count 3");
    sandbox.assert_warning("--encoding", &following_words_line);
    assert_eq!(sandbox.assert_success(&following_words_line), "and walked home.\n");
}

#[test]
fn the_encoding_flag_accepts_latin1_aliases_and_refuses_unknown_names() {
    let sandbox = Sandbox::with_input_fixtures();
    for name in ["latin1", "Latin-1", "ISO-8859-1", "cp1252"] {
        let line = build_latin1_book_line(&format!("--word 11 --count 1 --encoding {name}"));
        sandbox.run(&line).success().stdout("café\n").stderr("");
    }
    sandbox.assert_failure(
        2,
        "such as latin1",
        &build_latin1_book_line("--word 1 --count 1 --encoding klingon"),
    );
}

#[test]
fn the_encoding_flag_applies_unless_the_book_has_a_bom() {
    let sandbox = Sandbox::new();
    for (book, encoding, word) in [
        (&b"a\x0c\xcc\xe8\xf0"[..], "windows-1251", "Мир"),
        (b"a\x0c\x93\xfa\x96\x7b", "shift_jis", "日本"),
        (b"a\0\x0c\0\xc0\x03", "utf-16le", "π"),
        ("\u{feff}a\x0cπ".as_bytes(), "latin1", "π"),
    ] {
        sandbox.write("book", book);
        let flags = format!("--page 2 --word 1 --count 1 --encoding {encoding}");
        assert_eq!(
            sandbox.assert_success(&format!("pi-otp phrase book book {flags}")),
            format!("{word}\n")
        );
    }
}

#[test]
fn a_zip_file_such_as_an_epub_is_refused_as_a_book() {
    let sandbox = Sandbox::new();
    sandbox.write("book.txt", b"PK\x03\x04\x14\0 a b");
    sandbox.assert_failure(2, "EPUB", "pi-otp phrase book book.txt --word 2 --count 1");
}

#[test]
fn markup_ligatures_and_invisible_characters_cause_a_warning_and_stay_in_the_phrase() {
    let sandbox = Sandbox::new();
    for (book, words, warning) in [
        ("<!DOCTYPE html>\n<p>It was late", "html> <p>It", "markup"),
        ("\u{feff}\n <p>It was late", "was late", "markup"),
        ("Title <i>It</i> was", "<i>It</i> was", "markup"),
        (r"{\rtf1\ansi It was}", "It was}", "markup"),
        ("the ﬁrst oﬃce", "ﬁrst oﬃce", "ligature"),
        ("a har\u{ad}bour wall", "har\u{ad}bour wall", "invisible"),
    ] {
        sandbox.write("book", book);
        sandbox.assert_warning(warning, "pi-otp phrase book book --word 2 --count 2 >words");
        assert_eq!(sandbox.read("words"), format!("{words}\n").as_bytes());
    }
}

#[test]
fn ordinary_brackets_and_a_ligature_outside_the_phrase_cause_no_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("book", "ﬁ 1 < 2 {a}");
    sandbox
        .run("pi-otp phrase book book --word 2 --count 4")
        .success()
        .stdout("1 < 2 {a}\n")
        .stderr("");
}
