//! `pi-otp pad`: prints the pad, which is the stream of bytes that `--raw` XORs with the data.

use std::io::{self, Read, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use pi_otp::Pad;

use crate::args::{KeyArgs, size::parse_byte_count};
use crate::credentials::{self, PassphrasePurpose};
use crate::hex;
use crate::output::{Content, Output};
use crate::paper::{figure1, original};
use crate::report::progress::{self, ProgressUnit};
use crate::report::{CliError, Reporter, Result, WithPath, write_stderr};

/// The length of one block of the pad, in bytes. Without `-n`, one block is printed.
const BLOCK_LEN: u64 = 256;

/// Print the pad that --raw uses for a passphrase
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  pi-otp pad -n 32 --explain")]
pub struct Args {
    /// Print this many bytes (default 256)
    #[arg(short = 'n', long, value_name = "SIZE", value_parser = parse_byte_count)]
    length: Option<u64>,
    /// Continue until the reader closes the pipe
    #[arg(long, conflicts_with = "length")]
    endless: bool,
    /// Start at this byte of the pad (default 0)
    #[arg(long, value_name = "SIZE", value_parser = parse_byte_count)]
    offset: Option<u64>,
    /// Show how the first block is made
    #[arg(long)]
    explain: bool,
    /// Print the digits of the paper's C program
    #[arg(long, conflicts_with_all = ["length", "endless", "offset", "explain", "pool"])]
    original: bool,
    /// The flags that give passphrases, rounds and the pool.
    #[command(flatten)]
    key_args: KeyArgs,
    /// Write to FILE, completely or not at all
    #[arg(short, long, value_name = "FILE", help_heading = "Output")]
    output: Option<PathBuf>,
    /// Write bytes instead of hex
    #[arg(long, help_heading = "Output")]
    binary: bool,
    /// Replace a file, or write binary to a terminal
    #[arg(short, long, help_heading = "Output")]
    force: bool,
}

/// Runs `pi-otp pad`: writes a part of the raw pad for the given passphrases, as hex or as bytes.
/// With `--original`, it writes the digits that the paper's C program gives instead.
pub fn run_pad(args: Args, threads: NonZeroUsize, reporter: &Reporter) -> Result<()> {
    let offset = args.offset.unwrap_or(0);
    let length = if args.endless { None } else { Some(args.length.unwrap_or(BLOCK_LEN)) };
    check_pad_range(offset, length.unwrap_or(0))?;
    let (mut passphrases, pool, protected_files) =
        credentials::load_pad_credentials(args.key_args, PassphrasePurpose::Pad, &[], reporter)?;
    let content = if args.binary { Content::BinaryPad } else { Content::SecretText };
    let output =
        Output::open_path(args.output.as_deref(), content, args.force, &protected_files, reporter)?;
    if args.endless && output.is_atomic() {
        let error = CliError::from_request_message("an endless pad would only fill the disk");
        return Err(error.with_hint("use -n SIZE with -o"));
    }
    let mut printer = PadPrinter { output, binary: args.binary };
    if args.original {
        let passphrase_texts =
            passphrases.get_passphrase_texts(passphrases.get_rounds_or_default(), "the pad")?;
        printer.write_all(&original::compute_pad(&passphrase_texts, threads))?;
    } else {
        let pad = Pad::new(&passphrases.take_passphrases("the pad")?, &pool)?;
        if args.explain {
            write_stderr(&figure1::render_figure(&pad, offset / BLOCK_LEN))
                .with_path("standard error")?;
        }
        let _progress =
            progress::start_progress(printer.output.allows_progress(), ProgressUnit::Bytes, length);
        pad.copy(offset, io::repeat(0).take(length.unwrap_or(u64::MAX)), &mut printer, threads)?;
    }
    printer.output.commit_text(if args.binary { "" } else { "\n" })
}

/// Fails if `length` bytes from `offset` would go past the end of the pad, which has 2^64 bytes.
/// Call it early, so that the error comes before any prompt or output.
pub fn check_pad_range(offset: u64, length: u64) -> Result<()> {
    let last_byte_offset = offset.checked_add(length.saturating_sub(1));
    if last_byte_offset.is_none() {
        let message = format!("{length} bytes from offset {offset} go past the pad's end at 2^64");
        return Err(CliError::from_request_message(message));
    }
    Ok(())
}

/// A writer that passes the pad on to `output` as bytes or as hex, and advances the progress bar.
struct PadPrinter {
    output: Output,
    /// Whether the pad is written as bytes. Otherwise it is written as hex.
    binary: bool,
}

impl Write for PadPrinter {
    fn write(&mut self, pad: &[u8]) -> io::Result<usize> {
        progress::advance_progress(pad.len() as u64);
        if self.binary { self.output.write(pad) } else { hex::Writer(&mut self.output).write(pad) }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
