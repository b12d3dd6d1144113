//! `pi-otp phrase random`: makes a passphrase of random words from the English BIP 39 list.

use pi_otp::internal::{BITS_PER_WORD, DEFAULT_WORDS, generate_passphrase};

use crate::output::{Content, Output};
use crate::protected::ProtectedFiles;
use crate::report::{Reporter, Result};

/// Print a passphrase of random words
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  pi-otp phrase random > backup.key")]
pub struct Args {
    /// The number of words; each adds 11 bits
    #[arg(long, value_name = "N", default_value_t = DEFAULT_WORDS)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=400))]
    words: u16,
}

/// Runs `pi-otp phrase random`: prints random words, joined by hyphens. It prints a note if the
/// user asks for fewer words than the default.
pub fn run_phrase_random(args: &Args, reporter: &Reporter) -> Result<()> {
    let words = generate_passphrase(args.words)?;
    if args.words < DEFAULT_WORDS {
        reporter
            .report_note(format!("this passphrase has only {} bits", args.words * BITS_PER_WORD));
    }
    Output::open_path(None, Content::Phrase, false, &ProtectedFiles::default(), reporter)?
        .commit_text(&(words + "\n"))
}
