//! `pi-otp digits`: prints hex digits of pi from the built-in table, or computes them with a
//! BBP (Bailey-Borwein-Plouffe) formula, which needs none of the earlier digits.

use std::num::NonZeroUsize;

use crate::args::size::parse_count;
use crate::paper::bbp::{MAX_BBP_ADDRESS, MAX_BBP_DIGITS, compute_bbp_digits, read_table_digits};
use crate::protected::ProtectedFiles;
use crate::report::progress::{self, ProgressUnit};
use crate::report::{CliError, Result};
use crate::{hex, output::Output};

/// The number of digits that are printed without `-n`.
const DEFAULT_DIGIT_COUNT: u64 = 16;

/// Print hex digits of pi
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  pi-otp digits 9_999_999 -n 14")]
pub struct Args {
    /// The position of the first digit; 0 is the 2 in 3.243f...
    #[arg(value_parser = parse_count)]
    address: u64,
    /// Print this many digits (default 16)
    #[arg(short = 'n', long, value_name = "COUNT", value_parser = parse_count)]
    length: Option<u64>,
    /// Compute the digits even if they are built in
    #[arg(long)]
    bbp: bool,
}

/// Runs `pi-otp digits`: prints the requested hex digits of pi on one line. They are computed if
/// they are not all in the built-in table, or if `--bbp` is given.
pub fn run_digits(args: &Args, threads: NonZeroUsize) -> Result<()> {
    let address = args.address;
    let digit_count = args.length.unwrap_or(DEFAULT_DIGIT_COUNT);
    let stdout = Output::open_stdout(&ProtectedFiles::default())?;
    let digits = match read_table_digits(address, digit_count) {
        Some(digits) if !args.bbp => digits,
        _ => {
            check_digit_limits(address, digit_count)?;
            let _progress = progress::start_progress(!stdout.is_pipe(), ProgressUnit::Terms, None);
            compute_bbp_digits(address, digit_count, threads, progress::set_progress)
        }
    };
    stdout.commit_text(&(hex::encode_digits(&digits) + "\n"))
}

/// Fails if `address` is too high, or `digit_count` is too large, for the digits to be computed.
fn check_digit_limits(address: u64, digit_count: u64) -> Result<()> {
    if address > MAX_BBP_ADDRESS {
        let message = format!("the last address is 2^36, that is {MAX_BBP_ADDRESS}");
        return Err(CliError::from_request_message(message));
    }
    if digit_count > MAX_BBP_DIGITS {
        let message = format!("at most {MAX_BBP_DIGITS} digits are computed at a time");
        let hint = "this limit does not apply to the first 1049088 digits, which are built in";
        return Err(CliError::from_request_message(message).with_hint(hint));
    }
    Ok(())
}
