//! One pattern of `--exclude` or `--exclude-from`.

use std::path::Path;
use std::sync::OnceLock;

use glob::{MatchOptions, Pattern};

use super::glob::{BRACKETS, SPECIAL_CHARACTERS, compile_glob, escape_characters};
use crate::os::name::path_to_bytes;
use crate::path::to_nfc_text;

/// A pattern such as `*.tmp` matches a file name at any depth. A pattern that contains a `/`, such
/// as `photos/*.tmp` or `./cache`, matches a whole stored or typed path.
#[derive(Clone, Debug)]
pub struct Exclude {
    /// The pattern as the user typed it, for messages.
    pub(super) original_text: String,
    /// The pattern in NFC, without empty or `.` components.
    text: String,
    /// The compiled form of `text`, or `None` if that has no special character.
    glob: Option<Pattern>,
    /// The form of `text` in which brackets are literal, if it has those and wildcards but no
    /// escape. It is what `Tax [2024]/*` is likely to mean.
    bracket_glob: Option<Pattern>,
    /// Whether the pattern is compared with a whole path, and not only with a file name.
    pub(super) is_path: bool,
    /// Whether the pattern was given with `./` at its start.
    pub(super) starts_with_dot: bool,
    /// Whether the pattern is an absolute path, so that it also matches a file's absolute path.
    pub(super) is_absolute: bool,
    /// Whether the pattern matches only directories, because it was given with a `/` at its end.
    /// That `/` alone does not make it a pattern for a whole path.
    pub(super) matches_only_directories: bool,
    /// The first name that has been equal to `text` or has matched `bracket_glob`, and the
    /// characters that were literal in that match.
    literal_match: OnceLock<(String, &'static [char])>,
    /// The first name that has matched only `glob`.
    glob_match: OnceLock<String>,
}

impl Exclude {
    /// Parses the pattern `original_text`. An error says which part of it is not supported.
    pub fn new(original_text: &str) -> Result<Self, String> {
        let full_text = to_nfc_text(&path_to_bytes(original_text.as_ref())).into_owned();
        let trimmed_text = full_text.trim_end_matches('/');
        let components =
            trimmed_text.split('/').filter(|&component| !matches!(component, "" | "."));
        let text = &components.collect::<Vec<_>>().join("/");
        let has_brackets_and_wildcards =
            text.contains('[') && text.contains(['*', '?']) && !text.contains('\\');
        Ok(Self {
            original_text: original_text.to_owned(),
            text: text.to_owned(),
            glob: text.contains(SPECIAL_CHARACTERS).then(|| compile_glob(text)).transpose()?,
            bracket_glob: has_brackets_and_wildcards
                .then(|| compile_glob(&escape_characters(text, &BRACKETS)))
                .transpose()?,
            is_path: trimmed_text.contains('/'),
            starts_with_dot: trimmed_text.starts_with("./"),
            is_absolute: Path::new(original_text).has_root(),
            matches_only_directories: trimmed_text != full_text,
            literal_match: OnceLock::new(),
            glob_match: OnceLock::new(),
        })
    }

    /// Returns whether `name`, a name or a path in NFC, is the pattern's text or matches its glob.
    pub(super) fn matches_name(&self, name: &str) -> bool {
        let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
        let is_match = |glob: &Option<Pattern>| {
            glob.as_ref().is_some_and(|glob| glob.matches_with(name, options))
        };
        if name == self.text {
            self.literal_match.get_or_init(|| (name.to_owned(), &SPECIAL_CHARACTERS));
        } else if is_match(&self.bracket_glob) {
            self.literal_match.get_or_init(|| (name.to_owned(), &BRACKETS));
        } else if is_match(&self.glob) {
            self.glob_match.get_or_init(|| name.to_owned());
        } else {
            return false;
        }
        true
    }

    /// Returns whether the pattern's first component matches that of `path`, which is in NFC.
    pub(super) fn matches_first_component(&self, path: &str) -> bool {
        let [text, name] =
            [&self.text, path].map(|path| path.split('/').next().unwrap_or_default());
        text == name || compile_glob(text).ok().is_none_or(|glob| glob.matches(name))
    }

    /// Returns a warning if the pattern has matched one name literally, and another as a glob.
    pub(super) fn describe_ambiguity(&self) -> Option<String> {
        let ((literal_name, characters), name) =
            (self.literal_match.get()?, self.glob_match.get()?);
        let original_text = &self.original_text;
        let escaped_text = escape_characters(original_text, characters);
        Some(format!(
            "the pattern '{original_text}' excludes {literal_name}, and as a glob also {name}; \
             for only the first, write '{escaped_text}'"
        ))
    }
}
