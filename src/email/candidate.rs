//! The *candidates* of a mail, which are the sealed files in it, and the choice between them.

use std::collections::HashSet;

use crate::Header;
use crate::format::armor::{Armor, ArmorError};
use crate::parse_error::{ParseError, ParseErrorKind};
use crate::sealed::FileSalt;

/// The sealed file that was found in a mail.
pub struct FileInMail {
    /// The binary sealed file. If there is an `armor_error`, these are the bytes before it.
    pub bytes: Vec<u8>,
    /// Whether `bytes` were decoded from armor.
    pub is_armor: bool,
    /// What is wrong with the armor's text. A reader of `bytes` must report it at their end.
    pub armor_error: Option<ArmorError>,
    /// The file name of the attachment, if the sealed file is an attachment that has one.
    pub name: Option<String>,
    /// A warning if the mail's newest message may be another one, which pi-otp cannot open.
    pub warning: Option<&'static str>,
}

/// Armor or an attachment that may be the sealed file to open.
pub struct Candidate {
    /// The binary sealed file, or as much of it as could be decoded.
    pub bytes: Vec<u8>,
    pub form: CandidateForm,
    /// How deeply the armor is quoted, by `>` or `<blockquote>`. It is 0 for a binary file.
    pub quote_depth: usize,
    /// Whether the same mail has a file that another tool has encrypted.
    pub has_foreign_sibling: bool,
    /// The file name of the attachment, if it has one.
    pub name: Option<String>,
    /// The salt in the file's header, which no other file has. It is `None` if the header is
    /// damaged.
    pub salt: Option<FileSalt>,
}

/// The form in which a mail carries a [`Candidate`].
#[derive(Clone, Copy, PartialEq)]
pub enum CandidateForm {
    /// An attachment that starts like a binary sealed file.
    Binary,
    /// Armor that decodes up to its END line.
    Armor,
    /// Armor whose text has this error.
    DamagedArmor(ArmorError),
    /// An attachment that was a sealed file, based on its name or its start, but is none now.
    MissingHeader,
}

impl From<Armor> for Candidate {
    fn from(Armor { bytes, error, quote_depth, .. }: Armor) -> Self {
        Self {
            quote_depth,
            ..Self::new(bytes, error.map_or(CandidateForm::Armor, CandidateForm::DamagedArmor))
        }
    }
}

impl Candidate {
    /// Creates a candidate that is not quoted, and has no name.
    pub fn new(bytes: Vec<u8>, candidate_form: CandidateForm) -> Self {
        let salt = Header::read(&bytes[..]).ok().map(|header| header.file_salt);
        Self {
            bytes,
            form: candidate_form,
            quote_depth: 0,
            has_foreign_sibling: false,
            name: None,
            salt,
        }
    }

    /// Returns whether nothing is known to be wrong with this copy of the file.
    pub fn is_intact(&self) -> bool {
        matches!(self.form, CandidateForm::Binary | CandidateForm::Armor)
    }

    /// Returns bytes that are the same for all copies of a sealed file, and differ between files.
    fn file_id(&self) -> &[u8] {
        self.salt.as_ref().map_or(&self.bytes, |salt| salt)
    }

    /// Returns a value that is greater for the better of two copies of one file.
    fn get_rank(&self) -> (bool, usize) {
        (self.is_intact(), self.bytes.len())
    }
}

/// Returns whether two lists of candidates come from two versions of one text, such as its plain
/// text and its HTML. They do if they have the same files in the same order, as far as damage lets
/// one see.
pub fn are_versions_of_one_text(first_version: &[Candidate], second_version: &[Candidate]) -> bool {
    let is_truncated_prefix =
        |a: &Candidate, b: &Candidate| !a.is_intact() && b.bytes.starts_with(&a.bytes);
    let is_copy = |(a, b): (&Candidate, &Candidate)| {
        a.file_id() == b.file_id() || is_truncated_prefix(a, b) || is_truncated_prefix(b, a)
    };
    first_version.len() == second_version.len()
        && first_version.iter().zip(second_version).all(is_copy)
}

/// Joins the candidates from two versions of one text. It keeps the better copy of each file, and
/// the deeper quoting, because some mail programs mark a quotation in only one version.
pub fn merge_versions(
    first_version: Vec<Candidate>,
    second_version: Vec<Candidate>,
) -> Vec<Candidate> {
    let merge_pair = |(a, b): (Candidate, Candidate)| {
        let quote_depth = a.quote_depth.max(b.quote_depth);
        Candidate { quote_depth, ..if b.get_rank() > a.get_rank() { b } else { a } }
    };
    first_version.into_iter().zip(second_version).map(merge_pair).collect()
}

/// Returns the candidates that one mail may be about, and omits those that it only quotes.
///
/// An attachment or unquoted armor comes before quoted armor, also if it is damaged. If all armor
/// is quoted, the first comes before any that is quoted more deeply.
pub fn remove_quoted_candidates(mut candidates: Vec<Candidate>) -> Vec<Candidate> {
    let has_unquoted = candidates.iter().any(|candidate| candidate.quote_depth == 0);
    let first_depth =
        candidates.first().map_or_default(|first_candidate| first_candidate.quote_depth);
    let depth = if has_unquoted { 0 } else { first_depth };
    candidates.retain(|candidate| candidate.quote_depth <= depth);
    candidates
}

/// Returns the best copy of the one sealed file that all `candidates` are, or `None` if there are
/// no candidates. Several different files are an error.
pub fn select_candidate(candidates: Vec<Candidate>) -> Result<Option<FileInMail>, ParseError> {
    let file_count = candidates.iter().map(Candidate::file_id).collect::<HashSet<_>>().len();
    if file_count > 1 {
        let reason = format!("is a mail with {file_count} sealed files in it");
        return Err(ParseError::new(ParseErrorKind::SeveralFilesInMail, reason));
    }
    let name = candidates.iter().find_map(|candidate| candidate.name.clone());
    let warning = if candidates.iter().all(|candidate| candidate.quote_depth > 0) {
        Some("the message comes from a quotation in this mail, so it may be an earlier message")
    } else {
        // Some mail programs do not mark a quotation.
        candidates.iter().all(|candidate| candidate.has_foreign_sibling).then_some(
            "this mail also has a file that another tool has encrypted, and that is not opened",
        )
    };
    let Some(best_candidate) = candidates.into_iter().max_by_key(Candidate::get_rank) else {
        return Ok(None);
    };
    let (is_armor, armor_error) = match best_candidate.form {
        CandidateForm::Binary => (false, None),
        CandidateForm::Armor => (true, None),
        CandidateForm::DamagedArmor(error) => (true, Some(error)),
        CandidateForm::MissingHeader => {
            let reason = "the mail's attachment no longer starts like a sealed file";
            return Err(ParseError::damaged(ParseErrorKind::AttachmentWithoutHeader, reason));
        }
    };
    Ok(Some(FileInMail { bytes: best_candidate.bytes, is_armor, armor_error, name, warning }))
}
