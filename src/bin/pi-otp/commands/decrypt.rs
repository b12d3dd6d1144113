//! `pi-otp decrypt`: writes the plaintext of sealed files, or a range of one file's plaintext.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::num::NonZeroUsize;
use std::sync::Mutex;

use clap::ValueHint;
use pi_otp::internal::{Attributes, Timestamp};
use pi_otp::{Body, Error, FileKeys, Header, Reader};

use super::plaintext_writer::PlaintextWriter;
use super::shared_keys::{get_shared_file_keys, restrict_default_identity};
use super::{raw, salvage};
use crate::args::size::{Span, parse_span};
use crate::args::{FileArgs, IdentityArgs, RawArgs};
use crate::backup::restore::Restore;
use crate::backup::time::parse_restore_time;
use crate::convert::apply::Conversion;
use crate::convert::plan::{DefaultNames, Direction, Job, PlanRequest, get_default_plaintext_path};
use crate::convert::{InputList, JobContext};
use crate::credentials::{self, PassphrasePurpose};
use crate::input::{Input, sealed};
use crate::os::executable::has_stored_execute_bit;
use crate::output::{Content, Output, report_default_name};
use crate::report::{CliError, Reporter, Result, progress};

/// Decrypt files, or standard input
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:
  pi-otp decrypt report.pdf.piotp               # shows text, or writes the file
  pi-otp decrypt report.pdf.piotp -o copy.pdf   # if report.pdf is still there")]
#[command(mut_group("identities", |group| group.conflicts_with_all(["raw", "offset"])))]
pub struct Args {
    /// The input files, the key flags and the output flags.
    #[command(flatten)]
    pub file_args: FileArgs,
    /// Write only these bytes, counting from 0
    #[arg(long, value_name = "START[+LENGTH]", value_parser = parse_span)]
    #[arg(conflicts_with_all = ["raw", "offset", "recursive"])]
    range: Option<Span>,
    /// Recover as much of a damaged file as possible
    #[arg(long, conflicts_with_all = ["range", "raw", "offset", "recursive"])]
    salvage: bool,
    /// With -r, restore a backup as it was at TIME
    #[arg(long, value_name = "TIME", value_parser = parse_restore_time)]
    #[arg(requires = "recursive", value_hint = ValueHint::Other)]
    as_of: Option<Timestamp>,
    /// The `-i` flags, which name files of secret keys to decrypt with.
    #[command(flatten)]
    identity_args: IdentityArgs,
    /// The `--raw` and `--offset` flags, which select the unsealed XOR with the pad.
    #[command(flatten)]
    raw_args: RawArgs,
}

/// Runs `pi-otp decrypt`: decrypts each input, or only the `--range` of one input, to its output.
/// `--raw` and `--salvage` are passed on to their own modules.
pub fn run_decrypt(args: Args, threads: NonZeroUsize, reporter: &Reporter) -> Result<()> {
    if let Some(offset) = args.raw_args.offset() {
        return raw::run_raw(
            args.file_args,
            PassphrasePurpose::OpenRaw,
            offset,
            false,
            threads,
            reporter,
        );
    }
    if args.salvage {
        return salvage::run_salvage(args.file_args, &args.identity_args, threads, reporter);
    }
    if args.range.is_some() {
        args.file_args.require_one_file("--range")?;
    }
    let FileArgs { files, key_args, output_args } = args.file_args;
    let (mut keyring, protected_files) = credentials::load_opening_credentials(
        key_args,
        &args.identity_args,
        &files,
        threads,
        reporter,
    )?;
    let request = PlanRequest {
        operands: &files,
        output_args: &output_args,
        direction: Direction::Decrypt,
        excludes: &Default::default(),
        default_names: if args.range.is_some() {
            DefaultNames::Never
        } else {
            DefaultNames::ForSeveralInputs
        },
    };
    request.check_operands()?;
    let policy = request.get_directory_policy(None);
    let mut input_list = InputList::scan_operands(&files, policy, protected_files, reporter);
    restrict_default_identity(
        &mut keyring,
        &input_list.entries,
        &mut input_list.protected_files,
        reporter,
    );
    let restore = match output_args.output_dir {
        Some(_) => Restore::new(&mut input_list, &mut keyring, args.as_of, reporter)?,
        None => Restore::default(),
    };
    if !restore.has_manifest {
        input_list.reject_empty_list(policy, &files)?;
    }
    let mut plan = request.plan_jobs(input_list, reporter)?;
    // The only input goes to the terminal if it is text. `-f` is then about the file, and does not
    // allow control characters.
    let has_fallback = files.len() == 1 && request.allows_default_names();
    plan.jobs.iter_mut().for_each(|job| job.may_replace &= !has_fallback);
    let keyring = Mutex::new(keyring);
    let decrypt_input =
        |job: &Job, input: &mut Input, output: &mut Output, context: &JobContext| {
            let name = input.name.clone();
            let (header, body) = sealed::open_sealed_file(input)?;
            let keys = get_shared_file_keys(&keyring, &header, &name, context)?;
            output.open_deferred_sink()?;
            let is_armor = body.is_armor();
            let open_fallback = || {
                let path = get_default_plaintext_path(&job.input)?;
                Output::open_default_name(
                    &path,
                    Content::Plaintext,
                    output_args.force,
                    &plan.protected_files,
                    reporter,
                )
            };
            let mut writer = PlaintextWriter::new(output, &name, reporter);
            writer.open_fallback = has_fallback.then_some(&open_fallback);
            let copy_result = match args.range {
                None => Reader::with_keys(body, keys).copy_to(&mut writer, None, context.threads),
                Some(range) => copy_range(&header, body, keys, range, &mut writer, context.threads),
            };
            let consequence = writer.describe_failed_output();
            // This check comes first, because a change by another program would explain any damage.
            input.check_file_unchanged()?;
            input.plaintext_attributes = find_plaintext_attributes(&restore, job, &header, input);
            match copy_result {
                Ok(_) => Ok((has_fallback && output.is_atomic()).then(|| output.name.clone())),
                Err(Error::Io(error)) => Err(error.into()),
                Err(error) => {
                    Err(CliError::from(error).with_armor_hint_if(is_armor).with_detail(consequence))
                }
            }
        };
    let report_fallback = |name: Option<String>| {
        name.into_iter().for_each(|name| report_default_name(&name, reporter))
    };
    let result = Conversion { plan: &plan, content: Content::Plaintext, threads, reporter }
        .run_jobs(decrypt_input, report_fallback);
    restore.report_deferred_errors(reporter);
    result
}

/// Returns the attributes that `restore` has for the plaintext of `job`, whose open `input` has
/// this `header`. A file that does not match its manifest gets an error, but is still restored.
fn find_plaintext_attributes(
    restore: &Restore,
    job: &Job,
    header: &Header,
    input: &Input,
) -> Option<Attributes> {
    let check_result = restore.check_output(&job.input.path, header);
    check_result.map_err(|error| restore.defer_error(error)).ok().flatten().or_else(|| {
        let modified = restore.find_saved_time(header)?;
        let mode = if has_stored_execute_bit(&input.file, &input.stat) { 0o700 } else { 0o600 };
        Some(Attributes { mode, modified, ..input.stat.to_attributes() })
    })
}

/// Decrypts one range of the plaintext in `body` into `output`. If `body` can seek, the chunks
/// before the range are skipped. Otherwise they are decrypted and discarded.
///
/// Returns the number of bytes that were decrypted, which includes any discarded bytes.
fn copy_range(
    header: &Header,
    mut body: Body<impl Read + Seek + Send>,
    keys: FileKeys,
    Span { start, length }: Span,
    output: impl Write + Send,
    threads: NonZeroUsize,
) -> std::result::Result<u64, Error> {
    let end = length.and_then(|length| start.checked_add(length));
    if !sealed::can_seek(&mut body)? {
        // Armor is read to its end, to detect a second message.
        let limit = end.filter(|_| !body.is_armor());
        let writer = RangeWriter { output, bytes_to_skip: start, bytes_to_write: length };
        return Reader::with_keys(body, keys).copy_to(writer, limit, threads);
    }
    let body_len = sealed::measure_remaining_len(&mut body)?;
    let plaintext_len = header.plaintext_len(body_len).unwrap_or(body_len);
    // If the range reaches the end, the last chunk must be checked, so no limit is set.
    let limit = if end.is_some_and(|end| end < plaintext_len) { length } else { None };
    progress::set_progress(0, limit.unwrap_or(plaintext_len.saturating_sub(start)));
    let mut reader = Reader::with_keys(body, keys);
    reader.seek(SeekFrom::Start(start))?;
    reader.copy_to(RangeWriter { output, bytes_to_skip: 0, bytes_to_write: length }, limit, threads)
}

/// A writer that passes one range of its bytes on to `output`, and discards all other bytes.
struct RangeWriter<W> {
    output: W,
    /// The number of bytes that must still be discarded before the range starts.
    bytes_to_skip: u64,
    /// The number of bytes of the range that are still to come. `None` means that it has no end.
    bytes_to_write: Option<u64>,
}

impl<W: Write> Write for RangeWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let skip_len = self.bytes_to_skip.min(bytes.len() as u64);
        let write_len = self.bytes_to_write.unwrap_or(u64::MAX).min(bytes.len() as u64 - skip_len);
        self.output.write_all(&bytes[skip_len as usize..][..write_len as usize])?;
        self.bytes_to_skip -= skip_len;
        self.bytes_to_write = self.bytes_to_write.map(|remaining_len| remaining_len - write_len);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
