//! `pi-otp phrase`: prints a passphrase that is made of random words, of words from a book, or of
//! bytes from any file.

mod book;
mod book_reader;
mod bytes;
mod pdf;
mod random;

use std::path::Path;

use crate::input::Input;
use crate::output::{Content, Output};
use crate::report::{Reporter, Result};

/// Make a passphrase: at random, from a book, or from any file
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  pi-otp phrase random", arg_required_else_help = true)]
pub struct Args {
    #[command(subcommand)]
    command: PhraseCommand,
}

#[derive(clap::Subcommand, Debug)]
enum PhraseCommand {
    Random(random::Args),
    Book(book::Args),
    Bytes(bytes::Args),
}

/// Runs the chosen subcommand of `pi-otp phrase`, which prints a passphrase on one line.
pub fn run_phrase(args: Args, reporter: &Reporter) -> Result<()> {
    match args.command {
        PhraseCommand::Random(args) => random::run_phrase_random(&args, reporter),
        PhraseCommand::Book(args) => book::run_phrase_book(&args, reporter),
        PhraseCommand::Bytes(args) => bytes::run_phrase_bytes(&args, reporter),
    }
}

/// Opens the file at `path` to take a passphrase from it, and standard output to print it.
fn open_input_and_stdout(path: &Path, reporter: &Reporter) -> Result<(Input, Output)> {
    let input = Input::open_path(path, reporter)?;
    let output =
        Output::open_path(None, Content::Phrase, false, &input.to_protected_files(), reporter)?;
    Ok((input, output))
}
