//! Seals directory trees into one archive.
//!
//! [`entries`] finds the files, [`load`] reads them on the executor, and [`source`] gives them to
//! the library's tar encoder in order. [`partial`] names an archive that lacks some of them.

mod entries;
mod hard_links;
mod load;
pub mod partial;
mod source;

use std::collections::HashMap;
use std::io::{BufWriter, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use pi_otp::Key;
use pi_otp::internal::{CompressingEncoder, MemberSource, TarEncoder, Timestamp};

use entries::EntryStream;
pub use entries::Operand;
use load::{ArchiveOutputFiles, LoadRules};
use source::FileSource;
pub use source::PackSummary;

use super::listing::format_member_line;
use crate::output::Output;
use crate::report::{ErrorCause, Reporter, Result, WithPath};
use crate::tree::exclude::Excludes;

/// How often an archive is started for the sake of one file that changes while it is sealed.
const MAX_ATTEMPTS_PER_FILE: usize = 3;

/// What to pack, and how.
pub struct PackRequest<'a> {
    pub operands: &'a [Operand],
    /// What is left out.
    pub excludes: &'a Excludes,
    /// Whether the archive is written as armor.
    pub armor: bool,
    /// The Zstandard level, or `None` for an archive that is not compressed.
    pub compression_level: Option<i32>,
    pub threads: NonZeroUsize,
    pub reporter: &'a Reporter,
}

impl PackRequest<'_> {
    /// Seals the archive into `output` with `key`, and does not commit it.
    ///
    /// For an atomic output, a file that cannot be read is left out, and its error is in the
    /// summary. If a part of that file has been sealed already, the archive is started again with a
    /// new salt. For a stream, any such error ends the archive before its final chunk.
    pub fn write_archive(&self, key: &Key, output: &mut Output) -> Result<PackSummary> {
        let mut rules = self.create_rules(ArchiveOutputFiles::new(output), output.is_atomic());
        let mut attempt_counts: HashMap<PathBuf, usize> = HashMap::new();
        loop {
            let (seal_result, mut summary) = std::thread::scope(|scope| {
                let entries = EntryStream::new(self.operands, self.excludes, self.reporter);
                let mut source =
                    FileSource::new(scope, entries, &rules, output.is_atomic(), self.threads);
                let Self { armor, threads, .. } = *self;
                let seal_result = match self.compression_level {
                    Some(level) => {
                        let plaintext = CompressingEncoder::new(&mut source, level, threads);
                        output.seal_plaintext(armor, key, plaintext, threads)
                    }
                    None => {
                        output.seal_plaintext(armor, key, TarEncoder::new(&mut source), threads)
                    }
                };
                (seal_result, source.into_summary())
            });
            let Err(error) = seal_result else { return Ok(summary) };
            let name = output.name.clone();
            let (Some(path), Some(file)) =
                (summary.interrupted_file.take(), output.as_atomic_file())
            else {
                return Err(error);
            };
            file.discard_contents().with_path(name)?;
            if error.cause == ErrorCause::InputChanged && std::mem::take(&mut rules.skips_hashing) {
                continue;
            }
            let attempt_count = attempt_counts.entry(path.clone()).or_default();
            *attempt_count += 1;
            if error.cause != ErrorCause::InputChanged || *attempt_count == MAX_ATTEMPTS_PER_FILE {
                rules.omitted_files.insert(path, error);
            }
        }
    }

    /// Prints the name of each member that an archive at `output_path` would get to `stdout`.
    pub fn list_members(
        &self,
        output_path: Option<&Path>,
        stdout: &mut Output,
    ) -> Result<PackSummary> {
        let rules = self.create_rules(ArchiveOutputFiles::from_path(output_path), true);
        let mut writer = BufWriter::new(stdout);
        std::thread::scope(|scope| {
            let entries = EntryStream::new(self.operands, self.excludes, self.reporter);
            let mut source = FileSource::new(scope, entries, &rules, true, self.threads);
            while let Some(member) = source.load_member()? {
                writer
                    .write_all(format_member_line(&member.name, &member.kind, None).as_bytes())?;
            }
            writer.flush()?;
            Ok(source.into_summary())
        })
    }

    /// Returns the rules for a first attempt. The parameters are the fields of those names.
    fn create_rules(&self, own_files: ArchiveOutputFiles, skips_hashing: bool) -> LoadRules<'_> {
        LoadRules {
            own_files,
            started_at: Timestamp::now(),
            skips_hashing,
            omitted_files: HashMap::new(),
            reporter: self.reporter,
        }
    }
}
