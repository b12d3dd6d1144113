//! `pi-otp completions` and `pi-otp man`, which write shell completions and the manual page.

use std::path::PathBuf;

use clap_complete::Shell;

use crate::output::{self, Content, Output};
use crate::protected::ProtectedFiles;
use crate::report::{Reporter, Result};
use crate::tree::run_in_output_directory;

/// The source text of the manual page, in mdoc format.
const MANUAL_PAGE: &str = include_str!("../../../../man/pi-otp.1");

/// Print a completion script for a shell
#[derive(clap::Args, Debug)]
#[command(
    after_help = "Example:\n  pi-otp completions fish > ~/.config/fish/completions/pi-otp.fish"
)]
pub struct CompletionsArgs {
    /// The shell
    #[arg(ignore_case = true)]
    shell: Shell,
}

/// Write the manual page into a directory
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  pi-otp man ~/.local/share/man/man1")]
pub struct ManArgs {
    /// The directory for pi-otp.1; it is created if needed
    #[arg(value_hint = clap::ValueHint::DirPath)]
    directory: PathBuf,
}

/// Runs `pi-otp completions`: prints the completion script for one shell. `definition` describes
/// the program's whole command line.
pub fn run_completions(args: &CompletionsArgs, mut definition: clap::Command) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut definition, "pi-otp", &mut script);
    // In the script for bash, clap_complete encodes the hyphen of "pi-otp" in two different ways.
    // Without this replacement, the script would complete nothing.
    output::print_result(&String::from_utf8_lossy(&script).replace("pi__subcmd__otp", "pi__otp"))
}

/// Runs `pi-otp man`: writes the manual page to `pi-otp.1` in the given directory, and replaces any
/// existing file of that name. The directory is created if needed.
pub fn run_man(args: &ManArgs, reporter: &Reporter) -> Result<()> {
    run_in_output_directory(&args.directory, reporter, || {
        let path = args.directory.join("pi-otp.1");
        let output = Output::open_path(
            Some(&path),
            Content::Report,
            true,
            &ProtectedFiles::default(),
            reporter,
        )?;
        output.commit_text(MANUAL_PAGE)
    })
}
