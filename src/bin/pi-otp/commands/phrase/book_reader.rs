//! Reads the text of a book one character at a time. It also counts the pages, and watches for
//! markup such as HTML or RTF.

use std::io::{BufRead, BufReader, ErrorKind, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding};

use crate::report::Result;

/// The character that [`BookReader`] returns in place of bytes that are not valid in the encoding.
/// A real NUL is treated in the same way, because it suggests UTF-16 without a BOM.
pub const UNDECODABLE: char = '\0';
/// The character that ends a page, both in a text file and in the output of `pdftotext`.
const FORM_FEED: char = '\x0c';
/// The size of the buffer for one call of the decoder, in bytes. It is small because undecodable
/// bytes end a call, so that a new buffer may be allocated for each such byte.
const DECODE_BUFFER_LEN: usize = 256;

/// Decodes the text of a book into characters, and keeps track of the current page.
pub struct BookReader<R> {
    source: BufReader<R>,
    /// The decoder for the bytes of `source`. It is `None` once `source` has ended.
    decoder: Option<Decoder>,
    /// The encoding that is in use. After a BOM, it may differ from the one that was asked for.
    pub encoding: &'static Encoding,
    /// The characters that are decoded but not yet returned, in reverse order.
    pending_chars: Vec<char>,
    /// The number of the page that the next character is on, counting from 1.
    pub page: u64,
    /// Whether the current page has had nothing but white space so far.
    is_page_blank: bool,
    /// The latest character other than white space, and whether it was the first such character in
    /// the book. It is `None` until there is such a character.
    last_non_space: Option<(char, bool)>,
    /// Whether the text that has been read so far looks like HTML, XML or RTF.
    pub has_markup: bool,
}

impl<R: Read> BookReader<R> {
    /// Creates a reader that decodes `source` as `encoding`. If `source` starts with a BOM, the BOM
    /// decides the encoding instead.
    pub fn new(source: R, encoding: &'static Encoding) -> Self {
        Self {
            source: BufReader::new(source),
            decoder: Some(encoding.new_decoder()),
            encoding,
            pending_chars: Vec::new(),
            page: 1,
            is_page_blank: true,
            last_non_space: None,
            has_markup: false,
        }
    }

    /// Returns the next character, or `None` at the end of the book. Bytes that are not valid in
    /// the encoding are returned as [`UNDECODABLE`].
    pub fn read_char(&mut self) -> Result<Option<char>> {
        self.fill_pending_chars()?;
        let Some(character) = self.pending_chars.pop() else { return Ok(None) };
        if character == FORM_FEED {
            self.page += 1;
            self.is_page_blank = true;
        } else if !character.is_whitespace() {
            self.is_page_blank = false;
            // The text has markup if it starts with a tag or with RTF's `{\`, or if it contains a
            // closing tag anywhere.
            self.has_markup |= matches!(
                (self.last_non_space, character),
                (Some(('<', true)), '!' | '?' | 'a'..='z' | 'A'..='Z')
                    | (Some(('{', true)), '\\')
                    | (Some(('<', _)), '/')
            );
            let is_first = self.last_non_space.is_none();
            self.last_non_space = Some((character, is_first));
        }
        Ok(Some(character))
    }

    /// Returns the number of pages read so far, which is at least 1. The current page is not
    /// counted while it is blank, so a form feed at the end of the book does not add a page.
    pub fn page_count(&self) -> u64 {
        (self.page - u64::from(self.is_page_blank)).max(1)
    }

    /// Decodes more of the source until `pending_chars` contains a character or the source has
    /// ended.
    fn fill_pending_chars(&mut self) -> Result<()> {
        while self.pending_chars.is_empty()
            && let Some(decoder) = &mut self.decoder
        {
            let bytes = match self.source.fill_buf() {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                bytes => bytes?,
            };
            let mut text = String::with_capacity(DECODE_BUFFER_LEN);
            let has_ended = bytes.is_empty();
            let (result, bytes_read) =
                decoder.decode_to_string_without_replacement(bytes, &mut text, has_ended);
            self.encoding = decoder.encoding();
            self.source.consume(bytes_read);
            if has_ended {
                self.decoder = None;
            }
            // The undecodable bytes come after `text`, and `pending_chars` is in reverse order.
            if matches!(result, DecoderResult::Malformed(..)) {
                self.pending_chars.push(UNDECODABLE);
            }
            self.pending_chars.extend(text.chars().rev());
        }
        Ok(())
    }
}
