//! `encrypt --raw` and `decrypt --raw`. Both only XOR the input with the pad, with no header and no
//! authentication.

use std::num::NonZeroUsize;

use pi_otp::Pad;

use crate::args::FileArgs;
use crate::convert::apply::Conversion;
use crate::convert::plan::{DefaultNames, Direction, PlanRequest};
use crate::convert::seal::{read_typed_text, reject_empty_stream};
use crate::credentials::{self, PassphrasePurpose};
use crate::input::Input;
use crate::input::watch::{report_double_encryption, watch_for_sealed_file};
use crate::output::{self, Content};
use crate::paper::xor;
use crate::report::{Reporter, Result, WithPath, write_stderr};

/// Runs `encrypt --raw` or `decrypt --raw`, as `purpose` says: XORs one input with the pad,
/// starting at byte `offset` of the pad. After encrypting, it prints a note with the next unused
/// offset. If `is_explained` is true, it shows the start of the input, the pad and their XOR.
pub fn run_raw(
    args: FileArgs,
    purpose: PassphrasePurpose,
    offset: u64,
    is_explained: bool,
    threads: NonZeroUsize,
    reporter: &Reporter,
) -> Result<()> {
    args.require_one_file("--raw")?;
    let is_encryption = purpose == PassphrasePurpose::Encrypt;
    // The explanation has the ciphertext in hex, so a terminal need not get it as bytes.
    let skips_output =
        is_explained && !args.output_args.has_named_output() && output::is_stdout_terminal();
    let content = match (skips_output, is_encryption) {
        (true, _) => Content::Report,
        (false, true) => Content::RawCiphertext,
        (false, false) => Content::Plaintext,
    };
    let (mut passphrases, pool, protected_files) =
        credentials::load_pad_credentials(args.key_args, purpose, &args.files, reporter)?;
    let direction = if is_encryption { Direction::Encrypt } else { Direction::Decrypt };
    let request = PlanRequest {
        operands: &args.files,
        output_args: &args.output_args,
        direction,
        excludes: &Default::default(),
        default_names: DefaultNames::Never,
    };
    let plan = request.create_plan(protected_files, reporter)?;
    let len = Conversion { plan: &plan, content, threads, reporter }.run_single_job(
        |input, output| {
            // A torn copy is an error, and is never retried, since that would use the pad twice.
            input.track_changes()?;
            if input.stat.is_file() {
                super::pad::check_pad_range(offset, input.stat.len)?;
            }
            passphrases.wait_for_upstream(input)?;
            reject_empty_stream(input, output)?;
            let rounds = passphrases.get_rounds_or_default();
            let pad = Pad::new(&passphrases.take_passphrases(&input.name)?, &pool)?;
            read_typed_text(input, output)?;
            if is_explained {
                let text =
                    xor::render_xor(input.peek_bytes(xor::MAX_SHOWN_LEN + 1)?, &pad, offset)?;
                write_stderr(&text).with_path("standard error")?;
            }
            if skips_output {
                reporter.report_note("the ciphertext was only shown; -o FILE saves it");
                return Ok(input.peek_bytes(0)?.len().min(xor::MAX_SHOWN_LEN) as u64);
            }
            if is_encryption {
                credentials::report_multiple_passphrases(rounds, true, reporter);
                reporter.report_note(
                "with --raw, changes go undetected, and no part of the pad may ever be used twice",
            );
            }
            let report_sealed_input =
                if is_encryption { report_double_encryption } else { warn_of_sealed_input };
            let input = watch_for_sealed_file(input, report_sealed_input);
            output.open_deferred_sink()?;
            Ok(pad.copy(offset, input, output, threads)?)
        },
    )?;
    if is_encryption {
        match offset.checked_add(len) {
            Some(next_offset) => {
                reporter.report_note(format!("the next unused offset is {next_offset}"))
            }
            None => reporter.report_note("this pad is now used up"),
        }
    }
    Ok(())
}

/// Warns that `input`, which `decrypt --raw` reads, is a sealed file.
fn warn_of_sealed_input(input: &Input) {
    input
        .reporter
        .report_warning(format!("{}: this is a sealed file; leave out --raw", input.name));
}
