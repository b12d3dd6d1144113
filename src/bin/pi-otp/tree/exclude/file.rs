//! Reads a file of patterns, for `--exclude-from`.

use std::io::Read;

use super::Exclude;
use crate::input::Input;
use crate::report::{CliError, Result};

/// The maximum length in bytes of a file of patterns.
const MAX_FILE_LEN: u64 = 1 << 20;

/// The lines of files of patterns.
#[derive(Default)]
pub struct PatternLines {
    pub patterns: Vec<Exclude>,
    /// The comments that may be meant as patterns, such as `#recycle`.
    pub comments: Vec<Exclude>,
}

impl PatternLines {
    /// Adds the lines of `input`, which is UTF-8, or UTF-16 with a BOM.
    pub fn read_file(&mut self, input: &mut Input) -> Result<()> {
        let mut bytes = Vec::new();
        if input.take(MAX_FILE_LEN + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_LEN {
            return Err(CliError::from_request_message("is over 1 MiB, too long for patterns"));
        }
        let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
        for (line_number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r'])) {
            self.add_line(line).map_err(|reason| {
                CliError::from_request_message(format!("line {line_number}: {reason}"))
            })?;
        }
        Ok(())
    }

    /// Adds the pattern in `line`, if it has one. An error says why the line cannot be used.
    fn add_line(&mut self, line: &str) -> std::result::Result<(), String> {
        // Joining two files leaves a BOM in the middle.
        let is_blank = |c: char| c.is_whitespace() || c == '\u{feff}';
        let line = line.trim_start_matches(is_blank);
        let mut text = line.trim_end_matches(is_blank);
        if text.ends_with('\\') && !std::path::is_separator('\\') {
            text = &line[..line.ceil_char_boundary(text.len() + 1)];
        }
        if text.starts_with('#') {
            let may_be_pattern = text.len() > 1 && !text.contains(['/', ' ', '\0']);
            self.comments.extend(may_be_pattern.then(|| Exclude::new(text).ok()).flatten());
        } else if text.contains(['\0', char::REPLACEMENT_CHARACTER]) {
            return Err("is not text in UTF-8, or in UTF-16 with a BOM".into());
        } else if let Some(prefix) =
            ["!", "+ ", "- "].iter().find(|&prefix| text.starts_with(prefix))
        {
            let sign = prefix.trim_end();
            return Err(format!(
                "rules that start with '{prefix}' are not supported; list only what to leave out, \
                 and write \\{sign} for a name that starts with {sign}"
            ));
        } else if !text.is_empty() {
            self.patterns.push(Exclude::new(text)?);
        }
        Ok(())
    }
}
