//! Searching all parts of a mail for sealed files.

use std::borrow::Cow;

use charset::Charset;
use memchr::memmem;

use super::candidate::{
    Candidate, CandidateForm, are_versions_of_one_text, merge_versions, remove_quoted_candidates,
};
use super::html::HtmlText;
use super::limits::{MAX_NESTING_DEPTH, ParseBudget, create_limit_error};
use super::part::Part;
use crate::file_type::foreign::ForeignFile;
use crate::file_type::saved_mail::{has_mail_header, normalise_mail};
use crate::format::armor::{ArmorError, find_all_armor};
use crate::format::header::MAGIC;
use crate::parse_error::{ParseError, ParseErrorKind};
use crate::sealed::FileSalt;
use crate::{ArmorReader, Error, Header};

/// The size of the largest text that is converted to UTF-8, in bytes. That can take many times the
/// text's size in memory.
const MAX_CONVERTED_BYTES: usize = 256 << 10;
/// How many offsets in an attachment are tried as the start of a sealed file inside it.
const MAX_HEADERS_TRIED: usize = 4;

/// Returns the candidates that `mail` may be about.
///
/// It fails if the mail has a candidate, but also shows signs of another message that cannot be
/// opened. That one may be the new message of a reply.
pub fn search_mail(mail: &[u8], budget: &mut ParseBudget) -> Result<Vec<Candidate>, ParseError> {
    let mut search = MailSearch {
        budget,
        missing_begin_line_error: None,
        embedded_salts: Vec::new(),
        is_truncated: false,
        has_foreign_ciphertext: false,
    };
    let mut candidates = remove_quoted_candidates(search.search_part(mail, "text/plain", 0)?);
    for candidate in &mut candidates {
        candidate.has_foreign_sibling = search.has_foreign_ciphertext;
    }
    let Some(first_candidate) = candidates.first() else { return Ok(candidates) };
    if search.embedded_salts.iter().any(|salt| salt.is_none() || *salt != first_candidate.salt) {
        let reason =
            "is a mail with one message, and another inside an attachment such as a zip file";
        Err(ParseError::new(ParseErrorKind::SeveralFilesInMail, reason))
    } else if let Some(error) = search.missing_begin_line_error {
        Err(Error::from(error).into())
    } else if search.is_truncated && first_candidate.quote_depth > 0 {
        let reason = "the mail is truncated, and only a quoted message is left";
        Err(ParseError::damaged(ParseErrorKind::TruncatedMail, reason))
    } else {
        Ok(candidates)
    }
}

/// The search in one mail, with the signs of messages that cannot be opened.
struct MailSearch<'a> {
    budget: &'a mut ParseBudget,
    /// The error for unquoted armor whose BEGIN line is missing.
    missing_begin_line_error: Option<ArmorError>,
    /// The salt of each sealed file inside an attachment such as a zip file, if it can be read.
    embedded_salts: Vec<Option<FileSalt>>,
    /// Whether a last boundary is missing, so that an attachment may be missing too.
    is_truncated: bool,
    /// Whether a part is a file that another tool has encrypted.
    has_foreign_ciphertext: bool,
}

impl MailSearch<'_> {
    /// Returns the candidates in a part and in all parts inside it, in their order. `nesting_depth`
    /// counts the parts around it.
    fn search_part(
        &mut self,
        bytes: &[u8],
        default_type: &str,
        nesting_depth: usize,
    ) -> Result<Vec<Candidate>, ParseError> {
        if nesting_depth > MAX_NESTING_DEPTH {
            return Err(create_limit_error("more than 32 levels of parts within parts"));
        }
        let part = Part::parse(bytes, default_type, self.budget)?;
        let mime_type = part.content_type.mimetype.as_str();
        let mut children = part.iter_children().peekable();
        if children.peek().is_some() {
            let child_type =
                if mime_type == "multipart/digest" { "message/rfc822" } else { "text/plain" };
            let mut all_candidates = Vec::new();
            for (child, is_complete) in children {
                self.is_truncated |= !is_complete;
                let candidates = self.search_part(child, child_type, nesting_depth + 1)?;
                if mime_type == "multipart/alternative"
                    && are_versions_of_one_text(&all_candidates, &candidates)
                {
                    all_candidates = merge_versions(all_candidates, candidates);
                } else {
                    all_candidates.extend(candidates);
                }
            }
            return Ok(all_candidates);
        }
        let body = part.decode_body();
        let is_attached = part.name.is_some() || !part.is_text();
        if mime_type.starts_with("message/")
            || (is_attached && has_mail_header(&body) == Some(true))
        {
            let mail = normalise_mail(&body);
            for bytes in [&body, &mail] {
                if let Cow::Owned(copy) = bytes {
                    self.budget.count_attached_mail(copy.len())?;
                }
            }
            return self.search_part(&mail, "text/plain", nesting_depth + 1);
        }
        let mut candidates = self.search_body(&part, body)?;
        candidates.iter_mut().for_each(|candidate| candidate.name.clone_from(&part.name));
        Ok(candidates)
    }

    /// Returns the candidates in the decoded `body` of a part that has no other parts inside it.
    fn search_body(&mut self, part: &Part, body: Cow<[u8]>) -> Result<Vec<Candidate>, ParseError> {
        // The label does not matter, since mail programs call a file of an unknown type "text" too.
        if !matches!(Header::read(&body[..]), Err(Error::NotSealed)) {
            return Ok(vec![Candidate::new(body.into_owned(), CandidateForm::Binary)]);
        }
        let (mut candidates, missing_begin_line_error) = self.find_armor(part, &body)?;
        self.missing_begin_line_error = self.missing_begin_line_error.or(missing_begin_line_error);
        // A program may have decoded the body, and left the header as it was.
        if matches!(body, Cow::Owned(_)) && !candidates.iter().any(Candidate::is_intact) {
            let (in_raw_body, _) = self.find_armor(part, part.raw_body)?;
            if candidates.is_empty() {
                candidates = in_raw_body;
            } else if are_versions_of_one_text(&candidates, &in_raw_body) {
                candidates = merge_versions(candidates, in_raw_body);
            }
        }
        self.has_foreign_ciphertext |= is_foreign_ciphertext(&body);
        if candidates.is_empty() && is_sealed_file_without_header(part, &body) {
            candidates.push(Candidate::new(Vec::new(), CandidateForm::MissingHeader));
        } else if candidates.is_empty() {
            self.embedded_salts.extend(find_embedded_file(part, &body));
        } else {
            self.embedded_salts.extend(find_embedded_salt(&body).map(Some));
        }
        Ok(candidates)
    }

    /// Returns the armor in `body`, which is the body of `part`. Also returns the error for any
    /// unquoted armor there whose BEGIN line is missing.
    fn find_armor(
        &mut self,
        part: &Part,
        body: &[u8],
    ) -> Result<(Vec<Candidate>, Option<ArmorError>), ParseError> {
        // Like any other file, an attachment is armor only if the armor comes near its start.
        if !part.is_text() && ArmorReader::new(body).is_err() {
            return Ok((Vec::new(), None));
        }
        // Armor can be read without conversion in every encoding that extends ASCII, and in UTF-16.
        let converted_text =
            Charset::for_label_no_replacement(part.content_type.charset.as_bytes())
                .filter(|charset| {
                    !charset.is_ascii_compatible() && body.len() <= MAX_CONVERTED_BYTES
                })
                .map(|charset| charset.decode(body).0);
        let text = converted_text.as_ref().map_or(body, |text| text.as_bytes());
        let html = (part.content_type.mimetype == "text/html").then(|| HtmlText::new(text));
        let count_blockquotes =
            |line| html.as_ref().map_or_default(|html| html.get_quote_depth(line));

        let mut all_armor = find_all_armor(html.as_ref().map_or(text, |html| &html.text));
        let mut candidates = Vec::new();
        for mut armor in &mut all_armor {
            self.budget.count_part()?;
            armor.quote_depth += count_blockquotes(armor.line);
            candidates.push(Candidate::from(armor));
        }
        // What follows the damage in a message has no BEGIN line either, but is no other message.
        let has_damage = candidates
            .iter()
            .any(|candidates| candidates.quote_depth == 0 && !candidates.is_intact());
        let error = all_armor
            .get_missing_begin_line_error()
            .filter(|error| count_blockquotes(error.line) == 0);
        Ok((candidates, error.filter(|_| !has_damage)))
    }
}

/// Returns whether the part was a sealed file, based on its name or by what is left of its start.
fn is_sealed_file_without_header(part: &Part, body: &[u8]) -> bool {
    match ForeignFile::from_signature(body) {
        Some(ForeignFile::AppleDouble) => false,
        Some(ForeignFile::ConvertedAsText | ForeignFile::ConvertedByPowerShell) => true,
        _ => part.name.as_ref().is_some_and(|name| name.to_ascii_lowercase().ends_with(".piotp")),
    }
}

/// Returns `Some` if an attachment such as a zip file has a sealed file in it. The inner value is
/// that file's salt, or `None` if only the file's name can be seen.
fn find_embedded_file(part: &Part, attachment: &[u8]) -> Option<Option<FileSalt>> {
    if let Some(salt) = find_embedded_salt(attachment) {
        return Some(Some(salt));
    }
    let is_compressed = ForeignFile::from_signature(attachment) == Some(ForeignFile::Compressed);
    let name = part.name.as_deref().unwrap_or_default().as_bytes();
    let has_suffix = |bytes| memmem::find(bytes, b".piotp").is_some();
    (is_compressed && (has_suffix(name) || has_suffix(attachment))).then_some(None)
}

/// Returns the salt of a binary sealed file that starts anywhere in `bytes`, if there is one.
fn find_embedded_salt(bytes: &[u8]) -> Option<FileSalt> {
    let mut offsets = memmem::find_iter(bytes, &MAGIC).take(MAX_HEADERS_TRIED);
    offsets.find_map(|offset| Some(Header::read(&bytes[offset..]).ok()?.file_salt))
}

/// Returns whether `body` is a file that age, gpg, openssl or scrypt has encrypted.
fn is_foreign_ciphertext(body: &[u8]) -> bool {
    match ForeignFile::from_signature(body) {
        Some(ForeignFile::Age | ForeignFile::OpenSsl | ForeignFile::Scrypt) => true,
        // A signature or a public key is not encrypted.
        Some(ForeignFile::OpenPgp) => {
            !body.starts_with(b"-----") || body.starts_with(b"-----BEGIN PGP MESSAGE")
        }
        _ => false,
    }
}
