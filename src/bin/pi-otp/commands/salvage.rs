//! `decrypt --salvage`: recovers as much plaintext as possible from a damaged file, and reports
//! what was repaired and what was lost. `unpack --salvage` and `verify` share some of these steps.

use std::num::NonZeroUsize;

use pi_otp::internal::{Damage, salvage};
use pi_otp::{Body, Error, FileKeys};

use super::plaintext_writer::PlaintextWriter;
use super::shared_keys::restrict_default_identity;
use crate::args::{FileArgs, IdentityArgs};
use crate::convert::InputList;
use crate::convert::apply::Conversion;
use crate::convert::plan::{DefaultNames, Direction, PlanRequest};
use crate::credentials::{self, Keyring};
use crate::input::{Input, sealed};
use crate::output::Content;
use crate::report::hints::COPY_ARMOR_AGAIN_HINT;
use crate::report::{CliError, ErrorCause, ExitStatus, Reporter, Result, WithPath, format_count};

/// The hint for damage that salvage cannot repair.
const NEEDS_ANOTHER_COPY_HINT: &str =
    "to recover more, you need another copy, or par2 files that were made before the damage";

/// Runs `decrypt --salvage` on one file: writes every chunk that is intact or can be repaired, with
/// zeros for the lost chunks between them. If any plaintext is lost, it keeps the output but fails
/// with exit code 4.
pub fn run_salvage(
    args: FileArgs,
    identity_args: &IdentityArgs,
    threads: NonZeroUsize,
    reporter: &Reporter,
) -> Result<()> {
    args.require_one_file("--salvage")?;
    let FileArgs { files, key_args, output_args } = args;
    if output_args.force
        && (output_args.output_dir.is_some() || output_args.get_output_file().is_some())
    {
        return Err(CliError::from_request_message(
            "--salvage never replaces a file, so -f is not allowed",
        )
        .with_hint("write to a new name"));
    }
    let (mut keyring, protected_files) =
        credentials::load_opening_credentials(key_args, identity_args, &files, threads, reporter)?;
    let request = PlanRequest {
        operands: &files,
        output_args: &output_args,
        direction: Direction::Decrypt,
        excludes: &Default::default(),
        default_names: DefaultNames::Never,
    };
    request.check_operands()?;
    let mut input_list =
        InputList::new(&files, request.get_directory_policy(None), protected_files, reporter)?;
    restrict_default_identity(
        &mut keyring,
        &input_list.entries,
        &mut input_list.protected_files,
        reporter,
    );
    let plan = request.plan_jobs(input_list, reporter)?;
    let conversion = Conversion { plan: &plan, content: Content::Plaintext, threads, reporter };
    let (name, damage, hint) = conversion
        .run_single_job(|input, output| {
            let name = input.name.clone();
            let DamagedFile { body, keys, is_header_repaired, hint } =
                open_damaged_file(input, &mut keyring, threads)?;
            output.open_deferred_sink()?;
            let writer = &mut PlaintextWriter::new(output, &name, reporter);
            let damage =
                complete_report(salvage(body, &keys, writer, threads)?, is_header_repaired)?;
            Ok((name, damage, hint))
        })
        .map_err(|error| error.replace_hint_if(ErrorCause::OutputExists, "write to a new name"))?;
    report_damage(&name, damage, hint, reporter).with_path(name)
}

/// A sealed file that has been opened for salvage.
pub struct DamagedFile<'a> {
    /// The chunks that follow the header.
    pub body: Body<&'a mut Input>,
    pub keys: FileKeys,
    /// Whether a flipped bit in the header has been repaired.
    pub is_header_repaired: bool,
    /// The hint to give if some of the file turns out to be lost.
    pub hint: &'static str,
}

/// Reads the header of `input`, after repairing a flipped bit in it, and gets the file's keys from
/// `keyring`. The keyring is wiped afterwards.
pub fn open_damaged_file<'a>(
    input: &'a mut Input,
    keyring: &mut Keyring,
    threads: NonZeroUsize,
) -> Result<DamagedFile<'a>> {
    let name = input.name.clone();
    let is_header_repaired = sealed::repair_header(input, threads)?;
    let open_result = sealed::open_sealed_file(input)
        .and_then(|(header, body)| Ok((keyring.get_file_keys(&header, &name)?, body)));
    let (keys, body) = open_result.map_err(|error| match error.status {
        ExitStatus::Damaged => error
            .with_detail("it cannot be repaired")
            .replace_hint_if(ErrorCause::DamagedData, NEEDS_ANOTHER_COPY_HINT),
        _ => error,
    })?;
    keyring.wipe_secrets();
    let hint = if body.is_armor() { COPY_ARMOR_AGAIN_HINT } else { NEEDS_ANOTHER_COPY_HINT };
    Ok(DamagedFile { body, keys, is_header_repaired, hint })
}

/// Adds a repair of the header to `damage`, the report about the chunks. Fails if the armor had a
/// second message, because that makes the input invalid and is not damage.
pub fn complete_report(mut damage: Damage, is_header_repaired: bool) -> Result<Damage> {
    if let Some(error) =
        damage.read_error.take_if(|read_error| matches!(read_error, Error::Invalid { .. }))
    {
        return Err(error.into());
    }
    damage.repaired_count += u64::from(is_header_repaired);
    Ok(damage)
}

/// Tells the user what salvage found in the file called `name`.
///
/// If no plaintext is lost, it returns `Ok`, after a warning if there was any damage. Otherwise it
/// returns an error that lists the lost ranges. That error has `hint`, unless an I/O error calls
/// for a hint about the disk.
fn report_damage(name: &str, damage: Damage, hint: &str, reporter: &Reporter) -> Result<()> {
    let lost_ranges_text = format_lost_ranges(&damage, usize::MAX);
    let recovery_summary = if damage.lost_end.as_ref().is_some_and(|lost_end| lost_end.start == 0) {
        "nothing could be saved"
    } else if damage.lost_ranges.is_empty() {
        "the rest is saved"
    } else {
        "the rest is saved, with zeros in the gaps"
    };
    let (damage_descriptions, hint) = describe_damage(damage, hint);
    if lost_ranges_text.is_empty() {
        if !damage_descriptions.is_empty() {
            reporter.report_warning(format!(
                "{name}: damaged, but nothing is lost: {}",
                damage_descriptions.join("; ")
            ));
        }
        return Ok(());
    }
    let mut error =
        CliError::new(ExitStatus::Damaged, format!("damaged: lost plaintext {lost_ranges_text}"))
            .with_detail(recovery_summary);
    for description in damage_descriptions {
        error = error.with_detail(description);
    }
    Err(error.with_hint(hint))
}

/// Describes everything in `damage` except the lost ranges, such as "repaired 1 flipped bit".
/// Also returns the hint for a loss: `hint`, unless an I/O error calls for a hint about the disk.
pub fn describe_damage(damage: Damage, mut hint: &str) -> (Vec<String>, &str) {
    let mut damage_descriptions = Vec::new();
    if damage.repaired_count > 0 {
        damage_descriptions
            .push(format!("repaired {}", format_count(damage.repaired_count, "flipped bit")));
    }
    if damage.extra_bytes > 0 {
        damage_descriptions
            .push(format!("dropped {} after the end", format_count(damage.extra_bytes, "byte")));
    }
    if damage.search_limit_reached {
        damage_descriptions.push("reached the limit on searching for flipped bits".to_owned());
    }
    if let Some(error) = damage.read_error {
        if let Error::Io(_) = error {
            hint = "if the disk is failing, copy the file with ddrescue, and salvage the copy";
        }
        damage_descriptions
            .push(format!("could not read the rest: {}", CliError::from(error).message()));
    }
    (damage_descriptions, hint)
}

/// Lists the lost ranges of plaintext in the `START+LENGTH` form of `--range`, as in "0+16384,
/// 65536 to the end". Ranges after the first `max_ranges` are only counted. The result is empty if
/// nothing is lost.
pub fn format_lost_ranges(damage: &Damage, max_ranges: usize) -> String {
    let gap_texts =
        damage.lost_ranges.iter().map(|gap| format!("{}+{}", gap.start, gap.end - gap.start));
    let lost_end = damage.lost_end.iter().map(|lost_end| format!("{} to the end", lost_end.start));
    let range_count = damage.lost_ranges.len() + lost_end.len();
    let listed_ranges = gap_texts.chain(lost_end).take(max_ranges).collect::<Vec<_>>().join(", ");
    if range_count > max_ranges {
        format!("{listed_ranges}, and {} more", range_count - max_ranges)
    } else {
        listed_ranges
    }
}
