//! `pi-otp phrase book`: makes a passphrase from consecutive words of a text file or a PDF. A word
//! is a run of characters other than white space.

use std::io::Read;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use clap::{ValueHint, value_parser};
use encoding_rs::{Encoding, UTF_8};
use pi_otp::Passphrase;
use pi_otp::internal::is_hidden_character;
use unicode_normalization::UnicodeNormalization;

use super::book_reader::{BookReader, UNDECODABLE};
use super::pdf;
use crate::report::{CliError, Reporter, Result, WithPath, format_count};

/// The maximum length of the words that are taken from a book, in bytes. It only limits the use of
/// memory, and is far more than a passphrase can have.
const MAX_PHRASE_LEN: usize = 1 << 20;
/// The advice for a book that contains bytes which are not valid in its assumed encoding.
const ENCODING_HINT: &str =
    "name the file's encoding with --encoding, such as latin1, or utf-16le if it has NULs";
/// The first bytes of a ZIP file, such as an EPUB or a DOCX, and those of a gzip file.
const COMPRESSED_SIGNATURES: [&[u8]; 2] = [b"PK\x03\x04", b"\x1f\x8b\x08"];
/// The single characters that typesetting uses in place of ff, fi, fl, ffi, ffl and st.
const LIGATURES: RangeInclusive<char> = '\u{fb00}'..='\u{fb06}';

/// Print consecutive words from a text file or a PDF
#[derive(clap::Args, Debug)]
#[command(
    after_help = "Example:\n  pi-otp phrase book republic.pdf --page 41 --word 31 --count 12"
)]
pub struct Args {
    /// A book that both the sender and the receiver have
    file: PathBuf,
    /// Start on page P; the file's first page is 1
    #[arg(long, value_name = "P", value_parser = value_parser!(u64).range(1..))]
    page: Option<u64>,
    /// Start at word W of the page or book, counting from 1
    #[arg(long, value_name = "W", value_parser = value_parser!(u64).range(1..))]
    word: u64,
    /// Print this many words
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    count: u64,
    /// A text file's encoding, such as latin1 (default UTF-8)
    #[arg(long, value_name = "LABEL", value_parser = parse_encoding)]
    #[arg(value_hint = ValueHint::Other)]
    encoding: Option<&'static Encoding>,
}

/// Parses `label`, the value of `--encoding`, which is a label from the WHATWG Encoding Standard.
/// An unknown label is tried again without hyphens, because other programs write `latin-1` for
/// `latin1`.
fn parse_encoding(label: &str) -> std::result::Result<&'static Encoding, &'static str> {
    let find_encoding = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    find_encoding(label)
        .or_else(|| find_encoding(&label.replace('-', "")))
        .ok_or("expected a name such as latin1, windows-1251, shift_jis or utf-16le")
}

/// Runs `pi-otp phrase book`: prints the requested words of the book on one line, normalised to
/// NFC. It warns about anything that could make another person count or type the words differently.
pub fn run_phrase_book(args: &Args, reporter: &Reporter) -> Result<()> {
    let (mut input, output) = super::open_input_and_stdout(&args.file, reporter)?;
    let name = input.name.clone();
    let is_pdf = pdf::is_pdf(&args.file, &mut input)?;
    if is_pdf && args.encoding.is_some() {
        return Err(
            CliError::from_request_message("is a PDF, which takes no --encoding").with_path(name)
        );
    }
    let prefix = input.peek_bytes(4)?;
    if COMPRESSED_SIGNATURES.iter().any(|signature| prefix.starts_with(signature)) {
        let error =
            CliError::from_request_message("is a compressed file, such as an EPUB or a DOCX");
        return Err(error
            .with_path(name)
            .with_hint("save it as plain text or PDF, and share that file"));
    }
    let mut problems = TextProblems::default();
    let phrase = if is_pdf {
        pdf::extract_text(&args.file, &mut input, |text| find_phrase(text, args, &mut problems))
    } else {
        find_phrase(&mut input, args, &mut problems)
    };
    input.check_file_unchanged()?;
    if problems.has_undecodable_bytes {
        reporter.report_warning(format!(
            "{name}: has bytes that do not decode, which may change how its words are counted; \
             {ENCODING_HINT}"
        ));
    }
    if problems.has_markup && !is_pdf {
        reporter.report_warning(format!(
            "{name}: has markup, such as HTML or RTF, and that counts as words"
        ));
    }
    let phrase: String = phrase.with_path(name)?.nfc().collect();
    warn_of_untypable_phrase(&phrase, reporter);
    output.commit_text(&(phrase + "\n"))
}

/// Warns if `phrase` contains a ligature or an invisible character, or is not a valid passphrase.
/// Such characters are never replaced, because somebody may already use these exact words as a key.
fn warn_of_untypable_phrase(phrase: &str, reporter: &Reporter) {
    let consequence = "so the same words typed by hand would be a different passphrase";
    if phrase.contains(|c| LIGATURES.contains(&c)) {
        reporter.report_warning(format!(
            "the words contain a ligature, such as fi as one character, {consequence}"
        ));
    }
    if phrase.contains(is_hidden_character) {
        reporter.report_warning(format!(
            "the words contain an invisible character, such as a soft hyphen, {consequence}"
        ));
    }
    if let Err(error) = Passphrase::new(phrase) {
        reporter.report_warning(format!("these words cannot be used: {error}"));
    }
}

/// The problems in the part of a book that was read to find the phrase. They may change how the
/// words are counted, so they cause warnings.
#[derive(Default)]
struct TextProblems {
    /// Whether the text before the phrase contains a NUL, or bytes that are invalid in its
    /// encoding.
    has_undecodable_bytes: bool,
    /// Whether the text up to the end of the phrase looks like HTML, XML or RTF.
    has_markup: bool,
}

/// Returns the words of `text` that `args` asks for, joined by single spaces. The first word must
/// be on the requested page, but the phrase may continue on later pages.
///
/// It reads only to the end of the phrase, and keeps no other text in memory. It fills in
/// `problems` even if it fails.
fn find_phrase(text: impl Read, args: &Args, problems: &mut TextProblems) -> Result<String> {
    let mut book_reader = BookReader::new(text, args.encoding.unwrap_or(UTF_8));
    let first_word = args.word;
    // Words are counted from the start of the requested page, or else from the start of the book.
    let mut words_seen = 0;
    let mut in_word = false;
    let mut phrase = String::new();
    while let Some(character) = book_reader.read_char()? {
        problems.has_markup = book_reader.has_markup;
        let starts_word = !character.is_whitespace() && !in_word;
        in_word = !character.is_whitespace();
        if args.page.is_some_and(|page| book_reader.page < page) {
            problems.has_undecodable_bytes |= character == UNDECODABLE;
            continue;
        }
        if args.page.is_some_and(|page| book_reader.page > page) && words_seen < first_word {
            break;
        }
        if starts_word {
            words_seen += 1;
        }
        if words_seen < first_word {
            problems.has_undecodable_bytes |= character == UNDECODABLE;
        } else if in_word {
            if character == UNDECODABLE {
                let message =
                    format!("word {words_seen} is not text in {}", book_reader.encoding.name());
                return Err(CliError::from_request_message(message).with_hint(ENCODING_HINT));
            }
            if starts_word && words_seen > first_word {
                phrase.push(' ');
            }
            phrase.push(character);
            if phrase.len() > MAX_PHRASE_LEN {
                return Err(CliError::from_request_message("the phrase is over 1 MiB"));
            }
        } else if words_seen - first_word + 1 == args.count {
            break;
        }
    }
    check_phrase_is_complete(args, book_reader.page_count(), words_seen)?;
    Ok(phrase)
}

/// Fails if the book lacks the page or any of the words that `args` asks for. `page_count` is the
/// number of pages that were read. `words_seen` is the number of words that were read, from the
/// start of the requested page or else of the book.
fn check_phrase_is_complete(args: &Args, page_count: u64, words_seen: u64) -> Result<()> {
    if let Some(page) = args.page
        && page > page_count
    {
        let page_count_text = format_count(page_count, "page");
        return Err(CliError::from_request_message(format!(
            "there is no page {page}: it has {page_count_text}"
        )));
    }
    let scope = args.page.map_or("the book".to_owned(), |page| format!("page {page}"));
    if words_seen == 0 {
        return Err(CliError::from_request_message(format!("{scope} has 0 words"))
            .with_hint("a scanned book has no text until you run OCR on it"));
    }
    if words_seen < args.word {
        let words = format_count(words_seen, "word");
        let message = format!("there is no word {}: {scope} has {words}", args.word);
        return Err(CliError::from_request_message(message));
    }
    let words_in_phrase = words_seen - args.word + 1;
    if words_in_phrase < args.count {
        let words = format_count(words_in_phrase, "word");
        let message = format!("the book ends after {words} of the {} requested", args.count);
        return Err(CliError::from_request_message(message));
    }
    Ok(())
}
