//! `pi-otp verify`: authenticates sealed files, without writing any plaintext.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Mutex;

use clap::ValueHint;
use pi_otp::internal::{Damage, scan_for_damage};
use pi_otp::{Body, Error, FileKeys};

use super::salvage::format_lost_ranges;
use super::shared_keys::{get_shared_file_keys, restrict_default_identity};
use crate::args::{IdentityArgs, KeyArgs};
use crate::backup::against::SourceTree;
use crate::backup::restore::Restore;
use crate::convert::{DirectoryPolicy, InputEntry, InputList, JobContext, runner};
use crate::credentials::{self, Keyring};
use crate::input::{Input, sealed};
use crate::report::{CliError, ExitStatus, Reporter, Result, format_count, format_path};

/// The maximum number of damaged ranges that the error for one file lists.
const MAX_RANGES_SHOWN: usize = 10;

/// Check that files would decrypt, without writing plaintext
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  pi-otp verify -r backups")]
pub struct Args {
    /// The files to check; none or - means standard input
    #[arg(value_name = "FILE", default_value = "-", hide_default_value = true)]
    pub files: Vec<PathBuf>,
    /// Check all *.piotp files in directories
    #[arg(short, long)]
    recursive: bool,
    /// With -r, also compare with this source
    #[arg(long, value_name = "DIRECTORY", requires = "recursive", value_hint = ValueHint::DirPath)]
    against: Option<PathBuf>,
    /// The flags that give passphrases, rounds and the pool.
    #[command(flatten)]
    key_args: KeyArgs,
    /// The `-i` flags, which name files of secret keys to decrypt with.
    #[command(flatten)]
    identity_args: IdentityArgs,
}

/// Runs `pi-otp verify`: checks every chunk of each file, and prints "NAME: OK" for each intact
/// file. A damaged file gives an error that says which plaintext is affected.
pub fn run_verify(args: Args, threads: NonZeroUsize, reporter: &Reporter) -> Result<()> {
    let (mut keyring, protected_files) = credentials::load_opening_credentials(
        args.key_args,
        &args.identity_args,
        &args.files,
        threads,
        reporter,
    )?;
    let policy = DirectoryPolicy::from_recursive_flag(args.recursive);
    let mut input_list = InputList::scan_operands(&args.files, policy, protected_files, reporter);
    restrict_default_identity(
        &mut keyring,
        &input_list.entries,
        &mut input_list.protected_files,
        reporter,
    );
    let source_tree = args
        .against
        .as_ref()
        .map(|directory| SourceTree::new(directory, &args.files[0], reporter))
        .transpose()?;
    let restore = Restore::new(&mut input_list, &mut keyring, None, reporter)?;
    if !restore.has_manifest {
        input_list.reject_empty_list(policy, &args.files)?;
    }
    let verifier = Verifier { keyring: Mutex::new(keyring), restore, source_tree };
    let result = runner::describe_files(&input_list, threads, reporter, |entry, input, context| {
        verifier
            .verify_file(entry, input, context)
            .map_err(|error| verifier.add_repair_hint(entry, error))?;
        Ok(format!("{}: OK\n", format_path(&entry.path)))
    });
    verifier.restore.report_deferred_errors(reporter);
    if let Some(source_tree) = verifier.source_tree {
        source_tree.report_missing_entries(&input_list, reporter);
    }
    result
}

/// What the jobs of `verify` share.
struct Verifier<'a> {
    keyring: Mutex<Keyring>,
    restore: Restore,
    /// The directory of `--against`.
    source_tree: Option<SourceTree<'a>>,
}

impl Verifier<'_> {
    /// Fails unless `input`, the file `entry`, is intact, matches its manifest and equals its
    /// source.
    fn verify_file(
        &self,
        entry: &InputEntry,
        mut input: Input,
        context: &JobContext,
    ) -> Result<()> {
        let (name, reporter) = (input.name.clone(), input.reporter.clone());
        let (header, body) = sealed::open_sealed_file(&mut input)?;
        let keys = get_shared_file_keys(&self.keyring, &header, &name, context)?;
        let Some(source_tree) = &self.source_tree else {
            let damage_result = check_body(body, &keys, context.threads);
            input.check_file_unchanged()?;
            return damage_result.and(self.restore.check_output(&entry.path, &header).map(drop));
        };
        let comparison_result =
            source_tree.compare_output(entry, body, keys, context.threads, &reporter);
        // Only a second pass tells damage from a difference.
        if comparison_result.is_err()
            && let Some(mut input) = entry.open_input(&mut None, &reporter)?.into_input()
        {
            let (header, body) = sealed::open_sealed_file(&mut input)?;
            check_body(
                body,
                &get_shared_file_keys(&self.keyring, &header, &name, context)?,
                context.threads,
            )?;
        }
        self.restore.check_output(&entry.path, &header).and(comparison_result)
    }

    /// Gives `error` another hint if it says that the file `entry` is damaged, and that file is an
    /// output of `encrypt -u` whose source still exists.
    fn add_repair_hint(&self, entry: &InputEntry, error: CliError) -> CliError {
        let has_source = || {
            self.restore.has_source_file(&entry.path)
                || (self.restore.has_manifest
                    && self.source_tree.as_ref().is_some_and(|tree| tree.has_source(entry)))
        };
        if [ExitStatus::Damaged, ExitStatus::Foreign].contains(&error.status) && has_source() {
            return error.replace_hint("its source still exists, so delete it and run encrypt -u");
        }
        error
    }
}

/// Checks every chunk of `body` with `keys`, on at most `threads` threads. The error for damage
/// says which plaintext is affected.
fn check_body(body: Body<&mut Input>, keys: &FileKeys, threads: NonZeroUsize) -> Result<()> {
    let is_armor = body.is_armor();
    let mut damage = scan_for_damage(body, keys, threads)?;
    let error = match (damage.read_error.take(), damage.first_error.take()) {
        (None, None) => return Ok(()),
        (None, Some(_)) if damage.extra_bytes > 0 && damage.lost_ranges.is_empty() => {
            let extra_len_text = format_count(damage.extra_bytes, "byte");
            CliError::from_damage_message(format!("damaged: it has {extra_len_text} after the end"))
        }
        (Some(error @ Error::Damaged { .. }), _) | (None, Some(error)) => error.into(),
        (Some(error), _) => return Err(error.into()),
    };
    // Damage is reported only as an error, because a script may treat every line of standard output
    // as the name of an intact file.
    Err(error.with_armor_hint_if(is_armor).with_detail(describe_affected_plaintext(&damage)))
}

/// Returns the part of an error message that says how many bytes of plaintext `damage` affects,
/// and in which ranges.
fn describe_affected_plaintext(damage: &Damage) -> String {
    let ranges_text = format_lost_ranges(damage, MAX_RANGES_SHOWN);
    let bytes: u64 = damage
        .lost_ranges
        .iter()
        .chain(&damage.lost_end)
        .map(|lost_range| lost_range.end - lost_range.start)
        .sum();
    if ranges_text.is_empty() {
        "no plaintext is affected".to_owned()
    } else if bytes == 0 {
        format!("missing plaintext: {ranges_text}")
    } else {
        let or_more = if damage.lost_end.is_some() { " or more" } else { "" };
        format!("{}{or_more} of plaintext affected: {ranges_text}", format_count(bytes, "byte"))
    }
}
