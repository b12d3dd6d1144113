//! Extracting the text from the HTML of a mail, and recording which of its lines are quoted.

use html5gum::{Emitter, Error, State, Tokenizer};

/// The elements that start or end a line of text.
const LINE_BREAKING_TAGS: [&[u8]; 7] = [b"blockquote", b"br", b"div", b"li", b"p", b"pre", b"tr"];
/// This many bytes of a tag's name are enough to distinguish it from those elements.
const MAX_NAME_BYTES: usize = 16;

/// The text of an HTML document, without its tags.
#[derive(Default)]
pub struct HtmlText {
    /// The text, in the document's encoding. Its lines end in LF.
    pub text: Vec<u8>,
    /// The number of the last line of `text`, from 1.
    line: u32,
    /// Each line at which the number of open `<blockquote>` elements changes, with the new number.
    quote_changes: Vec<(u32, u32)>,
    /// The start of the name of the tag that is being read.
    tag_name: Vec<u8>,
    /// Whether that tag is an end tag.
    is_end_tag: bool,
}

impl HtmlText {
    /// Extracts the text from `html`, and decodes its character references, such as `&nbsp;`.
    pub fn new(html: &[u8]) -> Self {
        // UTF-16 that was not converted has a NUL in each character, which would hide the tags.
        let without_nuls = html.contains(&0).then(|| {
            let mut copy = html.to_vec();
            copy.retain(|&byte| byte != 0);
            copy
        });
        let html = without_nuls.as_deref().unwrap_or(html);
        let mut result = Self { text: Vec::with_capacity(html.len()), line: 1, ..Self::default() };
        Tokenizer::new_with_emitter(html, &mut result).for_each(drop);
        result
    }

    /// Returns how many `<blockquote>` elements are around the line with this number.
    pub fn get_quote_depth(&self, line: u64) -> usize {
        let earlier_change_count =
            self.quote_changes.partition_point(|&(start_line, _)| u64::from(start_line) <= line);
        self.quote_changes[..earlier_change_count]
            .last()
            .map_or_default(|&(_, depth)| depth as usize)
    }
}

/// The crate's own emitters collect each text, comment and attribute, which would take several
/// times the mail's size in memory. This one keeps only what is needed.
impl Emitter for &mut HtmlText {
    type Token = ();

    fn emit_string(&mut self, text: &[u8]) {
        for &byte in text {
            let is_line_end = byte == b'\n' || byte == b'\r';
            self.line += u32::from(is_line_end);
            self.text.push(if is_line_end { b'\n' } else { byte });
        }
    }

    fn init_start_tag(&mut self) {
        self.tag_name.clear();
        self.is_end_tag = false;
    }

    fn init_end_tag(&mut self) {
        self.tag_name.clear();
        self.is_end_tag = true;
    }

    fn push_tag_name(&mut self, name_part: &[u8]) {
        let remaining_len = MAX_NAME_BYTES - self.tag_name.len();
        self.tag_name.extend(name_part.iter().take(remaining_len));
    }

    fn emit_current_tag(&mut self) -> Option<State> {
        if LINE_BREAKING_TAGS.contains(&&self.tag_name[..]) {
            self.emit_string(b"\n");
        }
        if self.tag_name == b"blockquote" {
            let depth = self.quote_changes.last().map_or_default(|&(_, depth)| depth);
            let depth = if self.is_end_tag { depth.saturating_sub(1) } else { depth + 1 };
            self.quote_changes.push((self.line, depth));
        }
        None
    }

    fn pop_token(&mut self) -> Option<()> {
        None
    }

    fn current_is_appropriate_end_tag_token(&mut self) -> bool {
        false
    }

    // Errors, comments, attributes and declarations are ignored.
    fn emit_current_comment(&mut self) {}
    fn emit_current_doctype(&mut self) {}
    fn emit_current_processing_instruction(&mut self) {}
    fn emit_eof(&mut self) {}
    fn emit_error(&mut self, _: Error) {}
    fn init_attribute(&mut self) {}
    fn init_comment(&mut self) {}
    fn init_doctype(&mut self) {}
    fn init_processing_instruction(&mut self) {}
    fn set_force_quirks(&mut self) {}
    fn set_self_closing(&mut self) {}
    fn push_attribute_name(&mut self, _: &[u8]) {}
    fn push_attribute_value(&mut self, _: &[u8]) {}
    fn push_comment(&mut self, _: &[u8]) {}
    fn push_doctype_name(&mut self, _: &[u8]) {}
    fn push_doctype_public_identifier(&mut self, _: &[u8]) {}
    fn push_doctype_system_identifier(&mut self, _: &[u8]) {}
    fn push_processing_instruction_data(&mut self, _: &[u8]) {}
    fn push_processing_instruction_target(&mut self, _: &[u8]) {}
    fn set_doctype_public_identifier(&mut self, _: &[u8]) {}
    fn set_doctype_system_identifier(&mut self, _: &[u8]) {}
    fn set_last_start_tag(&mut self, _: Option<&[u8]>) {}
}
